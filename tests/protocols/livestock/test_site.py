"""Site documents: look-up tables, refusals, eligibility findings and the starter."""

import io
import re

import pytest

from firedamp import protocols
from firedamp.ingest.files import read_records
from firedamp.protocols.livestock import parameters as rules
from firedamp.site import SiteError, parse_document
from tests.protocols.livestock.farm import CAR, CARB, FLOW, document, due, event, monthly, state, warns

COWS = {"baseline": {"lagoon": 1}, "project": {"digester": 1}}
SPAN = "2023-01-01", "2023-02-01"


@pytest.mark.parametrize("protocol", [CAR, CARB])
def test_the_starter_is_valid_with_its_example_records(protocol):
    text = protocols.get(protocol).starter(None, "north-dairy")
    head, _, tail = text.partition("# [[records]]")
    uncommented = head + "[[records]]" + re.sub(r"(?m)^# ", "", tail)
    assert len(protocols.load_site(parse_document(uncommented)).records) == 3


def test_monthly_records_come_from_a_spreadsheet_and_the_later_one_stands():
    sheet = b"""kind,month,temperature_c,head.dairy cows
monthly,2023-01,7.5,900
monthly,2023-02-15,9,
monthly,2023-01,8,950
"""
    records = [*read_records(io.BytesIO(sheet), "herd.csv"), {**monthly("2023/3", "11.5", "975")}]
    result = state(document(CAR), {}, "2023-01-01", "2023-04-01", *records)
    assert [result[f"head[dairy cows, 2023-0{month}]"] for month in (1, 2, 3)] == [950, 0, 975]
    assert "the head count of dairy cows for 2023-02" in due(result, "monthly-record-missing")[0]


def test_the_tables_are_whole():
    for side in (rules.CAR, rules.CARB):
        assert {len(row) for row in side.tables.systems.values()} == {3, 19}
    assert rules.CAR.tables.systems.keys() == rules.CARB.tables.systems.keys()
    assert rules.CAR.tables.categories.keys() == rules.CARB.tables.categories.keys()
    assert [rules.CAR.tables.mcf("slurry", degrees) for degrees in (-3, 10.4, 10.5, 27, 40)] == [
        0.17,
        0.17,
        0.19,
        0.78,
        0.8,
    ]
    assert [rules.CAR.tables.mcf("dry-lot", degrees) for degrees in (14.4, 14.5, 25.4, 25.5)] == [
        0.01,
        0.015,
        0.015,
        0.02,
    ]
    assert [rules.CAR.tables.mass_kg("heifers", year) for year in (2008, 2009, 2030)] == [476, 407, 407]
    assert [rules.CAR.tables.vs("dairy cows", "California", year) for year in (2009, 2030)] == [10.97, 11.27]
    assert [rules.CARB.tables.vs("grazing cows", name, 2023) for name in ("Missouri", "Montana")] == [7.47, None]


@pytest.mark.parametrize(
    ("protocol", "changes", "message"),
    [
        (
            CAR,
            {"state": "WI", "herd": {"dairy cows": COWS}},
            "herd.dairy cows.vs: is required: we have no reliable value for Wisconsin",
        ),
        (CARB, {"state": "Texas", "herd": {"grazing cows": COWS}}, "herd.grazing cows.vs: is required"),
        (CARB, {"state": None, "herd": {"heifers": COWS}}, "names its `state`"),
        (CARB, {"systems": {"lot": {"kind": "dry-lot"}}}, "systems.lot.mcf: is required"),
        (CAR, {"systems": {"bed": {"kind": "deep-bedding-over-a-month"}}, "annual_temperature_c": 28}, "at 28 °C"),
        (CAR, {"state": "Califronia"}, "did you mean 'California'"),
        (CAR, {"herd": {"hiefers": COWS}}, "did you mean 'heifers'"),
        (CAR, {"herd": {"heifers": {**COWS, "baseline": {"lagon": 1}}}}, "did you mean 'lagoon'"),
        (CAR, {"systems": {"lagoon": {"kind": "anaerobic-lagoon"}}}, "systems.lagoon.retention_days: is required"),
        (CAR, {"greenfield": True}, "Table B.10 prescribes it"),
        (CAR, {"devices": {"flare": {"kind": "other"}}}, "devices.flare.efficiency: is required"),
        (CAR, {"streams": {"gas": {"flow": "FT", "methane": "AT"}}}, "streams.gas.to: is required"),
        (CAR, {"channels": {"FT": {**FLOW, "unit": "kg/h"}}}, "counted by volume"),
        (CAR, {"records": [monthly("January")]}, "records[1].month: 'January' is not a month"),
        (CAR, {"records": [monthly("2023-01", 68)]}, "records[1].temperature_c"),
        (
            CAR,
            {"records": [{"kind": "monthly", "month": "2023-01", "head": {"dairy cow": 5}}]},
            "did you mean 'dairy cows'",
        ),
        (CAR, {"records": [event("electricity", *SPAN, project_mwh=1)]}, "records[1].t_per_mwh: is required"),
        (CAR, {"records": [event("fuel", *SPAN, fuel="deisel", unit="gal")]}, "did you mean 'diesel'"),
        (CAR, {"records": [event("fuel", *SPAN, fuel="diesel", unit="l")]}, "or give `kg_per_unit`"),
        (CAR, {"digester": {"storage_scf": None}, "records": [event("venting", *SPAN)]}, "records[1].storage_scf"),
        (CARB, {"grid": "CAMEX"}, "did you mean 'CAMX'"),
        (CARB, {"gwp": None}, "gwp"),
        (CARB, {"records": [event("shutdown", *SPAN)]}, "record the release as venting"),
        (CARB, {"digester": {"second_stage": {"kind": "covered-lagoon"}}}, "no rule for two stages"),
    ],
)
def test_a_fault_is_named(protocol, changes, message):
    with pytest.raises(SiteError, match=re.escape(message)):
        protocols.load_site(document(protocol, **changes))


def lagoon(depth_m):
    return {"systems": {"lagoon": {"kind": "anaerobic-lagoon", "retention_days": 90, "depth_m": depth_m}}}


def facts(**values):
    return {"eligibility": values}


@pytest.mark.parametrize(
    ("protocol", "changes", "finding"),
    [
        (CAR, facts(capcoa=True), None),
        (CAR, {**facts(capcoa=True), "state": "NV"}, "in California (CAPCOA"),
        (CAR, {**facts(capcoa=True), "commenced": "2006-12-31"}, "on or after 2007-01-01"),
        (CAR, {**facts(capcoa=True, rule_2301=True), "commenced": "2005-01-01"}, None),
        (CAR, {**facts(capcoa=True, rule_2301=True), "commenced": "2004-12-31"}, "on or after 2005-01-01"),
        (CARB, {"commenced": "2006-12-31"}, "on or after 2007-01-01 (CARB 3.5)"),
        (CAR, facts(in_united_states=False), "United States"),
        (CARB, facts(tribal_land=True), "waiver"),
        (CAR, facts(first_loaded="2022-06-30"), "over 6 months"),
        (CARB, facts(first_loaded="2022-06-30"), None),
        (CAR, facts(listed="2023-07-02"), "submitted over six months"),
        (CAR, facts(required_by_law=True), "The law requires"),
        (CAR, lagoon(1), "over 1 m deep"),
        (CARB, lagoon(1), None),
        (CAR, facts(anaerobic_since="2018-01-02"), "since 2018-01-01"),
        (CAR, facts(anaerobic_since="2020-01-01", farm_since="2020-01-01"), None),
        (CAR, facts(farm_since="2021-06-01"), "takes the greenfield baseline"),
        (CAR, {"herd": {"heifers": {**COWS, "project": {"digester": 0.9}}}}, "add up to 0.9"),
        (CAR, {"channels": {"FT": {**FLOW, "every": "1h"}}}, "every 15 minutes"),
        (CAR, {"channels": {"XS": {"measures": "status", "every": "2h"}}}, "less often than hourly"),
        (CARB, {"herd": {"heifers": {**COWS, "b0": 0.2}}}, "its own B0"),
    ],
)
def test_findings(protocol, changes, finding):
    found = protocols.document_warnings(protocols.load_site(document(protocol, **changes)))
    assert any(finding in text for text in found) if finding else found == []


@pytest.mark.parametrize(
    ("protocol", "changes", "period", "text", "wanted"),
    [
        (CAR, {}, ("2023-01-01", "2024-01-01"), "12 months at most", False),
        (CAR, {}, ("2023-01-01", "2024-01-02"), "12 months at most", True),
        (CARB, {}, ("2023-01-01", "2023-06-30"), "6 to 24 months", True),
        (CARB, {}, ("2023-01-01", "2024-07-01"), "must last", False),
        (CARB, {}, ("2023-07-01", "2024-01-01"), "must last 12 months", True),
        (CAR, {"commenced": "2013-01-01"}, SPAN, "crediting period ended", True),
        (
            CAR,
            {"commenced": "2013-01-01", **facts(renewal_requested="2022-07-01")},
            SPAN,
            "crediting period ended",
            False,
        ),
    ],
)
def test_period_findings(protocol, changes, period, text, wanted):
    assert warns(state(document(protocol, **changes), {}, *period), text) is wanted
