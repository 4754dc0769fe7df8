"""Slot boundaries, counted from each local midnight, and periods on the site's calendar."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from typing import Literal, cast
from zoneinfo import ZoneInfo

import numpy as np

from firedamp.quantify.lockstep import varies, varying
from firedamp.quantify.readings import Instants
from firedamp.site.clock import DAY, HOUR, add_months, ceil_day, floor_day, local_date, midnight, to_datetime

Step = Literal["hour", "day"]
STEPS: dict[Step, int] = {"hour": HOUR, "day": DAY}


def edges(zone: ZoneInfo, cadence: int, start: int, end: int) -> Instants:
    """The n + 1 boundaries of the n slots that overlap `[start, end)`.

    A daily slot is the whole local day. Where the clocks change and a shorter cadence does not divide the day, its last
    slot is cut short.
    """
    days, common_length = _midnights(zone, local_date(start, zone), local_date(max(start, end - 1), zone))
    if cadence < DAY and common_length % cadence == 0:
        opening = start - (start - int(days[0])) % cadence
        return np.arange(opening, end + cadence if end > start else opening + 1, cadence, dtype=np.int64)
    if cadence < DAY:
        counts = -(-np.diff(days) // cadence)
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        days = np.append(np.repeat(days[:-1], counts) + within * cadence, days[-1])
    first = int(days.searchsorted(start, "right")) - 1
    return days[first : int(days.searchsorted(end)) + 1 if end > start else first + 1]


def edges_within(zone: ZoneInfo, cadence: int, start: int, end: int) -> Instants:
    """The same, with the first and the last slot cut to `[start, end)`, which must not be empty."""
    cut = edges(zone, cadence, start, end).copy()
    cut[0] = start
    cut[-1] = end
    return cut


@lru_cache(maxsize=256)
def _midnights(zone: ZoneInfo, first: date, last: date) -> tuple[Instants, int]:
    """The boundaries of these days, and the longest time that divides each of them."""
    days = np.unique([midnight(first + timedelta(days=n), zone) for n in range((last - first).days + 2)])
    days.flags.writeable = False
    return days, int(np.gcd.reduce(np.diff(days)))


def floor_slot(zone: ZoneInfo, cadence: int, instant: int) -> int:
    """The last slot boundary at or before `instant`."""
    day = floor_day(instant, zone)
    return day if cadence >= DAY else instant - (instant - day) % cadence


def ceil_slot(zone: ZoneInfo, cadence: int, instant: int) -> int:
    """The first slot boundary at or after `instant`."""
    following = ceil_day(instant, zone)
    return following if cadence >= DAY else min(floor_slot(zone, cadence, instant - 1) + cadence, following)


def calendar_days(zone: ZoneInfo, start: int, end: int) -> float:
    """Days between two instants, a local day counting as one whether it has 23, 24 or 25 hours."""
    return _day_number(zone, end) - _day_number(zone, start)


def _day_number(zone: ZoneInfo, instant: int) -> float:
    if not varies(instant):
        return _one_day_number(zone, instant)
    midnights = edges(zone, DAY, int(instant.values.min()), int(instant.values.max()) + 1)
    numbers = np.array([_one_day_number(zone, start) for start in midnights.tolist()])
    day = midnights.searchsorted(instant.values, "right") - 1
    return cast(float, varying(numbers[day] + (instant.values - midnights[day]) / np.diff(midnights)[day]))


@lru_cache(maxsize=1024)
def _one_day_number(zone: ZoneInfo, instant: int) -> float:
    day = local_date(instant, zone)
    start = midnight(day, zone)
    return day.toordinal() - 730_000 + (instant - start) / (midnight(day + timedelta(days=1), zone) - start)


@dataclass(frozen=True)
class Period:
    """`[start, end)` at a site. Either end may be any instant; a running total ends at the present."""

    zone: ZoneInfo
    start: int
    end: int

    @property
    def days(self) -> float:
        return calendar_days(self.zone, self.start, self.end)

    @property
    def hours(self) -> float:
        return (self.end - self.start) / HOUR

    @property
    def first_day(self) -> date:
        return local_date(self.start, self.zone)

    @property
    def last_day(self) -> date:
        """The last local day that the period touches."""
        return local_date(max(self.start, self.end - 1), self.zone)

    def share_of(self, start: int, end: int) -> float:
        """How much of `[start, end)` lies in the period, by calendar days."""
        first, last = max(start, self.start), min(end, self.end)
        if first >= last:
            return 0.0
        return calendar_days(self.zone, first, last) / calendar_days(self.zone, start, end)

    def months(self) -> dict[date, "Period"]:
        """The period's part of each calendar month that it touches, by the month's first day."""
        return self._parts(self.first_day.replace(day=1), 1)

    def years(self) -> dict[int, "Period"]:
        """The period's part of each calendar year that it touches."""
        return {day.year: part for day, part in self._parts(date(self.first_day.year, 1, 1), 12).items()}

    def _parts(self, day: date, months: int) -> dict[date, "Period"]:
        parts = {}
        last = max(self.start, self.end - 1)
        while midnight(day, self.zone) <= last:
            following = add_months(day, months)
            start, end = midnight(day, self.zone), midnight(following, self.zone)
            parts[day] = Period(self.zone, max(start, self.start), min(end, self.end))
            day = following
        return parts

    def stamp(self, instant: int) -> str:
        """An instant as local ISO 8601 with its offset."""
        return _stamp(instant, self.zone)


@lru_cache(maxsize=1024)  # most findings have the period's own ends
def _stamp(instant: int, zone: ZoneInfo) -> str:
    return to_datetime(instant, zone).isoformat()
