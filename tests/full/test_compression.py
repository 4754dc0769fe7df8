"""The worker's compression, beside snapshots, writers and backups."""

import asyncio
from contextlib import asynccontextmanager

import asyncpg
import numpy as np
import pytest
from sqlalchemy import text

from firedamp.site.clock import DAY, NEVER, SECOND
from firedamp.store import compression, readings, rows, writing
from firedamp.store.chunks import ChunksMoved
from firedamp.store.migrate import upgrade
from tests import stack as stacks
from tests.deploy.test_backup import RESTORE, owned_database, run
from tests.pipeline import T0, consuming, eventually, opened, produce
from tests.servers import execute

__all__ = ["owned_database"]

AT_ONCE = 1e-9
MANY = 12_000
COUNT = "SELECT count(*) FROM readings"
COMPRESS = "SELECT compress_chunk(chunk) FROM show_chunks('readings') AS chunk"
DECOMPRESS = "SELECT decompress_chunk(chunk) FROM show_chunks('readings') AS chunk"
POLICY = "SELECT add_compression_policy('readings', compress_created_before => INTERVAL '35 days')"
POLICIES = "SELECT job_id FROM timescaledb_information.jobs WHERE hypertable_name = 'readings'"
PAUSE = 7
"""The advisory lock at which a compression stops, with its work done and its locks held."""
PAUSING = [
    f"""CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql SET lock_timeout = 0
        AS 'BEGIN PERFORM pg_advisory_xact_lock({PAUSE}); RETURN NULL; END'""",
    "CREATE TRIGGER pause AFTER INSERT ON compressions EXECUTE FUNCTION pause()",
]


@pytest.fixture
async def store(settings):
    """With one chunk of readings."""
    async with opened(settings) as store:
        await send(store, 0)
        yield store


async def send(store, offset_s, count=MANY):
    times = T0 + (np.arange(count) * 10 + offset_s) * SECOND
    return await store(writing.write, rows.make(1, times, np.full(count, 1.0), rows.GOOD))


async def compress(store):
    return await compression.compress_due(store.database, AT_ONCE)


async def uncompressed(store):
    ((chunk,),) = await store.sql("SELECT show_chunks('readings')::text")
    return (await store.sql(f"SELECT count(*) FROM ONLY {chunk}"))[0][0]


@asynccontextmanager
async def outsider(store, **server_settings):
    """A session that knows nothing of our checks, such as Grafana's or an earlier release's."""
    session = await asyncpg.connect(store.settings.database_url, server_settings=server_settings)
    try:
        yield session
    finally:
        await session.close()


@asynccontextmanager
async def paused(store):
    """A compression that has all its locks. It goes on when the block ends, unless it has given way."""
    execute(store.settings.database_url, *PAUSING)
    async with outsider(store) as holder:
        await holder.execute(f"SELECT pg_advisory_lock({PAUSE})")
        task = asyncio.create_task(compress(store))
        await eventually(lambda: store.sql(f"SELECT 1 FROM pg_locks WHERE objid = {PAUSE} AND NOT granted"))
        yield task
    await task


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize(
    "setting",
    [
        "enable_segmentwise_recompression = on",
        "enable_segmentwise_recompression = off",
        "compress_truncate_behaviour = truncate_or_delete",
    ],
)
async def test_no_snapshot_notices_the_workers_compression(store, late, setting):
    name = store.settings.database_url.rpartition("/")[2]
    await store.sql(f"ALTER DATABASE {name} SET timescaledb.{setting}")
    if late:
        assert await compress(store) == ["done"]
        await send(store, 1)
    ((count,),) = await store.sql(COUNT)
    async with opened(store.settings) as worker, outsider(store) as other, store.database.snapshot() as conn:
        await other.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        await conn.execute(text("SELECT 1"))
        assert await compress(worker) == ["done"]
        assert await other.fetchval(COUNT) == await conn.scalar(text(COUNT)) == count == MANY * (1 + late)
    assert await uncompressed(store) == 0
    assert await store.sql(COUNT) == [(count,)]
    assert await compress(store) == []


@pytest.mark.parametrize("kind", ["snapshot", "rehearsal"])
@pytest.mark.parametrize("by_hand", [COMPRESS, DECOMPRESS])
async def test_a_snapshot_that_lost_readings_to_an_administrator_fails(store, kind, by_hand):
    await compress(store)
    await send(store, 1, 100)
    with pytest.raises(ChunksMoved):
        async with getattr(store.database, kind)() as conn:
            await conn.execute(text("SELECT 1"))
            await store.sql(by_hand)
            seen = await conn.scalar(text(COUNT))
    assert seen < MANY + 100, "this version of TimescaleDB hides nothing"


async def test_a_late_row_spoils_no_snapshot_and_a_few_are_left_as_they_are(store):
    await compress(store)
    async with store.database.snapshot() as conn:
        await conn.execute(text("SELECT 1"))
        await send(store, 1, 100)
        assert await conn.scalar(text(COUNT)) == MANY
    assert await compress(store) == []
    assert await store.sql(COUNT) == [(MANY + 100,)]


async def test_compression_does_not_stay_in_the_queue_behind_a_long_reader(store):
    async with outsider(store) as reader:
        await reader.execute("BEGIN; LOCK TABLE readings IN ACCESS SHARE MODE")
        assert await compress(store) == ["postponed"]
        assert compression.DUE._value.get() == 1
    assert await compress(store) == ["done"]
    assert compression.DUE._value.get() == 0


async def test_nothing_is_compressed_once_a_dump_has_begun(store):
    async with outsider(store, application_name="pg_dump"):
        assert await compress(store) == ["postponed"]
    async with paused(store) as task:
        dump = await asyncpg.connect(store.settings.database_url, server_settings={"application_name": "pg_dump"})
    await dump.close()
    assert task.result() == ["postponed"]
    assert await uncompressed(store) == MANY


@pytest.mark.parametrize("who", ["a live view", "a late write"])
async def test_compression_gives_way_to_whoever_waits_for_it(store, who):
    async with paused(store) as task:
        if who == "a live view":
            assert await store(readings.latest, {"FT": 1})
        else:
            assert await send(store, 1, 1) == writing.Written(new=1)
        assert await task == ["postponed"]


@pytest.mark.parametrize("again", [False, True])
async def test_rows_that_waited_for_a_compression_are_stored_once(store, monkeypatch, again):
    if again:
        await compress(store)
        await send(store, 1)
    monkeypatch.setattr(compression, "_WATCH_EVERY_S", 60)
    async with paused(store) as task:
        waiting = asyncio.gather(send(store, 2, 100), send(store, 0, 100))
        blocked = "SELECT 1 FROM pg_locks WHERE locktype = 'relation' AND NOT granted HAVING count(*) >= 2"
        await eventually(lambda: store.sql(blocked))
    assert task.result() == ["done"]
    assert await waiting == [writing.Written(new=100), writing.Written(repeated=100)]
    assert await store.sql(COUNT) == [(MANY * (1 + again) + 100,)]


async def test_one_worker_compresses_at_a_time(store):
    await store(writing.write, rows.make(1, [T0 - 30 * DAY], [1.0], rows.GOOD))
    async with paused(store) as first:
        assert await compression._attempt(store.database, "any") == "postponed"
    assert first.result() == ["done", "done"]


async def test_a_failure_is_logged_and_counted_and_the_chunk_stays_due(store, caplog):
    await store.sql("ALTER TABLE compressions ADD CHECK (false)")
    before = compression.ATTEMPTS.labels("failed")._value.get()

    assert await compress(store) == ["failed"]
    assert compression.ATTEMPTS.labels("failed")._value.get() == before + 1
    assert compression.DUE._value.get() == 1
    assert "cannot compress readings" in caplog.text


async def test_a_chunk_waits_for_its_age_and_the_present_one_for_its_end(store):
    await store.sql("INSERT INTO readings (channel, time, value, quality) VALUES (1, now(), 1, 192)")

    assert await compression.compress_due(store.database, 35) == []
    assert await compression.compress_due(store.database, 0) == []
    assert await compress(store) == ["done"]


async def test_a_policy_is_removed_by_a_migration_and_by_a_worker(store):
    for remove in (lambda: upgrade(store.settings), lambda: compression.compress_due(store.database, 35)):
        await store.sql(POLICY)
        assert await store.sql(POLICIES)
        await remove()
        assert await store.sql(POLICIES) == []


async def test_a_worker_compresses_as_an_owner_who_is_no_superuser(owned_database, settings):
    settings = settings.model_copy(update={"database_url": owned_database()[1], "compress_after_days": AT_ONCE})
    await upgrade(settings)
    async with opened(settings) as store:
        for offset_s in (0, 1):
            await send(store, offset_s)
            with stacks.running(settings, roles=["worker"]):

                async def compressed():
                    return await uncompressed(store) == 0

                await eventually(compressed)


async def test_a_backup_has_the_compressed_and_the_late_readings(store, servers, tmp_path):
    await store(writing.write, rows.make(2, [T0], [np.nan], rows.BAD))  # a batch with nothing but nulls
    await compress(store)
    await send(store, 1)
    await compress(store)
    await send(store, 2, 100)
    everything = "SELECT * FROM readings ORDER BY channel, time"
    run("pg_dump", "--format=custom", "--file", tmp_path / "dump", store.settings.database_url)
    with servers.database() as url:
        run(RESTORE, tmp_path / "dump", url)
        async with opened(store.settings.model_copy(update={"database_url": url})) as restored:
            assert await restored.sql(COUNT) == [(2 * MANY + 101,)]
            assert await restored.sql(everything) == await store.sql(everything)
            assert await send(restored, 0) == writing.Written(repeated=MANY)


@pytest.mark.parametrize("plans", ["force_custom_plan", "force_generic_plan"])
async def test_a_pass_of_the_worker_has_all_the_readings_whatever_an_administrator_does(store, plans):
    """A pass takes a new snapshot for each statement, after it has its locks and its plan."""
    sent = MANY

    async def read():
        async with store.database.transaction() as conn:
            await conn.execute(text(f"SET LOCAL plan_cache_mode = {plans}"))
            return len((await readings.series(conn, {"FT": 1}, -NEVER, NEVER))["FT"].time)

    async with outsider(store) as administrator:
        for offset_s, by_hand in enumerate([COMPRESS, COMPRESS, DECOMPRESS, COMPRESS, COMPRESS], start=1):
            assert await read() == sent
            await administrator.execute(f"BEGIN; {by_hand}")
            reading = asyncio.create_task(read())
            await asyncio.wait([reading], timeout=0.5)
            await administrator.execute("COMMIT")
            assert await reading == await read() == sent
            sent += (await send(store, offset_s, 100)).new


async def test_a_batch_of_late_rows_that_outlasts_the_timeout_is_stored_and_so_is_another_sites(settings):
    """On 2.19.3 these rows take about twice the timeout."""
    minutes = np.arange(30_000) / 8

    def flows(site, minutes):
        return [{"site": site, "time": T0 // SECOND + minute * 60, "values": {"FT": 1}} for minute in minutes]

    async with opened(settings) as store:
        north = await store.site("north")
        await store.site("south")
        early = T0 + (minutes * 60 * SECOND).astype(int) + SECOND
        await store(writing.write, rows.make(north.channel_ids["FT"], early, np.ones(len(early)), rows.GOOD))
        assert await compress(store) == ["done"]
        late = [flows("north", part.tolist()) for part in np.split(minutes, 10)]
        await produce(settings, *late, flows("south", [100_000]), partition=0)
        async with consuming(settings, database_timeout_s=3):
            async with asyncio.timeout(280):
                while await store.sql(COUNT) != [(2 * len(minutes) + 1,)]:  # noqa: ASYNC110
                    await asyncio.sleep(1)
        assert await store.values("south") == {100_000: 1}
