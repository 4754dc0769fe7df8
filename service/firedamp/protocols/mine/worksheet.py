"""What the equations of one period are written on."""

from collections.abc import Iterable
from datetime import date, datetime
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar

from firedamp.protocols.mine.document import Line, MineSite
from firedamp.protocols.mine.parameters import LB_PER_SCF, T_PER_LB
from firedamp.protocols.terms import Expr, Operand, Terms, lift, minimum
from firedamp.quantify.drift import Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period, Step
from firedamp.quantify.ledger import Ledger


class _Dated(Protocol):
    @property
    def date(self) -> date | datetime: ...


D = TypeVar("D", bound=_Dated)


def tonnes(ch4: Operand, unit: str) -> Expr:
    """Methane in scf or lb, as tonnes."""
    pounds = lift(ch4) * LB_PER_SCF if unit == "scf" else lift(ch4)
    return pounds * T_PER_LB


class Gas(NamedTuple):
    """An amount of gas, the methane in it, and the part of that which escaped unburnt, in scf or lb."""

    gas: Expr
    ch4: Expr
    unburnt: Expr

    def plus(self, other: "Gas") -> "Gas":
        return Gas(self.gas + other.gas, self.ch4 + other.ch4, self.unburnt + other.unburnt)

    def minus(self, other: "Gas") -> "Gas":
        return Gas(self.gas - other.gas, self.ch4 - other.ch4, self.unburnt - other.unburnt)


class Worksheet:
    """One period under one set of drift corrections. `period` leaves out any time before the project began."""

    def __init__(self, site: MineSite, evidence: Evidence, period: Period, scenario: Scenario) -> None:
        self.site, self.evidence, self.scenario = site, evidence, scenario
        self.period = Period(site.zone, min(max(period.start, site.begins), period.end), period.end)
        self.terms = Terms(self.ledger(period.start, period.end), site.zone)
        self.provisional: list[str] = []
        self.notes: list[str] = []
        self.rolled_from = period.start
        """How far back the readings that the figures rest on go."""
        self.charged: dict[str, Gas] = {}
        """By stream: the gas whose project emissions are due now."""
        self.baselined: dict[str, Gas] = {}
        """By stream: the gas that enters the baseline now."""
        self.held_over: dict[str, Gas] = {}
        """By stream: the gas that still waits for mining at the period's end."""

    def ledger(self, start: int, end: int, step: Step = "day") -> Ledger:
        return self.evidence.ledger(start, end, step, self.scenario)

    @cached_property
    def hourly(self) -> Ledger:
        return self.ledger(self.period.start, self.period.end, "hour")

    def define(self, symbol: str, expr: Operand, unit: str, topic: str, name: str, *sources: str) -> Expr:
        """A computed term; `topic` finds its equation's number."""
        return self.terms.define(symbol, expr, unit, self.site.cite(topic), name, *sources)

    def given(self, symbol: str, value: float, unit: str, topic: str, name: str, *sources: str) -> Expr:
        return self.terms.given(symbol, value, unit, self.site.cite(topic), name, *sources)

    @cached_property
    def days(self) -> Expr:
        return self.given("days", self.period.days, "d", "period", "Calendar days in the period", "period")

    @cached_property
    def gwp(self) -> Expr:
        name = "Global warming potential of methane"
        return self.given("GWP", self.site.gwp, "tCO2e/t CH4", "BE_MR", name, "site:gwp")

    def summed(self, line: Line, quantity: str, unit: str, topic: str, name: str, *sources: str) -> Expr:
        """Define a stream's term as the sum of its column in the ledger."""
        column = self.terms.column(line.column(quantity))
        equation = self.site.cite(topic, line.activity)
        return self.terms.define(f"{quantity}:{line.name}", column, unit, equation, f"{name}, {line.name}", *sources)

    def of(self, line: Line, quantity: str) -> Expr:
        """A stream's term for one of its quantities."""
        return self.terms[f"{quantity}:{line.name}"]

    def efficiency(self, devices: tuple[str, ...]) -> Expr:
        """DE: the lowest destruction efficiency that any of `devices` has in the period."""
        terms = []
        for name in devices:
            value = self.site.lowest_efficiency((name,), self.period.start, self.period.end)
            source = f"site:devices.{name}.efficiency" if self.site.devices[name].efficiency else "table:efficiencies"
            label = f"Destruction efficiency, {name}"
            terms.append(self.given(f"DE:{name}", value, "fraction", "efficiency", label, source))
        return minimum(*terms) if len(terms) > 1 else terms[0]

    def efficiency_varies(self, line: Line) -> bool:
        """Whether no one DE holds for all of a stream's slots."""
        devices = line.stream.to
        return len(devices) > 1 or any(test.start or test.until for test in self.site.devices[devices[0]].efficiency)

    def opening(self, balances: Iterable[D]) -> tuple[D | None, Ledger]:
        """The latest balance up to the period's start, and the ledger since then, or since commencement."""
        site, start = self.site, self.period.start
        dated = [(site.instant(balance.date), number, balance) for number, balance in enumerate(balances)]
        since, _, balance = max((entry for entry in dated if entry[0] <= start), default=(site.begins, 0, None))
        self.rolled_from = min(self.rolled_from, since)
        return balance, self.ledger(since, start)

    def lacks_readings_since(self, balance: _Dated | None) -> bool:
        """Whether the readings begin too late to roll a balance forward to the period's start."""
        since = self.site.instant(balance.date) if balance else self.site.begins
        return since < self.period.start and (self.evidence.extent is None or self.evidence.covered[0] > since)
