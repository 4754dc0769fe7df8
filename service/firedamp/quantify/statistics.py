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

import numpy as np

from firedamp.quantify.frame import Frame
from firedamp.quantify.ledger import HIGHEST, LOWEST
from firedamp.quantify.slots import ChannelSlots
from firedamp.site import Channel
from firedamp.site.clock import HOUR

SCREENING = (LOWEST, HIGHEST, ":repeat_hours", ":working_hours", ":log_hours", ":rising_hours")
"""The endings of the columns that serve checks alone, and enter no figure."""
SAME = 1e-12
"""Means of one repeated reading differ by less than this share, which comes from adding it up."""

_IDLE_M3_PER_HOUR = 3.4  # 2 scfm: a flow meter on a shut pipe drifts about zero by less than this


def idle_value(channel: Channel) -> float:
    """The value, in the channel's unit, up to which it shows no more than an instrument at rest."""
    if channel.measures != "flow":
        return 0.0
    hours = (channel.cadence or HOUR) / HOUR if channel.scale.amount else 1.0
    return _IDLE_M3_PER_HOUR * hours / channel.scale.scale


def add_statistics(frame: Frame) -> None:
    for tag, channel in frame.site.channels.items():
        if channel.cadence:
            slots = frame.slots(tag)
            frame.add(f"{tag}:due_hours", slots, slots.active * slots.hours)
            frame.add(f"{tag}:valid_hours", slots, slots.measured * slots.hours)
            frame.add(f"{tag}:value_hours", slots, np.where(slots.measured, slots.values * slots.hours, 0.0))
            frame.add_extremes(tag, slots)
            if channel.measures != "status":
                _add_behaviour(frame, tag, channel, slots)


def _add_behaviour(frame: Frame, tag: str, channel: Channel, slots: ChannelSlots) -> None:
    change = np.full(len(slots.values), np.nan)
    change[1:] = slots.values[1:] - slots.values[:-1]
    if not slots.fresh.all():
        # The slots that share one slower reading all differ from the reading before as their first does.
        change = change[np.maximum.accumulate(np.where(slots.fresh, np.arange(len(change)), 0))]
    repeats = np.abs(change) <= SAME * np.abs(slots.values)
    frame.add(f"{tag}:repeat_hours", slots, repeats * slots.hours)

    working = slots.values > idle_value(channel)
    frame.add(f"{tag}:working_hours", slots, working * slots.hours)
    frame.add(f"{tag}:log_hours", slots, np.log(np.where(working, slots.values, 1.0)) * slots.hours)

    if channel.scale.amount and not channel.totalizer:
        frame.add(f"{tag}:rising_hours", slots, ((change > 0) & ~repeats) * slots.hours)
