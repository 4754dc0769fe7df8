"""The names of our topics, and a link to them."""

import asyncio
import re
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import errors

from firedamp.ingest import aiokafka_private, topic_creation
from firedamp.ingest.clients import abandon, administering, finish
from firedamp.settings import Settings


class KafkaUnavailable(Exception):
    """Kafka did not confirm in time. Some messages may have arrived; sending all of them again is safe."""


def pattern(settings: Settings) -> str:
    """Matches the shared topic and each site's own."""
    return rf"^{re.escape(settings.kafka_topic)}(\..+)?$"


def owner(settings: Settings, topic: str) -> str | None:
    """The one site that a topic may speak for; None for the shared topic."""
    return topic[len(settings.kafka_topic) + 1 :] or None


async def ensure(settings: Settings, site: str | None = None) -> None:
    """Create the shared topic, or a site's own, unless it exists. An existing topic is left as it is."""
    name = settings.kafka_topic if site is None else f"{settings.kafka_topic}.{site}"
    async with administering(settings) as admin:
        if name not in await admin.list_topics():
            await topic_creation.create(settings, admin, name, settings.kafka_partitions if site is None else 1)


def unavailable(settings: Settings, error: Exception) -> KafkaUnavailable:
    cause = str(error) or f"no answer within {settings.kafka_timeout_s:g} s"
    return KafkaUnavailable(f"Kafka is not available: {cause}")


class Link:
    """A client that connects when first needed and is replaced after any failure, so no call waits long."""

    def __init__(self, settings: Settings, create: Callable[[], Any]) -> None:
        settings.require("kafka_bootstrap")
        self._settings = settings
        self._create = create
        self._client: Any = None
        self._connecting = asyncio.Lock()

    @asynccontextmanager
    async def use(self) -> AsyncIterator[Any]:
        """The client, for a block that must end within `kafka_timeout_s`. Raises KafkaUnavailable."""
        client = None
        try:
            async with asyncio.timeout(self._settings.kafka_timeout_s):
                client = self._client or await self._connected()
                yield client
        except (errors.KafkaError, OSError) as error:
            if client is not None and client is self._client:
                self._client = None
                abandon(client.stop())
            raise unavailable(self._settings, error) from error

    async def _connected(self) -> Any:
        async with self._connecting:
            if self._client is None:
                await ensure(self._settings)
                client = aiokafka_private.harden(self._create())
                try:
                    await client.start()
                except BaseException:
                    abandon(client.stop())
                    raise
                self._client = client
            return self._client

    async def close(self) -> None:
        if (client := self._client) is not None:
            self._client = None
            await finish(client.stop())
