"""The consumer: Kafka to TimescaleDB, at least once, with repeats made harmless by the store.

One batch is parsed while the one before it is written. An offset is committed only after its batch is, and any trouble
with Kafka is met in one way: drop the client and whatever it fetched, and resume from what is stored.
"""

import asyncio
import logging
import re
from contextlib import suppress
from itertools import count

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import IllegalStateError, KafkaError

from firedamp import health
from firedamp.ingest import aiokafka_private, clients, durability, metrics, topics
from firedamp.ingest.aiokafka_private import Edge, offsets_at
from firedamp.ingest.batch import Batch
from firedamp.ingest.fetched import Fetched, size_bytes
from firedamp.ingest.partitions import Partitions, publish_losses, request_timeout
from firedamp.ingest.progress import DiscoveryCheck, OpenTransactions, Progress, StallDetector, Stalled
from firedamp.ingest.sink import Sink
from firedamp.settings import Settings
from firedamp.store import schema
from firedamp.store.database import Database

log = logging.getLogger(__name__)

_BATCH_BYTES = 1024 * 1024
_BATCH_RECORDS = 12_000
_FIRST_BATCH_RECORDS = 100  # until the size of a record is known
_POLL_MS = 200
_AWAIT_REBALANCE_S = 0.05
_COMMIT_EVERY_S = 0.5
_COMMITS_PER_FULL_CHECK = 4
_GRACE_S = 5


async def run(settings: Settings, stop: asyncio.Event) -> None:
    """Consume until `stop` is set, then finish the batch in hand if the servers allow. Outages never end it."""
    settings.require("database_url", "kafka_bootstrap")
    clients.client_options(settings)  # unusable certificates are no outage
    database = Database(settings)
    try:
        async with health.serve(settings, "consumer") as pulse:
            work = asyncio.create_task(_keep_consuming(settings, database, pulse, stop))
            stopped = asyncio.create_task(stop.wait())
            try:
                await asyncio.wait([work, stopped], return_when=asyncio.FIRST_COMPLETED)
                await asyncio.wait([work], timeout=_GRACE_S)
            finally:
                stopped.cancel()
                work.cancel()
                with suppress(asyncio.CancelledError):
                    await work
    finally:
        await database.close()


async def _keep_consuming(settings: Settings, database: Database, pulse: health.Pulse, stop: asyncio.Event) -> None:
    await schema.await_migration(database, pulse, stop)
    sink = Sink(settings, database, pulse)
    while not stop.is_set():
        try:
            await _Session(settings, sink, pulse).run(stop)
        except Exception as error:
            metrics.RETRIES.labels("kafka").inc()
            pulse.fail("not consuming from Kafka")
            expected = isinstance(error, KafkaError | OSError | Stalled)
            log.warning("reconnecting to Kafka", extra={"error": repr(error)}, exc_info=not expected)
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), 1)


class _Session:
    """The life of one Kafka client."""

    def __init__(self, settings: Settings, sink: Sink, pulse: health.Pulse) -> None:
        self._settings = settings
        self._sink = sink
        self._pulse = pulse
        session_ms = round(settings.kafka_session_timeout_s * 1000)
        self._client = AIOKafkaConsumer(
            group_id=settings.kafka_group,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            metadata_max_age_ms=round(settings.kafka_discovery_s * 1000),
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1000, session_ms // 3),
            request_timeout_ms=session_ms + round(settings.kafka_timeout_s * 1000),
            fetch_max_wait_ms=_POLL_MS,
            fetch_max_bytes=4 * _BATCH_BYTES,
            **clients.client_options(settings),
        )
        aiokafka_private.harden(self._client)
        self._partitions = Partitions(settings, self._client, sink)
        self._progress = Progress()
        self._stalls = StallDetector(settings.stall_s)
        self._transactions = OpenTransactions(settings.stall_s)
        self._most_records = _FIRST_BATCH_RECORDS
        self._writing: asyncio.Task[None] | None = None

    async def run(self, stop: asyncio.Event) -> None:
        try:
            async with request_timeout(self._settings):
                await topics.ensure(self._settings)
                await self._client.start()
            aiokafka_private.deliver_bare_records(self._client)
            self._client.subscribe(pattern=topics.pattern(self._settings), listener=self._partitions)
            async with asyncio.TaskGroup() as self._tasks:
                chores = [
                    self._tasks.create_task(self._watch()),
                    self._tasks.create_task(self._keep_committing()),
                    self._tasks.create_task(self._watch_discovery()),
                    self._tasks.create_task(durability.watch(self._settings, self._client.subscription)),
                ]
                while not stop.is_set():
                    await self._step()
                await self._written()
                for chore in chores:
                    chore.cancel()
            await self._commit()
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        finally:
            await self._sink.forget()
            await clients.finish(self._client.stop())

    async def _step(self) -> None:
        try:
            self._partitions.follow_leaders()
            if self._sink.must_reread:
                self._partitions.distrust_positions()
            if self._partitions.needs_placing:
                await self._written()
                await self._sink.forget()
                await self._partitions.place()
                self._progress.restart(self._partitions.expected, self._partitions.committed)
            fetched, firsts = await self._fetch()
        except (IllegalStateError, AssertionError) as error:
            # A new topic voids the assignment a moment before the listener hears of it. aiokafka then raises either.
            if isinstance(error, AssertionError) and self._client.assignment():
                raise
            self._partitions.distrust_positions()
            await asyncio.sleep(_AWAIT_REBALANCE_S)
            return
        expected = self._partitions.expected
        if self._partitions.needs_placing or not fetched.keys() <= expected.keys():
            self._partitions.distrust_positions()
            return
        if jumps := {tp: first for tp, first in firsts.items() if first != expected[tp]}:
            await self._written()
            await self._partitions.explain(jumps)
            if self._partitions.needs_placing:
                return
        ends = jumps | {tp: records[-1].offset + 1 for tp, records in fetched.items()}
        if not fetched:
            self._stalls.note_empty_fetch()
        if not ends:
            return
        expected.update(ends)
        if fetched:
            fitting = _BATCH_BYTES * sum(map(len, fetched.values())) // sum(map(size_bytes, fetched.values()))
            self._most_records = max(1, min(fitting, _BATCH_RECORDS))
        batch = await self._sink.prepare(fetched, ends)
        await self._written()
        self._writing = self._tasks.create_task(self._store(batch))

    async def _fetch(self) -> tuple[Fetched, dict[TopicPartition, int]]:
        """Records, and the offset from which each partition goes on; it may move without delivering any."""
        async with request_timeout(self._settings):
            fetched = await self._client.getmany(timeout_ms=_POLL_MS, max_records=self._most_records)
            firsts = {tp: records[0].offset for tp, records in fetched.items()}
            for tp in self._partitions.expected.keys() - fetched.keys():
                firsts[tp] = await self._client.position(tp)
        return fetched, firsts

    async def _written(self) -> None:
        if self._writing is not None:
            await self._writing

    async def _store(self, batch: Batch) -> None:
        await self._sink.store(batch, self._progress.note_stored)

    async def _keep_committing(self) -> None:
        for turn in count(1):
            await asyncio.sleep(_COMMIT_EVERY_S)
            await self._commit(check_all=turn % _COMMITS_PER_FULL_CHECK == 0)

    async def _commit(self, *, check_all: bool = False) -> None:
        """A commit that fails, as in a rebalance, costs nothing: at worst some records are read again.

        None is made over an offset that Kafka has dropped, which would hide that its topic was made anew.
        """
        assigned = self._client.assignment()
        offsets = self._progress.uncommitted(assigned)
        checked = self._progress.ever_committed(assigned if check_all else offsets)
        try:
            async with asyncio.timeout(self._settings.kafka_timeout_s):
                if await self._partitions.still_committed(checked) and offsets:
                    await self._client.commit(offsets)
                    self._progress.note_committed(offsets)
        except (KafkaError, TimeoutError) as error:
            log.info("offsets not committed", extra={"error": repr(error)})

    async def _watch(self) -> None:
        """While nothing is being stored, be ready only on the word of both servers that there is nothing to store."""
        while True:
            await asyncio.sleep(min(1, self._settings.stall_s / 5))
            partitions = list(self._partitions.expected.keys() & self._partitions.led())
            async with request_timeout(self._settings):
                if not partitions:
                    await self._client.topics()
                ends = await offsets_at(self._client, Edge.END, partitions)
                readable = await offsets_at(self._client, Edge.READABLE_END, self._progress.behind(ends))
            metrics.LAG.set(self._progress.lag(ends))
            metrics.OPEN_TRANSACTION.set(self._transactions.longest_s(readable, ends))
            self._stalls.check(self._partitions.expected, readable)
            if not self._progress.behind(ends) and self._partitions.settled:
                with suppress(Exception):
                    await self._sink.attempt(publish_losses)
                    self._pulse.beat()
            elif self._transactions.overdue and not self._progress.behind(readable) and self._pulse.why_unready():
                self._pulse.fail("a gateway's open transaction holds up a partition")

    async def _watch_discovery(self) -> None:
        """Compare what the client follows with what the brokers have, by another path than the client's own."""
        ours = re.compile(topics.pattern(self._settings))
        check = DiscoveryCheck()
        while True:
            await asyncio.sleep(max(self._settings.stall_s / 2, 2 * self._settings.kafka_discovery_s))
            async with request_timeout(self._settings):
                existing = {tp for tp in await aiokafka_private.all_partitions(self._client) if ours.match(tp.topic)}
            followed = {
                TopicPartition(topic, number)
                for topic in self._client.subscription()
                for number in self._client.partitions_for_topic(topic) or ()
            }
            check.compare(existing, followed)
