"""Closed reporting periods. Nothing here is ever changed: a restatement is a further revision."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, BinaryIO, NamedTuple

from pydantic import BaseModel, Field
from sqlalchemy import (
    ARRAY,
    JSON,
    BigInteger,
    Column,
    DateTime,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Integer,
    LargeBinary,
    Numeric,
    Table,
    Text,
    func,
    insert,
    select,
)
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.site.clock import to_instant
from firedamp.store import paging
from firedamp.store.database import driver, metadata
from firedamp.store.rows import timestamp

PART_BYTES = 1024 * 1024

periods = Table(
    "periods",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("site", Text, ForeignKey("sites.id"), nullable=False),
    Column("start", DateTime(timezone=True), nullable=False),
    Column("end", DateTime(timezone=True), nullable=False),
    Index("periods_site", "site", "end"),
)

period_revisions = Table(
    "period_revisions",
    metadata,
    Column("period", BigInteger, ForeignKey("periods.id"), primary_key=True),
    Column("revision", Integer, primary_key=True),
    Column("baseline_tco2e", Double, nullable=False),
    Column("project_tco2e", Double, nullable=False),
    Column("reductions_tco2e", Double, nullable=False),
    Column("held_tco2e", Double, nullable=False, server_default="0"),
    Column("creditable_tonnes", Numeric, nullable=False),
    Column("warnings", JSON, nullable=False),
    Column("reason", Text),
    Column("site_version", Integer, nullable=False),
    Column("site_revision", Integer, nullable=False),
    Column("software", Text, nullable=False),
    Column("manifest_sha256", Text, nullable=False),
    Column("actor", Text, nullable=False),
    Column("created", DateTime(timezone=True), nullable=False),
    Column("balance_records", ARRAY(BigInteger), nullable=False),
    Column("statement", JSON, nullable=False),
    Column("inventory", JSON, nullable=False),
)

# Files are kept, not made again on demand, so that they stay the same whatever the software becomes.
period_files = Table(
    "period_files",
    metadata,
    Column("period", BigInteger, primary_key=True),
    Column("revision", Integer, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("part", Integer, primary_key=True),
    Column("content", LargeBinary, nullable=False),
    ForeignKeyConstraint(["period", "revision"], ["period_revisions.period", "period_revisions.revision"]),
)


class ClosedPeriod(NamedTuple):
    id: int
    start: int
    end: int


class Revision(BaseModel):
    """A period's figures as they were frozen."""

    revision: int = Field(description="1 for the closing, and one more for each restatement.")
    baseline_tco2e: float
    project_tco2e: float
    reductions_tco2e: float
    held_tco2e: float
    creditable_tonnes: int
    warnings: list[str] = Field(description="What a verifier could object to, as it stood then.")
    reason: str | None = Field(description="Why the period was restated; null for the first revision.")
    site_version: int
    site_revision: int = Field(description="Fixes the records as well as the document.")
    software: str
    manifest_sha256: str = Field(description="The digest of the bundle's manifest, which `firedamp verify` prints.")
    actor: str
    created: datetime
    balance_records: list[int] = Field(description="The ids of the records that open the next period.")


class Frozen(NamedTuple):
    statement: dict[str, Any]
    inventory: dict[str, Any]
    """Which readings and corrections the revision saw."""


async def closed_until(conn: AsyncConnection, site_id: str) -> int | None:
    """The end of the site's latest closed period."""
    end = await (await driver(conn)).fetchval('SELECT max("end") FROM periods WHERE site = $1', site_id)
    return None if end is None else to_instant(end)


async def of_site(conn: AsyncConnection, site_id: str) -> list[ClosedPeriod]:
    """The site's closed periods, earliest first."""
    rows = await conn.execute(select(periods).where(periods.c.site == site_id).order_by(periods.c.start))
    return [ClosedPeriod(row.id, to_instant(row.start), to_instant(row.end)) for row in rows]


async def lock(conn: AsyncConnection, site_id: str) -> None:
    """Take turns at closing and restating a site's periods, until the transaction ends."""
    await conn.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(f"firedamp periods {site_id}", 0))))


async def add(conn: AsyncConnection, site_id: str, start: int, end: int) -> ClosedPeriod:
    """The caller holds `lock` and has found that no closed period overlaps this one."""
    values = {"site": site_id, "start": timestamp(start), "end": timestamp(end)}
    period_id = (await conn.execute(insert(periods).values(values).returning(periods.c.id))).scalar_one()
    return ClosedPeriod(period_id, start, end)


async def add_revision(conn: AsyncConnection, period_id: int, revision: Revision, frozen: Frozen) -> None:
    await conn.execute(insert(period_revisions).values(period=period_id, **dict(revision), **frozen._asdict()))


async def revisions(conn: AsyncConnection, period_id: int) -> list[Revision]:
    """A period's revisions, first to last."""
    query = select(*(period_revisions.c[name] for name in Revision.model_fields))
    query = query.where(period_revisions.c.period == period_id)
    return [Revision(**row) for row in await paging.by_id(conn, query, period_revisions.c.revision, None, None)]


async def balance_records(conn: AsyncConnection, period_ids: Sequence[int]) -> set[int]:
    """The ids of the records that any revision of these periods posted."""
    query = select(func.unnest(period_revisions.c.balance_records)).where(period_revisions.c.period.in_(period_ids))
    return set(await conn.scalars(query))


async def frozen(conn: AsyncConnection, period_id: int, revision: int) -> Frozen:
    query = select(period_revisions.c.statement, period_revisions.c.inventory)
    query = query.where(period_revisions.c.period == period_id, period_revisions.c.revision == revision)
    return Frozen(*(await conn.execute(query)).one())


async def add_file(conn: AsyncConnection, period_id: int, revision: int, name: str, source: BinaryIO) -> None:
    for part, content in enumerate(iter(lambda: source.read(PART_BYTES), b"")):
        await conn.execute(
            insert(period_files).values(period=period_id, revision=revision, name=name, part=part, content=content)
        )


async def file_parts(conn: AsyncConnection, period_id: int, revision: int, name: str) -> list[int]:
    """The size in bytes of each part of a file."""
    query = select(func.length(period_files.c.content)).filter_by(period=period_id, revision=revision, name=name)
    return list(await conn.scalars(query.order_by(period_files.c.part)))


async def file_part(conn: AsyncConnection, period_id: int, revision: int, name: str, part: int) -> bytes:
    query = select(period_files.c.content).filter_by(period=period_id, revision=revision, name=name, part=part)
    content: bytes = (await conn.execute(query)).scalar_one()
    return content
