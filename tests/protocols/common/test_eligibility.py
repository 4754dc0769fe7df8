"""The crediting period, barring facts, and a site's own values in place of the protocol's."""

import pytest
from pytest import approx

from tests.protocols.common.flares import DAY_TCO2E, END, START, found, sound_tco2e, state

RENEWABLE = {"eligibility": {"renewal_window_months": 6}}


@pytest.mark.parametrize(
    ("commenced", "requested", "days"),
    [
        ("2015-01-11", None, 10),
        ("2015-01-05", None, 4),
        ("2015-01-05", "2024-07-05", 10),
        ("2015-01-05", "2024-07-04", 4),
        ("2015-01-05", "2025-01-05", 4),
        ("2005-01-07", "2014-12-01", 6),
    ],
)
def test_time_past_the_crediting_period_is_excluded(commenced, requested, days):
    statement = state(rules=RENEWABLE, commenced=commenced, renewal_requested=requested)
    assert (statement["reductions_tco2e"], statement["held_tco2e"]) == approx((days * DAY_TCO2E, 0))


def test_where_the_text_has_no_rule_for_renewal_that_time_is_held_until_released():
    assert state(commenced="2015-01-05")["held_tco2e"] == approx(6 * DAY_TCO2E)
    release = {"kind": "release", "code": "crediting-unrenewed", "subject": "commenced", "from": START, "to": END}
    assert state(release | {"name": "Operator", "reason": "Renewed"}, commenced="2015-01-05")["held_tco2e"] == 0


def test_a_bar_applies_from_its_date():
    statement = state(barred=[("2025-01-09", True), ("2025-01-06", False)])
    assert (statement["reductions_tco2e"], statement["held_tco2e"]) == approx((8 * DAY_TCO2E, 3 * DAY_TCO2E))


@pytest.mark.parametrize(
    ("commenced", "end", "noted"),
    [
        ("2024-01-01", "2026-01-01", False),
        ("2024-01-01", "2025-07-01", True),
        (START, "2025-07-01", False),
        (START, "2025-06-30", True),
    ],
)
def test_the_first_period_may_have_a_length_of_its_own(commenced, end, noted):
    rules = {"eligibility": {"period_months": [12, 12], "first_period_months": [6, 24]}}
    assert bool(found(state(rules=rules, commenced=commenced, end=end), "period-length")) == noted


def test_report_fields_that_are_absent_or_blank_are_named():
    rules = {"eligibility": {"report_fields": ["Operator", "Registry ID"]}}
    [finding] = found(state(rules=rules, report={"operator": "Us", "Contact": " "}), "report-fields-empty")
    assert finding["message"].endswith(": Contact; Registry ID.")


@pytest.mark.parametrize(("gwp", "credited_at"), [(21, 21), (25, 25), (84, 25)])
def test_a_gwp_earns_no_more_than_the_protocols(gwp, credited_at):
    assert sound_tco2e(state(gwp=gwp)) == approx(10 * DAY_TCO2E * credited_at / 25)


@pytest.mark.parametrize(
    ("test", "days_at_tested"),
    [
        ({"value": 0.99}, 0),
        ({"value": 0.99, "source": " - "}, 0),
        ({"value": 0.9}, 10),
        ({"value": 0.99, "source": "Stack test", "from": "2024-06-01"}, 10),
        ({"value": 0.99, "source": "Stack test", "from": "2024-01-04"}, 3),
        ({"value": 0.99, "source": "Stack test"}, 0),
    ],
)
def test_an_efficiency_above_the_default_needs_a_named_and_current_test(test, days_at_tested):
    devices = {"flare": {"kind": "open-flare", "operating": "ON", "efficiency": [test]}}
    statement = state(rules={"overrides": {"highest_gwp": 25, "efficiency_test_months": 12}}, devices=devices)
    assert sound_tco2e(statement) == approx(DAY_TCO2E * (10 + days_at_tested * (test["value"] / 0.96 - 1)))


def test_an_unapproved_efficiency_that_a_shared_meter_never_takes_holds_nothing():
    devices = {
        "flare": {"kind": "open-flare", "operating": "ON"},
        "other": {"kind": "enclosed-flare", "operating": "ON", "efficiency": 0.999},
    }
    streams = {"gas": {"flow": "F", "methane": "C", "to": ["flare", "other"]}}
    assert state(devices=devices, streams=streams)["held_tco2e"] == 0
