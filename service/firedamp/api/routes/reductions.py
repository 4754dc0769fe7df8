"""Statements and running totals."""

from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Query, Response

from firedamp.api import steps
from firedamp.api.deps import Db, From, RangeDep, ReadKey, SiteId, StoredSiteDep, To, no_such_site
from firedamp.api.replies import json_response
from firedamp.api.tables import CSV_REPLY, Rows, WantsCsv, csv_response
from firedamp.queries import reductions
from firedamp.queries.reductions import (
    LiveStatement,
    Point,
    RunningSeries,
    SeriesPage,
    SeriesQuery,
    SiteFindings,
)
from firedamp.queries.steps import Interval

router = APIRouter(tags=["reductions"])


@router.get("/v1/sites/{site}/reductions", response_model=LiveStatement)
async def get_statement(_: ReadKey, db: Db, site: SiteId, start: From = None, end: To = None) -> Response:
    """The statement for a period; with no dates, for the current reporting period so far."""
    statement = await reductions.statement(db, site, start, end)
    if statement is None:
        raise no_such_site(site)
    return await json_response(statement)


@router.get("/v1/sites/{site}/findings")
async def get_findings(_: ReadKey, db: Db, stored: StoredSiteDep, span: RangeDep) -> SiteFindings:
    """The totals and findings of the statement for the same dates, without the rest of it."""
    return await reductions.findings(db, stored.site.id, span)


@router.get("/v1/sites/{site}/reductions/series", response_model=RunningSeries, responses=CSV_REPLY)
async def get_running_series(
    _: ReadKey,
    db: Db,
    stored: StoredSiteDep,
    span: RangeDep,
    csv: WantsCsv,
    step: Annotated[Interval, Query(description="The site's own hours, days or months.")] = "day",
    limit: steps.Limit = steps.STEPS_PER_PAGE,
    cursor: steps.Cursor = None,
) -> Response:
    """The running total at the end of each step. The last point is the statement of the whole range."""
    query = SeriesQuery(span, step, limit, cursor)
    series = await reductions.running_series(db, stored.site.id, query)
    if not csv:
        return await json_response(series.reply)

    async def batches(page: SeriesPage) -> AsyncIterator[Rows]:
        while True:
            yield [list(vars(point).values()) for point in page.reply.items]
            if page.following is None:
                return
            page = await reductions.running_series(db, stored.site.id, page.following)

    header = [field.alias or name for name, field in Point.model_fields.items()]
    return csv_response(f"{stored.site.id}-reductions.csv", header, batches(series))
