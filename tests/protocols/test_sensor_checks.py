"""The shared checks of sensors, on each side of their limits: a fault earns nothing, and a near miss loses nothing."""

import pytest
from pytest import approx

from firedamp import protocols
from firedamp.protocols.common.overrides import is_named
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.site.clock import HOUR, parse_instant
from tests import cases
from tests.protocols.mines import HOT, START, add_air, add_stream, found, live, mine, sound, steady

WEEK = {"end": "2025-01-08", "days": 7}
GAS = {"F": 800, "C": 55}


def ranged():
    document = mine()
    document["channels"]["F"]["range"] = [0, 3000]
    return document


def with_conditions(kind="enclosed-flare", **pressure):
    document = mine()
    document["devices"]["flare"]["kind"] = kind
    document["channels"]["F"]["unit"] = "acfm"
    document["channels"]["T"] = {"measures": "temperature", "unit": "degF", "every": "15m"}
    document["channels"]["P"] = {"measures": "pressure", "unit": "psia", "every": "15m", **pressure}
    document["streams"]["gob"] |= {"temperature": "T", "pressure": "P"}
    return document


@pytest.mark.parametrize(
    ("document", "values"),
    [
        (mine(), {"F": (800, (48, 120, 5)), "ON": (HOT, (48, 120, 60))}),
        (mine(), {"F": (800, (48, 120, 5)), "C": (55, (48, 120, 0.1)), "ON": (HOT, (48, 120, 60))}),
        (ranged(), {"F": (800, (48, 120, 5)), "ON": (HOT, (48, 120, 650))}),  # the pilot stays lit
        (ranged(), {"F": (800, (48, 120, 80))}),
        (mine(), {"F": (800, (0, 120, 200))}),
    ],
)
def test_days_at_rest_or_at_part_load_do_not_make_the_others_implausible(document, values):
    assert live(document, **WEEK, **GAS | values)["held_tco2e"] == approx(0, abs=0.01)


@pytest.mark.parametrize("fault", [{"C": (55, (96, 168, 0.55))}, {"F": (800, (96, 168, 8))}])
def test_days_that_read_a_hundred_times_too_low_do_not_cost_the_sound_ones(fault):
    assert sound(live(ranged(), **WEEK, **GAS | fault)) == approx(
        sound(live(ranged(), **WEEK, **GAS)) * 4 / 7, rel=0.01
    )


def test_a_meter_without_a_range_that_reads_tenfold_for_days_is_held():
    statement = live(mine(), **WEEK, **GAS | {"F": (800, (48, 168, 8000))})
    assert found(statement) == [("reading-implausible", "F")]
    assert sound(statement) == approx(sound(live(mine(), **WEEK, **GAS)) * 2 / 7, rel=0.01)


@pytest.mark.parametrize(
    ("document", "held"),
    [(with_conditions(), True), (with_conditions("gas-turbine"), False), (with_conditions(normal=[90, 110]), False)],
)
def test_kilopascals_read_as_psia_are_held_ahead_of_a_flare(document, held):
    assert (sound(live(document, **GAS, T=80, P=101)) == 0) == held


def test_a_gauge_that_is_dead_for_days_does_not_cost_the_sound_ones():
    whole = sound(live(with_conditions(), **WEEK, **GAS, T=80, P=15))
    assert sound(live(with_conditions(), **WEEK, **GAS, T=80, P=(15, (96, 168, 0.1)))) == approx(
        whole * 4 / 7, rel=0.01
    )


@pytest.mark.parametrize(
    ("values", "hours_held"),
    [
        ({"T": (86, (24, 48, 30))}, 24),
        ({"T": (86, (0, 11.5, 30))}, 12),
        ({"T": (86, (10, 16, 0.86))}, 6),
        ({"T": (86, (24, 48, 860))}, 0),  # too hot earns less, and says nothing against the other day
        ({"T": (120, (24, 48, 80))}, 0),  # a cooler starts
        ({"T": (86, (10, 16, 30)), "F": (800, (10, 16, 0))}, 0),  # the pipe cools in a stop
    ],
)
def test_a_gas_temperature_that_steps_to_another_unit_is_held(values, hours_held):
    statement = live(with_conditions(), **GAS | {"P": 15} | values)
    assert found(statement) == ([("temperature-unit-slips", "T")] if hours_held else [])
    if hours_held:
        whole = sound(live(with_conditions(), **GAS, T=86, P=15))
        assert sound(statement) == approx(whole * (48 - hours_held) / 48, rel=0.01)


@pytest.mark.parametrize(("hot", "share"), [(HOT, 0.5), (900, 1)])
def test_a_flame_in_fahrenheit_that_is_declared_in_celsius_proves_only_its_hot_hours(hot, share):
    document = mine()
    document["channels"]["ON"] = {"measures": "temperature", "unit": "degC", "every": "15m"}
    readings = steady(document, noise=0.02, **GAS, ON=(hot, (24, 48, 350)))
    statement = cases.state(document, readings, START, "2025-01-03")
    assert sound(statement) == approx(statement["reductions_tco2e"] * share, rel=0.01)


@pytest.mark.parametrize(("ppm", "held"), [(3, True), (30, False)])
def test_an_exhaust_that_is_a_hundred_times_too_low_throughout_is_held(ppm, held):
    document = mine("ventilation-air", "acr-mmc-1.0")
    add_air(document, "shaft", "", "rto")
    assert bool(found(live(document, F=70_000, C=0.7, X=ppm))) == held


@pytest.mark.parametrize(("source", "held"), [("post-mining-gob-well", False), ("pre-mining-in-mine-borehole", True)])
def test_two_analysers_may_agree_exactly_only_on_one_source(source, held):
    document = mine()
    add_stream(document, "east", "2", "boiler", "boiler", source)
    document["channels"]["ON"] = {"measures": "temperature", "unit": "degF", "every": "15m"}
    readings = steady(document, noise=0.02, **GAS, ON=HOT, F2=300, C2=55)
    statement = cases.state(document, readings | {"C2": readings["C"]}, START, "2025-01-03")
    assert found(statement) == ([("channel-copied", "C2")] if held else [])


@pytest.mark.parametrize(
    ("gaps", "held"),
    [
        ([(50, 3), (120, 12), (300, 72), (500, 2)], False),  # one of each tier, and another
        ([(200, 96), *((hour, 0.25) for hour in range(10, 190, 19))], False),  # a long one among dropouts
        ([(hour, 14) for hour in range(60, 620, 77)], True),
        ([(hour, 0.25) for hour in range(2, 670, 2)], True),
    ],
)
def test_substitutes_are_chronic_only_if_they_recur(gaps, held):
    flow = (800, *((hour, hour + length, None) for hour, length in gaps))
    statement = live(mine(), end="2025-01-29", days=28, F=flow, C=55)
    assert found(statement) == ([("substitution-chronic", "F")] if held else [])


@pytest.mark.parametrize(("hours_later", "noted"), [(0, set()), (2, {"gap-open", "period-length"})])
def test_a_running_period_is_not_short_and_a_late_reading_is_no_open_gap(hours_later, noted):
    document = mine()
    site = protocols.load_site(document)
    start, end = (parse_instant(day, site.zone) for day in (START, "2025-01-03"))
    readings = steady(document, noise=0.02, F=800, C=(55, (47.5, 48, None)))
    evidence = MemoryEvidence(protocols.build_engine(site), readings, end + hours_later * HOUR)
    codes = {finding.code for finding in protocols.state(evidence, start, end).findings}
    assert codes & {"gap-open", "period-length"} == noted


def test_a_placeholder_names_no_approval():
    assert not any(map(is_named, ["pending", "TBD", "n/a", "Approval requested.", "not yet approved"]))
    assert all(map(is_named, ["Letter no. 12", "Test of 3 May, requested by the verifier"]))
