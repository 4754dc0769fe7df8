"""Instruments that show one exact value for hours."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from firedamp.protocols.common.checks.history import (
    History,
    analogue_channels,
    doubted,
    duration,
    histories,
    hour_ends,
    reading,
    share_flowing,
)
from firedamp.protocols.common.checks.thresholds import SCREENING, Role
from firedamp.protocols.findings import Fault, Review, check
from firedamp.quantify.exclusions import restorations
from firedamp.quantify.grid import ceil_slot, floor_slot
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range, intersect, merge, overlaps, subtract
from firedamp.quantify.readings import Floats, Mask
from firedamp.quantify.statistics import SAME, idle_value
from firedamp.site.clock import DAY, HOUR

_STUCK = SCREENING["stuck"]
_NEIGHBOURHOOD = _STUCK["neighbour_days"] * DAY


class _Run(NamedTuple):
    """The hourly rows `[first, last)` that have one value, and how much of that time gas flowed."""

    first: int
    last: int
    value: float
    flowing_hours: float


@check(
    "sensor-stuck",
    "held",
    "monitoring",
    rule=f"An analogue channel shows one exact value for {_STUCK['hours']} hours and {_STUCK['readings']} readings "
    "while gas flows. A coarse instrument, or one that is sent on change, gets the longer time of its role. A meter at "
    "rest and a signal that says off are no fault.",
    remedy="Exclude the stretch with an `exclusion` record, or release the hold with evidence that the value was "
    "steady.",
)
def sensor_stuck(review: Review[Any, Any]) -> Iterator[Fault]:
    found: dict[str, list[Range]] = defaultdict(list)
    for history in histories(review):
        suspects = _suspect_days(history)
        for number in np.flatnonzero(suspects.any(axis=0)).tolist():
            tag, role = analogue_channels(review)[number]
            possible = _could_hold_a_run(history, tag)
            if not possible.any():
                continue
            suspect = suspects[:, number] & (share_flowing(review, tag, history.days) > 0)
            possible &= ~_steady_only_at_rest(history, tag, role, possible & suspect)
            for hours in history.hours(suspect, _NEIGHBOURHOOD, including=possible):
                for span, message in _stuck_in(review, tag, role, hours):
                    found[tag].append(span)
                    yield doubted(review, tag, message, [span])
    if review.site.exclusions:
        for tag, role in analogue_channels(review):
            yield from _left_by_exclusions(review, tag, role, found[tag])


def _suspect_days(history: History) -> Mask:
    """By day and channel: it repeats itself for a quarter of the time that would count, or has only one value."""
    repeats = history.days.across(history.tags, ":repeat_hours")
    often: Mask = repeats >= _STUCK["hours"] / 4
    return often | _equal(history.lowest, history.highest)


def _could_hold_a_run(history: History, tag: str) -> Mask:
    """The days that have repeats for half of a run that counts, and with a day beside them for all of it.

    Each slot of a run repeats the one before, but for its first and those that follow a missing one.
    """
    days = history.days
    channel = history.review.site.channels[tag]
    missing = days[f"{tag}:due_hours"] - days[f"{tag}:valid_hours"]
    hours = days[f"{tag}:repeat_hours"] + missing * channel.slowest / (channel.cadence or HOUR)
    beside = np.zeros(len(days))
    beside[1:] = hours[:-1]
    beside[:-1] = np.maximum(beside[:-1], hours[1:])
    hours += 2 * channel.slowest / HOUR  # the first slot, and one that a change of the clocks cuts short
    shortest: float = _STUCK["hours"]
    possible: Mask = (hours >= shortest / 2) & (hours + beside >= shortest)
    return possible


def _steady_only_at_rest(history: History, tag: str, role: Role, among: Mask) -> Mask:
    """A stop repeats too. These days' own hours show that nothing else did, so the days around need not be read."""
    days = history.days
    at_rest = _at_rest(history.review, tag, role)
    cleared = np.zeros(len(days), bool)
    for hours in history.hours(among & (days[f"{tag}:lowest"] <= at_rest)):
        if len(hours) and not (_flat(hours, tag) & (hours[f"{tag}:highest"] > at_rest)).any():
            cleared |= (days.starts >= hours.starts[0]) & (days.starts <= hours.starts[-1])
    return cleared


def _left_by_exclusions(review: Review[Any, Any], tag: str, role: Role, found: list[Range]) -> Iterator[Fault]:
    """Excluding a part of a stuck stretch may leave too little to be noticed. That rest is no sounder for it."""
    zone = review.site.zone
    restored = frozenset(stretch for stretch in restorations(review.site) if stretch.tag == tag)
    excluded = [(floor_slot(zone, HOUR, each.start), ceil_slot(zone, HOUR, each.end)) for each in restored]
    around = merge((start - _NEIGHBOURHOOD, end + _NEIGHBOURHOOD) for start, end in excluded)
    for start, end in intersect(around, [(history.start, history.end) for history in histories(review)]):
        if not review.bears_on(start, end):
            continue
        for span, message in _stuck_in(review, tag, role, review.evidence.ledger(start, end, "hour", restored)):
            rest = subtract([span], merge([*excluded, *found]))
            if overlaps(merge(excluded), *span) and any(review.bears_on(*part) for part in rest):
                yield doubted(review, tag, f"{message} The exclusion leaves {duration(rest)} of that in.", rest)


def _stuck_in(review: Review[Any, Any], tag: str, role: Role, hours: Ledger) -> Iterator[tuple[Range, str]]:
    channel = review.site.channels[tag]
    if not len(hours):
        return
    cadence = channel.slowest_between(int(hours.starts[0]), int(hours.starts[-1]) + HOUR, review.site.zone)
    shortest = max(_STUCK["hours"], _STUCK["readings"] * cadence / HOUR)
    every = _runs(hours, tag, share_flowing(review, tag, hours), shortest)
    ends = hour_ends(review, tag, hours)
    at_rest = _at_rest(review, tag, role)
    for run in every:
        if run.flowing_hours < shortest or run.value <= at_rest:
            continue
        if run.flowing_hours < role.coarse_hours and (channel.hold or _is_coarse(hours, tag, run, every)):
            continue
        during = [(int(hours.starts[run.first]), int(ends[run.last - 1]))]
        if review.bears_on(*during[0]):
            message = f"{tag} read exactly {reading(review, tag, run.value)} for {duration(during)} while gas flowed."
            yield during[0], message


def _at_rest(review: Review[Any, Any], tag: str, role: Role) -> float:
    """The value up to which a steady reading shows only that something has stopped."""
    site = review.site
    if role.operation:
        return min((site.threshold(device) for device in site.devices.values() if device.operating == tag), default=0)
    return idle_value(site.channels[tag]) if role.stops else -np.inf


def _equal(first: Floats, second: Floats) -> Mask:
    return np.abs(first - second) <= SAME * np.abs(first)


def _flat(rows: Ledger, tag: str) -> Mask:
    return (rows[f"{tag}:valid_hours"] > 0) & _equal(rows[f"{tag}:lowest"], rows[f"{tag}:highest"])


def _runs(hours: Ledger, tag: str, flowing: Floats, shortest: float) -> list[_Run]:
    """The runs of at least `shortest` hours. Hours without a value do not end one."""
    valid, repeats, value = (hours[f"{tag}:{column}"] for column in ("valid_hours", "repeat_hours", "highest"))
    rows = np.flatnonzero(valid)
    flat = _flat(hours, tag)[rows]
    goes_on = flat[1:] & flat[:-1] & _equal(value[rows[1:]], value[rows[:-1]])
    firsts = np.flatnonzero(np.append(True, ~goes_on) & flat) if len(rows) else rows
    lasts = np.flatnonzero(np.append(~goes_on, True) & flat) if len(rows) else rows
    elapsed = np.append(0.0, np.cumsum(valid[rows]))
    long_enough = elapsed[lasts + 1] - elapsed[firsts] > shortest - 2  # it may reach into an hour on either side
    found = []
    for first, last in zip(rows[firsts[long_enough]].tolist(), (rows[lasts[long_enough]] + 1).tolist(), strict=True):
        stuck_at = float(value[first])
        time = valid[first:last].tolist()
        if first > 0 and _repeats_in_part(hours, tag, first - 1, stuck_at):
            first -= 1
            time.insert(0, repeats[first])
        if last < len(hours) and _repeats_in_part(hours, tag, last, stuck_at):
            time.append(repeats[last])
            last += 1
        if sum(time) >= shortest:
            found.append(_Run(first, last, stuck_at, float(flowing[first:last] @ time)))
    return found


def _repeats_in_part(hours: Ledger, tag: str, row: int, value: float) -> bool:
    within = hours[f"{tag}:lowest"][row] <= value <= hours[f"{tag}:highest"][row]
    return bool(within and hours[f"{tag}:repeat_hours"][row] > 0)


def _is_coarse(hours: Ledger, tag: str, run: _Run, every: list[_Run]) -> bool:
    """Whether the instrument moves in steps so wide that it often repeats itself while it works."""
    start = hours.starts[run.first] - _NEIGHBOURHOOD
    end = hours.starts[run.last - 1] + _NEIGHBOURHOOD
    near = (hours.starts >= start) & (hours.starts <= end)
    moving = near & (hours[f"{tag}:highest"] != 0)  # a stop repeats too
    others = [other for other in every if other.value and near[other.first : other.last].any()]
    for other in others:
        moving[other.first : other.last] = False
    valid = hours[f"{tag}:valid_hours"]
    if valid[moving].sum() < valid[near].sum() / 10:
        return len(others) >= 3  # it only ever steps from one long run to the next
    return bool(hours[f"{tag}:repeat_hours"][moving].sum() > _STUCK["coarse_share"] * valid[moving].sum())
