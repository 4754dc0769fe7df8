"""Whose key this is, and which key changed what."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from firedamp.api.deps import AdminOfAllKey, AnyKey, Db, ReadKey, StoredSiteDep
from firedamp.api.paging import Page, PagingDep
from firedamp.store import audit
from firedamp.store.audit import AuditEntry
from firedamp.store.keys import SCOPES, Scope

router = APIRouter(tags=["access"])


class Me(BaseModel):
    id: str
    name: str
    scopes: list[Scope] = Field(description="All that the key grants: `operate` brings `ingest` and `read` with it.")
    sites: list[str] | None = Field(description="Null for every site.")


@router.get("/v1/me")
async def get_me(key: AnyKey) -> Me:
    """The caller's own key. Any key may ask."""
    return Me(id=key.id, name=key.name, scopes=[scope for scope in SCOPES if key.allows(scope)], sites=key.sites)


@router.get("/v1/sites/{site}/audit")
async def list_changes(_: ReadKey, stored: StoredSiteDep, db: Db, paging: PagingDep) -> Page[AuditEntry]:
    """Which key changed what at this site, oldest first."""
    async with db.transaction() as conn:
        return paging.page(await audit.page(conn, stored.site.id, after=paging.after, limit=paging.fetch))


@router.get("/v1/audit")
async def list_all_changes(_: AdminOfAllKey, db: Db, paging: PagingDep) -> Page[AuditEntry]:
    """The whole log, with the making and revoking of keys."""
    async with db.transaction() as conn:
        return paging.page(await audit.page(conn, after=paging.after, limit=paging.fetch))
