"""The records of a mine methane project."""

from collections.abc import Hashable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from firedamp.protocols.common import drift, energy
from firedamp.protocols.common.balances import Balance
from firedamp.protocols.mine.parameters import Source
from firedamp.site.base import Amount, Fraction, Model, Moment, Name, Number
from firedamp.site.records import Exclusion, Inspection, Record, Release

_ROUNDING = 1e-9


class Electricity(energy.Electricity):
    """Electricity that the project used and generated."""

    activity: Literal["ventilation-air", "drainage"] | None = Field(
        None, description="In a combined project: which part used it. Own generation offsets only drainage's use."
    )


class Heat(energy.FuelRecord):
    """Heat that the project used, as an amount of the fuel that raised it."""

    kind: Literal["heat"]
    amount: Amount
    boiler_efficiency: Annotated[Fraction, Field(ge=0.01)] = 1


class GasAmount(Model):
    volume_scf: Amount | None = None
    mass_lb: Amount | None = Field(None, description="In place of `volume_scf`, where the meters measure mass.")

    @property
    def gas(self) -> float | None:
        return self.volume_scf if self.mass_lb is None else self.mass_lb


class History(GasAmount, Record):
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


class HeldOver(GasAmount, Balance):
    """A well's gas that was destroyed before `date` and has not been in any baseline."""

    kind: Literal["held-over"]
    stream: Name
    ch4_scf: Amount | None = None
    ch4_lb: Amount | None = None
    efficiency: Fraction | None = Field(None, description="At which it was destroyed, if not at the device's own.")

    @property
    def ch4(self) -> float:
        return self.ch4_scf or self.ch4_lb or 0.0

    def account(self, site: Any) -> Hashable:
        return self.stream

    def is_empty(self) -> bool:
        return not self.gas

    @model_validator(mode="after")
    def _paired(self) -> Self:
        given = [value is not None for value in (self.volume_scf, self.ch4_scf, self.mass_lb, self.ch4_lb)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ValueError("needs `volume_scf` and `ch4_scf`, or with a mass meter `mass_lb` and `ch4_lb`")
        if self.ch4 > (self.gas or 0.0) * (1 + _ROUNDING):
            raise ValueError("the methane cannot be more than the gas that held it")
        return self


class AllowanceUsed(Balance):
    """How much of ACR's ten-year allowance was used before `date`."""

    kind: Literal["allowance-used"]
    project_ch4_t: Number = Field(description="MM_P,prev as verified, which is net of the baseline's methane.")
    baseline_ch4_t: Amount = Field(0, description="MM_B,prev.")

    may_open_project = True  # use that is entered for the first day can only lower the credit

    def running_total(self) -> float:
        return self.project_ch4_t + self.baseline_ch4_t

    @model_validator(mode="after")
    def _not_negative(self) -> Self:
        if self.project_ch4_t + self.baseline_ch4_t < -_ROUNDING:
            raise ValueError("`project_ch4_t` and `baseline_ch4_t` cannot add up to less than zero")
        return self


class MineFieldCheck(drift.FieldCheck):
    """An instrument compared with a reference."""

    reference_methane: Fraction | None = Field(None, description="For an analyser: the methane in the test gas.")


MineRecord = Annotated[
    Electricity
    | energy.Fuel
    | Heat
    | History
    | MinedThrough
    | HeldOver
    | AllowanceUsed
    | MineFieldCheck
    | drift.Calibration
    | Inspection
    | Release
    | Exclusion,
    Field(discriminator="kind"),
]
