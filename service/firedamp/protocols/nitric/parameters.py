"""The values of parameters.toml, by the names that the code uses."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

from firedamp.protocols.common.parameters import read_toml
from firedamp.protocols.common.rules import SharedRules


class Part75(NamedTuple):
    look_back_hours: int
    availability_hours: int
    oldest_hours: int
    short_outage_hours_from_95_pct: int
    short_outage_hours_from_90_pct: int
    calibration_hours_a_day: int


class Doubt(NamedTuple):
    resting_flow_m3_per_h: float
    resting_flow_share: float
    acid_step: float
    acid_step_days: int
    acid_jump: float
    gas_per_acid_m3_per_t: Sequence[float]
    reference_days: int
    n2o_step_up: float
    n2o_step_down: float
    n2o_step_hours: int
    n2o_level_days: int
    bypassed_share: float
    renewal_hours: float
    cold_gauze_k: float
    most_absent_share: float
    least_sampled_share: float
    absent_hours: float
    burner_missing_share: float
    burner_missing_hours: float
    ratio_pct: Sequence[float]
    widest_temperature_k: float
    widest_pressure_ratio: float
    history_outlier: float
    campaign_outlier: float
    cap_over_output: float
    potential_percentile: float
    contradicting_hours: int
    least_density_share: float
    least_reported_share: float


_FILE = read_toml(__package__)

GWP_N2O: float = _FILE["gwp_n2o"]["value"]
GWP_CH4: float = _FILE["gwp_ch4"]["value"]
T_PER_MG: float = _FILE["t_per_mg"]["value"]
TCO2E_PER_T_AMMONIA: float = _FILE["ammonia_factor"]["value"]
SAMPLING_DAYS: int = _FILE["sampling_days"]["value"]
OUTLIER_DEVIATIONS: float = _FILE["outlier_deviations"]["value"]
MOST_TIME_OUTSIDE: float = _FILE["most_time_outside"]["value"]
HISTORY_TRIMMED: float = _FILE["history_trimmed"]["value"]
SUB_CAMPAIGN_SHARE: float = _FILE["sub_campaign_share"]["value"]
TABLE_B1: Mapping[int, float] = {int(year): factor for year, factor in _FILE["default_factor"]["value"].items()}
TCO2_PER_T: Mapping[str, float] = _FILE["tco2_per_t"]["value"]
DENSITY_T_PER_M3: Mapping[str, float] = _FILE["density"]["value"]
RESTART_CUT_OFF: date = _FILE["restart_cut_off"]["value"]
NEW_PLANT_CUT_OFF: date = _FILE["new_plant_cut_off"]["value"]
COUNTRIES: Sequence[str] = _FILE["countries"]["value"]

PART_75 = Part75(**{name: table["value"] for name, table in _FILE["part_75"].items()})
DOUBT = Doubt(**{name: table["value"] for name, table in _FILE["doubt"].items()})
SHARED = SharedRules.model_validate(_FILE["shared"])
SECTIONS: Mapping[str, str] = _FILE["sections"]
