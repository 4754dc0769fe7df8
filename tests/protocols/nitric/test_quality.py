"""Valid hours, failed tests, readings beyond the range and potential values."""

import numpy as np
import pytest
from pytest import approx

from firedamp.protocols.nitric.missing_data import short_hours
from firedamp.quantify.readings import Series
from firedamp.quantify.slots import Slots
from firedamp.site.clock import HOUR, MINUTE
from tests import cases
from tests.protocols.nitric.plants import HOURLY, MISSING, at, codes, found, healthy

T_PER_MG_AN_HOUR = 100_000 * 1e-9 * 310
"""What one mg/m³ comes to in an hour, in tCO2e."""


def tertiary():
    """Four days, after enough hours to keep availability above 95 %."""
    return healthy("tertiary", 96, earlier=1200)


def thinned(plant, first, last, kept, **factors):
    return plant.scale(
        first, last, **{tag: np.tile(np.where(kept, by, MISSING), last - first) for tag, by in factors.items()}
    )


@pytest.mark.parametrize(
    ("kept", "hours", "invalid"),
    [
        ([1, 0, 0, 0], 1, 1),
        ([1, 0, 0, 1], 4, 0),  # the daily calibration
        ([1, 1, 1, 0], 5, 5),
        ([1, 1, 1, 1], 3, 0),
    ],
)
def test_an_hour_needs_a_point_in_each_quarter(kept, hours, invalid):
    statement = thinned(tertiary(), 12, 12 + hours, kept, inlet=1.25).state()
    assert statement["reductions_tco2e"] == approx(96 * HOURLY + hours * 600 * T_PER_MG_AN_HOUR, abs=3)
    assert statement["held_tco2e"] == approx(invalid * 600 * T_PER_MG_AN_HOUR, abs=1)
    assert bool(found(statement, "hour-incomplete")) == bool(invalid)


def test_two_points_do_around_a_test_on_record_and_a_quarter_without_operation_needs_none():
    plant = thinned(tertiary(), 12, 18, [1, 0, 0, 1], inlet=1.25)
    plant.record("cems-test", test="linearity", channel="inlet", time=at(13.5))
    assert plant.state()["held_tco2e"] == approx(3 * 600 * T_PER_MG_AN_HOUR, abs=1)
    assert codes(plant.record("cems-test", test="rata", channel="inlet", time=at(16.5)).state()) == set()
    plant = thinned(tertiary(), 12, 13, [1, 0, 0, 0], inlet=1.25).set(12.25, 13, status=0)
    assert codes(plant.state()) == set()


def test_two_points_must_be_15_minutes_apart():
    minutes = Slots(MINUTE, np.arange(121) * MINUTE, np.zeros(120), np.ones(120, bool))
    valid = np.isin(np.arange(120), [10, 24, 70, 85])
    short, single = short_hours(minutes, np.arange(3) * HOUR, minutes.active, valid)
    assert (np.flatnonzero(short).tolist(), np.flatnonzero(single).tolist()) == ([10, 24, 70, 85], [10, 24])


def test_an_incomplete_hour_never_takes_a_kinder_value_than_it_read():
    statement = thinned(thinned(tertiary(), 12, 13, [1, 0, 0, 0], stack=3), 30, 31, [1, 0, 0, 0], inlet=1.25).state()
    assert statement["held_tco2e"] == approx(600 * T_PER_MG_AN_HOUR, abs=1)


def test_incomplete_hours_of_baseline_sampling_do_not_raise_the_factor():
    statement = thinned(healthy("secondary", 96), -20, 0, [1, 0, 0, 0], stack=1.25).state()
    assert statement["reductions_tco2e"] > 96 * HOURLY + 10
    assert statement["creditable_tonnes"] == approx(96 * HOURLY, abs=3)


@pytest.mark.parametrize("test", ["rata", "linearity", "daily-calibration"])
def test_a_monitor_is_out_of_control_until_it_passes_the_same_test(test):
    plant = (
        tertiary().scale(0, 96, inlet=1.1).record("cems-test", test=test, channel="inlet", time=at(-10), passed=False)
    )
    statement = plant.record("cems-test", test=test, channel="inlet", time=at(12)).state()
    replaced = 6 if test == "daily-calibration" else 12  # the log has a pass at 06:00
    assert statement["reductions_tco2e"] == approx(96 * HOURLY + (96 - replaced) * 240 * T_PER_MG_AN_HOUR, abs=3)
    [finding] = found(statement, "monitor-out-of-control")
    assert (finding["level"], finding["subject"], statement["held_tco2e"]) == ("excluded", "inlet", 0)


def test_hours_out_of_control_stay_out_of_a_look_back():
    plant = tertiary().scale(-24, -4, inlet=2).set(10, 20, inlet=MISSING)
    plant.record("cems-test", test="rata", channel="inlet", time=at(-24), passed=False)
    statement = plant.record("cems-test", test="rata", channel="inlet", time=at(-4)).state()
    assert statement["gaps"][0]["value"] == approx(2400, abs=1)


@pytest.mark.parametrize("activity", ["secondary", "tertiary"])
def test_a_failed_test_never_earns(activity):
    plant = healthy(activity, 96, earlier=1680).scale(0, 96, stack=8)
    before = plant.state()["reductions_tco2e"]
    plant.record("cems-test", test="rata", channel="stack", time=at(10), passed=False)
    plant.record("cems-test", test="rata", channel="stack", time=at(20))
    assert plant.state()["reductions_tco2e"] <= before + 0.5  # the screen's noise


def test_a_failed_bias_test_is_held_where_reading_low_earns():
    def state(tag):
        plant = (
            tertiary().scale(0, 10, stack=0.5).record("cems-test", test="bias", channel=tag, time=at(0), passed=False)
        )
        return plant.record("cems-test", test="bias", channel=tag, time=at(10)).state()

    assert state("stack")["held_tco2e"] == approx(10 * 150 * T_PER_MG_AN_HOUR, abs=1)
    assert codes(state("inlet")) == set()


def test_an_analysers_drift_is_held_and_not_taken_off():
    plant = tertiary().record("field-check", channel="inlet", time=at(0), drift=0)
    plant.record("field-check", channel="inlet", time=at(48), drift="20%").record(
        "calibration", channel="inlet", time=at(48)
    )
    statement = plant.state()
    assert statement["reductions_tco2e"] == approx(96 * HOURLY, abs=3)
    assert statement["held_tco2e"] == approx(48 * 400 * T_PER_MG_AN_HOUR, abs=1)


@pytest.mark.parametrize(("read", "counted"), [(900, 900), (8000, 4000)])
def test_an_outlet_above_its_range_counts_as_read_up_to_its_potential_value(read, counted):
    plant = tertiary().set(10, 15, stack=read)
    plant.document["channels"]["stack"]["range"] = [0, 500]
    assert plant.state()["held_tco2e"] == approx(5 * (counted - 300) * T_PER_MG_AN_HOUR, abs=1)


def test_an_inlet_below_its_range_counts_as_read_and_a_fault_code_does_not():
    plant = tertiary().set(10, 15, inlet=400).set(30, 35, inlet=-9999)
    plant.document["channels"]["inlet"]["range"] = [500, 6000]
    assert plant.state()["held_tco2e"] == approx(5 * 2000 * T_PER_MG_AN_HOUR, abs=1)


def test_readings_over_range_count_though_their_slot_has_valid_ones():
    plant = tertiary()
    plant.document["channels"]["stack"] |= {"range": [0, 500], "every": "5m"}
    readings = plant.readings()
    time = (readings["stack"].time[:, None] + np.arange(3) * 5 * MINUTE).ravel()
    values = np.repeat(readings["stack"].value, 3)
    values[-24::3] = 900  # a third of the last two hours
    readings["stack"] = Series(time, values, np.ones(len(time), bool))
    assert cases.state(plant.document, readings, at(0), at(96))["held_tco2e"] == approx(
        2 * 200 * T_PER_MG_AN_HOUR, abs=0.1
    )


def test_a_totalizers_count_bounds_its_substitute():
    plant = tertiary().scale(10, 20, flow=0.5, acid=0.5)
    true = plant.state()["creditable_tonnes"]
    plant.values["flow"] = np.cumsum(plant.values["flow"] / 4) - plant.values["flow"] / 4
    plant.document["channels"]["flow"] |= {"unit": "Nm3", "totalizer": True}
    plant.document["cems"]["flow"]["potential"] = [10_000, 40_000]
    statement = plant.set(10.25, 20, flow=MISSING).state()
    assert true - 60 < statement["creditable_tonnes"] <= true < statement["reductions_tco2e"] - 300


def test_potential_values_must_enclose_the_readings():
    plant = healthy("tertiary", 96).set(0, 24, inlet=MISSING)
    assert codes(plant.state()) == set()
    plant.document["cems"]["inlet_n2o"]["potential"] = [3000, 4000]
    statement = plant.state()
    assert codes(statement) == {"potential-not-conservative"}
    assert 0.99 * 96 * HOURLY < statement["creditable_tonnes"] < 96 * HOURLY < statement["reductions_tco2e"]


def test_potential_values_alone_earn_nothing():
    statement = healthy("tertiary", 96).set(0, 96, inlet=MISSING).state()
    assert statement["creditable_tonnes"] == 0 < statement["reductions_tco2e"]


def test_readings_in_doubt_do_not_raise_a_later_substitute():
    statement = tertiary().set(-200, 0, inlet=4000).set(10, 20, inlet=MISSING).state()
    assert statement["gaps"][0]["value"] > 2600
    assert statement["creditable_tonnes"] == approx(96 * HOURLY, abs=3)


def test_each_day_of_operation_needs_its_calibration():
    plant = healthy("tertiary", 96).set(72, 96, status=0, flow=0, acid=0)
    log = next(record for record in plant.document["records"] if record.get("channel") == "inlet")
    log["last_day"] = "2024-01-03"
    assert plant.state()["provisional"] == []
    log["last_day"] = "2024-01-02"
    statement = plant.state()
    [finding] = found(statement, "daily-calibration-missing")
    assert (finding["subject"], finding["start"], finding["end"]) == ("inlet", at(48), at(72))
    assert statement["provisional"] and statement["held_tco2e"] == 0 and cases.terms(statement)["oh_h"] == 72
