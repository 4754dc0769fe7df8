import pytest
from pytest import approx

from firedamp import protocols
from firedamp.protocols.calculation import document_warnings
from firedamp.protocols.figures import figure_values
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.site import SiteError, parse_document
from firedamp.site.clock import format_instant, now
from tests import cases
from tests.protocols.nitric.plants import MISSING, Plant, at, between, warns

PROTOCOL = protocols.get("car-nitric-acid-2.1")


def changed(activity, path, value):
    document = table = Plant(activity, 24, earlier=70 * 24).document
    *parents, key = path.split(".")
    for parent in parents:
        table = table.setdefault(parent, {})
    table[key] = value
    return document


@pytest.mark.parametrize("activity", PROTOCOL.activities)
def test_a_starter_is_valid_and_eligible(activity):
    site = protocols.load_site(parse_document(PROTOCOL.starter(activity, "east-plant")))
    assert (site.id, site.activity, document_warnings(site)) == ("east-plant", activity, [])


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("activity", "secondary", "baseline: is required for a secondary project"),
        ("devices", {}, "devices: needs exactly one device"),
        ("channels.flow.every", "1h", "channels.flow.every: should divide an hour"),
        ("channels.flow.unit", "m3/h", "cems: flow is an actual flow"),
        ("channels.flow.unit", "kg/h", "cems.flow.channel: flow is a mass flow"),
        ("cems.n2o.channel", "stak", "did you mean 'stack'"),
        ("cems.n2o.channel", "inlet", "cems.inlet_n2o.channel: inlet is already"),
        ("cems.flow.potential", [2, 1], "cems.flow: `potential` should be"),
        ("burner.air", "flow", "burner: needs either `ratio`"),
        ("production", {"acid": "acid"}, "production: needs `years_t_per_day`"),
        ("production.years_t_per_day", [1, 2], "production.years_t_per_day: .* at least 5"),
        ("unit.steam_export", {"efficiency": 0}, "unit.steam_export.efficiency: should be at least 1 %"),
        ("commenced", "2013-05-01", "default_factors: needs a factor for 2013"),
        ("default_factors", {"2020": 0.01}, "default_factors: Table B.1 fixes"),
        ("records", [{"kind": "ammonia", **between(0, 1), "tonnes": 1}], 'unit.scr is "none"'),
        ("records", [{"kind": "campaign", **between(h, 9)} for h in (0, 5)], "another campaign starts before"),
    ],
)
def test_a_fault_is_named(path, value, message):
    with pytest.raises(SiteError, match=message):
        protocols.load_site(changed("tertiary", path, value))


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("test", "rata", "belongs to a daily calibration"),
        ("passed", False, "belongs to a daily calibration"),
        ("last_day", "2023-12-31", "on or after `time`"),
        ("last_day", "2042-01-05", "at most a year"),
    ],
)
def test_a_faulty_log_of_daily_calibrations_is_named(path, value, message):
    log = {
        "kind": "cems-test",
        "test": "daily-calibration",
        "channel": "stack",
        "time": at(6),
        "last_day": "2024-01-05",
    }
    with pytest.raises(SiteError, match=message):
        protocols.load_site(changed("tertiary", "records", [log | {path: value}]))


def test_duties_follow_calendar_quarters():
    plant = Plant("secondary", 24).record("cems-test", test="rata", channel="stack", time="2024-02-10")
    plant.record("cems-test", test="linearity", channel="stack", time="2024-05-10", passed=False)
    site = protocols.load_site(plant.record("field-check", channel="flow", time="2024-04-01", drift="-4%").document)
    duties = PROTOCOL.duties(site, PROTOCOL.reporting_period(site, now(), None))
    assert {(duty.tag, duty.what): format_instant(duty.due, site.zone) for duty in duties} == {
        ("flow", "calibration error test"): "2024-10-01",
        ("flow", "calibration"): "2024-04-01",
        ("flow", "RATA"): "2024-07-01",
        ("stack", "linearity check"): "2024-07-01",
        ("stack", "RATA"): "2024-10-01",
    }


def test_a_test_is_overdue_only_once_the_plant_operates_past_its_date():
    plant = Plant("tertiary", 96).set(0, 48, status=0)
    plant.document["cems"]["certified"] = "2023-09-30"
    for hour in (-20, 50):
        plant.record("cems-test", test="daily-calibration", channel="stack", time=at(hour))
    assert not warns(plant.state(0, 48), "6.2.1")
    assert warns(plant.state(0, 72), "flow: no calibration error test is on record that was due by 2024-01-01")
    assert not warns(plant.state(0, 90), "stack: no daily") and warns(plant.state(), "stack: no daily calibration")


def test_rollups_and_watched_channels():
    plant = Plant("tertiary", 24).set(0, 6, status=0).set(6, 9, inlet=MISSING).set(9, 12, flow=200_000, inlet=1200)
    site = protocols.load_site(plant.document)
    evidence = MemoryEvidence(protocols.build_engine(site), plant.readings(), now())
    day = evidence.ledger(*evidence.covered)
    shown = {figure.key: figure_values(figure, day)[0] for figure in PROTOCOL.figures(site)}
    wanted = {"volume_m3": 2_100_000, "n2o_t": 15 * 0.24, "n2o_mg_per_m3": 2000, "outlet_n2o_t": 21 * 0.03}
    wanted |= {"acid_t": 540, "operating_hours": 18, "share_substituted": 3 / 24, "share_excluded": 6 / 24}
    assert {key: shown[key] for key in wanted} == approx(wanted)
    assert set(PROTOCOL.watched(site)) == set(site.channels) - {"nscr"}


def test_the_report_lists_stops_and_days():
    statement = Plant("tertiary", 72).set(5, 9, status=0).set(24, 48, pressure=8.6).state()
    tables = {table["title"]: table["rows"] for table in statement["tables"]}
    assert tables["Stops, in whole clock hours"] == [[at(5), at(9), 4]]
    cases.assert_close(tables["Operating days"][1], ["2024-01-02", 24, 720, 5.76, 1.8, 0.72, "outside, default used"])
