"""Statements, findings, running series and the totals of all sites."""

from collections.abc import Collection
from functools import partial
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from pydantic import Field

from firedamp import protocols
from firedamp.protocols import Finding, Statement
from firedamp.queries import steps
from firedamp.queries.ranges import TimeRange, period_of, time_range
from firedamp.queries.replies import Pending, Reply
from firedamp.rollup import running
from firedamp.rollup.evidence import StoredEvidence, ask
from firedamp.site.clock import format_instant, to_datetime
from firedamp.store import rollup_state
from firedamp.store.database import Database
from firedamp.store.rollup_state import RunningTotal, SiteTotal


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
    held_tco2e: float | None = None
    creditable_tonnes: int | None = None
    provisional: list[str] = Field(default=[])
    last_reading: str | None
    pending: Pending

    @classmethod
    def of(cls, row: SiteTotal) -> "SiteReductions":
        zone = ZoneInfo(row.timezone)
        fields = row._asdict() | {"last_reading": row.last_reading and to_datetime(row.last_reading, zone).isoformat()}
        if total := row.total:
            fields |= total._asdict()
            fields["start"] = format_instant(total.start, zone)
            fields["end"] = format_instant(total.end, zone)
            if total.held_tco2e is None:
                fields["pending"] = True
            else:
                fields["creditable_tonnes"] = protocols.creditable(total.reductions_tco2e, total.held_tco2e)
        return cls.model_validate(fields)


class AllReductions(Reply):
    sites: list[SiteReductions]
    baseline_tco2e: float
    project_tco2e: float
    reductions_tco2e: float
    held_tco2e: float
    creditable_tonnes: int = Field(description="The sum of the sites' own, each of which is rounded down.")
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


async def statement(db: Database, site_id: str, span: TimeRange) -> LiveStatement:
    answer = await ask(db, site_id, lambda evidence: protocols.state(evidence, *period_of(evidence, span)))
    return LiveStatement.model_construct(**vars(answer.value), pending=answer.pending)


async def findings(db: Database, site_id: str, span: TimeRange) -> SiteFindings:
    reply, pending = await ask(db, site_id, partial(_findings, span))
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


async def all_sites(
    db: Database, site_ids: Collection[str] | None, start: str | None, end: str | None
) -> AllReductions:
    """These sites, or with None every one. The dates are text, as each site reads them in its own zone."""
    async with db.transaction() as conn:
        rows = await rollup_state.totals(conn, site_ids)
    if start or end:
        time_range(start, end, ZoneInfo("UTC"))  # a bad date is an error even for a key that sees no site
        for number, row in enumerate(rows):
            total, pending = await ask(db, row.site, partial(_total, time_range(start, end, ZoneInfo(row.timezone))))
            rows[number] = row._replace(total=total, pending=pending)
    totals = [row.total for row in rows if row.total]
    sites = [SiteReductions.of(row) for row in rows]
    return AllReductions(
        sites=sites,
        baseline_tco2e=sum(total.baseline_tco2e for total in totals),
        project_tco2e=sum(total.project_tco2e for total in totals),
        reductions_tco2e=sum(total.reductions_tco2e for total in totals),
        held_tco2e=sum(site.held_tco2e or 0.0 for site in sites),
        creditable_tonnes=sum(site.creditable_tonnes or 0 for site in sites),
        pending=any(site.pending for site in sites),
    )


def _total(span: TimeRange, evidence: StoredEvidence) -> RunningTotal:
    return running.total(protocols.calculate(evidence, *period_of(evidence, span)))
