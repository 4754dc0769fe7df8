"""Closing, differences and restating, through Kafka, the database, the API and the commands."""

import csv
import hashlib
import io
import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from pypdf import PdfReader
from sqlalchemy import exc, text

from firedamp.reports import difference
from firedamp.reports.bundle.evidence import Recording
from firedamp.reports.bundle.verify import verify
from tests import cases
from tests import stack as stacks
from tests.reports.support import dates, members, one_digit_changed, renamed, resealed, run, zipped

CLEAN = "carb-drainage-clean"
TWO_DAYS = {"from": "2025-06-03", "to": "2025-06-05"}
NOON = "2025-06-03T16:00:00Z"


class Site:
    """One site of the stack."""

    def __init__(self, stack, site_id, document):
        self.stack, self.id, self.document = stack, stack.apply(document, id=site_id), document

    @classmethod
    def of_case(cls, stack, name, site_id=None):
        site = cls(stack, site_id or name, cases.document(name))
        site.post("readings", files={"file": ("readings.csv.gz", cases.readings_path(name).read_bytes())})
        return site

    def request(self, method, path, **options):
        return self.stack.client.request(method, f"/v1/sites/{self.id}/{path}", **options)

    def get(self, path, **params):
        reply = self.request("GET", path, params=params)
        assert reply.is_success, reply.text
        return reply.json() if reply.headers["content-type"] == "application/json" else reply.content

    def post(self, path, json=None, **options):
        reply = self.request("POST", path, json=json, **options)
        assert reply.is_success, reply.text
        return reply.json() if reply.content else None

    def send(self, time, **values):
        self.post("readings", {"time": time, "values": {tag.replace("_", "-"): v for tag, v in values.items()}})
        self.stack.settle(self.id)

    def bundle(self, period, revision=1):
        return self.get(f"periods/{period['id']}/revisions/{revision}/bundle")

    def verified(self, period):
        verdict = verify(io.BytesIO(self.bundle(period, period["revision"])), period["manifest_sha256"])
        assert verdict.verified, (verdict.files, verdict.figures)
        return verdict.statement.model_dump(mode="json")

    def difference(self, period):
        return self.get(f"periods/{period['id']}")["difference"]


@pytest.fixture
def mine(stack, request):
    return Site.of_case(stack, CLEAN, request.node.name[5:60].replace("[", "_").replace("]", ""))


@pytest.fixture
def command(stack, capsys, monkeypatch):
    monkeypatch.setenv("FIREDAMP_URL", stack.url)
    monkeypatch.setenv("FIREDAMP_API_KEY", stack.key)
    return lambda *arguments: run(capsys, *arguments)


def kinds(found):
    return [cause["kind"] for cause in found["causes"]]


@pytest.mark.parametrize(
    ("name", "tag", "time"),
    [("carb-drainage-gaps", "FT-201", "2025-10-14T16:00:00Z"), ("carb-vam", "AT-401", "2025-08-05T16:00:00Z")],
)
def test_a_case_is_imported_closed_and_verified_without_servers(stack, command, tmp_path, name, tag, time):
    bundle, period = tmp_path / "bundle.zip", dates(name)
    assert command("site", "apply", cases.EXAMPLES / f"{name}.toml")[0] == 0
    assert command("import", name, cases.readings_path(name))[0] == 0
    status, said = command("period", "close", name, "--from", period["from"], "--to", period["to"], "--out", bundle)
    assert status == 0, said
    files = members(bundle.read_bytes())
    cases.check(name, json.loads(files["statement.json"]))
    digest = hashlib.sha256(files["manifest.json"]).hexdigest()
    assert digest in said

    # A process that is told of no server, and whose list of imports shows that it could reach none.
    verified = stack.run("verify", bundle, "--digest", digest, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert verified.returncode == 0, verified.stdout
    assert f"{cases.expected(name)['reductions_tco2e']:,.3f} tCO2e" in verified.stdout
    imported = {line.rpartition("|")[2].strip() for line in verified.stderr.splitlines()}
    assert "numpy" in imported and not imported & {"asyncpg", "aiokafka", "httpx", "sqlalchemy"}

    file, edited = one_digit_changed(files, tag, time)
    bundle.write_bytes(zipped(edited))
    status, said = command("verify", bundle)
    assert status == 1 and f"{file} does not match its digest" in said
    bundle.write_bytes(zipped(resealed(edited)))
    status, said = command("verify", bundle)
    assert status == 1 and "does not match its digest" not in said
    assert "reductions_tco2e: stated" in said and "- term " in said and f"{file}, {time[:10]}" in said


def test_a_late_reading_shows_as_a_difference_then_as_a_restatement(stack, command, tmp_path):
    site = Site.of_case(stack, "carb-drainage-gaps", "late")
    first = site.post("periods", dates("carb-drainage-gaps"))
    number = first["id"]
    documents = {name: site.get(f"periods/{number}/revisions/1/{name}") for name in ("bundle", "workbook", "report")}
    assert first["manifest_sha256"] in PdfReader(io.BytesIO(documents["report"])).pages[0].extract_text()
    assert "the same figures" in command("period", "show", "late", number)[1]

    for minute in ("00", "05"):  # inside a gap of 60 hours, whose empty cells were stored as nulls
        site.send(f"2025-10-14T12:{minute}:00-04:00", FT_101=801.5)
    period, today = site.get(f"periods/{number}"), site.get("reductions", **dates("carb-drainage-gaps"))
    found = period["difference"]
    assert (period["reductions_tco2e"], period["statement"]) == (first["reductions_tco2e"], first["statement"])
    assert found["changed"] and found["difference_tco2e"] == today["reductions_tco2e"] - first["reductions_tco2e"] != 0
    assert [cause["detail"] for cause in found["causes"]] == [
        "1 late reading of FT-101 in the period, on 2025-10-14.",
        "1 late reading of FT-101 in the period, on 2025-10-14, after a null or bad one.",
    ]
    assert found["terms"][0] | {"name": ""} == {
        "symbol": "ER",
        "name": "",
        "unit": "tCO2e",
        "closed": first["reductions_tco2e"],
        "current": today["reductions_tco2e"],
    }
    assert "1 late reading of FT-101" in command("period", "show", "late", number)[1]
    assert f"{found['difference_tco2e']:+,.3f}" in command("period", "list", "late")[1]

    second, old = tmp_path / "second.zip", tmp_path / "old.zip"
    assert command("period", "restate", "late", number, "--reason", "Logger recovered", "--out", second)[0] == 0
    period = site.get(f"periods/{number}")
    assert period["reductions_tco2e"] == pytest.approx(today["reductions_tco2e"], rel=1e-12)
    assert (period["difference"]["changed"], period["difference"]["causes"]) == (False, [])
    assert period["revisions"][0] == first["revisions"][0] and period["revisions"][1]["reason"] == "Logger recovered"
    assert site.get(f"periods/{number}/revisions/1")["statement"] == first["statement"]
    assert {name: site.get(f"periods/{number}/revisions/1/{name}") for name in documents} == documents
    assert command("period", "download", "late", number, "--revision", 1, "--out", old)[0] == 0
    assert old.read_bytes() == documents["bundle"]
    assert command("verify", old, "--digest", first["manifest_sha256"])[0] == 0
    assert command("verify", second, "--digest", period["manifest_sha256"])[0] == 0
    assert command("verify", second, "--digest", first["manifest_sha256"])[0] == 1
    manifest = json.loads(members(second.read_bytes())["manifest.json"])
    assert manifest["previous_manifest_sha256"] == first["manifest_sha256"]

    log = [entry for entry in site.get("audit")["items"] if entry["action"].startswith("period.")]
    assert [entry["action"] for entry in log] == ["period.close", "period.restate"]
    assert log[1]["detail"]["reason"] == "Logger recovered" and "tests" in log[1]["actor"]


@pytest.mark.parametrize("name", ["car-livestock-metered", "car-nitric-secondary"])
def test_other_protocols_close_and_verify(stack, name):
    site = Site.of_case(stack, name)
    period = site.post("periods", dates(name))
    cases.check(name, site.verified(period))
    assert (period["difference"]["changed"], period["difference"]["causes"]) == (False, [])


def test_the_bundle_holds_the_readings_beyond_the_period_that_fill_its_gaps(stack):
    site, period = Site.of_case(stack, "carb-drainage-gaps", "windows"), {"from": "2025-10-14", "to": "2025-10-15"}
    closed = site.post("periods", period)
    readings = cases.readings("carb-drainage-gaps")
    flow = readings["FT-101"].value
    flow[flow == -9999] = float("nan")  # as the reader of files takes this marker
    whole = cases.state(site.document, readings, period["from"], period["to"])
    assert [gap["rule"] for gap in whole["gaps"]] == ["lower95-72h"]
    cases.assert_close(site.verified(closed), whole | {"site": "windows"})
    times = [line[:10] for line in members(site.bundle(closed))["readings/01-FT-101.csv"].decode().splitlines()[1:]]
    assert "2025-10-18" <= times[-1] < "2025-11-20"  # the gap's window and the checks' 30 days, but not all there is

    site.post("corrections", {"tag": "FT-101", "time": "2025-10-17T16:00Z", "value": 500, "name": "A", "reason": "B"})
    found = site.difference(closed)
    assert found["changed"] and "1 correction of FT-101 after the period" in found["causes"][0]["detail"]


def test_readings_stay_as_sent_and_corrections_lie_beside_them(stack):
    document, _ = renamed({"FT-101": "=FT/101", "AT-101": "'=FT/101"})
    site = Site(stack, "as-sent", document)
    values = {"=FT/101": 0.1 + 0.2, "'=FT/101": {"value": 61.5, "quality": "uncertain"}, "TT-101": None}
    site.post("readings", {"time": "2025-06-03T16:00:00.000250Z", "values": values})
    site.send("2025-06-03T16:00:00.000250Z", TT_101=70)
    for value in (5, 800.25):
        correction = {"tag": "=FT/101", "time": "2025-06-03T16:00:00.000250Z", "value": value}
        site.post("corrections", correction | {"name": "@SUM(1)", "reason": '=HYPERLINK("x")\nsecond line'})
    period = site.post("periods", TWO_DAYS)
    site.verified(period)
    files = members(site.bundle(period))
    names = json.loads(files["manifest.json"])["readings"]
    lines = [files[names[tag]].decode().splitlines()[1].split(",")[:3] for tag in values]
    assert {line[0] for line in lines} == {"2025-06-03T16:00:00.000250Z"}
    assert [line[1:] for line in lines] == [["0.30000000000000004", "good"], ["61.5", "uncertain"], ["", "bad"]]
    rows = list(csv.DictReader(io.StringIO(files["corrections.csv"].decode())))
    assert [(row["tag"], row["value"]) for row in rows] == [
        ("TT-101", "70.0"),
        ("'=FT/101", "5.0"),
        ("'=FT/101", "800.25"),
    ]
    assert (rows[1]["name"], rows[1]["reason"]) == ("'@SUM(1)", '\'=HYPERLINK("x")\nsecond line')


def test_a_difference_names_its_causes_and_no_others(mine, monkeypatch):
    period = mine.post("periods", TWO_DAYS)
    fuel = {"kind": "fuel", "fuel": "diesel", "amount": 100, "unit": "gal"}
    mine.post("records", [fuel | {"from": "2025-07-01", "to": "2025-08-01"}])
    mine.send("2025-06-10T12:00:00Z", FT_101=800)
    assert (mine.difference(period)["changed"], mine.difference(period)["causes"]) == (False, [])

    mine.post("corrections", {"tag": "FT-101", "time": NOON, "value": 0, "name": "Shift lead", "reason": "Purge"})
    found = mine.difference(period)
    assert found["causes"][0]["detail"] == "1 correction of FT-101 in the period, on 2025-06-03 (Shift lead: Purge)."
    assert "records" not in kinds(found)
    assert found["from_readings_tco2e"] == found["difference_tco2e"] < 0 == found["from_site_tco2e"]

    mine.post("records", [fuel | TWO_DAYS])
    mine.stack.apply(mine.document, id=mine.id, gwp=28)
    monkeypatch.setattr(difference, "software", lambda: "9.0.0")
    both = mine.difference(period)
    assert {"corrections", "software", "site-version", "records"} <= set(kinds(both))
    assert "The site document went from version 1 to 2: gwp changed." in [cause["detail"] for cause in both["causes"]]
    assert both["from_readings_tco2e"] == pytest.approx(found["difference_tco2e"])
    assert both["from_readings_tco2e"] + both["from_site_tco2e"] == pytest.approx(both["difference_tco2e"])
    assert mine.get("periods")["items"][0]["reductions_tco2e"] == period["reductions_tco2e"]


def test_balances_open_the_next_period_and_a_restatement_replaces_them(stack):
    site = Site.of_case(stack, "carb-surface")
    first = site.post("periods", {"from": "2025-03-01", "to": "2025-03-10"})
    second = site.post("periods", {"from": "2025-03-10", "to": "2025-03-22"})

    def in_force(period):
        posted = {item["id"]: item["record"] for item in site.get("records")["items"] if not item["withdrawn"]}
        return [posted.get(number) for number in period["balance_records"]]

    assert in_force(first) == first["statement"]["balances"] != []
    cases.assert_close(second["statement"]["balances"], site.get("reductions", **dates("carb-surface"))["balances"])
    site.verified(second)
    assert [site.difference(period)["causes"] for period in (first, second)] == [[], []]
    assert site.get("reductions")["from"][5:] == "03-22"

    correction = {"tag": "FT-501", "time": "2025-03-02T18:00Z", "value": 0, "name": "A", "reason": "B"}
    site.post("corrections", correction)
    assert kinds(site.difference(first)) == ["corrections"] and not site.difference(second)["changed"]
    restated = site.post(f"periods/{first['id']}/revisions", {"reason": "The well was shut in"})
    assert in_force(restated) == restated["statement"]["balances"] != first["statement"]["balances"]
    assert None in in_force(first) and restated["difference"]["causes"] == []
    found = site.difference(second)
    assert found["difference_tco2e"] < 0 and set(kinds(found)) == {"balances"}


def test_warnings_are_listed_first_then_recorded_and_do_not_block(stack, command):
    site = Site(stack, "warnings", cases.document(CLEAN) | {"records": []})
    site.post("periods", {"from": "2025-05-01", "to": "2025-06-01"})
    site.send(NOON, FT_101=800, AT_101=60, TT_101=70, PT_101=14.7, FT_999=1)
    site.send(NOON, FT_101=900)
    warnings = site.get("periods/preview", **TWO_DAYS)["warnings"]
    for words in (
        "1 conflict",
        "1 reject",
        "gap is still open",
        "field check",
        "No electricity record",
        "from 2025-06-01 to 2025-06-03",
    ):
        assert any(words in warning for warning in warnings), (words, warnings)
    status, said = command("period", "close", site.id, "--from", "2025-06-03", "--to", "2025-06-05", "--dry-run")
    assert status == 0 and "1 conflict" in said and len(site.get("periods")["items"]) == 1
    period = site.post("periods", TWO_DAYS)
    files = members(site.bundle(period))
    assert period["warnings"] == warnings == json.loads(files["manifest.json"])["warnings"]
    assert b",800.0,900.0," in files["conflicts.csv"]
    page = site.get("periods", limit=1)
    assert [item["id"] for item in site.get("periods", cursor=page["next"])["items"]] == [period["id"]]


def test_a_substitute_whose_window_has_not_passed_is_a_warning(stack):
    site = Site(stack, "early", cases.document(CLEAN) | {"timezone": "UTC"})
    midnight = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    times = [midnight - timedelta(hours=hours) for hours in (30, 1)]
    site.post("readings", [{"time": time.isoformat(), "values": {"FT-101": 800}} for time in times])
    yesterday = {"from": times[1].date().isoformat(), "to": midnight.date().isoformat()}
    until = f"{times[1] + timedelta(hours=72):%Y-%m-%d %H:%M}"
    warnings = site.get("periods/preview", **yesterday, wait=60)["warnings"]
    assert f"A substitute for FT-101 rests on readings until {until}, and may change." in warnings


def test_of_overlapping_closings_at_once_one_succeeds(mine):
    periods = [{"from": "2025-06-03", "to": f"2025-06-0{day}"} for day in (4, 5, 6)]
    with ThreadPoolExecutor(3) as pool:
        replies = list(pool.map(lambda period: mine.request("POST", "periods", json=period), periods))
    assert sorted(reply.status_code for reply in replies) == [201, 409, 409]
    assert len(mine.get("periods")["items"]) == 1
    mine.post("periods", {"from": "2025-06-02", "to": "2025-06-03"})  # touching is no overlap


def test_bad_requests_name_their_fault_and_close_nothing(stack, command, tmp_path):
    site = Site(stack, "refusals", cases.document(CLEAN))
    future = (datetime.now(UTC) + timedelta(days=2)).date().isoformat()
    for change, words in [
        ({"from": "2025-06-03T10:00"}, "from: a period has whole days"),
        ({"to": future}, "to: a period cannot end in the future"),
        ({"to": "2025-06-03"}, "to: must come after"),
        ({"from": "2010-01-01"}, "longer than 3,660 days"),
        ({"from": "June"}, "from: 'June' is not a date"),
    ]:
        reply = site.request("POST", "periods", json=TWO_DAYS | change)
        assert reply.status_code == 422 and words in reply.json()["detail"]
    close = "period", "close", site.id, "--from", "2025-06-03", "--to", "2025-06-05"
    status, said = command(*close, "--out", tmp_path / "absent" / "bundle.zip")
    assert status == 1 and "cannot write" in said
    with stack.client_for(stack.new_key("read")) as reader:
        assert reader.post("/v1/sites/refusals/periods", json=TWO_DAYS).status_code == 403
    assert site.get("periods")["items"] == []

    period = site.post("periods", TWO_DAYS)
    assert site.verified(period)["reductions_tco2e"] <= 0  # it has no readings at all
    status, said = command(*close)
    assert status == 1 and f"overlaps the closed period {period['id']}" in said
    assert site.request("POST", f"periods/{period['id']}/revisions", json={"reason": " "}).status_code == 422
    assert site.request("GET", f"periods/{period['id']}/revisions/2/bundle").status_code == 404
    other = Site(stack, "other", cases.document(CLEAN))
    assert other.request("GET", f"periods/{period['id']}/revisions/1/bundle").status_code == 404
    for table in ("periods", "period_revisions", "period_files"):
        with pytest.raises(exc.DBAPIError, match="append-only"):
            stack.in_transaction(lambda conn, table=table: conn.execute(text(f"DELETE FROM {table}")))


def test_a_bundle_that_would_not_verify_is_never_stored(mine, monkeypatch):
    monkeypatch.setattr(Recording, "ranges", lambda *_: [])
    reply = mine.request("POST", "periods", json=TWO_DAYS)
    assert reply.status_code == 422 and "reductions_tco2e: stated" in reply.json()["detail"]
    assert mine.get("periods")["items"] == []


def test_closing_finishes_under_steady_load(mine):
    done = threading.Event()

    def keep_sending():
        sent = 0
        while not done.wait(0.005):
            mine.post("readings", {"time": datetime.now(UTC).isoformat(), "values": {"FT-101": 800}})
            sent += 1
        return sent

    with ThreadPoolExecutor(1) as pool:
        sender = pool.submit(keep_sending)
        try:
            period = mine.post("periods", dates(CLEAN))
        finally:
            done.set()
    assert sender.result() > 1
    assert period["reductions_tco2e"] == pytest.approx(cases.expected(CLEAN)["reductions_tco2e"], rel=1e-9)


def test_an_open_period_has_a_workbook_and_a_report(mine):
    mine.stack.settle(mine.id)
    front = PdfReader(io.BytesIO(mine.get("reductions/report", **dates(CLEAN)))).pages[0].extract_text()
    assert "Not closed" in front and f"{cases.expected(CLEAN)['reductions_tco2e']:,.2f}" in front
    assert "xl/workbook.xml" in members(mine.get("reductions/workbook"))


def test_closing_waits_for_a_stopped_role_and_then_says_so(settings):
    with stacks.running(settings, roles=()) as stack:
        site = Site(stack, "waiting", cases.document(CLEAN))
        for words in ("is a worker running?", "is a consumer running?"):
            reply = site.request("POST", "periods", json=TWO_DAYS, params={"wait": 0.2})
            assert (reply.status_code, reply.headers["retry-after"]) == (503, "5") and words in reply.json()["detail"]
            site.post("readings", {"time": NOON, "values": {"FT-101": 800}})
        assert site.get("periods")["items"] == []
