"""The totals of many sites, and their sum."""

from collections.abc import Collection, Sequence
from functools import partial
from zoneinfo import ZoneInfo

from pydantic import Field

from firedamp import protocols
from firedamp.queries.ranges import TimeRange, period_of, time_range
from firedamp.queries.replies import Pending, Reply
from firedamp.rollup import running
from firedamp.rollup.evidence import StoredEvidence, ask
from firedamp.site.clock import format_instant, to_datetime
from firedamp.store import rollup_state
from firedamp.store.database import Database
from firedamp.store.rollup_state import RunningTotal, SiteTotal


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
    next: str | None = Field(
        None, description="Send it as `cursor` for the following page. Null on the last page, and without `limit`."
    )


async def running_totals(db: Database, site_ids: Collection[str] | None) -> list[SiteTotal]:
    """These sites, or with None every one, as the worker left them."""
    async with db.transaction() as conn:
        return await rollup_state.totals(conn, site_ids)


async def calculated(db: Database, row: SiteTotal, start: str | None, end: str | None) -> SiteTotal:
    """The site's total for other dates. They are text, as each site reads them in its own zone."""
    total, pending = await ask(db, row.site, partial(_total, time_range(start, end, ZoneInfo(row.timezone))))
    return row._replace(total=total, pending=pending)


def _total(span: TimeRange, evidence: StoredEvidence) -> RunningTotal:
    return running.total(protocols.calculate(evidence, *period_of(evidence, span)))


def summed(rows: Sequence[SiteTotal], following: str | None) -> AllReductions:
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
        next=following,
    )
