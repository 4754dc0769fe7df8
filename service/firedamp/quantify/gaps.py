"""Gaps in a channel, and the values that the missing-data tables give them."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from firedamp.quantify.frame import Frame, runs
from firedamp.quantify.ledger import Fill, Span
from firedamp.quantify.readings import Floats, Mask
from firedamp.quantify.slots import Slots
from firedamp.site.clock import HOUR


class Tier(NamedTuple):
    """A row of a missing-data table."""

    longest: int
    """The longest gap that it covers, included."""
    window: int
    """How much time on each side of the gap gives the value."""
    confidence: float | None
    """The level of the confidence limits; None for the plain mean."""


TIERS = (Tier(6 * HOUR - 1, 4 * HOUR, None), Tier(24 * HOUR, 24 * HOUR, 0.90), Tier(168 * HOUR, 72 * HOUR, 0.95))
"""The table that the mine methane and livestock protocols share."""


class Filled(NamedTuple):
    """A channel's slots with the lower and with the upper substitutes. NaN remains where a gap has no value."""

    low: Floats
    high: Floats


@lru_cache(maxsize=4096)
def student_t(confidence: float, count: int) -> float:
    """The two-sided critical value for the mean of `count` values."""
    from scipy.special import stdtrit  # here, as few commands need SciPy and it loads slowly

    return float(stdtrit(count - 1, 1 - (1 - confidence) / 2))


def confidence_limits(values: Floats, confidence: float | None) -> tuple[float, float]:
    """The lower and upper confidence limit of the mean of two or more values; with no confidence, the mean twice."""
    mean = float(values.mean())
    if confidence is None:
        return mean, mean
    spread = student_t(confidence, len(values)) * float(values.std(ddof=1)) / sqrt(len(values))
    return mean - spread, mean + spread


def fill_gaps(
    frame: Frame,
    tag: str,
    slots: Slots,
    tiers: Sequence[Tier] = (),
    usable: Callable[[], Mask] | None = None,
) -> Filled:
    """Record the gaps of `slots` under `tag` and give each the value of its tier. With no tiers, only record them.

    `usable` says which slots may stand in a window; it is called only if a gap needs one. Call this once per channel.
    """
    low = high = slots.values
    window_mask: Mask | None = None
    for first, last in runs(~slots.measured & slots.active):
        start, end = int(slots.edges[first]), int(slots.edges[last])
        if end < frame.start - frame.margin or start > frame.end + frame.margin:
            continue
        number = _tier(frame, slots, first, last, tiers)
        if number is None:
            frame.mark_run(Span("gap", tag, "unfillable", 0, 0), slots, first, last)
            continue
        tier = tiers[number]
        frame.needed.include(start - tier.window - frame.margin, end + tier.window + frame.margin)
        frame.fillable.include(start, end)
        own = frame.slots(tag)  # `slots` may be corrected to standard conditions
        if window_mask is None:
            low = low.copy()
            high = high.copy()
            window_mask = slots.measured & own.fresh & (usable() if usable else True)
        before, after = slots.starts.searchsorted((start - tier.window, end + tier.window))
        window = before + np.flatnonzero(window_mask[before:after])
        sample = slots.values[window]
        fill = Fill(start, end, tier.window, number, None, None, len(sample))
        if len(sample) >= 2:
            lower, upper = confidence_limits(sample, tier.confidence)
            scale, offset = frame.site.conversion(tag)
            if tier.confidence:
                lower = max(lower, 0.0 - offset / scale)  # zero on the absolute scale
            if own.counted is not None:
                metered = own.values[window].sum()
                correction = sample.sum() / metered if metered else 1.0
                lower, upper = _within_count(lower, upper, own.counted[first:last] * correction)
            low[first:last] = lower
            high[first:last] = upper
            fill = fill._replace(low=lower, high=upper, mean=float(sample.mean()), deviation=float(sample.std(ddof=1)))
        frame.mark_run(Span("gap", tag, "fillable", 0, 0, fill=fill), slots, first, last)
    return Filled(low, high)


def _within_count(lower: float, upper: float, counted: Floats) -> tuple[float, float]:
    """Widen a totalizer's substitutes so that neither flatters what it counted across the gap, where that is known."""
    unknown = np.isnan(counted)
    if unknown.all():
        return lower, upper
    least = float(np.where(unknown, lower, counted).mean())
    most = float(np.where(unknown, upper, counted).mean())
    return min(lower, least), max(upper, most)


def _tier(frame: Frame, slots: Slots, first: int, last: int, tiers: Sequence[Tier]) -> int | None:
    """The tier of a run of missing slots. None if it has none, or if more readings must be loaded to tell."""
    if not tiers:
        return None
    start, end = int(slots.edges[first]), int(slots.edges[last])
    open_before = first == 0 or not slots.measured[first - 1]
    open_after = last == len(slots.values) or not slots.measured[last]
    unknown_before, unknown_after = start <= frame.trusted[0], end >= frame.trusted[1]
    if (open_before and not unknown_before) or (open_after and not unknown_after):
        return None
    if unknown_before or unknown_after:
        start, end = max(start, frame.trusted[0]), min(end, frame.trusted[1])
        longest = tiers[-1].longest + 2 * slots.cadence
        if end - start <= longest:
            reach = longest + frame.margin + 1
            frame.needed.include(end - reach if unknown_before else start, start + reach if unknown_after else end)
        return None
    length = (last - first) * slots.cadence
    return next((number for number, tier in enumerate(tiers) if length <= tier.longest), None)
