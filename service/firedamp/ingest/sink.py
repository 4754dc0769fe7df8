"""The consumer's database side: Kafka records in, committed rows out. It never gives up and never drops a batch."""

import asyncio
import logging
import random
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple, TypeVar
from uuid import UUID

from aiokafka import ConsumerRecord
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.health import Pulse
from firedamp.ingest import forwarded, metrics, topics
from firedamp.ingest.intake import Intake, Targets, rejects, site_of
from firedamp.ingest.message import Decoded, decode
from firedamp.ingest.producer import IMPORT_HEADER
from firedamp.settings import Settings
from firedamp.store import imports, offsets, rejected, writing
from firedamp.store.database import Database, is_outage
from firedamp.store.offsets import Partition
from firedamp.store.rejected import Reject
from firedamp.store.rows import Rows, by_chunks

log = logging.getLogger(__name__)

T = TypeVar("T")

# The previous batch is being written meanwhile, and each of its round trips waits for the event loop.
_YIELD_EVERY_BYTES = 16_000
_LONGEST_PAUSE_S = 2.0
# Repeats come in spells, and a COPY that meets one is wasted; so after one, look first for a while.
_WARY_BATCHES = 8
_TOKEN_BYTES = 16


class Batch(NamedTuple):
    rows: Rows
    rejects: list[Reject]
    records: int
    offsets: dict[Partition, int]
    imported_rejects: Sequence[tuple[int, list[Reject]]] = ()
    """Those of imported files, each with its import."""


class Sink:
    def __init__(self, settings: Settings, database: Database, pulse: Pulse) -> None:
        self._settings = settings
        self._database = database
        self._pulse = pulse
        self._targets = Targets()
        self._wary = 0

    async def attempt(self, work: Callable[[AsyncConnection], Awaitable[T]]) -> T:
        """Run `work` in a transaction. A failure is logged and counted before it is raised."""
        try:
            async with self._database.transaction() as conn:
                return await work(conn)
        except Exception as error:
            metrics.RETRIES.labels("database").inc()
            self._pulse.fail("the database is not taking writes")
            log.warning("retrying the database", extra={"error": repr(error)}, exc_info=not is_outage(error))
            raise

    async def insist(self, work: Callable[[AsyncConnection], Awaitable[T]]) -> T:
        """Run `work` in a transaction until it commits. No failure here is the data's fault, so none rejects it."""
        pause_s = 0.05
        while True:
            with suppress(Exception):
                return await self.attempt(work)
            await asyncio.sleep(pause_s * random.uniform(0.5, 1))
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    async def prepare(self, records: Sequence[ConsumerRecord], ends: dict[Partition, int]) -> Batch:
        """Validate records against the site documents as they are now, which is after the records were sent."""
        owners = {topic: topics.owner(self._settings, topic) for topic, _ in ends}
        step = max(1, len(records) * _YIELD_EVERY_BYTES // size_bytes(records))
        decoded: list[tuple[ConsumerRecord, Sequence[Decoded], str | None]] = []
        async for part in _in_slices(records, step):
            decoded += [(r, decode(r.value or b""), owners[r.topic] or _key(r)) for r in part]
        named = {site_of(message, site) for _, messages, site in decoded for message in messages}
        intake = Intake(await self.insist(partial(self._targets.current, named=named)) if records else {})
        tokens = {token for record in records if record.headers and (token := _token(record))}
        # One that the database does not know, as after a restore, is stored like a gateway's.
        known = await self.insist(partial(imports.of_tokens, tokens=tokens)) if tokens else {}
        refused: list[Reject] = []
        imported_rejects = []
        async for some in _in_slices(decoded, step):
            for record, messages, site in some:
                confined = owners[record.topic] is not None
                if record.headers and not confined and (carried := forwarded.read(record)):
                    refused.append(carried)
                elif known and (import_id := known.get((site, _token(record)))):
                    if faults := intake.add_imported(messages, site, import_id):
                        own = rejects(record.value or b"", messages, faults, _origin(record), site, confined=True)
                        imported_rejects.append((import_id, own))
                elif faults := intake.add(messages, site, confined=confined):
                    refused += rejects(record.value or b"", messages, faults, _origin(record), site, confined=confined)
        return Batch(intake.rows(), refused, len(records), ends, imported_rejects)

    async def store(self, batch: Batch) -> None:
        """Commit the batch. Its rejects and offsets go with the last of its rows, so a crash can only repeat work."""
        *earlier, last = by_chunks(batch.rows)
        with metrics.WRITE_SECONDS.time():
            for rows in earlier:
                self._count(*await self.insist(partial(self._write, batch=Batch(rows, [], 0, {}))))
            self._count(*await self.insist(partial(self._write, batch=batch._replace(rows=last))))
        metrics.MESSAGES.inc(batch.records)

    async def _write(self, conn: AsyncConnection, batch: Batch) -> tuple[writing.Written, int]:
        written = await writing.write(conn, batch.rows, expect_repeats=self._wary > 0)
        kept = await rejected.keep(conn, batch.rejects)
        for import_id, own in batch.imported_rejects:
            kept += await imports.keep_rejects(conn, import_id, own)
        await offsets.advance(conn, self._settings.kafka_group, batch.offsets)
        return written, kept

    def _count(self, written: writing.Written, kept: int) -> None:
        self._wary = _WARY_BATCHES if sum(written) > written.new else self._wary - 1
        for outcome, count in written._asdict().items():
            metrics.READINGS.labels(outcome).inc(count)
        metrics.REJECTS.inc(kept)
        self._pulse.beat()


def size_bytes(records: Sequence[ConsumerRecord]) -> int:
    """Never 0, so that it can divide."""
    return max(1, sum([record.serialized_value_size for record in records]))


def _key(record: ConsumerRecord) -> str | None:
    return record.key.decode(errors="replace") if record.key else None


def _origin(record: ConsumerRecord) -> str:
    return f"kafka:{record.topic}/{record.partition}/{record.offset}"


def _token(record: ConsumerRecord) -> UUID | None:
    for name, value in record.headers:
        if name == IMPORT_HEADER and value and len(value) == _TOKEN_BYTES:
            return UUID(bytes=bytes(value))
    return None


async def _in_slices(items: Sequence[T], step: int) -> AsyncIterator[Sequence[T]]:
    for start in range(0, len(items), step):
        yield items[start : start + step]
        await asyncio.sleep(0)
