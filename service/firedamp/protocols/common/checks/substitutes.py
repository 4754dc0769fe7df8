"""Substitutes that the missing-data table gives, and that the evidence around them does not support."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from firedamp.protocols.common.checks.history import (
    History,
    doubted,
    duration,
    episodes,
    histories,
    hour_ends,
    reading,
    stretches,
)
from firedamp.protocols.common.checks.thresholds import SCREENING
from firedamp.protocols.common.explain import substituted_time
from firedamp.protocols.findings import Fault, Review, check
from firedamp.quantify.arrays import quantile
from firedamp.quantify.ledger import Fill
from firedamp.quantify.ranges import Range, merge, overlaps
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.site.clock import DAY, HOUR

_RULES = SCREENING["substitutes"]
_WEEK_DAYS = 7
_FEWEST_CHRONIC = min(rule["gaps"] for rule in _RULES["chronic"])


def credited_fills(history: History) -> dict[str, list[Fill]]:
    """By channel, in order of time: the gaps whose substitute earned credit."""

    def find() -> dict[str, list[Fill]]:
        used = substituted_time(history.days)
        fills = defaultdict(list)
        for gap in history.days.spans("gap"):
            filled = gap.fill and gap.fill.low is not None and overlaps(used[gap.owner], gap.start, gap.end)
            if gap.fill and filled and gap.owner in history.review.uses:
                fills[gap.owner].append(gap.fill)
        return fills

    return history.review.remembered(("fills", history.start), find)


_CHRONIC = "; ".join(
    f"{rule['gaps']} gaps of {rule['hours'][0]} to {rule['hours'][1]} h, and {rule['share']:.0%} of {rule['days']} d"
    for rule in _RULES["chronic"]
)


@check(
    "substitution-chronic",
    "held",
    "substitution",
    rule=f"Around a filled gap, a channel's fills reach one of: {_CHRONIC}. Or gaps of an hour or more come at the "
    f"same time of day on {_RULES['same_hour_days']} days of seven. Only the substitutes are held.",
    remedy="Import the missing readings, or declare the cadence at which the channel really comes. Release the hold if "
    "the gaps were unforeseen and unrelated.",
)
def substitution_chronic(review: Review[Any, Any]) -> Iterator[Fault]:
    for history in histories(review):
        for tag, fills in credited_fills(history).items():
            spans = [(fill.start, fill.end) for fill in fills]
            chronic = _dominate(history, tag, fills) | recur_daily(history.days.starts, spans)
            gaps = [span for span, held in zip(spans, chronic, strict=True) if held]
            if during := [gap for gap in gaps if review.bears_on(*gap)]:
                message = (
                    f"{tag} has too many filled gaps for them to be occasional and unforeseen: {len(fills):,} in and "
                    f"around the period. The substitutes for {duration(during)} are in doubt."
                )
                yield doubted(review, tag, message, during, substitutes=True)


def _around(daily: Floats, days: int) -> Floats:
    """For each day, the sum over that many days centred on it."""
    return np.convolve(daily, np.ones(days))[days // 2 : days // 2 + len(daily)]


def _dominate(history: History, tag: str, fills: list[Fill]) -> Mask:
    if len(fills) < _FEWEST_CHRONIC:
        return np.zeros(len(fills), bool)
    days = history.days
    day = (days.starts.searchsorted([fill.start for fill in fills], "right") - 1).clip(0)
    hours = np.array([(fill.end - fill.start) / HOUR for fill in fills])
    time = np.bincount(day, hours, len(days)) + days[f"{tag}:valid_hours"]
    held = np.zeros(len(fills), bool)
    for rule in _RULES["chronic"]:
        shortest, longest = rule["hours"]
        counted = (hours >= shortest) & (hours <= longest)
        if np.count_nonzero(counted) < rule["gaps"]:
            continue
        gaps = np.bincount(day[counted], minlength=len(days)).astype(np.float64)
        chronic = _around(gaps, rule["days"]) >= rule["gaps"]
        if not chronic[day].any():
            continue
        filled = np.bincount(day[counted], hours[counted], len(days)).astype(np.float64)
        chronic &= _around(filled, rule["days"]) > rule["share"] * _around(time, rule["days"])
        held |= chronic[day]
    return held


def recur_daily(midnights: Instants, gaps: list[Range]) -> Mask:
    """Which gaps come at the same time of day on most days of a week."""
    if sum(HOUR <= end - start < DAY for start, end in gaps) < _RULES["same_hour_days"] - 1:
        return np.zeros(len(gaps), bool)  # a gap has an hour of the day once, or twice on the year's short day
    hours_of: dict[int, list[tuple[int, int]]] = {}
    missing = np.zeros((len(midnights), 25), bool)
    for number, (start, end) in enumerate(gaps):
        if HOUR <= end - start < DAY:
            instants = np.arange(max(start, int(midnights[0])), end, HOUR)
            day = midnights.searchsorted(instants, "right") - 1
            hour = ((instants - midnights[day]) // HOUR).clip(0, 24)
            missing[day, hour] = True
            hours_of[number] = list(zip(day.tolist(), hour.tolist(), strict=True))
    recurring = np.zeros_like(missing)
    for column in np.flatnonzero(missing.sum(axis=0) >= _RULES["same_hour_days"]):
        weeks = _around(missing[:, column].astype(np.float64), _WEEK_DAYS) >= _RULES["same_hour_days"]
        recurring[:, column] = _around(weeks.astype(np.float64), _WEEK_DAYS) > 0
    return np.array([any(recurring[cell] for cell in hours_of.get(number, ())) for number in range(len(gaps))], bool)


@check(
    "substitute-thin",
    "held",
    "substitution",
    rule=f"The window on which a substitute rests has values in under {_RULES['window_share']:.0%} of its slots.",
    remedy="Import the readings around the gap, or release the hold with other evidence of normal operation.",
)
def substitute_thin(review: Review[Any, Any]) -> Iterator[Fault]:
    for history in histories(review):
        for tag, fills in credited_fills(history).items():
            thin = [fill for fill in fills if fill.values < _RULES["window_share"] * _window_slots(review, tag, fill)]
            for during in episodes(review, ((fill.start, fill.end) for fill in thin)):
                fewest = min(fill.values for fill in thin if during[0][0] <= fill.start < during[-1][1])
                message = f"The substitute for {duration(during)} of {tag} rests on as few as {fewest} values."
                yield doubted(review, tag, message, during, substitutes=True)


def _window_slots(review: Review[Any, Any], tag: str, fill: Fill) -> float:
    site = review.site
    cadence = site.channels[tag].slowest_between(fill.start - fill.window, fill.end + fill.window, site.zone)
    return 2 * fill.window / (cadence or DAY)


@check(
    "substitute-uncorroborated",
    "held",
    "substitution",
    rule="While flow is substituted the methane reading, or while methane is substituted the flow, has an hourly mean "
    f"outside its `normal` range. If it declares none, the range is that of {_RULES['normal_quantile']:.0%} of its "
    f"other days, widened by {_RULES['normal_margin']:.0%}.",
    remedy="Import the missing readings, declare the other channel's `normal` range, or release the hold with evidence "
    "of normal operation.",
)
def substitute_uncorroborated(review: Review[Any, Any]) -> Iterator[Fault]:
    pairs = [(stream.flow, stream.methane) for stream in review.site.streams.values()]
    for history in histories(review):
        fills = credited_fills(history)
        for tag, other in dict.fromkeys([*pairs, *((methane, flow) for flow, methane in pairs)]):
            if tag in fills and other in review.uses and review.site.channels[other].cadence:
                yield from _uncorroborated(history, tag, other, [(fill.start, fill.end) for fill in fills[tag]])


def _uncorroborated(history: History, tag: str, other: str, gaps: list[Range]) -> Iterator[Fault]:
    review = history.review
    days = history.days
    in_gap = np.zeros(len(days), bool)
    for start, end in gaps:
        first, last = days.starts.searchsorted((start + 1, end)).tolist()
        in_gap[max(first - 1, 0) : last] = True
    normal = review.site.channels[other].normal or _range_shown(history, other, ~in_gap)
    if normal is None:
        return
    low, high = normal
    streams = set(review.uses[tag].streams) & set(review.uses[other].streams)
    for hours in history.hours(in_gap & ((days[f"{other}:lowest"] < low) | (days[f"{other}:highest"] > high))):
        valid = hours[f"{other}:valid_hours"]
        mean = hours[f"{other}:value_hours"] / np.where(valid > 0, valid, np.nan)
        used = [(s.start, s.end) for s in hours.spans("substituted") if s.owner == tag and s.label in (*streams, "")]
        used = merge(used)
        outside = ((mean < low) | (mean > high)) & (hours[f"{other}:working_hours"] > 0)
        outside &= [overlaps(used, start, start + HOUR) for start in hours.starts.tolist()]
        for during in episodes(review, stretches(hours, outside, hour_ends(review, other, hours))):
            message = (
                f"For {duration(during)} in which {tag} was substituted, {other} lay outside its normal range of "
                f"{low:,.4g} to {reading(review, other, float(f'{high:.4g}'))}."
            )
            fault = doubted(review, tag, message, during, substitutes=True)
            forfeits = [forfeit for forfeit in fault.forfeits if forfeit.stream in streams]
            yield Fault(tag, message, fault.start, fault.end, forfeits)


def _range_shown(history: History, tag: str, sound: Mask) -> tuple[float, float] | None:
    days = history.days
    sound = sound & (days[f"{tag}:working_hours"] > 0)
    if not sound.any():
        return None
    low = quantile(days[f"{tag}:lowest"][sound], 1 - _RULES["normal_quantile"])
    high = quantile(days[f"{tag}:highest"][sound], _RULES["normal_quantile"])
    return low * (1 - _RULES["normal_margin"]), high * (1 + _RULES["normal_margin"])
