"""What a run found, and whether that is right and fast enough."""

from dataclasses import dataclass, field
from typing import Literal

MOST_MEMORY_MB = 300
FLAT = 1.2
"""Memory counts as flat if ten times the load raises its peak by no more than this factor."""

Bound = Literal["at least", "at most", "under"]


class WrongResult(Exception):
    """The rows or totals are not what was sent, so the time that they took means nothing."""


def require(condition: object, fault: str) -> None:
    if not condition:
        raise WrongResult(fault)


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    target: tuple[Bound, float] | None = None

    @property
    def missed(self) -> bool:
        if self.target is None:
            return False
        bound, limit = self.target
        return not {"at least": self.value >= limit, "at most": self.value <= limit, "under": self.value < limit}[bound]

    def __str__(self) -> str:
        decimals = 0 if self.value >= 100 else 1 if self.value >= 10 else 2
        line = f"  {self.name:<66}{self.value:>10,.{decimals}f} {self.unit:<11}"
        if self.target is None:
            return line.rstrip()
        return f"{line}{f'{self.target[0]} {self.target[1]:g}':<14}{'MISSED' if self.missed else 'met'}"


@dataclass
class Results:
    """Prints each figure as it comes."""

    figures: list[Figure] = field(default_factory=list)
    unmeasured: list[str] = field(default_factory=list)

    def heading(self, text: str) -> None:
        print(f"\n{text}", flush=True)

    def add(self, name: str, value: float, unit: str, target: tuple[Bound, float] | None = None) -> None:
        self.figures.append(Figure(name, float(value), unit, target))
        print(self.figures[-1], flush=True)

    def memory(self, name: str, peak_mb: float) -> None:
        self.add(f"Peak memory, {name}", peak_mb, "MB", ("under", MOST_MEMORY_MB))

    def growth(self, name: str, before_mb: float, after_mb: float) -> None:
        self.add(f"Growth of memory, {name}", after_mb / before_mb, "×", ("at most", FLAT))

    def skip(self, name: str, why: str) -> None:
        self.unmeasured.append(name)
        print(f"  {name}: NOT MEASURED. {why}", flush=True)

    def summarise(self) -> None:
        targets = [figure for figure in self.figures if figure.target]
        missed = [figure for figure in targets if figure.missed]
        self.heading(f"{len(targets) - len(missed)} met, {len(missed)} missed, {len(self.unmeasured)} not measured")
        for figure in missed:
            print(figure)
