"""Long silences: months or years in which a site has no reading at all, as after one that is dated 2000.

The days of a silence are all alike, except where the site's document names a date. So one is computed and repeated, and
none is stored.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from firedamp.quantify import grid
from firedamp.quantify.drift import AS_METERED, Scenario
from firedamp.quantify.engine import Engine
from firedamp.quantify.frame import Extent
from firedamp.quantify.grid import Step
from firedamp.quantify.lazy import cached_property
from firedamp.quantify.ledger import Ledger, Span
from firedamp.quantify.ranges import Range, intersect, merge, subtract
from firedamp.quantify.readings import Floats, Series
from firedamp.site.clock import DAY, ceil_day, floor_day

_LONG = 31 * DAY
_CLEAR_MARGINS = 3  # a silent day is this far from any reading, and from any date that the document names
_REMEMBERED_STRETCHES = 4_096


def longest_short_silence(engine: Engine) -> int:
    """No rule reaches across a longer one."""
    return max(_LONG, engine.reach + 8 * engine.margin + 4 * DAY)


def silences_among(engine: Engine, readings: Mapping[str, Series]) -> list[Range]:
    """The times of the readings on either side of each long silence."""
    longest = longest_short_silence(engine)
    heard: list[Range] = []
    for time in (series.time for series in readings.values() if len(series.time)):
        breaks = np.flatnonzero(np.diff(time) > longest)
        heard += zip(time[np.append(0, breaks + 1)].tolist(), time[np.append(breaks, -1)].tolist(), strict=True)
    return silences_between(engine, heard)


def silences_between(engine: Engine, heard: Iterable[Range]) -> list[Range]:
    """The long silences between stretches that hold all the readings."""
    longest = longest_short_silence(engine)
    return [(before, after) for (_, before), (after, _) in pairwise(merge(heard)) if after - before > longest]


class _Runs(NamedTuple):
    """Rows that repeat each other, kept once."""

    values: Floats
    lengths: NDArray[np.intp]


_blank_days: dict[tuple[str, int, int], _Runs] = {}
"""By the site's fingerprint and the stretch. A site that joins late in its period needs the same ones on every pass."""


def blank_rows(engine: Engine, step: Step, start: int, end: int) -> Ledger:
    """What `engine.silence` gives, with whole days remembered."""
    zone = engine.site.zone
    if step == "hour" or end - start < 3 * DAY:
        return engine.silence(step, start, end)
    first, last = ceil_day(start, zone), floor_day(end, zone)
    key = engine.site.fingerprint, first, last
    if (runs := _blank_days.get(key)) is None:
        clear = _CLEAR_MARGINS * engine.margin
        values = SilentDays(engine, [(first - clear, last + clear)]).rows(step, first, last, AS_METERED).values
        turns = np.flatnonzero(np.append(True, (values[1:] != values[:-1]).any(axis=1)))
        if len(_blank_days) >= _REMEMBERED_STRETCHES:
            _blank_days.clear()
        runs = _blank_days[key] = _Runs(values[turns], np.diff(turns, append=len(values)))
    starts = grid.edges(zone, DAY, first, last)[:-1]
    days = Ledger(engine.columns, starts, np.repeat(runs.values, runs.lengths, axis=0), [()] * len(starts))
    return Ledger.chain(engine.columns, [engine.silence(step, start, first), days, engine.silence(step, last, end)])


class SilentDays:
    """The whole local days that lie so deep in a long silence that no reading bears on them."""

    def __init__(self, engine: Engine, silences: Sequence[Range] = ()) -> None:
        """`silences` has the times of the readings on either side of each."""
        self._engine = engine
        self._zone = engine.site.zone
        self._clear = _CLEAR_MARGINS * engine.margin
        self.silences = silences
        self.ranges = [
            (ceil_day(before + self._clear, self._zone), floor_day(after - self._clear, self._zone))
            for before, after in silences
        ]

    def alike(self, instant: int) -> Range | None:
        """The days around `instant` that, as metered, only repeat each other."""
        if not self.ranges:
            return None
        return next(((start, end) for start, end in self._uneventful if start <= instant < end), None)

    def rows(self, step: Step, start: int, end: int, scenario: Scenario) -> Ledger:
        """The whole rows of `[start, end)`, which lies in `ranges`."""
        turns = self._around(instant for correction in scenario for instant in (correction.start, correction.end))
        days = [(floor_day(start, self._zone), ceil_day(end, self._zone))]
        uneventful = subtract(intersect(days, self._uneventful), turns)
        pieces = {span: self._repeated(step, *span, scenario) for span in uneventful}
        pieces |= {span: self._computed(step, *span, scenario) for span in subtract(days, uneventful)}
        return Ledger.chain(self._engine.columns, (pieces[span] for span in sorted(pieces))).between(start, end)

    @cached_property
    def _uneventful(self) -> list[Range]:
        site = self._engine.site
        parts = [value for name, value in site if name != "records"]
        parts += [record for record in site.records if record.affects_rollups]
        return subtract(self.ranges, self._around(map(site.instant, _dates_in(parts))))

    def _around(self, instants: Iterable[int]) -> list[Range]:
        """The days on which a date can bear. One that ends something may include its own day."""
        first, last = self.ranges[0][0] - DAY - self._clear, self.ranges[-1][1] + self._clear
        return merge(
            (floor_day(instant - self._clear, self._zone), ceil_day(instant + DAY + self._clear, self._zone))
            for instant in instants
            if first <= instant <= last
        )

    def _repeated(self, step: Step, start: int, end: int, scenario: Scenario) -> Ledger:
        """The first day of each length stands for the others, provided that the last comes out the same."""
        days = list(pairwise(grid.edges(self._zone, DAY, start, end).tolist()))
        starts: dict[int, list[int]] = defaultdict(list)
        for first, last in days:
            starts[last - first].append(first)
        models = {}
        for length, (first, *others) in starts.items():
            model = models[length] = self._computed(step, first, first + length, scenario)
            if others:
                latest = self._computed(step, others[-1], others[-1] + length, scenario)
                if not _equal(latest, _moved(model, others[-1])):
                    return self._computed(step, start, end, scenario)
        return Ledger.chain(self._engine.columns, (_moved(models[last - first], first) for first, last in days))

    def _computed(self, step: Step, start: int, end: int, scenario: Scenario) -> Ledger:
        engine = self._engine
        pieces = []
        for first, last in engine.strides(start, end):
            # With the site's own extent, the roll-up would search for the ends of every gap.
            around = Extent(first - engine.margin, last + self._clear)
            pieces.append(engine.roll_up(lambda _start, _end: {}, around, step, first, last, scenario).ledger)
        return Ledger.chain(engine.columns, pieces)


def _dates_in(value: object) -> Iterator[date]:
    if isinstance(value, date):
        yield value
    elif isinstance(value, BaseModel):
        yield from _dates_in([part for _, part in value])
    elif isinstance(value, Mapping):
        yield from _dates_in(list(value.values()))
    elif isinstance(value, list | tuple):
        for part in value:
            yield from _dates_in(part)


def _moved(day: Ledger, start: int) -> Ledger:
    shift = start - int(day.starts[0])
    parts = [[Span(*span[:3], span.start + shift, span.end + shift, *span[5:]) for span in row] for row in day.parts]
    return Ledger(day.columns, day.starts + shift, day.values, parts)


def _equal(one: Ledger, other: Ledger) -> bool:
    return np.array_equal(one.values, other.values) and list(map(list, one.parts)) == list(map(list, other.parts))
