"""Faults in a site document, doubts about eligibility, and the instruments' duties."""

import pytest

from firedamp import protocols
from firedamp.quantify.grid import Period
from firedamp.site import SiteError
from firedamp.site.clock import format_instant, parse_instant
from tests import cases
from tests.protocols.mines import START, flow, found, live, mine

CLOSED = {"closed": "2015-01-01", "ventilation_mscf_per_day": 100, "state": "venting"}
SPAN = {"from": START, "to": "2025-02-01"}
WELL = "pre-mining-surface-well"


def changed(document, path, value):
    *tables, key = path.split(".")
    table = document
    for name in tables:
        table = table.setdefault(name, {})
    table[key] = value
    return document


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("grid", "RFCV", "grid: there is no eGRID subregion 'RFCV'; did you mean 'RFC"),
        ("devices.flare.kind", "enclosed-flair", "did you mean 'enclosed-flare'"),
        ("devices.flare.operating", None, "devices.flare.operating: is required"),
        ("streams.gob.source", "reactivated-well", "streams.gob.source: CARB's drainage activity has no such"),
        ("streams.gob.to", ["torch"], "there is no device 'torch'"),
        ("streams.gob.exhaust", "C", "only ventilation air has"),
        ("streams.gob.drawn_from", "gob", "is only for supplemental gas"),
        ("channels.F", flow("kg/h"), "streams.gob.methane_by_mass: must be true for a mass meter"),
        ("activity", "abandoned", "mines: an abandoned mine needs"),
        ("records", [{"kind": "fuel", **SPAN, "fuel": "propain", "amount": 1, "unit": "gal"}], "mean 'propane'"),
        ("records", [{"kind": "fuel", **SPAN, "fuel": "diesel", "amount": 1, "unit": "l"}], "is per MMBtu or gal"),
        ("records", [{"kind": "history", "stream": "gob", "days": 9}], "only a non-qualifying device"),
        ("records", [{"kind": "mined-through", "stream": "gob", "date": START}], "does not wait for mining"),
        ("records", [{"kind": "allowance-used", "date": START, "project_ch4_t": 1}], "under ACR"),
    ],
)
def test_a_fault_is_named(path, value, message):
    with pytest.raises(SiteError) as raised:
        protocols.load_site(changed(mine(), path, value))
    assert message in str(raised.value)


def test_devices_that_count_differently_cannot_share_a_meter():
    document = changed(mine(), "devices.old", {"kind": "boiler", "operating": "ON", "qualifying": False})
    with pytest.raises(SiteError, match="separate meters"):
        protocols.load_site(changed(document, "streams.gob.to", ["flare", "old"]))


def analysis(nitrogen_after, oxygen_after):
    record = {"kind": "mined-through", "stream": "gob", "date": START, "shown_by": "gas-analysis"}
    return [
        record
        | {
            "nitrogen_before": 0.1,
            "oxygen_before": 0.01,
            "nitrogen_after": nitrogen_after,
            "oxygen_after": oxygen_after,
        }
    ]


@pytest.mark.parametrize(
    ("activity", "path", "value", "carb", "acr"),
    [
        ("drainage", "mines.main.country", "Canada", "held 3.2", "held 3.2"),
        ("drainage", "mines.main.mineral", "trona", None, None),
        ("drainage", "mines.main.mineral", "Bituminous coal", None, None),
        ("abandoned", "mines.main.mineral", "trona", "held 3.2", "held 3.2"),
        ("drainage", "mines.main.status", "non-producing", "held 3.2", None),
        ("drainage", "mines.main.method", "surface", "held 3.2", "held 3.2"),
        ("drainage", "mines.main.tribal_land", True, "held 3.2", None),
        ("drainage", "mines.main.stimulated", True, "excluded 2.2", "excluded 2.2"),
        ("drainage", "mines.main.destruction_required", True, "held 3.4", "held 3.3"),
        ("surface", "mines.main.method", "mountaintop-removal", "excluded 2.3", "excluded 2.3"),
        ("abandoned", "mines.main.flooded", True, "held 2.4", None),
        ("abandoned", "mines.main.pumped_for_methane", True, None, "excluded 2.4"),
        ("abandoned", "mines.main.reclassified", True, None, "held 3.6"),
        ("abandoned", "mines.east", CLOSED | {"closed": "2012-03-01"}, "held 2.4", None),
        ("drainage", "devices.flare.from", "2024-03-31", "held 2.2", "held 2.2"),
        ("drainage", "devices.flare.from", "2024-04-01", None, None),
        ("drainage", "streams.gob.within_mine_plan", False, "excluded 3.5", "excluded 3.4"),
        ("drainage", "streams.gob.above_seam_m", 151, "held 3.5", "held 3.4"),
        ("surface", "streams.gob.above_seam_m", 151, None, None),
        ("surface", "streams.gob.above_seam_m", -51, "held 3.5", "held 3.4"),
        ("drainage", "channels.F.every", "30m", "held 6.5", "held 6.5"),
        ("drainage", "records", analysis(0.15, 0.011), None, None),
        ("drainage", "records", analysis(0.149, 0.01), "excluded 5.2.1", "excluded 5.2.1"),
        ("drainage", "records", analysis(0.2, 0.021), "excluded 5.2.1", "excluded 5.2.1"),
    ],
)
def test_a_fact_that_bars_credit_takes_all_of_it_and_cites_its_section(activity, path, value, carb, acr):
    for protocol, name, wanted in (("carb-mmc-2014", "CARB", carb), ("acr-mmc-1.0", "ACR", acr)):
        document = mine(activity, protocol, mines={"main": dict(CLOSED)})
        if activity != "abandoned":
            document = mine(
                activity, protocol, WELL, records=[{"kind": "mined-through", "stream": "gob", "date": START}]
            )
        statement = live(changed(document, path, value), F=100, C=50)
        costly = [f"{f['level']} {f['section']}" for f in statement["findings"] if f["level"] in ("excluded", "held")]
        assert costly == ([wanted.replace(" ", f" {name} ")] if wanted else [])
        assert (statement["creditable_tonnes"] == 0) == bool(wanted)


def test_carb_admits_no_project_from_before_2007():
    for protocol, barred in (("carb-mmc-2014", True), ("acr-mmc-1.0", False)):
        statement = cases.state(mine(protocol=protocol, commenced="2006-12-31"), {}, "2007-01-01", "2008-01-01")
        assert (("ineligible", "commenced") in found(statement)) == barred


def test_both_protocols_want_ventilation_air_every_two_minutes_and_only_carb_leaves_no_doubt():
    name = "acr-vam"
    period = cases.expected(name)["from"], cases.expected(name)["to"]
    acr = cases.state(cases.document(name), cases.readings(name), *period)
    carb = cases.state(cases.document(name) | {"protocol": "carb-mmc-2014", "gwp": 25}, cases.readings(name), *period)
    tags = {"FT-401", "AT-401", "AT-402"}
    assert {tag for code, tag in found(acr, "note") if code == "air-logged-seldom"} == tags
    assert set(found(carb)) == {("logged-too-seldom", tag) for tag in tags}
    assert (acr["held_tco2e"], carb["creditable_tonnes"]) == (0, 0)


def checked(time, drift=0):
    return [{"kind": "field-check", "channel": tag, "time": time, "drift": drift} for tag in "FC"]


@pytest.mark.parametrize(
    ("time", "carb", "acr"),
    [
        ("2025-10-30", True, True),
        ("2025-10-31", False, False),
        ("2026-01-01T15:00", False, True),
        ("2026-01-02", True, True),
    ],
)
def test_a_period_needs_a_field_check_near_its_end(time, carb, acr):
    for protocol, objected in (("carb-mmc-2014", carb), ("acr-mmc-1.0", acr)):
        statement = cases.state(mine(protocol=protocol), {}, START, "2026-01-01", checked(time))
        assert (("field-check-due", "F") in found(statement, "due")) == objected
        assert ("period-length", "period") not in found(statement, "note")


def test_a_missed_quarter_and_an_unmended_failure_are_due_and_the_eleventh_year_is_held():
    quarterly = [record for month in ("03", "06", "09", "12") for record in checked(f"2025-{month}-15")]
    assert ("inspection-due", "F") not in found(cases.state(mine(), {}, START, "2026-01-01", quarterly), "due")
    skipped = quarterly[:2] + quarterly[3:]
    assert ("inspection-due", "F") in found(cases.state(mine(), {}, START, "2026-01-01", skipped), "due")
    late = cases.state(mine(commenced="2015-01-01"), {}, "2024-06-01", "2025-06-01", checked("2025-05-01", "9%"))
    assert ("crediting-unrenewed", "commenced") in found(late)
    assert {("corrective-action-due", "F"), ("calibration-due", "C")} <= set(found(late, "due"))


def test_duties_follow_the_records():
    records = [
        {"kind": "calibration", "channel": "F", "time": "2024-09-10", "interval_months": 18},
        {"kind": "calibration", "channel": "C", "time": "2025-02-03", "interval_months": "never"},
        {"kind": "inspection", "channel": "F", "time": "2025-03-20"},
        {"kind": "field-check", "channel": "C", "time": "2025-11-15", "drift": 0.01},
    ]
    site = protocols.load_site(mine(), records)
    period = Period(site.zone, parse_instant(START, site.zone), parse_instant("2026-01-01", site.zone))
    duties = protocols.get(site.protocol).duties(site, period)
    assert [(duty.tag, duty.what, format_instant(duty.due, site.zone)) for duty in duties] == [
        ("F", "inspection", "2025-06-21"),
        ("F", "field check", "2026-01-02"),
        ("C", "inspection", "2026-02-16"),
        ("F", "calibration", "2026-03-11"),
    ]
