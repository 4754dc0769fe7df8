"""What every Kafka client of ours has in common: the address, signing in, and closing."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager
from typing import Any

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.helpers import create_ssl_context

from firedamp.ingest import aiokafka_private, oauth
from firedamp.settings import Settings, SettingsError

log = logging.getLogger(__name__)

_CLOSE_TIMEOUT_S = 3
_closing: set[asyncio.Future[Any]] = set()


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
        if settings.kafka_sasl_mechanism == "OAUTHBEARER":
            options["sasl_oauth_token_provider"] = oauth.tokens(settings)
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


@asynccontextmanager
async def administering(settings: Settings) -> AsyncIterator[AIOKafkaAdminClient]:
    admin = aiokafka_private.harden(AIOKafkaAdminClient(**client_options(settings)))
    try:
        await admin.start()
        yield admin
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
