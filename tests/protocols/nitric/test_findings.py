"""What is excluded and held, and that a healthy plant keeps every tonne."""

import numpy as np
import pytest
from pytest import approx

from firedamp.site.clock import HOUR
from tests import cases
from tests.protocols.nitric.plants import HOURLY, MISSING, TEN_WEEKS, at, between, codes, found, healthy

both = pytest.mark.parametrize("activity", ["secondary", "tertiary"])


def hours_credited(statement):
    return approx(statement["creditable_tonnes"] / HOURLY, abs=0.1)


def setting(plant, path, value):
    table = plant.document
    *parents, key = path.split(".")
    for parent in parents:
        table = table.setdefault(parent, {})
    table[key] = value
    return plant


def with_daily_acid(plant):
    totals = np.nansum(plant.values["acid"].reshape(-1, 96), axis=1) / 4
    plant.values["acid"][:] = MISSING
    plant.values["acid"][::96] = totals
    plant.document["channels"]["acid"] |= {"unit": "t", "every": "1d"}
    return plant


@both
@pytest.mark.parametrize("seed", range(2))
def test_a_plant_with_trips_load_changes_and_short_gaps_has_no_finding(activity, seed):
    plant = healthy(activity, 240, seed=seed)
    random = np.random.default_rng(seed)
    for day in range(-plant.earlier, 240, 24):
        load = random.uniform(0.7, 1.1)
        plant.scale(day, day + 24, flow=load, acid=load * random.normal(1, 0.03)).set(
            day + 6, day + 6.25, stack=MISSING
        )
    plant.set(50, 61.5, status=0, flow=80, acid=0, stack=0, inlet=0, temperature=300, ratio=0).set(
        100, 103, flow=MISSING
    )
    statement = with_daily_acid(plant).state()
    assert (codes(statement), statement["held_tco2e"], statement["provisional"]) == (set(), 0, [])


@pytest.mark.parametrize(
    ("activity", "path", "allowed", "refused", "code"),
    [
        ("tertiary", "eligibility.country", "PR", "CA", "ineligible"),
        ("tertiary", "eligibility.submitted", "2024-07-01", "2024-07-02", "ineligible"),
        ("tertiary", "eligibility.built", "2009-12-02", "2009-12-03", "eligibility-in-doubt"),
        (
            "tertiary",
            "eligibility.idle",
            *([{"from": "2010-01-02", "to": f"2012-01-0{d}"}] for d in (1, 2)),
            "eligibility-in-doubt",
        ),
        ("tertiary", "eligibility.nscr_last_run", "2007-12-01", "2007-12-02", "eligibility-in-doubt"),
        ("secondary", "eligibility.nscr_last_run", "2007-12-01", "2007-12-02", "ineligible"),
        ("tertiary", "eligibility.other_technology_in_place", False, True, "ineligible"),
        ("tertiary", "eligibility.crediting_from", "2014-01-02", "2014-01-01", "crediting-ended"),
        ("tertiary", "eligibility.crediting_from", "2024-01-01", "2024-01-02", "eligibility-in-doubt"),
        ("tertiary", "eligibility.regulated_from", "2024-01-02", "2024-01-01", "ineligible"),
        ("tertiary", "allowable.highest_ratio_pct", 12, 100, "limits-implausible"),
        ("tertiary", "allowable.temperature", [750, 950], [88, 920], "limits-implausible"),
        ("tertiary", "allowable.pressure", [5, 12], [7.5, 850], "limits-implausible"),
        ("tertiary", "production.nameplate_t_per_day", 2000, 250_000, "cap-implausible"),
        ("secondary", "baseline.from", at(-70 * 24), at(-69 * 24), "baseline-too-short"),
    ],
)
def test_a_setting_that_leaves_nothing_to_credit(activity, path, allowed, refused, code):
    statement = setting(healthy(activity, 24), path, allowed).state()
    assert codes(statement) == set() and hours_credited(statement) == 24
    statement = setting(healthy(activity, 24), path, refused).state()
    assert (codes(statement), statement["creditable_tonnes"]) == ({code}, 0)


@both
def test_time_out_of_compliance_earns_nothing_and_costs_nothing_else(activity):
    statement = healthy(activity, 96).record("non-compliance", **between(24, 60)).state()
    assert statement["reductions_tco2e"] == approx(60 * HOURLY, rel=1e-3)
    assert found(statement, "non-compliance")[0]["tco2e"] == approx(36 * HOURLY, rel=1e-3)


@both
def test_what_forfeited_time_emitted_beyond_its_baseline_still_counts(activity):
    plant = healthy(activity, 96).scale(0, 48, stack=10).record("non-compliance", **between(0, 72))
    assert plant.state()["reductions_tco2e"] == approx(24 * HOURLY - 48 * 0.06 * 310, rel=0.01)


@both
def test_forfeited_time_leaves_the_cap_with_its_acid(activity):
    plant = setting(healthy(activity, 96), "production.nameplate_t_per_day", 360)
    whole = plant.state()["reductions_tco2e"]
    assert plant.record("non-compliance", **between(0, 12)).state()["reductions_tco2e"] == approx(
        whole * 7 / 8, rel=1e-3
    )


@both
def test_a_campaigns_last_period_does_not_earn_what_its_first_could_not(activity):
    for plant in (
        healthy(activity, 96).record("non-compliance", **between(0, 24)),
        healthy(activity, 96).set(0, 24, flow=100_100),
    ):
        first = plant.state(0, 48)
        last = plant.state(48, 96, first["balances"])
        assert hours_credited(first) == 0.95 * 24
        assert first["creditable_tonnes"] + last["creditable_tonnes"] == approx(72 * HOURLY, abs=5)


@pytest.mark.parametrize(
    ("balances", "code"),
    [
        ([(48, 30)], "reported-too-low"),
        ([(24, 1484), (48, 1400)], "balance-falls"),
        ([(48, 2969), (48, 2500)], "record-overruled"),
    ],
)
def test_a_balance_that_is_too_low_is_held(balances, code):
    plant = healthy("tertiary", 96)
    for hour, tco2e in balances:
        plant.record("reported", date=at(hour), tco2e=tco2e)
    statement = plant.state(48, 96)
    assert code in codes(statement) and hours_credited(statement) == 96 - 0.95 * 48


@pytest.mark.parametrize(
    ("activity", "first", "last", "factors"),
    [
        ("secondary", 0, 240, {"acid": 1 / 0.6}),
        ("secondary", 24, 120, {"acid": 1.15}),
        ("secondary", -240, -120, {"acid": 0}),
        ("secondary", -TEN_WEEKS, 0, {"acid": 0.6}),
        ("secondary", -240, -120, {"flow": 1.05, "acid": 0.85}),
        ("tertiary", 120, 240, {"flow": 1.2}),
        ("tertiary", 120, 144, {"flow": 2}),
    ],
)
def test_acid_and_flow_must_agree(activity, first, last, factors):
    plant = setting(healthy(activity, 240), "production.nameplate_t_per_day", 2000)
    statement = with_daily_acid(plant.scale(first, last, **factors)).state()
    assert statement["reductions_tco2e"] > 241 * HOURLY and "acid-against-flow" in codes(statement)
    assert 230 * HOURLY < statement["creditable_tonnes"] < 240.2 * HOURLY


def test_an_acid_meter_at_zero_does_not_loosen_a_tertiary_cap():
    plant = setting(healthy("tertiary", 240), "production.nameplate_t_per_day", 540)
    true = plant.state()["creditable_tonnes"]
    statement = plant.set(48, 96, acid=0).state()
    assert statement["creditable_tonnes"] < true < statement["reductions_tco2e"]


def test_too_much_acid_does_not_raise_the_default_of_a_day_outside_the_limits():
    plant = setting(healthy("tertiary", 240), "production.nameplate_t_per_day", 2000).scale(48, 72, temperature=1.03)
    true = plant.state()["creditable_tonnes"]
    statement = plant.scale(48, 72, acid=1 / 0.6).state()
    assert statement["creditable_tonnes"] < true < statement["reductions_tco2e"]


@pytest.mark.parametrize(
    ("status", "flow", "code"),
    [(MISSING, 0, "stop-not-recorded"), (1, 0, "status-against-flow"), (MISSING, MISSING, "operation-presumed")],
)
def test_a_stop_that_the_status_hides_earns_nothing(status, flow, code):
    plant = setting(healthy("secondary", 240), "production.nameplate_t_per_day", 540)
    true = plant.set(48, 96, status=0, flow=flow, stack=0, acid=0).state()["creditable_tonnes"]
    statement = plant.set(48, 96, status=status).state()
    assert code in codes(statement) and statement["creditable_tonnes"] == approx(true, abs=1)


def test_a_status_that_says_off_does_not_hide_emissions_from_a_days_acid():
    statement = with_daily_acid(healthy("secondary", 96).set(30, 32, status=0)).state()
    assert statement["reductions_tco2e"] > 96.2 * HOURLY
    assert codes(statement) == {"status-against-flow"} and hours_credited(statement) == 72


def test_a_thin_day_of_burner_readings_counts_as_outside():
    assert codes(healthy("tertiary", 96).set(24, 30, pressure=MISSING).state()) == set()
    statement = healthy("tertiary", 96).set(24, 31, pressure=MISSING).state()
    assert statement["held_tco2e"] == approx((24 * 0.24 - 720 * 0.0025) * 310, rel=1e-3)


@both
def test_a_ratio_sent_as_a_fraction_proves_nothing(activity):
    statement = healthy(activity, 96).scale(24, 48, ratio=0.01).state()
    assert codes(statement) == {"burner-unproven"} and statement["held_tco2e"] > 1200


def ageing():
    """N2O rises from 1,800 to 3,000 mg/m³ during baseline sampling."""
    return healthy("secondary", 96).scale(-TEN_WEEKS, 0, stack=np.linspace(0.75, 1.25, 4 * TEN_WEEKS))


@pytest.mark.parametrize("tag", ["status", "acid"])
def test_absent_baseline_days_count_as_the_cleanest(tag):
    statement = ageing().set(-TEN_WEEKS + 24, -TEN_WEEKS + 120, **{tag: MISSING}).state()
    assert 95 * HOURLY < statement["creditable_tonnes"] < 96 * HOURLY < statement["reductions_tco2e"]
    assert ageing().set(-TEN_WEEKS + 24, -TEN_WEEKS + 240, **{tag: MISSING}).state()["creditable_tonnes"] == 0


def test_a_stuck_analyser_does_not_raise_the_baseline_factor():
    statement = ageing().set(-TEN_WEEKS + 24, -TEN_WEEKS + 240, stack=2900).state()
    assert 93 * HOURLY < statement["creditable_tonnes"] < 96 * HOURLY < statement["reductions_tco2e"]


def test_a_volume_cap_without_its_campaigns_counts_only_the_first_ten_weeks():
    plant = healthy("secondary", 96, earlier=TEN_WEEKS + 240).scale(-240, 0, stack=1.004)
    plant.document["baseline"]["campaign_outputs_t"] = [90_000]
    statement = plant.state()
    assert codes(statement) == {"volume-cap-unfounded"}
    assert statement["held_tco2e"] == approx(96 * 0.24 * 310 * 0.004 / 8, rel=0.3)  # the screen trims some of it


def test_consent_to_the_repaired_equation_must_be_cited():
    plant = setting(healthy("tertiary", 48), "production.nameplate_t_per_day", 540)
    assert codes(setting(plant, "unit.eq_5_10_consent", "Letter of 2024-02-01").state()) == set()
    statement = setting(plant, "unit.eq_5_10_consent", "-").state()
    assert statement["held_tco2e"] == approx(310 * 0.0025 * 360, rel=0.01)


def test_sampling_must_start_with_its_campaign():
    assert codes(healthy("secondary", 24).record("campaign", **between(-TEN_WEEKS - 12, 0)).state()) == set()
    statement = healthy("secondary", 24).record("campaign", **between(-TEN_WEEKS - 240, 0)).state()
    assert (codes(statement), statement["creditable_tonnes"]) == ({"baseline-starts-late"}, 0)


@both
def test_one_mistyped_year_does_not_lift_the_cap(activity):
    true = setting(healthy(activity, 48), "production.years_t_per_day", [540] * 5).state()["creditable_tonnes"]
    statement = setting(healthy(activity, 48), "production.years_t_per_day", [540, 540, 5400, 540, 540]).state()
    assert statement["creditable_tonnes"] == true < statement["reductions_tco2e"] - 100


def test_limits_wider_than_their_history_earn_nothing_more():
    plant = healthy("tertiary", 240, earlier=96).scale(0, 24, temperature=1.015)
    statement = setting(plant, "allowable.history", [between(-96, 0)]).state()
    assert statement["held_tco2e"] == approx((24 * 0.24 - 720 * 0.0025) * 310, rel=1e-3)


def test_a_hydrocarbons_own_figures_cannot_be_kinder_than_its_chemistry():
    plant = setting(healthy("tertiary", 24), "unit.hydrocarbons", True)
    plant.record("hydrocarbon", **between(0, 24), gas="propane", volume_m3=1e4, density_t_per_m3=2e-6, tco2_per_t=0.3)
    assert plant.state()["held_tco2e"] == approx(1e4 * (0.001967 * 2.995 - 2e-6 * 0.3))


def test_an_own_default_factor_counts_up_to_the_tables_highest():
    plant = setting(healthy("tertiary", 72), "default_factors", {"2013": 0.007}).scale(0, 24, temperature=1.03)
    earlier = 11 * 365 * 24 + 2 * 24  # back to 1 January 2013
    readings = {tag: series._replace(time=series.time - earlier * HOUR) for tag, series in plant.readings().items()}
    plant.document |= {"commenced": "2013-01-01", "records": [{"kind": "campaign", **between(-earlier, 72 - earlier)}]}
    statement = cases.state(
        setting(plant, "cems.certified", "2013-01-01").document, readings, "2013-01-01", "2013-01-04"
    )
    assert statement["held_tco2e"] == approx(720 * (0.007 - 0.0035) * 310, rel=1e-3)


@both
@pytest.mark.parametrize("last", [168, 240])
def test_an_outlet_that_steps_to_a_tenth_loses_those_hours(activity, last):
    statement = healthy(activity, 240).scale(120, last, stack=0.1).state()
    [finding] = found(statement, "n2o-level-stepped")
    assert (finding["subject"], finding["start"], finding["end"]) == ("stack", at(120), at(last))
    assert hours_credited(statement) == 240 - (last - 120)


def test_an_outlet_in_grams_from_its_first_reading_is_held():
    statement = healthy("tertiary", 240).scale(0, 240, stack=0.001).state()
    assert (codes(statement), statement["creditable_tonnes"]) == ({"reading-implausible"}, 0)


def test_an_inlet_that_steps_from_ppmv_to_mg_loses_those_hours():
    statement = healthy("tertiary", 240).scale(60, 120, inlet=1.96).state()
    assert codes(statement) == {"n2o-level-stepped"}
    assert hours_credited(statement) == 180


def test_a_step_in_the_baseline_sample_does_not_raise_the_factor():
    statement = healthy("secondary", 240).scale(-500, 0, stack=1.96).state()
    assert codes(statement) == {"n2o-level-stepped"}
    assert statement["creditable_tonnes"] / HOURLY == approx(240, rel=0.002)


@both
@pytest.mark.parametrize(
    "change",
    [
        lambda plant: plant.scale(0, 120, stack=3).scale(130, 240, stack=0.3).set(120, 130, status=0, flow=0, acid=0),
        lambda plant: plant.scale(0, 150, stack=7.9),
        lambda plant: plant.scale(120, 240, stack=0.25, inlet=1.5),
        lambda plant: plant.scale(0, 240, stack=np.linspace(2, 0.2, 960), inlet=np.linspace(0.5, 1.2, 960)),
        lambda plant: plant.scale(0, 240, stack=2).scale(120, 124, stack=0.1, inlet=2),
        lambda plant: plant.scale(0, 48, inlet=0.4),
        lambda plant: setting(plant.scale(120, 240, stack=0.1), "channels.stack.normal", [20, 3000]),
    ],
    ids=["new catalyst", "bypass", "small step", "slow change", "short peak", "settling", "declared"],
)
def test_an_honest_change_of_n2o_is_not_held(activity, change):
    statement = change(healthy(activity, 240)).state()
    assert (found(statement, "n2o-level-stepped"), statement["held_tco2e"]) == ([], 0)


@both
@pytest.mark.parametrize("monitors", [0, MISSING])
def test_a_status_that_stays_on_while_the_burner_is_out_costs_only_the_stop(activity, monitors):
    plant = healthy(activity, 240).set(96, 144, acid=0, temperature=30, ratio=0, pressure=1)
    statement = plant.set(96, 144, flow=monitors, stack=monitors, inlet=monitors).state()
    assert [finding["subject"] for finding in found(statement, "status-against-flow")] == ["status"]
    assert hours_credited(statement) == 192


def test_a_logger_that_writes_zeros_does_not_leave_a_days_acid_without_its_n2o():
    plant = with_daily_acid(healthy("secondary", 240).set(98, 102, flow=0, stack=0, temperature=0, ratio=0))
    assert hours_credited(plant.state()) == 216
