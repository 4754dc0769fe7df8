"""A withdrawal leaves what the same arrivals would have left without the file, whatever their order."""

import asyncio
import io

import numpy as np
import pytest

from firedamp.site.clock import MINUTE, NEVER
from firedamp.store import conflicts, corrections, imports, readings, rows, withdrawal, writing
from tests import pipeline
from tests.pipeline import T0

SIGNED = {"name": "Plant manager", "reason": "The wrong site's file", "actor": "tester"}


@pytest.fixture
async def store(module_settings):
    async with pipeline.opened(module_settings) as store:
        yield store


async def new_import(store, stored, name):
    kept = await store(imports.keep, stored.site.id, io.BytesIO(b"time,FT"), name, "{}", "tester")
    await store(imports.widen, kept.id, T0, T0 + 1000 * MINUTE)
    return kept.id


async def send(store, stored, import_id, minutes, values, quality=rows.GOOD):
    sent = rows.make(stored.channel_ids["FT"], T0 + np.array(minutes) * MINUTE, values, quality)
    sent["import_id"] = import_id
    await store(writing.write, sent)


async def state(store, stored):
    """All that anyone can see of the readings."""
    site, ids = stored.site.id, stored.channel_ids
    listed = await store(readings.page, ids, limit=1000)
    disputes = await store(conflicts.page, site, settled=None)
    return {
        "series": await store.values(site),
        "page": [(each.time, each.value, each.quality, each.corrected, each.corrected_value) for each in listed],
        "latest": {tag: (each.time, each.effective) for tag, each in (await store(readings.latest, ids)).items()},
        "extent": await store(readings.extent, ids),
        "conflicts": sorted((each.time, each.value, each.standing, each.correction is None) for each in disputes),
        "corrections": sorted((each.time, each.value) for each in await store(corrections.page, site)),
        "view": await store.sql(
            "SELECT time, value, corrected, sent_value, quality FROM reporting.readings "
            f"WHERE site = '{site}' ORDER BY time"
        ),
    }


@pytest.mark.parametrize("seed", range(6))
async def test_any_order_of_files_gateways_and_withdrawals(store, seed):
    random = np.random.default_rng(seed)
    stored, twin = await store.site(f"undone-{seed}"), await store.site(f"twin-{seed}")
    files = [await new_import(store, stored, f"{number}.csv") for number in range(4)]
    events = [*files, *files, rows.NO_IMPORT, rows.NO_IMPORT, rows.NO_IMPORT, *(-number for number in files[:3])]
    for sender in random.permutation(events).tolist():
        if sender < 0:
            await store(withdrawal.withdraw, stored.site.id, -sender, **SIGNED)
            continue
        minutes = random.integers(0, 200, 100)
        values = random.choice([1.0, 1.0, 2.0, 3.0, np.nan], len(minutes))
        quality = random.choice([rows.GOOD, rows.GOOD, rows.GOOD, rows.BAD], len(minutes))
        await send(store, stored, sender, minutes, values, quality)
        if sender not in files[:3]:
            await send(store, twin, rows.NO_IMPORT, minutes, values, quality)
    assert await state(store, stored) == await state(store, twin)


@pytest.mark.parametrize("sender", ["the file", "a gateway"])
@pytest.mark.parametrize("commits_first", ["the withdrawal", "the readings"])
async def test_a_withdrawal_and_readings_at_the_same_moment(store, sender, commits_first):
    name = f"{sender} {commits_first}".replace(" ", "-")
    stored = await store.site(name)
    wrong = await new_import(store, stored, "wrong.csv")
    first, second = (rows.NO_IMPORT, wrong) if sender == "the file" else (wrong, rows.NO_IMPORT)
    await send(store, stored, first, [0], [9.0 if first == wrong else 1.0])
    late = rows.make(stored.channel_ids["FT"], [T0], [9.0 if second == wrong else 1.0], rows.GOOD)
    late["import_id"] = second
    steps = [lambda conn: withdrawal.withdraw(conn, name, wrong, **SIGNED), lambda conn: writing.write(conn, late)]
    one, other = steps if commits_first == "the withdrawal" else reversed(steps)
    async with store.database.transaction() as conn:
        await one(conn)
        waiting = asyncio.create_task(store(other))
        blocked = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
        await pipeline.eventually(lambda: store.sql(blocked))
    await waiting
    assert await store.values(name) == {0: 1.0}
    assert await store(conflicts.page, name, settled=None) == []


@pytest.mark.parametrize("keep", ["first", "last"])
@pytest.mark.parametrize("wrong_came", ["first", "last"])
async def test_a_settlement_goes_with_the_file_that_called_for_it(store, keep, wrong_came):
    stored, twin = await store.site(f"{keep}-{wrong_came}"), await store.site(f"twin-{keep}-{wrong_came}")
    wrong = await new_import(store, stored, "wrong.csv")
    senders = [(wrong, 9.0), (rows.NO_IMPORT, 1.0)]
    for sender, value in senders if wrong_came == "first" else reversed(senders):
        await send(store, stored, sender, [0], [value])
    assert await store(corrections.settle, stored.site.id, stored.channel_ids, (-NEVER, NEVER), keep, **SIGNED) == 1
    assert await store.values(stored.site.id) == {0: 9.0 if keep == wrong_came else 1.0}
    await store(withdrawal.withdraw, stored.site.id, wrong, **SIGNED)
    await send(store, twin, rows.NO_IMPORT, [0], [1.0])
    assert await state(store, stored) == await state(store, twin)


async def test_a_correction_outlives_the_file_only_if_another_reading_was_there_to_correct(store):
    stored = await store.site("corrected")
    wrong = await new_import(store, stored, "wrong.csv")
    await send(store, stored, wrong, [0, 1, 2], [9.0] * 3)
    await send(store, stored, rows.NO_IMPORT, [0], [1.0])
    for minute in range(3):
        await store(corrections.add, "corrected", "FT", T0 + minute * MINUTE, 5.0, **SIGNED)
    await send(store, stored, rows.NO_IMPORT, [1], [1.0])
    await store(withdrawal.withdraw, "corrected", wrong, **SIGNED)
    assert await store.values("corrected") == {0: 5.0, 1: 1.0}
    assert await store(conflicts.page, "corrected") == []
    with pytest.raises(corrections.CorrectionError, match="no reading"):
        await store(corrections.add, "corrected", "FT", T0 + 2 * MINUTE, 5.0, **SIGNED)
    sent = await store.sql(f"SELECT value FROM readings WHERE channel = {stored.channel_ids['FT']}")
    assert sent == [(9.0,)] * 3
