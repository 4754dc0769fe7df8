"""Certificates, approvals and invoices, kept for each site under their SHA-256. None is changed or deleted."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import BigInteger, Column, ForeignKey, Integer, LargeBinary, Table, Text, UniqueConstraint, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.site import Site
from firedamp.site.records import is_sha256
from firedamp.store import audit, paging
from firedamp.store.database import metadata, stamp, storable

attachments = Table(
    "attachments",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("site", Text, ForeignKey("sites.id"), nullable=False),
    Column("sha256", Text, nullable=False),
    Column("filename", Text, nullable=False),
    Column("size", Integer, nullable=False),
    Column("content", LargeBinary, nullable=False),
    Column("name", Text),
    Column("reason", Text),
    Column("actor", Text, nullable=False),
    stamp("created"),
    UniqueConstraint("site", "sha256"),
)


class Attachment(BaseModel):
    id: int
    sha256: str = Field(description="What a record's `attachments` names it by.")
    filename: str
    size: int = Field(description="In bytes.")
    name: str | None = Field(description="Who attached it.")
    reason: str | None
    actor: str
    created: datetime


_DESCRIBED = select(*(attachments.c[name] for name in Attachment.model_fields))


async def add(
    conn: AsyncConnection, site: str, filename: str, content: bytes, actor: str, why: Mapping[str, str]
) -> tuple[Attachment, bool]:
    """The attachment, and whether it is new to the site. If it is not, its first name stands.

    `why` may have a `name` and a `reason`.
    """
    sha256 = hashlib.sha256(content).hexdigest()
    words = {key: storable(text) for key, text in {"filename": filename, **why}.items()}
    detail = {"sha256": sha256, "size": len(content), **words}
    statement = insert(attachments).values(site=site, content=content, actor=actor, **detail)
    new = bool((await conn.execute(statement.on_conflict_do_nothing())).rowcount)
    if new:
        await audit.log(conn, actor, "attachment.add", site, detail)
    return (await find(conn, site, [sha256]))[sha256], new


async def find(conn: AsyncConnection, site: str, hashes: Collection[str]) -> dict[str, Attachment]:
    """Those of `hashes` that the site has, oldest first."""
    if not hashes:
        return {}
    rows = await conn.execute(_DESCRIBED.where(attachments.c.site == site).order_by(attachments.c.id))
    wanted = set(hashes)
    return {row["sha256"]: Attachment(**row) for row in rows.mappings() if row["sha256"] in wanted}


async def content(conn: AsyncConnection, site: str, sha256: str) -> bytes:
    """Of an attachment that the site has."""
    query = select(attachments.c.content).where(attachments.c.site == site, attachments.c.sha256 == sha256)
    found: bytes = (await conn.execute(query)).scalar_one()
    return found


async def page(
    conn: AsyncConnection, site: str, *, after: int | None = None, limit: int | None = None
) -> list[Attachment]:
    query = _DESCRIBED.where(attachments.c.site == site)
    return [Attachment(**row) for row in await paging.by_id(conn, query, attachments.c.id, after, limit)]


async def unknown(conn: AsyncConnection, site: str, records: Sequence[Mapping[str, Any]]) -> list[tuple[str, str]]:
    """A field and a message for each attachment that these records name and the site lacks.

    The records need not be valid: what is no SHA-256 at all is left for validation to name.
    """
    named = [
        (number, item.lower())
        for number, record in enumerate(records, start=1)
        if isinstance(listed := record.get("attachments"), list | tuple)
        for item in listed
        if is_sha256(item)
    ]
    known = await find(conn, site, [sha256 for _, sha256 in named])
    return [
        (f"records[{number}].attachments", f"the site has no attachment {sha256}; attach the file first")
        for number, sha256 in named
        if sha256 not in known
    ]


async def warnings(conn: AsyncConnection, site: Site) -> list[str]:
    """A document may name an attachment that the site lacks, since a site must exist before it can have any."""
    named = site.attachments
    known = await find(conn, site.id, named)
    return [
        f"A record of the kind {kinds[0]} names the attachment {sha256}, which the site does not have."
        for sha256, kinds in named.items()
        if sha256 not in known
    ]
