"""Findings are the same from `calc`, the API and `verify`, and they show in every document."""

import csv
import gzip
import io
import json
import random

import openpyxl
import pytest
from pypdf import PdfReader

from firedamp.reports.bundle.verify import verify
from firedamp.site import parse_document
from tests import cases
from tests.overstatements.test_inputs import calc
from tests.pipeline import produce
from tests.reports.support import members, resealed, run, zipped
from tests.reports.test_closing import CLEAN, NOON, TWO_DAYS, Site
from tests.servers import execute, wait_for

INPUTS = cases.CASES.parent / "overstatements" / "inputs"
STUCK = INPUTS / "mine-stuck-flow-meter"
FAULTY = ["mine-stuck-flow-meter", "mine-conflicts-not-in-statement", "livestock-total-meter-counted-twice"]
FAULTY += ["nitric-flow-hour-before-and-after"]
HOSTILE = '=1+1 <b>bold</b> & "quoted" {site}'


def shuffled_through_kafka(stack, folder, site_id):
    """Of two rows for one instant the first counts, so those alone keep their order."""
    site = Site(stack, site_id, parse_document((folder / "site.toml").read_bytes()))
    if (records := folder / "records.csv").exists():
        site.post("records", files={"file": (records.name, records.read_bytes())})
    with gzip.open(folder / "readings.csv.gz", "rt") as file:
        rows = [(row.pop("time"), {tag: float(v) for tag, v in row.items() if v}) for row in csv.DictReader(file)]
    rows.sort(key=lambda row: random.Random(row[0]).random())
    messages = [{"site": site.id, "time": time, "values": values} for time, values in rows if values]
    batches = [messages[start : start + 500] for start in range(0, len(messages), 500)]
    wait_for(produce(stack.settings, *batches, key=site.id.encode()))
    stack.settle(site.id)
    return site


def essentials(statement):
    return {key: statement[key] for key in ("reductions_tco2e", "held_tco2e", "creditable_tonnes", "findings")}


@pytest.mark.parametrize("name", FAULTY)
def test_calc_the_api_and_verify_find_the_same(stack, name):
    _, offline = calc(INPUTS / name)
    period = {end: offline[end] for end in ("from", "to")}
    site = shuffled_through_kafka(stack, INPUTS / name, name)
    closed = site.post("periods", period)
    for answer in (site.get("findings", **period), closed["statement"], site.verified(closed)):
        cases.assert_close(essentials(answer), essentials(offline))
    cases.assert_close(site.get("reductions", **period)["conflicts"], offline["conflicts"])
    assert closed["held_tco2e"] == pytest.approx(offline["held_tco2e"])
    assert not closed["difference"]["changed"]
    assert offline["findings"]


def test_conflicts_in_any_order_and_rejects_close_and_verify(stack):
    statements = []
    for number, values in enumerate([(900, 1200, 1000), (1200, 1000, 900, 1200)]):
        site = Site.of_case(stack, CLEAN, f"disputed-{number}")
        instant = NOON.replace(":00Z", ":30Z")
        site.post("readings", {"time": instant, "values": {"FT-101": None}})
        site.post("readings", [{"time": instant, "values": {"FT-101": value}} for value in values])
        damaged = b"time,FT-101\n2025-07-01T00:00:00Z,1000\nyesterday,1\n2025-07-01T00:15:00Z,1001\nnever,2\n"
        site.post("readings", files={"file": ("july, first.csv", damaged)})
        wait_for(produce(stack.settings, b"{not JSON", site=site.id))
        stack.settle(site.id)
        closed = site.post("periods", TWO_DAYS)
        statements.append(site.verified(closed))
        cases.assert_close(statements[-1], closed["statement"])
    for statement in statements:
        (conflict,) = statement["conflicts"]
        assert (conflict["instants"], conflict["difference"]) == (1, 0.25)
        sources = {each["source"]: each["rows"] for each in statement["unreadable"]}
        assert sources == {"july, first.csv": 2}
        assert statement["held_tco2e"] > 0

    files = members(site.bundle(closed))
    files["conflicts.csv"] = files["conflicts.csv"].splitlines(keepends=True)[0]
    assert "held_tco2e: stated" in verify(io.BytesIO(zipped(resealed(files)))).figures[0]

    site.post("corrections", {"tag": "FT-101", "time": instant, "value": 1200, "name": "A", "reason": "The chart"})
    stack.settle(site.id)
    restated = site.post(f"periods/{closed['id']}/revisions", {"reason": "Settled"})
    assert (site.verified(restated)["conflicts"], restated["held_tco2e"]) == ([], 0)


def test_a_conflict_in_a_baseline_campaign_is_in_the_bundle(stack):
    folder = INPUTS / "nitric-zero-acid-in-baseline"
    site = Site(stack, "baseline-conflict", parse_document((folder / "clean-site.toml").read_bytes()))
    for route, name in (("records", "records.csv"), ("readings", "clean-readings.csv.gz")):
        site.post(route, files={"file": (name, (folder / name).read_bytes())})
    site.send("2023-12-09T00:30", AT_203=1500)
    closed = site.post("periods", {"from": "2024-03-01", "to": "2024-03-21"})
    (found,) = [finding for finding in site.verified(closed)["findings"] if finding["code"] == "readings-conflict"]
    assert found["start"].startswith("2023-12-09")


@pytest.fixture(scope="module")
def released(stack):
    """A closed period with a stuck meter, of which a part was then released: the site and the period."""
    site = shuffled_through_kafka(stack, STUCK, "released")
    closed = site.post("periods", {"from": "2025-06-02", "to": "2025-06-09"})
    release = {"kind": "release", "code": "sensor-stuck", "subject": "FT-101", "from": "2025-06-04", "to": "2025-06-06"}
    release |= {"name": "@Plant manager", "reason": HOSTILE}
    for scope in ("read", "ingest"):
        with stack.client_for(stack.new_key(scope)) as client:
            assert client.post(f"/v1/sites/{site.id}/records", json=release).status_code == 403
    site.post("records", release)
    stack.settle(site.id)
    (listed,) = site.get("periods")["items"]
    difference = site.difference(closed)
    return site, closed, listed, difference, site.post(f"periods/{closed['id']}/revisions", {"reason": "Released"})


def test_a_release_shows_as_a_difference_of_a_closed_period(released):
    site, closed, listed, difference, restated = released
    assert difference["changed"] and difference["difference_tco2e"] == 0
    for shown in (listed, difference):
        assert shown["held_difference_tco2e"] == pytest.approx(-closed["held_tco2e"] * 2 / 5, rel=0.02)
        assert shown["creditable_difference_tonnes"] == restated["creditable_tonnes"] - closed["creditable_tonnes"] > 0
    assert [cause["kind"] for cause in difference["causes"]] == ["records"]
    assert restated["revisions"][0]["held_tco2e"] == closed["held_tco2e"]
    assert any(entry["action"].startswith("record") for entry in site.get("audit")["items"])


def test_the_commands_show_what_a_closed_period_holds(stack, released, capsys, monkeypatch):
    site, *_, period = released
    monkeypatch.setenv("FIREDAMP_URL", stack.url)
    monkeypatch.setenv("FIREDAMP_API_KEY", stack.key)
    for arguments in (("list", site.id), ("show", site.id, period["id"])):
        status, said = run(capsys, "period", *arguments)
        assert status == 0 and f"{period['held_tco2e']:,.3f}" in said, said


def test_the_series_the_fleet_and_the_view_carry_what_is_held(stack, released):
    site, *_, period = released
    days = {end: period[end] for end in ("from", "to")}
    points = site.get("reductions/series", **days)["items"]
    assert [point["held_tco2e"] > 0 for point in points] == [False] * 4 + [True] * 3
    assert site.get("reductions/series", **days, limit=5)["items"] == points[:5]
    fleet = stack.client.get("/v1/reductions", params=days).json()
    (own,) = [each for each in fleet["sites"] if each["site"] == site.id]
    for total in (points[-1], own):
        assert total["held_tco2e"] == pytest.approx(period["held_tco2e"])
        assert total["creditable_tonnes"] == period["creditable_tonnes"]
    assert fleet["creditable_tonnes"] == sum(each["creditable_tonnes"] for each in fleet["sites"])

    stack.settle()
    running = {s["site"]: s["creditable_tonnes"] for s in stack.client.get("/v1/reductions").json()["sites"]}
    view = execute(stack.settings.database_url, "SELECT site, creditable_tonnes FROM reporting.totals")
    assert dict(map(tuple, view)) == running


def test_the_documents_lead_with_creditable_tonnes_and_list_the_release(released):
    site, *_, period = released
    bundle, workbook, report = (
        site.get(f"periods/{period['id']}/revisions/2/{name}") for name in ("bundle", "workbook", "report")
    )
    (lifted,) = [finding for finding in period["statement"]["findings"] if finding["released"]]

    files = members(bundle)
    assert f"Creditable tonnes {period['creditable_tonnes']:,}" in " ".join(files["README.txt"].decode().split())
    (row,) = [row for row in csv.DictReader(io.StringIO(files["findings.csv"].decode())) if row["released_by"]]
    assert (row["release_reason"], float(row["tco2e"])) == (f"'{HOSTILE}", lifted["tco2e"])

    book = openpyxl.load_workbook(io.BytesIO(workbook))
    creditable, held = book["Summary"].iter_rows(4, 5, max_col=3, values_only=True)
    assert creditable == ("Creditable tonnes", "=MAX(0, INT(B6 - B5))", period["creditable_tonnes"])
    assert held[:2] == ("Held", pytest.approx(period["held_tco2e"]))
    (cells,) = [row for row in book["Findings"].iter_rows() if row[6].value == HOSTILE]
    assert (cells[4].value, cells[6].data_type) == (pytest.approx(lifted["tco2e"]), "s")

    text = " ".join(" ".join(page.extract_text() for page in PdfReader(io.BytesIO(report)).pages).split())
    assert text.index("Creditable tonnes") < text.index("Held (tCO2e)") < text.index("Reductions (tCO2e)")
    for words in (f"{lifted['tco2e']:,.2f} @Plant manager {HOSTILE}", "Lowest and highest", "Unsettled conflicts"):
        assert words in text


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda s: s.update(held_tco2e=0), "held_tco2e: stated 0"),
        (lambda s: s["findings"][0].update(tco2e=1.0), "finding sensor-stuck of FT-101 (held): stated 1.0"),
        (lambda s: [s.pop("findings"), s.pop("held_tco2e")], "held_tco2e: stated nothing"),
    ],
)
def test_what_is_held_binds_whichever_software_wrote_it(released, edit, words):
    site, closed, *_ = released
    files = members(site.bundle(closed))
    statement = json.loads(files["statement.json"])
    edit(statement)
    forged = resealed(files | {"statement.json": json.dumps(statement).encode()}, software="9.9.9")
    assert words in verify(io.BytesIO(zipped(forged))).figures[0]


def test_the_bundle_s_list_of_findings_must_be_the_statement_s(released):
    site, closed, *_ = released
    files = members(site.bundle(closed))
    files["findings.csv"] = files["findings.csv"].replace(b"held,", b"note,")
    assert verify(io.BytesIO(zipped(resealed(files)))).files == ["findings.csv does not say what statement.json does"]


def test_calc_prints_what_is_held_and_released(capsys, tmp_path):
    records = tmp_path / "releases.csv"
    records.write_text(
        "kind,code,subject,from,to,name,reason\n"
        "release,sensor-stuck,FT-101,2025-06-04,2025-06-06,Manager,Steady [red]\n"
    )
    status, said = run(capsys, "calc", STUCK / "site.toml", STUCK / "readings.csv.gz", "--records", records)
    assert status == 0
    assert said.index("Creditable") < said.index("Held") < said.index("Emission reductions") < said.index("Releases")
    assert "Remedy: Exclude the stretch" in said and "Steady [red]" in said
