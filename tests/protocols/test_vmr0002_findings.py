"""What VMR0002 holds: displaced energy without gas, inputs with a slip of unit, and doubts across a true-up."""

import numpy as np
import pytest
from pytest import approx

from firedamp.quantify.readings import Series
from tests import cases
from tests.protocols.mines import START, steady
from tests.protocols.test_vmr0002 import T_PER_M3, normal, site

END = "2025-01-07"
KW_OF_1000_M3 = 1800  # at 50 % methane and 39 % efficiency


def moving(document, days=6, **values):
    """Steady readings with a ripple of 0.1 %, so that no sensor looks stuck."""
    readings = steady(document, days, **values)
    for tag, (time, value, good) in readings.items():
        if document["channels"][tag]["measures"] != "status":
            readings[tag] = Series(time, value * (1 + 0.001 * np.sin(np.arange(len(time)) + len(tag))), good)
    return readings


def state(document, records=(), **values):
    return cases.state(document, moving(document, **values), START, END, records)


def sound(statement):
    return statement["reductions_tco2e"] - statement["held_tco2e"]


def held(statement):
    return {finding["code"] for finding in statement["findings"] if finding["level"] == "held"}


def engine(kind="engine", **facts):
    document = site(factors={"electricity_t_per_mwh": 0.8}, **facts) | {"delivered": {"electricity": ["KW"]}}
    document["channels"]["KW"] = {"measures": "power", "unit": "kW", "every": "15m"}
    document["devices"]["flare"]["kind"] = kind
    return document


@pytest.mark.parametrize(
    ("values", "hours_held"),
    [
        ({}, 0),
        ({"F": (1000, (48, 144, 0))}, 96),
        ({"F": (1000, (30, 34, 0))}, 3),
        ({"F": (1000, (30, 34, None))}, 0),
        ({"F": (1000, (48, 120, None))}, 72),
        ({"C": (50, (48, 120, None))}, 0),
        ({"KW": KW_OF_1000_M3 * 2}, 2 * 144),
    ],
)
def test_power_that_the_gas_cannot_yield_is_held_and_the_gas_is_not(values, hours_held):
    statement = state(engine(), **{"F": 1000, "C": 50, "KW": KW_OF_1000_M3} | values)
    assert statement["held_tco2e"] == approx(hours_held * 1.8 * 0.8, rel=1e-3)


def test_power_is_held_while_the_engine_s_signal_says_off():
    statement = state(engine(), F=1000, C=50, KW=KW_OF_1000_M3, ON=(1, (48, 96, 0)))
    assert statement["held_tco2e"] == approx(48 * 1.8 * 0.8, rel=1e-3)


@pytest.mark.parametrize("fault", [{"F": (2000, (48, 96, 0))}, {"F": (2000, (48, 96, 20))}])
@pytest.mark.parametrize(("closure_m3_per_day", "binds"), [(50e3, True), (1e6, False)])
def test_a_meter_that_reads_low_gives_up_its_usual_share_of_a_binding_curve(fault, closure_m3_per_day, binds):
    document = site(closure_m3_per_day=closure_m3_per_day)
    document["channels"]["F2"] = normal("15m")
    document["streams"]["second"] = {"flow": "F2", "methane": "C", "to": "flare"}
    values = {"F": 2000, "F2": 6000, "C": 50}
    statement = state(document, **values | fault)
    assert held(statement) == ({"low-flow-pays"} if binds else set())
    assert sound(statement) == approx(sound(state(document, **values)) * (1 - 1 / 4 / 3), rel=2e-3)


@pytest.mark.parametrize(("kind", "codes"), [("flare", {"signal-unsuitable"}), ("gas-grid", set())])
def test_a_gas_meter_shows_delivery_but_no_destruction(kind, codes):
    document = site()
    document["devices"]["flare"] |= {"kind": kind, "operating": "F"}
    statement = state(document, F=1000, C=50)
    assert held(statement) == codes
    assert (sound(statement) > 0) != bool(codes)


def test_a_flare_delivers_no_power():
    assert state(engine("flare"), F=1000, C=50, KW=KW_OF_1000_M3)["held_tco2e"] == approx(144 * 1.8 * 0.8, rel=1e-3)


def test_a_stuck_export_meter_holds_only_its_energy():
    document = engine()
    readings = moving(document, F=1000, C=50, KW=KW_OF_1000_M3)
    readings["KW"].value[96:288] = KW_OF_1000_M3
    assert cases.state(document, readings, START, END)["held_tco2e"] == approx(48 * 1.8 * 0.8, rel=0.05)


@pytest.mark.parametrize("m3_per_hour", [500, 5000])
def test_a_stuck_meter_holds_its_own_share_whichever_limit_binds(m3_per_hour):
    document = site()
    document["channels"]["F2"] = normal("15m")
    document["streams"]["second"] = {"flow": "F2", "methane": "C", "to": "flare"}
    readings = moving(document, F=m3_per_hour * 0.25, F2=m3_per_hour * 0.75, C=50)
    readings["F"].value[:] = m3_per_hour * 0.25
    statement = cases.state(document, readings, START, END)
    assert statement["held_tco2e"] == approx(statement["reductions_tco2e"] / 4, rel=1e-3)


@pytest.mark.parametrize(
    ("slip", "meant"),
    [
        ({"di_per_year": 1 / 365}, {"di_per_year": 1}),
        ({"closure_m3_per_day": 50e6}, {"closure_m3_per_day": 50e3}),
        (
            {"state": "sealed", "closure_m3_per_day": 50e6, "sealed_m3_per_day": 40e6},
            {"state": "sealed", "closure_m3_per_day": 50e3, "sealed_m3_per_day": 40e3},
        ),
        ({"b": 20}, {"b": 2}),
    ],
)
def test_a_slip_in_the_curve_earns_nothing(slip, meant):
    right = state(site(**meant), F=5000, C=50)
    assert not held(right)
    assert sound(state(site(**slip), F=5000, C=50)) == approx(right["reductions_tco2e"])


def test_carbon_dioxide_typed_for_carbon_earns_nothing():
    def grid(carbon):
        document = site(factors={"gas_grid_t_carbon_per_tj": carbon, "heating_value_gj_per_t": 50})
        document["devices"]["flare"]["kind"] = "pipeline"
        return state(document, F=1000, C=50)

    assert sound(grid(56.1)) == approx(grid(15.3)["reductions_tco2e"], rel=1e-4)


@pytest.mark.parametrize(("later", "code"), [(0.9, "factors-overruled"), (800, "input-implausible")])
def test_a_factors_record_is_checked_too(later, code):
    records = [{"kind": "factors", "from": START, "to": END, "electricity_t_per_mwh": value} for value in (0.8, later)]
    statement = state(engine(), records, F=1000, C=50, KW=KW_OF_1000_M3)
    assert code in held(statement)
    assert sound(statement) <= state(engine(), F=1000, C=50, KW=KW_OF_1000_M3)["reductions_tco2e"] + 1e-9


@pytest.mark.parametrize(
    ("what", "unit", "factor", "deducted"),
    [
        ("diesel", "l", 0.00268, 2.68),
        ("Diesel", "l", 0.00000268, 2.696),
        ("power", "kWh", 0, 0.86),
        ("steam", "t", 0, 0),
    ],
)
def test_the_factor_of_energy_consumed_must_be_plausible(what, unit, factor, deducted):
    record = {"kind": "energy", "from": START, "to": END, "what": what, "amount": 1000, "unit": unit}
    statement = state(site(), [record | {"t_per_unit": factor}], F=1000, C=50)
    assert state(site(), F=1000, C=50)["reductions_tco2e"] - sound(statement) == approx(deducted, abs=1e-3)


def test_complete_destruction_needs_a_named_test():
    document = site()
    document["devices"]["flare"]["efficiency"] = 1
    assert sound(state(document, F=1000, C=50)) == approx(144 * 500 * T_PER_M3 * 0.995 * 18.25, rel=1e-4)


def year_in_halves(document, readings, change=lambda balance: balance):
    first = cases.state(document, readings, START, "2025-07-01")
    return first, cases.state(document, readings, "2025-07-01", "2026-01-01", map(change, first["balances"]))


@pytest.mark.parametrize("fault", ["gwp", "stuck", "loss"])
def test_the_halves_of_a_year_earn_no_more_than_it_and_nothing_is_held_twice(fault):
    document = site("1h") | {"gwp": 28 if fault == "gwp" else 21}
    readings = moving(document, 365, F=(2500, (181 * 24, 9999, 1000)), C=50)
    if fault == "stuck":
        readings["F"].value[240:2400] = 2500
    if fault == "loss":
        readings["ON"].value[: 130 * 24] = 0
    halves = year_in_halves(document, readings)
    whole = cases.state(document, readings, START, "2026-01-01")
    assert 0.98 <= sum(half["creditable_tonnes"] for half in halves) / whole["creditable_tonnes"] <= 1


def test_a_balance_that_is_too_low_is_not_paid_out():
    document = site("1d")
    readings = moving(document, 365, F=1000, C=50)
    _, right = year_in_halves(document, readings)
    _, wrong = year_in_halves(document, readings, lambda balance: balance | {"reductions_tco2e": 10})
    assert not held(right)
    assert sound(wrong) == approx(right["reductions_tco2e"])
