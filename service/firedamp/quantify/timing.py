"""Which slot a reading belongs to, given that loggers' clocks jitter."""

from typing import NamedTuple

import numpy as np

from firedamp.quantify.readings import Instants
from firedamp.site import Channel, Site
from firedamp.site.clock import SECOND

JITTER = 2 * SECOND
"""How far any stamp may be off."""
WIDEST_TOLERANCE = 45 * SECOND
"""Under a minute, so that a day's total which is stamped 23:59 stays in its day."""
_SPACINGS_PER_TOLERANCE = 6
LOOK_AROUND = _SPACINGS_PER_TOLERANCE * WIDEST_TOLERANCE
"""A reading's neighbours bear on its tolerance up to this far away."""


class Placed(NamedTuple):
    """Where a channel's readings fall on a grid."""

    slot: Instants
    """Each reading's slot; -1 before the grid, and the number of slots after it."""
    time: Instants
    """Each reading's time, or the boundary that it was meant for."""


def tolerance(spacing: int) -> int:
    """How early or late a logger that sends a reading every `spacing` may stamp one."""
    return min(max(spacing // _SPACINGS_PER_TOLERANCE, JITTER), WIDEST_TOLERANCE)


def stamps_ends(site: Site, channel: Channel) -> bool:
    """Whether a reading's time marks the end of its interval. A count is true at its own instant."""
    return (channel.stamps or site.stamps) == "end" and not channel.totalizer


def stamp_shift(site: Site, channel: Channel) -> int:
    """What to add to the time of a slot's only reading so that it falls inside that slot."""
    allowed = tolerance(channel.slowest)
    return -allowed - 1 if stamps_ends(site, channel) else allowed


def place(time: Instants, edges: Instants, ends: bool) -> Placed:
    """The tolerance shrinks with the distance to the nearest other reading, so a fast logger's stay where they are."""
    if len(edges) < 2:
        return Placed(np.full(len(time), -1), time)
    holding = edges[1:-1].searchsorted(time, "right")
    opening = edges[holding]
    if (time == opening).all():
        return Placed(holding - 1 if ends else holding, time)
    closing = edges[holding + 1]

    spacing = closing - opening
    apart = np.diff(time)
    np.minimum(spacing[1:], apart, out=spacing[1:])
    np.minimum(spacing[:-1], apart, out=spacing[:-1])
    allowed = (spacing // _SPACINGS_PER_TOLERANCE).clip(JITTER, WIDEST_TOLERANCE)

    meant = np.where(np.abs(time - opening) <= allowed, opening, time)
    meant = np.where(np.abs(closing - time) <= allowed, closing, meant)
    if ends:
        return Placed(holding - (meant <= opening) + (meant > closing), meant)
    return Placed(holding - (meant < opening) + (meant >= closing), meant)


def skipped_slots(time: Instants, slot: Instants, edges: Instants) -> Instants:
    """The readings after which a slot is empty, although their logger has kept its pace of one reading a slot.

    This happens while a clock that runs freely passes the limit of the tolerance, and jitters across it.
    """
    before = np.flatnonzero(slot[1:] - slot[:-1] == 2)
    if not len(before):
        return before
    before = before[(before > 0) & (slot[before] >= 0) & (slot[before + 1] < len(edges) - 1)]
    length = np.diff(edges)[slot[before] + 1]
    slack = 2 * (length // _SPACINGS_PER_TOLERANCE).clip(JITTER, WIDEST_TOLERANCE)
    next_on_time = time[before + 1] - time[before] <= length + slack
    own_on_time = np.abs(time[before] - time[before - 1] - length) <= slack
    skipping: Instants = before[next_on_time & own_on_time]
    return skipping
