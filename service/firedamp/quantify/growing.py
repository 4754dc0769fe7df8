"""The daily ledger of a period whose end varies from point to point of a series."""

from itertools import pairwise
from typing import NoReturn, cast
from zoneinfo import ZoneInfo

import numpy as np

from firedamp.quantify import grid
from firedamp.quantify.cautious import CautiousEvidence
from firedamp.quantify.drift import Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Step
from firedamp.quantify.ledger import HIGHEST, LOWEST, Ledger, Span
from firedamp.quantify.lockstep import Parting, Varying, varies, varying
from firedamp.quantify.readings import Floats, Instants
from firedamp.site.clock import DAY, HOUR


def ledger_until(evidence: Evidence, start: int, end: int, step: Step, scenario: Scenario) -> Ledger:
    """`evidence.ledger`, for an end that may vary."""
    start = max(start, evidence.covered[0])
    end = min(end, evidence.covered[1])
    if step == "day" and start < end and varies(end):
        return cast(Ledger, _GrowingLedger(evidence, start, end, scenario))
    return evidence.ledger(start, end, step, scenario)


def on_the_hour(zone: ZoneInfo, end: Varying) -> Instants:
    """Its values, once those that cut an hour have been parted from the rest."""
    ends = end.values
    hours = grid.edges(zone, HOUR, int(ends.min()), int(ends.max()))
    whole = hours[hours.searchsorted(ends)] == ends
    if not whole.all():
        raise Parting(whole if whole.any() else None)
    return ends


class _GrowingLedger:
    """At each point: the days that are over, and a last row for the day so far. It gives only totals and spans."""

    def __init__(self, evidence: Evidence, start: int, end: Varying, scenario: Scenario) -> None:
        zone = evidence.site.zone
        ends = on_the_hour(zone, end)
        first, last = int(ends.min()), int(ends.max())
        midnights = grid.edges(zone, DAY, first, last + 1)
        day_starts = midnights[midnights.searchsorted(ends, "right") - 1].clip(start)
        self.columns = evidence.engine.columns
        self._end = end
        self._longest = evidence.ledger(start, last, "day", scenario)
        self._days_over = self._longest.starts.searchsorted(day_starts)
        self._within_day = day_starts < ends
        self._so_far = _days_so_far(evidence, day_starts[self._within_day], ends[self._within_day], scenario)

    def total(self, column: str) -> float:
        if column.endswith((LOWEST, HIGHEST)):
            raise Parting
        totals = np.append(0.0, self._longest[column].cumsum())[self._days_over]
        totals[self._within_day] += self._so_far[:, self.columns[column]]
        return cast(float, varying(totals))

    def spans(self, kind: str) -> list[Span]:
        return [span for span in self._longest.spans(kind) if self._holds(span)]

    def _holds(self, span: Span) -> bool:
        if self._end <= span.start:
            return False
        if self._end < span.end:
            raise Parting  # each point has its own part of it
        return True

    def __len__(self) -> NoReturn:
        raise Parting


def _days_so_far(evidence: Evidence, day_starts: Instants, ends: Instants, scenario: Scenario) -> Floats:
    """For each end, the row of its day up to then."""
    rows = np.zeros((len(ends), len(evidence.engine.columns)))
    if not len(ends):
        return rows
    by_hours = np.ones(len(ends), np.bool_)
    if isinstance(evidence, CautiousEvidence):
        # As in its own ledger, a day is forfeited as one row until a forfeit begins or ends in it.
        edges = np.sort([edge for forfeit in evidence.forfeits for edge in (forfeit.start, forfeit.end)])
        by_hours = edges.searchsorted(day_starts, "right") < edges.searchsorted(ends)
        as_one = ~by_hours
        sums = _days_so_far(evidence.source, day_starts[as_one], ends[as_one], scenario)
        days = Ledger(evidence.engine.columns, day_starts[as_one], sums, [()] * len(sums))
        rows[as_one] = evidence.forfeited(days).values
    points = np.flatnonzero(by_hours)
    if len(points):
        hours = evidence.ledger(int(day_starts[points[0]]), int(ends[points[-1]]), "hour", scenario)
        first = hours.starts.searchsorted(day_starts[points])
        last = hours.starts.searchsorted(ends[points])
        sums = np.empty_like(hours.values)
        for begins, stops in pairwise([*np.unique(first).tolist(), len(hours)]):
            hours.values[begins:stops].cumsum(axis=0, out=sums[begins:stops])
        rows[points[first < last]] = sums[last[first < last] - 1]
    return rows
