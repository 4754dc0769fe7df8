"""The benchmarks' own checks must be able to fail. Nothing here is timed."""

import pytest

from benchmarks import backlog, mines, rig
from benchmarks.results import Figure, WrongResult
from firedamp import protocols
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.site.clock import DAY, midnight
from firedamp.store import rows as bulk


@pytest.mark.parametrize(
    ("bound", "missed"),
    [("at least", [True, False, False]), ("at most", [False, False, True]), ("under", [False, True, True])],
)
def test_a_figure_is_judged_by_its_bound(bound, missed):
    assert [str(Figure("ratio", value, "×", (bound, 2))).endswith("MISSED") for value in (1.9, 2, 2.1)] == missed


def test_a_total_that_lacks_one_message_is_refused():
    site = protocols.load_site(mines.document(1, mines.days_ago(60)))
    start = midnight(mines.days_ago(30), site.zone)
    log = mines.Log.of(1, start, start + 20 * DAY)
    evidence = MemoryEvidence(protocols.build_engine(site), log.series(), start + 30 * DAY)
    total = protocols.state(evidence, start, start + 21 * DAY).model_dump()
    mines.check_total(site, log.series(), total)
    with pytest.raises(WrongResult, match="baseline_tco2e"):
        mines.check_total(site, log.between(start, log.time[-1]).series(), total)


async def test_rows_that_differ_from_those_sent_are_refused(settings):
    rows = bulk.make([1, 1, 2], [20_000 * DAY, 20_000 * DAY + mines.CADENCE, 20_000 * DAY], [1.5, 2.5, 3.5], bulk.GOOD)
    swapped = bulk.make(rows["channel"], rows["time"], [2.5, 1.5, 3.5], bulk.GOOD)
    async with rig.connection(settings.database_url) as sql:
        await rig.copy(sql, bulk.copy_buffer(rows))
        await backlog.check_rows(sql, rows)
        for sent in (rows[:2], swapped):
            with pytest.raises(WrongResult, match="checksum"):
                await backlog.check_rows(sql, sent)
