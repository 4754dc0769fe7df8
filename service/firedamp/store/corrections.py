"""Corrections: values that count in place of readings, which themselves never change. The last one stands."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Double,
    ForeignKey,
    Index,
    Integer,
    Table,
    Text,
    exists,
    insert,
    select,
    update,
)
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.site.clock import NEVER
from firedamp.store import audit, paging, readings, stale
from firedamp.store.channels import channels, ids, lock
from firedamp.store.conflicts import conflicts
from firedamp.store.database import driver, metadata, stamp, storable
from firedamp.store.rows import timestamp
from firedamp.store.standing import lapsed_corrections

corrections = Table(
    "corrections",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("channel", Integer, ForeignKey("channels.id"), nullable=False),
    Column("time", DateTime(timezone=True), nullable=False),
    Column("value", Double),
    Column("automatic", Boolean, nullable=False),
    Column("name", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("actor", Text, nullable=False),
    stamp("created"),
    Index("corrections_reading", "channel", "time"),
)


Keep = Literal["first", "last"]

# Any correction settles all the conflicts of its instant, so the open ones agree on the value that stands.
_SETTLE = """
WITH made AS (
    INSERT INTO corrections (channel, time, value, automatic, name, reason, actor)
    SELECT DISTINCT ON (time) channel, time, CASE WHEN $4 = 'last' THEN value ELSE standing END, false, $5, $6, $7
    FROM conflicts WHERE channel = $1 AND time >= $2 AND time < $3 AND correction IS NULL
    ORDER BY time, received DESC, id DESC
    RETURNING id, time
)
UPDATE conflicts SET correction = made.id FROM made
WHERE channel = $1 AND conflicts.time = made.time AND correction IS NULL
RETURNING (extract(epoch FROM made.time) * 1000000)::int8
"""


class CorrectionError(Exception):
    """A correction that cannot be made; `field` names the part at fault."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.field = field


class Correction(BaseModel):
    id: int
    tag: str
    time: datetime
    value: float | None = Field(description="In the channel's unit; null strikes the reading out.")
    automatic: bool = Field(description="True where a good value came after a null or bad one.")
    name: str
    reason: str
    actor: str
    created: datetime


async def add(
    conn: AsyncConnection, site: str, tag: str, time: int, value: float | None, *, name: str, reason: str, actor: str
) -> Correction:
    """Replace a stored reading's value, or strike it out with None, and settle its conflicts."""
    for field, text in (("name", name), ("reason", reason)):
        if not text.strip():
            raise CorrectionError(field, f"a correction needs a {field}")
    if value is not None and not math.isfinite(value):
        raise CorrectionError("value", "should be a finite number, or null to strike the reading out")
    channel = await conn.scalar(select(channels.c.id).where(channels.c.site == site, channels.c.tag == storable(tag)))
    if channel is None:
        raise CorrectionError("tag", f"the site has no channel {tag[:60]!r}")
    moment = timestamp(time)
    await lock(conn, [channel])
    if not await readings.extent(conn, {tag: channel}, time, time + 1):
        raise CorrectionError("time", f"{tag} has no reading at exactly {moment.isoformat()}")
    change = {"time": moment, "value": value, "name": storable(name), "reason": storable(reason)}
    inserted = await conn.execute(
        insert(corrections).values(channel=channel, automatic=False, actor=actor, **change).returning(corrections)
    )
    correction = Correction(tag=tag, **inserted.mappings().one())
    await conn.execute(
        update(conflicts)
        .where(conflicts.c.channel == channel, conflicts.c.time == moment, conflicts.c.correction.is_(None))
        .values(correction=correction.id)
    )
    await stale.mark_readings(conn, np.array([channel], np.int32), np.array([time], np.int64))
    await audit.log(conn, actor, "correction.add", site, {"id": correction.id, "tag": tag, **change})
    return correction


async def settle(
    conn: AsyncConnection,
    site: str,
    channel_ids: Mapping[str, int] | None,
    span: tuple[int, int],
    keep: Keep,
    *,
    name: str,
    reason: str,
    actor: str,
) -> int:
    """Settle these channels' open conflicts in `span`, by one correction for each instant; returns their number.

    `first` keeps the value that stands, and `last` the latest that differed from it. Without `channel_ids` it takes
    every channel, also those that have left the document.
    """
    raw = await driver(conn)
    channel_ids = channel_ids or await ids(conn, site)
    await lock(conn, channel_ids.values())
    start, end = map(timestamp, span)
    signed = {"name": storable(name), "reason": storable(reason)}
    counts = {}
    for tag, channel in channel_ids.items():
        # A fresh import's conflicts are not in the planner's statistics yet, which makes a nested loop look cheap.
        await raw.execute("SET LOCAL enable_nestloop = off")
        settled = await raw.fetch(_SETTLE, channel, start, end, keep, signed["name"], signed["reason"], actor)
        await raw.execute("SET LOCAL enable_nestloop = DEFAULT")
        if settled:
            counts[tag] = len(settled)
            times = np.unique(np.array([row[0] for row in settled], np.int64))
            await stale.mark_readings(conn, np.full(len(times), channel, np.int32), times)
    if counts:
        asked = {"from": start if span[0] > -NEVER else None, "to": end if span[1] < NEVER else None, "keep": keep}
        await audit.log(conn, actor, "conflicts.settle", site, asked | signed | {"settled": counts})
    return sum(counts.values())


async def page(
    conn: AsyncConnection,
    site: str,
    start: int = -NEVER,
    end: int = NEVER,
    *,
    after: int | None = None,
    limit: int | None = None,
) -> list[Correction]:
    """The corrections to readings of `[start, end)`, in the order they were made."""
    query = select(corrections, channels.c.tag).join(channels).where(channels.c.site == site)
    query = query.where(corrections.c.time >= timestamp(start), corrections.c.time < timestamp(end))
    query = query.where(~exists().where(lapsed_corrections.c.correction == corrections.c.id))
    return [Correction(**row) for row in await paging.by_id(conn, query, corrections.c.id, after, limit)]
