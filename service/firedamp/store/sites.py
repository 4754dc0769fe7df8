"""Site documents and their versions. A site's `revision` rises with each version, record, withdrawal and archiving.

Every change is checked together with the records in force, under a lock on the site, so a stored site always loads.
"""

import json
from collections import OrderedDict, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple
from uuid import UUID, uuid4

from pydantic import BaseModel, Field
from pydantic_core import to_jsonable_python
from sqlalchemy import JSON, Column, DateTime, ForeignKey, Integer, Table, Text, Uuid, func, insert, select, update
from sqlalchemy.dialects.postgresql import insert as upsert
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.site import Site, SiteError
from firedamp.store import audit, channels, directory, paging, renames, stale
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
    Column("archived", DateTime(timezone=True)),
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

_WITHDRAWN_IMPORTS = "SELECT count(*) FROM import_withdrawals JOIN imports ON id = import_id WHERE site = $1"
_SOURCES = """
SELECT s.id, s.token, s.version, s.revision, s.archived, v.document::text,
       ARRAY(SELECT record::text FROM records r
             WHERE site = s.id AND NOT EXISTS (SELECT FROM withdrawals WHERE record = r.id) ORDER BY id),
       (SELECT json_object_agg(tag, id)::text FROM channels WHERE site = s.id),
       (SELECT count(*) FROM import_withdrawals JOIN imports ON id = import_id WHERE site = s.id)
FROM sites s JOIN site_versions v ON v.site = s.id AND v.version = s.version WHERE s.id = ANY($1)
"""
_CACHED_SITES = 500  # of up to 100 kB each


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
    archived: datetime | None = None
    withdrawn_imports: int = 0
    """As of now, like `archived`, whatever the revision."""

    @property
    def fingerprint(self) -> str:
        """Equal while the rollups hold. They follow new readings hour by hour, but not those that are taken away."""
        if self.withdrawn_imports:
            return f"{self.site.fingerprint}-{self.withdrawn_imports}"
        return self.site.fingerprint


class Source(NamedTuple):
    """A site as it is, with its document, records and channels still in JSON."""

    id: str
    token: UUID
    version: int
    revision: int
    archived: datetime | None
    document: str
    records: list[str]
    channel_ids: str
    withdrawn_imports: int

    def validated(self) -> StoredSite:
        """To calculate with: it does not keep the document and the records as they were given."""
        site = _validated(json.loads(self.document), [json.loads(record) for record in self.records])
        ids = json.loads(self.channel_ids)
        return StoredSite(
            site=site,
            document={},
            version=self.version,
            revision=self.revision,
            records=[],
            record_ids=[],
            channel_ids={tag: ids[tag] for tag in site.channels},
            archived=self.archived,
            withdrawn_imports=self.withdrawn_imports,
        )


class SiteSummary(BaseModel):
    id: str
    name: str
    protocol: str
    timezone: str
    version: int
    revision: int
    archived: datetime | None = Field(description="Since when it is out of lists, totals and alerts.")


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
    head = await (await driver(conn)).fetchrow(
        "SELECT revision, token, archived FROM sites WHERE id = $1", storable(site_id)
    )
    if head is None or not (revision is None or 1 <= revision <= head["revision"]):
        return None
    revision = revision or head["revision"]
    if (key := (head["token"], revision)) in _cache:
        _cache.move_to_end(key)
        return _cache[key]
    version, text = await _document_at(conn, site_id, revision)
    records = await posted.standing(conn, site_id, revision)
    site = _validated(text, list(records.values()))
    ids = await renames.ids_at(conn, site_id, version)
    stored = StoredSite(
        site=site,
        document=text,
        version=version,
        revision=revision,
        records=list(records.values()),
        record_ids=list(records),
        channel_ids={tag: ids[tag] for tag in site.channels},
        archived=head["archived"],
        withdrawn_imports=await (await driver(conn)).fetchval(_WITHDRAWN_IMPORTS, site_id),
    )
    _cache[key] = stored
    if len(_cache) > _CACHED_SITES:
        _cache.popitem(last=False)
    return stored


async def sources(conn: AsyncConnection, site_ids: Sequence[str]) -> list[Source]:
    return [Source(*row) for row in await (await driver(conn)).fetch(_SOURCES, site_ids)] if site_ids else []


async def _document_at(conn: AsyncConnection, site_id: str, revision: int) -> tuple[int, dict[str, Any]]:
    rows = await conn.execute(
        select(site_versions.c.version, site_versions.c.document)
        .where(site_versions.c.site == site_id, site_versions.c.revision <= revision)
        .order_by(site_versions.c.version.desc())
        .limit(1)
    )
    row = rows.one()
    return row.version, row.document


async def lock(conn: AsyncConnection, site_id: str) -> int:
    """The site's revision, or 0 if it is new. The lock is advisory because a new site has no row to lock."""
    await conn.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(f"firedamp site {site_id}", 0))))
    return await conn.scalar(select(sites.c.revision).where(sites.c.id == site_id)) or 0


async def revise(conn: AsyncConnection, site_id: str, revision: int) -> None:
    await conn.execute(update(sites).where(sites.c.id == site_id).values(revision=revision, token=uuid4()))
    await stale.mark(conn, site_id)


def _canonical(value: Mapping[str, Any]) -> str:
    return json.dumps(value, sort_keys=True)


async def save(conn: AsyncConnection, document: Mapping[str, Any], actor: str) -> tuple[StoredSite, bool]:
    """Store a document as the next version, unless it is unchanged; says which. Raises SiteError."""
    site_id = storable(str(document.get("id")))
    revision = await lock(conn, site_id)
    version, previous = await _document_at(conn, site_id, revision) if revision else (0, {})
    document = renames.with_earlier_names(document, previous)
    records = list((await posted.standing(conn, site_id, revision)).values())
    try:
        site = _validated(document, records)
    except SiteError as error:
        raise renames.with_advice(error, document, records) from None
    renames.check_reuse(site.channels, previous, records)
    document = to_jsonable_python(document)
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
        await renames.follow(conn, site_id, version + 1, site.channels, previous)
        await channels.declare(conn, site_id, site.channels)
        await stale.mark(conn, site_id)
        await directory.announce_site(conn, site_id)
        await audit.log(conn, actor, "site.apply", site_id, numbers)
    stored = await load(conn, site_id)
    assert stored is not None
    return stored, changed


async def add_records(
    conn: AsyncConnection,
    site_id: str,
    records: Sequence[Mapping[str, Any]],
    actor: str,
    signatures: Sequence[Mapping[str, str]] = (),
) -> list[AddedRecord]:
    """Add all of the records to an existing site, or raise SiteError and add none.

    A record equal to one in force is not added again, so a post can be retried. Equal records in one call all count.
    `signatures` has the name and reason of each record in turn, for the audit log.
    """
    revision = await lock(conn, site_id)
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
        await revise(conn, site_id, revision + 1)
        detail: dict[str, Any] = {"ids": new_ids, "revision": revision + 1}
        of_new = [signature for signature, old in zip(signatures, known, strict=False) if old is None]
        if any(of_new):
            detail["signed"] = [{"id": each, **why} for each, why in zip(new_ids, of_new, strict=True) if why]
        await audit.log(conn, actor, "record.add", site_id, detail)
    fresh = iter(new_ids)
    return [AddedRecord(next(fresh), True) if old is None else AddedRecord(old, False) for old in known]


async def withdraw_record(
    conn: AsyncConnection, site_id: str, record_id: int, reason: str, actor: str, name: str | None = None
) -> bool:
    """False if no such record is in force. Raises SiteError if the site cannot do without it."""
    revision = await lock(conn, site_id)
    standing = await posted.standing(conn, site_id, revision)
    if standing.pop(record_id, None) is None:
        return False
    _validated((await _document_at(conn, site_id, revision))[1], list(standing.values()))
    withdrawal = {"record": record_id, "revision": revision + 1, "reason": storable(reason)}
    await conn.execute(insert(posted.withdrawals).values(actor=actor, **withdrawal))
    await revise(conn, site_id, revision + 1)
    await audit.log(conn, actor, "record.withdraw", site_id, withdrawal | ({"name": storable(name)} if name else {}))
    return True


async def set_archived(
    conn: AsyncConnection, site_id: str, archived: bool, *, name: str, reason: str, actor: str
) -> datetime | None:
    """Archive an existing site or restore it, unless it is so already; returns since when it is archived."""
    revision = await lock(conn, site_id)
    since: datetime | None = await conn.scalar(select(sites.c.archived).where(sites.c.id == site_id))
    if archived != (since is not None):
        change = update(sites).where(sites.c.id == site_id).values(archived=func.now() if archived else None)
        since = await conn.scalar(change.returning(sites.c.archived))
        await revise(conn, site_id, revision + 1)
        detail = {"revision": revision + 1, "name": storable(name), "reason": storable(reason)}
        await audit.log(conn, actor, "site.archive" if archived else "site.restore", site_id, detail)
    return since


async def summaries(
    conn: AsyncConnection,
    only: Collection[str] | None = None,
    *,
    archived: bool | None = None,
    after: str | None = None,
    limit: int | None = None,
) -> list[SiteSummary]:
    """The sites, or those named in `only`, in order of id; with `archived`, only those that are, or are not."""
    query = select(sites).order_by(sites.c.id).limit(limit)
    if archived is not None:
        query = query.where(sites.c.archived.is_not(None) == archived)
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
