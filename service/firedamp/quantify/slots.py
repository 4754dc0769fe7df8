"""From a channel's readings to one value per slot."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from firedamp.quantify.drift import AS_METERED, Scenario
from firedamp.quantify.readings import Floats, Instants, Mask, Series
from firedamp.site import Channel, Site
from firedamp.site.clock import HOUR, SECOND
from firedamp.site.units import find_unit

JITTER = 2 * SECOND
_ZERO = 1e-30  # loggers write zero as a denormal, which must not count as "above zero"
_HUGE = 1e20  # and write faults as the largest number they have


@dataclass(frozen=True)
class Slots:
    """Values on a grid, in the channel's own unit. NaN is missing; `active` is false while out of service."""

    cadence: int
    edges: Instants
    values: Floats
    active: Mask

    @cached_property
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
        return self.mean_on(target, np.nan_to_num(self.values)) / np.where(share > 0, share, np.nan)

    def all_on(self, target: "Slots", mask: Mask) -> Mask:
        """Where `mask`, given on this grid, holds throughout each target slot."""
        return mask if self.cadence == target.cadence else self.mean_on(target, mask.astype(np.float64)) == 1

    def any_on(self, target: "Slots", mask: Mask) -> Mask:
        return mask if self.cadence == target.cadence else self.mean_on(target, mask.astype(np.float64)) > 0


def stamp_shift(site: Site, channel: Channel) -> int:
    """What to add to a reading's time so that it falls inside its slot."""
    ends = (channel.stamps or site.stamps) == "end" and not channel.totalizer  # a count is true at its own instant
    return -JITTER - 1 if ends else JITTER


def valid_values(site: Site, tag: str, series: Series) -> Floats:
    """Each reading in the channel's unit, with NaN for those that are null, flagged bad or out of range."""
    channel = site.channels[tag]
    values = _screened(site, tag, series.value, channel.range)
    sent, bounds = channel.scale, channel.range
    for change in sorted(channel.changes, key=lambda change: site.instant(change.start)):
        later = series.time >= site.instant(change.start)
        if change.unit:
            previous, sent = sent, find_unit(channel.measures, change.unit)
            if bounds:
                low, high = ((end * previous.scale + previous.offset - sent.offset) / sent.scale for end in bounds)
                bounds = low, high
        bounds = change.range or bounds
        scale, offset = sent.scale / channel.scale.scale, (sent.offset - channel.scale.offset) / channel.scale.scale
        own = (bounds[0] * scale + offset, bounds[1] * scale + offset) if bounds else None
        values[later] = _screened(site, tag, series.value[later].clip(-_HUGE, _HUGE) * scale + offset, own)
    values[~series.good] = np.nan
    return values


def _screened(site: Site, tag: str, values: Floats, bounds: tuple[float, float] | None) -> Floats:
    size = np.abs(values)
    values = np.where(size <= (site.channels[tag].cutoff or _ZERO), 0.0, values)
    low, high = bounds or _possible(site, tag)
    if site.channels[tag].measures in ("temperature", "pressure"):
        low = max(low, _possible(site, tag)[0])  # volumes are divided by the absolute temperature
    values[(values < low) | (values > high) | (size >= _HUGE)] = np.nan
    if site.channels[tag].measures in ("methane", "n2o"):
        # A range may allow for an analyser's noise, but a negative exhaust or 101 % methane must not earn credit.
        return values.clip(*_possible(site, tag))
    return values


def _possible(site: Site, tag: str) -> tuple[float, float]:
    """The range of a channel that declares none: what its quantity can physically be."""
    scale, offset = site.conversion(tag)
    match site.channels[tag].measures:
        case "status":
            return 0, 1
        case "methane" | "ratio":
            return 0, round(1 / scale, 6)
        case "temperature":
            return (1 - offset) / scale, _HUGE
        case "pressure":
            return -offset / scale, _HUGE
        case "other" | "power":  # a stopped generator draws power
            return -_HUGE, _HUGE
    return 0, _HUGE


def to_slots(site: Site, tag: str, series: Series, edges: Instants, scenario: Scenario = AS_METERED) -> Slots:
    """Put a channel's sorted readings on the grid `edges`."""
    channel = site.channels[tag]
    if channel.cadence is None:
        raise ValueError(f"{tag} holds spot samples, which have no slots")
    time, values = series.time + stamp_shift(site, channel), valid_values(site, tag, series)
    index = edges.searchsorted(time, "right") - 1
    count = len(edges) - 1
    keep = (index >= 0) & (index < count) & ~np.isnan(values)
    if channel.totalizer:
        slotted = _increases(channel, index[keep], values[keep], count)
    elif channel.measures == "status":
        slotted = np.full(count, np.nan)
        np.fmin.at(slotted, index[keep], np.floor(values[keep].clip(0, 1)))
    else:
        readings = np.bincount(index[keep], minlength=count)
        slotted = np.bincount(index[keep], values[keep], count) / np.where(readings, readings, np.nan)
    if channel.hold and len(time):
        slotted = _held(channel, series.time, values, edges, slotted)
    start, end = channel.service(site.zone)
    active = (edges[:-1] >= start) & (edges[:-1] < end)
    slotted[~active] = np.nan
    for correction in scenario:
        if correction.tag == tag:
            scale, offset = site.conversion(tag)
            first, last = edges[:-1].searchsorted((correction.start, correction.end))
            slotted[first:last] = (slotted[first:last] + offset / scale) / (1 + correction.drift) - offset / scale
    return Slots(channel.cadence, edges, slotted, active)


def _increases(channel: Channel, index: Instants, counts: Floats, slots: int) -> Floats:
    """A totalizer's increase from each slot's first reading to the next slot's.

    A fall is a rollover if the channel has one and the increase that it implies is believable. Any other fall is a
    reset, and that slot is missing. A count that strays for one reading and comes back costs the slots on both sides.
    """
    first = np.diff(index, prepend=-1) != 0
    opening = np.full(slots + 1, np.nan)
    opening[index[first]] = counts[first]
    step = np.diff(opening)
    if channel.rollover:
        step = np.where(step < 0, step + channel.rollover, step)
        step[step > channel.rollover / 2] = -1
    fell = step < 0
    strayed = np.flatnonzero((fell[:-1] | fell[1:]) & (opening[2:] >= opening[:-2]))
    step[strayed] = step[strayed + 1] = np.nan
    step[fell | (step > (channel.max_step or _HUGE))] = np.nan
    return step


def _held(channel: Channel, time: Instants, values: Floats, edges: Instants, slotted: Floats) -> Floats:
    """Carry a value that is sent only on change into later slots. A bad reading ends the hold."""
    latest = time.searchsorted(edges[:-1] + JITTER, "right") - 1
    expiry = time[latest] + channel.hold_length + JITTER
    carried = np.where((latest >= 0) & (expiry > edges[:-1] + 2 * JITTER), values[latest], np.nan)
    silent = latest == time.searchsorted(edges[1:] - JITTER) - 1
    if channel.measures == "status":
        carried = np.floor(carried.clip(0, 1))
        slotted = np.where(carried < slotted, carried, slotted)  # off until it changed, inside this slot
    return np.where(np.isnan(slotted) & silent & (expiry >= edges[1:]), carried, slotted)
