"""One site's pass: what has changed, what that will cost, what to fetch for it, and the calculation."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp import protocols
from firedamp.alerts.monitor import Found, Monitor, Pass
from firedamp.quantify import engine as engines
from firedamp.quantify.frame import Extent
from firedamp.quantify.grid import floor_slot
from firedamp.quantify.ranges import Range, merge, overlaps, subtract
from firedamp.quantify.silences import SilentDays, longest_short_silence
from firedamp.rollup import running
from firedamp.rollup.evidence import is_current
from firedamp.rollup.memory import KnownSite
from firedamp.rollup.pass_evidence import Latest, PassEvidence
from firedamp.rollup.refresh import Refresh
from firedamp.rollup.rows import SiteRows, Table
from firedamp.site.clock import CLOCK_TOLERANCE, DAY, HOUR, NEVER, floor_day
from firedamp.store import readings, rollups
from firedamp.store.alerts import Raised
from firedamp.store.rollup_state import Basis, Head, Mark, State

LIVE_EFFORT = 0.05
"""Effort is counted in the engine's strides. This is two days of a mine with 20 channels at two minutes."""
_EFFORT_OF_A_RANGE = 0.01
_LOOKBACK = DAY


class Outcome(NamedTuple):
    state: State
    found: Found | None
    """None if the alerts could not be worked out."""
    changes: list[rollups.Written]
    rows: SiteRows
    lookback: int | None
    """For the next pass's `latest_wanted`, if this one has shown it."""


class SitePass:
    """A live pass learns the site's new extent from `take_latest`, and any other from `survey`."""

    def __init__(self, known: KnownSite, head: Head, marks: Sequence[Mark], rows: SiteRows | None, now: int) -> None:
        self.known = known
        self.head = head
        self.marks = marks
        self.now = now
        self.site = known.stored.site
        self.engine = known.engine
        self.basis = head.basis if head.basis and is_current(head.basis, known.stored) else None
        """None if the rollups must be made anew."""
        self.rows = rows if rows is not None and self.basis else SiteRows(self.engine.columns)
        self.horizon = now + CLOCK_TOLERANCE
        self._before = self.basis and self.basis.extent
        self._extent = self._before
        self._silences = self.basis.silences if self.basis else []
        self._latest: Latest | None = None
        self._changes = merge(
            (mark.span[0], min(mark.span[1], self.horizon))
            for mark in marks
            if mark.span and mark.span[0] < self.horizon
        )

    def is_live(self) -> bool:
        """Whether only a few readings have changed, and those beside others."""
        before = self._before
        if before is None or any(overlaps(self._silences, *change) for change in self._changes):
            return False
        if self._changes and self._changes[0][0] < before.first:
            return False
        end = max([before.last + 1, *(end for _, end in self._changes)])
        return self._effort([*self._changes, (before.last + 1, end)]) <= LIVE_EFFORT

    def latest_wanted(self, lookback: int) -> Range:
        """The readings that a live pass will need, if it looks as much further back as the last one did."""
        assert self._before
        start = self._needed_from() - (lookback if self._changes else 0)
        return start, max(self.horizon, self._before.last + 1)

    def _lookback(self, evidence: PassEvidence) -> int | None:
        """How much further back than `_needed_from` the pass has read, as far as that is cheap to fetch in advance."""
        if self._latest is None or not self._changes:
            return None
        needed = self._needed_from()
        return max((needed - start for start in evidence.asked_from if 0 < needed - start <= _LOOKBACK), default=0)

    def _needed_from(self) -> int:
        assert self._before
        start = self._before.last + 1
        if recent := [first for first, last in self._changes if last > start - DAY]:
            margin = self.engine.margin
            start = floor_slot(self.site.zone, HOUR, min(start, *recent) - margin) - 2 * margin
        return start

    def take_latest(self, latest: Latest) -> None:
        assert self._before
        self._latest = latest
        if found := Extent.of(latest.series):
            self._move_extent(Extent(self._before.first, max(self._before.last, found.last)))

    def rows_wanted(self) -> Iterator[tuple[Table, int, int]]:
        """The rollups that a live pass is sure to need, and does not have."""
        assert self._before and self._extent and self._latest
        zone = self.site.zone
        first, end = self._extent.covered(self.site)
        period = running.period_at(self.site, self.now, self.head.closed_until)
        days = min(period.start, self._before.last) - self.engine.reach - running.CHECKED_HISTORY
        hours = floor_day(self._latest.start, zone)
        tables: list[tuple[Table, int]] = [(("day", ""), days), (("hour", ""), hours)]
        for table, start in tables:
            if max(start, first) < end:
                yield from ((table, *span) for span in self.rows.lacking(table, max(start, first), end))

    async def survey(self, conn: AsyncConnection) -> None:
        """Find the first and last reading and the long silences. Only time that can have changed is searched."""
        ids = self.known.stored.channel_ids
        before = self._before
        start = -NEVER if before is None else min([before.last + 1, *(first for first, _ in self._changes)])
        if found := await readings.extent(conn, ids, start, self.horizon):
            self._move_extent(Extent(min(before[0], found[0]), max(before[1], found[1])) if before else Extent(*found))
        if (extent := self._extent) is None:
            return
        unknown = [(extent.first, before.first), (before.last, extent.last)] if before else [extent[:]]
        unknown += [silence for silence in self._silences if overlaps(self._changes, *silence)]
        silences = [silence for silence in self._silences if silence not in unknown]
        for first, last in unknown:
            silences += await readings.silences(conn, ids, first, last, longest_short_silence(self.engine))
        # Days that were silent have no rows yet.
        self._changes = merge(
            [*self._changes, *subtract(self._silent_days(), SilentDays(self.engine, sorted(silences)).ranges)]
        )
        self._silences = sorted(silences)

    def _move_extent(self, extent: Extent) -> None:
        if self._before and extent.last > self._before.last:
            # A reading that was dated ahead has no mark left when its time comes.
            self._changes = merge([*self._changes, (self._before.last + 1, extent.last + 1)])
        self._extent = extent

    def _silent_days(self) -> list[Range]:
        return SilentDays(self.engine, self._silences).ranges

    def to_recompute(self) -> list[Range]:
        """Apart from the margins and gaps around it."""
        if self._extent is None:
            return []
        first = self._before.first if self._before else self._extent.last + 1
        return subtract(merge([(self._extent.first, first), *self._changes]), self._silent_days())

    def effort(self) -> float:
        return self._effort(self.to_recompute())

    def _effort(self, ranges: Sequence[Range]) -> float:
        joined = merge((start, end + HOUR) for start, end in ranges if start < end)  # they share their rows
        return sum((end - start) / self.engine.stride + _EFFORT_OF_A_RANGE for start, end in joined)

    def evidence(self, conn: AsyncConnection) -> PassEvidence:
        evidence = PassEvidence(conn, self.known, self.head, self._extent, self.now, self.rows, self._latest)
        evidence.silent_days = SilentDays(self.engine, self._silences)
        return evidence

    def compute(
        self, evidence: PassEvidence, monitor: Monitor, raised: Sequence[Raised], wrote: Callable[[int], None]
    ) -> Outcome:
        """In a thread. `wrote` is told of the hours that are recomputed, stretch by stretch."""
        stored = self.known.stored
        if self._extent and (self._changes or self._extent != self._before):
            Refresh(evidence, self._extent, wrote).after(self._changes, self._before)
        period = running.reporting_period(evidence)
        result = protocols.calculate(evidence, *running.so_far(evidence, period))
        found: Found | None = Found([], {each.condition.key for each in raised})
        if not stored.archived:
            spans = [mark.span for mark in self.marks]
            found = monitor.assess(Pass(evidence, period, result, self._before, spans), raised)
        result.assessment.discard()
        same_basis = self.basis is not None and self._silences == self.basis.silences
        columns = () if same_basis else list(self.engine.columns)
        basis = Basis(stored.fingerprint, engines.VERSION, columns, self._extent, self._silences)
        state = State(self.site.id, stored.revision, basis, running.total(result), same_basis)
        return Outcome(state, found, evidence.take_changes(), evidence.rows, self._lookback(evidence))
