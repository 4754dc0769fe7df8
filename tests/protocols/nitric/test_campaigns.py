import pytest
from pytest import approx

from firedamp import protocols
from firedamp.site.clock import parse_instant
from tests import cases
from tests.protocols.nitric.plants import HOURLY, Plant, at, between, found, healthy, losses, warns


def test_box_7_1():
    half, whole = 152 * 24, 305 * 24  # January to May, and on to October
    plant = Plant("tertiary", whole)
    for first, last in ((0, half), (half, whole)):
        mg_per_m3 = 100_000 / 310 / (100_000 * (last - first) * 1e-9)
        plant.set(first, last, inlet=3 * mg_per_m3, stack=2 * mg_per_m3)

    def figures(statement):
        return [statement[f"{name}_tco2e"] for name in ("baseline", "project", "reductions")]

    first = plant.state(0, half)
    assert figures(first) == approx([300_000, 200_000, 95_000])
    assert losses(first, "sub-campaign-discount") == approx([5000])
    last = plant.state(half, whole, first["balances"])
    assert figures(last) == approx([600_000, 400_000, 105_000])
    assert last["balances"] == [] and not warns(last, "`reported` record")


def test_balances_add_up_and_the_latest_before_the_period_stands():
    plant = healthy("secondary", 72)
    first = plant.state(0, 24)["balances"]
    second = plant.state(24, 48, first)["balances"]
    assert second == [
        {"kind": "reported", "date": "2024-01-03", "tco2e": approx(0.95 * 48 * HOURLY, abs=1), "forfeited_tco2e": 0}
    ]
    restated, later = {**second[0], "tco2e": 1000}, {**second[0], "date": at(60), "tco2e": 5}
    assert plant.state(48, 72, [*second, restated, *first, later])["reductions_tco2e"] == approx(
        72 * HOURLY - 1000, abs=1
    )


def test_time_that_no_balance_covers_is_taken_as_reported():
    statement = Plant("secondary", 72).record("reported", date=at(24), tco2e=100).state(48, 72)
    assert statement["reductions_tco2e"] == approx(72 * HOURLY - 100 - 0.95 * 24 * HOURLY)
    assert warns(statement, "No `reported` record covers 2024-01-02 to 2024-01-03")


@pytest.mark.parametrize("activity", ["secondary", "tertiary"])
def test_a_void_campaign_takes_back_what_was_reported(activity):
    plant = Plant(activity, 72).set(48, 72, temperature=990).record("reported", date=at(48), tco2e=2000)
    assert plant.state(48, 72)["reductions_tco2e"] == -2000


def test_a_tertiary_half_time_failure_voids_its_own_period_for_good():
    plant = Plant("tertiary", 72).set(0, 13, temperature=921)
    first = plant.state(0, 24)
    assert first["reductions_tco2e"] == 0
    assert plant.state(24, 72, first["balances"])["reductions_tco2e"] == approx(48 * HOURLY)
    plant = Plant("tertiary", 72).set(48, 61, temperature=921).record("reported", date=at(48), tco2e=2000)
    assert plant.state(48, 72)["reductions_tco2e"] == 0


@pytest.mark.parametrize("activity", ["secondary", "tertiary"])
def test_each_campaign_in_a_period_is_calculated_alone(activity):
    plant = Plant(activity, 120).set(0, 30, temperature=940).set(30, 36, status=0)
    plant.document["records"] = []
    plant.record("campaign", **between(0, 30)).record("campaign", **{"from": at(36)})
    statement = plant.record("campaign", **{"from": at(96)}).state()
    assert statement["reductions_tco2e"] == approx(0 + 60 * HOURLY + 0.95 * 24 * HOURLY)
    assert statement["project_tco2e"] == approx(114 * 0.03 * 310)
    assert statement["balances"][0]["tco2e"] == approx(0.95 * 24 * HOURLY)
    assert warns(statement, "touches 3 campaigns")
    assert [c["from"] for c in plant.state(30, 96)["details"]["campaigns"]] == [at(30)]  # the stop opens the period


def test_a_later_record_ends_a_campaign():
    plant = Plant("tertiary", 24)
    ending = plant.document["records"].pop()
    assert plant.record("campaign", **{"from": at(0)}).state()["reductions_tco2e"] == approx(0.95 * 24 * HOURLY)
    assert plant.state(records=[ending])["reductions_tco2e"] == approx(24 * HOURLY)


def test_vintages_follow_operating_hours_and_time_before_the_start_is_left_out():
    plant = Plant("tertiary", 48, earlier=48).set(-24, -12, status=0).set(0, 48, inlet=1300)
    plant.document |= {"commenced": "2023-12-31", "records": [{"kind": "campaign", **between(-24, 48)}]}
    statement = plant.state(-48, 48)
    whole = (12 * 0.21 + 48 * 0.10) * 310
    assert statement["vintages"] == approx({"2023": whole * 12 / 60, "2024": whole * 48 / 60})
    assert found(statement, "before-commencement")


@pytest.mark.parametrize(
    ("start", "end", "factor"),
    [("2013-06-01", "2013-07-01", 0.004), ("2013-06-01", "2014-01-02", 0.0035), ("2018-12-01", "2019-01-01", 0.0028)],
)
def test_the_lowest_default_factor_of_the_years_touched(start, end, factor):
    document = Plant("tertiary", 24).document | {"commenced": "2013-01-01", "default_factors": {"2013": 0.004}}
    assert cases.terms(cases.state(document, {}, start, end))["ef_new"] == factor


@pytest.mark.parametrize(
    ("now", "closed", "wanted"),
    [
        ("2023-06-01", None, ("2024-01-01", "2024-04-10")),
        ("2024-04-05", None, ("2024-01-01", "2024-04-10")),
        ("2024-03-01", "2024-02-01", ("2024-02-01", "2024-04-10")),
        ("2024-05-01", "2024-02-01", ("2024-04-10", "2025-04-10")),
        ("2024-05-01", "2024-04-01", ("2024-04-01", "2025-04-01")),
        ("2025-05-01", None, ("2024-04-10", "2026-04-10")),
    ],
)
def test_the_reporting_period_is_what_is_left_of_the_campaign(now, closed, wanted):
    site = protocols.load_site(Plant("tertiary", 91 * 24).record("campaign", **{"from": "2024-04-10"}).document)
    now, closed, *wanted = (text and parse_instant(text, site.zone) for text in (now, closed, *wanted))
    period = protocols.get(site.protocol).reporting_period(site, now, closed)
    assert [period.start, period.end] == wanted


@pytest.mark.parametrize("activity", ["secondary", "tertiary"])
@pytest.mark.parametrize(("first", "last"), [(5, 5), (5.1, 5.2), (-500, -400), (100, 200), (24, 24)])
def test_periods_with_nothing_in_them(activity, first, last):
    plant = Plant(activity, 24)
    for statement in (plant.state(first, last), cases.state(plant.document, {}, at(first), at(last))):
        assert statement["reductions_tco2e"] == sum(statement["vintages"].values()) == 0
