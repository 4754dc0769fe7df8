"""Putting many channels on a grid at once.

A gateway mostly sends a site's channels together, one sound reading a slot. Such readings are their slots' values as
they stand, so they are stacked in one array and placed once. Any other channel takes the full rules of `to_slots`,
which give the same slots for these too.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from firedamp.quantify.drift import Scenario
from firedamp.quantify.exclusions import is_excluded
from firedamp.quantify.readings import EMPTY, Floats, Instants, Series
from firedamp.quantify.screening import has_marker_value, sound_limits
from firedamp.quantify.slots import ChannelSlots
from firedamp.quantify.timing import place, skipped_slots, stamps_ends
from firedamp.site import Site


@dataclass(frozen=True, eq=False, slots=True)
class Stack:
    """Channels with the same cadence, stamps and time in service, which have no count, no hold and no changes."""

    cadence: int
    ends: bool
    tags: tuple[str, ...]
    limits: Floats
    """The `sound_limits` of each."""
    service: tuple[int, int]


def stacks(site: Site) -> list[Stack]:
    return site.remembered("stacks", lambda: list(_stacks(site)))


def _stacks(site: Site) -> Iterator[Stack]:
    alike = defaultdict(list)
    for tag, channel in site.channels.items():
        if channel.cadence and not (channel.totalizer or channel.hold or channel.changes):
            alike[channel.cadence, stamps_ends(site, channel), channel.service(site.zone)].append(tag)
    for (cadence, ends, service), tags in alike.items():
        yield Stack(cadence, ends, tuple(tags), np.array([sound_limits(site, tag) for tag in tags]), service)


def stacked_slots(
    site: Site, stack: Stack, readings: Mapping[str, Series], edges: Instants, scenario: Scenario
) -> dict[str, ChannelSlots]:
    """The slots of those of the stack's channels that need no rule in this stretch. They cannot be changed."""
    installed, removed = stack.service
    if len(edges) < 2 or installed > edges[0] or removed <= edges[-2]:
        return {}
    altered = {correction.tag for correction in scenario}
    together = defaultdict(list)
    for number, tag in enumerate(stack.tags):
        time = readings.get(tag, EMPTY).time
        if tag not in altered and not (site.exclusions and is_excluded(site, tag, time).any()):
            together[time.tobytes()].append(number)
    slots: dict[str, ChannelSlots] = {}
    for numbers in together.values():
        slots.update(_sent_together(site, stack, numbers, readings, edges))
    return slots


def _sent_together(
    site: Site, stack: Stack, numbers: list[int], readings: Mapping[str, Series], edges: Instants
) -> Iterator[tuple[str, ChannelSlots]]:
    tags = [stack.tags[number] for number in numbers]
    sent = [readings.get(tag, EMPTY) for tag in tags]
    time = sent[0].time
    slot = place(time, edges, stack.ends).slot
    if np.count_nonzero(slot[1:] <= slot[:-1]) or len(skipped_slots(time, slot, edges)):
        return

    cutoff, low, high = stack.limits[numbers].T[:, :, np.newaxis]
    shown = np.array([series.value for series in sent], np.float64)
    sound = np.array([series.good for series in sent]) & ~has_marker_value(shown)
    shown[np.abs(shown) <= cutoff] = 0.0
    sound &= (shown >= low) & (shown <= high)

    count = len(edges) - 1
    first, last = slot.searchsorted((0, count)).tolist()
    values = np.full((len(tags), count), np.nan)
    values[:, slot[first:last]] = shown[:, first:last]
    for row, tag in enumerate(tags):
        if site.channels[tag].measures == "status":
            values[row] = np.floor(values[row].clip(0, 1))

    every = np.ones(count, bool)
    no_flaws = np.zeros(count, np.int8)
    no_values = np.full(count, np.nan)
    for shared in (values, every, no_flaws, no_values):
        shared.flags.writeable = False
    for tag, own, all_sound in zip(tags, values, np.all(sound, axis=1), strict=True):
        if all_sound:
            yield tag, ChannelSlots(stack.cadence, edges, own, every, own, no_flaws, no_values, every)
