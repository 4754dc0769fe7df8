"""The daily ledger of a period whose end varies from point to point of a series."""

from itertools import pairwise
from typing import Any, NoReturn, cast
from zoneinfo import ZoneInfo

import numpy as np

from firedamp.quantify import grid
from firedamp.quantify.cautious import CautiousEvidence
from firedamp.quantify.drift import Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Step
from firedamp.quantify.ledger import HIGHEST, LOWEST, Ledger, Span
from firedamp.quantify.lockstep import APART, Parting, Varying, latest, varies, varying
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.site.clock import DAY, HOUR, NEVER


def ledger_until(evidence: Evidence, start: int, end: int, step: Step, scenario: Scenario) -> Ledger:
    """`evidence.ledger`, for an end that may vary."""
    start = max(start, evidence.covered[0])
    end = min(end, evidence.covered[1])
    if step == "hour" or start >= end or not varies(end):
        return evidence.ledger(start, end, step, scenario)
    points = Points(evidence.site.zone, start, end)
    longest = evidence.ledger(start, latest(end), "day", scenario)
    return cast(Ledger, GrowingLedger(points, longest, _days_so_far(evidence, *points.open_days, scenario)))


def on_the_hour(zone: ZoneInfo, end: Varying) -> Instants:
    """Its values, once those that cut an hour have been parted from the rest."""
    ends = end.values
    hours = grid.edges(zone, HOUR, int(ends.min()), int(ends.max()))
    whole = hours[hours.searchsorted(ends)] == ends
    if not whole.all():
        raise Parting(whole if whole.any() else None)
    return ends


class Points:
    """Where each point lies among the days of a period."""

    def __init__(self, zone: ZoneInfo, start: int, end: Varying) -> None:
        ends = on_the_hour(zone, end)
        midnights = grid.edges(zone, DAY, int(ends.min()), int(ends.max()) + 1)
        self.end = end
        self.day_starts: Instants = midnights[midnights.searchsorted(ends, "right") - 1].clip(start)
        self.within_day: Mask = self.day_starts < ends
        self.open_days = self.day_starts[self.within_day], ends[self.within_day]
        """For the points that lie within a day: when that day began, and the point."""


class GrowingLedger:
    """At each point: the days that are over, and a last row for the day so far. It gives only sums and spans."""

    def __init__(self, points: Points, longest: Ledger, so_far: Ledger) -> None:
        """`longest` has the days up to the last point, and `so_far` a row for each of `points.open_days`."""
        self.columns = longest.columns
        self._points = points
        self._longest = longest
        self._so_far = so_far

    def total(self, column: str) -> float:
        return self.total_between(column, -NEVER, NEVER)

    def total_between(self, column: str, start: int, end: int) -> float:
        """`end` is a plain instant, or the period's own end."""
        if column.endswith((LOWEST, HIGHEST)):
            raise Parting
        end = latest(end)
        days = self._longest.between(start, end)
        totals = np.append(0.0, days[column].cumsum())[days.starts.searchsorted(self._points.day_starts)]
        inside = (self._so_far.starts >= start) & (self._so_far.starts < end)
        totals[self._points.within_day] += np.where(inside, self._so_far[column], 0.0)
        return cast(float, varying(totals))

    def spans(self, kind: str) -> list[Span]:
        return [span for span in self._longest.spans(kind) if self._holds(span)]

    def _holds(self, span: Span) -> bool:
        if self._points.end <= span.start:
            return False
        if self._points.end < span.end:
            raise Parting  # each point has its own part of it
        return True

    def __getitem__(self, column: str) -> Any:
        return APART

    def __len__(self) -> NoReturn:
        raise Parting

    def __iter__(self) -> NoReturn:
        raise Parting


def sums_by_day(hours: Ledger, day_starts: Instants, ends: Instants) -> Floats:
    """For each end, the sum of the hours since its day began."""
    first = hours.starts.searchsorted(day_starts)
    last = hours.starts.searchsorted(ends)
    sums = np.zeros((len(hours) + 1, len(hours.columns)))
    for begins, stops in pairwise([*np.unique(first).tolist(), len(hours)]):
        hours.values[begins:stops].cumsum(axis=0, out=sums[begins + 1 : stops + 1])
    return sums[np.where(first < last, last, 0)]


def _days_so_far(evidence: Evidence, day_starts: Instants, ends: Instants, scenario: Scenario) -> Ledger:
    """For each end, the row of its day up to then."""
    columns = evidence.engine.columns
    if not len(ends):
        return Ledger.empty(columns)
    hours = evidence.ledger(int(day_starts[0]), int(ends[-1]), "hour", scenario)
    rows = Ledger(columns, day_starts, sums_by_day(hours, day_starts, ends), [()] * len(ends))
    if isinstance(evidence, CautiousEvidence) and evidence.forfeits:
        # As in its own ledger, a day is forfeited as one row until a forfeit begins or ends in it.
        edges = np.sort([edge for forfeit in evidence.forfeits for edge in (forfeit.start, forfeit.end)])
        as_one = edges.searchsorted(day_starts, "right") == edges.searchsorted(ends)
        metered = _days_so_far(evidence.source, day_starts[as_one], ends[as_one], scenario)
        rows.values[as_one] = evidence.forfeited(metered).values
    return rows
