"""The site document and records of a VMR0002 project."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

from firedamp.protocols.common.decline import CurveForm, Survey, survey_faults
from firedamp.site import Device, Problem, Site, Stream
from firedamp.site.base import Amount, Day, Model, Moment, Name, Number, Positive, Text
from firedamp.site.clock import DAY, add_months, to_datetime, to_instant
from firedamp.site.records import Calibration, Interval, IntervalRecord, Record

NORMAL_KELVIN = 293.15
KG_PER_M3 = 0.67

Factor = Annotated[float, Field(ge=0, le=1e6)]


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


class Factors(Model):
    """A kind of displaced energy is claimed by giving its emission factor."""

    nmhc_ratio: Factor | None = Field(None, description="r: tonnes of other hydrocarbons per tonne of methane.")
    nmhc_t_co2_per_t: Factor | None = Field(None, description="CEF_NMHC.")
    electricity_t_per_mwh: Factor | None = None
    heat_t_per_gj: Factor | None = None
    vehicle_fuel_t_per_gj: Factor | None = None
    gas_grid_t_carbon_per_tj: Factor | None = None
    heating_value_gj_per_t: Factor | None = Field(None, description="Net, per tonne of methane; for unmetered fuel.")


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


class Energy(IntervalRecord):
    """Power, heat or fuel that the project consumed."""

    kind: Literal["energy"]
    what: Name
    amount: Amount
    unit: Name
    t_per_unit: Factor


class YearToDate(Record):
    """The reductions of the closed periods in a crediting year, up to `date`."""

    kind: Literal["year-to-date"]
    date: Moment
    reductions_tco2e: Number


class VmrSite(Site):
    gwp: Annotated[float, Field(ge=1, le=200)] = Field(21, description="Change it only if your registry requires.")
    mine: Mine
    factors: Factors
    delivered: Delivered = Delivered()
    devices: Mapping[Name, Use] = Field(min_length=1, max_length=200)
    streams: Mapping[Name, UseStream] = Field(min_length=1, max_length=200)
    records: tuple[
        Annotated[
            BaselineUse | Leakage | Energy | FactorsRecord | YearToDate | Calibration, Field(discriminator="kind")
        ],
        ...,
    ] = ()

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
        conditions = (stream.temperature, stream.pressure) if self.channels[stream.flow].basis == "actual" else ()
        return [tag for tag in (stream.flow, stream.methane, *conditions) if tag]

    def gas(self, stream: UseStream) -> str:
        """The name of a stream's quantity of gas."""
        return "mass_kg" if stream.methane_by_mass else "volume_m3"

    @cached_property
    def roles(self) -> Mapping[str, str]:
        """Each channel in use, as a `signal` or a `meter`."""
        signals = {tag: "signal" for stream in self.streams.values() if (tag := self.devices[stream.to[0]].operating)}
        meters = [tag for tags in (*map(self.inputs, self.streams.values()), *self.claims.values()) for tag in tags]
        return dict.fromkeys(meters, "meter") | signals

    @property
    def logs_throughout(self) -> bool:
        """Whether option A needs one unbroken log from closure, in place of surveys."""
        return self.commenced <= add_months(self.mine.closed, 12)

    def survey_faults(self, surveys: list[Survey]) -> list[str]:
        def four_months_on(instant: int) -> int:
            moment = to_datetime(instant, self.zone)
            return to_instant(datetime.combine(add_months(moment.date(), 4), moment.timetz()))

        if self.logs_throughout:
            reached = self.instant(self.mine.closed) + DAY  # the closure's own day need not be logged
            for start, end in sorted(surveys):
                reached = max(reached, end) if start <= reached else reached
            fault = "The project starts within a year of closure, so the log must cover all the time between them"
            faults = [fault] * (reached < self.instant(self.commenced))
        else:
            faults = survey_faults(surveys, self.zone, four_months_on, "four months")
        return [f"{fault} (VMR0002 step 1, option A)." for fault in faults]

    def curve_forms(self) -> dict[str, CurveForm]:
        form = CurveForm(
            closed=self.mine.closed,
            initial_rate=self.mine.initial_m3_per_day,
            unit="m³/d",
            m3_per_unit=1.0,
            standard_kelvin=NORMAL_KELVIN,
            time_unit="year",
            faults=self.survey_faults,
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
        mine, path = self.mine, "mine.sealed_m3_per_day"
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
