"""The site document of a mine methane project, and how the protocol treats each of its streams."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from firedamp.protocols.common.decline import CurveForm, Survey, survey_faults
from firedamp.protocols.common.site import Gwp, MethaneSite
from firedamp.protocols.mine.parameters import (
    AWAIT_MINING,
    COMBINED,
    CURVES,
    EFFICIENCIES,
    SURVEY_SPACING_DAYS,
    Activity,
    Rules,
    Source,
)
from firedamp.protocols.mine.records import MineRecord
from firedamp.quantify.streams import Columns, inputs
from firedamp.site import Device, Stream
from firedamp.site.base import Amount, Day, Model, Moment, Name, Number, Positive, Text
from firedamp.site.clock import DAY, HOUR, MINUTE, NEVER
from firedamp.site.units import M3_PER_FT3, SIXTY_FAHRENHEIT_K

OXIDISER = "oxidiser"
PIPELINE = "pipeline"


class MineDevice(Device):
    kind: Name = Field(examples=[*EFFICIENCIES, OXIDISER])
    qualifying: bool = Field(True, description="False if it ran at the mine before the project, even if refitted.")
    ran_in_prior_year: bool = Field(
        True, description="For a non-qualifying device: whether it ran in the year before the project."
    )
    from_drainage_project: bool = Field(
        False, description="At an abandoned mine: it qualified in the mine's drainage project while that was active."
    )
    capacity_scfm: Positive | None = Field(None, description="Behind a shared meter: the most gas that it can take.")
    capacity_lb_per_min: Positive | None = Field(None, description="The same, where the meter measures mass.")

    def capacity_per_hour(self, unit: str) -> float | None:
        capacity = self.capacity_scfm if unit == "scf" else self.capacity_lb_per_min
        return None if capacity is None else capacity * (HOUR // MINUTE)


class CoolingAir(Model):
    """Air let into an oxidiser after the ventilation air meter."""

    flow: Name | None = Field(None, description="Its meter, if it has one.")
    capacity_scfm: Amount | None = Field(None, description="The intake's full capacity.")
    capacity_lb_per_min: Amount | None = Field(None, description="The same, where the meters measure mass.")

    @property
    def capacity(self) -> float:
        return self.capacity_scfm or self.capacity_lb_per_min or 0.0

    @property
    def capacity_per_hour(self) -> float:
        return self.capacity * (HOUR // MINUTE)


class MineStream(Stream):
    """One flow meter with its analyser, carrying gas from one kind of source to one device or group of devices."""

    source: Source
    methane_by_mass: bool = Field(False, description="Confirms that a mass meter's analysers read mass fractions.")
    exhaust: Name | None = Field(None, description="For ventilation air: the analyser in the oxidiser's exhaust.")
    cooling_air: CoolingAir | None = None
    drawn_from: Name | None = Field(None, description="For supplemental gas: a drainage stream that metered it too.")
    ineligible_from: Moment | None = Field(None, description="From then on its gas is charged but earns nothing.")
    fed_non_qualifying: bool = Field(
        False, description="Its well or shaft was connected to a non-qualifying device in the year before the project."
    )
    within_mine_plan: bool = True
    above_seam_m: Number | None = Field(None, description="Where the well draws gas; negative is below the seam.")


class Coefficients(Model):
    """A mine's own decline curve."""

    b: Annotated[float, Field(ge=0.001, le=100)]
    di_per_day: Annotated[float, Field(gt=0, le=100)]
    approval: Text = Field("", description="The Executive Officer's written approval.")


class Mine(Model):
    """Facts about a mine. Those that are left out are taken to meet the protocol."""

    country: Name = "US"
    mineral: Name = "coal"
    method: Literal["longwall", "room-and-pillar", "surface", "mountaintop-removal"] | None = None
    status: Literal["active", "intermittent", "temporarily-idle", "non-producing", "abandoned"] | None = None
    stimulated: bool = Field(False, description="CO2, steam or another fluid is injected to raise the gas flow.")
    destruction_required: bool = Field(False, description="A law or mandate requires methane to be destroyed.")
    tribal_land: bool = False
    immunity_waived: bool = False
    pipeline_sources: tuple[Source, ...] = Field((), description="The sources that fed a pipeline in the past.")
    closed: Day | None = Field(None, description="This and the following are for an abandoned mine.")
    ventilation_mscf_per_day: Amount | None = Field(None, description="Its lifetime average ventilation methane.")
    state: Literal["venting", "sealed"] | None = None
    had_drainage: bool = False
    flooded: bool = False
    pumped_for_methane: bool = False
    reclassified: bool = Field(False, description="The project began as a drainage project at the active mine.")
    coefficients: Coefficients | None = None


@dataclass(frozen=True)
class Line:
    """A stream that the protocol counts."""

    name: str
    stream: MineStream
    source: str
    """The source's symbol, such as PSW."""
    activity: str
    unit: str
    """scf, or lb from a mass meter."""
    qualifying: bool
    in_baseline: bool
    eligible_until: int
    well: str | None
    """If its gas waits for mining: the stream that a `mined-through` record must name."""

    @property
    def gas(self) -> str:
        """The name of its quantity of gas."""
        return "volume_scf" if self.unit == "scf" else "mass_lb"

    @property
    def ch4(self) -> str:
        return f"ch4_{self.unit}"

    @property
    def unburnt(self) -> str:
        return f"unburnt_{self.unit}"

    @property
    def columns(self) -> Columns:
        return Columns(self.name, self.gas, self.ch4, self.unburnt)

    @property
    def ch4_unit(self) -> str:
        return f"{self.unit} CH4"

    def column(self, quantity: str) -> str:
        return f"{self.name}:{quantity}"

    def eligible(self, quantity: str) -> str:
        """The column with the eligible part of a quantity."""
        return self.column(quantity if self.eligible_until == NEVER else f"eligible_{quantity}")


class MineSite(MethaneSite):
    rules: ClassVar[Rules]

    activity: Activity
    gwp: Gwp = Field(description="Of methane, as your registry requires.")
    grid: Name | None = Field(None, description="The eGRID subregion, such as RFCW.")
    central_meter: bool = Field(False, description="Several abandoned mines are metered at one central point.")
    mines: Mapping[Name, Mine] = Field({}, max_length=50)
    devices: Mapping[Name, MineDevice] = Field(min_length=1, max_length=200)
    streams: Mapping[Name, MineStream] = Field(min_length=1, max_length=200)
    records: tuple[MineRecord, ...] = ()

    def cite(self, topic: str, activity: str | None = None) -> str:
        return self.rules.cite(topic, activity or self.activity)

    def section(self, topic: str, activity: str | None = None) -> str:
        """As a finding cites it: "CARB 6.2"."""
        return f"{self.rules.name} {self.cite(topic, activity).removeprefix('section ')}"

    def symbol(self, source: str) -> str:
        return self.rules.sources[self.activity][source]

    def source_of(self, stream: str) -> str:
        """Supplemental gas is the gas of the well that it is drawn from."""
        return self.symbol(self.streams[self.streams[stream].drawn_from or stream].source)

    def activity_of(self, source: str) -> str:
        """The activity under which a source's gas counts."""
        if self.activity != COMBINED:
            return self.activity
        return "ventilation-air" if source in ("ventilation-air", "supplemental-gas") else "drainage"

    def unit_of(self, stream: MineStream) -> str:
        return "lb" if self.channels[stream.flow].basis == "mass" else "scf"

    def streams_to(self, device: str) -> tuple[str, ...]:
        """The counted streams that feed a device."""
        return tuple(name for name, line in self.lines.items() if device in line.stream.to)

    def drawn_from(self, stream: str) -> list[Line]:
        """The supplemental gas that a drainage stream's meter has measured too."""
        return [line for line in self.lines.values() if line.stream.drawn_from == stream]

    def grid_subregion(self) -> str | None:
        return self.grid

    def instruments(self) -> list[str]:
        """The channels in use that measure something, which an on/off contact does not."""
        return [tag for tag, channel in self.channels.items() if tag in self.roles and channel.measures != "status"]

    @cached_property
    def lines(self) -> Mapping[str, Line]:
        """The streams that the protocol counts, ventilation air first."""
        lines = {}
        for name, stream in sorted(self.streams.items(), key=lambda item: item[1].source != "ventilation-air"):
            if not self.left_out(stream.to[0], stream.source):
                device = self.devices[stream.to[0]]
                lines[name] = Line(
                    name=name,
                    stream=stream,
                    source=self.symbol(stream.source),
                    activity=self.activity_of(stream.source),
                    unit=self.unit_of(stream),
                    qualifying=device.qualifying,
                    in_baseline=not device.qualifying and device.ran_in_prior_year,
                    eligible_until=self._eligible_until(stream) if device.qualifying else NEVER,
                    well=self._well_ahead_of_mining(name) if device.qualifying else None,
                )
        return lines

    @cached_property
    def lines_by_source(self) -> Mapping[str, list[Line]]:
        """By the source's symbol."""
        sources: dict[str, list[Line]] = {}
        for line in self.lines.values():
            sources.setdefault(line.source, []).append(line)
        return sources

    def _well_ahead_of_mining(self, stream: str) -> str | None:
        """Supplemental gas waits with the well that it is drawn from."""
        stream = self.streams[stream].drawn_from or stream
        source = self.streams[stream].source
        waits = self.symbol(source) in AWAIT_MINING.get(self.activity_of(source), ())
        return stream if waits else None

    @cached_property
    def pipeline_sources(self) -> set[str]:
        """The sources that fed a pipeline before the project, where the protocol minds."""
        minds = self.rules.restricts_pipelines and self.activity != "surface"
        return {source for mine in self.mines.values() for source in mine.pipeline_sources if minds}

    def bars_injection(self, device: str) -> bool:
        """Whether a device is a pipeline whose gas is left out of both the baseline and the project."""
        if self.devices[device].kind != PIPELINE or not self.rules.restricts_pipelines:
            return False
        return bool(self.pipeline_sources) if self.activity == "abandoned" else self.activity != "surface"

    def left_out(self, device: str, source: str) -> bool:
        """Whether gas from `source` to `device` counts on neither side."""
        ignored = not self.devices[device].qualifying and self.activity_of(source) not in self.rules.baseline_activities
        return ignored or self.bars_injection(device)

    def piped_from(self, source: str) -> int:
        """The instant from which pipeline injection makes a source ineligible."""
        if source in self.pipeline_sources or (source == "new-surface-well" and self.pipeline_sources):
            return -NEVER
        starts = [
            max(stream.service(self.zone)[0], self.devices[stream.to[0]].service(self.zone)[0])
            for stream in self.streams.values()
            if stream.source == source and self.activity != "abandoned" and self.bars_injection(stream.to[0])
        ]
        return min(starts, default=NEVER)

    def _eligible_until(self, stream: MineStream) -> int:
        declared = self.instant(stream.ineligible_from) if stream.ineligible_from else NEVER
        inherited = self._eligible_until(self.streams[stream.drawn_from]) if stream.drawn_from else NEVER
        return -NEVER if stream.fed_non_qualifying else min(declared, inherited, self.piped_from(stream.source))

    def default_efficiency(self, device: str) -> float:
        """An unlisted device destroys nothing outside the dates of its tests."""
        return EFFICIENCIES.get(self.devices[device].kind, 0.0)

    def lowest_efficiency(self, devices: tuple[str, ...], start: int, end: int) -> float:
        """The lowest destruction efficiency that any of `devices` has at any time in `[start, end)`."""
        values = []
        for name in devices:
            tests = [(*test.service(self.zone), test.value) for test in self.devices[name].efficiency]
            for moment in {start, *(edge for test in tests for edge in test[:2] if start < edge < end)}:
                values.append(next((value for a, b, value in tests if a <= moment < b), self.default_efficiency(name)))
        return min(values)

    def inputs(self, line: Line) -> dict[str, str]:
        """The channels that a slot needs and that may be substituted, by their role."""
        tags = inputs(self, line.stream)
        if line.stream.exhaust:
            tags["exhaust"] = line.stream.exhaust
        return tags

    @cached_property
    def roles(self) -> Mapping[str, str]:
        """Each channel in use and its role: one of those of `inputs`, or `cooling` or `signal`."""
        roles: dict[str, str] = {}
        for line in self.lines.values():
            roles |= {tag: "signal" for name in line.stream.to if (tag := self.devices[name].operating)}
            if line.stream.cooling_air and line.stream.cooling_air.flow:
                roles[line.stream.cooling_air.flow] = "cooling"
        return roles | {tag: role for line in self.lines.values() for role, tag in self.inputs(line).items()}

    def curve_forms(self) -> dict[str, CurveForm]:
        """The curves for which the protocol lets a mine find its own coefficients."""

        def faults(surveys: list[Survey]) -> list[str]:
            days = SURVEY_SPACING_DAYS
            spaced = survey_faults(surveys, self.zone, lambda end: end + days * DAY, f"{days} days")
            return [f"{fault} (CARB section 6.7)." for fault in spaced]

        return {
            name: CurveForm(
                closed=mine.closed,
                initial_rate=mine.ventilation_mscf_per_day * CURVES[mine.state].s,
                unit="Mscf/d",
                m3_per_unit=1000 * M3_PER_FT3,
                standard_kelvin=SIXTY_FAHRENHEIT_K,
                time_unit="day",
                faults=faults,
                advice=f"Once the Executive Officer has approved them, add them to [mines.{name}] as `coefficients`.",
            )
            for name, mine in self.mines.items()
            if not self.rules.ten_year_cap and mine.closed and mine.ventilation_mscf_per_day and mine.state
        }
