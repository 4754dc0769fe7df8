"""Stretches of a stream's time that are to earn nothing, or less."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Literal, NamedTuple

from firedamp.quantify.ranges import Range, merge


class Forfeit(NamedTuple):
    stream: str
    start: int
    end: int
    part: Literal["all", "substitutes", "operation", "efficiency", "delivered"] = "all"
    """What is given up. `all`: the time earns nothing. `substitutes`: its substituted slots earn nothing.
    `operation`: the stream's devices count as not operating. `efficiency`: they destroy less.
    `delivered`: the energy made from its gas earns nothing, under a protocol that credits that."""
    factor: float = 0.0
    """For `efficiency`: the cautious destruction efficiency as a share of the one that the ledger holds.
    For `all`, under a protocol with a limit that the streams share: the least share of it that goes with the gas."""


def merge_forfeits(forfeits: Iterable[Forfeit]) -> list[Forfeit]:
    """The same forfeits as the fewest stretches."""
    alike: dict[Forfeit, list[Range]] = defaultdict(list)
    for forfeit in forfeits:
        if forfeit.start < forfeit.end:
            alike[forfeit._replace(start=0, end=0)].append((forfeit.start, forfeit.end))
    return [kind._replace(start=start, end=end) for kind in sorted(alike) for start, end in merge(alike[kind])]
