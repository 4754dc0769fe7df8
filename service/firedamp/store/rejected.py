"""Input that could not be stored as readings, kept with its bytes, origin and reason.

Where a function takes `site`, None means every reject, including those that name no site or an unknown one.
"""

import hashlib
from collections.abc import Collection, Mapping, Sequence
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

from firedamp.store import audit, paging, retries
from firedamp.store.database import driver, metadata, stamp, storable

Kind = Literal["message", "file"]
Status = Literal["open", "replayed", "dismissed"]

PREVIEW_BYTES = 2_000
_REPLAYED_AT_ONCE = 2_000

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
    Column("precision", Text),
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
    precision: str | None = None
    """Of line protocol's timestamps, if the sender stated one."""
    messages: frozenset[bytes] = frozenset()
    """A fingerprint of each refused message, by which `keep` knows a retry."""


_STORED = [rejected.c[name] for name in Reject._fields if name != "messages"]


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
    """Store the rejects and count the new ones.

    The same bytes from the same origin are kept once. Nor is a reject added if all of its messages are waiting in open
    ones. A gateway adds to a batch between retries; such a batch takes the place of the reject that it has outgrown.
    """
    with_messages = [reject for reject in rejects if reject.messages]
    seen: set[bytes] = set()
    if with_messages:
        await retries.take_turn(conn, [reject.site for reject in with_messages])
        seen = await retries.waiting(conn, [message for reject in with_messages for message in reject.messages])
    new = []
    partly_new = []
    for reject in rejects:
        if seen.isdisjoint(reject.messages):
            new.append(reject)
        elif not seen.issuperset(reject.messages):
            partly_new.append(reject)
        seen |= reject.messages
    count = await _add(conn, new)
    for reject in partly_new:
        if not await _replace_outgrown(conn, reject):
            count += await _add(conn, [reject])
    return count


def fingerprint(reject: Reject) -> bytes:
    return hashlib.sha256(ascii((reject.site, reject.origin)).encode() + reject.payload).digest()


async def _add(conn: AsyncConnection, rejects: Sequence[Reject]) -> int:
    if not rejects:
        return 0
    by_fingerprint = {fingerprint(reject): reject for reject in rejects}
    rows = [
        (digest, each.site, each.kind, storable(each.origin), each.payload, storable(each.reason), each.precision)
        for digest, each in by_fingerprint.items()
    ]
    added = await (await driver(conn)).fetch(
        """INSERT INTO rejected (fingerprint, site, kind, origin, payload, reason, precision)
           SELECT * FROM unnest($1::bytea[], $2::text[], $3::text[], $4::text[], $5::bytea[], $6::text[], $7::text[])
           ON CONFLICT DO NOTHING RETURNING id, fingerprint""",
        *zip(*rows, strict=True),
    )
    await retries.note(conn, {row["id"]: by_fingerprint[row["fingerprint"]].messages for row in added})
    return len(added)


async def _replace_outgrown(conn: AsyncConnection, reject: Reject) -> bool:
    """Put the reject in the place of an open one whose refused messages it all repeats, if there is one."""
    reject_id = await retries.outgrown(conn, reject.messages)
    if reject_id is None:
        return False
    replaced = await (await driver(conn)).fetchval(
        """UPDATE rejected SET fingerprint = $2, origin = $3, payload = $4, reason = $5
           WHERE id = $1 AND status = 'open' AND NOT EXISTS (SELECT FROM rejected WHERE fingerprint = $2 AND id <> $1)
           RETURNING true""",
        reject_id,
        fingerprint(reject),
        storable(reject.origin),
        reject.payload,
        storable(reject.reason),
    )
    if replaced:
        await retries.note(conn, {reject_id: reject.messages})
    return bool(replaced)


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
    query = select(*_STORED)
    row = (await conn.execute(query.where(_of(site), rejected.c.id == paging.big(reject_id)))).first()
    return None if row is None else Reject(*row)


async def count_open(conn: AsyncConnection, site: str | None) -> int:
    return await conn.scalar(select(func.count()).where(_of(site), rejected.c.status == "open")) or 0


async def latest_reasons(conn: AsyncConnection, sites: Collection[str], most: int) -> dict[str, list[str]]:
    """The reasons of each site's newest open rejects, newest first."""
    rows = await (await driver(conn)).fetch(
        """SELECT asked.site, array_agg(reason ORDER BY id DESC) AS reasons
           FROM unnest($1::text[]) AS asked (site),
           LATERAL (SELECT id, reason FROM rejected WHERE site = asked.site AND status = 'open'
                    ORDER BY id DESC LIMIT $2) AS newest
           GROUP BY asked.site""",
        list(sites),
        most,
    )
    return {row["site"]: row["reasons"] for row in rows}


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
        .limit(_REPLAYED_AT_ONCE)
        .subquery()
    )
    rows = await conn.execute(
        select(rejected.c.id, *_STORED)
        .where(rejected.c.id.in_(select(following.c.id).where(following.c.before < most_bytes)))
        .order_by(rejected.c.id)
    )
    return {row.id: Reject(*row[1:]) for row in rows}


async def note_replay(
    conn: AsyncConnection, tried: Mapping[int, Reject], reasons: Mapping[int, str | None], actor: str
) -> list[int]:
    """Close the rejects that have no reason left, and give the others their present one. Returns the closed.

    One that a retry has added to since it was tried is left as it is, for the next replay.
    """
    rows = await (await driver(conn)).fetch(
        """UPDATE rejected SET reason = coalesce(tried.reason, rejected.reason),
                  status = CASE WHEN tried.reason IS NULL THEN 'replayed' ELSE status END,
                  settled = CASE WHEN tried.reason IS NULL THEN now() END,
                  settled_by = CASE WHEN tried.reason IS NULL THEN $4 END
           FROM unnest($1::int8[], $2::text[], $3::bytea[]) AS tried (id, reason, sha256)
           WHERE rejected.id = tried.id AND status = 'open' AND sha256(payload) = tried.sha256
           RETURNING rejected.id, status""",
        list(reasons),
        [reason and storable(reason) for reason in reasons.values()],
        [hashlib.sha256(tried[reject_id].payload).digest() for reject_id in reasons],
        actor,
    )
    return sorted(row["id"] for row in rows if row["status"] == "replayed")
