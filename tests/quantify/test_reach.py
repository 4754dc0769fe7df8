"""Any stretch that is rolled up alone equals its part of one pass."""

import numpy as np
import pytest

from firedamp import protocols
from firedamp.quantify.frame import Extent
from firedamp.site.clock import HOUR
from tests.quantify import unruly


@pytest.mark.parametrize("seed", range(3))
def test_a_few_hours_alone(seed):
    random = np.random.default_rng(seed)
    site = protocols.load_site(unruly.document(random, "unruly"))
    readings, engine = unruly.readings(random, site), protocols.build_engine(site)
    extent = Extent.of(readings)

    def roll_up(start, end, reach):
        def load(first, last):
            return {tag: s.between(max(first, start - reach), min(last, end + reach)) for tag, s in readings.items()}

        return engine.roll_up(load, extent, "hour", start, end).ledger

    whole = roll_up(*extent.covered(site), engine.reach)
    assert whole.spans("count") and whole.spans("flaw")
    for start in random.choice(whole.starts[:-3], 25, replace=False).tolist():
        alone, wanted = roll_up(start, start + 2 * HOUR, engine.reach), whole.between(start, start + 2 * HOUR)
        np.testing.assert_allclose(alone.values, wanted.values, rtol=1e-9, atol=1e-9)
        assert alone.parts == wanted.parts
