"""The frame: a stretch of readings on which a protocol works slot by slot, and the rows that it writes."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from firedamp.quantify import grid, totalizers
from firedamp.quantify.drift import AS_METERED, Scenario
from firedamp.quantify.ledger import Ledger, Span
from firedamp.quantify.readings import EMPTY, Floats, Instants, Mask, Series
from firedamp.quantify.screening import Flaw
from firedamp.quantify.slots import ChannelSlots, Slots, grid_cadence, to_slots
from firedamp.quantify.stacking import stacked_slots, stacks
from firedamp.quantify.timing import LOOK_AROUND, stamp_shift
from firedamp.site import Channel, Site
from firedamp.site.clock import DAY, NEVER, floor_day

_FLOAT = np.dtype(np.float64)


class Extent(NamedTuple):
    """The times of a site's first and last readings. Its ledger has the slots that start in `covered`."""

    first: int
    last: int

    @classmethod
    def of(cls, readings: Mapping[str, Series]) -> "Extent | None":
        times = [series.time for series in readings.values() if len(series.time)]
        return cls(min(int(t[0]) for t in times), max(int(t[-1]) for t in times)) if times else None

    def covered(self, site: Site) -> tuple[int, int]:
        least_shift, most_shift, cadence_changes = site.remembered("stamps", lambda: _stamps(site))
        last = self.last + most_shift
        if cadence_changes:
            last = max(last, _last_fine_slot(site, last))
        return floor_day(self.first + least_shift, site.zone), last + 1


def _stamps(site: Site) -> tuple[int, int, bool]:
    channels = site.channels.values()
    shifts = [stamp_shift(site, channel) for channel in channels]
    return min(shifts), max(shifts), any(channel.cadence and channel.slowest > channel.cadence for channel in channels)


def _last_fine_slot(site: Site, instant: int) -> int:
    """A reading fills several slots of a grid that is finer than its cadence. Those that no reading is due in count."""
    logged = [channel for channel in site.channels.values() if channel.cadence]
    due = min(grid.ceil_slot(site.zone, channel.cadence_at(instant, site.zone), instant + 1) for channel in logged)
    changes = [start for channel in logged for start, _ in channel.cadences(site.zone) if start > instant]
    return min([due, *changes]) - min(channel.cadence or DAY for channel in logged)


def margin(site: Site) -> int:
    """How far a slot can depend on readings outside it, apart from gaps and the faults of totalizers.

    A slot needs all of a slower slot that holds over it, which needs the faster slots inside that one; a totalizer
    needs the counts that follow and its recent steps; a held value comes from earlier; and a reading's neighbours say
    how far off its stamp may be.
    """
    return site.remembered("margin", lambda: _margin(site))


def _margin(site: Site) -> int:
    channels = site.channels.values()
    slowest = max(channel.slowest * _slots_involved(channel) for channel in channels)
    earlier = max(totalizers.RECENT if channel.totalizer else channel.hold_length for channel in channels)
    return 2 * slowest * 25 // 24 + earlier + 2 * min(slowest, LOOK_AROUND)


def _slots_involved(channel: Channel) -> int:
    slots = 2 if channel.totalizer else 1
    if channel.cadence and channel.slowest > channel.cadence:
        slots += 1  # a slot of its grid may lie at the far end of a logged one
    return slots


@dataclass
class Reach:
    """A range that only widens."""

    start: int
    end: int

    def include(self, start: int, end: int) -> None:
        self.start, self.end = min(self.start, start), max(self.end, end)


class _Groups(NamedTuple):
    """How the slots of one cadence fall into a frame's rows."""

    inside: slice
    firsts: Instants
    """Among the slots `inside`, the first of each of `rows`."""
    rows: Instants
    """The numbers of the rows in which some slot starts."""
    cuts: list[int]
    """The number of each row's first slot, and of the slot after the last row."""


class Frame:
    """Readings over `loaded`, from which a protocol's `roll_up` fills the rows bounded by `rows`.

    A row gets the slots that start in it. The rows are right only if `needed` ends up inside `loaded`.
    Gaps widen it, and so do totalizers that stand still or jump.
    """

    def __init__(
        self,
        site: Site,
        readings: Mapping[str, Series],
        loaded: tuple[int, int],
        extent: Extent,
        rows: Instants,
        scenario: Scenario = AS_METERED,
    ) -> None:
        self.site = site
        self.scenario = scenario
        self.margin = margin(site)
        self.covered = extent.covered(site)
        self.start, self.end = int(rows[0]), min(int(rows[-1]), self.covered[1])
        self.needed = Reach(self.start - self.margin, self.end + 2 * self.margin)
        self.fillable = Reach(NEVER, -NEVER)
        """The whole of each fillable gap, and of each stretch of judged counts, that touches the rows."""
        self.trusted = (
            -NEVER if loaded[0] <= extent.first else loaded[0] + self.margin,
            NEVER if loaded[1] > extent.last else loaded[1] - self.margin,
        )
        self._readings = readings
        self._loaded = loaded
        self._rows = rows
        self._edges: dict[int, Instants] = {}
        self._slots: dict[tuple[str, int], ChannelSlots] = {}
        self._groups: dict[int, _Groups] = {}
        self._sums: dict[str, Floats] = {}
        self._parts: list[list[Span]] = [[] for _ in range(len(rows) - 1)]
        self._stacked: dict[str, ChannelSlots] | None = None

    @property
    def row_count(self) -> int:
        return len(self._parts)

    def slots(self, tag: str, longest: int = DAY) -> ChannelSlots:
        """A channel's slots over all that is loaded, corrected as the scenario says.

        With `longest`, a channel that is slower is taken as if it had that cadence.
        """
        if self._stacked is None:
            self._stacked = self._stack()
        if longest == DAY or longest >= self.site.channels[tag].slowest:
            longest = DAY
            if tag in self._stacked:
                return self._stacked[tag]
        if (tag, longest) not in self._slots:
            edges = self._grid(grid_cadence(self.site, tag, longest))
            series = self._readings.get(tag, EMPTY)
            self._slots[tag, longest] = to_slots(self.site, tag, series, edges, self.scenario, longest)
        return self._slots[tag, longest]

    def add(self, column: str, slots: Slots, values: Floats | Mask) -> None:
        """Sum `values`, one per slot and none of them NaN, into the column `owner:quantity`.

        A roll-up must add the same columns, in the same order, whatever the readings are.
        """
        sums = self.per_row(np.add, slots, values)
        self._sums[column] = self._sums[column] + sums if column in self._sums else sums

    def per_row(self, combine: np.ufunc, slots: Slots, values: Floats | Mask) -> Floats:
        """The values of each row's slots, combined; zero for a row without slots. They may be a stack of channels."""
        inside, firsts, rows, _ = self._groups.get(slots.cadence) or self._group(slots.cadence)
        combined: Floats = combine.reduceat(values[..., inside], firsts, -1, _FLOAT)
        if len(rows) == len(self._parts):
            return combined
        spread = np.zeros((*values.shape[:-1], len(self._parts)))
        spread[..., rows] = combined
        return spread

    def in_rows(self, slots: Slots, mask: Mask) -> bool:
        """Whether any slot of `mask` starts in the rows."""
        return bool(np.count_nonzero(mask[self._group(slots.cadence).inside]))

    def mark(
        self,
        kind: str,
        owner: str,
        label: str,
        slots: Slots,
        mask: Mask,
        *amounts: Floats,
        tag: str = "",
    ) -> None:
        """Record each run of slots in `mask` as a span, with the sum of each of `amounts` over it."""
        if self.in_rows(slots, mask):
            for first, last in runs(mask):
                self.mark_run(Span(kind, owner, label, 0, 0, tag=tag), slots, first, last, *amounts)

    def mark_run(self, span: Span, slots: Slots, first: int, last: int, *amounts: Floats) -> None:
        """Record `span` over the slots numbered `[first, last)`."""
        cuts = self._group(slots.cadence).cuts
        if first >= cuts[-1] or last <= cuts[0]:
            return
        first, last = max(first, cuts[0]), min(last, cuts[-1])
        row = bisect_right(cuts, first) - 1
        bounds = [first, *cuts[row + 1 : bisect_left(cuts, last)], last]
        instants = slots.edges.take(bounds).tolist()
        for number, (a, b) in enumerate(pairwise(bounds)):
            if a < b:
                sums = tuple([float(np.add.reduce(amount[a:b])) for amount in amounts])
                self._parts[row + number].append(span.over(instants[number], instants[number + 1], sums))

    def ledger(self, further: Sequence[str] = (), values: Floats | None = None) -> Ledger:
        """The finished rows, with `further` columns that have these values. Call it once, when the roll-up is done."""
        for tag, channel in self.site.channels.items():
            if channel.cadence and np.count_nonzero((slots := self.slots(tag)).flaws):
                self._mark_flaws(tag, slots)
        used = self.needed.start, self.needed.end
        for (tag, longest), slots in sorted(self._slots.items(), key=lambda item: item[0]):
            if slots.increases:
                self.needed.include(*slots.increases.evidence_for(used, self.site.channels[tag]))
                self._mark_judgements(tag, slots, slots.increases, own_cadence=longest == DAY)
        names = [*self._sums, *further]
        table = np.zeros((len(self._parts), len(names)))
        table[:, : len(self._sums)] += np.array(list(self._sums.values())).T  # which also turns -0.0 into 0.0
        if values is not None:
            table[:, len(self._sums) :] += values.T
        return Ledger({name: n for n, name in enumerate(names)}, self._rows[:-1], table, self._parts)

    def _stack(self) -> dict[str, ChannelSlots]:
        stacked: dict[str, ChannelSlots] = {}
        for stack in stacks(self.site):
            stacked |= stacked_slots(self.site, stack, self._readings, self._grid(stack.cadence), self.scenario)
        return stacked

    def _grid(self, cadence: int) -> Instants:
        if cadence and cadence not in self._edges:
            self._edges[cadence] = grid.edges(self.site.zone, cadence, *self._loaded)
        return self._edges[cadence]

    def _mark_flaws(self, tag: str, slots: ChannelSlots) -> None:
        """A span's amounts are the slots that show a value, those in which it has changed, and the values' sum."""
        flaws = np.where(slots.measured, Flaw.NONE, slots.flaws)
        if not flaws.any():
            return
        shown = slots.fresh & ~np.isnan(slots.flawed_values)
        changed = np.zeros(len(shown))
        changed[1:] = (flaws[1:] == flaws[:-1]) & (np.abs(np.diff(slots.flawed_values)) > 0)
        amounts = shown.astype(np.float64), changed, np.where(shown, slots.flawed_values, 0.0)
        for flaw in (Flaw.BAD_QUALITY, Flaw.EXCLUDED):
            self.mark("flaw", tag, flaw.label, slots, flaws == flaw)
        for flaw in (Flaw.IMPOSSIBLE, Flaw.ABOVE_RANGE, Flaw.BELOW_RANGE):
            self.mark("flaw", tag, flaw.label, slots, flaws == flaw, *amounts)

    def _mark_judgements(self, tag: str, slots: Slots, increases: totalizers.Increases, own_cadence: bool) -> None:
        """The worker finds by these spans which verdicts a later reading may overturn."""
        judged: dict[str, Mask] = defaultdict(lambda: np.zeros(len(slots.values), bool))
        for judgement in increases.judgements:
            start, end = judgement.altered
            if start <= self.end + self.margin and end >= self.start - self.margin:
                self.fillable.include(start, end)
                first, last = slots.starts.searchsorted((start, end))
                judged[judgement.verdict if own_cadence else "as-signal"][first:last] = True
        for label in sorted(judged):
            self.mark("count", tag, label, slots, judged[label])

    def _group(self, cadence: int) -> _Groups:
        if cadence not in self._groups:
            cuts = self._edges[cadence][:-1].searchsorted(np.minimum(self._rows, self.end))
            rows = (cuts[1:] != cuts[:-1]).nonzero()[0]
            inside = slice(int(cuts[0]), int(cuts[-1]))
            self._groups[cadence] = _Groups(inside, cuts[rows] - cuts[0], rows, cuts.tolist())
        return self._groups[cadence]


def runs(mask: Mask) -> list[tuple[int, int]]:
    """The `[first, last)` positions of each run of true values."""
    flags = mask.astype(bool, copy=False).tobytes() + b"\0"  # searching bytes costs far less than a NumPy call
    found = []
    last = 0
    while (first := flags.find(1, last)) >= 0:
        last = flags.find(0, first)
        found.append((first, last))
    return found
