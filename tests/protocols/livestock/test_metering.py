"""Metered gas: destruction efficiency, missing data, samples, totalizers and running totals."""

from datetime import date, timedelta

import pytest
from pytest import approx

from tests.protocols.livestock.farm import (
    CAR,
    CARB,
    CH4_A_DAY,
    FLOW,
    SAMPLES,
    SCF_A_DAY,
    STATUS,
    T_PER_SCF,
    Readings,
    document,
    event,
    limits,
    lost,
    rules,
    state,
    warns,
)

APRIL = "2023-04-01", "2023-05-01"
WAVY = [90, 100, 110, 104, 96]


def test_box_6_1_five_days_without_the_flare_give_a_bde_of_80_percent():
    readings = Readings(*APRIL, FT=100_000 / 1440).put("XS", "2023-04-10", "2023-04-15", 0)
    result = state(document(CAR), readings, *APRIL)
    assert result["biogas_scf_low[2023-04]"] == approx(3_000_000)
    assert result["bde_low[2023-04]"] == approx(0.80)
    [loss] = lost(result, "device-off")
    assert (loss["hours"], loss["estimated"]) == (120, False)
    assert loss["tco2e"] == approx(500_000 * 0.6 * T_PER_SCF * 0.96 * 21)


@pytest.mark.parametrize(
    ("protocol", "shutoff", "flare", "bde"),
    [
        (CAR, False, 1, 0.96),
        (CAR, True, 0, 0.98),
        (CARB, True, 0, 0.96),
        (CAR, False, 0, 0),
        (CARB, False, 0, 0),
        (CAR, True, float("nan"), 0),
        (CARB, True, float("nan"), 0),
    ],
)
def test_one_meter_for_two_devices(protocol, shutoff, flare, bde):
    site = document(
        protocol,
        channels={"XB": STATUS},
        devices={"boiler": {"kind": "boiler", "operating": "XB"}},
        streams={"gas": {"flow": "FT", "methane": "AT", "to": ["flare", "boiler"], "automatic_shutoff": shutoff}},
    )
    assert state(site, Readings(*APRIL, XB=1, XS=flare), *APRIL)["bde_low[2023-04]"] == approx(bde)


@pytest.mark.parametrize(("protocol", "bde"), [(CAR, 0), (CARB, 0.936)])
def test_only_carb_waives_the_signal_for_a_safety_shut_off(protocol, bde):
    site = document(protocol, devices={"flare": {"kind": "lean-burn-engine", "safety_shutoff": True}})
    assert state(site, Readings(*APRIL), *APRIL)["bde_low[2023-04]"] == approx(bde)


@pytest.mark.parametrize(("every", "off_slots"), [("15m", 95), ("1h", 96)])
def test_a_safety_shut_off_excuses_a_missing_signal_but_not_one_that_says_off(every, off_slots):
    flare = {"kind": "open-flare", "operating": "XS", "safety_shutoff": True}
    site = document(CARB, devices={"flare": flare}, channels={"XS": {**STATUS, "every": every}})
    readings = Readings(*APRIL).put("XS", "2023-04-05", "2023-04-08").put("XS", "2023-04-10T00:15", "2023-04-11", 0)
    result = state(site, readings, *APRIL)
    assert result["metered_tco2e"] == approx(CH4_A_DAY * (30 - off_slots / 96) * 0.96 * 21)
    assert [loss["hours"] for loss in lost(result, "device-off")] == [off_slots / 4]
    assert not lost(result, "signal-missing")


def test_a_device_s_own_gas_meter_is_no_proof_that_it_operates():
    site = document(CAR, devices={"flare": {"kind": "open-flare", "operating": "FT"}})
    assert warns(state(site, Readings(*APRIL), *APRIL), "FT shows that gas flows to flare")


def test_a_tested_efficiency_holds_within_its_dates():
    flare = {"kind": "open-flare", "operating": "XS", "efficiency": {"value": 0.99, "from": "2023-04-21"}}
    result = state(document(CAR, devices={"flare": flare}), Readings(*APRIL), *APRIL)
    assert result["bde_low[2023-04]"] == approx((20 * 0.96 + 10 * 0.99) / 30)


def test_a_meter_at_other_standard_conditions_is_put_to_60_fahrenheit():
    site = document(CARB, channels={"FT": {**FLOW, "unit": "Nm3/h"}})
    scf = 100 * 720 / 0.028316846592 * (519.67 / 1.8) / 273.15
    assert state(site, Readings(*APRIL), *APRIL)["biogas_scf_low[2023-04]"] == approx(scf)


def test_a_meter_that_is_moved_to_another_device_counts_once():
    streams = {
        "gas": {"flow": "FT", "methane": "AT", "to": "flare", "until": "2023-04-11"},
        "heat": {"flow": "FT", "methane": "AT", "to": "boiler", "from": "2023-04-13"},
    }
    site = document(CAR, devices={"boiler": {"kind": "boiler", "operating": "XS"}}, streams=streams)
    result = state(site, Readings(*APRIL), *APRIL)
    assert result["metered_tco2e"] == approx(CH4_A_DAY * (10 * 0.96 + 18 * 0.98) * 21)
    assert result["non_reporting_days"] == ["2023-04-11", "2023-04-12"]


@pytest.mark.parametrize(("protocol", "rule"), [(CAR, "mean-4h"), (CARB, "cl99-period")])
def test_a_gap_while_the_device_is_off(protocol, rule):
    hole = "2023-04-10T10:00", "2023-04-10T12:00"
    result = state(document(protocol), Readings(*APRIL).put("FT", *hole).put("XS", *hole, 0), *APRIL)
    assert rules(result) == [("FT", rule)]
    assert result["biogas_scf_high[2023-04]"] == approx(30 * SCF_A_DAY, rel=1e-12)
    assert result["bde_high[2023-04]"] == approx(0.96 * 718 / 720)


def test_carb_fills_flow_and_methane_together_from_the_period_and_burns_none_of_it():
    hole = "2023-04-10", "2023-04-11"
    readings = Readings("2023-03-25", "2023-05-01", FT=WAVY, AT=[58, 62]).put("FT", *hole).put("AT", *hole)
    readings.put("FT", "2023-03-25", "2023-04-01", 300).put("FT", "2023-04-20", "2023-04-21", 0)
    flows, fractions = readings.valid("FT", *APRIL), readings.valid("AT", *APRIL)
    result = state(document(CARB), readings, *APRIL)
    methane = sum(flow * 15 * fraction / 100 for flow, fraction in zip(flows, fractions, strict=True))
    for side, flow, fraction in zip(("low", "high"), limits(flows, 0.99), limits(fractions, 0.99), strict=True):
        assert result[f"metered_tch4_{side}[2023-04]"] == approx(
            (methane + flow * 1440 * fraction / 100) * T_PER_SCF, rel=1e-11
        )
        assert result[f"bde_{side}[2023-04]"] == approx(
            0.96 * sum(flows) * 15 / (sum(flows) * 15 + flow * 1440), rel=1e-11
        )
    assert lost(result, "flow-and-concentration-missing")[0]["estimated"]


@pytest.mark.parametrize(
    ("until", "rule"), [("2023-04-08T12:00", "cl99-period"), ("2023-04-08T11:45", "extreme-period")]
)
def test_carb_takes_the_extremes_when_under_a_quarter_of_the_period_is_valid(until, rule):
    readings = (
        Readings("2023-04-01", "2023-05-02", FT=WAVY)
        .put("FT", until, "2023-05-01")
        .put("FT", "2023-05-01", "2023-05-02", 500)
    )
    flows = readings.valid("FT", *APRIL)
    low, high = (90, 110) if rule == "extreme-period" else limits(flows, 0.99)
    result = state(document(CARB), readings, *APRIL)
    assert rules(result) == [("FT", rule)]
    assert result["biogas_scf_low[2023-04]"] == approx((sum(flows) + low * (2880 - len(flows))) * 15)
    assert result["biogas_scf_high[2023-04]"] == approx((sum(flows) + high * (2880 - len(flows))) * 15)


def test_days_before_the_first_reading_and_after_the_last_are_missing_too():
    readings = Readings("2023-04-03T06:00", "2023-04-28T18:00")
    assert state(document(CAR), readings, *APRIL)["reporting_days"] == 24
    result = state(document(CARB), readings, *APRIL)
    assert result["reporting_days"] == 30 and warns(result, "FT has had no valid reading since 2023-04-28T18:00")
    assert result["digester_tch4"] == approx(CH4_A_DAY * (30 / 0.98 - 25.5 * 0.96))


def test_a_proposed_value_saves_the_days_of_a_long_analyser_outage():
    hole = "2023-04-10", "2023-04-20"
    readings = Readings(*APRIL).put("AT", *hole).put("AT", "2023-04-25", "2023-04-25T01:00")
    without = state(document(CAR), readings, *APRIL)
    assert without["reporting_days"] == 20 and lost(without, "gap-too-long") and lost(without, "day-lost")
    result = state(
        document(CAR), readings, *APRIL, event("proposed-methane", *APRIL, channel="AT", fraction="55%", high=0.65)
    )
    assert result["reporting_days"] == 30 and rules(result) == [("AT", "proposed"), ("AT", "mean-4h")]
    assert result["metered_tch4_low[2023-04]"] == approx(SCF_A_DAY * (20 * 0.6 + 10 * 0.55) * T_PER_SCF)
    assert result["metered_tch4_high[2023-04]"] == approx(SCF_A_DAY * (20 * 0.6 + 10 * 0.65) * T_PER_SCF)


def test_no_proposed_value_serves_in_a_quarter_without_a_reading():
    readings = Readings("2023-03-01", "2023-05-01").put("AT", "2023-03-20", "2023-05-01")
    proposal = event("proposed-methane", "2023-03-20", "2023-05-01", channel="AT", fraction=0.55)
    result = state(document(CAR), readings, "2023-03-01", "2023-05-01", proposal)
    assert [month["reporting_days"] for month in result["by_month"].values()] == [31, 0]


def fractions(result, side):
    months = result["by_month"].values()
    return [m[f"metered_tch4_{side}"] / T_PER_SCF / (m[f"biogas_scf_{side}"] or float("inf")) for m in months]


@pytest.mark.parametrize("protocol", [CAR, CARB])
def test_a_month_takes_the_mean_of_its_samples_or_else_the_latest_before(protocol):
    samples = {"2023-03-02": 50, "2023-05-03": 58, "2023-05-31T23:00": 64, "2023-06-05": 101}
    readings = Readings("2023-04-01", "2023-07-01").only("AT", samples)
    result = state(document(protocol, channels={"AT": SAMPLES}), readings, "2023-04-01", "2023-07-01")
    assert fractions(result, "low") == fractions(result, "high") == approx([0.50, 0.61, 0.64])
    assert result["gaps"] == []


YEAR = "2023-01-01", "2024-01-01"
TWO_QUARTERS = {"2023-01-10": 58, "2023-02-10": 60, "2023-07-10": 63}


def test_a_quarter_without_a_sample_earns_nothing_under_car():
    result = state(document(CAR, channels={"AT": SAMPLES}), Readings(*YEAR).only("AT", TWO_QUARTERS), *YEAR)
    assert result["reporting_days"] == 90 + 92 and rules(result) == [("AT", "none")] * 2
    assert result["metered_tco2e"] == approx(SCF_A_DAY * (31 * 0.58 + 59 * 0.60 + 92 * 0.63) * T_PER_SCF * 0.96 * 21)


def test_carb_fills_one_quarter_from_the_others_and_burns_nothing_in_a_second():
    readings = Readings(*YEAR).only("AT", TWO_QUARTERS).put("FT", "2023-05-03", "2023-05-03T03:00")
    result = state(document(CARB, channels={"AT": SAMPLES}), readings, *YEAR)
    low, high = limits([0.58, 0.60, 0.63], 0.99)
    assert fractions(result, "low") == approx([0.58, 0.6, 0.6, *[0.58] * 3, *[0.63] * 3, *[low] * 3])
    assert fractions(result, "high") == approx([0.58, 0.6, 0.6, *[0.63] * 6, *[high] * 3])
    bde = [month["bde_low"] for month in result["by_month"].values()]
    assert bde == approx([*[0.96] * 4, 0.96 * 741 / 744, *[0.96] * 4, 0, 0, 0])
    assert rules(result) == [("AT", "other-quarters"), ("FT", "cl99-period"), ("AT", "cl99-period")]
    assert lost(result, "no-sample")[0]["tco2e"] == approx(92 * SCF_A_DAY * low * T_PER_SCF * 0.96 * 21)


def totalizer(days, without=()):
    counts = {str(date(2023, 4, 1) + timedelta(day)): 7e6 + day * SCF_A_DAY for day in range(days + 1)}
    return {day: count for day, count in counts.items() if day not in without}


DAILY = {"FT": {"measures": "flow", "unit": "scf", "every": "1d", "totalizer": True}}


@pytest.mark.parametrize("protocol", [CAR, CARB])
def test_a_daily_totalizer_needs_operation_all_day(protocol):
    readings = Readings(*APRIL, AT=[59, 61]).only("FT", totalizer(30, without=["2023-04-20"]))
    readings.put("XS", "2023-04-05T09:00", "2023-04-05T09:15", 0)
    result = state(document(protocol, channels=DAILY), readings, *APRIL)
    assert result["metered_tco2e"] == approx(29 * CH4_A_DAY * 0.96 * 21)
    assert [(gap["hours"], gap["rule"]) for gap in result["gaps"]] == [(48, "cl95-72h")]


@pytest.mark.parametrize("protocol", [CAR, CARB])
class TestRunningTotal:
    def test_the_day_so_far_counts(self, protocol):
        result = state(document(protocol), Readings("2023-04-01", "2023-04-11T12:00"), "2023-04-01", "2023-04-11T12:00")
        assert (result["reporting_days"], result["non_reporting_days"]) == (10.5, [])
        assert result["metered_tco2e"] == approx(10.5 * CH4_A_DAY * 0.96 * 21)

    def test_a_reading_on_its_way_does_not_cost_the_day(self, protocol):
        readings = Readings("2023-04-01", "2023-04-11T12:15").put("AT", "2023-04-11T12:00", "2023-04-12")
        result = state(document(protocol), readings, "2023-04-01", "2023-04-11T12:20")
        assert result["reporting_days"] == 10.5 and result["bde_low[2023-04]"] == approx(0.96)

    def test_a_daily_totalizer_waits_for_its_day_to_end(self, protocol):
        readings = Readings("2023-04-01", "2023-04-11T18:00").only("FT", totalizer(10))
        result = state(document(protocol, channels=DAILY), readings, "2023-04-01", "2023-04-11T18:00")
        assert (result["reporting_days"], result["non_reporting_days"], result["gaps"]) == (10, [], [])
        assert result["digester_tch4"] == approx(10 * CH4_A_DAY * (1 / 0.98 - 0.96))

    def test_hours_of_silence_are_a_gap(self, protocol):
        result = state(document(protocol), Readings("2023-04-01", "2023-04-11T12:00"), "2023-04-01", "2023-04-11T18:00")
        assert result["reporting_days"] == (10 if protocol == CAR else 10.75)
        assert result["metered_tco2e"] == approx((10 if protocol == CAR else 10.5) * CH4_A_DAY * 0.96 * 21)
