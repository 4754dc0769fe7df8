"""A small site for the deployment tests."""

from datetime import UTC, datetime, timedelta

from tests.up import eventually

_START = datetime(2026, 3, 1, tzinfo=UTC)
_CHANNELS = {"flow": "acfm", "methane": "%", "temperature": "degF", "pressure": "psia"}
_VALUES = {"flow": 400, "methane": 60, "temperature": 70, "pressure": 14.7, "flame": 1500}


def create(client, site):
    channels = {name: {"measures": name, "unit": unit, "every": "15m"} for name, unit in _CHANNELS.items()}
    document = {
        "id": site,
        "timezone": "UTC",
        "protocol": "carb-mmc-2014",
        "activity": "drainage",
        "commenced": "2026-01-01",
        "gwp": 25,
        "channels": channels | {"flame": channels["temperature"]},
        "devices": {"flare": {"kind": "enclosed-flare", "operating": "flame"}},
        "streams": {"gob": {"source": "post-mining-gob-well", "to": ["flare"], **{name: name for name in _CHANNELS}}},
    }
    reply = client.put(f"/v1/sites/{site}", json=document)
    assert reply.is_success, reply.text


def hour(site, number):
    """The messages of one hour of steady burning."""
    times = [_START + timedelta(hours=number, minutes=minutes) for minutes in (0, 15, 30, 45)]
    return [{"site": site, "time": time.isoformat(), "values": _VALUES} for time in times]


def send(client, site, number):
    reply = client.post(f"/v1/sites/{site}/readings", json=hour(site, number))
    assert reply.status_code == 202, reply.text


def total(client, site, hours):
    """The reductions of the day, once the site has exactly that many hours of readings and the worker has seen them."""

    def get(route):
        day = {"from": "2026-03-01", "to": "2026-03-02"}
        return client.get(f"/v1/sites/{site}/{route}", params=day).raise_for_status().json()

    eventually(lambda: len(get("readings")["items"]) == hours * 4 * len(_VALUES))
    eventually(lambda: not get("reductions")["pending"])
    return get("reductions")["reductions_tco2e"]
