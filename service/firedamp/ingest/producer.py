"""Sending to Kafka. A call returns only once every in-sync replica has the messages."""

import asyncio
from collections.abc import Iterable, Mapping
from typing import Any
from uuid import UUID

import numpy as np
import orjson
from aiokafka import AIOKafkaProducer

from firedamp.ingest import clients, topics
from firedamp.ingest.message import encode
from firedamp.ingest.topics import KafkaUnavailable
from firedamp.quantify.readings import Series
from firedamp.settings import Settings
from firedamp.store import rows as bulk
from firedamp.store.rows import BAD, GOOD, Rows

__all__ = ["IMPORT_HEADER", "KafkaUnavailable", "Producer"]

IMPORT_HEADER = "firedamp-import"
"""A record that comes from an imported file has that import's token under this header."""

# Each window is confirmed within the timeout, so a long upload fails as promptly as a short one.
_WINDOW_BYTES = 1024 * 1024
_WINDOW_MESSAGES = 1_000


class Producer:
    """Connects when first used. Every method but `close` raises KafkaUnavailable within `kafka_timeout_s`."""

    def __init__(self, settings: Settings) -> None:
        self._topic = settings.kafka_topic
        options = clients.client_options(settings)
        # Not idempotent: such a producer retries for ever, and a repeat does no harm here.
        self._link = topics.Link(
            settings,
            lambda: AIOKafkaProducer(
                acks="all",
                compression_type=None if settings.kafka_compression == "none" else settings.kafka_compression,
                max_batch_size=256 * 1024,
                request_timeout_ms=round(settings.kafka_timeout_s * 1000),
                **options,
            ),
        )

    async def send(self, site: str, messages: Iterable[Mapping[str, Any] | bytes], token: UUID | None = None) -> None:
        """Send each message as it is, as a Kafka record keyed by the site. `token` is that of their import."""
        await self.send_marked(site, messages, [(IMPORT_HEADER, token.bytes)] if token else [])

    async def send_marked(
        self, site: str, messages: Iterable[Mapping[str, Any] | bytes], headers: list[tuple[str, bytes]]
    ) -> None:
        window: list[bytes] = []
        size = 0
        for message in messages:
            window.append(message if isinstance(message, bytes) else orjson.dumps(message))
            size += len(window[-1])
            if size >= _WINDOW_BYTES or len(window) >= _WINDOW_MESSAGES:
                await self._confirm(site, window, headers)
                window = []
                size = 0
        if window:
            await self._confirm(site, window, headers)

    async def send_rows(self, site: str, tags: dict[int, str], rows: Rows, token: UUID | None = None) -> None:
        await self.send(site, encode(site, tags, rows), token)

    async def send_batch(self, site: str, batch: Mapping[str, Series], token: UUID | None = None) -> int:
        """Send a batch from a file; returns how many readings it held."""
        if not batch:
            return 0
        rows = np.concatenate(
            [
                bulk.make(number, series.time, series.value, np.where(series.good, GOOD, BAD))
                for number, series in enumerate(batch.values())
            ]
        )
        await self.send_rows(site, dict(enumerate(batch)), rows, token)
        return len(rows)

    async def _confirm(self, site: str, payloads: list[bytes], headers: list[tuple[str, bytes]]) -> None:
        async with self._link.use() as client:
            if len(payloads) == 1:  # as most posts are
                await (await client.send(self._topic, payloads[0], site.encode(), headers=headers))
                return
            sent = []
            try:
                for payload in payloads:
                    sent.append(await client.send(self._topic, payload, site.encode(), headers=headers))
            finally:
                confirmed = asyncio.gather(*sent, return_exceptions=True)  # so that no failure goes unretrieved
            for outcome in await asyncio.shield(confirmed):
                if isinstance(outcome, BaseException):
                    raise outcome

    async def check(self) -> None:
        """Return only if a broker answers."""
        async with self._link.use() as client:
            await client.client.fetch_all_metadata()

    async def close(self) -> None:
        await self._link.close()
