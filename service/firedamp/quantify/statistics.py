"""What the ledger keeps of each channel, so that its behaviour can be judged without its readings.

| Column                | Holds                                                             |
| --------------------- | ----------------------------------------------------------------- |
| `due_hours`           | the time in service                                               |
| `valid_hours`         | the time with a value                                             |
| `value_hours`         | value × hours, which gives the mean                               |
| `lowest`, `highest`   | the extremes of the slots                                         |
| `repeat_hours`        | the time in slots that have the value of the slot before          |
| `working_hours`       | the time with a value above that of an idle instrument            |
| `log_hours`           | over that time, ln(value) × hours, which gives a geometric mean   |
| `rising_hours`        | for an amount, the time in slots that exceed the slot before      |

A status has only the first five.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from firedamp.quantify.frame import Frame
from firedamp.quantify.ledger import HIGHEST, LOWEST
from firedamp.quantify.readings import Floats, Mask
from firedamp.quantify.slots import ChannelSlots
from firedamp.site import Channel, Site
from firedamp.site.clock import HOUR

SCREENING = (LOWEST, HIGHEST, ":repeat_hours", ":working_hours", ":log_hours", ":rising_hours")
"""The endings of the columns that serve checks alone, and enter no figure."""
SAME = 1e-12
"""Means of one repeated reading differ by less than this share, which comes from adding it up."""

_COLUMNS = (":due_hours", ":valid_hours", ":value_hours", *SCREENING)
_VALUES_AT_ONCE = 16_000  # a stack that fits in the processor's cache
_IDLE_M3_PER_HOUR = 3.4  # 2 scfm: a flow meter on a shut pipe drifts about zero by less than this


def idle_value(channel: Channel) -> float:
    """The value, in the channel's unit, up to which it shows no more than an instrument at rest."""
    if channel.measures != "flow":
        return 0.0
    hours = (channel.cadence or HOUR) / HOUR if channel.scale.amount else 1.0
    return _IDLE_M3_PER_HOUR * hours / channel.scale.scale


def sends_amounts(channel: Channel) -> bool:
    """Whether each reading is taken as its own slot's amount."""
    return channel.scale.amount and not channel.totalizer


@dataclass(frozen=True, eq=False, slots=True)
class _Plan:
    """What follows from the site alone. All is by channel, for those that have slots."""

    tags: tuple[str, ...]
    counts: tuple[int, ...]
    """How many of `_COLUMNS` it has."""
    idle: Floats


def _plan(site: Site) -> _Plan:
    logged = {tag: channel for tag, channel in site.channels.items() if channel.cadence}
    counts = tuple(_column_count(channel) for channel in logged.values())
    return _Plan(tuple(logged), counts, np.array([idle_value(channel) for channel in logged.values()]))


def _column_count(channel: Channel) -> int:
    if channel.measures == "status":
        return _COLUMNS.index(":repeat_hours")
    if sends_amounts(channel):
        return len(_COLUMNS)
    return _COLUMNS.index(":rising_hours")


def statistics(frame: Frame) -> tuple[Sequence[str], Floats]:
    """The names of these columns, channel after channel, and each one's value in the frame's rows."""
    plan = frame.site.remembered("statistics", lambda: _plan(frame.site))
    slots = [frame.slots(tag) for tag in plan.tags]
    by_cadence = defaultdict(list)
    for number, own in enumerate(slots):
        by_cadence[own.cadence].append(number)
    table = np.empty((len(_COLUMNS), len(slots), frame.row_count))
    for numbers in by_cadence.values():
        at_once = max(1, _VALUES_AT_ONCE // len(slots[numbers[0]].edges))
        for first in range(0, len(numbers), at_once):
            some = numbers[first : first + at_once]
            table[:, some] = _of_stack(frame, [slots[number] for number in some], plan.idle[some, np.newaxis])
    names, kept = _layout(plan.tags, plan.counts)
    return names, table.swapaxes(0, 1)[kept]


@lru_cache(maxsize=256)
def _layout(tags: tuple[str, ...], counts: tuple[int, ...]) -> tuple[Sequence[str], Mask]:
    """The names of the channels' columns, and by channel which of `_COLUMNS` they are."""
    names = tuple(tag + column for tag, count in zip(tags, counts, strict=True) for column in _COLUMNS[:count])
    return names, np.greater.outer(counts, np.arange(len(_COLUMNS)))


def _of_stack(frame: Frame, channels: Sequence[ChannelSlots], idle: Floats) -> list[Floats]:
    """Each of `_COLUMNS` for channels of one cadence, by channel and row."""
    grid = channels[0]
    values = np.array([slots.values for slots in channels])
    active = np.array([slots.active for slots in channels])
    measured = ~np.isnan(values)
    change = _change(values, np.array([slots.fresh for slots in channels]))
    repeats = np.abs(change) <= SAME * np.abs(values)
    working = values > idle

    def times_hours(amounts: Floats | Mask) -> Floats:
        return frame.per_row(np.add, grid, amounts * grid.hours)

    def extreme(pick: np.ufunc) -> Floats:
        found = frame.per_row(pick, grid, values)
        return np.where(np.isnan(found), 0.0, found)

    return [
        times_hours(active),
        times_hours(measured),
        times_hours(np.where(measured, values, 0.0)),
        extreme(np.fmin),
        extreme(np.fmax),
        times_hours(repeats),
        times_hours(working),
        times_hours(np.log(np.where(working, values, 1.0))),
        times_hours((change > 0) & ~repeats),
    ]


def _change(values: Floats, fresh: Mask) -> Floats:
    """From the slot before."""
    change = np.empty_like(values)
    change[:, :1] = np.nan
    change[:, 1:] = values[:, 1:] - values[:, :-1]
    if fresh.all():
        return change
    # The slots that share one slower reading all differ from the reading before as their first does.
    firsts = np.maximum.accumulate(np.where(fresh, np.arange(values.shape[1]), 0), axis=1)
    return np.take_along_axis(change, firsts, axis=1)
