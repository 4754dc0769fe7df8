"""Alerts. The worker opens and closes them; people acknowledge them."""

from collections.abc import Collection

from fastapi import APIRouter

from firedamp.api.deps import Db, OperateKey, ReadKey, RowId, StoredSiteDep
from firedamp.api.paging import Page, Paging, PagingDep
from firedamp.api.problems import Problem
from firedamp.store import alerts
from firedamp.store.alerts import Alert, Status
from firedamp.store.database import Database

router = APIRouter(tags=["alerts"])


async def _page(
    db: Database, sites: Collection[str] | None, status: Status, paging: Paging, *, archived_too: bool
) -> Page[Alert]:
    async with db.transaction() as conn:
        found = await alerts.page(
            conn, sites, status, archived_too=archived_too, after=paging.after, limit=paging.fetch
        )
    return paging.page(found)


@router.get("/v1/alerts")
async def list_all_alerts(key: ReadKey, db: Db, paging: PagingDep, status: Status = "open") -> Page[Alert]:
    """The alerts of every site that the key may see and that is not archived, newest first."""
    return await _page(db, key.sites, status, paging, archived_too=False)


@router.get("/v1/sites/{site}/alerts")
async def list_alerts(
    _: ReadKey, stored: StoredSiteDep, db: Db, paging: PagingDep, status: Status = "open"
) -> Page[Alert]:
    """The site's alerts, newest first."""
    return await _page(db, [stored.site.id], status, paging, archived_too=True)


@router.post("/v1/sites/{site}/alerts/{alert}/acknowledge")
async def acknowledge_alert(key: OperateKey, stored: StoredSiteDep, db: Db, alert: RowId) -> Alert:
    """Record that someone has seen an alert. It stays open until its cause is gone."""
    async with db.transaction() as conn:
        acknowledged = await alerts.acknowledge(conn, stored.site.id, alert, key.actor)
    if acknowledged is None:
        raise Problem(404, f"the site has no alert {alert}")
    return acknowledged
