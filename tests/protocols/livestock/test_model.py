"""The manure model: reporting days, carry-over, monthly records, effluent, B0 and carbon dioxide."""

import pytest
from pytest import approx

from tests import cases
from tests.protocols.livestock.farm import (
    CAR,
    CARB,
    CH4_A_DAY,
    FLOW,
    T_PER_KG_VS,
    VS_A_DAY,
    Readings,
    document,
    due,
    event,
    f,
    limits,
    lost,
    monthly,
    state,
    warns,
)

JANUARY = "2023-01-01", "2023-02-01"
LOADED = VS_A_DAY * 0.8
TCO2E = T_PER_KG_VS * 21
POTENTIAL = 0.3 * VS_A_DAY * T_PER_KG_VS


def test_box_5_2_a_period_from_10_march_has_297_reporting_days():
    result = state(document(CAR), Readings("2023-03-10", "2024-01-01"), "2023-03-10", "2024-01-01")
    assert result["reporting_days"] == 297
    assert result["by_month"]["2023-03"]["reporting_days"] == 31 - 9


@pytest.mark.parametrize(
    ("protocol", "celsius", "wanted"),
    [
        (CAR, 4.9, 0.104),
        (CARB, 4.9, 0.104),
        (CAR, 5, f(5)),
        (CAR, 29.5, f(29.5)),
        (CAR, 29.52, 0.95),
        (CARB, 29.52, f(29.52)),
        (CARB, 29.6, 0.95),
    ],
)
def test_the_edges_of_f(protocol, celsius, wanted):
    assert state(document(protocol), {}, *JANUARY, monthly("2023-01", celsius))["f[2023-01]"] == approx(wanted)


def test_car_scales_a_part_month_and_opens_it_twice_with_the_same_carry_over():
    readings = Readings("2023-01-01", "2023-03-01")
    first = state(document(CAR), readings, "2023-01-01", "2023-02-11")
    second = state(document(CAR), readings, "2023-02-11", "2023-03-01")
    carried = LOADED * 31 * (1 - f(20))
    february = (LOADED * 28 + carried) * f(20) * TCO2E
    assert first["baseline_tco2e"] == approx(LOADED * 31 * f(20) * TCO2E + february * 10 / 28)
    assert second["baseline_tco2e"] == approx(february * 18 / 28)
    assert first["balances"][0]["vs_kg"]["lagoon"]["dairy cows"] == approx(carried)
    assert first["closing_vs_kg"]["lagoon"]["dairy cows"] == approx((LOADED * 28 + carried) * (1 - f(20)))


def test_carb_scales_the_loading_and_goes_on_from_the_closing_carry_over():
    second = state(document(CARB), Readings("2023-01-01", "2023-03-01"), "2023-02-11", "2023-03-01")
    carried = (LOADED * 31 * (1 - f(20)) + LOADED * 10) * (1 - f(20))
    assert second["baseline_tco2e"] == approx((carried + LOADED * 18) * f(20) * TCO2E)
    assert warns(second, "degrades its carry-over twice")


@pytest.mark.parametrize("protocol", [CAR, CARB])
@pytest.mark.parametrize("cut", ["2023-02-01", "2023-02-11"])
def test_a_balance_opens_the_next_period_as_the_stored_records_would(protocol, cut):
    readings, holiday = Readings("2023-01-01", "2023-04-01"), event("ineligible", "2023-01-05", "2023-01-08")
    balances = state(document(protocol), readings, "2023-01-01", cut, holiday)["balances"]
    rolled = state(document(protocol), readings, cut, "2023-04-01", holiday)
    without_january = document(protocol, records=[monthly("2023-02"), monthly("2023-03")])
    opened = state(without_january, readings, cut, "2023-04-01", *balances)
    assert opened["baseline_tco2e"] == approx(rolled["baseline_tco2e"], rel=1e-12)
    unopened = state(without_january, readings, cut, "2023-04-01")
    assert unopened["baseline_tco2e"] < rolled["baseline_tco2e"] and warns(unopened, "opening carry-over errs low")


def test_the_latest_balance_up_to_the_start_counts():
    def balance(day, kg):
        return {"kind": "carry-over", "date": day, "vs_kg": {"lagoon": {"dairy cows": kg}}}

    records = balance("2023-02-01", 1), balance("2023-02-01", 9000), balance("2023-01-01", 2), balance("2023-03-02", 3)
    result = state(document(CAR), {}, "2023-03-01", "2023-04-01", *records)
    assert result["opening_vs[lagoon, dairy cows]"] == approx((9000 + LOADED * 28) * (1 - f(20)))


@pytest.mark.parametrize(
    ("lagoon", "records"),
    [
        ({"retention_days": 30}, []),
        ({"cleaned_in": "january"}, []),
        ({}, [{"kind": "clean-out", "system": "lagoon", "month": "2023-01"}]),
    ],
)
def test_nothing_is_carried_out_of_a_short_or_cleaned_lagoon(lagoon, records):
    site = document(CARB, systems={"lagoon": {"kind": "anaerobic-lagoon", "retention_days": 31, **lagoon}})
    result = state(site, Readings("2023-01-01", "2023-03-01"), "2023-01-01", "2023-03-01", *records)
    assert result["baseline_tco2e"] == approx(LOADED * (31 + 28) * f(20) * TCO2E)


def test_ineligible_days_leave_every_car_term():
    result = state(document(CAR), Readings(*JANUARY), *JANUARY, event("ineligible", "2023-01-05T12:00", "2023-01-08"))
    assert result["non_reporting_days"] == ["2023-01-05", "2023-01-06", "2023-01-07"]
    assert result["baseline_tco2e"] == approx(LOADED * 28 * f(20) * TCO2E)
    assert result["digester_tch4"] == approx(28 * CH4_A_DAY * (1 / 0.98 - 0.96))
    assert result["effluent_anaerobic_tch4"] == approx(POTENTIAL * 0.8 * f(20) * 28)
    assert result["metered_tco2e"] == approx(28 * CH4_A_DAY * 0.96 * 21)


def test_ineligible_days_leave_only_the_carb_baseline_and_the_gas_destroyed():
    records = monthly("2023-02", cows=2000), event("ineligible", "2023-01-05", "2023-01-08")
    result = state(document(CARB), Readings("2023-01-01", "2023-03-01"), "2023-01-01", "2023-03-01", *records)
    assert result["baseline_anaerobic_tco2e[2023-01]"] == approx(LOADED * 28 * f(20) * TCO2E)
    assert result["mean_head"] == {"dairy cows": approx(1500)}
    assert result["digester_tch4"] == approx(59 * CH4_A_DAY * (1 / 0.98 - 0.96))
    assert result["effluent_anaerobic_tch4"] == approx(POTENTIAL * 0.42 * (31 + 2 * 28))
    assert result["metered_tco2e"] == approx(56 * CH4_A_DAY * 0.96 * 21)
    assert [loss["hours"] for loss in lost(result, "ineligible")] == [72]


@pytest.mark.parametrize("name", ["car-livestock-modelled", "carb-livestock-modelled"])
def test_a_missing_month_makes_the_figure_provisional_and_low(name):
    wanted, readings = cases.expected(name), cases.readings(name)
    for number, record in enumerate(cases.document(name)["records"]):
        if record["kind"] == "monthly":
            site = cases.document(name)
            del site["records"][number]
            result = state(site, readings, wanted["from"], wanted["to"])
            assert result["reductions_tco2e"] < wanted["reductions_tco2e"]
            [reason] = result["provisional"]
            assert f"the head counts and the mean temperature for {record['month']}" in reason


def test_a_month_without_a_temperature_earns_as_the_coldest_and_leaves_as_the_warmest():
    record = {"kind": "monthly", "month": "2023-01", "head": {"dairy cows": 1000}}
    result = state(document(CAR), Readings(*JANUARY), *JANUARY, record)
    assert result["baseline_tco2e"] == approx(LOADED * 31 * 0.104 * TCO2E)
    assert result["closing_vs_kg"]["lagoon"]["dairy cows"] == approx(LOADED * 31 * 0.05)
    assert "gives the mean temperature for 2023-01" in due(result, "monthly-record-missing")[0]


def test_time_before_commencement_earns_nothing():
    site, readings = document(CAR, commenced="2023-01-11"), Readings(*JANUARY)
    result = state(site, readings, "2022-12-01", "2023-02-01")
    assert result["reporting_days"] == 21 and warns(result, "commenced on 2023-01-11")
    assert result["reductions_tco2e"] == state(site, readings, "2023-01-11", "2023-02-01")["reductions_tco2e"]


@pytest.mark.parametrize("protocol", [CAR, CARB])
@pytest.mark.parametrize(
    "period", [JANUARY, ("2023-01-05", "2023-01-05"), ("2020-01-01", "2021-01-01"), ("2150-01-01", "2151-01-01")]
)
def test_nothing_is_earned_without_readings_or_records(protocol, period):
    result = state(document(protocol, records=[]), {}, *period)
    assert (result["baseline_tco2e"], result["reductions_tco2e"], result["creditable_tonnes"]) == (0, 0, 0)


def test_herd_and_yearly_records_apply_to_their_own_periods():
    records = (
        {"kind": "herd", "from": "2023-02-01", "group": "dairy cows", "mass_kg": 600},
        {"kind": "yearly", "year": 2023, "temperature_c": 14.5},
    )
    result = state(document(CARB), {}, "2023-02-01", "2023-03-01", *records)
    assert result["effluent_anaerobic_tch4"] == approx(POTENTIAL * 600 / 500 * 0.27 * 28)
    both = state(document(CARB), {}, "2023-01-01", "2023-03-01", *records)
    assert (both["mass_kg[dairy cows]"], both["mass_kg[dairy cows from 2023-02-01]"]) == (500, 600)


@pytest.mark.parametrize("protocol", [CAR, CARB])
def test_a_herd_record_applies_from_its_date(protocol):
    change = {"kind": "herd", "from": "2023-01-11", "group": "dairy cows", "mass_kg": 400}
    change["project"] = {"digester": 0.7, "lagoon": 0.3}
    result = state(document(protocol), Readings(*JANUARY), *JANUARY, change)
    assert result["baseline_tco2e"] == approx(LOADED * (10 + 21 * 0.8) * f(20) * TCO2E)
    assert result["other_systems_tch4"] == approx(VS_A_DAY * 0.8 * 21 * 0.3 * 0.78 * T_PER_KG_VS)
    assert result["effluent_potential"] == approx(POTENTIAL * (10 + 21 * 0.8 * 0.7) / 31)


@pytest.mark.parametrize(
    ("group", "head", "share"), [("dairy cows", 201, 0.9), ("dairy cows", 200, 0.5), ("breeding swine", 50, 0.95)]
)
def test_a_greenfield_baseline_comes_from_the_table(group, head, share):
    records = [
        {"kind": "monthly", "month": month, "temperature_c": 20, "head": {group: head}}
        for month in ("2023-09", "2023-10")
    ]
    site = document(CAR, greenfield=True, commenced="2023-09-01", records=records)
    site["herd"] = {group: {"vs": 10, "mass_kg": 500, "project": {"digester": 1}}}
    result = state(site, Readings("2023-09-01", "2023-11-01"), "2023-09-01", "2023-11-01")
    potential = 5 * head * 61 * (0.24 if group == "dairy cows" else 0.35) * 0.68 * 0.001 * 21
    assert result["baseline_anaerobic_tco2e"] == approx(potential * share * 0.8 * f(20))  # cleaned in September
    assert result["baseline_non_anaerobic_tco2e"] == approx(potential * (1 - share) * 0.04)


def test_two_stages_are_weighted_by_their_flows_or_else_70_to_30():
    second, readings = {"kind": "covered-lagoon", "covered": 0.8}, Readings(*JANUARY, F1=90, F2=10)
    assert state(document(CAR, digester={"second_stage": second}), readings, *JANUARY)["bce"] == approx(
        0.7 * 0.98 + 0.3 * 0.76
    )
    digester = {"meters": "F1", "second_stage": {**second, "meters": "F2"}}
    result = state(document(CAR, digester=digester, channels={"F1": FLOW, "F2": FLOW}), readings, *JANUARY)
    assert result["digester_tch4"] == approx(31 * CH4_A_DAY * (1 / (0.9 * 0.98 + 0.1 * 0.76) - 0.96))


def test_a_covered_store_is_metered_and_modelled_where_its_data_fail():
    site = document(
        CAR,
        channels={"FS": FLOW},
        streams={"store": {"flow": "FS", "methane": "AT"}},
        systems={"windrow": {"kind": "passive-windrow"}},
        effluent={"pond": {"kind": "covered-store", "stream": "store", "then": "windrow"}},
    )
    readings = (
        Readings(*JANUARY, FS=10)
        .put("FS", "2023-01-03", "2023-01-03T02:00")
        .put("FS", "2023-01-10", "2023-01-18T12:00")
    )
    result = state(site, readings, *JANUARY)
    assert result["reporting_days"] == 31
    assert result["effluent_anaerobic_tch4"] == approx(22.5 * CH4_A_DAY / 10 / 0.95 + 8.5 * POTENTIAL * 0.8 * f(20))
    assert result["effluent_non_anaerobic_tch4"] == approx(0.3 * POTENTIAL * 0.01 * 31)
    assert result["metered_tco2e"] == approx(31 * CH4_A_DAY * 0.96 * 21)


def test_carb_divides_effluent_among_ponds_and_counts_no_other():
    effluent = {
        "pond": {"kind": "anaerobic-lagoon", "share": 0.5},
        "crusted": {"kind": "slurry-with-crust", "share": 0.3},
        "heap": {"kind": "solid-storage", "share": 0.2},
    }
    result = state(document(CARB, effluent=effluent), Readings(*JANUARY), *JANUARY)
    assert result["effluent_anaerobic_tch4"] == approx(POTENTIAL * (0.5 * 0.42 + 0.3 * 0.26) * 31)
    assert result["effluent_non_anaerobic_tch4"] == 0 and warns(result, "heap adds no emissions")


RUNS = [0.30, 0.31, 0.29, 0.33, 0.32, 0.28]
ASSAY = {
    "kind": "b0-assay",
    "date": "2023-09-12",
    "group": "dairy cows",
    "samples": 6,
    "runs": RUNS,
    "control_error": "15%",
}
AUTUMN = "2023-09-01", "2023-12-01"


def test_assayed_b0_is_the_lower_limit_less_the_flush_water():
    effluent = {**ASSAY, "group": None, "samples": 2, "runs": "0.10; 0.11; 0.15"}
    records = {**ASSAY, "flush_water": [0.01, 0.02, 0.03]}, effluent
    site, readings = document(CAR, commenced="2023-09-01"), Readings("2023-09-01", "2023-10-01")
    result = state(site, readings, "2023-09-01", "2023-10-01", *records)
    assert result["baseline_tco2e"] == approx(LOADED * 30 * f(20) * (limits(RUNS, 0.9)[0] - 0.02) * 0.68 * 0.001 * 21)
    assert result["effluent_potential"] == approx(0.3 * VS_A_DAY * 0.12 * 0.68 * 0.001)
    assert state(site, {}, "2023-10-01", "2023-11-01", *records)["b0[dairy cows]"] == 0.24


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"control_error": -0.16}, "control"),
        ({"date": "2023-11-01"}, "August to October"),
        ({"runs": RUNS[:5]}, "6 runs"),
        ({"samples": 5}, "6 samples"),
        ({"flush_water": [0.01]}, "flush water"),
    ],
)
def test_a_faulty_assay_is_not_used(change, why):
    result = state(document(CAR), {}, *AUTUMN, ASSAY | change)
    assert result["b0[dairy cows]"] == 0.24 and warns(result, why)


@pytest.mark.parametrize(
    ("protocol", "generated", "net"), [(CAR, 40, 20 * 0.5 - 1.015), (CARB, 39, 20 * 0.5 - 1.0206), (CARB, 40, 0)]
)
def test_electricity_and_fuel_are_netted_together_by_their_days_in_the_period(protocol, generated, net):
    span = "2023-01-01", "2023-03-04"  # January is half of it
    power = event("electricity", *span, baseline_mwh=20, project_mwh=60, generated_mwh=generated, t_per_mwh=0.5)
    diesel = event("fuel", *span, fuel="diesel", unit="gal", baseline=300, project=100)
    result = state(document(protocol), Readings(*JANUARY), *JANUARY, power, diesel)
    assert result["co2_net_t"] == approx(net)
    assert result["reductions_tco2e"] == approx(min(result["modelled_tco2e"], result["metered_tco2e"]) - net)
    assert not warns(result, "record covers")
    assert warns(
        state(document(protocol), {}, "2023-03-01", "2023-04-01", power),
        "electricity record covers the time from 2023-03-04",
    )


def test_vintages_follow_the_months():
    readings = Readings("2023-12-01", "2024-02-01", FT=20).put("FT", "2024-01-01", "2024-02-01", 10)
    result = state(document(CAR), readings, "2023-12-01", "2024-02-01", monthly("2024-01"))
    month = 31 * CH4_A_DAY / 10 * 0.96 * 21
    assert result["vintages"] == {"2023": approx(2 * month), "2024": approx(month)}
    assert lost(result, "cap")[0]["tco2e"] == approx(result["modelled_tco2e"] - 3 * month)
