"""`site`, `records`, `import` and `keys`, and how commands fail."""

import json
import socket
import subprocess
import sys
from importlib.metadata import version
from typing import NamedTuple

import pytest

from firedamp import protocols
from firedamp.api.limits import RateLimiter
from firedamp.api.problems import Problem
from firedamp.cli import main
from tests.api.sample import CSV, DOCUMENT, LATER, NOON, items, service, site, stored

__all__ = ["service", "site"]


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def firedamp(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in a folder with site.toml and log.csv. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.toml").write_text(DOCUMENT)
    (tmp_path / "log.csv").write_bytes(CSV)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(arguments))
        return Outcome(ended.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def connected(service, monkeypatch):
    for name, value in service.env.items():
        if name.startswith("FIREDAMP_"):
            monkeypatch.setenv(name, value)


def failure(outcome):
    assert outcome.code == 1, outcome
    return outcome.err


def test_listing_the_commands_loads_no_server_library():
    script = "import sys, firedamp.cli as cli\ntry: cli.main(['--version'])\nfinally: print(*sys.modules)"
    words = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert words[:2] == ["firedamp", version("firedamp")]
    assert not {"fastapi", "sqlalchemy", "aiokafka", "scipy"} & set(words)


@pytest.mark.parametrize(
    ("protocol", "activity"),
    [(name, one) for name in protocols.names() for one in protocols.get(name).activities or [None]],
)
def test_a_starting_document_passes_the_check(firedamp, protocol, activity):
    choice = ["--protocol", protocol, *(["--activity", activity] if activity else [])]
    assert firedamp("site", "init", *choice, "--id", "mine-7", "--out", "new.toml").code == 0
    assert f"valid document for mine-7 under {protocol}" in firedamp("site", "check", "new.toml").out


def test_init_lists_the_choices_and_overwrites_nothing(firedamp):
    init = ["site", "init", "--protocol", "carb-mmc-2014"]
    assert "carb-mmc-2014" in failure(firedamp("site", "init", "--protocol", "carb"))
    assert "drainage" in failure(firedamp(*init, "--activity", "digging"))
    assert "--id" in failure(firedamp(*init, "--activity", "drainage", "--id", 'a"b'))
    assert "site.toml: File exists" in failure(firedamp(*init, "--activity", "drainage", "--out", "site.toml"))
    assert 'id = "my-site"' in firedamp(*init, "--activity", "drainage").out


def test_check_explains_each_problem_and_prints_the_users_text_as_text(firedamp, tmp_path):
    wrong = DOCUMENT.replace('["flare"]', '["[/red]"]').replace("[streams.gob-1]", '[streams."gob\\u009b2J"]')
    (tmp_path / "site.toml").write_text(wrong.replace('operating = "TE-201"', 'operating = "TE-210"'))
    message = failure(firedamp("site", "check", "site.toml"))
    assert "site.toml is not a valid site document" in message
    assert "gob\\x9b2J" in message


def test_check_shows_eligibility_findings_as_warnings(firedamp, tmp_path):
    (tmp_path / "site.toml").write_text(DOCUMENT.replace("2025-06-01", "2003-06-01"))
    outcome = firedamp("site", "check", "site.toml")
    assert outcome.code == 0
    assert outcome.err.startswith("Warning: ")


def test_a_dry_run_with_a_local_document_needs_no_server(firedamp, tmp_path):
    (tmp_path / "odd.csv").write_text("time,FT-101,[bold]\n01/02/2026 07:00,5,x\n00-???-00,6,x\n")
    assert "--date-order" in failure(firedamp("import", "site.toml", "odd.csv", "--dry-run"))
    report = firedamp("import", "site.toml", "odd.csv", "--dry-run", "--date-order", "dmy").out
    assert all(words in report for words in ("2026-02-01T07:00", "'[bold]'", "line 3: ", "nothing was stored"))
    assert "--timezone: " in failure(firedamp("import", "site.toml", "log.csv", "--dry-run", "--timezone", "Mars"))
    assert "only with --dry-run" in failure(firedamp("import", "site.toml", "log.csv"))
    assert "absent.csv: No such file" in failure(firedamp("import", "site.toml", "absent.csv", "--dry-run"))


@pytest.mark.usefixtures("connected")
def test_apply_then_import_stores_the_readings(firedamp, service):
    assert firedamp("site", "apply", "site.toml").out == "north-gob is now at version 1.\n"
    assert firedamp("site", "apply", "site.toml").out == "north-gob is unchanged at version 1.\n"
    assert "nothing was stored" in firedamp("import", "north-gob", "log.csv", "--dry-run").out
    assert stored(service, "north-gob") == {}
    assert "Readings accepted: 4." in firedamp("import", "north-gob", "log.csv", "--no-value", "410").out
    assert stored(service, "north-gob", tag="FT-101") == {(NOON, "FT-101"): 412.5, (LATER, "FT-101"): None}


@pytest.mark.usefixtures("connected")
def test_a_refused_file_fails_the_import_but_not_the_other_files(firedamp, service, site, tmp_path):
    (tmp_path / "notes.txt").write_text("nothing to see\n")
    (tmp_path / "more.jsonl").write_text(json.dumps({"time": NOON, "values": {"TT-101": 70, "?": 1}}))
    outcome = firedamp("import", site, "notes.txt", "log.csv", "more.jsonl")
    assert "1 of 3 files failed: notes.txt" in failure(outcome)
    assert "message 1, ?: not a channel" in outcome.out
    assert len(stored(service, site)) == 5
    assert "there is no site 'nowhere'" in failure(firedamp("import", "nowhere", "log.csv"))


@pytest.mark.usefixtures("connected")
def test_a_file_is_sent_again_whole_after_retry_after(firedamp, service, site, monkeypatch):
    spend, refusals = RateLimiter.spend, [Problem(429, "slow down", headers={"Retry-After": "0"})]

    def refuse_once(limiter, key):
        if refusals:
            raise refusals.pop()
        spend(limiter, key)

    monkeypatch.setattr(RateLimiter, "spend", refuse_once)
    outcome = firedamp("import", site, "log.csv")
    assert (outcome.code, outcome.err) == (0, "Warning: slow down (trying again in 0 s)\n")
    assert len(stored(service, site)) == 4


@pytest.mark.usefixtures("connected")
def test_records_are_imported_once(firedamp, service, site, tmp_path):
    (tmp_path / "checks.csv").write_text(
        "kind,channel,time\ncalibration,FT-101,2026-03-01\ncalibration,AT-101,2026-03-02\n"
    )
    assert "added: 2; already there: 0" in firedamp("records", "import", site, "checks.csv").out
    assert "added: 0; already there: 2" in firedamp("records", "import", site, "checks.csv").out
    assert len(items(service, f"/v1/sites/{site}/records")) == 2


@pytest.mark.usefixtures("connected")
def test_rejects_are_listed_dismissed_and_purged_and_the_audit_log_tells(firedamp, service, site):
    for tag in ("first", "second", "third"):
        service.client.post(f"/v1/sites/{site}/readings", json={"time": NOON, "values": {tag: 1}})
    first, second, third = items(service, f"/v1/sites/{site}/rejected")
    signed = "--name", "Site manager", "--reason", "Test tags"
    assert "Still refused: 3" in firedamp("rejects", "replay", site).out
    assert "Purged: 0" in firedamp("rejects", "purge", site, *signed).out
    chosen = "--id", str(first["id"]), "--id", str(second["id"])
    assert "Dismissed: 2" in firedamp("rejects", "dismiss", site, *chosen, "--reason", "Test tags").out
    assert "'second'" in firedamp("rejects", "list", site, "--status", "dismissed").out
    assert firedamp("rejects", "purge", *signed).code == 2
    assert "Purged: 1" in firedamp("rejects", "purge", "--all-sites", *chosen[:2], *signed).out
    assert f"Purged: 1, of {second['size']} bytes" in firedamp("rejects", "purge", site, *signed).out
    assert items(service, f"/v1/sites/{site}/rejected", status="all") == [third]
    audit = items(service, f"/v1/sites/{site}/audit")
    purges = [entry["detail"] for entry in audit if entry["action"] == "rejected.purge"]
    assert [(each["first"], each["count"], each["name"], each["reason"]) for each in purges] == [
        (reject["id"], 1, "Site manager", "Test tags") for reject in (first, second)
    ]


@pytest.mark.usefixtures("connected")
def test_a_key_works_from_its_creation_until_it_is_revoked(firedamp, service):
    secret = firedamp("keys", "create", "[red]gateway", "--scope", "ingest", "--site", "a", "--site", "b").out.strip()
    listing = firedamp("keys", "list").out
    assert "[red]gateway" in listing
    assert secret not in listing
    with service.client_for(secret) as client:
        assert client.get("/v1/me").json()["sites"] == ["a", "b"]
        assert firedamp("keys", "revoke", "[red]gateway").code == 0
        assert client.get("/v1/me").status_code == 401
    assert json.loads(firedamp("keys", "list", "--json").out)[-1]["revoked"]
    assert "no key" in failure(firedamp("keys", "revoke", "nobody"))
    assert "repeat --site" in failure(firedamp("keys", "create", "x", "--scope", "read", "--site", "a,b"))


@pytest.fixture
def closed_port():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


@pytest.mark.usefixtures("connected")
@pytest.mark.parametrize(
    ("name", "value", "command", "words"),
    [
        ("URL", "http://127.0.0.1:{port}", "site apply site.toml", "cannot reach the API"),
        ("URL", "127.0.0.1:{port}", "site apply site.toml", "FIREDAMP_URL"),
        ("API_KEY", "", "site apply site.toml", "set FIREDAMP_API_KEY"),
        ("API_KEY", "wrong", "import north-gob log.csv", "the key is not known"),
        ("DATABASE_URL", "", "keys list", "set FIREDAMP_DATABASE_URL"),
        ("DATABASE_URL", "mysql://u:hunter2@h/d", "keys list", "FIREDAMP_DATABASE_URL: must look like"),
        ("DATABASE_URL", "postgresql://u:hunter2@127.0.0.1:{port}/d", "keys list", "cannot use the database"),
        ("DATABASE_URL", "postgresql://u:hunter2@127.0.0.1:port/d", "keys list", "FIREDAMP_DATABASE_URL"),
        ("KAFKA_BOOTSTRAP", "", "api", "set FIREDAMP_KAFKA_BOOTSTRAP"),
        ("PORT", "eighty", "api", "FIREDAMP_PORT: "),
    ],
)
def test_a_wrong_setting_is_named(firedamp, monkeypatch, closed_port, name, value, command, words):
    monkeypatch.setenv(f"FIREDAMP_{name}", value.format(port=closed_port))
    message = failure(firedamp(*command.split()))
    assert words in message
    assert "hunter2" not in message


@pytest.mark.usefixtures("connected")
def test_a_port_in_use_and_a_database_without_tables_are_explained(firedamp, service, servers, monkeypatch):
    assert "cannot listen on 127.0.0.1" in failure(firedamp("api", "--port", service.url.rpartition(":")[2]))
    with servers.database() as empty:
        monkeypatch.setenv("FIREDAMP_DATABASE_URL", empty)
        assert "firedamp migrate" in failure(firedamp("keys", "list"))
