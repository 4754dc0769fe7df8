"""Energy and other records: missing, counted twice, overruled, misdated, or with a factor of their own."""

from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from firedamp.site import SiteError
from firedamp.site.clock import parse_instant
from tests import cases
from tests.protocols.common.flares import DAY_TCO2E, END, START, found, load, power, sound_tco2e, state

GAS = 10 * DAY_TCO2E
EARNING = {"records": {"earning": {"electricity": ["generated_mwh"]}}}
GRID = {"energy": {"grid_table": "egrid-2009"}}


def fuel(**keys):
    return {"kind": "fuel", "from": START, "to": END, "fuel": "diesel", "unit": "gal", "amount": 1000, **keys}


def bonus(date, tco2e):
    return {"kind": "bonus", "date": date, "tco2e": tco2e}


def test_each_stretch_without_a_required_record_is_due_and_an_expected_one_is_noted():
    rules = {"records": {"required": ["electricity"], "expected": ["fuel"]}}
    statement = state(power("2025-01-03", "2025-01-05"), rules=rules)
    stretches = [(finding["start"][:10], finding["end"][:10]) for finding in found(statement, "record-missing")]
    assert stretches == [(START, "2025-01-03"), ("2025-01-05", END)]
    assert [finding["level"] for finding in found(statement, "record-expected")] == ["note"]
    assert not found(state(power(), rules=rules), "record-missing")


def test_time_before_commencement_needs_no_record():
    rules = {"records": {"required": ["electricity"]}}
    assert not found(state(power("2025-01-04"), rules=rules, commenced="2025-01-04"), "record-missing")


@pytest.mark.parametrize(
    ("name", "unit", "kg"),
    [("diesel", "gal", 10.206), ("Distillate Fuel Oil 2", "GAL", 10.206), ("natural_gas", "MMBtu", 53.02)],
)
def test_a_fuel_is_found_under_any_of_its_names(name, unit, kg):
    assert state(fuel(fuel=name, unit=unit))["project_tco2e"] == approx(kg)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (fuel(fuel="deisel"), r"records\[1\].fuel: .*did you mean 'diesel'"),
        (fuel(unit="l"), r"records\[1\].unit: the factor of diesel is per MMBtu or gal"),
        (power(used_mwh=1, t_per_mwh=None), r"records\[1\].t_per_mwh: is required"),
        (power(grid="RFCX"), r"records\[1\].grid: there is no eGRID subregion"),
    ],
)
def test_a_record_without_a_factor_is_refused(record, message):
    with pytest.raises(SiteError, match=message):
        load(record, rules=GRID)


@pytest.mark.parametrize(
    ("record", "grid", "deducted"),
    [
        (power(used_mwh=100, t_per_mwh=0), "RFCW", 69.0),
        (power(used_mwh=100, t_per_mwh=0.688), "RFCW", 68.8),
        (power(used_mwh=100, t_per_mwh=0.9), "RFCW", 90.0),
        (power(used_mwh=100, t_per_mwh=0.00069), None, 86.0),
        (power(used_mwh=100, t_per_mwh=0.3), None, 30.0),
        (fuel(kg_per_unit=0.0102), None, 10.206),
        (fuel(unit="litres", kg_per_unit=0.27), None, 10.206 * 0.264172),
        (fuel(unit="l", kg_per_unit=2.68), None, 2.68),
    ],
)
def test_a_factor_of_its_own_earns_no_more_than_the_tables(record, grid, deducted):
    assert sound_tco2e(state(record, rules=GRID, grid=grid)) == approx(GAS - deducted)


def test_a_repeat_earns_nothing_however_it_is_spelt():
    again = power("2025-01-01T00:00:00Z", generated_mwh=60, note="From the invoice")
    statement = state(power(generated_mwh=60), again, again, rules=EARNING)
    assert statement["held_tco2e"] == approx(120)
    assert "3 times" in found(statement, "record-repeated")[0]["message"]


def test_a_repeated_cost_is_noted_and_offsets_no_hold():
    statement = state(power(used_mwh=100), power(used_mwh=100), gwp=50)
    assert [finding["level"] for finding in found(statement, "record-repeated")] == ["note"]
    assert sound_tco2e(statement) == approx(GAS - 100)


@pytest.mark.parametrize("order", [1, -1])
def test_overlapping_claims_count_once_at_the_lower_rate(order):
    records = [power(end="2025-01-07", generated_mwh=60), power("2025-01-05", generated_mwh=120)][::order]
    assert sound_tco2e(state(*records, rules=EARNING)) == approx(GAS + 60 + 80)


def test_adjoining_claims_and_costs_beside_them_are_not_held():
    halves = power(end="2025-01-06", generated_mwh=30), power("2025-01-06", generated_mwh=30)
    assert state(*halves, power(used_mwh=5), power(used_mwh=7), rules=EARNING)["held_tco2e"] == 0


def test_two_faults_can_amend_one_record():
    records = power(generated_mwh=10), power(generated_mwh=60, used_mwh=100, t_per_mwh=0)
    assert sound_tco2e(state(*records, rules=EARNING | GRID, grid="RFCW")) == approx(GAS + 10 - 69)


def test_generation_that_the_gas_cannot_yield_earns_nothing():
    assert state(power(generated_mwh=600))["held_tco2e"] == 0
    assert state(power(generated_mwh=600_000))["held_tco2e"] == approx(600_000)


def test_a_wrong_year_does_not_thin_out_a_cost():
    statement = state(power(end="2035-01-11", used_mwh=100))
    assert found(statement, "record-too-long")
    assert sound_tco2e(statement) == approx(GAS - 50)
    assert state(power("2024-06-01", "2026-06-01", used_mwh=100))["held_tco2e"] == 0


def test_energy_cannot_have_been_used_in_the_future(monkeypatch):
    monkeypatch.setattr(cases, "now", lambda: parse_instant("2025-01-21", ZoneInfo("UTC")))
    record = power(end="2026-01-11", used_mwh=100)
    assert sound_tco2e(state(record)) == approx(GAS - 25)
    assert state(record, rules={"records": {"forecast": ["electricity"]}})["held_tco2e"] == 0
    assert state(record, end="2025-01-21")["held_tco2e"] == 0


@pytest.mark.parametrize(("first", "second", "held"), [(10, 100, 90), (100, 10, 0), (10, 10, 0)])
def test_a_replacement_earns_no_more_than_what_it_replaces(first, second, held):
    rules = {"records": {"replaced": {"bonus": ["date"]}}}
    statement = state(bonus(START, first), bonus(START, second), rules=rules)
    assert sum(finding["tco2e"] for finding in found(statement, "record-overruled")) == approx(held)


@pytest.mark.parametrize(
    ("date", "code"), [("2024-01-01", "balance-before-commencement"), ("2199-01-01", "record-from-future")]
)
def test_a_balance_with_an_impossible_date_earns_nothing(date, code):
    assert [finding["tco2e"] for finding in found(state(bonus(date, 500)), code)] == [approx(500)]


def test_a_running_total_cannot_fall():
    assert found(state(bonus("2024-06-01", 500), bonus(START, 100)), "balance-falls")
    assert not found(state(bonus("2024-06-01", 100), bonus(START, 500)), "balance-falls")
