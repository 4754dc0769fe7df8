"""What a change would do to a site's tonnes. The change itself is made, in a transaction that is rolled back."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

from pydantic import Field
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp import protocols
from firedamp.quantify.ranges import Range, subtract
from firedamp.queries.replies import Reply
from firedamp.reports import compare
from firedamp.rollup import running
from firedamp.rollup.evidence import StoredEvidence, open_evidence
from firedamp.site.clock import format_instant
from firedamp.store import periods, sites
from firedamp.store.database import Database

T = TypeVar("T")
Change = Callable[[AsyncConnection], Awaitable[T]]


class Tonnes(Reply):
    reductions_tco2e: float = 0.0
    held_tco2e: float = 0.0
    creditable_tonnes: int = 0


class PeriodEffect(Reply):
    period: int | None = Field(description="Its id, if it is closed. What was frozen stays as it is.")
    current: bool = Field(description="Whether this is the current reporting period, so far.")
    start: str = Field(alias="from")
    end: str = Field(alias="to")
    before: Tonnes = Field(description="As it is worked out today.")
    after: Tonnes


class Effect(Reply):
    """What a change does to the tonnes."""

    periods: list[PeriodEffect] = Field(
        description="The current reporting period, and then each earlier one whose figures change, oldest first."
    )


class Outcome(NamedTuple, Generic[T]):
    value: T
    preview: Effect | None
    """Only from a dry run, and only for a site that exists already."""


class _Period(NamedTuple):
    start: int
    end: int
    id: int | None = None


async def make(db: Database, site_id: str, change: Change[T], *, dry_run: bool) -> Outcome[T]:
    """Make a change, or in a dry run say what it would do."""
    if not dry_run:
        async with db.transaction() as conn:
            return Outcome(await change(conn), None)
    async with db.rehearsal() as conn:
        if (before := await _evidence(conn, site_id)) is None:
            return Outcome(await change(conn), None)
        asked = await asyncio.to_thread(_periods, before)
        were = await asyncio.to_thread(_tonnes, before, asked)
        value = await change(conn)
        after = await _evidence(conn, site_id)
        assert after is not None
        after.now = before.now
        would_be = await asyncio.to_thread(_tonnes, after, asked)
    if after.stored_site.archived and not before.stored_site.archived:
        would_be = [Tonnes() for _ in asked]
    if before.stored_site.archived and not after.stored_site.archived:
        were = [Tonnes() for _ in asked]
    zone = before.site.zone
    effects = [
        PeriodEffect(
            period=period.id,
            current=period is asked[0],
            start=format_instant(period.start, zone),
            end=format_instant(period.end, zone),
            before=old,
            after=new,
        )
        for period, old, new in zip(asked, were, would_be, strict=True)
        if period is asked[0] or _differ(old, new)
    ]
    return Outcome(value, Effect(periods=effects))


async def _evidence(conn: AsyncConnection, site_id: str) -> StoredEvidence | None:
    stored = await sites.load(conn, site_id)
    if stored is None:
        return None
    evidence, pending = await open_evidence(conn, stored)
    if pending:  # the rollups may lack the very readings that are in question
        evidence, _ = await open_evidence(conn, stored, raw=True)
    return evidence


def _periods(evidence: StoredEvidence) -> list[_Period]:
    """The current period so far; then the closed ones, and the earlier time with readings that is still open."""
    current = _Period(*running.so_far(evidence, running.reporting_period(evidence)))
    closed = evidence.wait(periods.of_site(evidence.conn, evidence.site.id))
    earlier = [_Period(period.start, period.end, period.id) for period in closed]
    taken: list[Range] = [(period.start, period.end) for period in closed]
    time = max(evidence.covered[0], evidence.site.instant(evidence.site.commenced))
    while time < min(current.start, evidence.covered[1]):
        year = running.reporting_period(evidence, time)
        open_parts = subtract([(year.start, min(year.end, current.start))], sorted(taken))
        earlier += [_Period(start, end) for start, end in open_parts]
        taken += open_parts
        time = year.end
    return [current, *sorted(earlier, key=lambda period: period.start)]


def _tonnes(evidence: StoredEvidence, asked: Sequence[_Period]) -> list[Tonnes]:
    results = (protocols.calculate(evidence, period.start, period.end) for period in asked)
    return [
        Tonnes(
            reductions_tco2e=result.reductions.value,
            held_tco2e=result.held_tco2e,
            creditable_tonnes=result.creditable_tonnes,
        )
        for result in results
    ]


def _differ(old: Tonnes, new: Tonnes) -> bool:
    return not (
        compare.same(old.reductions_tco2e, new.reductions_tco2e) and compare.same(old.held_tco2e, new.held_tco2e)
    )
