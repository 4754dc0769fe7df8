"""Imported files, each kept as it was sent. `store.withdrawal` takes one out of force."""

import asyncio
import hashlib
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any, BinaryIO, NamedTuple
from uuid import UUID, uuid4

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import (
    BigInteger,
    Column,
    DateTime,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Select,
    Table,
    Text,
    Uuid,
    func,
    insert,
    select,
    update,
)
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.store import paging, rejected
from firedamp.store.database import driver, metadata, stamp, storable
from firedamp.store.rows import NO_IMPORT, Rows, timestamp

PART_BYTES = 1024 * 1024

imports = Table(
    "imports",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("site", Text, ForeignKey("sites.id"), nullable=False),
    # What its Kafka records carry. Unlike the id, it is never used again after a restore of the database.
    Column("token", Uuid, nullable=False, unique=True),
    Column("name", Text, nullable=False),
    Column("settings", Text, nullable=False),
    Column("sha256", Text, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("actor", Text, nullable=False),
    stamp("created"),
    Column("first", DateTime(timezone=True)),
    Column("last", DateTime(timezone=True)),
    Column("accepted", BigInteger),
    Column("rejected", BigInteger),
    Index("imports_site", "site", "name"),
)

import_parts = Table(
    "import_parts",
    metadata,
    Column("import_id", Integer, ForeignKey("imports.id"), primary_key=True),
    Column("start", BigInteger, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

import_rejects = Table(
    "import_rejects",
    metadata,
    Column("reject", BigInteger, ForeignKey("rejected.id"), primary_key=True),
    Column("import_id", Integer, ForeignKey("imports.id"), primary_key=True),
    Index("import_rejects_import", "import_id"),
)

import_withdrawals = Table(
    "import_withdrawals",
    metadata,
    Column("import_id", Integer, ForeignKey("imports.id"), primary_key=True),
    Column("revision", Integer, nullable=False),
    Column("name", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("actor", Text, nullable=False),
    stamp("created"),
)

_WENT_WITH_ITS_FILE = "Its file was withdrawn"

_DISMISS = """
UPDATE rejected SET status = 'dismissed', settled = now(), settled_by = w.actor, note = $2
FROM import_rejects own JOIN import_withdrawals w USING (import_id)
WHERE own.import_id = $1 AND rejected.id = own.reject AND status = 'open'
  AND NOT EXISTS (SELECT FROM import_rejects other LEFT JOIN import_withdrawals gone USING (import_id)
                  WHERE other.reject = rejected.id AND gone.import_id IS NULL)
"""

_REOPEN = """
UPDATE rejected SET status = 'open', settled = NULL, settled_by = NULL, note = NULL
WHERE fingerprint = ANY($1) AND status = 'dismissed' AND note = $2
"""


class Import(BaseModel):
    """A file that was imported."""

    id: int
    name: str
    sha256: str = Field(description="Of the file as it was sent.")
    size: int = Field(description="In bytes.")
    actor: str = Field(description="The key that sent it.")
    created: datetime
    first: datetime | None = Field(description="The time of its first reading.")
    last: datetime | None
    accepted: int | None = Field(description="Its readings; null if the upload has not finished.")
    rejected: int | None
    withdrawn: datetime | None
    withdrawn_by: str | None = Field(description="The person who answers for the withdrawal.")
    withdrawn_reason: str | None


class Kept(NamedTuple):
    id: int
    token: UUID


def _sha256(file: BinaryIO, size: int) -> str:
    """Of the file's first `size` bytes."""
    file.seek(0)
    digest = hashlib.sha256()
    for start in range(0, size, PART_BYTES):
        digest.update(file.read(min(PART_BYTES, size - start)))
    return digest.hexdigest()


async def keep(
    conn: AsyncConnection, site: str, file: BinaryIO, name: str, settings: str, actor: str, *, growing: bool = False
) -> Kept:
    """Store a file. The same bytes, name and settings as a standing import's are that import, so a retry adds none.

    A `growing` file that begins with the bytes of its last import extends that one.
    """
    size = file.seek(0, 2)
    whole = {"size": size, "sha256": await asyncio.to_thread(_sha256, file, size)}
    alike = {"site": site, "name": storable(name), "settings": settings}
    await conn.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(f"firedamp imports {site}", 0))))
    earlier = select(imports).filter_by(**alike).where(imports.c.id.not_in(select(import_withdrawals.c.import_id)))
    earlier = earlier.order_by(imports.c.id.desc()).limit(1)
    if same := (await conn.execute(earlier.filter_by(**whole))).first():
        return Kept(same.id, same.token)
    last = (await conn.execute(earlier)).first() if growing else None
    if last and last.size < size and await asyncio.to_thread(_sha256, file, last.size) == last.sha256:
        await conn.execute(update(imports).where(imports.c.id == last.id).values(whole))
        await _add_parts(conn, last.id, file, last.size)
        return Kept(last.id, last.token)
    token = uuid4()
    added = await conn.execute(
        insert(imports).values(token=token, actor=actor, **alike, **whole).returning(imports.c.id)
    )
    kept = Kept(added.scalar_one(), token)
    await _add_parts(conn, kept.id, file, 0)
    return kept


async def _add_parts(conn: AsyncConnection, import_id: int, file: BinaryIO, start: int) -> None:
    file.seek(start)
    while content := file.read(PART_BYTES):
        await conn.execute(insert(import_parts).values(import_id=import_id, start=start, content=content))
        start += len(content)


async def widen(conn: AsyncConnection, import_id: int, first: int, last: int) -> None:
    """Call it before readings are sent, since a withdrawal looks for them only between `first` and `last`."""
    span = {
        "first": func.least(imports.c.first, timestamp(first)),
        "last": func.greatest(imports.c.last, timestamp(last)),
    }
    await conn.execute(update(imports).where(imports.c.id == import_id).values(span))


async def finish(conn: AsyncConnection, import_id: int, accepted: int, refused: int) -> str:
    """Note the counts; returns the file's SHA-256."""
    query = update(imports).where(imports.c.id == import_id).values(accepted=accepted, rejected=refused)
    sha256: str = (await conn.execute(query.returning(imports.c.sha256))).scalar_one()
    return sha256


async def content(conn: AsyncConnection, import_id: int, start: int) -> bytes:
    """The file's next bytes, from 0 or from where the last call ended."""
    query = select(import_parts.c.content).filter_by(import_id=import_id).order_by(import_parts.c.start)
    query = query.where(import_parts.c.start >= start, import_parts.c.start < start + PART_BYTES)
    return b"".join(await conn.scalars(query))


def _listed(site: str) -> Select[Any]:
    return (
        select(
            imports,
            import_withdrawals.c.created.label("withdrawn"),
            import_withdrawals.c.name.label("withdrawn_by"),
            import_withdrawals.c.reason.label("withdrawn_reason"),
        )
        .outerjoin(import_withdrawals)
        .where(imports.c.site == site)
    )


async def page(conn: AsyncConnection, site: str, *, after: int | None = None, limit: int | None = None) -> list[Import]:
    """The site's imports in the order they came, withdrawn ones included."""
    return [Import(**row) for row in await paging.by_id(conn, _listed(site), imports.c.id, after, limit)]


async def get(conn: AsyncConnection, site: str, import_id: int) -> Import | None:
    row = (await conn.execute(_listed(site).where(imports.c.id == paging.big(import_id)))).mappings().first()
    return None if row is None else Import(**row)


async def withdrawn_since(conn: AsyncConnection, site: str, revision: int) -> list[Import]:
    """Those that were withdrawn after a revision of the site."""
    query = _listed(site).where(import_withdrawals.c.revision > revision).order_by(imports.c.id)
    return [Import(**row) for row in (await conn.execute(query)).mappings()]


async def of_tokens(conn: AsyncConnection, tokens: Collection[UUID]) -> dict[tuple[str | None, UUID | None], int]:
    """The ids of those that exist, by site and token."""
    query = "SELECT site, token, id FROM imports WHERE token = ANY($1::uuid[])"
    return {(site, token): number for site, token, number in await (await driver(conn)).fetch(query, list(tokens))}


async def withdrawn_among(conn: AsyncConnection, import_ids: Collection[int]) -> list[int]:
    query = "SELECT import_id FROM import_withdrawals WHERE import_id = ANY($1::int4[])"
    return [row[0] for row in await (await driver(conn)).fetch(query, list(import_ids))]


async def _hold(conn: AsyncConnection, import_ids: Collection[int]) -> None:
    """Wait for a withdrawal that is under way, and make the next one wait for this transaction."""
    query = "SELECT FROM imports WHERE id = ANY($1::int4[]) ORDER BY id FOR KEY SHARE"
    await (await driver(conn)).execute(query, list(import_ids))


async def without_withdrawn(conn: AsyncConnection, rows: Rows) -> Rows:
    """Less the rows of files that were withdrawn while they lay in Kafka. Their evidence is the file itself."""
    if not rows["import_id"].any():
        return rows
    import_ids = set(np.unique(rows["import_id"]).tolist()) - {NO_IMPORT}
    await _hold(conn, import_ids)
    return rows[~np.isin(rows["import_id"], await withdrawn_among(conn, import_ids))]


async def keep_rejects(conn: AsyncConnection, import_id: int, rejects: Sequence[rejected.Reject]) -> int:
    """As `rejected.keep`, for rejects that are to go if their file is withdrawn."""
    await _hold(conn, [import_id])
    count = await rejected.keep(conn, [reject._replace(messages=frozenset()) for reject in rejects])
    fingerprints = [rejected.fingerprint(reject) for reject in rejects]
    raw = await driver(conn)
    await raw.execute(
        """INSERT INTO import_rejects (reject, import_id) SELECT id, $2 FROM rejected WHERE fingerprint = ANY($1)
           ON CONFLICT DO NOTHING""",
        fingerprints,
        import_id,
    )
    await raw.execute(_REOPEN, fingerprints, _WENT_WITH_ITS_FILE)
    await dismiss_rejects(conn, import_id)
    return count


async def dismiss_rejects(conn: AsyncConnection, import_id: int) -> None:
    """If the import is withdrawn, close its rejects, except those that a standing file has too."""
    await (await driver(conn)).execute(_DISMISS, import_id, _WENT_WITH_ITS_FILE)


async def of_rejects(conn: AsyncConnection, reject_ids: Collection[int]) -> dict[int, list[int]]:
    """For each of the rejects that files have brought, their imports."""
    query = (
        "SELECT reject, array_agg(import_id ORDER BY import_id) FROM import_rejects WHERE reject = ANY($1) GROUP BY 1"
    )
    return {row[0]: row[1] for row in await (await driver(conn)).fetch(query, list(reject_ids))}
