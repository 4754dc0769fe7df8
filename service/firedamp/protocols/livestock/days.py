"""Days and months: CAR Box 5.2 and CARB section 5.1(g)."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np

from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.records import Ineligible, Shutdown
from firedamp.protocols.terms import Expr
from firedamp.quantify import grid
from firedamp.quantify.grid import Period
from firedamp.quantify.readings import Floats, Mask
from firedamp.site.clock import DAY, HOUR, add_months, local_date, midnight


@lru_cache(maxsize=1024)
def label(month: date) -> str:
    return f"{month.year}-{month.month:02}"


def quarter_name(quarter: date) -> str:
    return f"{quarter.year} Q{(quarter.month + 2) // 3}"


def month_of(site: LivestockSite, instant: int) -> date:
    return local_date(instant, site.zone).replace(day=1)


def month_span(site: LivestockSite, month: date) -> tuple[int, int]:
    return midnight(month, site.zone), midnight(add_months(month, 1), site.zone)


def days_in(month: date) -> int:
    return (add_months(month, 1) - month).days


class Days:
    """The local days that a period touches."""

    def __init__(self, period: Period) -> None:
        self.zone = period.zone
        self.midnights = grid.edges(period.zone, DAY, period.start, period.end)
        self.edges = self.midnights.clip(period.start, period.end)
        self.hours: Floats = np.diff(self.midnights) / HOUR
        self.shares: Floats = np.diff(self.edges) / np.diff(self.midnights)
        """How much of each lies in the period."""

    def touching(self, start: int, end: int) -> Mask:
        return (self.midnights[:-1] < end) & (self.midnights[1:] > start)

    def of(self, month: date) -> Mask:
        return self.touching(midnight(month, self.zone), midnight(add_months(month, 1), self.zone))

    def span(self, first: int, last: int) -> tuple[int, int]:
        """The time of the days numbered `[first, last)`."""
        return int(self.edges[first]), int(self.edges[last])


@dataclass(frozen=True)
class Calendar:
    """The days that count, by month and in all."""

    months: Mapping[date, Expr]
    whole: Expr
    days: Days
    counted: Floats
    """How much of each of `days` counts."""

    def share(self, month: date, start: int, end: int) -> float:
        """The share of a month's days that lies in `[start, end)`."""
        weights = self.counted * self.days.of(month)
        if not weights.any():  # CAR's lagoon is loaded even in a month that does not report
            weights = self.days.shares * self.days.of(month)
        return float(weights[self.days.touching(start, end)].sum() / weights.sum())


def declared_days(site: LivestockSite, days: Days) -> dict[str, Mask]:
    """The days that records exclude, by reason."""
    declared = {}
    for reason, events in (("shutdown", site.events(Shutdown)), ("ineligible", site.events(Ineligible))):
        declared[reason] = np.zeros(len(days.shares), bool)
        for event in events:
            declared[reason] |= days.touching(*event.span(site.zone))
    return declared
