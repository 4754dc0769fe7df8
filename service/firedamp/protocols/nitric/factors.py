"""The protocol's constants and factor tables."""

import tomllib
from collections.abc import Mapping
from importlib.resources import files

GWP_N2O = 310
GWP_CH4 = 21
T_PER_MG = 1e-9
TCO2E_PER_T_AMMONIA = 2.14
SUB_CAMPAIGN_SHARE = 0.95
FLOW_TOLERANCE = 0.03

_TABLES = tomllib.loads(files(__package__).joinpath("factors.toml").read_text("utf-8"))
TABLE_B1: Mapping[int, float] = {int(year): factor for year, factor in _TABLES["default_factor"].items()}
TCO2_PER_T: Mapping[str, float] = _TABLES["tco2_per_t"]


def default_factor(first_year: int, last_year: int, earlier: Mapping[int, float]) -> float:
    """EF_New and EF_IPCC in tN2O/tHNO3: the lowest among the years. `earlier` has those before Table B.1."""
    table = {**earlier, **TABLE_B1}
    return min(table[min(year, max(TABLE_B1))] for year in range(first_year, last_year + 1))
