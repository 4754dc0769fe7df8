"""Corrections: values that count in place of readings, which themselves never change. The last one stands."""

import math
from datetime import datetime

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
    insert,
    select,
    update,
)
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.site.clock import NEVER
from firedamp.store import audit, paging, stale
from firedamp.store.channels import channels, lock
from firedamp.store.conflicts import conflicts
from firedamp.store.database import metadata, stamp, storable
from firedamp.store.readings import readings
from firedamp.store.rows import timestamp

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
    if not await conn.scalar(select(readings.c.time).where(readings.c.channel == channel, readings.c.time == moment)):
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
    return [Correction(**row) for row in await paging.by_id(conn, query, corrections.c.id, after, limit)]
