"""The consumer's transactions, and what it makes of their failures: an outage, slowness, or a fault of ours."""

import asyncio
import logging
import random
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from typing import TypeVar

from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.health import Pulse
from firedamp.ingest import failures, metrics
from firedamp.ingest.batch import Load
from firedamp.settings import Settings
from firedamp.store import disk, imports, offsets, rejected, writing
from firedamp.store.database import Database, is_outage
from firedamp.store.offsets import Partition

log = logging.getLogger(__name__)

T = TypeVar("T")
Work = Callable[[AsyncConnection], Awaitable[T]]

_FIRST_PAUSE_S = 0.05
_LONGEST_PAUSE_S = 2.0
# Repeats come in spells, and a COPY that meets one is wasted; so after one, look first for a while.
_WARY_BATCHES = 8
_TIMED_OUT = ("57014", "55P03")  # the SQLSTATEs of a statement and of a wait for a lock
# The server should give up before we do, since only its word tells slow work from a silent link.
_SHARE_OF_TIMEOUT = 0.8


class TooSlow(Exception):
    """The database was there, and did not write the load in time. Nothing of it is stored."""


def pauses() -> Iterator[float]:
    """The seconds to wait before each retry."""
    pause_s = _FIRST_PAUSE_S
    while True:
        yield pause_s * random.uniform(0.5, 1)
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)


class Writer:
    def __init__(self, settings: Settings, database: Database, pulse: Pulse) -> None:
        self.failures = failures.Failures(database, pulse)
        self._group = settings.kafka_group
        self.longest_s = _SHARE_OF_TIMEOUT * settings.database_timeout_s
        self._database = database
        self._pulse = pulse
        self._wary = 0

    async def attempt(self, work: Work[T]) -> T:
        """Run `work` in a transaction. A failure is logged and counted before it is raised."""
        try:
            async with self._database.transaction() as conn:
                return await work(conn)
        except Exception as error:
            if is_outage(error):
                self._note_outage(error)
            else:
                failures.FAILURES.inc()
                self._pulse.fail(failures.STATE)
                log.exception(failures.STATE)
            raise

    async def insist(self, work: Work[T]) -> T:
        """Run `work` in a transaction until it commits. For what no site can go on without."""
        waits = pauses()
        try:
            while True:
                try:
                    async with self._database.transaction() as conn:
                        outcome = await work(conn)
                except Exception as error:
                    if is_outage(error):
                        self._note_outage(error)
                    else:
                        await self.failures.note(work, error)
                    await asyncio.sleep(next(waits))
                else:
                    await self.failures.end(work)
                    return outcome
        finally:
            self.failures.drop(work)

    async def write(self, load: Load, limit_s: float, ends: Mapping[Partition, int] | None = None) -> float:
        """Commit the load, with the offsets `ends`, however long an outage lasts. Returns the seconds that it took.

        Raises TooSlow if a statement takes over `limit_s`, and any failure that is no outage.
        """
        limit_ms = max(1, round(1000 * min(limit_s, self.longest_s)))
        waits = pauses()
        while True:
            began = time.monotonic()
            answered = False
            try:
                async with self._database.transaction() as conn:
                    await conn.exec_driver_sql(f"SET LOCAL statement_timeout = {limit_ms}")
                    answered = True
                    written = await writing.write(conn, load.rows, expect_repeats=self._wary > 0)
                    kept = await _keep_rejects(conn, load)
                    await offsets.advance(conn, self._group, ends or {})
            except Exception as error:
                if answered and _timed_out(error):
                    raise TooSlow from error
                if not is_outage(error):
                    raise
                self._note_outage(error)
                await asyncio.sleep(next(waits))
            else:
                self._count(written, kept)
                return time.monotonic() - began

    def _note_outage(self, error: Exception) -> None:
        metrics.RETRIES.labels("database").inc()
        self._pulse.fail(disk.FULL if disk.note_if_full(error) else "the database is not taking writes")
        log.warning("retrying the database", extra={"error": repr(error)})

    def _count(self, written: writing.Written, kept: int) -> None:
        self._wary = _WARY_BATCHES if sum(written) > written.new else self._wary - 1
        for outcome, count in written._asdict().items():
            metrics.READINGS.labels(outcome).inc(count)
        metrics.REJECTS.inc(kept)
        self._pulse.beat()


async def _keep_rejects(conn: AsyncConnection, load: Load) -> int:
    kept = await rejected.keep(conn, [reject for reject, import_id in load.refused if import_id is None])
    for reject, import_id in load.refused:
        if import_id is not None:
            kept += await imports.keep_rejects(conn, import_id, [reject])
    return kept


def _timed_out(error: Exception) -> bool:
    return isinstance(error, TimeoutError) or getattr(getattr(error, "orig", error), "sqlstate", None) in _TIMED_OUT
