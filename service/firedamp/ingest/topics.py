"""The topics, and what every Kafka client of ours has in common."""

import asyncio
import logging
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.helpers import create_ssl_context

from firedamp.settings import Settings, SettingsError

log = logging.getLogger(__name__)

_CLOSE_TIMEOUT_S = 3
_MS_PER_DAY = 86_400_000
_SAFE_REPLICAS = 3  # one broker may be away, and two still hold each message
_closing: set[asyncio.Future[Any]] = set()


class KafkaUnavailable(Exception):
    """Kafka did not confirm in time. Some messages may have arrived; sending all of them again is safe."""


def pattern(settings: Settings) -> str:
    """Matches the shared topic and each site's own."""
    return rf"^{re.escape(settings.kafka_topic)}(\..+)?$"


def owner(settings: Settings, topic: str) -> str | None:
    """The one site that a topic may speak for; None for the shared topic."""
    return topic[len(settings.kafka_topic) + 1 :] or None


def client_options(settings: Settings) -> dict[str, Any]:
    """The address and credentials, as arguments for any aiokafka client."""
    settings.require("kafka_bootstrap")
    options: dict[str, Any] = {
        "bootstrap_servers": [server.strip() for server in settings.kafka_bootstrap.split(",")],
        "client_id": "firedamp",
        "security_protocol": settings.kafka_security_protocol,
    }
    if "SASL" in settings.kafka_security_protocol:
        options["sasl_mechanism"] = settings.kafka_sasl_mechanism
        options["sasl_plain_username"] = settings.kafka_sasl_username
        options["sasl_plain_password"] = settings.kafka_sasl_password
    if "SSL" in settings.kafka_security_protocol:
        try:
            options["ssl_context"] = create_ssl_context(
                cafile=settings.kafka_ssl_ca_file,
                certfile=settings.kafka_ssl_cert_file,
                keyfile=settings.kafka_ssl_key_file,
                password=settings.kafka_ssl_key_password,
            )
        except OSError as error:
            raise SettingsError(f"cannot use the files named by FIREDAMP_KAFKA_SSL_*: {error}") from error
    return options


async def ensure(settings: Settings, site: str | None = None) -> None:
    """Create the shared topic, or a site's own, unless it exists. An existing topic is left as it is."""
    name = settings.kafka_topic if site is None else f"{settings.kafka_topic}.{site}"
    admin = AIOKafkaAdminClient(**client_options(settings))
    try:
        await admin.start()
        if name in await admin.list_topics():
            return
        replicas = settings.kafka_replication or min(_SAFE_REPLICAS, len((await admin.describe_cluster())["brokers"]))
        config = {
            "cleanup.policy": "delete",  # compaction would keep only each site's last message
            "message.timestamp.type": "LogAppendTime",  # or a backfill stamped with its own time expires on arrival
            "min.insync.replicas": "2" if replicas >= _SAFE_REPLICAS else "1",
            "retention.ms": str(round(settings.kafka_retention_days * _MS_PER_DAY)),
            "unclean.leader.election.enable": "false",
        }
        partitions = settings.kafka_partitions if site is None else 1
        reply = await admin.create_topics([NewTopic(name, partitions, replicas, topic_configs=config)])
        _, code, *detail = reply.topic_errors[0]
        if (fault := errors.for_code(code)) not in (errors.NoError, errors.TopicAlreadyExistsError):
            raise fault(f"cannot create the topic {name}: {detail}")
    finally:
        await finish(admin.close())


def abandon(closing: Awaitable[Any]) -> asyncio.Future[Any]:
    """Close a client in the background."""
    task = asyncio.ensure_future(closing)
    _closing.add(task)
    task.add_done_callback(_closed)
    return task


async def finish(closing: Awaitable[Any]) -> None:
    """Give a client a moment to close. With its broker away it takes long, and then goes on in the background."""
    await asyncio.wait([abandon(closing)], timeout=_CLOSE_TIMEOUT_S)


def _closed(task: asyncio.Future[Any]) -> None:
    _closing.discard(task)
    if not task.cancelled() and task.exception():
        log.debug("a Kafka client did not close cleanly", exc_info=task.exception())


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
                client = await self._connected()
                yield client
        except (errors.KafkaError, OSError) as error:
            if client is not None and client is self._client:
                self._client = None
                abandon(client.stop())
            cause = str(error) or f"no answer within {self._settings.kafka_timeout_s:g} s"
            raise KafkaUnavailable(f"Kafka is not available: {cause}") from error

    async def _connected(self) -> Any:
        async with self._connecting:
            if self._client is None:
                await ensure(self._settings)
                client = self._create()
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
