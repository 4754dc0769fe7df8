"""The append-only log of who changed what."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python
from sqlalchemy import JSON, BigInteger, Column, Index, Table, Text, insert, select
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.store import paging
from firedamp.store.database import metadata, stamp, storable

audit_log = Table(
    "audit_log",
    metadata,
    Column("id", BigInteger, primary_key=True),
    stamp("time"),
    Column("actor", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("site", Text),
    Column("detail", JSON, nullable=False),
    Index("audit_log_site", "site", "id"),
)


class AuditEntry(BaseModel):
    id: int
    time: datetime
    actor: str
    action: str
    site: str | None
    detail: dict[str, Any]


async def log(
    conn: AsyncConnection, actor: str, action: str, site: str | None, detail: Mapping[str, Any] | None = None
) -> None:
    """Call in the transaction that makes the change."""
    entry = {"actor": storable(actor), "action": action, "site": site, "detail": to_jsonable_python(detail or {})}
    await conn.execute(insert(audit_log).values(entry))


async def page(
    conn: AsyncConnection, site: str | None = None, *, after: int | None = None, limit: int | None = None
) -> list[AuditEntry]:
    """One site's entries, or with None every entry."""
    query = select(audit_log) if site is None else select(audit_log).where(audit_log.c.site == site)
    return [AuditEntry(**row) for row in await paging.by_id(conn, query, audit_log.c.id, after, limit)]
