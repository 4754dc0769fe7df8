"""Events that await the webhook. One is deleted only after the receiver has taken it."""

from typing import NamedTuple

from sqlalchemy import BigInteger, Column, ForeignKey, Index, Integer, Table, Text
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.store.database import driver, metadata, stamp

webhook_outbox = Table(
    "webhook_outbox",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("alert", BigInteger, ForeignKey("alerts.id"), nullable=False),
    Column("body", Text, nullable=False),
    stamp("created"),
    Column("attempts", Integer, nullable=False, server_default="0"),
    stamp("next_attempt"),
    Index("webhook_outbox_alert", "alert", "id"),
)

_LEASE = """
WITH due AS (
    SELECT id FROM webhook_outbox AS event
    WHERE next_attempt <= now() AND NOT EXISTS (SELECT FROM webhook_outbox WHERE alert = event.alert AND id < event.id)
    ORDER BY next_attempt LIMIT $1 FOR UPDATE SKIP LOCKED
)
UPDATE webhook_outbox SET attempts = attempts + 1, next_attempt = now() + make_interval(secs => $2)
WHERE id IN (SELECT id FROM due) RETURNING id, body, attempts
"""


class Delivery(NamedTuple):
    id: int
    body: str
    attempt: int


async def add(conn: AsyncConnection, alert_id: int, body: str) -> None:
    await (await driver(conn)).execute("INSERT INTO webhook_outbox (alert, body) VALUES ($1, $2)", alert_id, body)


async def lease(conn: AsyncConnection, most: int, lease_s: float) -> list[Delivery]:
    """Events that are due and are the first of their alert. No other worker gets them for `lease_s`."""
    return [Delivery(*row) for row in await (await driver(conn)).fetch(_LEASE, most, lease_s)]


async def remove(conn: AsyncConnection, event_id: int) -> None:
    await (await driver(conn)).execute("DELETE FROM webhook_outbox WHERE id = $1", event_id)


async def postpone(conn: AsyncConnection, event_id: int, wait_s: float) -> None:
    statement = "UPDATE webhook_outbox SET next_attempt = now() + make_interval(secs => $2) WHERE id = $1"
    await (await driver(conn)).execute(statement, event_id, wait_s)


async def backlog(conn: AsyncConnection) -> tuple[int, float]:
    """How many events wait, and the seconds for which the oldest has."""
    query = "SELECT count(*), coalesce(extract(epoch FROM now() - min(created)), 0)::float8 FROM webhook_outbox"
    ((count, waited_s),) = await (await driver(conn)).fetch(query)
    return count, waited_s
