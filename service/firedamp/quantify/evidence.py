"""What a statement may ask about a site, wherever the answers are kept."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from firedamp.quantify import grid, totalizers
from firedamp.quantify.conflicts import Conflict
from firedamp.quantify.drift import AS_METERED, Scenario
from firedamp.quantify.engine import Engine
from firedamp.quantify.forfeits import Forfeit
from firedamp.quantify.frame import Extent
from firedamp.quantify.grid import STEPS, Step, ceil_slot, floor_slot
from firedamp.quantify.lasting import Sized
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range, intersect, subtract
from firedamp.quantify.readings import EMPTY, Series
from firedamp.quantify.silences import SilentDays, blank_rows, silences_among
from firedamp.quantify.slots import Slots, to_slots
from firedamp.site.clock import CLOCK_TOLERANCE, DAY, NEVER

K = TypeVar("K", bound=Sized)

_RECENT_ANSWERS = 8
"""The checks ask for the same few stretches again and again, while a series asks for thousands once each."""


class Unreadable(NamedTuple):
    """Rows of a file that could not be read and may have held readings."""

    source: str
    rows: int
    reason: str


class Evidence(ABC):
    """A fixed view of one site's readings and their ledger.

    Answers are remembered, so a series of statements over growing periods reads each row once. Days are cheapest, then
    hours; slots and readings cost as much as there are readings.
    """

    forfeits: Sequence[Forfeit] = ()
    """What earns nothing in this view. The ledger's rows already show it."""
    cautions: frozenset[tuple[str, str]] = frozenset()
    """The code and subject of each finding that is taken at its cautious value in this view."""

    def __init__(self, engine: Engine, extent: Extent | None, now: int) -> None:
        """`extent` leaves out any reading that is dated after `now`, beyond the tolerance for clocks."""
        self.engine = engine
        self.site = engine.site
        self.extent = extent
        self.now = now
        self.covered = extent.covered(self.site) if extent else (0, 0)
        """The ledger has the slots that start in this range. Outside it there are no readings at all."""
        self.silent_days = SilentDays(engine)
        """Knowing them changes no row, and saves computing them."""
        self._rows: dict[tuple[Step, Scenario], list[tuple[int, int, Ledger]]] = {}
        self._recent: dict[Step, dict[tuple[int, int, Scenario], Ledger]] = {step: {} for step in STEPS}
        self._part_hours: dict[tuple[int, int, Scenario], Ledger] = {}
        self._slots: dict[tuple[str, Scenario], Slots] = {}

    @abstractmethod
    def readings(self, tags: Iterable[str], start: int, end: int) -> Mapping[str, Series]:
        """The sorted readings in `[start, end)` of each of `tags`, as sent but with people's corrections."""

    def all_readings(self, start: int, end: int) -> Mapping[str, Series]:
        return self.readings(self.site.channels, start, end)

    def conflicts(self, start: int, end: int) -> Sequence[Conflict]:
        """The unsettled conflicts among the readings of `[start, end)`, by tag and time."""
        return ()

    def unreadable(self) -> Sequence[Unreadable]:
        """What was sent for the site and could not be read. It changes no figure."""
        return ()

    def has_future_readings(self, start: int, end: int) -> bool:
        """Whether any reading of `[start, end)` is left out because its time has not come."""
        return False

    @property
    def source(self) -> "Evidence":
        """The evidence itself, of which this may be a cautious view."""
        return self

    @property
    def present(self) -> int:
        """Now, or just after the latest reading if a gateway's clock runs a little ahead."""
        return max(self.now, self.covered[1])

    def silences(self, start: int, end: int) -> list[Range]:
        """The parts of `[start, end)` before the site's first reading, and from its last one to the present."""
        end = min(end, self.present)
        return subtract([(start, end)], [self.covered] if self.extent else [])

    def every_row(self, start: int, end: int, step: Step = "day", scenario: Scenario = AS_METERED) -> Ledger:
        """As `ledger`, with rows for the silent time too, in which every slot is missing."""
        pieces = [blank_rows(self.engine, step, first, last) for first, last in self.silences(start, end)]
        known = self.ledger(start, end, step, scenario)
        if not pieces:
            return known
        pieces = sorted(filter(len, [known, *pieces]), key=lambda piece: int(piece.starts[0]))
        edges = grid.edges(self.site.zone, STEPS[step], start, min(end, self.present)).clip(start)
        return Ledger.chain(self.engine.columns, pieces).fold(edges)

    def lasting(self, key: Hashable, start: int, end: int, work: Callable[[], K]) -> K:
        """What `work` gives, or gave earlier if the rows of `[start, end)` have not been recomputed since.

        It may depend only on `key` and on what those rows depend on. Change nothing in it.
        """
        return work()

    def stored(self, step: Step, start: int, end: int, scenario: Scenario) -> Ledger | None:
        """Rows that were computed earlier, if there are any."""
        return None

    def silent_rows(self, step: Step, start: int, end: int, scenario: Scenario) -> Ledger:
        """Rows that lie in `silent_days`."""
        return self.silent_days.rows(step, start, end, scenario)

    def ledger(self, start: int, end: int, step: Step = "day", scenario: Scenario = AS_METERED) -> Ledger:
        """One row per local day or hour of `[start, end)`. The first and last hold only their part of it.

        The rows are shared with other callers, so change only a copy.
        """
        start, end = max(start, self.covered[0]), min(end, self.covered[1])
        if start >= end:
            return Ledger.empty(self.engine.columns)
        recent = self._recent[step]
        answer = recent.pop((start, end, scenario), None)
        if answer is None:
            answer = self._assemble(start, end, step, scenario)
        recent[start, end, scenario] = answer
        if len(recent) > _RECENT_ANSWERS:
            del recent[next(iter(recent))]
        return answer

    def _assemble(self, start: int, end: int, step: Step, scenario: Scenario) -> Ledger:
        if not scenario:
            return self._ragged(step, start, end, scenario)
        reaches = {correction: self.engine.reach_of(frozenset([correction])) for correction in scenario}
        cuts = sorted({start, end, *(cut for reach in reaches.values() for cut in reach if start < cut < end)})
        pieces = []
        for first, last in pairwise(cuts):
            reaching = frozenset(correction for correction, (a, b) in reaches.items() if a <= first < b)
            pieces.append(self._ragged(step, first, last, reaching))
        return Ledger.chain(self.engine.columns, pieces)

    def slots(self, tag: str, start: int, end: int, scenario: Scenario = AS_METERED) -> Slots:
        """A channel's slots that overlap `[start, end)`, for the rules that no sum can serve."""
        key = tag, frozenset(correction for correction in scenario if correction.tag == tag)
        known = self._slots.get(key)
        if known is None or start < known.edges[0] or end > known.edges[-1]:
            span = (min(start, int(known.edges[0])), max(end, int(known.edges[-1]))) if known else (start, end)
            around = self.engine.margin + totalizers.reach(self.site.channels[tag])
            first, last = span[0] - around, span[1] + around
            edges = grid.edges(self.site.zone, self.site.channels[tag].cadence or DAY, first, last)
            wide = to_slots(self.site, tag, self.readings([tag], first, last)[tag], edges, key[1])
            known = self._slots[key] = _overlapping(wide, *span)
        return _overlapping(known, start, end)

    def _ragged(self, step: Step, start: int, end: int, scenario: Scenario) -> Ledger:
        """Whole rows, and at each end that cuts a row, its part: a day's from hours and an hour's from readings."""
        zone = self.site.zone
        length = STEPS[step]
        first = ceil_slot(zone, length, start)
        last = ceil_slot(zone, length, end) if end >= self.covered[1] else floor_slot(zone, length, end)
        if first > last:
            return self._part(step, start, end, scenario)
        head = self._part(step, start, min(first, end), scenario)
        tail = self._part(step, last, end, scenario)
        return Ledger.chain(self.engine.columns, [head, self._whole(step, first, last, scenario), tail])

    def _part(self, step: Step, start: int, end: int, scenario: Scenario) -> Ledger:
        if start >= end:
            return Ledger.empty(self.engine.columns)
        if step == "hour":
            if (start, end, scenario) not in self._part_hours:
                self._part_hours[start, end, scenario] = self._computed(step, start, end, scenario)
            return self._part_hours[start, end, scenario]
        return self._ragged("hour", start, end, scenario).fold(np.array([start, end]))

    def _whole(self, step: Step, start: int, end: int, scenario: Scenario) -> Ledger:
        """Whole rows, fetching only the stretches that have not been fetched before."""
        known = self._rows.setdefault((step, scenario), [])
        pieces = []
        cursor = start
        for first, last, ledger in [*sorted(known, key=lambda stretch: stretch[0]), (end, end, None)]:
            if cursor < (upto := min(first, end)):
                fetched = self._fetched(step, cursor, upto, scenario)
                known.append((cursor, upto, fetched))
                pieces.append(fetched)
            if ledger is not None and first < end and last > start:
                pieces.append(ledger.between(start, end))
            cursor = max(cursor, last)
        whole = Ledger.chain(self.engine.columns, pieces)
        if len(pieces) > 1:
            if all(start <= first and last <= end for first, last, _ in known):
                known[:] = [(start, end, whole)]
            self._coalesce(known)
        return whole

    def _fetched(self, step: Step, start: int, end: int, scenario: Scenario) -> Ledger:
        silent = intersect([(start, end)], self.silent_days.ranges) if self.silent_days.ranges else []
        pieces = {span: self.silent_rows(step, *span, scenario) for span in silent}
        for span in subtract([(start, end)], silent):
            stored = self.stored(step, *span, scenario)
            pieces[span] = self._computed(step, *span, scenario) if stored is None else stored
        return Ledger.chain(self.engine.columns, (pieces[span] for span in sorted(pieces)))

    def _coalesce(self, known: list[tuple[int, int, Ledger]]) -> None:
        stretches = sorted(known, key=lambda stretch: stretch[0])
        known[:] = stretches[:1]
        for first, last, ledger in stretches[1:]:
            if known[-1][1] == first:
                known[-1] = known[-1][0], last, Ledger.chain(self.engine.columns, [known[-1][2], ledger])
            else:
                known.append((first, last, ledger))

    def _computed(self, step: Step, start: int, end: int, scenario: Scenario) -> Ledger:
        extent = self.extent
        if extent is None:
            return Ledger.empty(self.engine.columns)
        pieces = (
            self.engine.roll_up(self.all_readings, extent, step, first, last, scenario).ledger
            for first, last in self.engine.strides(start, end)
        )
        return Ledger.chain(self.engine.columns, pieces)


class MemoryEvidence(Evidence):
    """Evidence from sorted readings that are all in memory, as in the tests and benchmarks."""

    def __init__(self, engine: Engine, readings: Mapping[str, Series], now: int) -> None:
        self._sent = {tag: readings.get(tag, EMPTY) for tag in engine.site.channels}
        self._readings = {tag: series.between(-NEVER, now + CLOCK_TOLERANCE) for tag, series in self._sent.items()}
        super().__init__(engine, Extent.of(self._readings), now)
        self.silent_days = SilentDays(engine, silences_among(engine, self._readings))

    def has_future_readings(self, start: int, end: int) -> bool:
        start = max(start, self.now + CLOCK_TOLERANCE)
        return any(len(series.between(start, end).time) for series in self._sent.values())

    def readings(self, tags: Iterable[str], start: int, end: int) -> Mapping[str, Series]:
        return {tag: self._readings[tag].between(start, end) for tag in tags}


def _overlapping(slots: Slots, start: int, end: int) -> Slots:
    first = int(slots.edges.searchsorted(start, "right")) - 1
    last = int(slots.edges.searchsorted(end)) if end > start else first
    return Slots(slots.cadence, slots.edges[first : last + 1], slots.values[first:last], slots.active[first:last])
