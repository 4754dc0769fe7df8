"""Site documents and their versions."""

import asyncio
from datetime import datetime
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from firedamp import protocols
from firedamp.api import bodies, limits, openapi
from firedamp.api.changes import DryRun, Previewed, Signed
from firedamp.api.deps import AdminKey, Db, ReadKey, RowId, SiteId, StoredSiteDep, TurnsDep
from firedamp.api.paging import Page, PagingDep
from firedamp.api.problems import Problem, invalid
from firedamp.api.shares import Turns
from firedamp.queries import documents, previews
from firedamp.site import parse_document
from firedamp.store import attachments, sites
from firedamp.store.database import Database
from firedamp.store.sites import SiteSummary, SiteVersion, StoredSite

router = APIRouter(tags=["sites"])


class SiteDetail(SiteSummary):
    document: dict[str, Any] = Field(
        description="As it was given, with each channel's earlier tags in `was`, and without posted records."
    )
    warnings: list[str] = Field(description="What a verifier may question about the site's eligibility.")


class AppliedSite(Previewed, SiteDetail):
    changed: bool = Field(description="False if the document equals the current version, which then stays.")
    renamed: dict[str, str] = Field(description="The new tag of each channel that this version renames, by the old.")
    dropped: list[str] = Field(description="The tags with readings that this version leaves out; see `warnings`.")


class Archiving(Previewed):
    id: str
    archived: datetime | None


class VersionDocument(BaseModel):
    version: int
    document: dict[str, Any]


async def _detail(db: Database, stored: StoredSite) -> SiteDetail:
    site = stored.site
    async with db.transaction() as conn:
        unattached = await attachments.warnings(conn, site)
    return SiteDetail(
        id=site.id,
        name=site.name,
        protocol=site.protocol,
        timezone=site.timezone,
        version=stored.version,
        revision=stored.revision,
        archived=stored.archived,
        document=stored.document,
        warnings=[*protocols.document_warnings(site), *unattached],
    )


@router.get("/v1/sites")
async def list_sites(
    key: ReadKey,
    db: Db,
    paging: PagingDep,
    archived: Annotated[bool, Query(description="List the archived sites instead.")] = False,
) -> Page[SiteSummary]:
    """The sites that the key covers."""
    async with db.transaction() as conn:
        found = await sites.summaries(conn, key.sites, archived=archived, after=paging.after_text, limit=paging.fetch)
    return paging.page(found)


@router.put(
    "/v1/sites/{site}",
    responses={201: {"model": AppliedSite, "description": "A new site."}},
    openapi_extra=openapi.request_body(
        {"application/toml": {"type": "string"}, "application/json": {"type": "object"}}
    ),
)
async def apply_site(
    key: AdminKey, turns: TurnsDep, site: SiteId, db: Db, request: Request, response: Response, dry_run: DryRun = False
) -> AppliedSite:
    """Add a site, or store its next version. The document, in TOML or JSON, then governs all of the site's history."""
    async with bodies.received(request) as upload:
        text = await upload.read(limits.DOCUMENT_BYTES)
    async with turns.upload():
        document = await asyncio.to_thread(parse_document, text)
    if document.setdefault("id", site) != site:
        raise invalid(
            [("id", f"the document is for {str(document['id'])[:100]!r}, but the address for {site[:100]!r}")]
        )
    change = partial(documents.save, document=document, actor=key.actor)
    async with turns.change(dry_run):
        saved, preview = await previews.make(db, site, change, dry_run=dry_run)
    if saved.changed and saved.stored.version == 1 and not dry_run:
        response.status_code = 201
    detail = await _detail(db, saved.stored)
    detail.warnings = [*saved.dropped.values(), *detail.warnings]
    return AppliedSite(
        **dict(detail), changed=saved.changed, renamed=saved.renamed, dropped=list(saved.dropped), preview=preview
    )


@router.post("/v1/sites/{site}/archive")
async def archive_site(
    key: AdminKey, turns: TurnsDep, stored: StoredSiteDep, db: Db, body: Signed, dry_run: DryRun = False
) -> Archiving:
    """Take the site out of lists, totals and alerts. Nothing is deleted, and its own routes go on working."""
    return await _set_archived(turns, db, stored.site.id, body, key.actor, archived=True, dry_run=dry_run)


@router.post("/v1/sites/{site}/restore")
async def restore_site(
    key: AdminKey, turns: TurnsDep, stored: StoredSiteDep, db: Db, body: Signed, dry_run: DryRun = False
) -> Archiving:
    """Bring an archived site back, with all that it was sent meanwhile."""
    return await _set_archived(turns, db, stored.site.id, body, key.actor, archived=False, dry_run=dry_run)


async def _set_archived(
    turns: Turns, db: Database, site_id: str, body: Signed, actor: str, *, archived: bool, dry_run: bool
) -> Archiving:
    change = partial(
        sites.set_archived, site_id=site_id, archived=archived, name=body.name, reason=body.reason, actor=actor
    )
    async with turns.change(dry_run):
        since, preview = await previews.make(db, site_id, change, dry_run=dry_run)
    return Archiving(id=site_id, archived=since, preview=preview)


@router.get("/v1/sites/{site}")
async def get_site(_: ReadKey, stored: StoredSiteDep, db: Db) -> SiteDetail:
    """The site's current document."""
    return await _detail(db, stored)


@router.get("/v1/sites/{site}/versions")
async def list_versions(_: ReadKey, stored: StoredSiteDep, db: Db, paging: PagingDep) -> Page[SiteVersion]:
    """Who stored each version, and when."""
    async with db.transaction() as conn:
        versions = await sites.versions(conn, stored.site.id, after=paging.after, limit=paging.fetch)
    return paging.page(versions, lambda item: item.version)


@router.get("/v1/sites/{site}/versions/{version}")
async def get_version(_: ReadKey, stored: StoredSiteDep, db: Db, version: RowId) -> VersionDocument:
    """One version's document."""
    async with db.transaction() as conn:
        document = await sites.document(conn, stored.site.id, version)
    if document is None:
        raise Problem(404, f"there is no version {version}; the latest is {stored.version}")
    return VersionDocument(version=version, document=document)
