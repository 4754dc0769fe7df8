from pytest import approx

from tests import cases
from tests.protocols.nitric.plants import MISSING, Plant, at, between, found, losses, warns


def capped(hours, t_per_day):
    plant = Plant("tertiary", hours)
    plant.document["production"]["campaigns_t_per_day"] = [t_per_day, 1, 1, 1, 1]
    return plant


def test_a_day_outside_the_limits_takes_the_lesser_of_inlet_and_default():
    plant = Plant("tertiary", 7 * 24).set(0, 48, temperature=925).set(24, 48, inlet=500).set(48, 72, pressure=MISSING)
    statement = plant.set(72, 76, temperature=930).state()
    terms = cases.terms(statement)
    default = 0.0025 * 720
    assert terms["days_outside_aoc"] == 3
    assert terms["n2o_in_allowed_t"] == approx(default + 24 * 0.05 + default + 4 * 24 * 0.24)
    assert terms["n2o_out_t"] == approx(7 * 24 * 0.03)
    assert losses(statement, "outside-conditions") == approx([(24 * 0.24 - default) * 310] * 2)


def test_an_upgrade_brings_new_limits_from_its_day():
    plant = Plant("tertiary", 48).set(24, 48, temperature=960)
    assert plant.state()["reductions_tco2e"] == 0
    plant.record("upgrade", date="2024-01-02", temperature=[940, 970], pressure=[7, 9], highest_ratio_pct=11)
    assert plant.state()["reductions_tco2e"] == approx(48 * 0.21 * 310)


def test_eq_5_10_as_printed_and_as_repaired():
    plant = capped(48, 540)
    statement = plant.state()
    within = 48 * 0.24 * 310 * 0.75
    assert statement["baseline_tco2e"] == approx(within + 310 * 0.0025 * 0.25)
    assert warns(statement, f"would add {310 * 0.0025 * (360 - 0.25):.2f} tCO2e")
    plant.document["unit"]["eq_5_10_consent"] = "Letter of 2024-02-01"
    assert plant.state()["baseline_tco2e"] == approx(within + 310 * 0.0025 * 360)
    assert plant.set(0, 48, inlet=600).state()["baseline_tco2e"] == approx(48 * 0.06 * 310)  # no more than there was


def test_a_day_without_acid_leaves_the_baseline_and_the_cap():
    plant = capped(72, 540)
    plant.document["channels"]["acid"] |= {"unit": "t", "every": "1d"}
    statement = plant.set(0, 72, acid=MISSING).set(0, 0.25, acid=720).set(48, 48.25, acid=720).state()
    terms = cases.terms(statement)
    assert (terms["od_days"], terms["oh_h"], terms["n2o_in_t"]) == approx((2, 72, 72 * 0.24))
    assert statement["baseline_tco2e"] == approx(48 * 0.24 * 310 * 0.75 + 310 * 0.0025 * 0.25)
    assert statement["project_tco2e"] == approx(72 * 0.03 * 310)
    assert losses(statement, "gap-unfilled") == approx([24 * 0.24 * 310])


def test_hours_without_acid_do_not_loosen_the_cap():
    terms = capped(48, 540).set(0, 6, acid=MISSING).terms()
    assert (terms["od_days"], terms["within_cap_share"], terms["n2o_in_allowed_t"]) == approx((1.75, 0.75, 42 * 0.24))


def test_a_daily_total_counts_only_if_the_plant_operated():
    plant = Plant("tertiary", 48).set(0, 36, status=0).set(0, 48, acid=MISSING)
    plant.document["channels"]["acid"] |= {"unit": "t", "every": "1d"}
    plant.set(0, 0.25, acid=50).set(24, 24.25, acid=360)
    assert (plant.terms()["hno3_rp_t"], plant.terms(0, 40)["hno3_rp_t"]) == approx((360, 120))


def test_time_without_status_does_not_operate():
    statement = Plant("tertiary", 24).set(0, 2, status=MISSING).state()
    assert statement["reductions_tco2e"] == approx(22 * 0.21 * 310)
    assert losses(statement, "signal-missing") == approx([2 * 0.21 * 310])


def test_nothing_is_earned_while_an_existing_nscr_is_off():
    plant = capped(96, 540).set(0, 3, nscr=0).set(3, 4, nscr=MISSING).set(24, 48, temperature=925).set(24, 32, nscr=0)
    plant.document["devices"]["nscr"] = {"kind": "existing-nscr", "operating": "nscr"}
    statement = plant.state()
    terms = cases.terms(statement)
    assert (terms["n2o_in_t"], terms["n2o_out_t"], terms["hno3_rp_t"]) == approx((84 * 0.24, 96 * 0.03, 96 * 30))
    assert terms["n2o_in_allowed_t"] == approx(68 * 0.24 + 0.0025 * 16 * 30)
    assert terms["be_new_repaired_tco2e"] == approx(310 * 0.0025 * 84 * 30 * 0.25)
    assert losses(statement, "device-off") == approx([3 * 0.24 * 310, 8 * 0.24 * 310])
    assert losses(statement, "signal-missing") == approx([0.24 * 310])


def test_missing_flow_is_filled_low_for_the_baseline_and_high_for_the_project():
    plant = Plant("tertiary", 24).set(0, 2, flow=MISSING).set(1, 2, inlet=MISSING, stack=MISSING)
    statement = plant.state()
    terms = cases.terms(statement)
    assert terms["n2o_in_t"] == approx(60_000 * (2400 + 1000) * 1e-9 + 22 * 0.24)
    assert terms["n2o_out_t"] == approx(150_000 * (300 + 4000) * 1e-9 + 22 * 0.03)
    gaps = [(gap["tag"], gap["hours"], gap["value"], gap["low"], gap["high"]) for gap in statement["gaps"]]
    assert gaps == [("flow", 2, None, 60_000, 150_000), ("inlet", 1, 1000, None, None), ("stack", 1, 4000, None, None)]
    assert statement["gaps"][1]["rule"] == "lowest or highest potential value; 1 h missing, availability 50.00%"


def test_an_actual_flow_and_ppm_are_put_to_normal_conditions():
    plant = Plant("tertiary", 24).set(0, 24, nscr=2, temperature=900)
    plant.document["channels"] |= {"nscr": {"measures": "pressure", "unit": "atm", "every": "15m"}}
    plant.document["channels"]["flow"]["unit"] = "am3/h"
    plant.document["channels"]["inlet"]["unit"] = "ppm"
    plant.document["cems"] |= {"temperature": "temperature", "pressure": "nscr"}
    assert plant.terms()["n2o_in_t"] == approx(24 * 0.24 * 273.15 / 1173.15 * 2 * 44.013 / 22.414)


def test_records_are_shared_among_periods_by_their_days():
    plant = Plant("tertiary", 96)
    export = {"baseline_mw": 10, "project_mw": 9, "efficiency": "80%", "tco2e_per_mwh": 0.2}
    plant.document["unit"] = {"scr": "with-project", "hydrocarbons": True, "reheating": True, "steam_export": export}
    plant.record("ammonia", **between(0, 96), tonnes=8)
    plant.record("hydrocarbon", **between(0, 48), gas="methane", volume_m3=1000, density_t_per_m3=0.0007)
    plant.record("hydrocarbon", **between(48, 72), gas="propane", volume_m3=500, density_t_per_m3=0.002)
    plant.record("heating", **between(0, 96), energy_mwh=90, efficiency=0.9, tco2e_per_mwh=0.2)
    statement = plant.state(24, 72)
    terms = cases.terms(statement)
    assert terms["pe_nh3_tco2e"] == approx(4 * 2.14)
    assert terms["pe_hc_tco2e"] == approx(500 * 0.0007 * 21 + 500 * 0.002 * 2.995)
    assert terms["pe_ee_tco2e"] == approx(1 * 48 / 0.8 * 0.2 + 45 / 0.9 * 0.2)
    assert not found(statement, "input-record-missing")
    assert (
        "No hydrocarbon record covers 2024-01-04, so its emissions are lacking (Eq. 5.11)."
        in plant.state()["provisional"]
    )
    plant.document["unit"] |= {"scr": "earlier", "steam_export": export | {"project_mw": 14}}
    terms = plant.terms(24, 72)
    assert (terms["pe_nh3_tco2e"], terms["se_tco2e"], terms["pe_ee_tco2e"]) == approx((0, -48, 0))


def test_the_greatest_drift_holds_from_the_last_pass_until_calibration():
    plant = Plant("tertiary", 96).record("field-check", channel="flow", time=at(24), drift="1%")
    plant.record("field-check", channel="flow", time=at(40), drift="8%")
    plant.record("field-check", channel="flow", time=at(50), drift="4%")
    statement = plant.state()
    assert statement["reductions_tco2e"] == approx((24 + 72 / 1.08) * 0.21 * 310)
    assert found(statement, "corrective-action-due")
    statement = plant.record("calibration", channel="flow", time=at(60)).state()
    assert statement["reductions_tco2e"] == approx((60 + 36 / 1.08) * 0.21 * 310)
    assert losses(statement, "drift") == approx([(36 - 36 / 1.08) * 0.21 * 310])
    assert not found(statement, "corrective-action-due")
