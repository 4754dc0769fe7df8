"""The benchmarks' own checks must be able to fail. Nothing here is timed."""

import pytest

from benchmarks import backlog, fleet, mines, rig
from benchmarks.results import RELEASE, Figure, Results, WrongResult
from benchmarks.versions import PRESENT, Version, checked_out
from firedamp import protocols
from firedamp.local.files import LocalError
from firedamp.protocols import registry
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.site.clock import DAY, midnight
from firedamp.store import rows as bulk


@pytest.mark.parametrize(
    ("bound", "missed"),
    [("at least", [True, False, False]), ("at most", [False, False, True]), ("under", [False, True, True])],
)
def test_a_figure_is_judged_by_its_bound(bound, missed):
    assert [str(Figure("ratio", value, "×", (bound, 2))).endswith("MISSED") for value in (1.9, 2, 2.1)] == missed


def test_a_gain_is_judged_against_the_release_only(tmp_path):
    results = Results()
    release, other = Version(RELEASE, tmp_path), Version("1234567", tmp_path)
    results.cost("slower", {release: 10, PRESENT: 4}, "s", gain=3)
    results.rate("faster", {release: 10, PRESENT: 40}, "posts/s", gain=3)
    results.cost("another", {other: 10, PRESENT: 4}, "s", gain=3)
    assert [(figure.value, figure.missed) for figure in results.figures if figure.target] == [(2.5, True), (4, False)]
    assert results.unmeasured == ["another, against the release"]


def test_a_commit_that_does_not_exist_is_named(tmp_path):
    with pytest.raises(LocalError, match="'no-such-release' is no commit"):
        checked_out("no-such-release", tmp_path)


def test_the_fleet_has_every_protocol():
    sites = [protocols.load_site(kind.document(1, mines.days_ago(60))) for kind in fleet.KINDS]
    assert sorted(site.protocol for site in sites) == sorted(registry.names())


def test_a_total_that_lacks_one_message_is_refused():
    site = protocols.load_site(mines.document(1, mines.days_ago(60)))
    start = midnight(mines.days_ago(30), site.zone)
    log = mines.log(1, start, start + 20 * DAY)
    evidence = MemoryEvidence(protocols.build_engine(site), log.series(), start + 30 * DAY)
    total = protocols.state(evidence, start, start + 21 * DAY).model_dump()
    log.check_total(site, total)
    with pytest.raises(WrongResult, match="baseline_tco2e"):
        log.between(start, log.time[-1]).check_total(site, total)


async def test_rows_that_differ_from_those_sent_are_refused(settings):
    rows = bulk.make([1, 1, 2], [20_000 * DAY, 20_000 * DAY + mines.CADENCE, 20_000 * DAY], [1.5, 2.5, 3.5], bulk.GOOD)
    swapped = bulk.make(rows["channel"], rows["time"], [2.5, 1.5, 3.5], bulk.GOOD)
    async with rig.connection(settings.database_url) as sql:
        await rig.copy(sql, bulk.copy_buffer(rows))
        await backlog.check_rows(sql, rows)
        for sent in (rows[:2], swapped):
            with pytest.raises(WrongResult, match="checksum"):
                await backlog.check_rows(sql, sent)
