"""What the equations of one period are written on."""

from collections.abc import Iterable
from datetime import date, datetime
from functools import cached_property
from typing import Protocol, TypeVar

from firedamp.protocols.mine.factors import LB_PER_SCF, T_PER_LB
from firedamp.protocols.mine.site import Line, MineSite
from firedamp.protocols.terms import Expr, Operand, Terms
from firedamp.quantify.drift import Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period, Step
from firedamp.quantify.ledger import Ledger


class _Dated(Protocol):
    @property
    def date(self) -> date | datetime: ...


D = TypeVar("D", bound=_Dated)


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

    def of(self, line: Line, quantity: str) -> Expr:
        """A stream's term for one of its quantities."""
        return self.terms[f"{quantity}:{line.name}"]

    @cached_property
    def days(self) -> Expr:
        return self.given("days", self.period.days, "d", "period", "Calendar days in the period", "period")

    def tonnes(self, ch4: Expr, unit: str) -> Expr:
        """Methane in scf or lb, as tonnes."""
        return (ch4 * LB_PER_SCF if unit == "scf" else ch4) * T_PER_LB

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
