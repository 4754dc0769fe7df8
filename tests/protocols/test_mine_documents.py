"""Faults in a site document, doubts about eligibility, and the instruments' duties."""

import pytest

from firedamp import protocols
from firedamp.quantify.grid import Period
from firedamp.site import SiteError
from firedamp.site.clock import format_instant, parse_instant
from tests import cases
from tests.protocols.mines import START, flow, mine, warned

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
        ("records", [{"kind": "fuel", **SPAN, "fuel": "diesel", "amount": 1, "unit": "l"}], "is per gal"),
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


def findings(document):
    site = protocols.load_site(document)
    return protocols.get(site.protocol).findings(site)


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
        ("drainage", "commenced", "2006-12-31", "3.6", None),
        ("drainage", "mines.main.country", "Canada", "3.2", "3.2"),
        ("drainage", "mines.main.mineral", "trona", None, None),
        ("abandoned", "mines.main.mineral", "trona", "3.2", "3.2"),
        ("drainage", "mines.main.status", "non-producing", "3.2", None),
        ("drainage", "mines.main.tribal_land", True, "3.2", None),
        ("drainage", "mines.main.stimulated", True, "2.2", "2.2"),
        ("drainage", "mines.main.destruction_required", True, "3.4", "3.3"),
        ("surface", "mines.main.method", "mountaintop-removal", "2.3", "2.3"),
        ("abandoned", "mines.main.flooded", True, "2.4", None),
        ("abandoned", "mines.main.pumped_for_methane", True, None, "2.4"),
        ("abandoned", "mines.main.reclassified", True, None, "3.6"),
        ("drainage", "devices.flare.from", "2024-03-31", "2.2", "2.2"),
        ("drainage", "devices.flare.from", "2024-04-01", None, None),
        ("drainage", "streams.gob.above_seam_m", 151, "3.5", "3.4"),
        ("surface", "streams.gob.above_seam_m", 151, None, None),
        ("surface", "streams.gob.above_seam_m", -51, "3.5", "3.4"),
        ("drainage", "channels.F.every", "30m", "6.5", "6.5"),
        ("drainage", "channels.ON.every", "2h", "6.1", "6.1"),
        ("drainage", "records", analysis(0.15, 0.011), None, None),
        ("drainage", "records", analysis(0.149, 0.01), "5.2.1", "5.2.1"),
        ("drainage", "records", analysis(0.2, 0.021), "5.2.1", "5.2.1"),
    ],
)
def test_a_doubt_about_eligibility_cites_its_section(activity, path, value, carb, acr):
    more = {"mines": {"main": dict(CLOSED)}} if activity == "abandoned" else {"source": WELL}
    for protocol, name, section in (("carb-mmc-2014", "CARB", carb), ("acr-mmc-1.0", "ACR", acr)):
        document = mine(activity, protocol, **more)
        document["channels"]["ON"] = {"measures": "temperature", "unit": "degF", "every": "15m"}
        found = findings(changed(document, path, value))
        assert [text[text.rindex("(") :] for text in found] == [f"({name} section {section})."] * bool(section)


def test_only_carb_wants_ventilation_air_every_two_minutes():
    document = cases.document("acr-vam")
    assert findings(document) == []
    assert len(findings(document | {"protocol": "carb-mmc-2014"})) == 3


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
        assert warned(statement, "No field check", "F, C", "6.2") == objected
        assert not warned(statement, "twelve months")


def test_a_missed_quarter_an_unmended_failure_and_the_end_of_crediting_are_warnings():
    quarterly = [record for month in ("03", "06", "09", "12") for record in checked(f"2025-{month}-15")]
    assert not warned(cases.state(mine(), {}, START, "2026-01-01", quarterly), "quarterly")
    assert warned(
        cases.state(mine(), {}, START, "2026-01-01", quarterly[1:]), "quarterly inspection is not recorded for F ("
    )
    late = cases.state(mine(), {}, "2034-06-01", "2035-06-01", checked("2035-05-01", "9%"))
    assert warned(late, "runs past 2035-01-01")
    assert warned(late, "F failed a field check")
    assert warned(late, "Calibration is overdue for F, C")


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
        ("F", "calibration", "2026-03-11"),
        ("C", "inspection", "2026-02-16"),
    ]
