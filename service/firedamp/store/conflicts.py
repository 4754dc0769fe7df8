"""Good values that differ from the one standing for their instant. A person's correction settles them."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import (
    BigInteger,
    Column,
    DateTime,
    Double,
    ForeignKey,
    Index,
    Integer,
    Table,
    UniqueConstraint,
    func,
    select,
)
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.quantify.readings import Floats, Instants
from firedamp.site.clock import NEVER
from firedamp.store import paging
from firedamp.store.channels import channels
from firedamp.store.database import driver, metadata, stamp
from firedamp.store.rows import POSTGRES_EPOCH, timestamp, unpack

conflicts = Table(
    "conflicts",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("channel", Integer, ForeignKey("channels.id"), nullable=False),
    Column("time", DateTime(timezone=True), nullable=False),
    Column("standing", Double),
    Column("value", Double, nullable=False),
    stamp("received"),
    Column("correction", BigInteger, ForeignKey("corrections.id")),
    UniqueConstraint("channel", "time", "value"),
    Index("conflicts_open", "channel", postgresql_where="correction IS NULL"),
)

_DISPUTED = """
SELECT channel, array_send(array_agg(time)), array_send(array_agg(sent))
FROM conflicts, LATERAL (VALUES (standing), (value)) AS both_values (sent)
WHERE channel = ANY($1) AND time >= $2 AND time < $3 AND correction IS NULL AND sent IS NOT NULL
GROUP BY channel
"""


class Conflict(BaseModel):
    id: int
    tag: str
    time: datetime
    standing: float | None = Field(description="The value in force when this one came; null if it was struck out.")
    value: float = Field(description="The value that came later.")
    received: datetime
    correction: int | None = Field(description="The correction that settled it; null while it is open.")


async def page(
    conn: AsyncConnection,
    site: str,
    start: int = -NEVER,
    end: int = NEVER,
    *,
    settled: bool | None = False,
    after: int | None = None,
    limit: int | None = None,
) -> list[Conflict]:
    """The open conflicts among readings of `[start, end)`; or the settled ones; or with None both."""
    query = select(conflicts, channels.c.tag).join(channels).where(channels.c.site == site)
    query = query.where(conflicts.c.time >= timestamp(start), conflicts.c.time < timestamp(end))
    if settled is not None:
        query = query.where(conflicts.c.correction.is_not(None) if settled else conflicts.c.correction.is_(None))
    return [Conflict(**row) for row in await paging.by_id(conn, query, conflicts.c.id, after, limit)]


async def disputed(
    conn: AsyncConnection, channel_ids: Mapping[str, int], start: int, end: int
) -> dict[str, tuple[Instants, Floats]]:
    """Per tag, the time and value of both sides of each open conflict in `[start, end)`."""
    tags = {channel: tag for tag, channel in channel_ids.items()}
    rows = await (await driver(conn)).fetch(_DISPUTED, list(tags), timestamp(start), timestamp(end))
    return {
        tags[channel]: (unpack(times, np.int64) + POSTGRES_EPOCH, unpack(values, np.float64))
        for channel, times, values in rows
    }


async def count_open(conn: AsyncConnection, site: str, start: int = -NEVER, end: int = NEVER) -> int:
    query = select(func.count()).select_from(conflicts.join(channels))
    query = query.where(channels.c.site == site, conflicts.c.correction.is_(None))
    return await conn.scalar(query.where(conflicts.c.time >= timestamp(start), conflicts.c.time < timestamp(end))) or 0
