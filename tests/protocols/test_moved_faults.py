"""Known faults moved to another protocol or channel, each beside a near miss that must keep its tonnes."""

import numpy as np
import pytest

from firedamp.quantify.readings import Series
from firedamp.site.clock import DAY, HOUR
from tests.protocols.samples import healthy

ENGINE = "mine-generation-entered-twice"
TERTIARY = "nitric-non-compliance"


def held(statement):
    return {(finding["code"], finding["subject"]) for finding in statement["findings"] if finding["level"] == "held"}


def on_days(sample, tag, first, last, change):
    start = sample.period[0]
    return sample.changed(tag, start + first * DAY, start + last * DAY, change)


def with_second_meter(sample, stream, change):
    first = sample.document["streams"][stream]
    time, value, good = sample.readings[first["flow"]]
    document = sample.document | {
        "channels": sample.document["channels"] | {"FT-900": sample.document["channels"][first["flow"]]},
        "streams": sample.document["streams"] | {"second": first | {"flow": "FT-900"}},
    }
    return sample._replace(document=document, readings=sample.readings | {"FT-900": Series(time, change(value), good)})


@pytest.mark.parametrize("noise", [0, 0.003])
def test_biogas_that_is_metered_twice_earns_once(noise):
    error = np.random.default_rng(1).normal(1.01, noise, 30 * 24)
    farm = healthy("livestock-total-meter-counted-twice")
    twice = with_second_meter(farm, next(iter(farm.document["streams"])), lambda scf: scf * error).state()
    assert held(twice) == {("gas-metered-twice", "second")}
    assert twice["creditable_tonnes"] == farm.state()["creditable_tonnes"] == 489


def test_a_second_meter_is_held_on_calm_days_too():
    mine = healthy("mine-exhaust-dead-at-zero")
    noise = np.random.default_rng(1).normal(1, 0.003, 7 * 96)
    noise[: 3 * 96] = 1.01
    twice = with_second_meter(mine, "shaft", lambda scfm: scfm * noise).state()
    assert twice["creditable_tonnes"] == mine.state()["creditable_tonnes"]
    other_shaft = with_second_meter(mine, "shaft", np.random.default_rng(1).permutation).state()
    assert held(other_shaft) == set()


@pytest.mark.parametrize(("kg_per_gal", "taken_as"), [(0.0102, 11), (10.2, 10.2), (2.0, 2.0)])
def test_an_unlisted_fuel_cannot_have_its_factor_in_tonnes(kg_per_gal, taken_as):
    mine = healthy("mine-stuck-flow-meter")
    fuel = {"kind": "fuel", "from": mine.start, "to": mine.end, "fuel": "red diesel", "amount": 10_000, "unit": "gal"}
    statement = mine.with_records(fuel | {"kg_per_unit": kg_per_gal}).state()
    assert bool(held(statement)) == (taken_as != kg_per_gal)
    assert statement["creditable_tonnes"] <= mine.state()["reductions_tco2e"] - 10 * taken_as


@pytest.mark.parametrize(
    ("gas", "power", "is_held"), [(2.5, 1, True), (1, 0.2, True), (0.4, 0.2, False), (2, 2, False)]
)
def test_gas_that_an_engine_makes_no_power_of_is_held(gas, power, is_held):
    mine = on_days(healthy(ENGINE), "FT-102", 3, 7, lambda scfm: scfm * gas)
    statement = on_days(mine, "genset-output", 3, 7, lambda kw: kw * power).state()
    assert held(statement) == ({("gas-beyond-output", "genset")} if is_held else set())
    assert statement["held_tco2e"] == pytest.approx(4 * 34.6 * gas if is_held else 0, rel=0.02)


@pytest.mark.parametrize("tag", ["FT-101", "AT-101"])
def test_power_displaces_nothing_while_an_instrument_shows_no_methane(tag):
    mine = healthy("mine-vmr-power-without-gas")
    assert held(on_days(mine, tag, 0.5, 1.5, np.nan).state()) == set()
    statement = on_days(mine, tag, 0.5, 1.5, lambda values: -values / 1000).state()
    assert held(statement) == {("energy-beyond-gas", "genset-output")}
    assert statement["held_tco2e"] == pytest.approx(23 * 3.6 * 0.8, rel=0.05)


@pytest.mark.parametrize(("nights", "hours", "is_held"), [(6, 3, True), (4, 3, False), (6, 1, False)])
def test_an_outlet_that_is_out_every_night_is_held(nights, hours, is_held):
    plant = healthy(TERTIARY)
    for night in range(4, 4 + nights):
        start = plant.period[0] + night * DAY + HOUR
        plant = plant.changed("AT-203", start, start + hours * HOUR, np.nan)
    statement = plant.state()
    assert held(statement) == ({("outage-recurs", "AT-203")} if is_held else set())
    assert statement["held_tco2e"] == pytest.approx(nights * hours * 1413.6 / 24 if is_held else 0, rel=0.05)


def test_a_substitute_for_tail_gas_must_agree_with_the_acid_made():
    outage = on_days(healthy(TERTIARY), "FT-201", 8, 9, np.nan)
    assert outage.state()["held_tco2e"] < 20
    statement = on_days(outage, "FQ-230", 8, 9, lambda tonnes: tonnes * 0.3).state()
    assert ("acid-against-flow", "FQ-230") in held(statement)
    assert statement["held_tco2e"] == pytest.approx(0.7 * 1413.6, rel=0.1)
