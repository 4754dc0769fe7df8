"""A period's gaps at their whole length, from the parts that its ledger holds."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from firedamp.quantify.evidence import Evidence
from firedamp.quantify.gaps import Tier
from firedamp.quantify.grid import Period, ceil_slot, floor_slot
from firedamp.quantify.ledger import Ledger
from firedamp.site.clock import DAY, HOUR, ceil_day, floor_day

_FIRST_STEP = 8 * DAY

State = Literal["filled", "no-window", "unfilled", "open", "leading"]


class TracedGap(NamedTuple):
    tag: str
    start: int
    end: int
    state: State
    """`filled`: it has values. `no-window`: its window holds under two. `unfilled`: closed, but no tier covers it.
    `open`: no valid reading follows it yet. `leading`: none precedes it."""
    tier: Tier | None = None
    low: float | None = None
    high: float | None = None

    @property
    def hours(self) -> float:
        return (self.end - self.start) / HOUR


def trace_gaps(
    evidence: Evidence, ledger: Ledger, period: Period, tags: Iterable[str], tiers: Sequence[Tier] = ()
) -> list[TracedGap]:
    """The gaps of `tags` that overlap the period, uncut, by start and then tag. `ledger` is the period's.

    The period's time before the site's first reading and after its last counts too, as far as the present.
    """
    unfillable: dict[str, list[tuple[int, int]]] = {tag: [] for tag in tags}
    gaps = []
    for span in ledger.spans("gap"):
        if span.owner not in unfillable:
            continue
        if fill := span.fill:
            state: State = "no-window" if fill.low is None else "filled"
            gaps.append(TracedGap(span.owner, fill.start, fill.end, state, tiers[fill.tier], fill.low, fill.high))
        else:
            unfillable[span.owner].append((span.start, span.end))
    for tag, parts in unfillable.items():
        gaps += _unfillable_gaps(evidence, period, tag, parts)
    return sorted(gaps, key=lambda gap: (gap.start, gap.tag))


def _unfillable_gaps(evidence: Evidence, period: Period, tag: str, parts: list[tuple[int, int]]) -> list[TracedGap]:
    zone = period.zone
    channel = evidence.site.channels[tag]
    cadence = channel.cadence or DAY
    installed, removed = channel.service(zone)
    wanted = max(period.start, installed), min(period.end, removed, max(evidence.now, evidence.covered[1]))
    if wanted[0] >= wanted[1]:
        return []
    due = floor_slot(zone, cadence, wanted[1])  # a slot that has not ended is not yet missing
    if evidence.extent is None:
        return [TracedGap(tag, wanted[0], due, "open")] if wanted[0] < due else []
    first, last = evidence.covered[0], ceil_slot(zone, cadence, evidence.covered[1])
    beyond = [(start, end) for start, end in ((wanted[0], first), (max(last, installed), due)) if start < end]
    gaps: list[tuple[int, int]] = []
    for start, end in sorted([*parts, *beyond]):
        if gaps and gaps[-1][1] == start:
            start = gaps.pop()[0]
        gaps.append((start, end))
    traced = []
    for start, end in gaps:
        if start < period.start + cadence:
            start = _follow(evidence, tag, start, -_FIRST_STEP)
        if end >= period.end:
            end = _follow(evidence, tag, end, _FIRST_STEP)
        is_open = end >= min(last, removed)
        is_leading = start <= first or start < installed + cadence
        traced.append(TracedGap(tag, start, end, "open" if is_open else "leading" if is_leading else "unfilled"))
    return traced


def _follow(evidence: Evidence, tag: str, edge: int, step: int) -> int:
    """Follow a gap from `edge` to its end, or with a negative step to its start, reading ever more days."""
    zone = evidence.site.zone
    while True:
        start, end = floor_day(min(edge, edge + step), zone), ceil_day(max(edge, edge + step), zone)
        probe = edge if step > 0 else edge - 1
        spans = evidence.ledger(start, end).spans("gap")
        part = next((span for span in spans if span.owner == tag and span.start <= probe < span.end), None)
        if part is None:
            return edge
        edge = part.end if step > 0 else part.start
        if start < edge < end:
            return edge
        if alike := evidence.source.silent_days.alike(edge - 1 if step > 0 else edge):
            edge = alike[1] if step > 0 else alike[0]
        else:
            step = 2 * step
