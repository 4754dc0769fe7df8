"""What every protocol in the registry must do. The made-up one is held to it too, and none is exempt."""

import json
import re

import numpy as np
import pytest

from firedamp import protocols
from firedamp.protocols.common.checks.thresholds import ROLES
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.quantify.ledger import Ledger
from firedamp.site import parse_document
from firedamp.site.clock import DAY, HOUR, MINUTE, to_datetime
from firedamp.site.model import PIPELINE_SPELLINGS
from tests import cases
from tests.protocols import made_up, samples
from tests.protocols.samples import sample
from tests.servers import execute

pytestmark = pytest.mark.usefixtures("made_up_protocol")
each_sample = pytest.mark.parametrize("name", samples.NAMES)
each_protocol = pytest.mark.parametrize("protocol", samples.PROTOCOLS)
STARTERS = [(name, activity) for name in protocols.names() for activity in protocols.get(name).activities or [None]]


def samples_of(protocol):
    return [sample(name) for name in samples.NAMES if sample(name).document["protocol"] == protocol]


@each_protocol
def test_it_has_a_sample(protocol):
    assert samples_of(protocol)


@pytest.mark.parametrize("name", cases.NAMES)
def test_a_worked_case_gives_its_expected_figures(name):
    cases.check(name, sample(name).state())


def test_the_made_up_protocol_gives_what_its_equations_say():
    flare = samples.flare()
    flow, methane = (flare.readings[tag].value for tag in ("FT-1", "AT-1"))
    tonnes = (flow * 15 * methane / 100).sum() * 0.995 * made_up.PARAMETERS["methane_t_per_scf"]["value"] * 25 - 5 * 0.7
    statement = flare.state()
    assert statement["reductions_tco2e"] == pytest.approx(tonnes, rel=1e-12)
    assert (statement["creditable_tonnes"], statement["provisional"]) == (int(tonnes), [])


def test_the_made_up_protocol_gains_drift_duties_and_findings():
    flare = samples.flare()
    start, end = flare.period
    failed = {"kind": "field-check", "channel": "FT-1", "time": "2025-06-14", "drift": 0.25}
    corrected = flare.with_records(failed).state()
    assert corrected["baseline_tco2e"] < 0.83 * flare.state()["baseline_tco2e"]
    stuck = flare.changed("AT-1", start, start + DAY, 61).state()
    assert [finding["code"] for finding in stuck["findings"] if finding["level"] == "held"] == ["sensor-stuck"]
    protocol = protocols.get(samples.MADE_UP)
    duties = protocol.duties(flare.site, protocol.reporting_period(flare.site, end, None))
    assert {(duty.tag, duty.what) for duty in duties} >= {("FT-1", "calibration"), ("AT-1", "field check")}


@each_sample
def test_every_term_explains_itself_and_the_statement_is_whole(name):
    statement = sample(name).state()
    cases.check_terms(statement)
    totals = {term["role"]: term["value"] for term in statement["terms"] if term["role"]}
    assert totals == {role: statement[f"{role}_tco2e"] for role in ("reductions", "baseline", "project")}
    assert sum(statement["vintages"].values()) == pytest.approx(statement["reductions_tco2e"])
    assert all(len(row) == len(table["columns"]) for table in statement["tables"] for row in table["rows"])
    assert all(gap["treatment"] and gap["cause"] for gap in statement["gaps"])
    assert all(f["section"] and f["message"] and f["remedy"] and f["subject"] for f in statement["findings"])
    assert statement["provisional"] == []
    protocols.load_site(sample(name).document, statement["balances"])


@each_sample
def test_any_stretch_rolled_up_alone_equals_one_pass(name):
    evidence = sample(name).evidence()
    engine, (first, last) = evidence.engine, evidence.covered
    whole = evidence.ledger(first, last, "hour")
    edges = [edge for gap in whole.spans("gap") for edge in (gap.start, gap.end - 1)]
    chosen = whole.starts[whole.starts.searchsorted(edges, "right") - 1][:: max(1, len(edges) // 12)]
    for start in {*whole.starts[:: len(whole) // 8].tolist(), *chosen.tolist()}:
        for hours in (1, 17):
            alone = engine.roll_up(evidence.all_readings, evidence.extent, "hour", start, start + hours * HOUR).ledger
            same = whole.between(start, start + hours * HOUR)
            np.testing.assert_allclose(alone.values, same.values, rtol=1e-12, atol=1e-12)
            assert list(alone.parts) == list(same.parts)


@each_sample
def test_hours_add_up_to_days(name):
    evidence = sample(name).evidence()
    days = evidence.ledger(*evidence.covered)
    folded = evidence.ledger(*evidence.covered, "hour").fold(np.append(days.starts, evidence.covered[1]))
    np.testing.assert_allclose(folded.values, days.values, rtol=1e-9, atol=1e-9)


@each_sample
def test_silent_time_has_the_rows_of_a_site_that_sends_nothing_of_use(name):
    whole = sample(name)
    start, _ = whole.period
    first, last = start + DAY, start + 3 * DAY
    gap, cut = whole, whole
    for tag in whole.readings:
        gap = gap.changed(tag, first - 12 * HOUR, last + 8 * DAY, np.nan)
        cut = cut.changed(tag, first - 12 * HOUR, 2**62, np.nan)
    stray = next(iter(whole.readings))
    time, value, good = (np.append(*pair) for pair in zip(gap.readings[stray], (last + 9 * DAY, 0, False), strict=True))
    order = time.argsort()
    gap = gap._replace(
        readings=gap.readings | {stray: type(gap.readings[stray])(time[order], value[order], good[order])}
    )
    silent, wanted = cut.evidence().every_row(first + DAY, last), gap.evidence().ledger(first + DAY, last)
    assert isinstance(silent, Ledger) and silent.starts.tolist() == wanted.starts.tolist()
    np.testing.assert_allclose(silent.values, wanted.values, atol=1e-9)


@each_sample
def test_a_statement_needs_no_readings_and_no_time(name):
    empty = sample(name)._replace(readings={})
    for start, end in [(empty.start, empty.end), (empty.start, empty.start), ("2001-01-01", "2001-02-01")]:
        statement = empty._replace(start=start, end=end).state()
        json.dumps(statement, allow_nan=False)
        assert statement["days"] == [] or not any(day.get("volume_scf") for day in statement["days"])


@each_sample
def test_each_point_of_a_series_equals_a_fresh_calculation(name):
    shared = sample(name).evidence()
    start, end = sample(name).period
    ends = [*range(start + (end - start) // 2 + 7 * MINUTE, end, end - start), end]
    for point, result in zip(ends, protocols.running(shared, start, ends), strict=True):
        fresh = protocols.calculate(MemoryEvidence(shared.engine, sample(name).readings, shared.now), start, point)
        assert result.baseline_tco2e == pytest.approx(fresh.baseline.value, rel=1e-12)
        assert result.project_tco2e == pytest.approx(fresh.project.value, rel=1e-12)
    assert result.held_tco2e == pytest.approx(fresh.held_tco2e, rel=1e-9)


@pytest.mark.parametrize(("protocol", "activity"), [*STARTERS, (samples.MADE_UP, None)])
def test_a_starter_is_valid_and_raises_nothing_but_notes(protocol, activity):
    text = protocols.get(protocol).starter(activity, "new-site")
    assert not re.search(r"^#(if|end)\b|\$[a-z]", text, re.MULTILINE)
    document = parse_document(text)
    assert (document["id"], document["protocol"]) == ("new-site", protocol)
    start = np.datetime64(document["commenced"])
    statement = cases.state(document, {}, str(start), str(start + 30))
    assert statement["creditable_tonnes"] == 0
    of_document = {check.code for check in protocols.get(protocol).checks if check.of_document}
    assert [f for f in statement["findings"] if f["code"] in of_document and f["level"] in ("excluded", "held")] == []


@each_protocol
def test_each_check_has_a_section_and_each_channel_a_role(protocol):
    rules = protocols.get(protocol)
    codes = [check.code for check in rules.checks]
    assert len(codes) == len(set(codes)) and "sensor-stuck" in codes
    assert {check.topic for check in rules.checks} <= rules.sections.keys()
    for each in samples_of(protocol):
        site = each.site
        streams = {figure.stream for figure in rules.figures(site)}
        uses = rules.uses(site)
        assert rules.watched(site).keys() <= uses.keys()
        assert all(use.role in ROLES and streams.issuperset(use.streams) for use in uses.values())


@each_protocol
def test_it_takes_a_release(protocol):
    release = {"kind": "release", "code": "sensor-stuck", "subject": "X", "name": "Ann", "reason": "It was steady."}
    each = samples_of(protocol)[0]
    statement = each.with_records(release | {"from": each.start, "to": each.end}).state()
    assert "release-unused" in [finding["code"] for finding in statement["findings"]]


@pytest.mark.parametrize("name", cases.NAMES)
def test_a_pipeline_may_be_spelt_in_any_protocols_way(name):
    document = sample(name).document
    for device, table in document["devices"].items():
        for spelling in PIPELINE_SPELLINGS if table["kind"] in PIPELINE_SPELLINGS else [table["kind"]]:
            respelt = document | {"devices": document["devices"] | {device: table | {"kind": spelling}}}
            assert protocols.load_site(respelt).devices == sample(name).site.devices


@each_protocol
def test_the_sql_views_show_its_figures(stack, protocol):
    each = samples_of(protocol)[0]
    site, (start, _) = each.site, each.period
    stack.apply(each.document)
    messages = {}
    for tag, series in each.readings.items():
        for time, value, _ in zip(*series.between(start, start + 2 * DAY), strict=True):
            messages.setdefault(to_datetime(int(time), site.zone).isoformat(), {})[tag] = value
    posted = [{"time": time, "values": values} for time, values in messages.items()]
    stack.client.post(f"/v1/sites/{site.id}/readings", json=posted).raise_for_status()
    stack.settle(site.id)
    day = to_datetime(start, site.zone).date()
    for step, view in (("hour", "streams_hourly"), ("day", "streams_daily")):
        params = {"from": each.start, "to": to_datetime(start + DAY, site.zone).isoformat(), "step": step}
        served = stack.client.get(f"/v1/sites/{site.id}/rollups", params=params).json()["items"]
        query = f"SELECT * FROM reporting.{view} WHERE site = '{site.id}' AND date = '{day}'"
        rows = {(row["time"], row["stream"]): row for row in execute(stack.settings.database_url, query)}
        assert len(rows) == len(served) > 0
        figures = [f for f in protocols.get(protocol).figures(site) if f.role in ("volume", "gas") or f.key == "hours"]
        for figure in figures:
            shown = sum(row[figure.key] for (_, stream), row in rows.items() if stream == figure.stream)
            assert shown == pytest.approx(sum(row[figure.key] for row in served if row["stream"] == figure.stream))
