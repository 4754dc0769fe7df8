"""From a channel's readings to one value per slot."""

from dataclasses import dataclass, replace
from math import gcd

import numpy as np

from firedamp.quantify import grid, totalizers
from firedamp.quantify.arrays import zero_if_missing
from firedamp.quantify.combining import SlotReadings
from firedamp.quantify.drift import AS_METERED, Scenario
from firedamp.quantify.lazy import cached_property
from firedamp.quantify.readings import Floats, Instants, Mask, Series
from firedamp.quantify.screening import Flaw, Flaws, Screened, screen
from firedamp.quantify.timing import stamp_shift as stamp_shift
from firedamp.quantify.timing import stamps_ends
from firedamp.site import Site
from firedamp.site.clock import DAY, HOUR, NEVER


@dataclass
class Slots:
    """Values on a grid, in the channel's own unit. NaN is missing; `active` is false while out of service.

    No field is ever assigned to. It is not frozen only because that would treble the cost of making one.
    """

    cadence: int
    edges: Instants
    values: Floats
    active: Mask

    @property
    def starts(self) -> Instants:
        return self.edges[:-1]

    @cached_property
    def hours(self) -> Floats:
        return (self.edges[1:] - self.starts) / HOUR

    @cached_property
    def measured(self) -> Mask:
        return ~np.isnan(self.values)

    def having(self, values: Floats) -> "Slots":
        """The same grid with other values."""
        return replace(self, values=values)

    def within(self, span: tuple[int, int]) -> Mask:
        """Which slots start in `[span[0], span[1])`."""
        if span[0] == -NEVER:
            return self.starts < span[1]
        return (self.starts >= span[0]) & (self.starts < span[1])

    def mean_on(self, target: "Slots", values: Floats | None = None) -> Floats:
        """This grid's values (or `values`) on another grid.

        A slower slot holds through the target slots that start in it. Faster slots are averaged over the target slot
        that they start in, and one NaN among them makes it NaN.
        """
        values = self.values if values is None else values
        if self.cadence == target.cadence:
            return values
        # Where one cadence does not divide the other, either grid may begin before the other one.
        if self.cadence > target.cadence:
            return np.append(np.nan, values)[self.starts.searchsorted(target.starts, "right")]
        index = target.edges.searchsorted(self.starts, "right")
        count = np.bincount(index, minlength=len(target.edges) + 1)
        return (np.bincount(index, values, len(count)) / np.where(count, count, np.nan))[1:-1]

    def valid_mean_on(self, target: "Slots") -> Floats:
        """As `mean_on`, but of faster slots those that have a value are averaged."""
        if self.cadence >= target.cadence:
            return self.mean_on(target)
        share = self.mean_on(target, self.measured.astype(np.float64))
        return self.mean_on(target, zero_if_missing(self.values)) / np.where(share > 0, share, np.nan)

    def all_on(self, target: "Slots", mask: Mask) -> Mask:
        """Where `mask`, given on this grid, holds throughout each target slot."""
        return mask if self.cadence == target.cadence else self.mean_on(target, mask.astype(np.float64)) == 1

    def any_on(self, target: "Slots", mask: Mask) -> Mask:
        return mask if self.cadence == target.cadence else self.mean_on(target, mask.astype(np.float64)) > 0


@dataclass
class ChannelSlots(Slots):
    """A channel's own slots, with what else its readings show."""

    lowest: Floats
    """The lowest reading in each slot, even one below the range."""
    flaws: Flaws
    """What is wrong with the readings of each slot that do not count. A missing slot without a flaw had none."""
    flawed_values: Floats
    """The greatest of the readings that have that flaw."""
    fresh: Mask
    """False where a slot only continues a longer one, from a time when the channel's cadence was slower."""
    counted: Floats | None = None
    """For a totalizer: each slot's share of what it counted, across gaps too. NaN where that is unknown."""
    increases: totalizers.Increases | None = None
    """For a totalizer: how its counts were judged."""

    @property
    def above_range(self) -> Floats:
        """The greatest reading that was dropped only for lying above the range; NaN where there is none."""
        return np.where(self.flaws == Flaw.ABOVE_RANGE, self.flawed_values, np.nan)


def valid_values(site: Site, tag: str, series: Series) -> Floats:
    """Each reading in the channel's unit, with NaN for those that do not count."""
    return screen(site, tag, series).values


def grid_cadence(site: Site, tag: str, longest: int = DAY) -> int:
    """The cadence of the grid that serves all of a channel's cadences, if none counts as longer than `longest`."""
    return gcd(*(min(cadence, longest) for _, cadence in site.channels[tag].cadences(site.zone)))


def to_slots(
    site: Site, tag: str, series: Series, edges: Instants, scenario: Scenario = AS_METERED, longest: int = DAY
) -> ChannelSlots:
    """Put a channel's sorted readings on the grid `edges`. No reading serves a slot longer than `longest`."""
    channel = site.channels[tag]
    if channel.cadence is None:
        raise ValueError(f"{tag} holds spot samples, which have no slots")
    cadence = grid_cadence(site, tag, longest)
    screened = screen(site, tag, series, scenario)
    if min(channel.slowest, longest) == cadence:
        slots = _as_logged(site, tag, series.time, screened, cadence, edges)
    else:
        logged_edges = _logged_edges(site, tag, cadence, edges, longest)
        logged = _as_logged(site, tag, series.time, screened, cadence, logged_edges)
        slots = _spread(logged, edges, channel.scale.amount)

    active = slots.within(channel.service(site.zone))
    quantities = [slots.values, slots.lowest] if slots.counted is None else [slots.values, slots.lowest, slots.counted]
    scale, offset = site.conversion(tag)
    for values in quantities:
        values[~active] = np.nan
        for correction in scenario:
            if correction.tag == tag and not correction.restores:
                first, last = slots.starts.searchsorted((correction.start, correction.end))
                values[first:last] = (values[first:last] + offset / scale) / (1 + correction.drift) - offset / scale
    slots.flaws[~active] = Flaw.NONE.value
    return replace(slots, active=active)


def _as_logged(site: Site, tag: str, time: Instants, screened: Screened, cadence: int, edges: Instants) -> ChannelSlots:
    channel = site.channels[tag]
    readings = SlotReadings(channel, time, screened, edges, stamps_ends(site, channel))
    flaws, flawed_values = readings.flaws()
    every = np.ones(len(edges) - 1, bool)
    if channel.totalizer:
        opening = readings.first()
        increases = totalizers.increases(channel, edges, opening)
        flaws[~np.isnan(opening)] = Flaw.NONE
        flaws[:-1] = np.where(np.isnan(opening[:-1]), flaws[:-1], flaws[1:])  # a slot needs the next one's count too
        flaws[increases.refused & (flaws == Flaw.NONE)] = Flaw.IMPOSSIBLE
        lowest = np.where(increases.frozen, 0.0, increases.values)
        return ChannelSlots(
            cadence,
            edges,
            increases.values,
            every,
            lowest,
            flaws,
            increases.excessive,
            every,
            increases.counted,
            increases,
        )
    lowest = readings.lowest()
    if channel.measures == "status":
        values = readings.state()
        lowest = np.floor(lowest.clip(0, 1))
    elif channel.scale.amount:
        values = readings.total()
    else:
        values = readings.mean()
    return ChannelSlots(cadence, edges, values, every, lowest, flaws, flawed_values, every)


def _logged_edges(site: Site, tag: str, cadence: int, edges: Instants, longest: int) -> Instants:
    """The slots over `edges` of a channel whose cadence changes, each as long as its logger then made it."""
    cadences = site.channels[tag].cadences(site.zone)
    starts = [-NEVER, *(grid.floor_slot(site.zone, cadence, start) for start, _ in cadences[1:]), NEVER]
    parts = [edges[:1]] if len(edges) == 1 else []
    for number, (_, logged) in enumerate(cadences):
        start, end = starts[number], starts[number + 1]
        first, last = max(start, int(edges[0])), min(end, int(edges[-1]))
        if first < last:
            parts.append(grid.edges(site.zone, min(logged, longest), first, last).clip(start, end))
    return np.unique(np.concatenate(parts))


def _spread(logged: ChannelSlots, edges: Instants, amounts: bool) -> ChannelSlots:
    """Slots on a finer grid. A rate holds through its slot, and an amount is shared out by time."""
    slot = logged.edges.searchsorted(edges[:-1], "right") - 1
    share = np.diff(edges) / np.diff(logged.edges)[slot] if amounts else 1.0
    return replace(
        logged,
        edges=edges,
        values=logged.values[slot] * share,
        active=logged.active[slot],
        lowest=logged.lowest[slot] * share,
        flaws=logged.flaws[slot],
        flawed_values=logged.flawed_values[slot],
        fresh=edges[:-1] == logged.edges[slot],
        counted=None if logged.counted is None else logged.counted[slot] * share,
    )
