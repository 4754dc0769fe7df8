"""Records posted after the site document. They are never changed; a withdrawal is a further fact."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel
from sqlalchemy import JSON, BigInteger, Column, ForeignKey, Index, Integer, Table, Text, or_, select
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.store import paging
from firedamp.store.database import metadata, stamp

records = Table(
    "records",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("site", Text, ForeignKey("sites.id"), nullable=False),
    Column("revision", Integer, nullable=False),
    Column("record", JSON, nullable=False),
    Column("actor", Text, nullable=False),
    stamp("created"),
    Index("records_site", "site", "id"),
)

withdrawals = Table(
    "withdrawals",
    metadata,
    Column("record", BigInteger, ForeignKey("records.id"), primary_key=True),
    Column("revision", Integer, nullable=False),
    Column("reason", Text, nullable=False),
    Column("actor", Text, nullable=False),
    stamp("created"),
)


class PostedRecord(BaseModel):
    id: int
    record: dict[str, Any]
    revision: int
    actor: str
    created: datetime
    withdrawn: datetime | None
    withdrawn_by: str | None
    withdrawn_reason: str | None


async def standing(conn: AsyncConnection, site: str, revision: int) -> dict[int, dict[str, Any]]:
    """The records in force at a revision of the site, by id, in the order they came."""
    rows = await conn.execute(
        select(records.c.id, records.c.record)
        .outerjoin(withdrawals)
        .where(records.c.site == site, records.c.revision <= revision)
        .where(or_(withdrawals.c.revision.is_(None), withdrawals.c.revision > revision))
        .order_by(records.c.id)
    )
    return {row.id: row.record for row in rows}


async def page(
    conn: AsyncConnection, site: str, *, after: int | None = None, limit: int | None = None
) -> list[PostedRecord]:
    """Every posted record, withdrawn ones included."""
    query = (
        select(
            records,
            withdrawals.c.created.label("withdrawn"),
            withdrawals.c.actor.label("withdrawn_by"),
            withdrawals.c.reason.label("withdrawn_reason"),
        )
        .outerjoin(withdrawals)
        .where(records.c.site == site)
    )
    return [PostedRecord(**row) for row in await paging.by_id(conn, query, records.c.id, after, limit)]
