"""A site's statements, findings and running series."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

from pydantic import Field

from firedamp import protocols
from firedamp.protocols import Finding, Statement
from firedamp.queries import steps
from firedamp.queries.ranges import TimeRange, period_of, time_range
from firedamp.queries.replies import Pending, Reply
from firedamp.rollup.evidence import StoredEvidence, UnknownSite, ask
from firedamp.site.clock import format_instant, to_datetime
from firedamp.store.database import Database


class LiveStatement(Statement):
    pending: Pending


class SiteFindings(Reply):
    """What the checks find in a period, with the totals that they bear on."""

    site: str
    start: str = Field(alias="from")
    end: str = Field(alias="to")
    baseline_tco2e: float
    project_tco2e: float
    reductions_tco2e: float
    held_tco2e: float
    creditable_tonnes: int
    findings: list[Finding] = Field(description="By level, and then by the tonnes at stake.")
    pending: Pending


class Point(Reply):
    """The protocol applied from the start of the range to the end of one step, under the whole range's findings."""

    time: str = Field(description="The start of the step.")
    end: str = Field(alias="to", description="Its end.")
    baseline_tco2e: float
    project_tco2e: float
    reductions_tco2e: float
    held_tco2e: float
    creditable_tonnes: int


class RunningSeries(Reply):
    site: str
    start: str = Field(alias="from")
    end: str = Field(alias="to")
    step: steps.Interval
    items: list[Point]
    next: str | None = Field(description="Send it as `cursor` for the following page. Null on the last page.")
    pending: Pending


class SeriesQuery(NamedTuple):
    span: TimeRange
    step: steps.Interval
    limit: int
    cursor: str | None


class SeriesPage(NamedTuple):
    reply: RunningSeries
    following: SeriesQuery | None
    """Asks for the next page. Its range has both ends, so that it does not move with the clock."""


async def statement(db: Database, site_id: str, start: str | None, end: str | None) -> LiveStatement | None:
    """For `from` and `to` as they were given, so that the site is loaded only once. None if there is no such site."""
    try:
        stated, pending = await ask(db, site_id, partial(_statement, start, end), keep_rows=True)
    except UnknownSite:
        return None
    return LiveStatement.model_construct(**vars(stated), pending=pending)


def _statement(start: str | None, end: str | None, evidence: StoredEvidence) -> Statement:
    span = time_range(start, end, evidence.site.zone)
    return protocols.state(evidence, *period_of(evidence, span))


async def findings(db: Database, site_id: str, span: TimeRange) -> SiteFindings:
    reply, pending = await ask(db, site_id, partial(_findings, span), keep_rows=True)
    reply.pending = pending
    return reply


def _findings(span: TimeRange, evidence: StoredEvidence) -> SiteFindings:
    start, end = period_of(evidence, span)
    result = protocols.calculate(evidence, start, end)
    return SiteFindings(
        site=evidence.site.id,
        start=format_instant(start, evidence.site.zone),
        end=format_instant(end, evidence.site.zone),
        baseline_tco2e=result.baseline.value,
        project_tco2e=result.project.value,
        reductions_tco2e=result.reductions.value,
        held_tco2e=result.held_tco2e,
        creditable_tonnes=result.creditable_tonnes,
        findings=protocols.findings_of(result),
        pending=False,
    )


async def running_series(db: Database, site_id: str, query: SeriesQuery) -> SeriesPage:
    page, pending = await ask(db, site_id, partial(_series, query))
    page.reply.pending = pending
    return page


def _series(query: SeriesQuery, evidence: StoredEvidence) -> SeriesPage:
    zone = evidence.site.zone
    start, end = period_of(evidence, query.span)
    edges = steps.boundaries(zone, query.step, steps.resume(query.cursor, start, end), end, query.limit)
    # Two queries now, rather than one for each point.
    evidence.ledger(start, edges[-1])
    if query.step == "hour":
        evidence.ledger(edges[0], edges[-1], "hour")
    # The checks reach to the end of the range, so that a point is the same on whichever page it falls.
    totals = protocols.running(evidence, start, edges[1:], end)
    stamps = [to_datetime(edge, zone).isoformat() for edge in edges]
    points = [
        Point(time=first, end=last, creditable_tonnes=total.creditable_tonnes, **total._asdict())
        for (first, last), total in zip(pairwise(stamps), totals, strict=True)
    ]
    series = RunningSeries(
        site=evidence.site.id,
        start=format_instant(start, zone),
        end=format_instant(end, zone),
        step=query.step,
        items=points,
        next=steps.cursor_at(edges[-1], end),
        pending=False,
    )
    if series.next is None:
        return SeriesPage(series, None)
    return SeriesPage(series, query._replace(span=TimeRange(start, end), cursor=series.next))
