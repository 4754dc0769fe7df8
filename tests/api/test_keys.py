"""Keys made through the API and the command line."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from firedamp.cli import main
from tests.api.sample import NOON, items, problem
from tests.servers import execute


def make(service, **fields):
    reply = service.client.post("/v1/keys", json={"name": "Acme", "scopes": ["read"]} | fields)
    assert reply.status_code == 201, reply.text
    return reply.json()


def listed(service, key):
    return next(one for one in items(service, "/v1/keys", limit=2) if one["id"] == key["id"])


def days_left(key):
    return (datetime.fromisoformat(key["expires"]) - datetime.now(UTC)) / timedelta(days=1)


def test_a_verifier_reads_one_site_for_ninety_days_or_until_revoked(service, site):
    key = make(service, sites=[site], expires="90d", reason="Verification of 2026")
    assert days_left(key) == pytest.approx(90, abs=0.01)
    assert (key["status"], key["last_used"], key["warnings"]) == ("active", None, [])
    with service.client_for(key["key"]) as client:
        assert client.get(f"/v1/sites/{site}").status_code == 200
        assert client.get("/v1/me").json()["expires"] == key["expires"]
        problem(client.post(f"/v1/sites/{site}/records", json=[]), 403)
        revoked = service.client.post(f"/v1/keys/{key['id']}/revoke", json={"name": "Ann", "reason": "Done"})
        assert revoked.json()["status"] == "revoked"
        problem(client.get("/v1/me"), 401)
    assert service.client.post(f"/v1/keys/{key['id']}/revoke").json() == revoked.json()
    problem(service.client.post("/v1/keys/absent/revoke"), 404)
    log = [entry["detail"] for entry in items(service, "/v1/audit") if entry["detail"].get("id") == key["id"]]
    assert [detail["reason"] for detail in log] == ["Verification of 2026", "Done"]
    assert key["key"] not in str([log, items(service, "/v1/keys")])


def test_expiry_ends_an_open_stream_and_refuses_the_next_request(service, site):
    key = make(service, expires=(datetime.now(UTC) + timedelta(seconds=3)).isoformat())
    with service.client_for(key["key"]) as client:
        lines = client.get(f"/v1/sites/{site}/live").text.strip().splitlines()
        assert lines[-2:] == ["event: revoked", 'data: {"detail": "the key has expired"}']
        assert "expired on" in problem(client.get("/v1/me"), 401)
    assert listed(service, key)["status"] == "expired"


def test_use_is_written_once_a_minute_and_not_for_each_post(service, site):
    key = make(service, scopes=["ingest"])

    def post():
        with service.client_for(key["key"]) as client:
            client.post(f"/v1/sites/{site}/readings", json={"time": NOON, "values": {"FT-101": 1}}).raise_for_status()
        return datetime.fromisoformat(listed(service, key)["last_used"])

    first = post()
    assert post() == first
    execute(service.settings.database_url, "UPDATE api_keys SET last_used = last_used - interval '61 s'")
    assert post() > first


def test_a_site_that_does_not_exist_is_a_warning(service, site):
    key = make(service, sites=[site, "nort-gob"])
    (warning,) = key["warnings"]
    assert "'nort-gob'" in warning
    assert listed(service, key)["warnings"] == [warning]


@pytest.mark.parametrize(
    "wrong",
    [
        {"name": " "},
        {"scopes": []},
        {"scopes": ["root"]},
        {"sites": []},
        {"sites": ["a,b"]},
        {"site": "north-gob"},
        *({"expires": text} for text in ("", "90", "0d", "3 months", "2020-01-01", "999999d")),
    ],
)
def test_a_wrong_field_is_named(service, wrong):
    reply = service.client.post("/v1/keys", json={"name": "Acme", "scopes": ["read"]} | wrong)
    assert problem(reply, 422).startswith(next(iter(wrong)))


def test_the_verifier_command(service, monkeypatch, capsys):
    monkeypatch.setenv("FIREDAMP_DATABASE_URL", service.settings.database_url)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(["keys", *arguments])
        assert not ended.value.code
        return capsys.readouterr()

    printed = run("verifier", "Acme", "--site", "elsewhere")
    assert "no site 'elsewhere'" in printed.err
    with service.client_for(printed.out.strip()) as client:
        me = client.get("/v1/me").json()
    assert (me["scopes"], me["sites"]) == (["read"], ["elsewhere"])
    assert days_left(me) == pytest.approx(90, abs=0.01)
    assert json.loads(run("list", "--json").out)[-1]["last_used"]
    assert me["expires"][:10] in run("list").out

    execute(service.settings.database_url, "UPDATE api_keys SET expires = now() WHERE name = 'Acme'")
    renewed = make(service)
    assert renewed["id"] in run("revoke", "Acme").out
