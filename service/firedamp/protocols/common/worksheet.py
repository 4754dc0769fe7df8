"""What the equations of one period are written on."""

from typing import Generic, TypeVar

from firedamp.protocols.common.eligibility import counted
from firedamp.protocols.common.site import ProjectSite
from firedamp.protocols.terms import Expr, Operand, Terms
from firedamp.quantify.drift import AS_METERED, Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period, Step
from firedamp.quantify.growing import ledger_until
from firedamp.quantify.lazy import cached_property
from firedamp.quantify.ledger import Ledger

S = TypeVar("S", bound=ProjectSite)


class Worksheet(Generic[S]):
    """One period under one set of drift corrections."""

    def __init__(self, site: S, evidence: Evidence, period: Period, scenario: Scenario = AS_METERED) -> None:
        self.site = site
        self.evidence = evidence
        self.scenario = scenario
        self.asked = period
        self.period = counted(site, period)
        """Without any time before the project began."""
        self.terms = Terms(self.ledger(period.start, period.end), site.zone)

    def ledger(self, start: int, end: int, step: Step = "day") -> Ledger:
        return ledger_until(self.evidence, start, end, step, self.scenario)

    @cached_property
    def hourly(self) -> Ledger:
        return self.ledger(self.period.start, self.period.end, "hour")

    def cite(self, where: str) -> str:
        """The equation, table or section. A protocol whose registries number them differently looks it up here."""
        return where

    def define(self, symbol: str, expr: Operand, unit: str, where: str, name: str, *sources: str) -> Expr:
        """A term that is computed."""
        return self.terms.define(symbol, expr, unit, self.cite(where), name, *sources)

    def given(self, symbol: str, value: float, unit: str, where: str, name: str, *sources: str) -> Expr:
        """A term that comes from the document, a record or a table."""
        return self.terms.given(symbol, value, unit, self.cite(where), name, *sources)

    def summed(self, stream: str, quantity: str, unit: str, where: str, name: str, *sources: str) -> Expr:
        """A term that is the period's sum of one of a stream's quantities."""
        column = self.terms.column(f"{stream}:{quantity}")
        return self.define(f"{quantity}:{stream}", column, unit, where, f"{name}, {stream}", *sources)

    @cached_property
    def days(self) -> Expr:
        return self.given("days", self.period.days, "d", "period", "Calendar days in the period", "period")
