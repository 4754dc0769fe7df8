"""The constants and look-up tables, exactly as the protocols print them."""

import tomllib
from importlib.resources import files
from typing import Any, NamedTuple

LB_PER_SCF = 0.0423
LB_PER_MSCF = 42.3
T_PER_LB = 0.000454
CO2_PER_CH4 = 2.744
DRIFT_TOLERANCE = 0.05
UNCERTAINTY_DEDUCTION = 0.8
CREDITING_YEARS = 10


class Fuel(NamedTuple):
    unit: str
    kg_per_unit: float


class Curve(NamedTuple):
    s: float
    b: float
    di_per_day: float


def _table(name: str) -> dict[str, Any]:
    return tomllib.loads((files(__package__) / "data" / f"{name}.toml").read_text("utf-8"))


_DEFAULTS = _table("defaults")
EFFICIENCIES: dict[str, float] = _DEFAULTS["efficiency"]
CURVES = {state: Curve(**row) for state, row in _DEFAULTS["curve"].items()}
FUELS = {name: Fuel(**row) for name, row in _table("fuels").items()}
GRIDS: dict[str, dict[str, float]] = _table("grid")
"""t CO2 per MWh, by the year of the data and then by eGRID subregion."""
