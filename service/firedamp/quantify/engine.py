"""Turning readings into ledger rows. `firedamp calc`, the worker and `firedamp verify` all come through here."""

from collections.abc import Callable, Mapping, Sequence
from math import gcd
from typing import NamedTuple

import numpy as np

from firedamp.quantify import grid, totalizers
from firedamp.quantify.drift import AS_METERED, DriftCorrection, Scenario
from firedamp.quantify.exclusions import restorations
from firedamp.quantify.frame import Extent, Frame, Reach, margin
from firedamp.quantify.gaps import Tier
from firedamp.quantify.grid import STEPS, Step
from firedamp.quantify.lazy import cached_property
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Series
from firedamp.quantify.statistics import statistics
from firedamp.site import Site
from firedamp.site.clock import DAY, HOUR, NEVER, ceil_day, floor_day

VERSION = 2
"""Raise this when the same readings would give other rows; workers then recompute every site."""

_MOST_SCENARIOS = 32
_VALUES_AT_ONCE = 600_000
_SLOTS_AT_ONCE = 40_000  # however few the channels, a stream takes dozens of arrays

Load = Callable[[int, int], Mapping[str, Series]]
"""Gives every channel's sorted readings in `[start, end)`."""


class RolledUp(NamedTuple):
    ledger: Ledger
    fillable: Reach
    """The whole of each fillable gap, and of each stretch of judged counts, that touches the range asked for."""


class Engine:
    """One site's slot-by-slot rules.

    A row depends only on the readings within `reach` of it, so any stretch can be computed alone and gives what a pass
    over all the readings would.
    """

    def __init__(
        self,
        site: Site,
        roll_up: Callable[[Frame], None],
        tiers: Sequence[Tier],
        corrections: Sequence[DriftCorrection],
    ) -> None:
        self.site = site
        self.tiers = tiers
        self.corrections = corrections
        self._roll_up = roll_up
        self.margin = margin(site)
        self.count_reach = max(totalizers.reach(channel) for channel in site.channels.values())
        self.reach = 3 * self.margin + (tiers[-1].longest + tiers[-1].window if tiers else 0)
        if self.count_reach:
            self.reach += self.count_reach + 2 * self.margin
        per_day = [DAY // channel.cadence for channel in site.channels.values() if channel.cadence] or [1]
        days = min(_VALUES_AT_ONCE // sum(per_day), _SLOTS_AT_ONCE // max(per_day))
        self.stride = min(max(days, 7), 366) * DAY
        """How much to compute at once, so that memory does not grow with history."""

    @cached_property
    def columns(self) -> Mapping[str, int]:
        rows = np.array([0, DAY])
        return self._run(Frame(self.site, {}, (0, DAY), Extent(0, 0), rows)).columns

    def reach_of(self, scenario: Scenario) -> tuple[int, int]:
        """The whole local days that every correction of the scenario can affect."""
        start = max((correction.start for correction in scenario), default=-NEVER)
        end = min((correction.end for correction in scenario), default=NEVER)
        zone = self.site.zone
        return (
            start if start == -NEVER else floor_day(start - self.reach, zone),
            end if end == NEVER else ceil_day(end + self.reach, zone),
        )

    @cached_property
    def scenarios(self) -> list[Scenario]:
        """The scenarios worth storing: as metered, each correction, and a bounded number of their combinations."""
        combined: list[Scenario] = []
        singles = [frozenset([correction]) for correction in (*self.corrections, *restorations(self.site))]
        for number, single in enumerate(singles):
            for earlier in [*singles[:number], *combined]:
                start, end = self.reach_of(earlier | single)
                if start < end and len(combined) < _MOST_SCENARIOS:
                    combined.append(earlier | single)
        return [AS_METERED, *singles, *combined]

    def roll_up(
        self, load: Load, extent: Extent, step: Step, start: int, end: int, scenario: Scenario = AS_METERED
    ) -> RolledUp:
        """The rows of `[start, end)`, loading only as many readings as they depend on."""
        covered = extent.covered(self.site)
        start, end = max(start, covered[0]), min(end, covered[1])
        if start >= end:
            return RolledUp(Ledger.empty(self.columns), Reach(NEVER, -NEVER))
        rows = grid.edges_within(self.site.zone, STEPS[step], start, end)
        # Over a long range some gap is sure to need its window, and loading twice would cost more than loading it now.
        pad = 2 * self.margin + (min(self.reach, DAY + self.margin) if end - start > 3 * DAY else 0)
        loaded = Reach(start - pad, end + pad + self.margin)
        while True:
            span = max(loaded.start, covered[0] - self.margin), min(loaded.end, covered[1] + self.margin)
            frame = Frame(self.site, load(*span), span, extent, rows, scenario)
            ledger = self._run(frame)
            enough_before = frame.needed.start >= loaded.start or span[0] > loaded.start
            enough_after = frame.needed.end <= loaded.end or span[1] < loaded.end
            if enough_before and enough_after:
                return RolledUp(ledger, frame.fillable)
            loaded.include(frame.needed.start, frame.needed.end)

    def silence(self, step: Step, start: int, end: int) -> Ledger:
        """The rows of `[start, end)` if there is no reading in or near it, without their spans."""
        pieces = []
        for first, last in self.strides(start, end):
            rows = grid.edges_within(self.site.zone, STEPS[step], first, last)
            if not self._has_slots(first, last):  # as between the latest reading and the present
                zeros = np.zeros((len(rows) - 1, len(self.columns)))
                pieces.append(Ledger(self.columns, rows[:-1], zeros, [()] * len(zeros)))
                continue
            around = first - self.margin, last + self.margin
            ledger = self._run(Frame(self.site, {}, around, Extent(*around), rows))
            pieces.append(Ledger(ledger.columns, ledger.starts, ledger.values, [()] * len(ledger)))
        return Ledger.chain(self.columns, pieces)

    def strides(self, start: int, end: int) -> list[tuple[int, int]]:
        """`[start, end)` cut at local midnights into pieces of about `stride`."""
        pieces = []
        while start < end:
            cut = end if end - start <= self.stride else floor_day(start + self.stride, self.site.zone)
            pieces.append((start, cut))
            start = cut
        return pieces

    def _has_slots(self, start: int, end: int) -> bool:
        """Whether a slot of any channel may start in `[start, end)`. A slow one can also be taken hour by hour."""
        cadences = {gcd(channel.cadence, HOUR) for channel in self.site.channels.values() if channel.cadence}
        return any(grid.ceil_slot(self.site.zone, cadence, start) < end for cadence in cadences or [HOUR])

    def _run(self, frame: Frame) -> Ledger:
        with np.errstate(invalid="ignore"):  # NaN stands for missing, and is masked before it is summed
            self._roll_up(frame)
            names, values = statistics(frame)
        return frame.ledger(names, values)
