"""The pieces in which what is worked out from readings is kept from one calculation to the next."""

from collections.abc import Iterator
from typing import Protocol

from firedamp.quantify.ranges import Range
from firedamp.site.clock import DAY

BLOCK = 32 * DAY
_LATEST_BLOCK = 4 * DAY


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


def blocks_of(start: int, end: int, covered: Range) -> Iterator[Range]:
    """The blocks that overlap `[start, end)`. They are shorter near the last reading, where the next will end one."""
    growing_from = covered[1] // BLOCK * BLOCK
    while start < end:
        length = BLOCK if start < growing_from else _LATEST_BLOCK
        first = start // length * length
        start = first + length
        yield first, start


def older_and_latest(start: int, end: int, covered: Range) -> list[Range]:
    """`[start, end)`, cut where the part begins that the next readings will change."""
    cut = (covered[1] // _LATEST_BLOCK - 1) * _LATEST_BLOCK
    return [(start, cut), (cut, end)] if start < cut < end else [(start, end)]
