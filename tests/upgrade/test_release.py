"""A database and a bundle that release 7def6c3 wrote are whole under this code. README.md describes them."""

import gzip
import hashlib
import json
import os
import subprocess
from pathlib import Path

import pytest

from firedamp.local.binaries import postgres_programs
from firedamp.store import stale
from firedamp.store.migrate import upgrade
from tests import cases
from tests import stack as stacks
from tests.reports.support import members, run
from tests.servers import execute, wait_for
from tests.upgrade.make_fixture import MINE, SITES, download, post, view

FIXTURE = Path(__file__).parent / "7def6c3"
RESTORE = Path(__file__).parents[2] / "deploy" / "restore.sh"
EXPECTED = json.loads(gzip.decompress((FIXTURE / "expected.json.gz").read_bytes()))
PERIOD = f"/v1/sites/{MINE}/periods/{EXPECTED['period']}"
REVISION = EXPECTED["stored"][f"{PERIOD}/revisions/2"]
TOTALS = ("baseline_tco2e", "project_tco2e", "reductions_tco2e")


def restore(url):
    env = os.environ | {"PATH": f"{postgres_programs()}{os.pathsep}{os.environ['PATH']}"}
    result = subprocess.run([RESTORE, FIXTURE / "database.dump", url], env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert execute(url, "SELECT version_num FROM alembic_version")[0][0] == "0005"


@pytest.fixture
def restored(servers, settings):
    """Settings with the release's database, migrated."""
    with servers.database() as url:
        restore(url)
        settings = settings.model_copy(update={"database_url": url})
        wait_for(upgrade(settings))
        yield settings


def get(client, path):
    reply = client.get(path)
    assert reply.is_success, (path, reply.text)
    return reply.json()


def assert_statements(client):
    for path, released in EXPECTED["statements"].items():
        assert released["baseline_tco2e"] > 0
        cases.assert_close(get(client, path), {name: released[name] for name in TOTALS}, path, subset=True)


def assert_views(url, names):
    def place(row):
        return [row.get(column) or "" for column in ("site", "tag", "stream", "time")]

    for name in names:
        released = sorted(EXPECTED["views"][name], key=place)
        assert {row["site"] for row in released} == set(SITES)
        cases.assert_close(sorted(view(url, name), key=place), released, name, subset=True)


def test_all_that_was_stored_reads_as_it_did_before_any_worker_has_run(restored):
    assert_views(restored.database_url, EXPECTED["views"])
    alerts = {alert["id"]: alert["kind"] for alert in EXPECTED["alerts"]}
    assert {row["id"]: row["kind"] for row in view(restored.database_url, "alerts") if not row["closed"]} == alerts

    with stacks.running(restored, roles=()) as stack, stack.client_for(EXPECTED["keys"]["admin"]) as client:
        for path, released in EXPECTED["stored"].items():
            answer = get(client, path)
            if path == "/v1/audit":  # the stack has made a key of its own
                last = max(entry["id"] for entry in released["items"])
                answer["items"] = [entry for entry in answer["items"] if entry["id"] <= last]
            cases.assert_close(answer, released, path, subset=True)
        countdowns = ("hours_to_next_tier", "hours_to_forfeit")
        released = [{key: alert[key] for key in alert if key not in countdowns} for alert in EXPECTED["alerts"]]
        cases.assert_close(get(client, "/v1/alerts")["items"], released, "alerts", subset=True)
        assert_statements(client)

        for name, digest in EXPECTED["files"].items():
            assert hashlib.sha256(download(stack, EXPECTED["period"], name)).hexdigest() == digest

        with stack.client_for(EXPECTED["keys"]["reader"]) as reader:
            assert [site["id"] for site in get(reader, "/v1/sites")["items"]] == [MINE]
            assert reader.get("/v1/sites/acr-vam").status_code == 403
            assert reader.post(f"{PERIOD}/revisions", json={"reason": "Not allowed"}).status_code == 403
        with stack.client_for(EXPECTED["keys"]["revoked"]) as revoked:
            assert revoked.get("/v1/me").status_code == 401


def test_the_worker_agrees_with_the_release_and_the_site_carries_on(restored, capsys, tmp_path):
    with stacks.running(restored) as stack:
        for site in SITES:  # as a new engine has it do
            execute(restored.database_url, f"UPDATE rollup_state SET fingerprint = '' WHERE site = '{site}'")
            stack.in_transaction(lambda conn, site=site: stale.mark(conn, site))
        stack.settle()
        assert not get(stack.client, "/v1/reductions")["pending"]
        assert_statements(stack.client)
        assert_views(restored.database_url, ["streams_hourly", "streams_daily", "channels_hourly", "channels_daily"])
        assert all(row["reductions_tco2e"] is not None for row in view(restored.database_url, "totals"))

        (acknowledged,) = [alert for alert in EXPECTED["alerts"] if alert["acknowledged"]]
        standing = {alert["id"]: alert for alert in get(stack.client, "/v1/alerts")["items"]}
        assert standing[acknowledged["id"]]["acknowledged"] == acknowledged["acknowledged"]

        period = get(stack.client, PERIOD)
        assert period["statement"] == REVISION["statement"]
        difference = period["difference"]
        assert difference["difference_tco2e"] == 0
        # The release left a conflict open, and today its hour is held.
        findings = get(stack.client, f"/v1/sites/{MINE}/findings?from={period['from']}&to={period['to']}")["findings"]
        (hold,) = [finding for finding in findings if finding["level"] == "held"]
        assert hold["code"] == "readings-conflict"
        assert difference["changed"] and difference["held_difference_tco2e"] == pytest.approx(hold["tco2e"])

        release = {"kind": "release", "name": "Shift operator", "reason": "The first value is the chart's"}
        release |= {"code": hold["code"], "subject": hold["subject"], "from": period["from"], "to": period["to"]}
        post(stack, f"{MINE}/records", release)
        difference = get(stack.client, PERIOD)["difference"]
        assert (difference["changed"], difference["terms"], difference["causes"]) == (False, [], [])

        # The reject can be replayed, the conflict settled, and the period restated on top of its old revisions.
        document = get(stack.client, f"/v1/sites/{MINE}")["document"]
        document["channels"]["TT-199"] = {"measures": "temperature", "unit": "degF", "every": "15m"}
        stack.apply(document)
        post(stack, f"{MINE}/rejected/replay")
        (conflict,) = get(stack.client, f"/v1/sites/{MINE}/conflicts")["items"]
        # A file that comes and goes at that instant leaves the release's conflict as it was.
        table = f"time,{conflict['tag']}\n{conflict['time']},555\n"
        imported = stack.client.post(f"/v1/sites/{MINE}/readings", content=table).json()["import"]
        stack.settle()
        assert len(get(stack.client, f"/v1/sites/{MINE}/conflicts")["items"]) == 2
        post(stack, f"{MINE}/imports/{imported}/withdraw", {"name": "Shift operator", "reason": "Another site's file"})
        assert get(stack.client, f"/v1/sites/{MINE}/conflicts")["items"] == [conflict]
        correction = {name: conflict[name] for name in ("tag", "time", "value")}
        post(stack, f"{MINE}/corrections", correction | {"name": "Shift operator", "reason": "As on the chart"})
        stack.settle()
        assert [row["value"] for row in get(stack.client, f"/v1/sites/{MINE}/readings?tag=TT-199")["items"]] == [71.6]
        assert get(stack.client, f"/v1/sites/{MINE}/conflicts")["items"] == []
        restated = post(stack, f"{MINE}/periods/{EXPECTED['period']}/revisions", {"reason": "A conflict was settled"})
        assert restated["revision"] == 3
        assert restated["reductions_tco2e"] != REVISION["reductions_tco2e"]
        (tmp_path / "bundle.zip").write_bytes(stack.client.get(f"{PERIOD}/revisions/3/bundle").content)
    status, said = run(capsys, "verify", tmp_path / "bundle.zip", "--digest", restated["manifest_sha256"])
    assert status == 0, said


def test_the_release_s_bundle_verifies(capsys):
    status, said = run(capsys, "verify", FIXTURE / "bundle.zip", "--digest", REVISION["manifest_sha256"])
    assert status == 0, said
    assert REVISION["reductions_tco2e"] > 0


@pytest.mark.parametrize(
    ("name", "code"),
    [("mine-stuck-flow-meter", "sensor-stuck"), ("mine-gwp-84", "gwp"), ("livestock-car-gwp", "gwp")],
)
def test_its_bundle_of_faulty_input_verifies_and_shows_what_would_be_held(capsys, name, code):
    status, said = run(capsys, "verify", FIXTURE / "bundles" / f"{name}.zip")
    assert status == 0, said
    assert "would hold 0.000" not in said
    assert code in said.partition("Today's checks find:")[2].splitlines()[1]


def test_nothing_is_held_for_the_readings_that_its_bundle_lacks(capsys):
    bundle = FIXTURE / "bundles" / "carb-drainage-clean.zip"
    manifest = json.loads(members(bundle.read_bytes())["manifest.json"])
    assert manifest["extent"][0] < manifest["ranges"][0][0] and manifest["ranges"][-1][1] < manifest["extent"][1]
    status, said = run(capsys, "verify", bundle)
    assert status == 0 and "would hold 0.000 tCO2e" in said, said
