"""Site documents and their versions. A site's `revision` rises with each version, record and withdrawal.

Every change is checked together with the records in force, under a lock on the site, so a stored site always loads.
"""

import json
from collections import OrderedDict, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple
from uuid import UUID, uuid4

from pydantic import BaseModel
from pydantic_core import to_jsonable_python
from sqlalchemy import JSON, Column, ForeignKey, Integer, Table, Text, Uuid, func, insert, select, update
from sqlalchemy.dialects.postgresql import insert as upsert
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.site import Site
from firedamp.store import audit, channels, paging, stale
from firedamp.store import records as posted
from firedamp.store.database import driver, metadata, stamp, storable

sites = Table(
    "sites",
    metadata,
    Column("id", Text, primary_key=True),
    Column("version", Integer, nullable=False),
    Column("revision", Integer, nullable=False),
    Column("name", Text, nullable=False),
    Column("protocol", Text, nullable=False),
    Column("timezone", Text, nullable=False),
    # New with each revision. Unlike the number, it is never used again after a rollback or a restore.
    Column("token", Uuid, nullable=False),
    stamp("created"),
)

site_versions = Table(
    "site_versions",
    metadata,
    Column("site", Text, ForeignKey("sites.id"), primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("revision", Integer, nullable=False),
    Column("document", JSON, nullable=False),  # not jsonb, which would reorder the engineer's keys
    Column("actor", Text, nullable=False),
    stamp("created"),
)

_CACHED_SITES = 2_000


@dataclass(frozen=True)
class StoredSite:
    """A site at one revision. Instances are shared, so treat them as read-only."""

    site: Site
    document: dict[str, Any]
    version: int
    revision: int
    records: list[dict[str, Any]]
    record_ids: list[int]
    channel_ids: dict[str, int]


class SiteSummary(BaseModel):
    id: str
    name: str
    protocol: str
    timezone: str
    version: int
    revision: int


class SiteVersion(BaseModel):
    version: int
    revision: int
    actor: str
    created: datetime


class AddedRecord(NamedTuple):
    id: int
    new: bool


_cache: OrderedDict[tuple[UUID, int], StoredSite] = OrderedDict()


def _validated(document: Mapping[str, Any], records: Sequence[Mapping[str, Any]]) -> Site:
    # Imported late so that the consumer, which needs only the tables, does not carry every protocol and SciPy.
    from firedamp.protocols import load_site

    return load_site(dict(document), [dict(record) for record in records])


async def load(conn: AsyncConnection, site_id: str, revision: int | None = None) -> StoredSite | None:
    """The site as it is, or as it was at `revision`."""
    head = await (await driver(conn)).fetchrow("SELECT revision, token FROM sites WHERE id = $1", storable(site_id))
    if head is None or not (revision is None or 1 <= revision <= head["revision"]):
        return None
    revision = revision or head["revision"]
    if (key := (head["token"], revision)) in _cache:
        _cache.move_to_end(key)
        return _cache[key]
    version, text = await _document_at(conn, site_id, revision)
    records = await posted.standing(conn, site_id, revision)
    site = _validated(text, list(records.values()))
    ids = await channels.ids(conn, site_id)
    stored = StoredSite(
        site, text, version, revision, list(records.values()), list(records), {tag: ids[tag] for tag in site.channels}
    )
    _cache[key] = stored
    if len(_cache) > _CACHED_SITES:
        _cache.popitem(last=False)
    return stored


async def _document_at(conn: AsyncConnection, site_id: str, revision: int) -> tuple[int, dict[str, Any]]:
    rows = await conn.execute(
        select(site_versions.c.version, site_versions.c.document)
        .where(site_versions.c.site == site_id, site_versions.c.revision <= revision)
        .order_by(site_versions.c.version.desc())
        .limit(1)
    )
    row = rows.one()
    return row.version, row.document


async def _lock(conn: AsyncConnection, site_id: str) -> int:
    """The site's revision, or 0 if it is new. The lock is advisory because a new site has no row to lock."""
    await conn.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(f"firedamp site {site_id}", 0))))
    return await conn.scalar(select(sites.c.revision).where(sites.c.id == site_id)) or 0


async def _revise(conn: AsyncConnection, site_id: str, revision: int) -> None:
    await conn.execute(update(sites).where(sites.c.id == site_id).values(revision=revision, token=uuid4()))
    await stale.mark(conn, site_id)


def _canonical(value: Mapping[str, Any]) -> str:
    return json.dumps(value, sort_keys=True)


async def save(conn: AsyncConnection, document: Mapping[str, Any], actor: str) -> tuple[StoredSite, bool]:
    """Store a document as the next version, unless it is unchanged; says which. Raises SiteError."""
    site_id = storable(str(document.get("id")))
    revision = await _lock(conn, site_id)
    site = _validated(document, list((await posted.standing(conn, site_id, revision)).values()))
    document = to_jsonable_python(document)
    version, previous = await _document_at(conn, site_id, revision) if revision else (0, {})
    if changed := _canonical(previous) != _canonical(document):
        numbers = {"version": version + 1, "revision": revision + 1}
        head = numbers | {
            "name": storable(site.name),
            "protocol": site.protocol,
            "timezone": site.timezone,
            "token": uuid4(),
        }
        await conn.execute(
            upsert(sites).values(id=site_id, **head).on_conflict_do_update(index_elements=["id"], set_=head)
        )
        await conn.execute(insert(site_versions).values(site=site_id, document=document, actor=actor, **numbers))
        await channels.declare(conn, site_id, site.channels)
        await stale.mark(conn, site_id)
        await audit.log(conn, actor, "site.apply", site_id, numbers)
    stored = await load(conn, site_id)
    assert stored is not None
    return stored, changed


async def add_records(
    conn: AsyncConnection, site_id: str, records: Sequence[Mapping[str, Any]], actor: str
) -> list[AddedRecord]:
    """Add all of the records to an existing site, or raise SiteError and add none.

    A record equal to one in force is not added again, so a post can be retried. Equal records in one call all count.
    """
    revision = await _lock(conn, site_id)
    standing = await posted.standing(conn, site_id, revision)
    equals: dict[str, list[int]] = defaultdict(list)
    for record_id, record in reversed(standing.items()):
        equals[_canonical(record)].append(record_id)
    given: list[dict[str, Any]] = to_jsonable_python(records)
    known = [same.pop() if (same := equals[_canonical(record)]) else None for record in given]
    new_ids: list[int] = []
    if new := [record for record, record_id in zip(given, known, strict=True) if record_id is None]:
        _validated((await _document_at(conn, site_id, revision))[1], [*standing.values(), *new])
        inserted = await conn.scalars(
            insert(posted.records).returning(posted.records.c.id, sort_by_parameter_order=True),
            [{"site": site_id, "revision": revision + 1, "record": record, "actor": actor} for record in new],
        )
        new_ids = list(inserted)
        await _revise(conn, site_id, revision + 1)
        await audit.log(conn, actor, "record.add", site_id, {"ids": new_ids, "revision": revision + 1})
    fresh = iter(new_ids)
    return [AddedRecord(next(fresh), True) if old is None else AddedRecord(old, False) for old in known]


async def withdraw_record(conn: AsyncConnection, site_id: str, record_id: int, reason: str, actor: str) -> bool:
    """False if no such record is in force. Raises SiteError if the site cannot do without it."""
    revision = await _lock(conn, site_id)
    standing = await posted.standing(conn, site_id, revision)
    if standing.pop(record_id, None) is None:
        return False
    _validated((await _document_at(conn, site_id, revision))[1], list(standing.values()))
    withdrawal = {"record": record_id, "revision": revision + 1, "reason": storable(reason)}
    await conn.execute(insert(posted.withdrawals).values(actor=actor, **withdrawal))
    await _revise(conn, site_id, revision + 1)
    await audit.log(conn, actor, "record.withdraw", site_id, withdrawal)
    return True


async def summaries(
    conn: AsyncConnection, only: Collection[str] | None = None, *, after: str | None = None, limit: int | None = None
) -> list[SiteSummary]:
    """The sites, or those named in `only`, in order of id."""
    query = select(sites).order_by(sites.c.id).limit(limit)
    if only is not None:
        query = query.where(sites.c.id.in_(only))
    if after is not None:
        query = query.where(sites.c.id > storable(after))
    return [SiteSummary(**row) for row in (await conn.execute(query)).mappings()]


async def versions(
    conn: AsyncConnection, site_id: str, *, after: int | None = None, limit: int | None = None
) -> list[SiteVersion]:
    query = select(*(site_versions.c[name] for name in SiteVersion.model_fields)).where(site_versions.c.site == site_id)
    return [SiteVersion(**row) for row in await paging.by_id(conn, query, site_versions.c.version, after, limit)]


async def document(conn: AsyncConnection, site_id: str, version: int) -> dict[str, Any] | None:
    """One version's document, as it was given."""
    found: dict[str, Any] | None = await conn.scalar(
        select(site_versions.c.document).where(
            site_versions.c.site == site_id, site_versions.c.version == paging.big(version)
        )
    )
    return found
