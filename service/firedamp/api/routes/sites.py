"""Site documents and their versions."""

import asyncio
from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from firedamp import protocols
from firedamp.api import bodies, limits, openapi
from firedamp.api.deps import AdminKey, Db, ReadKey, RowId, SiteId, StoredSiteDep
from firedamp.api.paging import Page, PagingDep
from firedamp.api.problems import Problem, invalid
from firedamp.site import parse_document
from firedamp.store import sites
from firedamp.store.sites import SiteSummary, SiteVersion, StoredSite

router = APIRouter(tags=["sites"])


class SiteDetail(SiteSummary):
    document: dict[str, Any] = Field(description="As it was given, without the records that were posted later.")
    warnings: list[str] = Field(description="What a verifier may question about the site's eligibility.")


class AppliedSite(SiteDetail):
    changed: bool = Field(description="False if the document equals the current version, which then stays.")


class VersionDocument(BaseModel):
    version: int
    document: dict[str, Any]


def _detail(stored: StoredSite) -> SiteDetail:
    site = stored.site
    return SiteDetail(
        id=site.id,
        name=site.name,
        protocol=site.protocol,
        timezone=site.timezone,
        version=stored.version,
        revision=stored.revision,
        document=stored.document,
        warnings=protocols.document_warnings(site),
    )


@router.get("/v1/sites")
async def list_sites(key: ReadKey, db: Db, paging: PagingDep) -> Page[SiteSummary]:
    """The sites that the key covers."""
    async with db.transaction() as conn:
        return paging.page(await sites.summaries(conn, key.sites, after=paging.after_text, limit=paging.fetch))


@router.put(
    "/v1/sites/{site}",
    responses={201: {"model": AppliedSite, "description": "A new site."}},
    openapi_extra=openapi.request_body(
        {"application/toml": {"type": "string"}, "application/json": {"type": "object"}}
    ),
)
async def apply_site(key: AdminKey, site: SiteId, db: Db, request: Request, response: Response) -> AppliedSite:
    """Add a site, or store its next version. The document, in TOML or JSON, then governs all of the site's history."""
    async with bodies.received(request) as upload:
        text = await upload.read(limits.DOCUMENT_BYTES)
    document = await asyncio.to_thread(parse_document, text)
    if document.setdefault("id", site) != site:
        raise invalid(
            [("id", f"the document is for {str(document['id'])[:100]!r}, but the address for {site[:100]!r}")]
        )
    async with db.transaction() as conn:
        stored, changed = await sites.save(conn, document, key.actor)
    if changed and stored.version == 1:
        response.status_code = 201
    return AppliedSite(**dict(_detail(stored)), changed=changed)


@router.get("/v1/sites/{site}")
async def get_site(_: ReadKey, stored: StoredSiteDep) -> SiteDetail:
    """The site's current document."""
    return _detail(stored)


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
