"""An abandoned mine's decline curve, and the surveys from which a mine may find its own coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple, Protocol, runtime_checkable
from zoneinfo import ZoneInfo

from firedamp.protocols.terms import Expr, lift
from firedamp.site.clock import HOUR, NEVER, format_instant

_SHORTEST_SURVEY = 72 * HOUR
_LEAST_SURVEYS = 3


def hyperbolic_decline(b: Expr, d_i: Expr, t: Expr) -> Expr:
    """The share of its first rate that a mine still emits after the time `t`. `d_i` is per unit of that time."""
    return (1 + b * d_i * t) ** (lift(-1) / b)


class Survey(NamedTuple):
    start: int
    end: int


@dataclass(frozen=True)
class CurveForm:
    """A protocol's curve, `initial_rate × (1 + b × Di × t)^(−1/b)`, and its rules for the surveys."""

    closed: date
    initial_rate: float
    """In `unit`, with the effect of sealing."""
    unit: str
    m3_per_unit: float
    standard_kelvin: float
    time_unit: Literal["day", "year"]
    faults: Callable[[list[Survey]], list[str]]
    advice: str
    monthly: bool = False
    """Whether the protocol expects one unbroken log, which is cut into calendar months however short it is."""

    @property
    def days_per_unit(self) -> int:
        return 365 if self.time_unit == "year" else 1


@runtime_checkable
class HasCurves(Protocol):
    def curve_forms(self) -> dict[str, CurveForm]: ...


def survey_faults(
    surveys: Sequence[Survey], zone: ZoneInfo, earliest_next: Callable[[int], int], apart: str
) -> list[str]:
    """Both protocols want three surveys of 72 hours, some way apart. Further surveys do no harm."""
    faults = []
    spaced = 0
    free_from = -NEVER
    for start, end in sorted(surveys):
        if end - start < _SHORTEST_SURVEY:
            faults.append(f"The survey from {format_instant(start, zone)} is shorter than 72 hours")
        elif start >= free_from:
            spaced += 1
            free_from = earliest_next(end)
    if spaced < _LEAST_SURVEYS:
        faults.append(f"Three surveys of 72 hours, at least {apart} apart, are needed; {spaced} qualify")
    return faults
