"""Bringing one site's rollups up to date, recomputing only the hours that a change can have reached."""

from collections.abc import Callable, Iterable, Sequence

from firedamp.quantify import grid
from firedamp.quantify.drift import Scenario, scenario_key
from firedamp.quantify.frame import Extent, Reach
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range, merge, subtract
from firedamp.rollup.evidence import StoredEvidence
from firedamp.site.clock import DAY, HOUR, NEVER, ceil_day, floor_day
from firedamp.store import rollups


class Refresh:
    """Runs in a thread, inside the transaction that holds the site's claim. `progress` is told the hours written."""

    def __init__(self, evidence: StoredEvidence, extent: Extent, progress: Callable[[int], None]) -> None:
        self._evidence, self._extent, self._progress = evidence, extent, progress
        self._engine, self._site = evidence.engine, evidence.site

    def after(self, changes: Sequence[Range], before: Extent | None) -> None:
        """Recompute what follows from changed readings, given the extent of the readings at the last pass.

        Outside its own slots, a change can only alter gaps. One that had a tier is in the stored rows, with its window.
        One that has gained a tier must have gained an end, so it touches the change and the roll-up reports it.
        """
        if before is None:
            self._write(self._whole_hours([self._evidence.covered], 0))
            return
        was, now = before.covered(self._site), self._evidence.covered
        margin = self._engine.margin
        near = merge((start - margin, end + margin) for start, end in changes)
        grown = [(now[0], was[0]), (was[1], now[1])]
        first = self._whole_hours([*changes, *grown, *self._gaps_near(near)], margin)
        filled = self._write(first)
        self._write(subtract(self._whole_hours(filled, margin), first))

    def _gaps_near(self, changes: Sequence[Range]) -> list[Range]:
        """The stored gaps whose extent or window holds a change."""
        if not self._engine.tiers:
            return []
        gaps, reach = [], self._engine.reach
        for first, last in merge((start - reach - 2 * DAY, end + reach) for start, end in changes):
            for span in self._evidence.wait(rollups.spans(self._evidence.conn, self._site.id, first, last)):
                fill = span.fill
                if fill and any(a < fill.end + fill.window and b > fill.start - fill.window for a, b in changes):
                    gaps.append((fill.start, fill.end))
        return gaps

    def _whole_hours(self, ranges: Iterable[Range], margin: int) -> list[Range]:
        zone, (first, last) = self._site.zone, self._evidence.covered
        clipped = [(max(start - margin, first), min(end + margin, last)) for start, end in ranges if start < end]
        return merge((grid.floor_slot(zone, HOUR, a), grid.ceil_slot(zone, HOUR, b)) for a, b in clipped if a < b)

    def _write(self, ranges: Iterable[Range]) -> list[Range]:
        """Recompute the ranges in every stored scenario, and return the gaps with a tier that touch them."""
        filled = []
        for start, end in (stride for span in ranges for stride in self._engine.strides(*span)):
            for scenario in self._engine.scenarios:
                first, last = self._engine.reach_of(scenario)
                if (first := max(first, start)) < (last := min(last, end)):
                    reach = self._write_rows(first, last, scenario)
                    filled.append((reach.start, reach.end))
        return filled

    def _write_rows(self, start: int, end: int, scenario: Scenario) -> Reach:
        evidence, site, key = self._evidence, self._site, scenario_key(scenario)
        hours, fillable = self._engine.roll_up(evidence.all_readings, self._extent, "hour", start, end, scenario)
        first, last = floor_day(start, site.zone), ceil_day(end, site.zone)
        days = hours
        if first < start or end < min(last, evidence.covered[1]):
            kept = evidence.wait(rollups.read(evidence.conn, site.id, hours.columns, "hour", key, first, last))
            days = Ledger.chain(hours.columns, [kept.between(-NEVER, start), hours, kept.between(end, NEVER)])
        evidence.wait(self._store(key, hours, days.fold(grid.edges(site.zone, DAY, first, last))))
        self._progress(len(hours))
        return fillable

    async def _store(self, scenario: str, hours: Ledger, days: Ledger) -> None:
        await rollups.write(self._evidence.conn, self._site.id, "hour", scenario, hours)
        await rollups.write(self._evidence.conn, self._site.id, "day", scenario, days)
