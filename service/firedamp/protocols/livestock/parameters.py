"""`parameters.toml` with types. That file says what each value means and where it comes from."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from typing import TypeVar

from firedamp.protocols.livestock.tables import Tables

T = TypeVar("T")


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
class Rules:
    """One protocol's side of each difference."""

    tables: Tables
    sections: Mapping[str, str]
    name: str
    standard_rankine: float
    start_up_months: int
    caps_f_by_temperature: bool
    prorates_result: bool
    drops_days: bool
    fills_a_quarter: bool
    counts_stopped_devices: bool
    waives_signal: bool
    models_effluent_monthly: bool
    vents_at_prior_methane: bool
    nets_generation: bool
    least_depth_qualifies: bool
    updates_vs_tables: bool
    has_extensions: bool
    judges_checks_as_found: bool
    checks_on_installation: bool
    demands_calibration: bool

    def pick(self, car: T, carb: T) -> T:
        return car if self.name == "CAR" else carb

    def cite(self, topic: str) -> str:
        """The number of an equation, table or section."""
        return self.sections[topic]


_FILE = tomllib.loads((files("firedamp.protocols.livestock") / "parameters.toml").read_text("utf-8"))


def _rules(registry: str) -> Rules:
    sections = {topic: sides[registry] for topic, sides in _FILE["sections"].items()}
    differences = {name: sides[registry] for name, sides in _FILE["differences"].items()}
    return Rules(Tables(registry), sections, **differences)


CONSTANTS = Constants(**{name: entry["value"] for name, entry in _FILE["constants"].items()})
T_PER_SCF = CONSTANTS.methane_lb_per_scf * CONSTANTS.t_per_lb
CAR = _rules("car")
CARB = _rules("carb")
