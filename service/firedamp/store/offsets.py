"""How far each Kafka partition has been stored, and what Kafka deleted before that.

The offsets are written with the readings, so they stay true after a restore and after Kafka has forgotten the group.
"""

from collections.abc import Mapping
from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import BigInteger, Column, Integer, Table, Text, UniqueConstraint, func, or_, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.store.database import driver, metadata, stamp

Partition = tuple[str, int]

kafka_offsets = Table(
    "kafka_offsets",
    metadata,
    Column("consumer_group", Text, primary_key=True),
    Column("topic", Text, primary_key=True),
    Column("partition", Integer, primary_key=True),
    Column("next_offset", BigInteger, nullable=False),
)

kafka_expired = Table(
    "kafka_expired",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("topic", Text, nullable=False),
    Column("partition", Integer, nullable=False),
    Column("site", Text),
    Column("first_offset", BigInteger, nullable=False),
    Column("next_offset", BigInteger, nullable=False),
    stamp("noticed"),
    UniqueConstraint("topic", "partition", "first_offset", "next_offset"),
)


class Expired(BaseModel):
    """Messages that were never read. `site` is null for the shared topic, where any site may have lost some."""

    id: int
    topic: str
    partition: int
    site: str | None
    first_offset: int
    next_offset: int
    noticed: datetime


async def stored(conn: AsyncConnection, group: str) -> dict[Partition, int]:
    """The first offset of each partition that is not yet known to be stored."""
    rows = await conn.execute(select(kafka_offsets).where(kafka_offsets.c.consumer_group == group))
    return {(row.topic, row.partition): row.next_offset for row in rows}


async def advance(conn: AsyncConnection, group: str, offsets: Mapping[Partition, int], *, rewind: bool = False) -> None:
    """Note new offsets. Without `rewind` none goes back, so a consumer that lost its partition undoes nothing."""
    if offsets:
        await (await driver(conn)).execute(
            """INSERT INTO kafka_offsets AS old SELECT $1, * FROM unnest($2::text[], $3::int4[], $4::int8[])
               ON CONFLICT (consumer_group, topic, partition) DO UPDATE SET next_offset = excluded.next_offset
               WHERE $5 OR old.next_offset < excluded.next_offset""",
            group,
            *zip(*sorted((*partition, offset) for partition, offset in offsets.items()), strict=True),
            rewind,
        )


async def note_expired(
    conn: AsyncConnection, partition: Partition, site: str | None, first: int, following: int
) -> None:
    loss = {"topic": partition[0], "partition": partition[1], "first_offset": first, "next_offset": following}
    await conn.execute(insert(kafka_expired).values(site=site, **loss).on_conflict_do_nothing())


async def expired(conn: AsyncConnection, site: str | None = None) -> list[Expired]:
    """Every loss, or those that may have touched one site."""
    query = select(kafka_expired).order_by(kafka_expired.c.id)
    if site is not None:
        query = query.where(or_(kafka_expired.c.site == site, kafka_expired.c.site.is_(None)))
    return [Expired(**row) for row in (await conn.execute(query)).mappings()]


async def expired_totals(conn: AsyncConnection) -> tuple[int, datetime | None]:
    """How many messages were ever lost so, and when the last loss was noticed."""
    lost = func.sum(kafka_expired.c.next_offset - kafka_expired.c.first_offset)
    count, last = (await conn.execute(select(lost, func.max(kafka_expired.c.noticed)))).one()
    return int(count or 0), last
