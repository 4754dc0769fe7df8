"""The site document of a VMR0002 project."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

from firedamp.protocols.common.decline import CurveForm, Survey, survey_faults
from firedamp.protocols.common.parameters import read_toml
from firedamp.protocols.common.rules import SharedRules
from firedamp.protocols.common.site import Bar, Gwp, MethaneSite
from firedamp.protocols.vmr0002.records import Factors, FactorsRecord, VmrRecord
from firedamp.quantify import streams
from firedamp.site import Device, Problem, Stream
from firedamp.site.base import Day, Model, Name, Positive, Text
from firedamp.site.clock import DAY, add_months, to_datetime, to_instant
from firedamp.site.records import Interval

PARAMETERS = read_toml(__package__)
_CONSTANTS = {name: entry["value"] for name, entry in PARAMETERS["constants"].items()}
CEF_CH4: float = _CONSTANTS["cef_ch4"]
KG_PER_M3: float = _CONSTANTS["methane_density"]
DAYS_PER_YEAR: int = _CONSTANTS["days_per_year"]
GAS_GRID_EFFICIENCY: float = _CONSTANTS["gas_grid_efficiency"]
NORMAL_KELVIN: float = _CONSTANTS["normal_temperature"]


class Use(Device):
    pipeline = "gas-grid"

    kind: Literal["flare", "oxidiser", "engine", "boiler", "vehicle-fuel", "gas-grid", "reject"]


class UseStream(Stream):
    """The gas sent to one use."""

    methane_by_mass: bool = Field(False, description="Confirms that a mass meter's analyser reads a mass fraction.")


class SurveyDates(Interval):
    every_minutes: Positive = Field(60, description="How often flow and pressure were logged.")


class Mine(Model):
    closed: Day
    state: Literal["venting", "sealed", "flooded"]
    closure_m3_per_day: Positive = Field(description="V_i: the methane rate at closure, before sealing, in normal m³.")
    sealed_m3_per_day: Positive | None = Field(None, description="V_is: the rate just after sealing.")
    b: Annotated[float, Field(ge=0.001, le=100)]
    di_per_year: Annotated[float, Field(gt=0, le=36500)]
    option: Literal["A", "B"] = Field(description="A: fitted to the mine's own surveys. B: published for its basin.")
    surveys: tuple[SurveyDates, ...] = Field((), max_length=200)
    basin: Text = ""
    publication: Text = Field("", description="Where the coefficients (B) or the rate at closure (A) are published.")
    underground: bool = True
    ventilated: bool = False
    new_pumping: bool = Field(False, description="Water is newly pumped to raise the gas output, with no mandate.")
    virgin_gas: bool = False
    stimulated: bool = False

    @property
    def initial_m3_per_day(self) -> float:
        return self.sealed_m3_per_day or self.closure_m3_per_day


class Delivered(Model):
    """The meters of the net energy that the project delivers."""

    electricity: tuple[Name, ...] = ()
    heat: tuple[Name, ...] = ()
    vehicle_fuel: tuple[Name, ...] = ()
    gas_grid: tuple[Name, ...] = ()


CLAIMS = {
    "electricity": "electricity_t_per_mwh",
    "heat": "heat_t_per_gj",
    "vehicle_fuel": "vehicle_fuel_t_per_gj",
    "gas_grid": "gas_grid_t_carbon_per_tj",
}
"""Each kind of displaced energy, and the factor that claims it."""
_MAKERS = {
    "electricity": ("engine", "boiler", "oxidiser"),
    "heat": ("engine", "boiler", "oxidiser"),
    "vehicle_fuel": ("vehicle-fuel",),
    "gas_grid": ("gas-grid",),
}
"""The kinds of use that can deliver each."""


class VmrSite(MethaneSite):
    shared = SharedRules.model_validate(PARAMETERS["shared"])

    gwp: Gwp = Field(_CONSTANTS["gwp"], description="Change it only if your registry requires.")
    mine: Mine
    factors: Factors
    delivered: Delivered = Delivered()
    devices: Mapping[Name, Use] = Field(min_length=1, max_length=200)
    streams: Mapping[Name, UseStream] = Field(min_length=1, max_length=200)
    records: tuple[VmrRecord, ...] = ()

    @cached_property
    def begins(self) -> int:
        """Nothing counts before the project's start, or while the mine was still working."""
        return self.instant(max(self.commenced, self.mine.closed))

    @cached_property
    def claims(self) -> Mapping[str, tuple[str, ...]]:
        """The kinds of displaced energy that are claimed, each with its meters."""
        return {
            kind: getattr(self.delivered, kind)
            for kind, key in CLAIMS.items()
            if getattr(self.factors, key) is not None
        }

    def inputs(self, stream: UseStream) -> list[str]:
        """The channels without which a slot has no methane."""
        return list(streams.inputs(self, stream).values())

    def gas(self, stream: UseStream) -> str:
        """The name of a stream's quantity of gas."""
        return "mass_kg" if stream.methane_by_mass else "volume_m3"

    def use(self, stream: str) -> Use:
        return self.devices[self.streams[stream].to[0]]

    def makers(self, kind: str) -> list[str]:
        """The streams whose gas can have become one kind of displaced energy."""
        return [name for name in self.streams if self.use(name).kind in _MAKERS[kind]]

    def answerable_for(self, kind: str) -> tuple[str, ...]:
        """The streams with which one kind of energy is forfeited: its makers, or all if the site has none."""
        return tuple(self.makers(kind) or self.streams)

    def signals(self) -> list[str]:
        """The channels that show whether a use operates."""
        return [tag for name in self.streams if (tag := self.use(name).operating)]

    def in_use(self) -> list[str]:
        return list(dict.fromkeys([*self.instruments(), *self.signals()]))

    def instruments(self) -> list[str]:
        meters = (*map(self.inputs, self.streams.values()), *self.claims.values())
        return list(dict.fromkeys(tag for tags in meters for tag in tags))

    def efficiency_without_approval(self, device: str) -> float:
        return float(_CONSTANTS["untested_efficiency"])

    def bars(self) -> Iterator[Bar]:
        mine = self.mine
        section = PARAMETERS["sections"]["eligibility"]
        if not mine.underground:
            yield Bar("underground", "The mine must be `underground`.", section)
        if mine.ventilated:
            yield Bar("ventilated", "A mine that is still `ventilated` is not abandoned.", section)
        if mine.state == "flooded":
            yield Bar("state", "A mine that is flooded in the baseline is ineligible.", section)
        if mine.new_pumping:
            yield Bar("new_pumping", "New pumping of water to raise the gas output is ineligible.", section)
        if mine.virgin_gas:
            yield Bar("virgin_gas", "Virgin coal bed methane is ineligible.", section)
        if mine.stimulated:
            yield Bar("stimulated", "Injecting CO2 or another fluid to boost drainage is ineligible.", section)

    @property
    def logs_throughout(self) -> bool:
        """Whether option A needs one unbroken log from closure, in place of surveys."""
        return self.commenced <= add_months(self.mine.closed, _CONSTANTS["unbroken_log_within"])

    def survey_faults(self, surveys: list[Survey]) -> list[str]:
        """How these surveys fall short of option A."""
        if not self.logs_throughout:
            return survey_faults(surveys, self.zone, self._earliest_next_survey, "four months")
        reached = self.instant(self.mine.closed) + DAY  # the closure's own day need not be logged
        for start, end in sorted(surveys):
            if start <= reached:
                reached = max(reached, end)
        if reached < self.instant(self.commenced):
            return ["The project starts within a year of closure, so the log must cover all the time between them"]
        return []

    def _earliest_next_survey(self, instant: int) -> int:
        moment = to_datetime(instant, self.zone)
        day = add_months(moment.date(), _CONSTANTS["survey_months_apart"])
        return to_instant(datetime.combine(day, moment.timetz()))

    def curve_forms(self) -> dict[str, CurveForm]:
        form = CurveForm(
            closed=self.mine.closed,
            initial_rate=self.mine.initial_m3_per_day,
            unit="m³/d",
            m3_per_unit=1.0,
            standard_kelvin=NORMAL_KELVIN,
            time_unit="year",
            faults=lambda surveys: [f"{fault} (VMR0002 step 1, option A)." for fault in self.survey_faults(surveys)],
            advice='Once they are registered, put them in [mine] with option = "A".',
            monthly=self.logs_throughout,
        )
        return {"mine": form}

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        yield from self._mine_problems()
        yield from self._factor_problems()
        for name, use in self.devices.items():
            if use.kind == "reject":
                if any(test.value for test in use.efficiency):
                    yield Problem(f"devices.{name}.efficiency", "a reject stream destroys nothing")
                continue
            if not use.efficiency:
                yield Problem(f"devices.{name}.efficiency", "is required: VMR0002 prints no default")
            if not use.operating:
                yield Problem(f"devices.{name}.operating", "is required: without a signal all its gas counts as vented")
        for name, stream in self.streams.items():
            if len(stream.to) > 1:
                yield Problem(f"streams.{name}.to", "VMR0002 meters each use apart, so name one device")
            if (flow := self.channels.get(stream.flow)) and (flow.basis == "mass") != stream.methane_by_mass:
                message = "must be true for a mass meter, whose analyser must read methane by mass, and only then"
                yield Problem(f"streams.{name}.methane_by_mass", message)

    def _mine_problems(self) -> Iterator[Problem]:
        mine = self.mine
        path = "mine.sealed_m3_per_day"
        if mine.sealed_m3_per_day is None:
            if mine.state == "sealed":
                yield Problem(path, "is required for a sealed mine")
        elif mine.state == "venting":
            yield Problem(path, "is only for a sealed mine")
        elif mine.sealed_m3_per_day >= mine.closure_m3_per_day:
            yield Problem(path, "must be below `closure_m3_per_day`")

    def _factor_problems(self) -> Iterator[Problem]:
        needed = {"nmhc_ratio", "nmhc_t_co2_per_t"}
        meters = [tag for kind in CLAIMS for tag in getattr(self.delivered, kind)]
        if len(set(meters)) < len(meters):
            yield Problem("delivered", "names a meter twice, so its energy would count twice")
        for kind, key in CLAIMS.items():
            tags = getattr(self.delivered, kind)
            for tag in tags:
                yield from self.check_channel(f"delivered.{kind}", tag, "power" if kind == "electricity" else "heat")
                needed.add(key)
            if kind in self.claims and not tags:
                if kind in ("electricity", "heat"):
                    yield Problem(f"delivered.{kind}", f"must name a meter, as `{key}` claims it")
                else:
                    needed.add("heating_value_gj_per_t")
        for key in sorted(needed):
            if getattr(self.factors, key) is None:
                yield Problem(f"factors.{key}", "is required and has no default; 0 is an answer")
        for number, record in enumerate(self.records, start=1):
            for key in Factors.model_fields if isinstance(record, FactorsRecord) else ():
                if getattr(record, key) is not None and getattr(self.factors, key) is None:
                    yield Problem(f"records[{number}].{key}", "can only replace a value in the site's [factors]")
