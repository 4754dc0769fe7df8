"""A stretch of time that is calculated in one piece: a campaign, or the part of one in a reporting period."""

import numpy as np

from firedamp.protocols.nitric.document import Quantity
from firedamp.protocols.nitric.history import History, Shared
from firedamp.protocols.nitric.outliers import find_outliers
from firedamp.protocols.nitric.plant import starting_in
from firedamp.protocols.nitric.rollup import column
from firedamp.protocols.nitric.timeline import Timeline, timeline
from firedamp.protocols.terms import Definition, Expr, Operand, Terms, column_sum
from firedamp.quantify.frame import runs
from firedamp.quantify.grid import Period
from firedamp.quantify.lazy import cached_property
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.lockstep import latest, varies
from firedamp.quantify.readings import Floats, Instants, Mask, Series


def new_terms(history: History, start: int, end: int) -> Terms:
    """Terms whose sheet has the days of `[start, end)`."""
    return Terms(history.days(start, latest(end)), history.site.zone)


class Stretch:
    """Its hours, and the terms that it writes. Where a period has several, `number` tells their symbols apart.

    An hour that a finding forfeits is left out of both the baseline and project emissions, as a stop is. Only if it
    emitted more than its baseline does the difference count, so that leaving it out never pays.
    """

    def __init__(self, history: History, terms: Terms, start: int, end: int, number: int | None = None) -> None:
        self.history = history
        self.site = history.site
        self.terms = terms
        self.period = Period(history.site.zone, start, end)
        self.rows = history.metered_hours(start, latest(end))
        days = terms.daily.starts
        self.shared = Shared() if varies(end) else history.shared("stretch", start, (end, days.tobytes()))
        self.day = self.shared.get("day", lambda: days.searchsorted(self.rows.starts, "right") - 1)
        """For each hour, the number of its day on the sheet."""
        self.columns: dict[str, Floats] = {}
        """The daily values that its terms sum, for the sheet."""
        self._sums: dict[str, Expr] = {}
        self._prefix = f"c{number}_" if number else ""
        self._label = f", campaign {number}" if number else ""

    @property
    def day_starts(self) -> Instants:
        """For each of the values that `daily` gives, the start of its day."""
        return self.terms.daily.starts

    @property
    def sheet(self) -> Ledger:
        return self.terms.daily

    @cached_property
    def timeline(self) -> Timeline:
        return timeline(self.history, self.period.start, latest(self.period.end))

    @cached_property
    def _hour(self) -> Instants:
        edges = self.timeline.edges
        return self.shared.get(("hour", int(edges[0]), len(edges)), lambda: self.timeline.hour_of(self.rows.starts))

    @cached_property
    def counted(self) -> Mask:
        """The hours that are not forfeited."""
        counted = np.ones(len(self.rows), np.bool_)
        for forfeit in self.history.evidence.forfeits:
            rows = slice(*self.rows.starts.searchsorted((forfeit.start, forfeit.end)))
            if forfeit.part in ("all", "operation"):
                counted[rows] = False
            elif forfeit.part == "substitutes":
                for channel in self.timeline.channels.values():
                    counted[rows] &= channel.good[self._hour[rows]]
        return counted

    @cached_property
    def supported(self) -> Floats:
        """In each hour, the share of the baseline that acid and flow both bear out."""
        supported = np.ones(len(self.rows))
        for forfeit in self.history.evidence.forfeits:
            if forfeit.part == "efficiency":
                rows = slice(*self.rows.starts.searchsorted((forfeit.start, forfeit.end)))
                supported[rows] = np.minimum(supported[rows], forfeit.factor)
        return supported

    def hourly(self, name: str) -> Floats:
        return self.rows[column(name)]

    def low(self, quantity: Quantity) -> Floats:
        """In each hour, the substitute for what feeds the baseline."""
        return self.timeline.channels[quantity].low[self._hour]

    def high(self, quantity: Quantity) -> Floats:
        """In each hour, the substitute for what feeds project emissions."""
        return self.timeline.channels[quantity].high[self._hour]

    def set_aside(self, quantity: Quantity) -> Mask:
        """The hours whose readings give way to the substitute."""
        return self.timeline.channels[quantity].set_aside[self._hour]

    def hourly_value(self, quantity: Quantity, substitutes: Floats) -> Floats:
        """The mean of each hour's operating slots, with `substitutes` in those that are missing."""
        used = ~self.set_aside(quantity)
        operating = self.hourly("operating_slots")
        missing = operating - self.hourly(f"{quantity}_slots") * used
        return (self.hourly(f"{quantity}_sum") * used + missing * substitutes) / np.maximum(operating, 1)

    def total(self, hourly: Floats) -> float:
        return float(hourly.sum())

    def daily(self, hourly: str | Floats) -> Floats:
        """An hourly column, or values for each hour, summed into the days of the sheet."""
        if isinstance(hourly, str):
            return self.shared.get(("daily", hourly), lambda: self.daily(self.hourly(hourly)))
        return np.bincount(self.day, hourly, len(self.terms.daily)).astype(np.float64)

    def sum(self, name: str, daily: Floats | Mask | None = None) -> Expr:
        """The sum of one of the ledger's columns, or of `daily`, which the sheet then shows under that name."""
        key = column(self._prefix + name)
        if key in self.terms.daily.columns:
            return self.terms.column(key)
        if key not in self.columns:
            self.columns[key] = self.daily(name) if daily is None else daily.astype(np.float64)
            self._sums[key] = column_sum(key, float(np.add.reduce(self.columns[key])))
        return self._sums[key]

    def counted_sum(self, name: str, shares: Floats | Mask | None = None) -> Expr:
        """The sum of one of the ledger's columns over the hours that count, each by its share."""
        weights = self.counted if shares is None else self.counted * shares
        whole = weights if weights.dtype == np.bool_ else weights == 1
        if np.count_nonzero(whole) == len(whole):
            return self.sum(name)
        return self.sum(f"counted_{name}", self.daily(self.hourly(name) * weights))

    def by_hour(self, daily: Mask) -> Mask:
        """For each hour, the value of its day."""
        return daily[self.day]

    def measured(self, quantity: Quantity, hours: Mask) -> Series:
        """A monitor's valid slots in those of the stretch's hours."""
        end = latest(self.period.end)
        slots = self.history.measured(quantity, self.period.start, end)
        if hours.all():
            return slots
        edges = np.append(self.rows.starts, end)
        kept = ~starting_in(slots.time, [(int(edges[first]), int(edges[last])) for first, last in runs(~hours)])
        return Series(slots.time[kept], slots.value[kept], slots.good[kept])

    def outliers(self, quantity: Quantity, hours: Mask) -> tuple[Expr, Expr]:
        """How many of a monitor's slots in those hours fail the screen, and the sum of their values."""

        def by_day() -> tuple[Floats, Floats]:
            measured = self.measured(quantity, hours)
            dropped = np.flatnonzero(find_outliers(measured.value))
            days = self.day_starts
            day = days.searchsorted(measured.time[dropped], "right") - 1
            counts = np.bincount(day, minlength=len(days))
            return counts.astype(np.float64), np.bincount(day, measured.value[dropped], len(days)).astype(np.float64)

        counts, sums = self.shared.get(("outliers", quantity, hours.tobytes()), by_day)
        return self.sum(f"{quantity}_outlier_slots", counts), self.sum(f"{quantity}_outlier_sum", sums)

    def forfeited_excess(self, emitted_t: Floats, baseline_t: Floats, factor: float) -> Expr | None:
        """What the forfeited hours emitted, each beyond `factor` times its baseline."""
        excess_t = np.where(self.counted, 0.0, np.maximum(emitted_t - factor * baseline_t, 0.0))
        return self.sum("forfeited_excess_t", self.daily(excess_t)) if excess_t.any() else None

    def with_forfeited_excess(self, n2o: Expr, emitted_t: Floats, baseline_t: Floats, factor: float) -> Expr:
        """The project's N2O, with that excess."""
        excess = self.forfeited_excess(emitted_t, baseline_t, factor)
        if excess is None:
            return n2o
        name = "N2O beyond the baseline in time that earns nothing"
        return n2o + self.define("n2o_forfeited_excess_t", excess, "tN2O", "section 5", name)

    def define(self, symbol: str, expr: Operand, unit: str, equation: str, name: str, *sources: str) -> Expr:
        return self.terms.define(self._prefix + symbol, expr, unit, equation, name + self._label, *sources)

    def given(self, symbol: str, value: float, unit: str, equation: str, name: str, *sources: str) -> Expr:
        return self.terms.given(self._prefix + symbol, value, unit, equation, name + self._label, *sources)

    def __getitem__(self, symbol: str) -> Expr:
        return self.terms[self._prefix + symbol]

    def by_day(self, name: str) -> Floats:
        """The daily values that `sum` put on the sheet."""
        return self.columns[column(self._prefix + name)]

    def definition(self, symbol: str) -> Definition | None:
        return self.terms.definitions.get(self._prefix + symbol)
