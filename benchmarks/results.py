"""What a run found, and whether that is right and fast enough."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from benchmarks.versions import PRESENT, Version

RELEASE = "7def6c3"
"""The commit against which the targets for gains were set."""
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
        line = f"  {self.name:<72}{self.value:>10,.{decimals}f} {self.unit:<11}"
        if self.target is None:
            return line.rstrip()
        return f"{line}{f'{self.target[0]} {self.target[1]:.3g}':<15}{'MISSED' if self.missed else 'met'}"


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

    def cost(
        self,
        name: str,
        values: Mapping[Version, float],
        unit: str,
        target: tuple[Bound, float] | None = None,
        *,
        gain: float | None = None,
    ) -> None:
        """A figure that is better when lower. `gain` is how many times as fast as the release it should be."""
        self.add(name, values[PRESENT], unit, target)
        self._compare(name, values, unit, gain, {version: values[version] / values[PRESENT] for version in values})

    def rate(self, name: str, values: Mapping[Version, float], unit: str, *, gain: float | None = None) -> None:
        """Likewise, one that is better when higher."""
        self.add(name, values[PRESENT], unit)
        self._compare(name, values, unit, gain, {version: values[PRESENT] / values[version] for version in values})

    def _compare(
        self, name: str, values: Mapping[Version, float], unit: str, gain: float | None, gains: Mapping[Version, float]
    ) -> None:
        for version in values.keys() - {PRESENT}:
            self.add(f"    at {version.name}", values[version], unit)
            if gain and version.name == RELEASE:
                self.add(f"    {name}: speed against it", gains[version], "×", ("at least", gain))
            elif gain:
                self.add("    speed against it", gains[version], "×")
        if gain and all(version.name != RELEASE for version in values):
            self.skip(f"{name}, against the release", f"Give --against {RELEASE}.")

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
