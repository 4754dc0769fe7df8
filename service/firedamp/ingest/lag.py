"""Whether messages that Kafka has accepted still await the consumer."""

import asyncio
import re
import time

from aiokafka import AIOKafkaConsumer, TopicPartition

from firedamp.ingest import aiokafka_private, clients, topics
from firedamp.ingest.aiokafka_private import Edge, offsets_at
from firedamp.settings import Settings
from firedamp.store import offsets, storage_failures
from firedamp.store.database import Database
from firedamp.store.offsets import Partition

_POLL_S = 0.05


class Lag:
    """Compares the topics' ends with the offsets stored beside the readings. Raises KafkaUnavailable.

    Any partition of the shared topic may hold a site's messages, since gateways partition as they like. So a site's
    figures cover the whole shared topic and its own. What is in an open transaction, or behind one, counts as waiting.
    """

    def __init__(self, settings: Settings, database: Database) -> None:
        self._settings = settings
        self._database = database
        options = clients.client_options(settings)
        self._link = topics.Link(settings, lambda: AIOKafkaConsumer(enable_auto_commit=False, **options))

    async def backlog(self, site: str | None = None) -> int:
        """How many Kafka records are not yet stored."""
        before = await self._stored()
        return _unread(await self._ends(site), before, await self._stored())

    async def wait(self, site: str | None, timeout_s: float) -> bool:
        """Wait until all that Kafka holds now is stored, whatever comes meanwhile; False if time runs out."""
        deadline = time.monotonic() + timeout_s
        before = await self._stored()
        ends = await self._ends(site)
        while _unread(ends, before, await self._stored()):
            if time.monotonic() >= deadline:
                return False
            await asyncio.sleep(_POLL_S)
        return True

    async def why_waiting(self, site: str | None) -> str:
        """What to tell someone for whom `wait` ran out."""
        ends = await self._ends(site)
        readable = await self._ends(site, Edge.READABLE_END)
        held = [
            f"partition {number} of {topic}"
            for (topic, number), end in sorted(ends.items())
            if readable.get((topic, number), end) < end
        ]
        if held:
            return f"a gateway's open transaction holds up {', '.join(held)}; the gateway must commit or abort it."
        async with self._database.transaction() as conn:
            if await storage_failures.current(conn):
                return "the consumer cannot store some site's readings; see the alert `storage-failing`."
        return "is a consumer running? If so, it may still be working through a backlog."

    async def _ends(self, site: str | None, edge: Edge = Edge.END) -> dict[Partition, int]:
        async with self._link.use() as client:
            while True:
                partitions = [tp for tp in await aiokafka_private.all_partitions(client) if self._may_hold(tp, site)]
                ends = await offsets_at(client, edge, partitions)
                if len(ends) == len(partitions):
                    return dict(ends)
                # One is new to the client, has just been deleted, or has no leader and may hold unread messages.
                await asyncio.sleep(_POLL_S)
                await aiokafka_private.refresh_metadata(client)

    def _may_hold(self, partition: TopicPartition, site: str | None) -> bool:
        if not re.match(topics.pattern(self._settings), partition.topic):
            return False
        return site is None or topics.owner(self._settings, partition.topic) in (None, site)

    async def _stored(self) -> dict[Partition, int]:
        async with self._database.transaction() as conn:
            return await offsets.stored(conn, self._settings.kafka_group)

    async def close(self) -> None:
        await self._link.close()


def _unread(ends: dict[Partition, int], before: dict[Partition, int], stored: dict[Partition, int]) -> int:
    """`before` was stored before Kafka gave `ends`. An offset beyond the end is that of a topic since made anew."""
    count = 0
    for partition, end in ends.items():
        offset = stored.get(partition, 0)
        outdated = offset > end and offset == before.get(partition)
        count += end if outdated else max(0, end - offset)
    return count
