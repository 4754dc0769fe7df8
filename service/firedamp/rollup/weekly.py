"""The weekly summary by e-mail: what a site earned, lost and has held, and what falls due."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from firedamp import protocols
from firedamp.alerts.letters import Letter, dashboard_link, site_label
from firedamp.quantify.grid import Period
from firedamp.rollup import running
from firedamp.rollup.evidence import StoredEvidence, open_evidence
from firedamp.settings import Settings
from firedamp.site import clock
from firedamp.site.clock import DAY, HOUR, local_date, midnight
from firedamp.store import mail, periods, sites
from firedamp.store.database import Database, is_outage

log = logging.getLogger(__name__)

_SENT_AFTER = 6 * HOUR  # into Monday, so that Sunday's last readings are in
_NOTICE_DAYS = 30
_MOST_LINES = 15
_EVERY_S = 300.0


class _Part(NamedTuple):
    """What a week has of one reporting period."""

    period_start: int
    start: int
    end: int


@dataclass
class _Tally:
    """A week's tCO2e. `lost` is by cause, and `unpriced` has the causes that lack a figure."""

    earned: float = 0.0
    lost: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    unpriced: set[str] = field(default_factory=set)


async def run(settings: Settings, db: Database) -> None:
    """Until it is cancelled."""
    while settings.smtp_host:
        try:
            await queue_summaries(settings, db)
        except Exception as error:
            log.warning("cannot queue the weekly summaries; retrying", extra={"error": repr(error)})
        await asyncio.sleep(_EVERY_S)


async def queue_summaries(settings: Settings, db: Database) -> None:
    """Two workers may both work a summary out, but the store takes only one."""
    async with db.transaction() as conn:
        subscriptions = await mail.subscriptions(conn)
    for site, timezone, summarised_until in subscriptions:
        week = _last_week(ZoneInfo(timezone))
        if week.end <= clock.to_instant(summarised_until):
            continue
        try:
            async with db.snapshot() as conn:
                (source,) = await sites.sources(conn, [site])  # `sites.load` would keep it in memory
                evidence, _ = await open_evidence(conn, source.validated())
                letter = await asyncio.to_thread(_summary, evidence, week, settings.dashboard_url)
        except Exception as error:
            if is_outage(error):
                raise
            log.exception("cannot work out a site's weekly summary", extra={"site": site})
            continue
        async with db.transaction() as conn:
            await mail.add_summary(conn, site, clock.to_datetime(week.end), letter.model_dump_json())


def _last_week(zone: ZoneInfo) -> Period:
    day = local_date(clock.now() - _SENT_AFTER, zone)
    monday = day - timedelta(days=day.weekday())
    return Period(zone, midnight(monday - timedelta(weeks=1), zone), midnight(monday, zone))


def _summary(evidence: StoredEvidence, week: Period, dashboard_url: str | None) -> Letter:
    site = evidence.site
    zone = site.zone
    days = f"{local_date(week.start, zone)} to {local_date(week.end - 1, zone)}"
    tally = _tally(evidence, week)
    period = running.reporting_period(evidence)
    result = protocols.calculate(evidence, *running.so_far(evidence, period))
    findings = [finding for finding in protocols.findings_of(result) if not finding.released]
    held = [f"{finding.tco2e:,.1f} tCO2e: {finding.message}" for finding in findings if finding.level == "held"]
    lines = [
        f"Site: {site_label(site.id, site.name)}",
        *dashboard_link(dashboard_url, site.id),
        "",
        f"The week of {days}",
        f"Earned: {tally.earned:z,.1f} tCO2e, before holds",
        *_losses(tally),
        "",
        f"The reporting period so far, from {local_date(period.start, zone)}",
        f"Reductions: {result.reductions.value:,.1f} tCO2e",
        f"Creditable: {result.creditable_tonnes:,} tonnes",
        *_listed(f"Held: {result.held_tco2e:,.1f} tCO2e", held),
        "",
        *_listed(f"Due now or within {_NOTICE_DAYS} days", list(_due(evidence, period)) or ["Nothing."]),
    ]
    if missing := [finding.message for finding in findings if finding.level == "due"]:
        lines += ["", *_listed("Records that would be missing if the period ended today", missing)]
    return Letter.of(f"{site.name or site.id}, {days}: {tally.earned:z,.0f} tCO2e earned", lines)


def _parts(evidence: StoredEvidence, week: Period) -> Iterator[_Part]:
    closed = evidence.wait(periods.of_site(evidence.conn, evidence.site.id))
    start = week.start
    while start < week.end:
        around = [period for period in closed if period.start <= start < period.end]
        period = around[0] if around else running.reporting_period(evidence, start)
        start = max(start, period.start)  # the project may have commenced since
        end = min(period.end, week.end)
        if start >= end:
            return
        yield _Part(period.start, start, end)
        start = end


def _tally(evidence: StoredEvidence, week: Period) -> _Tally:
    """How far the period's figures rose. A statement of the week alone would apply the period's caps to seven days."""
    tally = _Tally()
    for part in _parts(evidence, week):
        before, after = protocols.running(evidence, part.period_start, [part.start, part.end])
        tally.earned += after.reductions_tco2e - before.reductions_tco2e
        _add_losses(tally, evidence, part)
    return tally


def _add_losses(tally: _Tally, evidence: StoredEvidence, part: _Part) -> None:
    """An estimate of an old loss moves with new readings, so the week takes only its own hours of each estimate."""
    zone = evidence.site.zone
    for loss in protocols.state(evidence, part.period_start, part.end).losses:
        start, end = (clock.parse_instant(moment, zone) for moment in (loss.start, loss.end))
        if loss.tco2e is not None and not loss.estimated:
            tally.lost[loss.cause] += loss.tco2e
        elif end <= part.start:
            continue
        elif loss.tco2e is None:
            tally.unpriced.add(loss.cause)
        else:
            tally.lost[loss.cause] += loss.tco2e * Period(zone, part.start, part.end).share_of(start, end)
    if part.start > part.period_start:
        for loss in protocols.state(evidence, part.period_start, part.start).losses:
            if not loss.estimated:
                tally.lost[loss.cause] -= loss.tco2e or 0


def _losses(tally: _Tally) -> Iterator[str]:
    """A cause can be negative: a cap gives back in a lean week what it took in a rich one."""
    causes = [f"{cause}: {tonnes:,.1f} tCO2e" for cause, tonnes in tally.lost.items() if round(tonnes, 1)]
    causes += [f"{cause}: some time for which nothing measured gives a figure" for cause in sorted(tally.unpriced)]
    return _listed(f"Lost: {'at least ' if tally.unpriced else ''}{sum(tally.lost.values()):z,.1f} tCO2e", causes)


def _due(evidence: StoredEvidence, period: Period) -> Iterator[str]:
    site = evidence.site
    horizon = evidence.now + _NOTICE_DAYS * DAY
    tags = defaultdict(list)
    for duty in protocols.get(site.protocol).duties(site, period):
        if duty.due <= horizon:
            tags[duty.due, duty.what].append(duty.tag)
    for (due, what), instruments in sorted(tags.items()):
        overdue = " (overdue)" if due <= evidence.now else ""
        yield f"By {local_date(due - 1, site.zone)}{overdue}: {what} of {', '.join(instruments)}"
    if period.end <= horizon:
        yield f"The reporting period ends with {local_date(period.end - 1, site.zone)}."


def _listed(heading: str, items: list[str]) -> Iterator[str]:
    yield heading
    yield from (f"  - {item}" for item in items[:_MOST_LINES])
    if len(items) > _MOST_LINES:
        yield f"  and {len(items) - _MOST_LINES:,} more"
