"""Bringing one site's rollups up to date, recomputing only the hours that a change can have reached."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from firedamp.quantify import grid, totalizers
from firedamp.quantify.drift import Scenario, scenario_key
from firedamp.quantify.frame import Extent, Reach
from firedamp.quantify.ledger import Ledger, Span
from firedamp.quantify.ranges import Range, merge, subtract
from firedamp.rollup.pass_evidence import PassEvidence
from firedamp.site.clock import DAY, HOUR, ceil_day, floor_day


class Refresh:
    """Puts the new rows into the evidence, and tells `progress` how many hours each stretch had."""

    def __init__(self, evidence: PassEvidence, extent: Extent, progress: Callable[[int], None]) -> None:
        self._evidence = evidence
        self._extent = extent
        self._progress = progress
        self._engine = evidence.engine
        self._site = evidence.site

    def after(self, changes: Sequence[Range], before: Extent | None) -> None:
        """Recompute what follows from changed readings, given the extent of the readings at the last pass.

        Outside its own slots, a change can only alter gaps and the verdicts on a totalizer's counts. A gap that had a
        tier is in the stored rows, with its window, and so is a verdict. One that is new must have gained an end, so it
        touches the change and the roll-up reports it.
        """
        if before is None:
            self._write(self._whole_hours([self._evidence.covered], 0))
            return
        was = before.covered(self._site)
        now = self._evidence.covered
        margin = self._engine.margin
        changes = [*changes, *self._verdicts_near(changes)]
        grown = [(now[0], was[0]), (was[1], now[1])]
        done = self._whole_hours([*changes, *grown, *self._gaps_near(changes)], margin)
        reported = self._write(done)
        if self._engine.count_reach:
            # A new verdict changes slots far from the reading, and with them the gaps near those slots.
            further = subtract(self._whole_hours([*reported, *self._gaps_near(reported)], margin), done)
            reported = self._write(further)
            done = merge([*done, *further])
        self._write(subtract(self._whole_hours(reported, margin), done))

    def _gaps_near(self, changes: Sequence[Range]) -> list[Range]:
        """The stored gaps whose extent or window holds a change."""
        if not self._engine.tiers:
            return []
        near = self._widened(changes)
        return [
            (fill.start, fill.end)
            for span in self._stored_spans(near)
            if (fill := span.fill) and any(a < fill.end + fill.window and b > fill.start - fill.window for a, b in near)
        ]

    def _verdicts_near(self, changes: Sequence[Range]) -> list[Range]:
        """The stored stretches of judged counts whose verdict may rest on a change."""
        if not self._engine.count_reach:
            return []
        near = self._widened(self._widened(changes))
        window = self._engine.count_reach - totalizers.LONGEST_FAULT
        judged = merge((span.start, span.end) for span in self._stored_spans(near) if span.kind == "count")
        return [
            (start, end)
            for start, end in judged
            if any(a < end + window and b > start - self._engine.count_reach for a, b in near)
        ]

    def _widened(self, ranges: Iterable[Range]) -> list[Range]:
        margin = self._engine.margin
        return merge((start - margin, end + margin) for start, end in ranges if start < end)

    def _stored_spans(self, near: Sequence[Range]) -> Iterator[Span]:
        reach = self._engine.reach
        # Drift changes no gap, but an excluded stretch that counts again has gaps of its own.
        scenarios = [each for each in self._engine.scenarios if all(part.restores for part in each)]
        for first, last in merge((start - reach - 2 * DAY, end + reach) for start, end in near):
            for scenario in scenarios:
                for row in self._evidence.kept("day", first, last, scenario).parts:
                    yield from row

    def _whole_hours(self, ranges: Iterable[Range], margin: int) -> list[Range]:
        zone = self._site.zone
        (first, last) = self._evidence.covered
        clipped = [(max(start - margin, first), min(end + margin, last)) for start, end in ranges if start < end]
        hours = merge((grid.floor_slot(zone, HOUR, a), grid.ceil_slot(zone, HOUR, b)) for a, b in clipped if a < b)
        return subtract(hours, self._evidence.silent_days.ranges)

    def _write(self, ranges: Iterable[Range]) -> list[Range]:
        """Recompute the ranges in every stored scenario, and return the fillable gaps and verdicts that touch them."""
        filled = []
        for start, end in (stride for span in ranges for stride in self._engine.strides(*span)):
            for scenario in self._engine.scenarios:
                first, last = self._engine.reach_of(scenario)
                if (first := max(first, start)) < (last := min(last, end)):
                    reach = self._write_rows(first, last, scenario)
                    filled.append((reach.start, reach.end))
        return filled

    def _write_rows(self, start: int, end: int, scenario: Scenario) -> Reach:
        evidence = self._evidence
        site = self._site
        key = scenario_key(scenario)
        hours, fillable = self._engine.roll_up(evidence.all_readings, self._extent, "hour", start, end, scenario)
        first, last = floor_day(start, site.zone), ceil_day(end, site.zone)
        before, after = evidence.kept("hour", first, start, scenario), evidence.kept("hour", end, last, scenario)
        days = Ledger.chain(hours.columns, [before, hours, after]).fold(grid.edges(site.zone, DAY, first, last))
        evidence.rows.change(("hour", key), start, end, hours)
        evidence.rows.change(("day", key), first, last, days)
        self._progress(len(hours))
        return fillable
