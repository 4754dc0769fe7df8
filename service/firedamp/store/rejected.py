"""Input that could not be stored as readings, kept with its bytes, origin and reason.

Where a function takes `site`, None means every reject, including those that name no site or an unknown one.
"""

import hashlib
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Literal, NamedTuple

from pydantic import BaseModel, Field
from sqlalchemy import (
    BigInteger,
    Column,
    ColumnElement,
    DateTime,
    Index,
    LargeBinary,
    Table,
    Text,
    func,
    select,
    true,
    update,
)
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.store import audit, paging
from firedamp.store.database import driver, metadata, stamp, storable

Kind = Literal["message", "file"]
Status = Literal["open", "replayed", "dismissed"]

PREVIEW_BYTES = 2_000

rejected = Table(
    "rejected",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("fingerprint", LargeBinary, nullable=False, unique=True),
    Column("site", Text),
    Column("kind", Text, nullable=False),
    Column("origin", Text, nullable=False),
    Column("payload", LargeBinary, nullable=False),
    Column("reason", Text, nullable=False),
    stamp("received"),
    Column("status", Text, nullable=False, server_default="open"),
    Column("settled", DateTime(timezone=True)),
    Column("settled_by", Text),
    Column("note", Text),
    Index("rejected_site", "site", "status", "id"),
    Index("rejected_open", "site", "received", postgresql_where="status = 'open'"),
)


class Reject(NamedTuple):
    """Something to keep. Rows of a file are of kind "file": they are mended by importing it again, not by replay."""

    site: str | None
    origin: str
    payload: bytes
    reason: str
    kind: Kind = "message"


class Rejected(BaseModel):
    id: int
    site: str | None
    kind: Kind
    origin: str
    reason: str
    size: int = Field(description="Of the whole payload, in bytes.")
    preview: str = Field(description="The start of the payload, as text.")
    received: datetime
    status: Status
    settled: datetime | None
    settled_by: str | None
    note: str | None


def _of(site: str | None) -> ColumnElement[bool]:
    return true() if site is None else rejected.c.site == storable(site)


async def keep(conn: AsyncConnection, rejects: Sequence[Reject]) -> int:
    """Store the rejects and count the new ones. The same bytes from the same origin are kept once."""
    if not rejects:
        return 0
    rows = [
        (
            hashlib.sha256(ascii((site, origin)).encode() + payload).digest(),
            site,
            kind,
            storable(origin),
            payload,
            storable(reason),
        )
        for site, origin, payload, reason, kind in rejects
    ]
    status = await (await driver(conn)).execute(
        """INSERT INTO rejected (fingerprint, site, kind, origin, payload, reason)
           SELECT * FROM unnest($1::bytea[], $2::text[], $3::text[], $4::text[], $5::bytea[], $6::text[])
           ON CONFLICT DO NOTHING""",
        *zip(*rows, strict=True),
    )
    return int(status.split()[-1])


async def page(
    conn: AsyncConnection,
    site: str | None,
    *,
    status: Status | None = "open",
    after: int | None = None,
    limit: int | None = None,
) -> list[Rejected]:
    query = select(
        *(column for column in rejected.c if column.name in Rejected.model_fields),
        func.length(rejected.c.payload).label("size"),
        func.substr(rejected.c.payload, 1, PREVIEW_BYTES).label("start"),
    ).where(_of(site))
    if status is not None:
        query = query.where(rejected.c.status == status)
    return [
        Rejected(preview=storable(row["start"].decode(errors="backslashreplace")), **row)
        for row in await paging.by_id(conn, query, rejected.c.id, after, limit)
    ]


async def get(conn: AsyncConnection, site: str | None, reject_id: int) -> Reject | None:
    """One reject with all of its bytes."""
    query = select(*(rejected.c[name] for name in Reject._fields))
    row = (await conn.execute(query.where(_of(site), rejected.c.id == paging.big(reject_id)))).first()
    return None if row is None else Reject(*row)


async def count_open(conn: AsyncConnection, site: str | None) -> int:
    return await conn.scalar(select(func.count()).where(_of(site), rejected.c.status == "open")) or 0


def _open(site: str | None, ids: Collection[int] | None) -> list[ColumnElement[bool]]:
    chosen = true() if ids is None else rejected.c.id.in_([paging.big(reject_id) for reject_id in ids])
    return [_of(site), rejected.c.status == "open", chosen]


async def dismiss(conn: AsyncConnection, site: str | None, ids: Collection[int] | None, reason: str, actor: str) -> int:
    """Close these open rejects, or with None all of them, without storing anything. Their bytes stay."""
    closing = {"status": "dismissed", "settled": func.now(), "settled_by": actor, "note": storable(reason)}
    count = (await conn.execute(update(rejected).where(*_open(site, ids)).values(closing))).rowcount
    if count:
        detail = {"count": count, "ids": None if ids is None else list(ids), "reason": storable(reason)}
        await audit.log(conn, actor, "rejected.dismiss", site, detail)
    return count


async def replayable(
    conn: AsyncConnection, site: str | None, ids: Collection[int] | None, after: int, most_bytes: int
) -> dict[int, Reject]:
    """The next open messages by id: at least one, if there is one, and little more than `most_bytes` in all."""
    size = func.length(rejected.c.payload)
    following = (
        select(rejected.c.id, (func.sum(size).over(order_by=rejected.c.id) - size).label("before"))
        .where(*_open(site, ids), rejected.c.kind == "message", rejected.c.id > after)
        .order_by(rejected.c.id)
        .limit(2_000)
        .subquery()
    )
    rows = await conn.execute(
        select(rejected.c.id, *(rejected.c[name] for name in Reject._fields))
        .where(rejected.c.id.in_(select(following.c.id).where(following.c.before < most_bytes)))
        .order_by(rejected.c.id)
    )
    return {row.id: Reject(*row[1:]) for row in rows}


async def note_replay(conn: AsyncConnection, reasons: dict[int, str | None], actor: str) -> None:
    """Close the rejects that have no reason left, and give the others their present one."""
    await (await driver(conn)).execute(
        """UPDATE rejected SET reason = coalesce(tried.reason, rejected.reason),
                  status = CASE WHEN tried.reason IS NULL THEN 'replayed' ELSE status END,
                  settled = CASE WHEN tried.reason IS NULL THEN now() END,
                  settled_by = CASE WHEN tried.reason IS NULL THEN $3 END
           FROM unnest($1::int8[], $2::text[]) AS tried (id, reason)
           WHERE rejected.id = tried.id AND status = 'open'""",
        list(reasons),
        [reason and storable(reason) for reason in reasons.values()],
        actor,
    )
