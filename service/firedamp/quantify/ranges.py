"""Half-open ranges of instants."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from operator import itemgetter

Range = tuple[int, int]
_END = itemgetter(1)


def merge(ranges: Iterable[Range]) -> list[Range]:
    """The same time as the fewest ranges, in order."""
    merged: list[Range] = []
    for start, end in sorted(ranges):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], end)
        else:
            merged.append((start, end))
    return merged


def subtract(ranges: Iterable[Range], done: Sequence[Range]) -> list[Range]:
    """What is left of `ranges` outside the ordered ranges `done`."""
    left = []
    for start, end in ranges:
        for first, last in done:
            if start < min(first, end):
                left.append((start, min(first, end)))
            start = max(start, last)
        if start < end:
            left.append((start, end))
    return left


def intersect(first: Iterable[Range], second: Sequence[Range]) -> list[Range]:
    """The time that is in both."""
    second = merge(second)
    both = []
    for start, end in first:
        number = bisect_right(second, start, key=_END)
        while number < len(second) and second[number][0] < end:
            both.append((max(start, second[number][0]), min(end, second[number][1])))
            number += 1
    return merge(span for span in both if span[0] < span[1])


def overlaps(ranges: Sequence[Range], start: int, end: int) -> bool:
    """Whether any of the merged `ranges` has time in `[start, end)`."""
    following = bisect_right(ranges, start, key=_END)
    return following < len(ranges) and ranges[following][0] < end
