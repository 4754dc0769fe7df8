"""Making one value of the readings in a slot: their mean, their mean over time, their sum or their lowest."""

import numpy as np

from firedamp.quantify.arrays import zero_if_missing
from firedamp.quantify.lazy import cached_property
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.quantify.screening import Flaw, Flaws, Screened
from firedamp.quantify.timing import JITTER, place, skipped_slots
from firedamp.site import Channel

_EVEN = 1.5
"""Readings are evenly spaced if no interval between them is more than this many times another."""
_IDLE_SHARE = 0.05
"""An instrument at rest reads below zero by no more than this share of what it reads at work."""


class SlotReadings:
    """A channel's screened readings on a grid. Each result has one value per slot, NaN where there is none."""

    def __init__(self, channel: Channel, time: Instants, screened: Screened, edges: Instants, ends: bool) -> None:
        self._channel = channel
        self._screened = screened
        self._edges = edges
        self._ends = ends
        self._count = len(edges) - 1
        self._slot, self._time = place(time, edges, ends)
        self._inside = (self._slot >= 0) & (self._slot < self._count)
        self._valid = self._inside & ~np.isnan(screened.values)
        skipped = skipped_slots(time, self._slot, edges)
        self._lenders = skipped[self._valid[skipped]]
        """The readings that serve the slot after their own as well."""

    def first(self) -> Floats:
        """Each slot's first valid reading."""
        slot = self._slot[self._valid]
        values = self._screened.values[self._valid]
        firsts = np.diff(slot, prepend=-1) != 0
        result = np.full(self._count, np.nan)
        result[slot[firsts]] = values[firsts]
        return self._lend(result, self._screened.values)

    def total(self) -> Floats:
        """The sum of the valid readings. One that serves two slots is shared between them."""
        values = self._screened.values.copy()
        values[self._lenders] /= 2
        sums = np.bincount(self._slot[self._valid], values[self._valid], self._count)
        return self._lend(np.where(self._valid_counts > 0, sums, np.nan), values)

    def mean(self) -> Floats:
        """The mean of the valid readings; over time where they are sent on change or unevenly spaced."""
        values = self._screened.values
        if self._one_a_slot:
            return self._only(values)
        means = self._plain_mean(values)
        if self._screened.flaws.any():
            values = self._idle_as_zero(np.arange(len(values)), self._slot, means)
            means = self._plain_mean(values)
        if (timed := self._weighted_by_time() & ~np.isnan(means)).any():
            over_time = self._mean_over_time(values, means)
            means = np.where(timed & ~np.isnan(over_time), over_time, means)
        return self._carry(self._lend(means, self._screened.values))

    def state(self) -> Floats:
        """1 where a status is on in all its valid readings, else 0."""
        states: Floats = np.floor(self._carry(self._lowest_of(self._screened.values)).clip(0, 1))
        return states

    def lowest(self) -> Floats:
        """The lowest value that stood in the slot, be it below the range. For amounts: had all been like it."""
        values = self._screened.values
        if self._screened.flaws.any():
            values = np.where(self._screened.flaws == Flaw.BELOW_RANGE, self._screened.shown, values)
        lowest = self._lowest_of(values, alone=True)
        if self._channel.scale.amount:
            return lowest * np.maximum(self._valid_counts, 1)
        return lowest

    def flaws(self) -> tuple[Flaws, Floats]:
        """The flaw that says most among each slot's readings, and the greatest reading that has it."""
        flaws = np.zeros(self._count, np.int8)
        shown = np.full(self._count, np.nan)
        if not self._screened.flaws.any():
            return flaws, shown
        flawed = self._screened.flaws != Flaw.NONE
        readings = np.flatnonzero(flawed & self._inside)
        slots = self._slot[readings]
        if self._channel.hold:
            held = np.flatnonzero(self._held_at_start & flawed[self._standing])
            readings = np.append(readings, self._standing[held])
            slots = np.append(slots, held)
        np.maximum.at(flaws, slots, self._screened.flaws[readings])
        chosen = self._screened.flaws[readings] == flaws[slots]
        np.fmax.at(shown, slots[chosen], self._screened.shown[readings[chosen]])
        return flaws, shown

    @cached_property
    def _one_a_slot(self) -> bool:
        return not self._channel.hold and bool((self._slot[1:] > self._slot[:-1]).all())

    def _only(self, values: Floats) -> Floats:
        slotted = np.full(self._count, np.nan)
        slotted[self._slot[self._inside]] = values[self._inside]
        return self._lend(slotted, values)

    @cached_property
    def _valid_counts(self) -> Instants:
        return np.bincount(self._slot[self._valid], minlength=self._count)

    def _plain_mean(self, values: Floats) -> Floats:
        used = self._inside & ~np.isnan(values)
        counts = np.bincount(self._slot[used], minlength=self._count)
        return np.bincount(self._slot[used], values[used], self._count) / np.where(counts, counts, np.nan)

    def _lowest_of(self, values: Floats, *, alone: bool = False) -> Floats:
        """With `alone`, a value that is held into a slot counts there even if the slot has no other."""
        if self._one_a_slot:
            return self._only(values)
        lowest = np.full(self._count, np.nan)
        firsts = np.flatnonzero(np.diff(self._slot[self._inside], prepend=-1))
        lowest[self._slot[self._inside][firsts]] = np.fmin.reduceat(values[self._inside], firsts)
        lowest = self._lend(lowest, values)
        if self._channel.hold and len(values):
            held = np.where(self._held_at_start, values[self._standing], np.nan)
            return np.fmin(held, lowest) if alone else np.where(held < lowest, held, lowest)
        return lowest

    def _lend(self, slotted: Floats, values: Floats) -> Floats:
        if len(self._lenders):
            slotted[self._slot[self._lenders] + 1] = values[self._lenders]
        return slotted

    def _idle_as_zero(self, readings: Instants, slots: Instants, means: Floats) -> Floats:
        """The values of `readings` as they count in `slots`.

        Beside valid readings, one just below zero shows a stop. Left out, it would count as their mean.
        """
        values = self._screened.values[readings]
        if self._channel.measures in ("flow", "methane", "production"):
            shown = self._screened.shown[readings]
            at_rest = (shown <= 0) & (-shown <= _IDLE_SHARE * means[slots.clip(0, self._count - 1)])
            values[at_rest & (self._screened.flaws[readings] == Flaw.BELOW_RANGE)] = 0.0
        return values

    def _weighted_by_time(self) -> Mask:
        """The slots in which the readings do not each stand for the same time."""
        if self._channel.hold and not self._ends:
            return np.ones(self._count, bool)
        slot = self._slot[self._inside]
        time = self._time[self._inside]
        firsts = np.flatnonzero(np.diff(slot, prepend=-1))
        lasts = np.flatnonzero(np.diff(slot, append=self._count))
        filled = slot[firsts]
        intervals = np.diff(time, append=0)
        intervals[lasts] = np.diff(self._edges)[filled] - (time[lasts] - time[firsts])  # what is left at both ends
        uneven = np.zeros(self._count, bool)
        uneven[filled] = np.maximum.reduceat(intervals, firsts) > _EVEN * np.minimum.reduceat(intervals, firsts)
        if self._channel.hold:
            uneven[filled] |= time[lasts] != self._edges[filled + 1]
        return uneven

    def _mean_over_time(self, values: Floats, means: Floats) -> Floats:
        """Each reading stands until the next. The time of one that does not count is left out."""
        starts, ends = self._edges[:-1], self._edges[1:]
        slot = self._edges.searchsorted(self._time, "right") - 1
        used = np.flatnonzero((slot >= 0) & (slot < self._count) & ~np.isnan(values))
        following = np.append(self._time[1:], ends[-1])
        lasting = np.minimum(following[used], ends[slot[used]]) - self._time[used]

        # Before its first reading a slot has the value that stood at its start, or else the one that it settles at.
        lead = np.minimum(np.append(self._time, ends[-1])[self._time.searchsorted(starts)], ends) - starts
        if self._channel.hold:
            known = self._held_at_start
        else:
            recent = self._time[self._standing] >= starts - (ends - starts)
            known = (self._standing >= 0) & recent & ~self._screened.like_marker[self._standing]
        leading = np.where(known, self._standing, self._time.searchsorted(ends) - 1)
        lead_values = self._idle_as_zero(leading, np.arange(self._count), means)
        lead[np.isnan(lead_values) | (lead == ends - starts)] = 0

        weights = np.bincount(slot[used], lasting, self._count) + lead
        sums = np.bincount(slot[used], values[used] * lasting, self._count) + zero_if_missing(lead_values) * lead
        result: Floats = sums / np.where(weights > 0, weights, np.nan)
        return result

    @cached_property
    def _standing(self) -> Instants:
        """The latest reading at each slot's start; -1 if there is none."""
        return self._time.searchsorted(self._edges[:-1], "right") - 1

    @cached_property
    def _expiry(self) -> Instants:
        return self._time[self._standing] + self._channel.hold_length

    @cached_property
    def _held_at_start(self) -> Mask:
        return (self._standing >= 0) & (self._expiry > self._edges[:-1] + JITTER)

    def _carry(self, slotted: Floats) -> Floats:
        """Carry a value that is sent only on change through the slots that its hold covers. Any reading ends it."""
        if not self._channel.hold or not len(self._time):
            return slotted
        silent = self._standing == self._time.searchsorted(self._edges[1:]) - 1
        covered = self._held_at_start & silent & (self._expiry + JITTER >= self._edges[1:])
        return np.where(np.isnan(slotted) & covered, self._screened.values[self._standing], slotted)
