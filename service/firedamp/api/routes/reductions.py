"""Statements and running totals."""

from collections.abc import AsyncIterator
from functools import partial
from itertools import pairwise
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from firedamp import protocols
from firedamp.api import steps
from firedamp.api.deps import Db, From, RangeDep, ReadKey, StoredSiteDep, TimeRange, To, check_range, time_range
from firedamp.api.tables import CSV_REPLY, Rows, WantsCsv, csv_response
from firedamp.protocols import Statement
from firedamp.rollup import running
from firedamp.rollup.evidence import StoredEvidence, ask
from firedamp.site.clock import format_instant, to_datetime
from firedamp.store import rollup_state
from firedamp.store.rollup_state import RunningTotal, SiteTotal

router = APIRouter(tags=["reductions"])

Pending = Annotated[bool, Field(description="Whether stored readings or changes still await the worker.")]


class Reply(BaseModel):
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)


class LiveStatement(Statement):
    pending: Pending


class Point(Reply):
    """The protocol applied to everything from the start of the range to the end of one step."""

    time: str = Field(description="The start of the step.")
    end: str = Field(alias="to", description="Its end.")
    baseline_tco2e: float
    project_tco2e: float
    reductions_tco2e: float


class RunningSeries(Reply):
    site: str
    start: str = Field(alias="from")
    end: str = Field(alias="to")
    step: steps.Interval
    items: list[Point]
    next: str | None = Field(description="Send it as `cursor` for the following page. Null on the last page.")
    pending: Pending


class SiteReductions(Reply):
    """One site's total. The period and the figures are null until the worker has seen the site."""

    site: str
    name: str
    protocol: str
    timezone: str
    start: str | None = Field(None, alias="from")
    end: str | None = Field(None, alias="to")
    baseline_tco2e: float | None = None
    project_tco2e: float | None = None
    reductions_tco2e: float | None = None
    provisional: list[str] = []
    last_reading: str | None
    pending: Pending

    @classmethod
    def of(cls, row: SiteTotal) -> "SiteReductions":
        zone = ZoneInfo(row.timezone)
        fields = row._asdict() | {"last_reading": row.last_reading and to_datetime(row.last_reading, zone).isoformat()}
        if total := row.total:
            fields |= total._asdict() | {end: format_instant(getattr(total, end), zone) for end in ("start", "end")}
        return cls.model_validate(fields)


class AllReductions(Reply):
    sites: list[SiteReductions]
    baseline_tco2e: float
    project_tco2e: float
    reductions_tco2e: float
    pending: Pending


def period_of(evidence: StoredEvidence, span: TimeRange) -> tuple[int, int]:
    """The range asked for. It starts with the current reporting period and ends now, unless the caller says."""
    if span.start is None and span.end is None:
        return running.so_far(evidence, running.reporting_period(evidence))
    end = running.present(evidence) if span.end is None else span.end
    start = running.reporting_period(evidence, end - 1).start if span.start is None else span.start
    check_range(start, end)
    return start, end


@router.get("/v1/sites/{site}/reductions", response_model=LiveStatement)
async def get_statement(_: ReadKey, db: Db, stored: StoredSiteDep, span: RangeDep) -> Response:
    """The statement for a period; with no dates, for the current reporting period so far."""
    answer = await ask(db, stored.site.id, lambda evidence: protocols.state(evidence, *period_of(evidence, span)))
    statement = LiveStatement.model_construct(**vars(answer.value), pending=answer.pending)
    return Response(statement.model_dump_json(), media_type="application/json")


@router.get("/v1/sites/{site}/reductions/series", response_model=RunningSeries, responses=CSV_REPLY)
async def get_running_series(
    _: ReadKey,
    db: Db,
    stored: StoredSiteDep,
    span: RangeDep,
    csv: WantsCsv,
    step: Annotated[steps.Interval, Query(description="The site's own hours, days or months.")] = "day",
    limit: steps.Limit = steps.STEPS_PER_PAGE,
    cursor: steps.Cursor = None,
) -> Response | RunningSeries:
    """The running total at the end of each step. The last point is the statement of the whole range."""

    async def page(span: TimeRange, cursor: str | None) -> tuple[RunningSeries, TimeRange]:
        (series, fixed), pending = await ask(db, stored.site.id, partial(_series, span, step, limit, cursor))
        return series.model_copy(update={"pending": pending}), fixed

    async def batches(series: RunningSeries, fixed: TimeRange) -> AsyncIterator[Rows]:
        while True:
            yield [list(vars(point).values()) for point in series.items]
            if series.next is None:
                return
            series, _ = await page(fixed, series.next)

    series, fixed = await page(span, cursor)
    if not csv:
        return series
    header = [field.alias or name for name, field in Point.model_fields.items()]
    return csv_response(f"{stored.site.id}-reductions.csv", header, batches(series, fixed))


def _series(
    span: TimeRange, step: steps.Interval, limit: int, cursor: str | None, evidence: StoredEvidence
) -> tuple[RunningSeries, TimeRange]:
    zone = evidence.site.zone
    start, end = period_of(evidence, span)
    edges = steps.boundaries(zone, step, steps.resume(cursor, start, end), end, limit)
    # Two queries now, rather than one for each point.
    evidence.ledger(start, edges[-1])
    if step == "hour":
        evidence.ledger(edges[0], edges[-1], "hour")
    points = []
    for first, last in pairwise(edges):
        result = protocols.calculate(evidence, start, last)
        points.append(
            Point(
                time=to_datetime(first, zone).isoformat(),
                end=to_datetime(last, zone).isoformat(),
                baseline_tco2e=result.baseline.value,
                project_tco2e=result.project.value,
                reductions_tco2e=result.reductions.value,
            )
        )
    series = RunningSeries(
        site=evidence.site.id,
        start=format_instant(start, zone),
        end=format_instant(end, zone),
        step=step,
        items=points,
        next=steps.cursor_at(edges[-1], end),
        pending=False,
    )
    return series, TimeRange(start, end)


@router.get("/v1/reductions")
async def get_all_reductions(key: ReadKey, db: Db, start: From = None, end: To = None) -> AllReductions:
    """Every site that the key may see, and their sum.

    With no dates, each site's own reporting period so far, as the worker last computed it. Dates are read in each
    site's zone.
    """
    async with db.transaction() as conn:
        rows = await rollup_state.totals(conn, key.sites)
    if start or end:
        time_range(start, end, ZoneInfo("UTC"))  # a bad date is an error even for a key that sees no site
        for number, row in enumerate(rows):
            total, pending = await ask(db, row.site, partial(_total, time_range(start, end, ZoneInfo(row.timezone))))
            rows[number] = row._replace(total=total, pending=pending)
    totals = [row.total for row in rows if row.total]
    return AllReductions(
        sites=[SiteReductions.of(row) for row in rows],
        baseline_tco2e=sum(total.baseline_tco2e for total in totals),
        project_tco2e=sum(total.project_tco2e for total in totals),
        reductions_tco2e=sum(total.reductions_tco2e for total in totals),
        pending=any(row.pending for row in rows),
    )


def _total(span: TimeRange, evidence: StoredEvidence) -> RunningTotal:
    return running.total(protocols.calculate(evidence, *period_of(evidence, span)))
