"""The values of parameters.toml, by the names that the code uses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

from firedamp.protocols.common.parameters import read_toml
from firedamp.protocols.common.rules import SharedRules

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


class Curve(NamedTuple):
    s: float
    b: float
    di_per_day: float


_FILE = read_toml(__package__)

LB_PER_SCF: float = _FILE["methane_lb_per_scf"]["value"]
LB_PER_MSCF: float = _FILE["methane_lb_per_mscf"]["value"]
T_PER_LB: float = _FILE["tonnes_per_lb"]["value"]
CEF_CH4: float = _FILE["co2_per_ch4"]["value"]
UNCERTAINTY_DEDUCTION: float = _FILE["uncertainty_deduction"]["value"]
ALLOWANCE_DAYS_PER_YEAR: int = _FILE["allowance_days_per_year"]["value"]
START_UP_MONTHS: int = _FILE["start_up_months"]["value"]
HIGHEST_ABOVE_SEAM_M: int = _FILE["highest_above_seam"]["value"]
LOWEST_BELOW_SEAM_M: int = _FILE["lowest_below_seam"]["value"]
NITROGEN_RISE: float = _FILE["nitrogen_rise"]["value"]
AIR_MINUTES: int = _FILE["air_minutes"]["value"]
GAS_MINUTES: int = _FILE["gas_minutes"]["value"]
CONDITION_MINUTES: int = _FILE["condition_minutes"]["value"]
RICHEST_AIR_REFERENCE: float = _FILE["richest_air_reference"]["value"]
SURVEY_SPACING_DAYS: int = _FILE["survey_spacing_days"]["value"]

HIGHEST_VENTILATION_MSCF_PER_DAY: int = _FILE["highest_ventilation"]["value"]
METERS_AGREE_WITHIN: float = _FILE["meters_agree_within"]["value"]
RATE_CHANGES_WITHIN: int = _FILE["rate_changes_within"]["value"]
LONGEST_UNREAD_DAYS: int = _FILE["longest_unread_days"]["value"]
LEAST_PAST_SCF_PER_DAY: int = _FILE["least_past_gas"]["value"]
LEANEST_PAST_GAS: float = _FILE["leanest_past_gas"]["value"]
LEANEST_PAST_AIR: float = _FILE["leanest_past_air"]["value"]
BRIEF_DROPOUTS: float = _FILE["brief_dropouts"]["value"]
NEGLIGIBLE_TCO2E: float = _FILE["negligible"]["value"]

EFFICIENCIES: dict[str, float] = _FILE["efficiency"]
CURVES = {state: Curve(**row) for state, row in _FILE["curve"].items()}
AWAIT_MINING: dict[str, list[str]] = _FILE["await_mining"]
WITHOUT_GENERATOR: list[str] = _FILE["devices"]["without_generator"]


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
    active_statuses: Sequence[str]
    """The statuses in which a mine counts as active."""
    earliest_start: date | None = None
    needs_central_meter: bool = False
    """Whether several abandoned mines form one project only if they are metered at one point."""
    needs_immunity_waiver: bool = False
    water_bar: Literal["flooded", "pumped"]
    """Which abandoned mines are barred: all that are flooded, or those that are pumped only to get methane."""
    reclassified_within_months: int | None = None
    """How soon after its mine is abandoned a drainage project must start again as an abandoned mine's."""
    shared: SharedRules
    sections: Mapping[str, str]
    """For each topic of the checks: where the protocol speaks of it."""
    citations: Mapping[str, tuple[str, str | list[str]]]
    """By topic: a word such as "Eq.", and one number or one for each of `ACTIVITIES`."""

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
    differing = own["shared"]
    tables = {name: _FILE["shared"].get(name, {}) | differing.get(name, {}) for name in SharedRules.model_fields}
    own["shared"] = SharedRules.model_validate(tables)
    citations = {
        topic: (word, sides[registry]) for word, topics in _FILE["citations"].items() for topic, sides in topics.items()
    }
    sections = {topic: f"{own['name']} {sides[registry]}" for topic, sides in _FILE["sections"].items()}
    return Rules(**own, sections=sections, citations=citations)


CARB = _rules("carb")
ACR = _rules("acr")
