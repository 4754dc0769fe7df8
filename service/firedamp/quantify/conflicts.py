"""Instants for which a channel was sent two different good values."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firedamp.quantify.readings import Floats, Instants
from firedamp.site.clock import HOUR


class Conflict(NamedTuple):
    """One channel's unsettled conflicts in one hour of UTC."""

    tag: str
    first: int
    last: int
    """The first and the last instant that is in dispute."""
    instants: int
    difference: float
    """The widest spread of the values for one instant, as a share of the greatest of them in size."""


def find_conflicts(tag: str, time: Instants, value: Floats) -> Iterator[Conflict]:
    """From all the good values that were sent, in any order and with any repeats."""
    if not len(time):
        return
    order = time.argsort(kind="stable")
    instants, firsts = np.unique(time[order], return_index=True)
    lowest = np.minimum.reduceat(value[order], firsts)
    highest = np.maximum.reduceat(value[order], firsts)
    disputed = lowest < highest
    instants = instants[disputed]
    lowest = lowest[disputed]
    highest = highest[disputed]
    size = np.maximum(np.abs(lowest), np.abs(highest))
    difference = highest / size - lowest / size
    _, starts, counts = np.unique(instants // HOUR, return_index=True, return_counts=True)
    for start, count in zip(starts.tolist(), counts.tolist(), strict=True):
        widest = float(difference[start : start + count].max())
        yield Conflict(tag, int(instants[start]), int(instants[start + count - 1]), count, widest)
