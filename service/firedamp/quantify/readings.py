"""Readings as sent, in arrays."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Instants = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


class Series(NamedTuple):
    """One channel's readings. A null value is NaN; `good` is false for a reading flagged bad."""

    time: Instants
    value: Floats
    good: Mask

    def between(self, start: int, end: int) -> "Series":
        """The readings in `[start, end)` of a series that is sorted by time."""
        first, last = self.time.searchsorted((start, end)).tolist()
        return Series(self.time[first:last], self.value[first:last], self.good[first:last])


EMPTY = Series(np.empty(0, np.int64), np.empty(0, np.float64), np.empty(0, np.bool_))


def merge(batches: Iterable[Mapping[str, Series]]) -> tuple[dict[str, Series], dict[str, int]]:
    """Sort batches into one series per tag, keeping for each instant what the database would: the first good value.

    Also returns, per tag, how many good values differed from the one that stands.
    """
    parts: dict[str, list[Series]] = defaultdict(list)
    for batch in batches:
        for tag, series in batch.items():
            parts[tag].append(series)
    merged = {}
    conflicts = {}
    for tag in list(parts):
        time, value, good = (np.concatenate(arrays) for arrays in zip(*parts.pop(tag), strict=True))
        sound = good & ~np.isnan(value)
        order = np.lexsort((~sound, time))  # stable, so arrival order breaks ties
        time = time[order]
        value = value[order]
        sound = sound[order]
        first = np.diff(time, prepend=time[:1] - 1) != 0
        merged[tag] = Series(time[first], value[first], good[order][first])
        if differing := int((sound & (value != value[first][np.cumsum(first) - 1])).sum()):
            conflicts[tag] = differing
    return merged, conflicts
