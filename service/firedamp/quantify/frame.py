"""The frame: a stretch of readings on which a protocol works slot by slot, and the rows that it writes."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firedamp.quantify import grid, totalizers
from firedamp.quantify.drift import AS_METERED, Scenario
from firedamp.quantify.ledger import HIGHEST, LOWEST, Ledger, Span
from firedamp.quantify.readings import EMPTY, Floats, Instants, Mask, Series
from firedamp.quantify.screening import Flaw
from firedamp.quantify.slots import ChannelSlots, Slots, grid_cadence, to_slots
from firedamp.quantify.timing import LOOK_AROUND, stamp_shift
from firedamp.site import Channel, Site
from firedamp.site.clock import DAY, NEVER, floor_day


class Extent(NamedTuple):
    """The times of a site's first and last readings. Its ledger has the slots that start in `covered`."""

    first: int
    last: int

    @classmethod
    def of(cls, readings: Mapping[str, Series]) -> "Extent | None":
        times = [series.time for series in readings.values() if len(series.time)]
        return cls(min(int(t[0]) for t in times), max(int(t[-1]) for t in times)) if times else None

    def covered(self, site: Site) -> tuple[int, int]:
        shifts = {stamp_shift(site, channel) for channel in site.channels.values()}
        last = self.last + max(shifts)
        if any(channel.cadence and channel.slowest > channel.cadence for channel in site.channels.values()):
            last = max(last, _last_fine_slot(site, last))
        return floor_day(self.first + min(shifts), site.zone), last + 1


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
        self._cuts: dict[int, Instants] = {}
        self._groups: dict[int, _Groups] = {}
        self._sums: dict[str, Floats] = {}
        self._parts: list[list[Span]] = [[] for _ in rows[1:]]

    def slots(self, tag: str, longest: int = DAY) -> ChannelSlots:
        """A channel's slots over all that is loaded, corrected as the scenario says.

        With `longest`, a channel that is slower is taken as if it had that cadence.
        """
        if longest >= self.site.channels[tag].slowest:
            longest = DAY
        if (tag, longest) not in self._slots:
            cadence = grid_cadence(self.site, tag, longest)
            if cadence and cadence not in self._edges:
                self._edges[cadence] = grid.edges(self.site.zone, cadence, *self._loaded)
            series = self._readings.get(tag, EMPTY)
            self._slots[tag, longest] = to_slots(self.site, tag, series, self._edges[cadence], self.scenario, longest)
        return self._slots[tag, longest]

    def add(self, column: str, slots: Slots, values: Floats | Mask) -> None:
        """Sum `values`, one per slot and none of them NaN, into the column `owner:quantity`.

        A roll-up must add the same columns, in the same order, whatever the readings are.
        """
        inside, firsts, rows = self._group(slots.cadence)
        sums = np.add.reduceat(values[inside], firsts, dtype=np.float64)
        if len(rows) < len(self._parts):
            sums = np.bincount(rows, sums, len(self._parts))
        self._sums[column] = self._sums[column] + sums if column in self._sums else sums

    def add_extremes(self, tag: str, slots: Slots) -> None:
        """Keep a channel's lowest and highest value in each row."""
        inside, firsts, rows = self._group(slots.cadence)
        for ending, extreme in ((LOWEST, np.fmin), (HIGHEST, np.fmax)):
            found = extreme.reduceat(slots.values[inside], firsts)
            column = self._sums[tag + ending] = np.zeros(len(self._parts))
            column[rows] = np.where(np.isnan(found), 0.0, found)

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
        cuts = self._cut(slots.cadence)
        if mask[cuts[0] : cuts[-1]].any():
            for first, last in runs(mask):
                self.mark_run(Span(kind, owner, label, 0, 0, tag=tag), slots, first, last, *amounts)

    def mark_run(self, span: Span, slots: Slots, first: int, last: int, *amounts: Floats) -> None:
        """Record `span` over the slots numbered `[first, last)`."""
        cuts = self._cut(slots.cadence)
        row = int(cuts.searchsorted(first, "right")) - 1
        end = int(cuts.searchsorted(last))
        for number in range(max(row, 0), min(end, len(self._parts))):
            a = max(first, int(cuts[number]))
            b = min(last, int(cuts[number + 1]))
            if a < b:
                sums = tuple(float(amount[a:b].sum()) for amount in amounts)
                part = span._replace(start=int(slots.edges[a]), end=int(slots.edges[b]), amounts=sums)
                self._parts[number].append(part)

    def ledger(self) -> Ledger:
        """The finished rows. Call it once, when the roll-up is done."""
        for tag, channel in self.site.channels.items():
            if channel.cadence:
                self._mark_flaws(tag, self.slots(tag))
        used = self.needed.start, self.needed.end
        for (tag, longest), slots in sorted(self._slots.items(), key=lambda item: item[0]):
            if slots.increases:
                self.needed.include(*slots.increases.evidence_for(used, self.site.channels[tag]))
                self._mark_judgements(tag, slots, slots.increases, own_cadence=longest == DAY)
        values = np.zeros((len(self._parts), len(self._sums)))
        values += np.array(list(self._sums.values())).T  # which also turns -0.0 into 0.0
        return Ledger({name: n for n, name in enumerate(self._sums)}, self._rows[:-1], values, self._parts)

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
            cuts = self._cut(cadence)
            rows = np.flatnonzero(np.diff(cuts))
            self._groups[cadence] = _Groups(slice(int(cuts[0]), int(cuts[-1])), cuts[rows] - cuts[0], rows)
        return self._groups[cadence]

    def _cut(self, cadence: int) -> Instants:
        """The number of each row's first slot, and of the slot after the last row."""
        if cadence not in self._cuts:
            self._cuts[cadence] = self._edges[cadence][:-1].searchsorted(np.minimum(self._rows, self.end))
        return self._cuts[cadence]


def runs(mask: Mask) -> list[tuple[int, int]]:
    """The `[first, last)` positions of each run of true values."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    turns = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return list(zip(turns[::2], turns[1::2], strict=True))
