"""A stretch whose end varies from point to point of a series."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from firedamp.protocols.nitric.document import Quantity
from firedamp.protocols.nitric.history import History
from firedamp.protocols.nitric.outliers import running_limits
from firedamp.protocols.nitric.stretch import Stretch
from firedamp.protocols.terms import Expr, Terms, lift
from firedamp.quantify.growing import on_the_hour
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.lockstep import Parting, Varying, varies, varying
from firedamp.quantify.readings import Floats, Instants, Mask

_POINTS_AT_ONCE = 32


def stretch_until(history: History, terms: Terms, start: int, end: int, number: int | None) -> Stretch:
    if varies(end):
        return _GrowingStretch(history, terms, start, end, number)
    return Stretch(history, terms, start, end, number)


class _GrowingStretch(Stretch):
    """It has the hours up to the latest end, and in place of each day a row for each of its hours: the day so far.

    A point's sum is then that of the days that are over, and of its own row.
    """

    def __init__(self, history: History, terms: Terms, start: int, end: Varying, number: int | None) -> None:
        if varies(history.horizon(cast(int, end))):
            raise Parting  # after the last reading, each point has an outage of another length
        super().__init__(history, terms, start, cast(int, end), number)
        self._ends = on_the_hour(self.site.zone, end)
        self._hours_by = self.rows.starts.searchsorted(self._ends)
        """For each point, how many of the hours it has."""
        self._first_of_day = self.day.searchsorted(self.day)
        self._ends_day = np.diff(self.day, append=-1) != 0

    @property
    def day_starts(self) -> Instants:
        return self.terms.daily.starts[self.day]

    @property
    def sheet(self) -> Ledger:
        raise Parting

    def total(self, hourly: Floats) -> float:
        return self._at_points(hourly.cumsum())

    def daily(self, hourly: str | Floats) -> Floats:
        values = self.hourly(hourly) if isinstance(hourly, str) else hourly
        hour_of_day = np.arange(len(values)) - self._first_of_day
        days = np.zeros((len(self.terms.daily), hour_of_day.max(initial=0) + 1))
        days[self.day, hour_of_day] = values
        so_far: Floats = days.cumsum(axis=1)[self.day, hour_of_day]
        return so_far

    def sum(self, name: str, daily: Floats | Mask | None = None) -> Expr:
        so_far = self.daily(name) if daily is None else daily
        days_over = np.append(0.0, np.cumsum(so_far * self._ends_day))[self._first_of_day]
        return lift(self._at_points(days_over + so_far))

    def by_hour(self, daily: Mask) -> Mask:
        whole_day = daily[self.day.searchsorted(self.day, "right") - 1]
        if self._at_points(daily != whole_day):
            raise Parting
        return whole_day

    def outliers(self, quantity: Quantity, hours: Mask) -> tuple[Expr, Expr]:
        """The screen of `find_outliers`, over the values up to each point."""
        measured = self.measured(quantity, hours)
        counts, sums = np.zeros((2, len(self._ends)))
        seen = measured.time.searchsorted(self._ends)
        if len(measured.value) > 1:
            lowest, highest = running_limits(measured.value, seen)
            for points in self._few_points():
                own = measured.value[: seen[points].max()]
                slots = np.flatnonzero((own < lowest[points].max()) | (own > highest[points].min()))
                outside = (own[slots] < lowest[points, None]) | (own[slots] > highest[points, None])
                outside &= slots < seen[points, None]
                counts[points] = outside.sum(axis=1)
                sums[points] = np.where(outside, measured.value[slots], 0.0).sum(axis=1)
        return lift(varying(counts)), lift(varying(sums))

    def forfeited_excess(self, emitted_t: Floats, baseline_t: Floats, factor: float) -> Expr | None:
        hours = np.flatnonzero(~self.counted)
        factors = np.broadcast_to(factor.values if varies(factor) else factor, self._ends.shape)
        sums = np.zeros(len(self._ends))
        for points in self._few_points():
            excess_t = np.maximum(emitted_t[hours] - factors[points, None] * baseline_t[hours], 0.0)
            sums[points] = np.where(hours < self._hours_by[points, None], excess_t, 0.0).sum(axis=1)
        return lift(varying(sums))

    def _at_points(self, hourly: Floats | Mask) -> float:
        """The value of each point's last hour, or zero if it has none."""
        return cast(float, varying(np.append(0.0, hourly)[self._hours_by]))

    def _few_points(self) -> Iterator[slice]:
        return (slice(first, first + _POINTS_AT_ONCE) for first in range(0, len(self._ends), _POINTS_AT_ONCE))
