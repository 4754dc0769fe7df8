import numpy as np
import pytest
from pytest import approx

from firedamp.protocols.nitric.outliers import find_outliers
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.readings import Series, merge
from firedamp.site.clock import parse_instant
from tests import cases
from tests.protocols.nitric.plants import MISSING, Plant, at, between, found, losses, warns
from tests.protocols.samples import Sample, sample


def test_a_steady_campaign_above_the_cap():
    plant = Plant("secondary", 100 * 24)
    plant.document["production"]["years_t_per_day"] = [650, 700, 690, 640, 660]
    statement = plant.state()
    assert cases.terms(statement)["ef_bl"] == approx(0.008)
    assert statement["baseline_tco2e"] == approx((0.008 * 70_000 + 0.0025 * 2000) * 310) == 175_150
    assert statement["project_tco2e"] == approx(22_320)
    assert statement["reductions_tco2e"] == approx(152_830)
    assert losses(statement, "cap") == approx([(0.008 - 0.0025) * 2000 * 310])


def test_sampling_stops_at_the_volume_cap_with_the_slot_that_meets_it():
    plant = Plant("secondary", 24).set(-38, 0, stack=3000, temperature=950)
    plant.document["baseline"]["campaign_outputs_t"] = [290, 310]
    terms = plant.terms()
    assert (terms["oh_bl_within_cap_h"], terms["outside_aoc_share_bl"]) == (300 / 30, 0)
    assert terms["ef_bl"] == approx(0.008)


def test_sampling_drops_slots_outside_the_limits_without_acid_or_without_status():
    plant = Plant("secondary", 24).set(-48, -46, pressure=8.6).set(-46, -45, ratio=MISSING)
    plant.set(-45, -42, acid=MISSING).set(-42, -38, status=MISSING).set(-48, -38, stack=2500)
    terms = plant.terms()
    assert terms["outside_aoc_share_bl"] == approx(3 / 44)
    assert (terms["oh_bl_h"], terms["hno3_bl_t"], terms["conc_bl_mg_per_m3"]) == (38, 38 * 30, 2400)


def test_baseline_gaps_are_filled_low_and_project_gaps_high():
    plant = Plant("secondary", 24).set(-48, -46, stack=MISSING).set(0, 24, stack=MISSING)
    terms = plant.terms()
    assert terms["conc_bl_mg_per_m3"] == approx((2 * 1000 + 46 * 2400) / 48)
    # 46 good hours stay at 80 % up to the 57th hour. Until then the look-back, from before the catalyst, fills.
    assert terms["conc_n_mg_per_m3"] == approx((9 * 2400 + 15 * 4000) / 24)


def test_an_invalid_baseline_sample_earns_nothing():
    half = Plant("secondary", 24).set(-48, -23.75, temperature=921)
    mean = Plant("secondary", 24).set(-48, -40, ratio=14)
    for plant, reason in ((half, "50.5% of its operating time"), (mean, "its mean ratio")):
        statement = plant.state()
        assert (statement["baseline_tco2e"], statement["reductions_tco2e"]) == (0, 0)
        assert statement["project_tco2e"] == approx(24 * 0.03 * 310)
        assert warns(statement, reason) and losses(statement, "baseline-invalid") == [None]


def test_the_screen_drops_outliers_but_not_substitutes_or_hours():
    plant = Plant("secondary", 48).set(5, 5.25, stack=900).set(5.25, 5.5, stack=MISSING)
    terms = plant.terms()
    hourly_value = (900 + 300 + 300) / 3
    assert terms["conc_n_outliers"] == 1
    assert terms["conc_n_mg_per_m3"] == approx((190 * 300 + hourly_value) / 191)
    assert terms["n2o_n_t"] == approx(100_000 * terms["conc_n_mg_per_m3"] * 48 * 1e-9)


def test_the_screen_uses_the_sample_deviation():
    # The last value is 2 population deviations from the mean of five, but 1.79 sample deviations; of six, 2.04.
    assert not find_outliers(np.array([1, 1, 1, 1, 6.0])).any()
    assert find_outliers(np.array([1, 1, 1, 1, 1, 7.0])).tolist() == [False] * 5 + [True]
    assert not find_outliers(np.array([5.0])).any()


def test_time_without_status_operates_unless_it_is_maintenance():
    plant = Plant("secondary", 48).set(0, 4, status=MISSING).set(10, 12, status=0)
    assert plant.terms()["oh_h"] == 46
    assert plant.record("maintenance", **between(0, 3)).terms()["oh_h"] == 43


def test_silence_after_the_last_reading_emits_as_it_would_once_readings_resume():
    silent, resumed = Plant("secondary", 48), Plant("secondary", 48)
    silent.set(40.5, 48, **dict.fromkeys(silent.values, MISSING))
    resumed.set(40.5, 47, **dict.fromkeys(resumed.values, MISSING))
    statement = silent.state(0, 47)
    assert cases.terms(statement)["oh_h"] == 47
    assert statement["reductions_tco2e"] == approx(resumed.state(0, 47)["reductions_tco2e"], rel=1e-12)
    assert {finding["subject"] for finding in found(statement, "substitute-not-final")} == {"flow", "stack", "acid"}
    assert silent.state(48, 96)["project_tco2e"] == 0  # the campaign is over


def test_missing_acid_adds_nothing_while_its_emissions_count():
    statement = Plant("secondary", 48).set(0, 6, acid=MISSING).state()
    assert statement["reductions_tco2e"] == approx((42 * 0.24 - 48 * 0.03) * 310)
    assert losses(statement, "gap-unfilled") == approx([6 * 0.24 * 310])


def test_the_half_time_test_fails_only_above_half():
    plant = Plant("secondary", 48).set(0, 24, temperature=921).set(24, 48, pressure=8.5, ratio=10.5)
    assert plant.state()["reductions_tco2e"] == approx(48 * 0.21 * 310)
    statement = plant.set(24, 24.25, pressure=MISSING).state()
    assert statement["reductions_tco2e"] == 0
    assert statement["baseline_tco2e"] == approx(48 * 0.24 * 310)
    assert losses(statement, "conditions-test-failed") == approx([48 * 0.21 * 310])


def test_the_ratio_is_worked_out_per_slot_before_it_is_averaged():
    plant = Plant("secondary", 4)
    plant.document["burner"] = {
        "temperature": "temperature",
        "pressure": "pressure",
        "ammonia": "ratio",
        "air": "inlet",
    }
    plant.document["channels"]["ratio"] = {"measures": "flow", "unit": "kg/h", "every": "15m"}
    plant.document["channels"]["inlet"] = {"measures": "flow", "unit": "t/h", "every": "15m"}
    plant.set(-48, 2, ratio=1000, inlet=9).set(2, 3, ratio=2400, inlet=17.6).set(3, 4, ratio=0, inlet=0)
    statement = plant.state()
    terms = cases.terms(statement)
    assert (terms["mean_ratio_pct"], terms["outside_aoc_share"]) == approx(((10 + 10 + 12) / 3, 0.5))
    assert statement["reductions_tco2e"] == 0 and warns(statement, "The mean ratio is outside")


def test_drift_is_corrected_only_where_that_lowers_the_reductions():
    def checked(first, last, drift):
        plant = Plant("secondary", 48).record("field-check", channel="flow", time=at(first), drift=0)
        plant.record("field-check", channel="flow", time=at(last - 1), drift=drift)
        return plant.record("calibration", channel="flow", time=at(last)).state()["reductions_tco2e"]

    assert checked(-48, 0, "5%") == approx(48 * (0.24 / 1.05 - 0.03) * 310)
    assert checked(0, 48, "-5%") == approx(48 * (0.24 - 0.03 / 0.95) * 310)
    assert checked(-48, 0, "-5%") == checked(0, 48, "5%") == checked(-48, 0, "3%") == approx(48 * 0.21 * 310)


def test_limits_are_derived_from_history():
    plant = Plant("secondary", 24).set(-48, -47, status=0, temperature=200, ratio=15)
    plant.set(-47, -22, temperature=np.arange(851, 951), pressure=np.arange(100)[::-1] / 100 + 7.5)
    plant.set(-30, -29.75, ratio=11.2).document["allowable"]["history"] = [between(-48, -22)]
    statement = plant.state()
    # Of 100 readings with ammonia flowing, two go from each end; the ratio is not trimmed.
    wanted = {"temperature": [853, 948], "pressure": [7.52, 8.47], "highest_ratio_pct": 11.2}
    cases.assert_close(statement["details"]["allowable_from_history"], wanted)
    assert warns(statement, "temperature = [853, 948], pressure = [7.52, 8.47], highest_ratio_pct = 11.2")
    plant.document["allowable"] |= wanted
    assert not warns(plant.state(), "allowable.history")


@pytest.mark.parametrize("with_the_rest", [True, False])
def test_years_of_silence_are_not_read_hour_by_hour(with_the_rest, monkeypatch):
    case = sample("car-nitric-secondary")
    document = case.document | {"cems": case.document["cems"] | {"certified": "1999-01-01"}}
    stray = {"FT-101": Series(np.array([parse_instant("2000-06-01", case.site.zone)]), np.ones(1), np.ones(1, bool))}
    readings = merge([case.readings, stray])[0] if with_the_rest else stray
    hours = []
    ledger = Evidence.ledger

    def counting(evidence, start, end, step="day", *scenario):
        rows = ledger(evidence, start, end, step, *scenario)
        hours.append(len(rows) if step == "hour" else 0)
        return rows

    monkeypatch.setattr(Evidence, "ledger", counting)
    result = Sample(document, readings, "2000-01-01", case.end).result()
    assert max(hours) < 366 * 24
    if with_the_rest:
        assert result.reductions.value == pytest.approx(case._replace(document=document).result().reductions.value)
