"""The tables that a nitric acid plant's site document has of its own."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from firedamp.protocols.nitric.records import Efficiency, Percent
from firedamp.site.base import Amount, Day, Model, Name, Positive, Text
from firedamp.site.channels import Bounds
from firedamp.site.records import Interval

Five = Annotated[tuple[Positive, ...], Field(min_length=5, max_length=5)]


class Monitor(Model):
    channel: Name
    potential: tuple[Amount, Positive] = Field(description="Lowest and highest potential value, in the channel's unit.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.potential[0] > self.potential[1]:
            raise ValueError("`potential` should be [lowest, highest]")
        return self


class Cems(Model):
    """The continuous emission monitoring system. Flow and N2O must be both wet or both dry."""

    certified: Day
    flow: Monitor
    n2o: Monitor = Field(description="N2O in the stack, after the catalyst.")
    inlet_n2o: Monitor | None = Field(None, description="N2O before a tertiary unit.")
    temperature: Name | None = Field(None, description="The gas at the meter, if that gives actual flow.")
    pressure: Name | None = None
    rata_months: Literal[6, 12] = Field(6, description="The interval between relative accuracy test audits.")


class Burner(Model):
    """The channels of the ammonia oxidation reactor."""

    temperature: Name
    pressure: Name
    ratio: Name | None = Field(None, description="NH3 / (NH3 + air).")
    ammonia: Name | None = None
    air: Name | None = None

    @model_validator(mode="after")
    def _one_ratio(self) -> Self:
        if not (bool(self.ammonia) == bool(self.air) != bool(self.ratio)):
            raise ValueError("needs either `ratio`, or both `ammonia` and `air`")
        return self


class Allowable(Model):
    """The allowable operating conditions. Temperature and pressure are in their channels' units."""

    source: Literal["five-campaigns", "fewer-campaigns", "manual"]
    temperature: Bounds
    pressure: Bounds
    highest_ratio_pct: Percent
    history: tuple[Interval, ...] = Field(
        (), max_length=5, description="The campaigns behind the limits, to derive them from those readings."
    )


class Production(Model):
    """Acid, always as 100 % HNO3: its channel, and the history that caps it."""

    acid: Name
    years_t_per_day: Five | None = Field(None, description="Average daily output in five consecutive years.")
    campaigns_t_per_day: Five | None = Field(None, description="The same in five campaigns, if five years are lacking.")
    nameplate_t_per_day: Positive | None = Field(None, description="If both are lacking.")

    @model_validator(mode="after")
    def _has_cap(self) -> Self:
        if not (self.years_t_per_day or self.campaigns_t_per_day or self.nameplate_t_per_day):
            raise ValueError("needs `years_t_per_day`, `campaigns_t_per_day` or `nameplate_t_per_day`")
        return self

    @property
    def cap(self) -> tuple[str, float]:
        """The key that sets HNO3_MAX, in the protocol's order of preference, and its value in t/day."""
        if self.years_t_per_day:
            return "years_t_per_day", max(self.years_t_per_day)
        if self.campaigns_t_per_day:
            return "campaigns_t_per_day", max(self.campaigns_t_per_day)
        return "nameplate_t_per_day", self.nameplate_t_per_day or 0.0


class Baseline(Interval):
    """A secondary project's baseline sampling period, which starts with a fresh gauze."""

    campaign_outputs_t: tuple[Positive, ...] = Field(
        (), max_length=5, description="The output of each campaign that set the allowable conditions."
    )
    volume_cap_t: Positive | None = Field(None, description="CPV_cap, where the conditions come from the manual.")

    @model_validator(mode="after")
    def _one_cap(self) -> Self:
        if bool(self.campaign_outputs_t) == bool(self.volume_cap_t):
            raise ValueError("needs either `campaign_outputs_t` or `volume_cap_t`")
        return self

    @property
    def cap_t(self) -> float:
        return self.volume_cap_t or sum(self.campaign_outputs_t) / len(self.campaign_outputs_t)


class Export(Model):
    """Power that the plant exports, without and with the project."""

    baseline_mw: Amount
    project_mw: Amount
    efficiency: Efficiency
    tco2e_per_mwh: Amount


class Unit(Model):
    """What a tertiary unit consumes."""

    scr: Literal["with-project", "earlier", "none"] = Field(description="When selective catalytic reduction came.")
    hydrocarbons: bool = Field(description="Whether hydrocarbons are fed to it, as a reducing agent or for heat.")
    reheating: bool = Field(description="Whether outside energy heats the tail gas and is not recovered.")
    steam_export: Export | None = None
    tail_gas_export: Export | None = None
    eq_5_10_consent: Text = Field("", description="The Reserve's consent to the repaired Eq. 5.10, which turns it on.")

    @model_validator(mode="after")
    def _exports_need_reheating(self) -> Self:
        if (self.steam_export or self.tail_gas_export) and not self.reheating:
            raise ValueError("`steam_export` and `tail_gas_export` count only with reheating = true")
        return self


class Eligibility(Model):
    """Facts that decide eligibility. A rule whose fact is left out is not checked."""

    country: Annotated[str, Field(pattern=r"^[A-Z]{2}$")] | None = Field(None, description="ISO 3166 code.")
    submitted: Day | None = Field(None, description="When the project was submitted for listing.")
    renewal_requested: Day | None = None
    regulated_from: Day | None = Field(None, description="When a law, permit or cap first covers the plant's N2O.")
    built: Day | None = None
    permit_applied: Day | None = Field(None, description="When the construction permit was applied for.")
    idle: tuple[Interval, ...] = Field((), max_length=100, description="Long times out of operation.")
    upgraded: Day | None = Field(None, description="The last upgrade or move before the project.")
    nscr_last_run: Day | None = Field(None, description="The last day on which an NSCR from before the project ran.")
    crediting_from: Day | None = Field(None, description="The first project's start, after a change of technology.")
    other_technology_in_place: bool = False
