"""Input that could not be stored as readings. Each route exists for one site, and for an administrator of all."""

from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel, Field

from firedamp.api import bodies, limits
from firedamp.api.changes import Person
from firedamp.api.deps import AdminKey, AdminOfAllKey, Db, OperateKey, ReadKey, RowId, StoredSiteDep
from firedamp.api.paging import Page, Paging, PagingDep
from firedamp.api.problems import Problem
from firedamp.api.tables import attachment
from firedamp.ingest.replay import Replay, replay
from firedamp.store import rejected
from firedamp.store.database import Database
from firedamp.store.purging import Purged, purge
from firedamp.store.rejected import Rejected

router = APIRouter(tags=["data quality"])


Ids = list[Annotated[int, Field(ge=1, lt=2**63)]]


class Selection(bodies.Body):
    ids: Ids | None = Field(None, max_length=limits.PAGE_ITEMS, description="Leave it out for every open reject.")


class Dismissal(Selection):
    reason: bodies.Reason


class Purge(bodies.Body):
    ids: Ids | None = Field(None, max_length=limits.PAGE_ITEMS, description="Leave it out for every dismissed reject.")
    name: Person | None = None
    reason: bodies.Reason


class Dismissed(BaseModel):
    dismissed: int


class RawBytes(Response):
    media_type = "application/octet-stream"


async def _status(
    status: Annotated[Literal["open", "replayed", "dismissed", "all"], Query()] = "open",
) -> rejected.Status | None:
    return None if status == "all" else status


StatusDep = Annotated[rejected.Status | None, Depends(_status)]


async def _page(db: Database, site: str | None, status: rejected.Status | None, paging: Paging) -> Page[Rejected]:
    async with db.transaction() as conn:
        return paging.page(await rejected.page(conn, site, status=status, after=paging.after, limit=paging.fetch))


async def _payload(db: Database, site: str | None, reject_id: int) -> RawBytes:
    async with db.transaction() as conn:
        reject = await rejected.get(conn, site, reject_id)
    if reject is None:
        raise Problem(404, f"there is no reject {reject_id} here")
    return RawBytes(reject.payload, headers=attachment(f"reject-{reject_id}.bin"))


async def _dismiss(db: Database, site: str | None, body: Dismissal, actor: str) -> Dismissed:
    async with db.transaction() as conn:
        return Dismissed(dismissed=await rejected.dismiss(conn, site, body.ids, body.reason, actor))


@router.get("/v1/sites/{site}/rejected")
async def list_rejects(
    _: ReadKey, stored: StoredSiteDep, db: Db, status: StatusDep, paging: PagingDep
) -> Page[Rejected]:
    """The site's rejects, oldest first, each with its origin and reason."""
    return await _page(db, stored.site.id, status, paging)


@router.get("/v1/sites/{site}/rejected/{reject}/payload", response_class=RawBytes)
async def get_payload(_: ReadKey, stored: StoredSiteDep, db: Db, reject: RowId) -> Response:
    """A reject's bytes."""
    return await _payload(db, stored.site.id, reject)


@router.post("/v1/sites/{site}/rejected/replay")
async def replay_rejects(key: OperateKey, stored: StoredSiteDep, db: Db, body: Selection | None = None) -> Replay:
    """Judge rejected messages again by the site document as it now is, and store what passes."""
    return await replay(db, stored.site.id, key.actor, body.ids if body else None)


@router.post("/v1/sites/{site}/rejected/dismiss")
async def dismiss_rejects(key: OperateKey, stored: StoredSiteDep, db: Db, body: Dismissal) -> Dismissed:
    """Close rejects without storing them. Their bytes stay until they are purged."""
    return await _dismiss(db, stored.site.id, body, key.actor)


@router.post("/v1/sites/{site}/rejected/purge")
async def purge_rejects(key: AdminKey, stored: StoredSiteDep, db: Db, body: Purge) -> Purged:
    """Delete dismissed rejects for good. Open and replayed ones are never deleted."""
    return await purge(db, stored.site.id, body.ids, key.actor, body.name, body.reason)


@router.get("/v1/rejected")
async def list_all_rejects(_: AdminOfAllKey, db: Db, status: StatusDep, paging: PagingDep) -> Page[Rejected]:
    """Every reject, including those that name no site or an unknown one."""
    return await _page(db, None, status, paging)


@router.get("/v1/rejected/{reject}/payload", response_class=RawBytes)
async def get_any_payload(_: AdminOfAllKey, db: Db, reject: RowId) -> Response:
    """Any reject's bytes."""
    return await _payload(db, None, reject)


@router.post("/v1/rejected/replay")
async def replay_all_rejects(key: AdminOfAllKey, db: Db, body: Selection | None = None) -> Replay:
    """Replay rejects of any site, or of none."""
    return await replay(db, None, key.actor, body.ids if body else None)


@router.post("/v1/rejected/dismiss")
async def dismiss_all_rejects(key: AdminOfAllKey, db: Db, body: Dismissal) -> Dismissed:
    """Dismiss rejects of any site, or of none."""
    return await _dismiss(db, None, body, key.actor)


@router.post("/v1/rejected/purge")
async def purge_all_rejects(key: AdminOfAllKey, db: Db, body: Purge) -> Purged:
    """Purge the dismissed rejects of any site, or of none."""
    return await purge(db, None, body.ids, key.actor, body.name, body.reason)
