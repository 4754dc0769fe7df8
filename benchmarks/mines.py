"""Invented drainage mines: four streams, 20 channels at two minutes, with gaps and devices that trip."""

from datetime import date, timedelta
from itertools import pairwise
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from benchmarks.log import Log
from firedamp.quantify.readings import Floats
from firedamp.site import clock
from firedamp.site.clock import DAY, MINUTE

ZONE = ZoneInfo("America/New_York")
CADENCE = 2 * MINUTE
_SLOTS_A_DAY = DAY // CADENCE
_GAPS_A_DAY = 1 / 7
_TRIPS_A_DAY = 1 / 14
_STREAMS = range(1, 5)


class _Instrument(NamedTuple):
    measures: str
    unit: str
    range: tuple[float, float]
    level: float
    noise: float


_INSTRUMENTS = {
    "FT": _Instrument("flow", "acfm", (0, 3000), 800, 25),
    "AT": _Instrument("methane", "%", (0, 100), 55, 1.5),
    "TT": _Instrument("temperature", "degF", (-40, 250), 70, 2),
    "PT": _Instrument("pressure", "psia", (8, 30), 14.9, 0.1),
    "TE": _Instrument("temperature", "degF", (-40, 2500), 1500, 30),
}
_CHANNELS = {f"{kind}-{stream}01": instrument for stream in _STREAMS for kind, instrument in _INSTRUMENTS.items()}
TAGS = list(_CHANNELS)
_LEVELS, _NOISES = np.array([(instrument.level, instrument.noise) for instrument in _CHANNELS.values()]).T


def days_ago(days: int) -> date:
    return clock.local_date(clock.now(), ZONE) - timedelta(days=days)


def this_slot() -> int:
    return clock.now() // CADENCE * CADENCE


def document(number: int, commenced: date) -> dict[str, Any]:
    months = [clock.add_months(days_ago(0).replace(day=1), n).isoformat() for n in range(-12, 2)]
    return {
        "id": f"mine-{number:04}",
        "timezone": ZONE.key,
        "protocol": "carb-mmc-2014",
        "activity": "drainage",
        "commenced": commenced.isoformat(),
        "gwp": 25,
        "grid": "RFCW",
        "channels": {
            tag: {"measures": meter.measures, "unit": meter.unit, "every": "2m", "range": meter.range}
            for tag, meter in _CHANNELS.items()
        },
        "devices": {f"flare-{n}": {"kind": "enclosed-flare", "operating": f"TE-{n}01"} for n in _STREAMS},
        "streams": {
            f"gob-{n}": {
                "source": "post-mining-gob-well",
                "flow": f"FT-{n}01",
                "methane": f"AT-{n}01",
                "temperature": f"TT-{n}01",
                "pressure": f"PT-{n}01",
                "to": [f"flare-{n}"],
            }
            for n in _STREAMS
        },
        "records": [
            {"kind": "electricity", "from": start, "to": end, "used_mwh": 60} for start, end in pairwise(months)
        ],
    }


def _day(number: int, day: int) -> Floats:
    """Depends only on the mine and the day, so any stretch can be made again."""
    random = np.random.default_rng((number, day))
    values: Floats = (_LEVELS + _NOISES * random.standard_normal((_SLOTS_A_DAY, len(TAGS)))).round(2)

    def spell() -> slice:
        first = int(random.integers(_SLOTS_A_DAY))
        return slice(first, first + round(2 ** random.uniform(1, 9)))  # 4 minutes to 17 hours

    if random.random() < _TRIPS_A_DAY:
        values[spell(), TAGS.index(f"TE-{random.choice(_STREAMS)}01")] = 80
    if random.random() < _GAPS_A_DAY:
        values[spell(), random.integers(len(TAGS))] = np.nan
    return values


def log(number: int, start: int, end: int) -> Log:
    days = range(start // DAY, (end - 1) // DAY + 1)
    time = np.arange(days[0] * DAY, (days[-1] + 1) * DAY, CADENCE)
    return Log(TAGS, time, np.concatenate([_day(number, day) for day in days])).between(start, end)
