"""A nitric plant's slots, hours and days are read once, and again only where its readings have changed."""

from functools import partial

import numpy as np
import pytest

from firedamp import protocols
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.quantify.readings import Series, merge
from firedamp.rollup.batch import Passes
from firedamp.rollup.evidence import ask
from firedamp.rollup.kept import Kept
from firedamp.site import clock
from firedamp.site.clock import DAY, MINUTE
from firedamp.store import readings, rollup_state, rollups, rows, sites, writing
from firedamp.store.chunks import ChunksMoved, Snapshot
from tests import cases, pipeline
from tests.protocols.samples import sample
from tests.servers import execute

CASE = sample("car-nitric-secondary")
ANALYSER = "AT-102"


@pytest.fixture
async def store(module_settings):
    async with pipeline.opened(module_settings) as store:
        yield store


@pytest.fixture
def loaded(monkeypatch):
    """How many readings or rollups each query has fetched."""
    counts = []
    series = readings.series
    read = rollups.read

    async def counting(*arguments):
        found = await series(*arguments)
        counts.append(sum(len(each.time) for each in found.values()))
        return found

    async def counting_rows(*arguments):
        found = await read(*arguments)
        counts.append(len(found))
        return found

    monkeypatch.setattr(readings, "series", counting)
    monkeypatch.setattr(rollups, "read", counting_rows)
    return counts


async def send(store, stored, sent):
    made = [rows.make(stored.channel_ids[tag], each.time, each.value, rows.GOOD) for tag, each in sent.items()]
    for part in rows.by_chunks(np.concatenate(made)):
        await store(writing.write, part)


def calculated(sent, start, end):
    return protocols.state(MemoryEvidence(protocols.build_engine(CASE.site), sent, clock.now()), start, end)


async def test_statements_and_passes_reread_only_what_changed(store, loaded, monkeypatch):
    stored, _ = await store(sites.save, CASE.document, "tester")
    site = stored.site.id
    start, end = CASE.period
    monkeypatch.setattr(clock, "now", lambda: end - MINUTE)
    passes = Passes()
    sent = CASE.readings
    everything = sum(len(series.time) for series in sent.values())

    async def stated():
        return await ask(store.database, site, lambda evidence: protocols.state(evidence, start, end), keep_rows=True)

    async def passed():
        if await store(passes.live, [site]):
            await store(passes.alone, site)
        (row,) = await store(rollup_state.totals, [site])
        return row.total

    await send(store, stored, sent)
    await passed()
    before = (await stated()).value
    loaded.clear()
    cases.assert_close((await stated()).value.model_dump(), calculated(sent, start, end).model_dump())
    assert sum(loaded) == 0

    # A second reading in a slot makes it an outlier, first in the campaign and then in the baseline sample.
    for day in (20, -60):
        late = {ANALYSER: Series(np.array([start + day * DAY + 5 * MINUTE]), np.array([5900.0]), np.array([True]))}
        sent, _ = merge([sent, late])
        await send(store, stored, late)
        assert (await stated()).pending
        loaded.clear()
        total = await passed()
        assert sum(loaded) < everything / 2
        assert total.reductions_tco2e == pytest.approx(calculated(sent, *total[:2]).reductions_tco2e, rel=1e-9)
        after = (await stated()).value
        cases.assert_close(after.model_dump(), calculated(sent, start, end).model_dump())
        assert after.reductions_tco2e != pytest.approx(before.reductions_tco2e, rel=1e-8)
        before = after


async def test_nothing_is_kept_from_a_snapshot_that_may_have_missed_readings(store):
    site = (await store.site("moved")).site.id
    await store(writing.write, rows.make(1, [pipeline.T0], [1.0], rows.GOOD))
    await store(Passes().alone, site)

    def read(evidence, value):
        return evidence.lasting("slots", pipeline.T0, pipeline.T0 + DAY, lambda: np.array(value)).item()

    def read_while_a_chunk_moves(evidence):
        assert read(evidence, "short") == read(evidence, "read twice") == "short"
        execute(store.settings.database_url, "UPDATE _timescaledb_catalog.chunk SET status = status")

    with pytest.raises(ChunksMoved):
        await ask(store.database, site, read_while_a_chunk_moves)
    for value in ("whole", "read twice"):
        assert (await ask(store.database, site, partial(read, value=value))).value == "whole"


def test_what_was_used_longest_ago_makes_room():
    kept = Kept(250_000)
    made = []

    def get(key, versions=b"1", may_keep=True):
        def work():
            made.append(key)
            return np.zeros(100_000, np.uint8)

        kept.get(key, versions, work, Snapshot(whole=True), may_keep=may_keep)

    for key in "abacab":
        get(key)
    assert made == list("abcb")
    get("b", b"2", may_keep=False)
    get("b", b"2")
    get("b", b"2")
    assert made == list("abcbbb")
