"""Compressing old readings from the worker, in a way that no snapshot notices and that nobody waits long for.

TimescaleDB's own policy does neither: see `store.chunks` for the first, and it queues for its locks without a limit.
"""

import asyncio
import logging
from typing import Literal

import asyncpg
from prometheus_client import Counter, Gauge
from sqlalchemy import Column, Table, Text
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.settings import Settings
from firedamp.store.chunks import PARTIAL
from firedamp.store.database import Database, driver, metadata, stamp

log = logging.getLogger(__name__)

Outcome = Literal["done", "postponed", "failed"]

ATTEMPTS = Counter("firedamp_compression_attempts", "Attempts to compress a chunk of readings", ["outcome"])
DUE = Gauge("firedamp_compression_due_chunks", "Chunks of readings that are due for compression and still await it")
for _outcome in ("done", "postponed", "failed"):
    ATTEMPTS.labels(_outcome)

# Each row is written in the transaction that compresses its chunk, by which `store.chunks` knows that one as ours.
compressions = Table("compressions", metadata, Column("chunk", Text, primary_key=True), stamp("created"))

_ROUND_EVERY_S = 600
_LONGEST_COMPRESSION_S = 6 * 3600
_LONGEST_WAIT_S = 0.5
"""How long we wait for a lock, with others queueing behind us, and how long anyone waits for one of ours."""
_WATCH_EVERY_S = 0.1
_LATE_ROWS = 10_000
"""A megabyte. Fewer are not worth rewriting the batches that they fall into."""

_DUE = """
SELECT chunk, is_compressed
FROM timescaledb_information.chunks, format('%I.%I', chunk_schema, chunk_name) AS chunk
WHERE hypertable_schema = current_schema() AND hypertable_name = 'readings'
  -- By the chunk's age as well as its readings', so that history is not compressed while it is being imported.
  AND chunk_creation_time < now() - $1::float8 * INTERVAL '1 day' AND range_end < now()
ORDER BY range_start
"""
_ENABLED = """
SELECT compression_enabled AND current_setting('timescaledb.license') = 'timescale'
FROM timescaledb_information.hypertables WHERE hypertable_schema = current_schema() AND hypertable_name = 'readings'
"""
_REMOVE_POLICIES = """
SELECT config::text, delete_job(job_id) FROM timescaledb_information.jobs
WHERE hypertable_schema = current_schema() AND hypertable_name = 'readings'
  AND proc_name IN ('policy_compression', 'policy_recompression')
  AND current_setting('timescaledb.license') = 'timescale'
"""

# Only with these does TimescaleDB move rows so that older snapshots keep them. Each version has its own few. The last
# ends the work if the worker dies, and with it the watch.
_PREPARE = f"""
SELECT set_config(name, value, true)
FROM (VALUES ('lock_timeout', '{_LONGEST_WAIT_S}s'),
             ('statement_timeout', '0'),
             ('timescaledb.compress_truncate_behaviour', 'truncate_only'),
             ('timescaledb.enable_delete_after_compression', 'off'),
             ('timescaledb.enable_segmentwise_recompression', 'on'),
             ('timescaledb.enable_optimizations', 'on'),
             ('timescaledb.enable_direct_compress_insert', 'off'),
             ('client_connection_check_interval', '1s')) AS setting (name, value)
WHERE current_setting(name, true) IS NOT NULL
"""
_TAKE_TURN = "SELECT pg_try_advisory_xact_lock(hashtextextended('firedamp compress', 0))"
_DUMPING = """
SELECT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'pg_dump')
"""
_STATUS = "SELECT _timescaledb_functions.chunk_status($1::text::regclass)"
_RECORD = "INSERT INTO compressions (chunk) VALUES ($1) ON CONFLICT (chunk) DO UPDATE SET created = now()"
_GIVE_WAY = f"""
SELECT pg_cancel_backend($1) FROM pg_locks
WHERE NOT granted AND waitstart < clock_timestamp() - INTERVAL '{_LONGEST_WAIT_S} s' AND $1 = ANY(pg_blocking_pids(pid))
"""


class _Postponed(Exception):
    """Something else has the right of way."""


async def run(settings: Settings, db: Database) -> None:
    """One of the worker's chores. Any number of workers may run it."""
    while True:
        await compress_due(db, settings.compress_after_days)
        await asyncio.sleep(_ROUND_EVERY_S)


async def compress_due(db: Database, after_days: float) -> list[Outcome]:
    """Try once each chunk that is due. With `after_days` of 0 none is."""
    try:
        async with db.transaction() as conn:
            if not await (await driver(conn)).fetchval(_ENABLED):
                return []
            await remove_policies(conn)
        due = await _due(db, after_days) if after_days else []
    except Exception as error:
        log.warning("cannot find the readings to compress", extra={"error": repr(error)})
        ATTEMPTS.labels("failed").inc()
        return ["failed"]
    DUE.set(len(due))
    outcomes = []
    for chunk in due:
        outcome = await _attempt(db, chunk)
        ATTEMPTS.labels(outcome).inc()
        if outcome == "done":
            DUE.dec()
        outcomes.append(outcome)
    return outcomes


async def remove_policies(conn: AsyncConnection) -> None:
    """An earlier release added one, and an administrator may."""
    for config, _ in await (await driver(conn)).fetch(_REMOVE_POLICIES):
        log.warning(
            "removed TimescaleDB's compression policy from readings; the worker compresses them, "
            "after FIREDAMP_COMPRESS_AFTER_DAYS",
            extra={"policy": config},
        )


async def _due(db: Database, after_days: float) -> list[str]:
    async with db.transaction() as conn:
        old = await (await driver(conn)).fetch(_DUE, after_days)
    return [chunk for chunk, compressed in old if not compressed or await _has_many_late_rows(db, chunk)]


async def _has_many_late_rows(db: Database, chunk: str) -> bool:
    async with db.transaction() as conn:
        count = f"SELECT count(*) FROM (SELECT FROM ONLY {chunk} LIMIT {_LATE_ROWS}) AS late"
        return bool(await (await driver(conn)).fetchval(count) == _LATE_ROWS)


async def _attempt(db: Database, chunk: str) -> Outcome:
    try:
        async with db.transaction() as conn:
            pid = (await driver(conn)).get_server_pid()
            await _watched(db, pid, asyncio.create_task(_compress(conn, chunk)))
    except (_Postponed, asyncpg.LockNotAvailableError, asyncpg.QueryCanceledError) as error:
        reason = str(error) if isinstance(error, _Postponed) else "others are using the chunk"
        log.info("compression is postponed", extra={"chunk": chunk, "reason": reason})
        return "postponed"
    except Exception as error:
        log.warning("cannot compress readings", extra={"chunk": chunk, "error": repr(error)})
        return "failed"
    log.info("compressed readings", extra={"chunk": chunk})
    return "done"


async def _watched(db: Database, pid: int, work: asyncio.Task[None]) -> None:
    """Await the work of the session `pid`, and break it off once it has kept anybody waiting."""
    try:
        while not (await asyncio.wait([work], timeout=_WATCH_EVERY_S))[0]:
            async with db.transaction() as conn:
                await (await driver(conn)).execute(_GIVE_WAY, pid)
    finally:
        work.cancel()
        await asyncio.wait([work])
    work.result()


async def _compress(conn: AsyncConnection, chunk: str) -> None:
    raw = await driver(conn)
    await raw.execute(_PREPARE)
    if not await raw.fetchval(_TAKE_TURN):
        raise _Postponed("another worker is compressing")
    await _not_during_a_dump(conn)
    await raw.execute(f"LOCK TABLE {chunk} IN EXCLUSIVE MODE")  # readers go on
    had_late_rows = await raw.fetchval(_STATUS, chunk) & PARTIAL
    await raw.execute("SELECT compress_chunk($1::text::regclass)", chunk, timeout=_LONGEST_COMPRESSION_S)
    if had_late_rows:
        await _keep_partial(conn, chunk)
    await raw.execute(_RECORD, chunk)
    await _not_during_a_dump(conn)


async def _keep_partial(conn: AsyncConnection, chunk: str) -> None:
    """Older snapshots find the late rows where they were, but look there only if the chunk is marked as partial.

    Any insert marks it, even one that stores nothing.
    """
    raw = await driver(conn)
    await raw.execute(f"INSERT INTO readings SELECT * FROM {chunk} LIMIT 1 ON CONFLICT DO NOTHING")
    if not await raw.fetchval(_STATUS, chunk) & PARTIAL:
        raise RuntimeError("this version of TimescaleDB would hide the chunk's late readings from older snapshots")


async def _not_during_a_dump(conn: AsyncConnection) -> None:
    """pg_dump takes its snapshot before its locks, and would find a chunk empty that was compressed in between."""
    raw = await driver(conn)
    await raw.execute("SELECT pg_stat_clear_snapshot()")
    if await raw.fetchval(_DUMPING):
        raise _Postponed("pg_dump is running")
