"""The worker's lanes, batches and memory, and workers of two engines side by side."""

import asyncio
import threading
from contextlib import asynccontextmanager

import numpy as np
import pytest
from sqlalchemy.exc import IntegrityError

from firedamp import protocols
from firedamp.quantify import engine
from firedamp.quantify.ledger import Ledger
from firedamp.rollup import worker
from firedamp.rollup.batch import Passes
from firedamp.rollup.evidence import ask
from firedamp.rollup.pass_evidence import PassEvidence
from firedamp.site.clock import DAY, MINUTE
from firedamp.store import corrections, rollup_state, rollups, rows, stale, writing
from tests import pipeline
from tests.pipeline import T0, eventually

SLOT = 15 * MINUTE


@pytest.fixture
async def store(module_settings):
    async with pipeline.opened(module_settings) as store:
        yield store


@asynccontextmanager
async def working(settings):
    stop = asyncio.Event()
    task = asyncio.create_task(worker.run(settings, stop))
    try:
        yield
    finally:
        stop.set()
        await task


async def send(store, stored, start, end, step=SLOT):
    time = np.arange(start, end, step)
    values = {"FT": 800, "AT": 55, "TE": 1400}
    made = [rows.make(stored.channel_ids[tag], time, [value] * len(time), rows.GOOD) for tag, value in values.items()]
    for part in rows.by_chunks(np.concatenate(made)):
        await store(writing.write, part)


async def live_site(store, name):
    stored = await store.site(name)
    await send(store, stored, T0, T0 + 4 * SLOT)
    await store(worker.refresh_site, name)
    return stored


async def pending(store, *names):
    return [total.site for total in await store(rollup_state.totals, names) if total.pending]


async def until_only(store, names, *left):
    async def settled():
        return await pending(store, *names) == list(left)

    await eventually(settled)


async def valid_hours(store, name):
    return (await ask(store.database, name, lambda e: e.ledger(*e.covered).total("FT:valid_hours"))).value


async def test_long_recomputes_hold_up_no_other_site(store, monkeypatch):
    live = await live_site(store, "live")
    names = [f"long-{number}" for number in range(4)]
    for name in names:
        await send(store, await store.site(name), T0 - 400 * DAY, T0, 25 * DAY)
    entered, go_on = threading.Event(), threading.Event()
    write_if_many = PassEvidence.write_if_many

    def slowly(evidence):
        write_if_many(evidence)
        if evidence.site.id in names:
            entered.set()
            go_on.wait(60)

    monkeypatch.setattr(PassEvidence, "write_if_many", slowly)
    async with working(store.settings):
        try:
            assert await asyncio.to_thread(entered.wait, 60)
            await send(store, live, T0 + 4 * SLOT, T0 + 5 * SLOT)
            await send(store, live, T0 - 9000 * DAY, T0 - 9000 * DAY + 1)  # which needs new chunks
            await send(store, await store.site("new"), T0, T0 + DAY)
            await until_only(store, ["live", "new", *names], *names)
            assert await store.sql("SELECT DISTINCT site FROM rollups_hourly WHERE site LIKE 'long-%'") == []
            assert await valid_hours(store, names[0]) == 4
        finally:
            go_on.set()
        await until_only(store, names)
    assert [await valid_hours(store, name) for name in ("live", *names)] == [1.5, 4, 4, 4, 4]


@pytest.mark.parametrize("where", ["python", "database"])
async def test_one_failing_site_does_not_fail_its_batch(store, monkeypatch, where):
    names = [f"{where}-{number}" for number in range(3)]
    for stored in [await live_site(store, name) for name in names]:
        await send(store, stored, T0 + 4 * SLOT, T0 + 5 * SLOT)
    calculate = protocols.calculate

    def failing(evidence, start, end):
        result = calculate(evidence, start, end)
        if evidence.site.id == names[1]:
            result.provisional = ["\0"] if where == "database" else 1 / 0
        return result

    monkeypatch.setattr(protocols, "calculate", failing)
    failures = worker.FAILURES._value.get()

    async def reported():
        return worker.FAILURES._value.get() == failures + 1

    async with working(store.settings):
        await until_only(store, names, names[1])
        await eventually(reported)
    assert [await valid_hours(store, name) for name in names] == [1.25, 1, 1.25]
    monkeypatch.undo()
    await store(worker.refresh_site, names[1])
    assert await valid_hours(store, names[1]) == 1.25


async def test_rows_in_memory_do_not_outlive_a_rollback_or_another_workers_pass(store):
    stored = await live_site(store, "shared")
    one, other = Passes(), Passes()

    async def work(passes, slot):
        await send(store, stored, T0 + slot * SLOT, T0 + (slot + 1) * SLOT)
        assert await store(passes.live, ["shared"]) == (1, [])

    await work(one, 4)
    await work(other, 12)
    await work(one, 24)
    assert await valid_hours(store, "shared") == 1.75
    async with store.database.rehearsal() as conn:
        await writing.write(conn, rows.make(stored.channel_ids["FT"], [T0 + 16 * SLOT], [800], rows.GOOD))
        assert await one.live(conn, ["shared"]) == (1, [])
    await work(one, 25)
    await work(one, 36)
    assert await valid_hours(store, "shared") == 2.25


async def test_a_site_whose_marks_have_piled_up_is_still_live(store):
    stored = await live_site(store, "piled")
    for slot in range(4, 14):
        await send(store, stored, T0 + slot * SLOT, T0 + (slot + 1) * SLOT)
    assert await store(Passes().live, ["piled"]) == (1, [])
    assert await valid_hours(store, "piled") == 3.5


async def test_a_batch_gives_each_site_its_own_readings_and_corrections(store):
    names = [f"batched-{number}" for number in range(3)]
    for number, name in enumerate(names):
        await send(store, await live_site(store, name), T0 + 4 * SLOT, T0 + (6 + 2 * number) * SLOT)
    await store(corrections.add, names[1], "FT", T0 + 5 * SLOT, None, name="n", reason="r", actor="a")
    assert await store(Passes().live, names) == (3, [])
    assert [await valid_hours(store, name) for name in names] == [1.5, 1.75, 2.5]


async def test_rollups_are_stored_to_the_last_digit(store):
    columns = {name: number for number, name in enumerate("abcd")}
    for values in ([0.1 + 0.2, 5e-324, -1.7976931348623157e308, 1 / 3], [np.inf, -np.inf, np.nan, 1e22]):
        ledger = Ledger(columns, np.array([T0]), np.array([values]), [()])
        await store(rollups.write, [rollups.Written("digits", "day", "", ledger)])
        found = await store(rollups.read, "digits", columns, "day", "", T0, T0 + 1)
        np.testing.assert_array_equal(found.values, ledger.values)


async def test_an_older_engine_cannot_undo_a_newer_ones_rollups_until_it_is_told_to(store, monkeypatch):
    present = engine.VERSION
    monkeypatch.setattr(engine, "VERSION", present + 1)
    await live_site(store, "upgraded")
    await store(stale.mark, "upgraded")
    monkeypatch.undo()
    state = (
        "SELECT engine, (SELECT count(*) FROM stale WHERE site = r.site) FROM rollup_state r WHERE site = 'upgraded'"
    )

    # The first and the last statement of a pass in release 7def6c3.
    for statement in ("DELETE FROM stale", "UPDATE rollup_state SET engine = 1"):
        with pytest.raises(IntegrityError, match=f"upgraded was rolled up by engine {present + 1}"):
            await store.sql(f"{statement} WHERE site = 'upgraded'")
    assert await store(rollup_state.claim, present, 1, ["upgraded"], among=True) == []
    assert await store(rollup_state.left_to_newer, present, 0) == 1
    await store(worker.refresh_site, "upgraded")
    assert await store.sql(state) == [(present + 1, 1)]

    await store.sql("UPDATE rollup_state SET engine = 0 WHERE site = 'upgraded'")
    await store(worker.refresh_site, "upgraded")
    assert await store.sql(state) == [(present, 0)]
    assert await valid_hours(store, "upgraded") == 1
