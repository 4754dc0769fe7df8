import numpy as np

from firedamp.ingest import spool as spools
from firedamp.quantify.readings import Series, merge
from firedamp.site.clock import DAY, HOUR


def test_the_spool_gives_what_merging_in_memory_gives(monkeypatch):
    monkeypatch.setattr(spools, "_BUFFERED_READINGS", 500)
    random = np.random.default_rng(3)
    batches = [
        {
            tag: Series(
                random.integers(0, 1500, 300) * HOUR, random.choice([1, 2, np.nan], 300), random.random(300) < 0.9
            )
        }
        for tag in ["FT", "AT"] * 5
    ]
    merged, conflicts = merge(batches)
    with spools.temporary_spool() as spool:
        for batch in batches:
            spool.add(batch)
        assert spool.conflicts() == conflicts
        assert conflicts["FT"] > 0
        for start, end in [(0, 70 * DAY), (7 * DAY, 14 * DAY), (6 * DAY + HOUR, 30 * DAY - 1)]:
            for ours, wanted in zip(spool.read("FT", start, end), merged["FT"].between(start, end), strict=True):
                np.testing.assert_array_equal(ours, wanted)
