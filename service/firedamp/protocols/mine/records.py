"""The records of a mine methane project."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from firedamp.protocols.mine.parameters import FUELS, Source
from firedamp.site.base import Amount, Fraction, Moment, Name, Number
from firedamp.site.errors import suggest
from firedamp.site.records import Calibration, FieldCheck, Inspection, IntervalRecord, Record


class Electricity(IntervalRecord):
    """Electricity that the project used and generated."""

    kind: Literal["electricity"]
    used_mwh: Amount
    generated_mwh: Amount = 0
    grid: Name | None = Field(None, description="The eGRID subregion, if it is not the site's.")
    t_per_mwh: Amount | None = Field(None, description="A factor of your own, in place of the subregion's.")
    activity: Literal["ventilation-air", "drainage"] | None = Field(
        None, description="In a combined project: which part used it. Own generation offsets only drainage's use."
    )


class FuelUse(IntervalRecord):
    fuel: Name
    amount: Amount
    unit: Name = Field(description='The table\'s unit for the fuel: "gal", "scf" or "short-ton".')
    kg_per_unit: Amount | None = Field(None, description="A CO2 factor of your own, for any fuel and unit.")

    @model_validator(mode="after")
    def _has_factor(self) -> Self:
        if self.kg_per_unit is None:
            if self.fuel not in FUELS:
                raise ValueError(
                    f"fuel {self.fuel!r} needs `kg_per_unit` or a listed name; {suggest(self.fuel, FUELS)}"
                )
            if self.unit != (unit := FUELS[self.fuel].unit):
                raise ValueError(f'the factor of {self.fuel} is per {unit}: set unit = "{unit}", or give `kg_per_unit`')
        return self


class Fuel(FuelUse):
    """Fuel that the project burnt, drilling included."""

    kind: Literal["fuel"]


class Heat(FuelUse):
    """Heat that the project used, as an amount of the fuel that raised it."""

    kind: Literal["heat"]
    boiler_efficiency: Annotated[Fraction, Field(ge=0.01)] = 1


class GasRecord(Record):
    volume_scf: Amount | None = None
    mass_lb: Amount | None = Field(None, description="In place of `volume_scf`, where the meters measure mass.")

    @property
    def gas(self) -> float | None:
        return self.volume_scf if self.mass_lb is None else self.mass_lb


class History(GasRecord):
    """Gas sent to a non-qualifying device before the project. A figure that is left out counts as lost."""

    kind: Literal["history"]
    stream: Name | None = None
    device: Name | None = Field(None, description="With `source`, in place of `stream`, for a device with no meter.")
    source: Source | None = None
    during: Literal["three-years", "mandate"] = "three-years"
    days: Annotated[float, Field(ge=1, le=1096)] = Field(description="How many days the totals cover.")
    methane: Fraction | None = None
    operating_hours: Amount | None = Field(None, description="This and the following are for an oxidiser.")
    exhaust_methane: Fraction | None = None
    cooling_air_per_min: Amount | None = Field(None, description="The mean flow: scf, or lb with mass meters.")
    supplement_scf: Amount | None = None
    supplement_lb: Amount | None = None
    supplement_methane: Fraction | None = None

    @model_validator(mode="after")
    def _has_owner(self) -> Self:
        if (self.device is None) != (self.source is None) or (self.stream is None) == (self.device is None):
            raise ValueError("needs either `stream`, or `device` and `source`")
        return self


class MinedThrough(Record):
    """Mining has reached the well behind a stream."""

    kind: Literal["mined-through"]
    stream: Name
    date: Moment
    shown_by: Literal["mine-plan", "gas-analysis"] = "mine-plan"
    nitrogen_before: Fraction | None = Field(None, description="This and the following are for a gas analysis.")
    nitrogen_after: Fraction | None = None
    oxygen_before: Fraction | None = None
    oxygen_after: Fraction | None = None


class HeldOver(GasRecord):
    """A well's gas that was destroyed before `date` and has not been in any baseline."""

    kind: Literal["held-over"]
    stream: Name
    date: Moment
    ch4_scf: Amount | None = None
    ch4_lb: Amount | None = None
    efficiency: Fraction | None = Field(None, description="At which it was destroyed, if not at the device's own.")

    @property
    def ch4(self) -> float:
        return self.ch4_scf or self.ch4_lb or 0.0

    @model_validator(mode="after")
    def _paired(self) -> Self:
        given = [value is not None for value in (self.volume_scf, self.ch4_scf, self.mass_lb, self.ch4_lb)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ValueError("needs `volume_scf` and `ch4_scf`, or with a mass meter `mass_lb` and `ch4_lb`")
        if self.ch4 > (self.gas or 0.0) * (1 + 1e-9):
            raise ValueError("the methane cannot be more than the gas that held it")
        return self


class AllowanceUsed(Record):
    """How much of ACR's ten-year allowance was used before `date`."""

    kind: Literal["allowance-used"]
    date: Moment
    project_ch4_t: Number = Field(description="MM_P,prev as verified, which is net of the baseline's methane.")
    baseline_ch4_t: Amount = Field(0, description="MM_B,prev.")

    @model_validator(mode="after")
    def _not_negative(self) -> Self:
        if self.project_ch4_t + self.baseline_ch4_t < -1e-9:
            raise ValueError("`project_ch4_t` and `baseline_ch4_t` cannot add up to less than zero")
        return self


class MineFieldCheck(FieldCheck):
    """An instrument compared with a reference."""

    reference_methane: Fraction | None = Field(None, description="For an analyser: the methane in the test gas.")


class MineCalibration(Calibration):
    """An instrument calibrated by its maker or a certified service."""

    interval_months: Annotated[int, Field(ge=1, le=1200)] | Literal["never"] = Field(
        60, description="The maker's interval. The protocols allow five years at most, unless the maker says never."
    )


MineRecord = Annotated[
    Electricity
    | Fuel
    | Heat
    | History
    | MinedThrough
    | HeldOver
    | AllowanceUsed
    | MineFieldCheck
    | MineCalibration
    | Inspection,
    Field(discriminator="kind"),
]
