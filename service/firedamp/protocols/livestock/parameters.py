"""`parameters.toml` with types. That file says what each value means and where it comes from."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

from firedamp.protocols.common.parameters import read_toml
from firedamp.protocols.common.rules import SharedRules
from firedamp.protocols.livestock.tables import Tables


@dataclass(frozen=True)
class Constants:
    table_mass_kg: float
    management_factor: float
    activation_energy: float
    gas_constant: float
    reference_kelvin: float
    kelvin_at_0_c: float
    cold_month_c: float
    least_f: float
    hot_month_c: float
    greatest_f: float
    short_retention_days: float
    methane_kg_per_m3: float
    t_per_kg: float
    methane_lb_per_scf: float
    t_per_lb: float
    prior_week_hours: int
    effluent_vs_share: float
    covered_store_bce: float
    first_stage_weight: float
    second_stage_weight: float
    large_dairy_cows: int
    greenfield_months: int
    lagoon_depth_m: float
    capcoa_first_year: int
    rule_2301_first_year: int
    lagoon_months: int
    listing_months: int
    flow_minutes: int
    long_gap_confidence: float
    long_gap_least_data: float
    assay_confidence: float
    assay_control_error: float
    assay_first_month: int
    assay_last_month: int
    manure_samples: int
    effluent_samples: int
    manure_runs: int
    triplicate_runs: int


@dataclass(frozen=True)
class Thresholds:
    share_rounding: float
    table_rounding: float
    later_vs_table: float
    live_mass: float
    least_separated: float
    most_separated: float
    highest_assay: float
    lowest_effluent_assay: float
    head_spike: float
    head_step: float
    least_gas_yield: float
    yield_days: float
    yield_month_c: float
    warmest_month: float
    seasonal_swing_c: float
    weather_margin_c: float
    warmest_year_c: float
    annual_margin_c: float
    carry_over_margin: float
    baseline_energy_ratio: float
    baseline_energy_t: float
    low_gas: float
    idle_generator: float
    idle_burner: float
    shared_running_hours: float
    unchanged_flow: float
    diverted_share: float
    diverted_hours: float
    low_gas_hours: float
    dip: float
    least_dark_hours: float
    unknown_storage_hours: float
    most_dark_hours: float
    least_electrical_efficiency: float
    least_storage_hours: float
    low_prior_week: float
    least_sample: float
    most_sample: float
    sample_outlier: float
    repeated_samples: int
    proposed_margin: float


@dataclass(frozen=True)
class Rules:
    """One protocol's side of each difference."""

    tables: Tables
    shared: SharedRules
    sections: Mapping[str, str]
    name: str
    standard_rankine: float
    start_up_months: int
    caps_f_by_temperature: bool
    prorates_result: bool
    drops_days: bool
    fills_a_quarter: bool
    waives_signal: bool
    models_effluent_monthly: bool
    vents_at_prior_methane: bool
    nets_generation: bool
    least_depth_qualifies: bool
    updates_vs_tables: bool
    has_extensions: bool
    needs_immunity_waiver: bool
    limits_ages: bool
    earliest_start: date
    greenfield_proof: str

    def cite(self, topic: str) -> str:
        """The number of an equation, table or section."""
        return self.sections[topic]

    def section(self, topic: str) -> str:
        """The same as a finding gives it: "CARB 6.2"."""
        return f"{self.name} {self.cite(topic).removeprefix('section ')}"


_FILE = read_toml(__package__)


def _side(table: Mapping[str, Any], registry: str) -> dict[str, Any]:
    """A table with one registry's side of each value that has two. A side that is left out gives no value."""
    chosen = {}
    for key, value in table.items():
        if not isinstance(value, dict) or not value.keys() <= {"car", "carb"}:
            chosen[key] = value
        elif registry in value:
            chosen[key] = value[registry]
    return chosen


def _rules(registry: str) -> Rules:
    shared = SharedRules.model_validate({name: _side(table, registry) for name, table in _FILE["shared"].items()})
    return Rules(Tables(registry), shared, _side(_FILE["sections"], registry), **_side(_FILE["differences"], registry))


CONSTANTS = Constants(**{name: entry["value"] for name, entry in _FILE["constants"].items()})
THRESHOLDS = Thresholds(**{name: entry["value"] for name, entry in _FILE["thresholds"].items()})
T_PER_SCF = CONSTANTS.methane_lb_per_scf * CONSTANTS.t_per_lb
CAR = _rules("car")
CARB = _rules("carb")
