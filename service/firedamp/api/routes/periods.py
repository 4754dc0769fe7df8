"""Closing reporting periods, restating them, and their documents."""

import asyncio
import os
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager
from typing import Annotated, Any, BinaryIO, Literal

from fastapi import APIRouter, Depends, FastAPI, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp import protocols
from firedamp.api import bodies
from firedamp.api.deps import (
    Db,
    LagDep,
    OperateKey,
    RangeDep,
    ReadKey,
    RowId,
    StoredSiteDep,
    TimeRange,
    check_range,
    time_range,
)
from firedamp.api.paging import Page, PagingDep
from firedamp.api.problems import RETRY_AFTER_S, Problem, invalid
from firedamp.api.routes.reductions import period_of
from firedamp.api.tables import attachment
from firedamp.reports import closing
from firedamp.reports.bundle.manifest import PERIOD_DAYS, BundleError
from firedamp.reports.difference import change, difference
from firedamp.reports.models import ClosedRevision, Document, PeriodDetail, PeriodSummary, Preview
from firedamp.reports.pdf import write_report
from firedamp.reports.period_warnings import list_warnings
from firedamp.reports.workbook import write_workbook
from firedamp.rollup.evidence import StoredEvidence, ask
from firedamp.site import Site
from firedamp.site.clock import floor_day, format_instant, local_date, now
from firedamp.store import periods, sites
from firedamp.store.database import Database
from firedamp.store.periods import ClosedPeriod, Revision

_AT_ONCE = 2
_FILES: dict[Document, tuple[str, str]] = {
    "bundle": ("zip", "application/zip"),
    "workbook": ("xlsx", "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"),
    "report": ("pdf", "application/pdf"),
}


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    app.state.document_turns = asyncio.Semaphore(_AT_ONCE)
    yield


async def _turns(request: Request) -> asyncio.Semaphore:
    turns: asyncio.Semaphore = request.app.state.document_turns
    return turns


router = APIRouter(tags=["periods"], lifespan=_lifespan)

Turns = Annotated[asyncio.Semaphore, Depends(_turns)]
"""Making documents takes seconds and holds a connection and a thread, so only a few requests do it at once."""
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


@router.get("/v1/sites/{site}/periods")
async def list_periods(_: ReadKey, db: Db, stored: StoredSiteDep, paging: PagingDep) -> Page[PeriodSummary]:
    """The closed periods, earliest first, each with how far today's figure lies from it."""
    after = paging.after

    def summaries(evidence: StoredEvidence) -> Page[PeriodSummary]:
        closed = evidence.wait(periods.of_site(evidence.conn, evidence.site.id))
        page = paging.page([p for p in closed if after is None or p.start > after], lambda period: period.start)
        items = []
        for period in page.items:
            latest = evidence.wait(periods.revisions(evidence.conn, period.id))[-1]
            today = protocols.calculate(evidence, period.start, period.end).reductions.value
            items.append(_summary(evidence.site, period, latest, change(latest.reductions_tco2e, today)))
        return Page(items=items, next=page.next)

    return (await ask(db, stored.site.id, summaries)).value


@router.get("/v1/sites/{site}/periods/preview")
async def preview_period(
    _: ReadKey,
    db: Db,
    lag: LagDep,
    stored: StoredSiteDep,
    start: Annotated[str, Query(alias="from", min_length=1, max_length=60, description="The first day, at the site.")],
    end: Annotated[str, Query(alias="to", min_length=1, max_length=60, description="The day after the last.")],
    wait: Wait = 0,
) -> Preview:
    """What closing would freeze, and what a verifier could object to. It refuses the dates that closing would."""
    first, last = await _closable(db, stored.site, start, end)

    def preview(evidence: StoredEvidence) -> dict[str, Any]:
        result = protocols.calculate(evidence, first, last)
        statement = protocols.explain(evidence, result)
        return vars(statement) | {"warnings": list_warnings(evidence, result, statement)}

    if wait:
        with _refusals():
            await closing.catch_up(db, lag, stored.site.id, wait)
    answer = await ask(db, stored.site.id, preview)
    return Preview.model_validate(answer.value | {"pending": answer.pending})


@router.post("/v1/sites/{site}/periods", status_code=201)
async def close_period(
    key: OperateKey,
    db: Db,
    lag: LagDep,
    turns: Turns,
    stored: StoredSiteDep,
    body: Closing,
    response: Response,
    wait: Wait = 60,
) -> PeriodDetail:
    """Freeze a period of whole days, with its bundle, workbook and report, and post its balances as records.

    Answers 409 if it overlaps a closed period, and 503 if accepted readings are not rolled up within `wait`.
    """
    site = stored.site
    start, end = await _closable(db, site, body.start, body.end)
    with _refusals():
        await closing.catch_up(db, lag, site.id, wait)
        async with turns:
            period = await closing.close(db, site, start, end, key.actor)
    response.headers["Location"] = f"/v1/sites/{site.id}/periods/{period.id}"
    return await _detail(db, site.id, period.id)


@router.get("/v1/sites/{site}/periods/{period}")
async def get_period(_: ReadKey, db: Db, stored: StoredSiteDep, period: RowId) -> PeriodDetail:
    """A closed period with all of its revisions, how it would come out today, and why."""
    return await _detail(db, stored.site.id, period)


@router.post("/v1/sites/{site}/periods/{period}/revisions", status_code=201)
async def restate_period(
    key: OperateKey,
    db: Db,
    lag: LagDep,
    turns: Turns,
    stored: StoredSiteDep,
    period: RowId,
    body: Restatement,
    wait: Wait = 60,
) -> PeriodDetail:
    """Freeze the period again from today's data, as a new revision whose balances replace those of the last."""
    site = stored.site
    async with db.transaction() as conn:
        closed, revisions = await _find(conn, site.id, period)
    with _refusals():
        await closing.catch_up(db, lag, site.id, wait)
        async with turns:
            await closing.restate(db, site, closed, revisions[-1], body.reason, key.actor)
    return await _detail(db, site.id, period)


@router.get("/v1/sites/{site}/periods/{period}/revisions/{revision}")
async def get_revision(
    _: ReadKey, db: Db, stored: StoredSiteDep, period: RowId, revision: RevisionNumber
) -> ClosedRevision:
    """One revision with its statement."""
    async with db.transaction() as conn:
        found = _numbered((await _find(conn, stored.site.id, period))[1], revision)
        return ClosedRevision(**dict(found), statement=(await periods.frozen(conn, period, revision)).statement)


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
        closed, revisions = await _find(conn, stored.site.id, period)
        _numbered(revisions, revision)
        sizes = await periods.file_parts(conn, period, revision, document)

    async def parts() -> AsyncIterator[bytes]:
        for number in range(len(sizes)):
            async with db.transaction() as conn:  # one for each part, so that a slow client holds no connection
                part = await periods.file_part(conn, period, revision, document, number)
            yield part

    name = f"{_stem(stored.site, closed.start, closed.end)}_r{revision}"
    return _download(parts(), document, name, sum(sizes))


@router.get("/v1/sites/{site}/reductions/workbook", response_class=StreamingResponse, responses=_binary("workbook"))
async def get_workbook(_: ReadKey, db: Db, turns: Turns, stored: StoredSiteDep, span: RangeDep) -> StreamingResponse:
    """The workbook of any period as it stands today; with no dates, of the current reporting period so far."""
    async with turns:
        return await _open_document(db, stored.site, span, "workbook")


@router.get("/v1/sites/{site}/reductions/report", response_class=StreamingResponse, responses=_binary("report"))
async def get_report(_: ReadKey, db: Db, turns: Turns, stored: StoredSiteDep, span: RangeDep) -> StreamingResponse:
    """The report of any period as it stands today; with no dates, of the current reporting period so far."""
    async with turns:
        return await _open_document(db, stored.site, span, "report")


async def _open_document(
    db: Database, site: Site, span: TimeRange, document: Literal["workbook", "report"]
) -> StreamingResponse:
    def write(evidence: StoredEvidence) -> str:
        start, end = period_of(evidence, span)
        if start < end:
            check_range(start, end, PERIOD_DAYS)
        result = protocols.calculate(evidence, start, end)
        writer = write_workbook if document == "workbook" else write_report
        writer(evidence, result, protocols.explain(evidence, result), file)
        return _stem(site, start, end)

    with ExitStack() as unless_sent:
        file = unless_sent.enter_context(tempfile.TemporaryFile())
        name = (await ask(db, site.id, write)).value
        unless_sent.pop_all()
    size = file.seek(0, os.SEEK_END)
    return _download(_drained(file), document, name, size)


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


async def _closable(db: Database, site: Site, first: str, last: str) -> tuple[int, int]:
    start, end = time_range(first, last, site.zone)
    assert start is not None and end is not None  # neither text is empty
    check_range(start, end, PERIOD_DAYS)
    for name, instant in (("from", start), ("to", end)):
        if instant != floor_day(instant, site.zone):
            raise invalid([(name, f"a period has whole days; give a date, which means midnight in {site.timezone}")])
    if end > now():
        today = local_date(now(), site.zone)
        raise invalid([("to", f"a period cannot end in the future; `to` is excluded, so the latest is {today}")])
    async with db.transaction() as conn:
        closed = await periods.of_site(conn, site.id)
    with _refusals():
        closing.check_free(closed, start, end, site.zone)
    return start, end


async def _find(conn: AsyncConnection, site_id: str, period_id: int) -> tuple[ClosedPeriod, list[Revision]]:
    for period in await periods.of_site(conn, site_id):
        if period.id == period_id:
            return period, await periods.revisions(conn, period_id)
    raise Problem(404, f"the site has no closed period {period_id}; `firedamp period list` shows them")


def _numbered(revisions: list[Revision], number: int) -> Revision:
    if number > len(revisions):
        raise Problem(404, f"the period has no revision {number}; its latest is {len(revisions)}")
    return revisions[number - 1]


def _summary(site: Site, period: ClosedPeriod, latest: Revision, difference_tco2e: float) -> PeriodSummary:
    start, end = format_instant(period.start, site.zone), format_instant(period.end, site.zone)
    return PeriodSummary(
        id=period.id, site=site.id, start=start, end=end, difference_tco2e=difference_tco2e, **dict(latest)
    )


async def _detail(db: Database, site_id: str, period_id: int) -> PeriodDetail:
    async with db.snapshot() as conn:
        stored = await sites.load(conn, site_id)
        assert stored is not None  # sites are never deleted
        period, revisions = await _find(conn, site_id, period_id)
        frozen = await periods.frozen(conn, period_id, revisions[-1].revision)
        found = await difference(conn, stored, period, revisions[-1], frozen)
    summary = _summary(stored.site, period, revisions[-1], found.difference_tco2e)
    return PeriodDetail(**dict(summary), statement=frozen.statement, revisions=revisions, difference=found)
