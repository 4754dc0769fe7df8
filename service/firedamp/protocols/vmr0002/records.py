"""The records of a VMR0002 project."""

from typing import Annotated, Literal

from pydantic import Field

from firedamp.protocols.common import energy
from firedamp.protocols.common.balances import Balance
from firedamp.protocols.common.drift import Calibration, FieldCheck
from firedamp.protocols.common.site import ProjectSite
from firedamp.site.base import Amount, Model, Name, Number
from firedamp.site.records import Exclusion, Inspection, IntervalRecord, Release

Factor = Annotated[float, Field(ge=0, le=1e6)]

_MWH_PER_UNIT = {"kwh": 0.001, "mwh": 1.0, "gwh": 1000.0}
_LEAST_SHARE_OF_LISTED = 0.75
"""The text prints no fuel factors, and national ones differ from ours, but not by this much."""


class Factors(Model):
    """A kind of displaced energy is claimed by giving its emission factor."""

    nmhc_ratio: Factor | None = Field(None, description="r: tonnes of other hydrocarbons per tonne of methane.")
    nmhc_t_co2_per_t: Factor | None = Field(None, description="CEF_NMHC.")
    electricity_t_per_mwh: Factor | None = None
    heat_t_per_gj: Factor | None = None
    vehicle_fuel_t_per_gj: Factor | None = None
    gas_grid_t_carbon_per_tj: Factor | None = None
    heating_value_gj_per_t: Factor | None = Field(None, description="Net, per tonne of methane; for unmetered fuel.")


class FactorsRecord(IntervalRecord, Factors):
    """Factors that replace the site's for a time."""

    kind: Literal["factors"]


class BaselineUse(IntervalRecord):
    """Methane that would have been destroyed without the project."""

    kind: Literal["baseline-use"]
    ch4_t: Amount


class Leakage(IntervalRecord):
    kind: Literal["leakage"]
    tco2e: Amount


class Energy(energy.EnergyRecord):
    """Power, heat or fuel that the project consumed."""

    kind: Literal["energy"]
    what: Name
    amount: Amount
    unit: Name
    t_per_unit: Factor

    def cautious_factor(self, site: ProjectSite) -> tuple[str, float] | None:
        if not self.amount:
            return None
        if (kg := energy.fuel_factor(site, self.what, self.unit)) is not None:
            listed = kg / energy.KG_PER_T
            return ("t_per_unit", listed) if self.t_per_unit < _LEAST_SHARE_OF_LISTED * listed else None
        if mwh := _MWH_PER_UNIT.get(self.unit.casefold()):
            per_mwh = energy.doubt_grid_factor(self.t_per_unit / mwh)
            return None if per_mwh is None else ("t_per_unit", per_mwh * mwh)
        return None


class YearToDate(Balance):
    """The reductions of the closed periods in a crediting year, up to `date`."""

    kind: Literal["year-to-date"]
    reductions_tco2e: Number


VmrRecord = Annotated[
    BaselineUse
    | Leakage
    | Energy
    | FactorsRecord
    | YearToDate
    | FieldCheck
    | Calibration
    | Inspection
    | Release
    | Exclusion,
    Field(discriminator="kind"),
]
