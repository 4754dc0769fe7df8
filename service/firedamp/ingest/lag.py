"""Whether messages that Kafka has accepted still await the consumer."""

import asyncio
import re
import time

from aiokafka import AIOKafkaConsumer

from firedamp.ingest import aiokafka_private, topics
from firedamp.settings import Settings
from firedamp.store import offsets
from firedamp.store.database import Database
from firedamp.store.offsets import Partition

_POLL_S = 0.05


class Lag:
    """Compares the topics' ends with the offsets stored beside the readings. Raises KafkaUnavailable.

    Any partition of the shared topic may hold a site's messages, since gateways partition as they like. So a site's
    figures cover the whole shared topic and its own.
    """

    def __init__(self, settings: Settings, database: Database) -> None:
        self._settings = settings
        self._database = database
        options = topics.client_options(settings)
        self._link = topics.Link(settings, lambda: AIOKafkaConsumer(enable_auto_commit=False, **options))

    async def backlog(self, site: str | None = None) -> int:
        """How many Kafka records are not yet stored."""
        return await self._short_of(await self._ends(site))

    async def wait(self, site: str | None, timeout_s: float) -> bool:
        """Wait until all that Kafka holds now is stored, whatever comes meanwhile; False if time runs out."""
        deadline = time.monotonic() + timeout_s
        ends = await self._ends(site)
        while await self._short_of(ends):
            if time.monotonic() >= deadline:
                return False
            await asyncio.sleep(_POLL_S)
        return True

    async def _ends(self, site: str | None) -> dict[Partition, int]:
        ours = re.compile(topics.pattern(self._settings))
        async with self._link.use() as client:
            partitions = [
                partition
                for partition in await aiokafka_private.all_partitions(client)
                if ours.match(partition.topic)
                and (site is None or topics.owner(self._settings, partition.topic) in (None, site))
            ]
            return dict(await client.end_offsets(partitions))

    async def _short_of(self, ends: dict[Partition, int]) -> int:
        async with self._database.transaction() as conn:
            stored = await offsets.stored(conn, self._settings.kafka_group)
        return sum(max(0, end - stored.get(partition, 0)) for partition, end in ends.items())

    async def close(self) -> None:
        await self._link.close()
