"""Drift, and each instrument's inspections, checks and calibrations."""

from itertools import combinations

import pytest
from pytest import approx

from firedamp.protocols.common import drift, instruments
from firedamp.quantify.drift import DriftCorrection
from firedamp.quantify.grid import Period
from firedamp.site.clock import format_instant, parse_instant
from tests.protocols.common.flares import (
    DAY_TCO2E,
    START,
    calibrated,
    checked,
    found,
    inspected,
    load,
    sound_tco2e,
    state,
)

PASSED, FAILED = checked("2025-01-03"), checked("2025-01-05", "25%")
BY_CALIBRATION = {"calibration_ends_scaling": True}
MINE = {"inspection_months": 3, "field_check": {"months_before": 2, "days_after": 1}, "check_before_calibration": True}


def scaled(days):
    return DAY_TCO2E * (10 - days + days / 1.25)


def of_meter(statement, code):
    return [finding for finding in found(statement, code) if finding["subject"] == "F"]


@pytest.mark.parametrize(
    ("rules", "records", "days", "cautious_days"),
    [
        ({}, [FAILED], 8, 8),
        ({}, [FAILED, calibrated("2025-01-06")], 8, 8),
        ({}, [FAILED, calibrated("2025-01-06"), checked("2025-01-07")], 4, 4),
        ({}, [FAILED, inspected("2025-01-06"), checked("2025-01-07")], 4, 4),
        ({}, [FAILED, checked("2025-01-07")], 4, 8),
        ({}, [FAILED, checked("2025-01-06"), calibrated("2025-01-07"), checked("2025-01-08")], 3, 5),
        ({}, [FAILED | {"as_left": "1%"}], 2, 2),
        ({}, [FAILED | {"as_left": "9%"}, inspected("2025-01-06"), checked("2025-01-07")], 4, 8),
        ({"judged_as_found": False}, [FAILED | {"as_left": "1%"}], 0, 0),
        ({"cleaning_is_corrective": False}, [FAILED, inspected("2025-01-06"), checked("2025-01-07")], 4, 8),
        (BY_CALIBRATION, [FAILED, calibrated("2025-01-06")], 3, 3),
        (BY_CALIBRATION, [calibrated("2025-01-06", drift="25%")], 3, 3),
        (BY_CALIBRATION, [checked("2025-01-05T12:00", "25%"), calibrated("2025-01-05")], 2.5, 2.5),
        (BY_CALIBRATION, [FAILED, checked("2025-01-06", "-40%"), calibrated("2025-01-07")], 4, 4),
        ({}, [checked("2025-01-05", "-25%")], 0, 0),
        ({}, [checked("2025-01-05", "5%")], 0, 0),
    ],
)
def test_scaling_runs_from_the_last_proof_until_corrective_action_and_the_next(rules, records, days, cautious_days):
    statement = state(PASSED, *records, rules={"drift": rules})
    assert statement["reductions_tco2e"] == approx(scaled(days))
    assert sound_tco2e(statement) == approx(scaled(cautious_days))


def test_a_passed_check_from_the_future_ends_nothing():
    statement = state(PASSED, FAILED, calibrated("2025-01-06"), checked("2198-01-07"))
    assert found(statement, "record-from-future")
    assert of_meter(statement, "corrective-action-due")


def test_the_longer_scaling_of_a_hold_is_stored_too():
    site = load(PASSED, FAILED, checked("2025-01-07"))
    assert set(drift.corrections(load(PASSED, FAILED))) < set(drift.corrections_to_store(site))


@pytest.mark.parametrize("count", [3, 9])
def test_corrections_that_lower_only_together_are_found(count):
    candidates = [DriftCorrection("F", number, number + 1, 0.1) for number in range(count)]

    def lesser_of(scenario):
        return min(100, 100 + count - 0.5 - len(scenario))

    assert all(lesser_of(some) == 100 for some in combinations(candidates, count - 1))
    assert drift.lowest(candidates, lesser_of) == frozenset(candidates)
    assert drift.lowest(candidates, lambda _: 100) == frozenset()


def test_a_bare_drift_of_eight_tenths_is_queried():
    assert '"0.8%"' in found(state(checked("2025-01-05", 0.8)), "drift-may-be-per-cent")[0]["message"]
    assert not found(state(checked("2025-01-05", "0.8%")), "drift-may-be-per-cent")


@pytest.mark.parametrize(
    ("records", "due"),
    [
        ([FAILED], True),
        ([FAILED, calibrated("2025-01-06")], True),
        ([FAILED, checked("2025-01-07")], True),
        ([FAILED, calibrated("2025-01-06"), checked("2025-01-07")], False),
        ([checked("2025-02-01"), checked("2025-03-01", "25%")], False),
    ],
)
def test_a_failed_instrument_must_be_put_right_and_shown_to_be(records, due):
    assert bool(found(state(*records), "corrective-action-due")) == due


@pytest.mark.parametrize(("attempted", "stretches"), [("2025-02-04", 0), ("2025-02-05", 1)])
def test_gas_is_not_destroyed_without_a_timely_effort_to_calibrate(attempted, stretches):
    attempt = {"kind": "calibration-attempt", "channel": "F", "time": attempted}
    site = load(FAILED, attempt, calibrated("2025-03-01"), rules={"drift": {"calibrate_within_days": 30}})
    wanted = "F", parse_instant("2025-01-05", site.zone), parse_instant("2025-03-01", site.zone)
    assert drift.uncalibrated(site) == [wanted] * stretches


@pytest.mark.parametrize(
    ("records", "waivable", "due"),
    [
        ([], False, True),
        ([calibrated("2020-01-10")], False, False),
        ([calibrated("2020-01-09")], False, True),
        ([calibrated("2023-12-01", interval_months=12)], False, True),
        ([calibrated("2010-01-01", interval_months=600)], False, True),
        ([calibrated("2010-01-01", interval_months="never")], True, False),
        ([calibrated("2010-01-01", interval_months="never")], False, True),
        ([calibrated("2025-06-01")], False, True),
    ],
)
def test_a_calibration_must_be_on_record_and_current(records, waivable, due):
    statement = state(*records, rules={"instruments": {"maker_may_waive_calibration": waivable}})
    assert bool(of_meter(statement, "calibration-due")) == due


@pytest.mark.parametrize(
    ("day", "due"), [("2024-11-09", True), ("2024-11-10", False), ("2025-01-11", False), ("2025-01-12", True)]
)
def test_the_closing_check_has_its_window(day, due):
    assert bool(of_meter(state(checked(day), rules={"instruments": MINE}), "field-check-due")) == due


@pytest.mark.parametrize(
    ("days", "level"),
    [
        (["2025-01-15", "2025-04-15", "2025-07-15", "2025-10-15"], None),
        (["2025-01-15", "2025-06-15", "2025-07-15", "2025-10-15"], "note"),
        (["2025-01-15", "2025-07-15", "2025-10-15"], "due"),
        (["2025-01-15", "2025-04-15", "2025-07-15"], "due"),
    ],
)
def test_a_missed_quarter_is_due_and_a_late_inspection_is_noted(days, level):
    statement = state(*map(inspected, days), rules={"instruments": MINE}, end="2026-01-01")
    findings = of_meter(statement, "inspection-due") + of_meter(statement, "inspection-late")
    assert [finding["level"] for finding in findings] == ([level] if level else [])


@pytest.mark.parametrize(
    ("records", "due"),
    [
        ([calibrated("2025-01-05T09:00"), checked("2025-01-05T11:00")], True),
        ([checked("2025-01-05T09:00"), calibrated("2025-01-05T11:00")], False),
        ([checked("2025-01-05T09:00"), calibrated("2025-01-05")], False),
        ([checked("2024-11-20"), calibrated("2025-01-05")], True),
        ([checked("2024-11-20", "9%"), calibrated("2025-01-05")], False),
        ([calibrated("2025-01-05", drift="1%")], False),
        ([calibrated("2024-12-05")], False),
    ],
)
def test_a_check_must_come_before_a_calibration(records, due):
    assert bool(found(state(*records, rules={"instruments": MINE}), "calibrated-before-check")) == due


def test_condition_and_range_are_asked_for():
    bare = state(calibrated("2024-06-01"), inspected("2025-01-02"))
    assert of_meter(bare, "as-found-unrecorded") and of_meter(bare, "calibration-range-unrecorded")
    full = state(calibrated("2024-06-01", range=[100, 2000]), inspected("2025-01-02", note="Clean; left as found"))
    assert not [finding for finding in full["findings"] if finding["subject"] == "F"]
    assert of_meter(state(calibrated("2024-06-01", range=[0, 500])), "calibration-range-exceeded")


def test_duties_follow_from_the_last_records():
    site = load(calibrated("2024-03-01", interval_months=24), inspected("2025-02-10"), rules={"instruments": MINE})
    year = Period(site.zone, parse_instant(START, site.zone), parse_instant("2026-01-01", site.zone))
    duties = [duty for duty in instruments.duties(site, year, "6.2") if duty.tag == "F"]
    assert [(duty.what, format_instant(duty.due, site.zone)) for duty in duties] == [
        ("inspection", "2025-05-11"),
        ("field check", "2026-01-02"),
        ("calibration", "2026-03-02"),
    ]
