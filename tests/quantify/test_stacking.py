"""The short cuts of a roll-up give what the full rules do."""

import numpy as np
import pytest

from firedamp import protocols
from firedamp.quantify import arrays, grid
from firedamp.quantify.drift import AS_METERED, DriftCorrection
from firedamp.quantify.frame import Extent, Frame
from firedamp.quantify.readings import Series
from firedamp.quantify.slots import to_slots
from firedamp.quantify.stacking import stacked_slots, stacks
from firedamp.site.clock import DAY, HOUR, MINUTE, SECOND
from tests.quantify.flare import SLOT, START, Flare

FURTHER = {
    "ON": {"measures": "status"},
    "SCF": {"measures": "flow", "unit": "scf"},
    "CUT": {"measures": "flow", "unit": "scfm", "cutoff": 1.5, "range": [-5, 5000]},
    "NOISY": {"measures": "methane", "unit": "%", "range": [-2, 102]},
    "LATE": {"measures": "pressure", "unit": "psia", "from": "2025-06-02T03:00Z"},
    "ENDS": {"measures": "other", "stamps": "end"},
}
ODD_VALUES = [np.nan, -0.0, 1e-40, 0.5, -1, 101, 9999, 32767, -9999, 1e6, 1e25]


def unruly(seed):
    """A site whose channels come together, with something odd in about half of them."""
    random = np.random.default_rng(seed)
    flare = Flare()
    flare.document["channels"] |= {tag: channel | {"every": "15m"} for tag, channel in FURTHER.items()}
    exclusion = {"kind": "exclusion", "channel": "TE", "from": "2025-06-02T01:00Z", "to": "2025-06-02T02:00Z"}
    site = protocols.load_site(flare.document, [exclusion | {"reason": "test"}] if seed % 4 == 0 else [])
    together = flare.times()[:24] + random.choice([0, -44, 20]) * SECOND + random.integers(-2, 3, 24) * SECOND
    readings = {}
    for tag in site.channels:
        time = together
        if random.random() < 0.2:
            time = np.union1d(np.delete(time, 5), time[random.integers(24, size=random.integers(2))] + MINUTE)
        value = random.choice([0.0, 1.0], len(time)) if tag == "ON" else random.uniform(10, 20, len(time))
        if random.random() < 0.4:
            value[random.integers(len(time))] = random.choice(ODD_VALUES)
        readings[tag] = Series(time, value, random.random(len(time)) > 0.005)
    scenario = frozenset([DriftCorrection("FT", START, START + HOUR, 0.1)]) if seed % 3 == 0 else AS_METERED
    return site, readings, scenario


def test_stacked_channels_have_the_slots_that_the_full_rules_give():
    stacked = set()
    for seed in range(150):
        site, readings, scenario = unruly(seed)
        edges = grid.edges(site.zone, SLOT, START + SLOT * (seed % 2), START + 6 * HOUR)
        for stack in stacks(site):
            for tag, slots in stacked_slots(site, stack, readings, edges, scenario).items():
                stacked.add(tag)
                wanted = to_slots(site, tag, readings[tag], edges, scenario)
                for field in ("values", "active", "lowest", "flaws", "flawed_values", "fresh"):
                    np.testing.assert_array_equal(getattr(slots, field), getattr(wanted, field), f"{seed} {tag}")
    assert stacked == set(site.channels) - {"LATE"}


def test_time_in_which_no_slot_starts_has_a_row_of_zeros():
    engine = Flare().evidence().engine
    assert engine.silence("day", START + MINUTE, START + SLOT).values.tolist() == [[0.0] * len(engine.columns)]
    assert engine.silence("day", START + MINUTE, START + SLOT + 1).total("FT:due_hours") == 0.25


def test_a_stacked_channel_cannot_be_changed_by_mistake():
    flare = Flare()
    span = START, START + DAY
    frame = Frame(flare.evidence().site, flare.readings, span, Extent.of(flare.readings), np.array(span))
    with pytest.raises(ValueError, match="read-only"):
        frame.slots("FT").values[0] = 0


@pytest.mark.parametrize("count", [1, 2, 7, 30])
def test_medians_and_quantiles_are_numpys(count):
    values = np.random.default_rng(count).normal(size=(3, count))
    assert arrays.medians(values).tolist() == np.median(values, axis=1).tolist()
    assert arrays.quantile(values[0], 0.9) == pytest.approx(np.quantile(values[0], 0.9), rel=1e-14)
