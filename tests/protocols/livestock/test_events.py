"""Venting, shutdowns, drift, and the duties of instruments."""

import pytest
from pytest import approx

from firedamp import protocols
from firedamp.quantify.grid import Period
from tests.protocols.livestock.farm import (
    CAR,
    CARB,
    CH4_A_DAY,
    FLOW,
    SAMPLES,
    SCF_A_DAY,
    T_PER_SCF,
    ZONE,
    Readings,
    at,
    document,
    due,
    event,
    limits,
    lost,
    state,
    warns,
)

SPRING = "2023-04-01", "2023-06-01"
APRIL = "2023-04-01", "2023-05-01"
VENT = event("venting", "2023-04-29T12:00", "2023-05-02T06:00")
TWO_METERS = {"channels": {"F2": FLOW}, "streams": {"second": {"flow": "F2", "methane": "AT", "to": "flare"}}}


@pytest.mark.parametrize(("protocol", "in_may"), [(CAR, 0.6), (CARB, 0.5)])
def test_venting_is_split_at_a_month_or_period_end_and_storage_counts_once(protocol, in_may):
    readings = Readings(*SPRING).put("AT", "2023-05-01", "2023-06-01", 50)
    april, may = (50_000 + 1.5 * SCF_A_DAY) * 0.6 * T_PER_SCF, 1.25 * SCF_A_DAY * in_may * T_PER_SCF
    whole = state(document(protocol), readings, *SPRING, VENT)
    assert [month["vent_tch4"] for month in whole["by_month"].values()] == approx([april, may])
    assert state(document(protocol), readings, *APRIL, VENT)["vents"][0]["tch4"] == approx(april)
    [vent] = state(document(protocol), readings, "2023-05-01", "2023-06-01", VENT)["vents"]
    assert (vent["days"], vent["tch4"]) == (1.25, approx(may))


def test_the_prior_week_leaves_out_unfilled_slots_but_not_the_rest_of_their_day():
    hole = "2023-04-25T03:15", "2023-04-25T09:15"
    readings = Readings(*SPRING, F2=20).put("FT", "2023-04-25", "2023-04-26", 200).put("F2", *hole).put("AT", *hole)
    readings.put("FT", "2023-04-01", "2023-04-22T12:00", 999).put("FT", "2023-04-29T12:00", "2023-05-03", 0)
    result = state(document(CAR, **TWO_METERS), readings, *SPRING, VENT)
    assert result["vents"][0]["prior_week_scf_per_day"] == approx((144 * 120 + 18 * 220) / 162 * 1440)
    own = state(document(CAR, **TWO_METERS), readings, *SPRING, VENT | {"streams": "second", "storage_scf": 7})
    assert own["vents"][0]["tch4"] == approx((7 + 20 * 1440 * 2.75) * 0.6 * T_PER_SCF)


def test_carb_fills_the_prior_week_with_the_high_series():
    hole = "2023-04-25", "2023-04-26"
    readings = Readings(*SPRING, FT=[80, 120]).put("FT", *hole).put("AT", *hole)
    high = limits(readings.valid("FT", *SPRING), 0.99)[1]
    [vent] = state(document(CARB), readings, *SPRING, VENT)["vents"]
    assert vent["prior_week_scf_per_day"] == approx((6 * 100 + high) / 7 * 1440, rel=1e-11)


def test_venting_counts_on_days_that_do_not_report_and_until_its_end_is_recorded():
    going, excluded = event("venting", "2023-04-29"), event("ineligible", "2023-04-20", "2023-05-01")
    result = state(document(CAR), Readings(*APRIL), *APRIL, going, excluded)
    assert result["vent_tch4[2023-04]"] == approx((50_000 + 2 * SCF_A_DAY) * 0.6 * T_PER_SCF)
    assert any("no recorded end" in reason for reason in result["provisional"])
    ended = state(document(CAR), Readings(*APRIL), *APRIL, going, event("venting", "2023-04-29", "2023-04-30"))
    assert [vent["days"] for vent in ended["vents"]] == [1] and not due(ended, "venting-not-ended")


def test_venting_without_a_prior_week_takes_the_worst_day():
    readings = Readings(*APRIL).put("FT", "2023-04-20", "2023-04-21", 150)
    result = state(document(CAR), readings, *APRIL, event("venting", "2023-04-01", "2023-04-02"))
    assert result["vents"][0]["prior_week_scf_per_day"] == approx(150 * 1440) and warns(result, "no usable readings")


@pytest.mark.parametrize("second_from", ["2023-04-20", "2023-04-18"])
def test_venting_records_that_touch_or_overlap_are_one_event(second_from):
    readings = Readings(*APRIL).put("FT", "2023-04-10", "2023-04-28", 0)
    records = event("venting", "2023-04-10", "2023-04-20"), event("venting", second_from, "2023-04-28")
    [vent] = state(document(CAR), readings, *APRIL, *records)["vents"]
    assert vent["tch4"] == approx((50_000 + 18 * SCF_A_DAY) * 0.6 * T_PER_SCF)


def test_a_shutdown_costs_the_stored_gas_once_and_its_days():
    shutdown, readings = event("shutdown", "2023-04-28T10:00", "2023-05-03T08:00"), Readings(*SPRING)
    april = state(document(CAR), readings, *APRIL, shutdown)
    assert april["digester_tch4"] == approx(27 * CH4_A_DAY * (1 / 0.98 - 0.96) + 50_000 * 0.6 * T_PER_SCF)
    may = state(document(CAR), readings, "2023-05-01", "2023-06-01", shutdown)
    assert (may["reporting_days"], may["vents"]) == (28, []) and lost(may, "shutdown")


def check(day, drift, channel="FT", **more):
    return {"kind": "field-check", "channel": channel, "time": day, "drift": drift, **more}


def calibration(day, channel="FT", **more):
    return {"kind": "calibration", "channel": channel, "time": day, **more}


def drifted(protocol, *records, flow=20, readings=None, **changes):
    """At 20 scfm the metered figure binds, and at 200 the modelled one."""
    return state(document(protocol, **changes), readings or Readings(*APRIL, FT=flow), *APRIL, *records)


DAY_AT_20 = CH4_A_DAY / 5 * 0.96 * 21


@pytest.mark.parametrize("protocol", [CAR, CARB])
def test_a_meter_that_reads_high_is_corrected_by_the_greatest_drift(protocol):
    result = drifted(
        protocol, check("2023-04-05", 0.05), check("2023-04-15", 0.06), calibration("2023-04-25", drift=0.08)
    )
    assert result["reductions_tco2e"] == approx(DAY_AT_20 * (10 + 20 / 1.08))
    assert result["reductions_as_metered_tco2e"] == approx(DAY_AT_20 * 30)
    assert lost(result, "drift")[0]["tco2e"] == approx(DAY_AT_20 * (20 - 20 / 1.08))


def test_a_meter_that_reads_low_costs_credits_only_where_the_model_binds():
    failed = check("2023-05-01", -0.1, as_left=0)
    assert [drift["applied"] for drift in drifted(CAR, failed)["drift"]] == [False]
    assert drifted(CAR, failed, flow=200)["digester_tch4"] == approx(60 * CH4_A_DAY / 0.9 * (1 / 0.98 - 0.96))


@pytest.mark.parametrize(("protocol", "days"), [(CAR, 20 + 10 / 1.1), (CARB, 30)])
def test_car_judges_a_check_as_found_and_carb_after_cleaning(protocol, days):
    assert drifted(protocol, check("2023-04-11", "10%", as_left="1%"))["reductions_tco2e"] == approx(DAY_AT_20 * days)


def test_of_several_failed_instruments_the_lowest_combination_counts():
    result = drifted(CAR, check("2023-05-01", -0.08, as_left=0), check("2023-05-01", 0.1, "AT", as_left=0))
    assert result["reductions_tco2e"] == approx(DAY_AT_20 * 30 / 1.1)


def test_many_failed_checks_are_each_applied_if_they_lower_the_result():
    records = [check(f"2023-04-{day:02}", 0.1 if day % 4 == 1 else -0.1, as_left=0) for day in range(3, 19, 2)]
    assert drifted(CAR, *records)["reductions_tco2e"] == approx(DAY_AT_20 * (22 + 8 / 1.1))


def test_samples_are_corrected_too():
    readings = Readings(*APRIL, FT=20).only("AT", {"2023-04-10": 60})
    result = drifted(CAR, calibration("2023-04-20", "AT", drift=0.2), readings=readings, channels={"AT": SAMPLES})
    assert result["reductions_tco2e"] == approx(DAY_AT_20 * 30 / 1.2)


@pytest.mark.parametrize(
    ("protocol", "attempt", "days"), [(CARB, "2023-04-01", 20), (CARB, "2023-03-31", 30), (CAR, "2023-04-01", 30)]
)
def test_carb_burns_nothing_until_calibration_without_an_attempt_in_30_days(protocol, attempt, days):
    attempted = {"kind": "calibration-attempt", "channel": "FT", "time": attempt}
    result = drifted(protocol, check("2023-03-01T09:00", -0.06), attempted, calibration("2023-04-11"))
    assert result["reductions_as_metered_tco2e"] == approx(DAY_AT_20 * days)
    assert [loss["hours"] for loss in lost(result, "uncalibrated")] == [240] * (days == 20)


def test_a_calibration_with_only_a_date_follows_that_days_failed_check():
    result = drifted(CARB, check("2023-04-11T12:00", 0.1), calibration("2023-04-11"))
    assert result["reductions_tco2e"] == approx(DAY_AT_20 * (19.5 + 10.5 / 1.1))


def duties(protocol, *records):
    site = protocols.load_site(document(protocol), records)
    found = protocols.get(protocol).duties(site, Period(ZONE, at("2023-01-01"), at("2024-01-01")))
    return {duty.what: duty.due for duty in found if duty.tag == "FT"}


def test_duties():
    assert duties(CAR, calibration("2022-12-20"), {"kind": "inspection", "channel": "FT", "time": "2023-05-02"}) == {
        "cleaning and inspection": at("2023-08-03"),
        "field check": at("2024-03-01"),
        "calibration": at("2027-12-21"),
    }
    assert duties(CARB, check("2023-10-30", 0))["field check"] == at("2024-01-01")
    after_failure = duties(CARB, check("2023-11-01", 0.07))
    assert "field check" not in after_failure and after_failure["calibration"] == at("2023-12-01")


@pytest.mark.parametrize(("protocol", "objects"), [(CAR, False), (CARB, True)])
def test_only_car_takes_a_field_check_after_the_period(protocol, objects):
    result = drifted(protocol, check("2023-05-20", 0.01), calibration("2021-01-01"))
    assert warns(result, "FT has no field check") is objects
    assert warns(result, "AT has no calibration") and not warns(result, "FT has no calibration")
