"""Reporting periods: which may be closed, what closing would freeze, and what was frozen."""

from typing import Any, BinaryIO, Literal

from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp import protocols
from firedamp.queries.errors import InvalidQuery, NotFound
from firedamp.queries.ranges import TimeRange, check_range, period_of, time_range
from firedamp.reports import closing
from firedamp.reports.bundle.manifest import PERIOD_DAYS
from firedamp.reports.difference import change, difference
from firedamp.reports.models import ClosedRevision, PeriodDetail, PeriodSummary, Preview
from firedamp.reports.pdf import write_report
from firedamp.reports.period_warnings import list_warnings
from firedamp.reports.workbook import write_workbook
from firedamp.rollup.evidence import StoredEvidence, ask
from firedamp.site import Site
from firedamp.site.clock import floor_day, format_instant, local_date, now
from firedamp.store import attachments, periods, sites
from firedamp.store.database import Database
from firedamp.store.periods import ClosedPeriod, Revision


async def closable(db: Database, site: Site, first: str, last: str) -> tuple[int, int]:
    """The instants of a period that may be closed. Raises InvalidQuery, or Clash if it overlaps a closed one."""
    start, end = time_range(first, last, site.zone)
    assert start is not None and end is not None  # neither text is empty
    check_range(start, end, PERIOD_DAYS)
    for name, instant in (("from", start), ("to", end)):
        if instant != floor_day(instant, site.zone):
            raise InvalidQuery(name, f"a period has whole days; give a date, which means midnight in {site.timezone}")
    if end > now():
        today = local_date(now(), site.zone)
        raise InvalidQuery("to", f"a period cannot end in the future; `to` is excluded, so the latest is {today}")
    async with db.transaction() as conn:
        closed = await periods.of_site(conn, site.id)
    closing.check_free(closed, start, end, site.zone)
    return start, end


async def find(conn: AsyncConnection, site_id: str, period_id: int) -> tuple[ClosedPeriod, list[Revision]]:
    for period in await periods.of_site(conn, site_id):
        if period.id == period_id:
            return period, await periods.revisions(conn, period_id)
    raise NotFound(f"the site has no closed period {period_id}; `firedamp period list` shows them")


def numbered(revisions: list[Revision], number: int) -> Revision:
    if number > len(revisions):
        raise NotFound(f"the period has no revision {number}; its latest is {len(revisions)}")
    return revisions[number - 1]


def _summary(
    site: Site, period: ClosedPeriod, latest: Revision, reductions_tco2e: float, held_tco2e: float
) -> PeriodSummary:
    """The last two are the period's figures as they would be worked out today."""
    return PeriodSummary(
        id=period.id,
        site=site.id,
        start=format_instant(period.start, site.zone),
        end=format_instant(period.end, site.zone),
        difference_tco2e=change(latest.reductions_tco2e, reductions_tco2e),
        held_difference_tco2e=change(latest.held_tco2e, held_tco2e),
        creditable_difference_tonnes=protocols.creditable(reductions_tco2e, held_tco2e) - latest.creditable_tonnes,
        **dict(latest),
    )


async def detail(db: Database, site_id: str, period_id: int) -> PeriodDetail:
    async with db.snapshot() as conn:
        stored = await sites.load(conn, site_id)
        assert stored is not None  # sites are never deleted
        period, revisions = await find(conn, site_id, period_id)
        frozen = await periods.frozen(conn, period_id, revisions[-1].revision)
        found = await difference(conn, stored, period, revisions[-1], frozen)
    summary = _summary(stored.site, period, revisions[-1], found.reductions_tco2e, found.held_tco2e)
    return PeriodDetail(**dict(summary), statement=frozen.statement, revisions=revisions, difference=found)


async def summaries(
    db: Database, site_id: str, after: int | None, limit: int
) -> tuple[list[PeriodSummary], int | None]:
    """At most `limit` closed periods that start later than `after`, and the `after` of any further page."""

    def answer(evidence: StoredEvidence) -> tuple[list[PeriodSummary], int | None]:
        closed = evidence.wait(periods.of_site(evidence.conn, site_id))
        later = [period for period in closed if after is None or period.start > after]
        items = []
        for period in later[:limit]:
            latest = evidence.wait(periods.revisions(evidence.conn, period.id))[-1]
            today = protocols.calculate(evidence, period.start, period.end)
            items.append(_summary(evidence.site, period, latest, today.reductions.value, today.held_tco2e))
        return items, later[limit - 1].start if len(later) > limit else None

    return (await ask(db, site_id, answer)).value


async def revision(db: Database, site_id: str, period_id: int, number: int) -> ClosedRevision:
    async with db.transaction() as conn:
        _, revisions = await find(conn, site_id, period_id)
        found = numbered(revisions, number)
        frozen = await periods.frozen(conn, period_id, number)
    return ClosedRevision(**dict(found), statement=frozen.statement)


async def preview(db: Database, site_id: str, start: int, end: int) -> Preview:
    def answer(evidence: StoredEvidence) -> dict[str, Any]:
        result = protocols.calculate(evidence, start, end)
        statement = protocols.explain(evidence, result)
        return vars(statement) | {"warnings": list_warnings(evidence, result, statement)}

    fields, pending = await ask(db, site_id, answer)
    return Preview.model_validate(fields | {"pending": pending})


async def write_document(
    db: Database, site_id: str, span: TimeRange, document: Literal["workbook", "report"], file: BinaryIO
) -> tuple[int, int]:
    """Write the document of a period as it stands today. Returns the period's start and end."""

    def write(evidence: StoredEvidence) -> tuple[int, int]:
        start, end = period_of(evidence, span)
        if start < end:
            check_range(start, end, PERIOD_DAYS)
        result = protocols.calculate(evidence, start, end)
        writer = write_workbook if document == "workbook" else write_report
        attached = evidence.wait(attachments.find(evidence.conn, site_id, evidence.site.attachments))
        filenames = {sha256: attachment.filename for sha256, attachment in attached.items()}
        writer(evidence, result, protocols.explain(evidence, result), file, None, filenames)
        return start, end

    return (await ask(db, site_id, write)).value
