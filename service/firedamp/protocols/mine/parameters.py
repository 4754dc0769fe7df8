"""The values of parameters.toml, by the names that the code uses."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from importlib.resources import files
from typing import Any, Literal, NamedTuple

Activity = Literal["ventilation-air", "drainage", "surface", "abandoned", "ventilation-air-and-drainage"]
Source = Literal[
    "ventilation-air",
    "supplemental-gas",
    "pre-mining-surface-well",
    "pre-mining-in-mine-borehole",
    "post-mining-gob-well",
    "borehole-or-post-mining-well",
    "coal-bed-methane-well",
    "reactivated-well",
    "converted-dewatering-well",
    "new-surface-well",
]

ACTIVITIES = ("ventilation-air", "drainage", "surface", "abandoned")
COMBINED = "ventilation-air-and-drainage"
COMBINED_PARTS = ("ventilation-air", "drainage")


class Fuel(NamedTuple):
    unit: str
    kg_per_unit: float


class Curve(NamedTuple):
    s: float
    b: float
    di_per_day: float


def _table(name: str) -> dict[str, Any]:
    return tomllib.loads((files(__package__) / f"{name}.toml").read_text("utf-8"))


_FILE = _table("parameters")

LB_PER_SCF: float = _FILE["methane_lb_per_scf"]["value"]
LB_PER_MSCF: float = _FILE["methane_lb_per_mscf"]["value"]
T_PER_LB: float = _FILE["tonnes_per_lb"]["value"]
CEF_CH4: float = _FILE["co2_per_ch4"]["value"]
UNCERTAINTY_DEDUCTION: float = _FILE["uncertainty_deduction"]["value"]
ALLOWANCE_DAYS_PER_YEAR: int = _FILE["allowance_days_per_year"]["value"]
CREDITING_YEARS: int = _FILE["crediting_years"]["value"]
START_UP_MONTHS: int = _FILE["start_up_months"]["value"]
HIGHEST_ABOVE_SEAM_M: int = _FILE["highest_above_seam"]["value"]
LOWEST_BELOW_SEAM_M: int = _FILE["lowest_below_seam"]["value"]
NITROGEN_RISE: float = _FILE["nitrogen_rise"]["value"]
AIR_MINUTES: int = _FILE["air_minutes"]["value"]
GAS_MINUTES: int = _FILE["gas_minutes"]["value"]
CONDITION_MINUTES: int = _FILE["condition_minutes"]["value"]
DRIFT_TOLERANCE: float = _FILE["drift_tolerance"]["value"]
RICHEST_AIR_REFERENCE: float = _FILE["richest_air_reference"]["value"]
SURVEY_SPACING_DAYS: int = _FILE["survey_spacing_days"]["value"]

EFFICIENCIES: dict[str, float] = _FILE["efficiency"]
CURVES = {state: Curve(**row) for state, row in _FILE["curve"].items()}
AWAIT_MINING: dict[str, list[str]] = _FILE["await_mining"]
FUELS = {name: Fuel(**row) for name, row in _table("data/fuels").items()}
GRIDS: dict[str, dict[str, float]] = _table("data/grid")


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Where CARB and ACR differ. The rest of this package holds for both."""

    id: str
    name: Literal["CARB", "ACR"]
    title: str
    sources: Mapping[str, Mapping[str, str]]
    """For each activity: the sources that a stream may name, and their symbols."""
    longest_air_minutes: int
    """The slowest logging of ventilation air, its exhaust and cooling air that any part of the text allows."""
    baseline_activities: Sequence[str]
    """The activities in which non-qualifying devices count. In the others their streams are ignored."""
    mandate_history: bool
    """Whether the time under a legal mandate is a third candidate for those devices' baseline."""
    restricts_pipelines: bool
    deferred_sources: Sequence[str]
    """The sources whose project emissions also wait until the well is mined through."""
    ten_year_cap: bool
    """One allowance from the venting curve, in place of each period's own curve and the uncertainty deduction."""
    grid_year: str
    """The year of the eGRID data."""
    check_grace_days: int
    """How long after a period its last field check may be made."""
    efficiency_approver: str
    active_statuses: Sequence[str]
    """The statuses in which a mine counts as active."""
    earliest_start: date | None = None
    citations: Mapping[str, tuple[str, str | list[str]]]
    """By topic: a word such as "Eq.", and one number or one for each of `ACTIVITIES`."""

    @property
    def grid(self) -> Mapping[str, float]:
        return GRIDS[self.grid_year]

    def cite(self, topic: str, activity: str) -> str:
        """The equation, table or section on `topic`, such as "Eq. 5.12"."""
        word, numbers = self.citations[topic]
        if isinstance(numbers, str):
            return f"{word} {numbers}"
        parts = COMBINED_PARTS if activity == COMBINED else (activity,)
        return f"{word} {' and '.join(numbers[ACTIVITIES.index(part)] for part in parts)}"


def _rules(registry: str) -> Rules:
    own = {key: sides[registry] for key, sides in _FILE["rules"].items() if registry in sides}
    sources = own["sources"]
    sources[COMBINED] = sources["ventilation-air"] | sources["drainage"]
    citations = {
        topic: (word, sides[registry]) for word, topics in _FILE["citations"].items() for topic, sides in topics.items()
    }
    return Rules(**own, citations=citations)


CARB = _rules("carb")
ACR = _rules("acr")
