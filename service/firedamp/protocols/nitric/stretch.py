"""A stretch of time that is calculated in one piece: a campaign, or the part of one in a reporting period."""

from functools import cached_property

import numpy as np

from firedamp.protocols.nitric.history import History, Timeline
from firedamp.protocols.nitric.rollup import column
from firedamp.protocols.nitric.site import Quantity
from firedamp.protocols.terms import Definition, Expr, Operand, Terms
from firedamp.quantify import grid
from firedamp.quantify.grid import Period
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.site.clock import DAY


def new_terms(history: History, start: int, end: int) -> Terms:
    """Terms whose sheet has the days of `[start, end)`."""
    zone, rows = history.site.zone, history.hours(start, end)
    if not len(rows):
        return Terms(rows, zone)
    days = grid.edges(zone, DAY, int(rows.starts[0]), int(rows.starts[-1]) + 1)[:-1].clip(start)
    sums = np.add.reduceat(rows.values, rows.starts.searchsorted(days))
    return Terms(Ledger(rows.columns, days, sums, [()] * len(days)), zone)


class Stretch:
    """Its hours, and the terms that it writes. Where a period has several, `number` tells their symbols apart."""

    def __init__(self, history: History, terms: Terms, start: int, end: int, number: int | None = None) -> None:
        self.history, self.site, self.terms = history, history.site, terms
        self.period = Period(history.site.zone, start, end)
        self.rows = history.hours(start, end)
        self._prefix, self._label = (f"c{number}_", f", campaign {number}") if number else ("", "")
        self._day = terms.daily.starts.searchsorted(self.rows.starts, "right") - 1

    @cached_property
    def timeline(self) -> Timeline:
        return self.history.timeline(self.period.start, self.period.end)

    @cached_property
    def _hour(self) -> Instants:
        return self.timeline.hour_of(self.rows.starts)

    def hourly(self, name: str) -> Floats:
        return self.rows[column(name)]

    def low(self, quantity: Quantity) -> Floats:
        """In each hour, the substitute for what feeds the baseline."""
        return self.timeline.channels[quantity].low[self._hour]

    def high(self, quantity: Quantity) -> Floats:
        """In each hour, the substitute for what feeds project emissions."""
        return self.timeline.channels[quantity].high[self._hour]

    def daily(self, hourly: str | Floats) -> Floats:
        """An hourly column, or values for each hour, summed into the days of the sheet."""
        values = self.hourly(hourly) if isinstance(hourly, str) else hourly
        return np.bincount(self._day, values, len(self.terms.daily)).astype(np.float64)

    def sum(self, name: str, daily: Floats | Mask | None = None) -> Expr:
        """The sum of one of the ledger's columns, or of `daily`, which the sheet then shows under that name."""
        key = column(self._prefix + name)
        if key not in self.terms.daily.columns:
            values = self.daily(name) if daily is None else daily.astype(np.float64)
            self.terms.daily = self.terms.daily.adding({key: values})
        return self.terms.column(key)

    def define(self, symbol: str, expr: Operand, unit: str, equation: str, name: str, *sources: str) -> Expr:
        return self.terms.define(self._prefix + symbol, expr, unit, equation, name + self._label, *sources)

    def given(self, symbol: str, value: float, unit: str, equation: str, name: str, *sources: str) -> Expr:
        return self.terms.given(self._prefix + symbol, value, unit, equation, name + self._label, *sources)

    def __getitem__(self, symbol: str) -> Expr:
        return self.terms[self._prefix + symbol]

    def by_day(self, name: str) -> Floats:
        """The daily values that `sum` put on the sheet."""
        return self.terms.daily[column(self._prefix + name)]

    def definition(self, symbol: str) -> Definition | None:
        return self.terms.definitions.get(self._prefix + symbol)
