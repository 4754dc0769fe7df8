import asyncio
import itertools
import math

import numpy as np
import pytest

from firedamp.quantify.readings import Series, merge
from firedamp.site.clock import DAY, MINUTE, NEVER, to_instant
from firedamp.store import conflicts, corrections, readings, rows, writing
from firedamp.store.corrections import CorrectionError
from firedamp.store.rows import BAD, GOOD, UNCERTAIN
from tests.pipeline import T0, eventually, opened


@pytest.fixture
async def store(module_settings):
    async with opened(module_settings) as store:
        yield store


def flow(stored, *sent):
    """Rows from (minute, value) or (minute, value, quality)."""
    minute, value, quality = zip(*[(*each, GOOD)[:3] for each in sent], strict=True)
    return rows.make(stored.channel_ids["FT"], T0 + np.array(minute) * MINUTE, value, quality)


async def marks(store, site):
    found = await store.sql(
        f"""DELETE FROM stale WHERE site = '{site}' AND start IS NOT NULL RETURNING start, "end" """
    )
    return sorted(tuple((to_instant(moment) - T0) // MINUTE for moment in mark) for mark in found)


async def test_a_repeat_changes_nothing_and_marks_nothing(store):
    site = await store.site("repeat")
    batch = flow(site, (0, 1.5), (15, None), (30, 2.5, BAD), (0, 1.5), (3000, 4))
    assert await store(writing.write, batch) == writing.Written(new=4, repeated=1)
    assert await marks(store, "repeat") == [(0, 30), (3000, 3000)]
    assert await store(writing.write, batch) == writing.Written(repeated=5)
    assert await marks(store, "repeat") == []
    sent = await store(readings.page, site.channel_ids, limit=9)
    assert [(each.value, each.quality) for each in sent] == [(1.5, "good"), (None, "bad"), (2.5, "bad"), (4, "good")]


@pytest.mark.parametrize("together", [True, False])
async def test_null_bad_and_good_end_at_the_good_value_in_any_order(store, together):
    site = await store.site(f"orders-{together}")
    orders = list(itertools.permutations([(None, GOOD), (7, BAD), (8, UNCERTAIN), (9, GOOD)]))
    turns = [flow(site, *[(minute, *order[turn]) for minute, order in enumerate(orders)]) for turn in range(4)]
    for batch in [np.concatenate(turns)] * 2 if together else turns * 2:
        await store(writing.write, batch)
    assert await store.values(site.site.id) == dict.fromkeys(range(24), 9)
    assert [each.value for each in await store(readings.page, site.channel_ids, limit=99)] == [o[0][0] for o in orders]
    assert [each.automatic for each in await store(corrections.page, site.site.id)] == [True] * 18
    assert await store(conflicts.page, site.site.id) == []
    assert await store.sql(f"SELECT count(*) FROM superseded WHERE channel = {site.channel_ids['FT']}") == [(36,)]


async def test_the_first_good_value_stands_until_a_person_corrects_it(store):
    site = await store.site("conflict")
    await store(writing.write, flow(site, (0, 1), (15, None)))
    await marks(store, "conflict")
    late = flow(site, (0, 2), (15, 3), (15, 4), (0, 2))
    assert await store(writing.write, late) == writing.Written(repeated=1, corrected=1, conflicting=2)
    assert await marks(store, "conflict") == [(0, 15)]  # the conflicts too, as they can hold tonnes
    assert await store.values("conflict") == {0: 1, 15: 3}
    assert [(each.standing, each.value) for each in await store(conflicts.page, "conflict")] == [(1, 2), (3, 4)]

    by = {"name": "Shift lead", "reason": "read from the chart", "actor": "tester"}
    await store(corrections.add, "conflict", "FT", T0, 2, **by)
    await store(corrections.add, "conflict", "FT", T0 + 15 * MINUTE, None, **by)
    assert await marks(store, "conflict") == [(0, 0), (15, 15)]
    await store(writing.write, np.concatenate([late, flow(site, (0, 1))]))
    assert await store.values("conflict") == {0: 2}
    assert await store(conflicts.count_open, "conflict") == 0
    as_sent = await store(readings.series, site.channel_ids, T0, T0 + 1, corrected=False)
    assert as_sent["FT"].value.tolist() == [1]


async def test_a_late_good_value_does_not_overrule_a_person(store):
    site = await store.site("person")
    await store(writing.write, flow(site, (0, None)))
    await store(corrections.add, "person", "FT", T0, 5, name="Shift lead", reason="log book", actor="tester")
    assert await store(writing.write, flow(site, (0, 6))) == writing.Written(conflicting=1)
    assert await store.values("person") == {0: 5}


@pytest.mark.parametrize(
    ("field", "value"), [("name", " "), ("reason", ""), ("value", math.inf), ("tag", "F\0T"), ("time", T0 + 1)]
)
async def test_a_faulty_correction_names_its_field(store, field, value):
    await store(writing.write, flow(await store.site("faulty"), (0, 1)))
    correction = {"tag": "FT", "time": T0, "value": 2, "name": "A", "reason": "B", "actor": "C", field: value}
    with pytest.raises(CorrectionError) as caught:
        await store(corrections.add, "faulty", **correction)
    assert caught.value.field == field


@pytest.mark.parametrize("look_first", [False, True])
async def test_a_writer_that_waited_for_another_sees_its_values(store, look_first):
    site = await store.site(f"two-{look_first}")
    async with store.database.transaction() as conn:
        await writing.write(conn, flow(site, (0, 1), (1, None), (2, 3)))
        batch = flow(site, (0, 1), (1, 2), (2, 30), (3, 4))
        second = asyncio.create_task(store(writing.write, batch, expect_repeats=look_first))
        blocked = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
        await eventually(lambda: store.sql(blocked))
    assert await second == writing.Written(1, 1, 1, 1)
    assert await store.values(site.site.id) == {0: 1, 1: 2, 2: 3, 3: 4}


@pytest.mark.parametrize("seed", range(3))
async def test_any_batching_stores_what_the_offline_engine_would_merge(store, seed):
    site, random = await store.site(f"random-{seed}"), np.random.default_rng(seed)
    time = T0 + random.integers(0, 150, 600) * (DAY // 7)
    value, good = random.choice([np.nan, 1, 2], 600), random.random(600) < 0.5
    sent = rows.make(site.channel_ids["FT"], time, value, np.where(good, GOOD, BAD))
    for batch in np.split(sent, np.sort(random.integers(0, 600, 5))):
        await store(writing.write, batch, expect_repeats=random.random() < 0.5)
    stored = (await store(readings.series, site.channel_ids, -NEVER, NEVER))["FT"]
    merged = merge([{"FT": Series(time, value, good)}])[0]["FT"]
    sound = merged.good & ~np.isnan(merged.value)
    assert (stored.time.tolist(), stored.good.tolist()) == (merged.time.tolist(), sound.tolist())
    assert stored.value[sound].tolist() == merged.value[sound].tolist()


async def test_latest_is_the_last_measured_and_pages_miss_nothing(store):
    site = await store.site("pages")
    assert await store(readings.extent, site.channel_ids) is None
    for minute in (20_000, 0, 15):
        await store(writing.write, rows.make(list(site.channel_ids.values()), T0 + minute * MINUTE, [minute] * 3, GOOD))
    assert (await store(readings.latest, site.channel_ids))["AT"].effective == 20_000
    assert await store(readings.extent, site.channel_ids) == (T0, T0 + 20_000 * MINUTE)
    seen, after = [], None
    while page := await store(readings.page, site.channel_ids, after=after, limit=2):
        seen += [(each.value, each.tag) for each in page]
        after = page[-1].time, page[-1].channel
    assert seen == list(itertools.product((0, 15, 20_000), site.channel_ids))


async def test_a_batch_over_many_chunks_locks_few_at_a_time(store):
    site = await store.site("spread")
    minutes = [-week * 7 * 24 * 60 for week in range(40)]
    for part in rows.by_chunks(flow(site, *[(minute, 1) for minute in minutes])):
        async with store.database.transaction() as conn:
            await writing.write(conn, part, expect_repeats=True)
            locked = await conn.exec_driver_sql(
                """SELECT count(DISTINCT relation) FROM pg_locks
                   WHERE pid = pg_backend_pid() AND relation IN (SELECT show_chunks('readings')::oid)"""
            )
            assert 0 < locked.scalar() <= 16
    assert await store.values("spread") == dict.fromkeys(minutes, 1)
