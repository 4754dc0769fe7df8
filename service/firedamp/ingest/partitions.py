"""Where the consumer stands in each of its partitions, and noticing when Kafka has moved it."""

import asyncio
import logging
from collections.abc import Collection, Mapping
from enum import Enum, auto
from functools import partial

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.ingest import aiokafka_private, metrics, topics
from firedamp.ingest.aiokafka_private import Edge, offsets_at
from firedamp.ingest.sink import Sink
from firedamp.settings import Settings
from firedamp.store import offsets

log = logging.getLogger(__name__)

_ASK_FOR_LEADERS_EVERY_S = 0.25


class Phase(Enum):
    """A consumer goes down this list, and a rebalance sends it back to REVOKED and then ASSIGNED from anywhere."""

    REVOKED = auto()
    """Out of the group, with positions that are yet to be dropped."""
    JOINING = auto()
    """Out of the group, with no positions."""
    ASSIGNED = auto()
    """In the group, with positions that cannot be trusted."""
    PLACING = auto()
    """Finding where to resume in each partition."""
    CONSUMING = auto()


class Partitions(ConsumerRebalanceListener):  # type: ignore[misc]
    """A rebalance only sets the phase: aiokafka hides a listener's errors, and a group must not await the database."""

    def __init__(self, settings: Settings, client: AIOKafkaConsumer, sink: Sink) -> None:
        self._settings = settings
        self._client = client
        self._sink = sink
        self.expected: dict[TopicPartition, int] = {}
        """The offset that should come next from each partition."""
        self.committed: dict[TopicPartition, int] = {}
        """The offsets that Kafka had for the group at the last placing."""
        self.phase = Phase.JOINING
        self._leaderless: Collection[TopicPartition] = ()
        aiokafka_private.pace_metadata(client, lambda: _ASK_FOR_LEADERS_EVERY_S if self._leaderless else 0)

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        self.phase = Phase.REVOKED

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self.phase = Phase.ASSIGNED

    @property
    def needs_placing(self) -> bool:
        """The assignment has changed since `place`, so whatever was fetched must be dropped and read again."""
        return self.phase in (Phase.REVOKED, Phase.ASSIGNED)

    @property
    def settled(self) -> bool:
        """In the group, and placed in every partition that it gave us, which may be none."""
        return self.phase is Phase.CONSUMING and len(self.expected) == len(self._client.assignment())

    def distrust_positions(self) -> None:
        """Ask to be placed anew."""
        outside = self.phase in (Phase.REVOKED, Phase.JOINING)
        self.phase = Phase.REVOKED if outside else Phase.ASSIGNED

    def led(self) -> set[TopicPartition]:
        """The assigned partitions that have a leader. A request about any other would wait until it has one."""
        return {tp for tp in self._client.assignment() if aiokafka_private.has_leader(self._client, tp)}

    def follow_leaders(self) -> None:
        """Ask to be placed anew if a partition has lost its leader, or has one again."""
        if self.phase is Phase.CONSUMING and self.led() != self.expected.keys():
            self.distrust_positions()

    async def still_committed(self, partitions: Collection[TopicPartition]) -> bool:
        """Whether Kafka still has the group's offset for each of these. If not, ask to be placed anew.

        Kafka drops them with their topic. That is the only sign of a topic that was made anew between two fetches and
        has already grown past our position.
        """
        gone = set(partitions).difference(await aiokafka_private.committed_offsets(self._client, partitions))
        if gone and self.phase is Phase.CONSUMING:
            names = sorted({tp.topic for tp in gone})
            log.warning("topics were deleted or made anew", extra={"count": len(names), "first": names[:10]})
            self.distrust_positions()
        return not gone

    async def place(self) -> None:
        """Resume from the lower of the offsets in the database and in Kafka, since reading twice is harmless.

        The database's is lower after a restore. Kafka has none after a topic was made anew or the group expired.
        """
        self.expected = {}
        self.committed = {}
        if self.phase in (Phase.REVOKED, Phase.JOINING):
            self.phase = Phase.JOINING
            return
        self.phase = Phase.PLACING
        assigned = list(self.led())
        self._set_aside(self._client.assignment().difference(assigned))
        if not assigned:
            self.phase = Phase.CONSUMING
            return
        stored = await self._sink.insist(partial(offsets.stored, group=self._settings.kafka_group))
        async with request_timeout(self._settings):
            committed = await aiokafka_private.committed_offsets(self._client, assigned)
            earliest = await offsets_at(self._client, Edge.START, assigned)
        if len(earliest) < len(assigned):  # one was deleted or lost its leader meanwhile
            self.distrust_positions()
            return
        starts = {tp: max(earliest[tp], min(stored.get(tp, 0), committed.get(tp, 0))) for tp in assigned}
        lost = {tp: (stored.get(tp, 0), earliest[tp]) for tp in assigned}
        # A rebalance may have come during any wait.
        if not self.needs_placing:
            await self._sink.insist(partial(self._restart, starts=starts, lost=lost))
        if not self.needs_placing:
            for tp, start in starts.items():
                self._client.seek(tp, start)
            self._client.resume(*starts)
            self.expected = starts
            self.committed = committed
            self.phase = Phase.CONSUMING
            log.info("consuming", extra={"partitions": len(starts)})

    def _set_aside(self, leaderless: Collection[TopicPartition]) -> None:
        """Nothing may be fetched from these before they are placed."""
        self._client.pause(*leaderless)
        self._leaderless = leaderless
        metrics.LEADERLESS.set(len(leaderless))
        if leaderless:
            names = sorted(f"{tp.topic}/{tp.partition}" for tp in leaderless)
            log.warning("partitions have no leader", extra={"count": len(names), "first": names[:10]})

    async def explain(self, jumps: Mapping[TopicPartition, int]) -> None:
        """Account for partitions that went on from another offset than expected.

        Transactions leave harmless gaps. It is a loss only if the partition now begins after the expected offset.
        If one of them cannot say where it begins, ask to be placed anew.
        """
        async with request_timeout(self._settings):
            earliest = await offsets_at(self._client, Edge.START, jumps)
        if len(earliest) < len(jumps):
            self.distrust_positions()
            return
        lost = {tp: (self.expected[tp], min(earliest[tp], offset)) for tp, offset in jumps.items()}
        starts = {tp: offset for tp, offset in jumps.items() if offset < self.expected[tp] or lost[tp][0] < lost[tp][1]}
        if any(map(self._sink.holds, starts)):  # the loss may begin earlier, and placing finds that
            self.distrust_positions()
        elif starts:
            await self._sink.insist(partial(self._restart, starts=starts, lost=lost))

    async def _restart(
        self,
        conn: AsyncConnection,
        starts: Mapping[TopicPartition, int],
        lost: Mapping[TopicPartition, tuple[int, int]],
    ) -> None:
        for tp, (first, following) in lost.items():
            if first < following:
                await offsets.note_expired(conn, tp, topics.owner(self._settings, tp.topic), first, following)
                log.error(
                    "Kafka deleted messages before they were stored",
                    extra={**tp._asdict(), "messages": following - first},
                )
        await offsets.advance(conn, self._settings.kafka_group, starts, rewind=True)
        await publish_losses(conn)


def request_timeout(settings: Settings) -> asyncio.Timeout:
    """Longer than a rebalance takes. aiokafka retries some requests for ever, and a stuck client must be replaced."""
    return asyncio.timeout(2 * settings.kafka_session_timeout_s + settings.kafka_timeout_s)


async def publish_losses(conn: AsyncConnection) -> None:
    """The metrics come from the table, so they outlive the process that noticed."""
    count, last = await offsets.expired_totals(conn)
    metrics.EXPIRED.set(count)
    metrics.EXPIRED_AT.set(last.timestamp() if last else 0)
