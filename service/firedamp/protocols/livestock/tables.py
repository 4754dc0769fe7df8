"""The protocols' look-up tables. A look-up gives None where a table has no value that we can trust."""

from bisect import bisect_right
from collections.abc import Mapping
from math import floor, isnan

from firedamp.protocols.common.parameters import read_toml

_BY_STATE = ("dairy cows", "heifers", "grazing heifers", "grazing cows")
# Where each column of the MCF table after the first begins, in °C. Some rows have one for each climate only.
_CLIMATES_FROM = (15, 26)
_DEGREES_FROM = tuple(range(11, 29))
_STEP_BEYOND_TABLE = 1.16  # the greatest step between two columns: deep bedding is printed as 0.78 and 0.90


_COMMON = read_toml(__package__, "data/common.toml")
COLLECTION_EFFICIENCY: Mapping[str, float] = _COMMON["collection_efficiency"]
DESTRUCTION_EFFICIENCY: Mapping[str, float] = _COMMON["destruction_efficiency"]
SEPARATION: Mapping[str, float] = _COMMON["separation"]
GREENFIELD: Mapping[str, float] = _COMMON["greenfield"]
PLACES: Mapping[str, str] = _COMMON["places"]


def whole_degrees(temperature_c: float) -> int:
    """The column of the MCF table; a half goes up."""
    return floor(temperature_c + 0.5)


class Tables:
    """One protocol's own tables."""

    def __init__(self, name: str) -> None:
        data = read_toml(__package__, f"data/{name}.toml")
        self.categories: Mapping[str, Mapping[str, float]] = data["categories"]
        self.systems: Mapping[str, list[float]] = data["mcf"]
        self._vs: dict[int, dict[str, list[float]]] = {int(year): rows for year, rows in data["vs_by_state"].items()}

    def mass_kg(self, category: str, year: int) -> float:
        row = self.categories[category]
        return row.get("mass_kg_to_2008", row["mass_kg"]) if year <= 2008 else row["mass_kg"]

    def vs(self, category: str, state: str | None, year: int) -> float | None:
        """Volatile solids in kg a day per 1000 kg of animal, from the table nearest to `year`."""
        if category not in _BY_STATE:
            return self.categories[category]["vs"]
        row = self._vs[min(self._vs, key=lambda listed: abs(listed - year))].get(state or "")
        return _trusted(row[_BY_STATE.index(category)]) if row else None

    def b0(self, category: str) -> float:
        return self.categories[category]["b0"]

    def highest_vs(self, category: str) -> float:
        """Of any state and year."""
        if category not in _BY_STATE:
            return self.categories[category]["vs"]
        values = (row[_BY_STATE.index(category)] for rows in self._vs.values() for row in rows.values())
        return max(value for value in values if not isnan(value))

    def mcf_bounds(self, system: str, temperature_c: float) -> tuple[float, float]:
        """The table's value twice, or for a cell in doubt the values on either side of it."""
        row = self.systems[system]
        column = _column(row, temperature_c)
        if not isnan(row[column]):
            return row[column], row[column]
        colder = row[column - 1] if column else row[column + 1] / _STEP_BEYOND_TABLE
        warmer = row[column + 1] if column + 1 < len(row) else row[column - 1] * _STEP_BEYOND_TABLE
        return colder, warmer

    def mcf(self, system: str, temperature_c: float) -> float | None:
        row = self.systems[system]
        return _trusted(row[_column(row, temperature_c)])


def _column(row: list[float], temperature_c: float) -> int:
    starts = _CLIMATES_FROM if len(row) == len(_CLIMATES_FROM) + 1 else _DEGREES_FROM
    return bisect_right(starts, whole_degrees(temperature_c))


def _trusted(value: float) -> float | None:
    return None if isnan(value) else value
