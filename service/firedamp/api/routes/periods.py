"""Closing reporting periods, restating them, and their documents."""

import os
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, contextmanager
from typing import Annotated, Any, BinaryIO, Literal

from fastapi import APIRouter, Path, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import Field

from firedamp.api import bodies
from firedamp.api.deps import (
    QUERY,
    Db,
    LagDep,
    OperateKey,
    RangeDep,
    ReadKey,
    RowId,
    StoredSiteDep,
    TurnsDep,
)
from firedamp.api.paging import Page, PagingDep, cursor_after
from firedamp.api.problems import RETRY_AFTER_S, Problem
from firedamp.api.tables import attachment
from firedamp.queries import periods as queries
from firedamp.queries.ranges import TimeRange
from firedamp.reports import closing
from firedamp.reports.bundle.manifest import BundleError
from firedamp.reports.models import ClosedRevision, Document, PeriodDetail, PeriodSummary, Preview
from firedamp.site import Site
from firedamp.site.clock import local_date
from firedamp.store import periods
from firedamp.store.database import Database

_FILES: dict[Document, tuple[str, str]] = {
    "bundle": ("zip", "application/zip"),
    "workbook": ("xlsx", "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"),
    "report": ("pdf", "application/pdf"),
}


router = APIRouter(tags=["periods"])

Wait = Annotated[
    float, Query(ge=0, le=600, description="Seconds to wait for accepted readings to be stored and rolled up.")
]
RevisionNumber = Annotated[int, Path(ge=1, lt=2**31)]


class Closing(bodies.Body):
    start: str = Field(alias="from", min_length=1, max_length=60, description="The first day, at the site.")
    end: str = Field(alias="to", min_length=1, max_length=60, description="The day after the last.")


class Restatement(bodies.Body):
    reason: bodies.Reason


def _binary(*documents: Document) -> dict[int | str, dict[str, Any]]:
    content = {_FILES[name][1]: {"schema": {"type": "string", "format": "binary"}} for name in documents}
    return {200: {"description": "The file.", "content": content}}


@router.get("/v1/sites/{site}/periods", dependencies=[QUERY])
async def list_periods(_: ReadKey, db: Db, stored: StoredSiteDep, paging: PagingDep) -> Page[PeriodSummary]:
    """The closed periods, earliest first, each with how far today's figure lies from it."""
    items, last = await queries.summaries(db, stored.site.id, paging.after, paging.limit)
    return Page(items=items, next=None if last is None else cursor_after(last))


@router.get("/v1/sites/{site}/periods/preview")
async def preview_period(
    _: ReadKey,
    db: Db,
    lag: LagDep,
    turns: TurnsDep,
    stored: StoredSiteDep,
    start: Annotated[str, Query(alias="from", min_length=1, max_length=60, description="The first day, at the site.")],
    end: Annotated[str, Query(alias="to", min_length=1, max_length=60, description="The day after the last.")],
    wait: Wait = 0,
) -> Preview:
    """What closing would freeze, and what a verifier could object to. It refuses the dates that closing would."""
    with _refusals():
        first, last = await queries.closable(db, stored.site, start, end)
        if wait:
            await closing.catch_up(db, lag, stored.site.id, wait)
    async with turns.query():
        return await queries.preview(db, stored.site.id, first, last)


@router.post("/v1/sites/{site}/periods", status_code=201)
async def close_period(
    key: OperateKey,
    db: Db,
    lag: LagDep,
    turns: TurnsDep,
    stored: StoredSiteDep,
    body: Closing,
    response: Response,
    wait: Wait = 60,
) -> PeriodDetail:
    """Freeze a period of whole days, with its bundle, workbook and report, and post its balances as records.

    Answers 409 if it overlaps a closed period, and 503 if accepted readings are not rolled up within `wait`.
    """
    site = stored.site
    with _refusals():
        start, end = await queries.closable(db, site, body.start, body.end)
        await closing.catch_up(db, lag, site.id, wait)
        async with turns.document():
            period = await closing.close(db, site, start, end, key.actor)
            response.headers["Location"] = f"/v1/sites/{site.id}/periods/{period.id}"
            return await queries.detail(db, site.id, period.id)


@router.get("/v1/sites/{site}/periods/{period}", dependencies=[QUERY])
async def get_period(_: ReadKey, db: Db, stored: StoredSiteDep, period: RowId) -> PeriodDetail:
    """A closed period with all of its revisions, how it would come out today, and why."""
    return await queries.detail(db, stored.site.id, period)


@router.post("/v1/sites/{site}/periods/{period}/revisions", status_code=201)
async def restate_period(
    key: OperateKey,
    db: Db,
    lag: LagDep,
    turns: TurnsDep,
    stored: StoredSiteDep,
    period: RowId,
    body: Restatement,
    wait: Wait = 60,
) -> PeriodDetail:
    """Freeze the period again from today's data, as a new revision whose balances replace those of the last."""
    site = stored.site
    async with db.transaction() as conn:
        closed, revisions = await queries.find(conn, site.id, period)
    with _refusals():
        await closing.catch_up(db, lag, site.id, wait)
        async with turns.document():
            await closing.restate(db, site, closed, revisions[-1], body.reason, key.actor)
            return await queries.detail(db, site.id, period)


@router.get("/v1/sites/{site}/periods/{period}/revisions/{revision}")
async def get_revision(
    _: ReadKey, db: Db, stored: StoredSiteDep, period: RowId, revision: RevisionNumber
) -> ClosedRevision:
    """One revision with its statement."""
    return await queries.revision(db, stored.site.id, period, revision)


@router.get(
    "/v1/sites/{site}/periods/{period}/revisions/{revision}/{document}",
    response_class=StreamingResponse,
    responses=_binary(*_FILES),
)
async def download_revision(
    _: ReadKey, db: Db, stored: StoredSiteDep, period: RowId, revision: RevisionNumber, document: Document
) -> StreamingResponse:
    """A revision's audit bundle, workbook or report: byte for byte the file that was made when it was frozen."""
    async with db.transaction() as conn:
        closed, revisions = await queries.find(conn, stored.site.id, period)
        queries.numbered(revisions, revision)
        sizes = await periods.file_parts(conn, period, revision, document)

    async def parts() -> AsyncIterator[bytes]:
        for number in range(len(sizes)):
            async with db.transaction() as conn:  # one for each part, so that a slow client holds no connection
                part = await periods.file_part(conn, period, revision, document, number)
            yield part

    name = f"{_stem(stored.site, closed.start, closed.end)}_r{revision}"
    return _download(parts(), document, name, sum(sizes))


@router.get("/v1/sites/{site}/reductions/workbook", response_class=StreamingResponse, responses=_binary("workbook"))
async def get_workbook(_: ReadKey, db: Db, turns: TurnsDep, stored: StoredSiteDep, span: RangeDep) -> StreamingResponse:
    """The workbook of any period as it stands today; with no dates, of the current reporting period so far."""
    async with turns.document():
        return await _open_document(db, stored.site, span, "workbook")


@router.get("/v1/sites/{site}/reductions/report", response_class=StreamingResponse, responses=_binary("report"))
async def get_report(_: ReadKey, db: Db, turns: TurnsDep, stored: StoredSiteDep, span: RangeDep) -> StreamingResponse:
    """The report of any period as it stands today; with no dates, of the current reporting period so far."""
    async with turns.document():
        return await _open_document(db, stored.site, span, "report")


async def _open_document(
    db: Database, site: Site, span: TimeRange, document: Literal["workbook", "report"]
) -> StreamingResponse:
    with ExitStack() as unless_sent:
        file = unless_sent.enter_context(tempfile.TemporaryFile())
        start, end = await queries.write_document(db, site.id, span, document, file)
        unless_sent.pop_all()
    size = file.seek(0, os.SEEK_END)
    return _download(_drained(file), document, _stem(site, start, end), size)


def _drained(file: BinaryIO) -> Iterator[bytes]:
    with file:
        file.seek(0)
        yield from iter(lambda: file.read(periods.PART_BYTES), b"")


def _stem(site: Site, start: int, end: int) -> str:
    return f"{site.id}_{local_date(start, site.zone)}_{local_date(end, site.zone)}"


def _download(
    content: Iterator[bytes] | AsyncIterator[bytes], document: Document, stem: str, size: int
) -> StreamingResponse:
    suffix, media_type = _FILES[document]
    headers = attachment(f"{stem}.{suffix}") | {"Content-Length": str(size)}
    return StreamingResponse(content, media_type=media_type, headers=headers)


@contextmanager
def _refusals() -> Iterator[None]:
    try:
        yield
    except closing.Clash as clash:
        raise Problem(409, str(clash)) from None
    except BundleError as error:
        raise Problem(
            422, f"nothing was frozen, because the bundle would not pass `firedamp verify`: {error}"
        ) from None
    except closing.Behind as behind:
        detail = f"{behind} Nothing was changed; send the request again, or with a longer `wait`"
        raise Problem(503, detail, headers={"Retry-After": str(RETRY_AFTER_S)}) from None
