"""What the equations of one period are written on."""

from collections.abc import Iterable
from typing import NamedTuple, TypeVar

from firedamp.protocols.common import worksheet
from firedamp.protocols.common.balances import Balance, can_roll_forward, opening
from firedamp.protocols.mine.document import Line, MineSite
from firedamp.protocols.mine.parameters import LB_PER_SCF, T_PER_LB
from firedamp.protocols.terms import Expr, Operand, lift, minimum
from firedamp.quantify.drift import Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period
from firedamp.quantify.lazy import cached_property
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range

B = TypeVar("B", bound=Balance)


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


class Worksheet(worksheet.Worksheet[MineSite]):
    """`define` and `given` take a topic of the citations in parameters.toml, and find its number."""

    def __init__(self, site: MineSite, evidence: Evidence, period: Period, scenario: Scenario) -> None:
        super().__init__(site, evidence, period, scenario)
        self.openings: dict[str, tuple[int, Balance | None]] = {}
        """By stream, or for ACR's allowance: the balance that is rolled forward, and from when."""
        self.lost_history: dict[tuple[str, str], list[str]] = {}
        """By non-qualifying stream or device, and time: the figures that no record gives."""
        self.charged: dict[str, Gas] = {}
        """By stream: the gas whose project emissions are due now."""
        self.baselined: dict[str, Gas] = {}
        """By stream: the gas that enters the baseline now."""
        self.held_over: dict[str, Gas] = {}
        """By stream: the gas that still waits for mining at the period's end."""
        self.uncredited: dict[str, list[Range]] = {}
        """By stream: what `lost_gas.uncredited` has found."""

    def cite(self, where: str) -> str:
        return self.site.cite(where)

    @cached_property
    def gwp(self) -> Expr:
        name = "Global warming potential of methane"
        return self.given("GWP", self.site.gwp, "tCO2e/t CH4", "BE_MR", name, "site:gwp")

    def sum_of(self, line: Line, quantity: str, unit: str, topic: str, name: str, *sources: str) -> Expr:
        """Define a stream's term as the sum of its column in the ledger, under its own activity's equation."""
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
            if ("efficiency-unapproved", name) in self.evidence.cautions:
                value = min(value, self.site.default_efficiency(name))
            source = f"site:devices.{name}.efficiency" if self.site.devices[name].efficiency else "table:efficiencies"
            label = f"Destruction efficiency, {name}"
            terms.append(self.given(f"DE:{name}", value, "fraction", "efficiency", label, source))
        return minimum(*terms) if len(terms) > 1 else terms[0]

    def efficiency_varies(self, line: Line) -> bool:
        """Whether no one DE holds for all of a stream's slots."""
        devices = line.stream.to
        dated = any(test.start or test.until for test in self.site.devices[devices[0]].efficiency)
        doubted = any(f.stream == line.name and f.part == "efficiency" for f in self.evidence.forfeits)
        return len(devices) > 1 or dated or doubted

    def destroyed_share(self, line: Line) -> float:
        """The share of a stream's methane that was destroyed, or that would have been if none was credited."""
        ledger = self.terms.daily
        if ch4 := ledger.total(line.column(line.ch4)):
            return max(0.0, 1 - ledger.total(line.column(line.unburnt)) / ch4)
        if line.activity == "ventilation-air":
            return 1.0
        return self.site.lowest_efficiency(line.stream.to, self.period.start, self.period.end)

    def opening(self, account: str, balances: Iterable[B]) -> tuple[B | None, Ledger]:
        """The latest balance up to the period's start, and the ledger since then, or since commencement."""
        since, balance = opening(self.site, balances, self.period.start)
        self.openings[account] = since, balance
        return balance, self.ledger(since, self.period.start)

    def can_roll_forward(self, since: int) -> bool:
        return can_roll_forward(self.evidence, since, self.period.start)
