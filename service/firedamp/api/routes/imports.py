"""Imported files: listing them, fetching one as it was sent, and withdrawing one."""

from collections.abc import AsyncIterator
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Path
from fastapi.responses import StreamingResponse

from firedamp.api.changes import DryRun, Previewed, Signed, let_readings_arrive
from firedamp.api.deps import Db, LagDep, OperateKey, ReadKey, StoredSiteDep, TurnsDep
from firedamp.api.paging import Page, PagingDep
from firedamp.api.problems import Problem
from firedamp.api.tables import attachment
from firedamp.queries import previews
from firedamp.store import imports, withdrawal
from firedamp.store.database import Database
from firedamp.store.imports import Import

router = APIRouter(tags=["imports"])

ImportId = Annotated[int, Path(alias="import", ge=1, lt=2**63)]
_BYTES = "application/octet-stream"


class WithdrawnImport(Previewed, Import):
    pass


async def _find(db: Database, site_id: str, import_id: int) -> Import:
    async with db.transaction() as conn:
        found = await imports.get(conn, site_id, import_id)
    if found is None:
        raise Problem(404, f"the site has no import {import_id}")
    return found


@router.get("/v1/sites/{site}/imports")
async def list_imports(_: ReadKey, stored: StoredSiteDep, db: Db, paging: PagingDep) -> Page[Import]:
    """The files that were imported, oldest first, withdrawn ones included."""
    async with db.transaction() as conn:
        return paging.page(await imports.page(conn, stored.site.id, after=paging.after, limit=paging.fetch))


@router.get("/v1/sites/{site}/imports/{import}")
async def get_import(_: ReadKey, stored: StoredSiteDep, db: Db, import_id: ImportId) -> Import:
    """One imported file's hash, sender and time."""
    return await _find(db, stored.site.id, import_id)


@router.get(
    "/v1/sites/{site}/imports/{import}/file",
    response_class=StreamingResponse,
    responses={200: {"content": {_BYTES: {"schema": {"type": "string", "format": "binary"}}}}},
)
async def get_imported_file(_: ReadKey, stored: StoredSiteDep, db: Db, import_id: ImportId) -> StreamingResponse:
    """The file as it was sent, withdrawn or not."""
    found = await _find(db, stored.site.id, import_id)

    async def parts() -> AsyncIterator[bytes]:
        sent = 0
        while sent < found.size:
            async with db.transaction() as conn:
                part = await imports.content(conn, found.id, sent)
            yield part[: found.size - sent]  # it may have grown meanwhile
            sent += len(part)

    headers = attachment(found.name.rpartition("/")[2]) | {"Content-Length": str(found.size)}
    return StreamingResponse(parts(), media_type=_BYTES, headers=headers)


@router.post("/v1/sites/{site}/imports/{import}/withdraw")
async def withdraw_import(
    key: OperateKey,
    turns: TurnsDep,
    stored: StoredSiteDep,
    db: Db,
    lag: LagDep,
    import_id: ImportId,
    body: Signed,
    dry_run: DryRun = False,
) -> WithdrawnImport:
    """Make the site as if this file had never come. The file and its readings are kept, and count for nothing."""
    site_id = stored.site.id
    await _find(db, site_id, import_id)
    if dry_run:
        await let_readings_arrive(lag, site_id)
    change = partial(
        withdrawal.withdraw, site=site_id, import_id=import_id, name=body.name, reason=body.reason, actor=key.actor
    )
    try:
        async with turns.change(dry_run):
            withdrawn, preview = await previews.make(db, site_id, change, dry_run=dry_run)
    except withdrawal.AlreadyWithdrawn as error:
        raise Problem(409, str(error)) from None
    return WithdrawnImport(**dict(withdrawn), preview=preview)
