"""The site document of a nitric acid plant."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from firedamp.protocols.common.rules import SharedRules
from firedamp.protocols.common.site import Bar, Crediting, ProjectSite
from firedamp.protocols.nitric.facts import Eligibility
from firedamp.protocols.nitric.parameters import DOUBT, SHARED, TABLE_B1
from firedamp.protocols.nitric.records import (
    Ammonia,
    Campaign,
    CemsTest,
    Efficiency,
    Heating,
    NitricRecord,
    Percent,
    Upgrade,
)
from firedamp.site import Device, Problem
from firedamp.site.base import Amount, Day, Model, Name, Positive, Text
from firedamp.site.channels import Bounds
from firedamp.site.clock import DAY, HOUR, MINUTE, NEVER
from firedamp.site.records import Interval
from firedamp.site.units import ZERO_CELSIUS_K

STREAM = "tail-gas"
"""The name under which rollups and losses show the plant's gas."""

Quantity = Literal["flow", "outlet", "inlet"]
MONITOR_KEYS: Mapping[Quantity, str] = {"flow": "flow", "outlet": "n2o", "inlet": "inlet_n2o"}
"""Where each monitor stands under `[cems]`."""
_LONGEST_CYCLE = 15 * MINUTE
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
        by_flows = self.ammonia and self.air and not self.ratio
        by_ratio = self.ratio and not (self.ammonia or self.air)
        if not (by_flows or by_ratio):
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
        """CPV_cap."""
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


class PlantDevice(Device):
    kind: Literal["nitric-acid-plant", "existing-nscr"]
    operating: Name = Field(description="The channel that shows that ammonia flows, or that the NSCR runs.")


class Run(NamedTuple):
    """A campaign's time within the project. It ends `NEVER` while it goes on."""

    start: int
    end: int


class NitricSite(ProjectSite):
    shared: ClassVar[SharedRules] = SHARED

    activity: Literal["secondary", "tertiary"]
    devices: Mapping[Name, PlantDevice] = Field(max_length=2)
    cems: Cems
    burner: Burner
    allowable: Allowable
    production: Production
    baseline: Baseline | None = None
    unit: Unit | None = None
    default_factors: Mapping[int, Annotated[float, Field(gt=0, le=0.02)]] = Field(
        {}, description="EF_New in tN2O/tHNO3, by year, for the years before Table B.1."
    )
    eligibility: Eligibility = Eligibility()
    records: tuple[NitricRecord, ...] = ()

    def crediting(self) -> Crediting:
        return Crediting(self.eligibility.crediting_from or self.commenced, self.eligibility.renewal_requested)

    def bars(self) -> Iterator[Bar]:
        return self.eligibility.bars(self, self.activity, has_nscr=self.nscr is not None)

    def instruments(self) -> list[str]:
        return [monitor.channel for monitor in self.monitors.values()]

    @cached_property
    def analysers(self) -> list[str]:
        return [monitor.channel for quantity, monitor in self.monitors.items() if quantity != "flow"]

    @cached_property
    def plant(self) -> str:
        return next(name for name, device in self.devices.items() if device.kind == "nitric-acid-plant")

    @cached_property
    def status(self) -> str:
        """The channel that shows that ammonia flows."""
        return self.devices[self.plant].operating

    @cached_property
    def nscr(self) -> str | None:
        return next((name for name, device in self.devices.items() if device.kind == "existing-nscr"), None)

    @cached_property
    def monitors(self) -> dict[Quantity, Monitor]:
        monitors: dict[Quantity, Monitor] = {"flow": self.cems.flow, "outlet": self.cems.n2o}
        if self.cems.inlet_n2o:
            monitors["inlet"] = self.cems.inlet_n2o
        return monitors

    @cached_property
    def cadence(self) -> int:
        """The length of a flow slot."""
        return self.channels[self.cems.flow.channel].cadence or 0

    @cached_property
    def burner_tags(self) -> list[str]:
        return [tag for tag in self.burner.model_dump().values() if tag]

    @cached_property
    def signals(self) -> list[str]:
        """The channels in use whose gaps are never filled."""
        tags = [device.operating for device in self.devices.values()]
        tags += [self.production.acid, *self.burner_tags]
        return [tag for tag in dict.fromkeys([*tags, self.cems.temperature, self.cems.pressure]) if tag]

    @cached_property
    def limits(self) -> list[tuple[int, int, Allowable | Upgrade]]:
        """Each set of allowable conditions, with the instants between which it holds."""
        sets: dict[int, Allowable | Upgrade] = {self.instant(u.date): u for u in self.records_of(Upgrade)}
        sets[-NEVER] = self.allowable
        return [(start, end, sets[start]) for start, end in pairwise([*sorted(sets), NEVER])]

    @cached_property
    def campaigns(self) -> list[Run]:
        """The project's campaigns in order. Time before the first on record and after the last is one each too."""
        recorded = self._recorded_campaigns()
        starts = [*sorted(recorded), NEVER]
        runs = [Run(max(a, self.begins), min(recorded[a], b)) for a, b in pairwise(starts)]
        runs = [run for run in runs if run.start < run.end] or [Run(self.begins, NEVER)]
        if runs[0].start >= self.begins + DAY:
            runs.insert(0, Run(self.begins, runs[0].start))
        runs[0] = Run(self.begins, runs[0].end)
        return runs if runs[-1].end == NEVER else [*runs, Run(runs[-1].end, NEVER)]

    def _recorded_campaigns(self) -> dict[int, int]:
        return dict(campaign.span(self.zone) for campaign in self.records_of(Campaign))

    def size(self, tag: str) -> float:
        """What one of a channel's units is in mg/m³, or in m³/h (kg/h by mass) with its standard put to normal."""
        channel = self.channels[tag]
        size = channel.scale.scale * (HOUR / (channel.cadence or HOUR) if channel.scale.amount else 1)
        kelvin, atm = channel.standard or (ZERO_CELSIUS_K, 1.0)
        return size * (ZERO_CELSIUS_K / kelvin) * atm

    def potential(self, quantity: Quantity) -> tuple[float, float]:
        """A monitor's lowest and highest potential value, in m³/h or mg/m³."""
        monitor = self.monitors[quantity]
        size = self.size(monitor.channel)
        return monitor.potential[0] * size, monitor.potential[1] * size

    @cached_property
    def resting_flow(self) -> float:
        """Up to this flow, in m³/h, the plant is not making acid."""
        return min(DOUBT.resting_flow_m3_per_h, DOUBT.resting_flow_share * self.potential("flow")[1])

    def test_times(self, tag: str, test: str, passed: bool = True) -> list[int]:
        """When a monitor passed one kind of test, or failed it, in order."""
        return self._test_times.get((tag, test, passed), [])

    @cached_property
    def _test_times(self) -> dict[tuple[str, str, bool], list[int]]:
        times: dict[tuple[str, str, bool], list[int]] = defaultdict(list)
        for record in self.records_of(CemsTest):
            times[record.channel, record.test, record.passed] += record.times(self.zone)
        return {key: sorted(instants) for key, instants in times.items()}

    def problems(self) -> Iterator[Problem]:
        if self.streams:
            yield Problem("streams", "a nitric acid plant has none; name its meter and analysers under [cems]")
        yield from super().problems()
        yield from self._activity_problems()
        yield from self._cems_problems()
        yield from self._burner_problems()
        yield from self.check_channel("production.acid", self.production.acid, "production")
        yield from self._record_problems()
        for year in range(self.commenced.year, min(TABLE_B1)):
            if year not in self.default_factors:
                yield Problem("default_factors", f"needs a factor for {year}, as Table B.1 starts in {min(TABLE_B1)}")
        if any(year >= min(TABLE_B1) for year in self.default_factors):
            yield Problem("default_factors", f"Table B.1 fixes the factors from {min(TABLE_B1)} on")

    def _activity_problems(self) -> Iterator[Problem]:
        if [device.kind for device in self.devices.values()].count("nitric-acid-plant") != 1:
            yield Problem("devices", 'needs exactly one device with kind = "nitric-acid-plant"')
        for name, device in self.devices.items():
            if device.efficiency:
                yield Problem(f"devices.{name}.efficiency", "has no place here, as the N2O that is left is measured")
            if device.kind == "nitric-acid-plant" and (device.start or device.until):
                yield Problem(f"devices.{name}", "the plant takes no dates; record a stop as `maintenance`")
        tables = {"baseline": self.baseline, "unit": self.unit, "cems.inlet_n2o": self.cems.inlet_n2o}
        for path, table in tables.items():
            activity = "secondary" if path == "baseline" else "tertiary"
            if table is None and activity == self.activity:
                yield Problem(path, f"is required for a {activity} project")
            if table is not None and activity != self.activity:
                yield Problem(path, f"belongs to a {activity} project only")

    def _cems_problems(self) -> Iterator[Problem]:
        cems = self.cems
        for quantity, monitor in self.monitors.items():
            tag = monitor.channel
            measures: Literal["flow", "n2o"] = "flow" if quantity == "flow" else "n2o"
            yield from self.check_channel(f"cems.{MONITOR_KEYS[quantity]}.channel", tag, measures)
            channel = self.channels.get(tag)
            if channel and channel.cadence and (channel.slowest > _LONGEST_CYCLE or HOUR % channel.slowest):
                yield Problem(f"channels.{tag}.every", 'should divide an hour and be "15m" at most (section 6.1.1)')
        if cems.inlet_n2o and cems.inlet_n2o.channel == cems.n2o.channel:
            yield Problem("cems.inlet_n2o.channel", f"{cems.n2o.channel} is already the analyser after the catalyst")
        yield from self.check_channel("cems.temperature", cems.temperature, "temperature")
        yield from self.check_channel("cems.pressure", cems.pressure, "pressure")
        flow = self.channels.get(cems.flow.channel)
        if flow and flow.basis == "mass":
            yield Problem("cems.flow.channel", f"{cems.flow.channel} is a mass flow, but this needs a volume")
        if flow and flow.basis == "actual" and not (cems.temperature and cems.pressure):
            yield Problem(
                "cems",
                f"{cems.flow.channel} is an actual flow, so this needs `temperature` and `pressure`; "
                'if the meter corrects itself, give the channel a unit such as "Nm3/h"',
            )

    def _burner_problems(self) -> Iterator[Problem]:
        burner = self.burner
        yield from self.check_channel("burner.temperature", burner.temperature, "temperature")
        yield from self.check_channel("burner.pressure", burner.pressure, "pressure")
        yield from self.check_channel("burner.ratio", burner.ratio, "ratio")
        yield from self.check_channel("burner.ammonia", burner.ammonia, "flow")
        yield from self.check_channel("burner.air", burner.air, "flow")
        if len({channel.basis for tag, channel in self.channels.items() if tag in (burner.ammonia, burner.air)}) > 1:
            yield Problem("burner", "`ammonia` and `air` must be both by mass, both standard or both actual volumes")

    def _record_problems(self) -> Iterator[Problem]:
        campaigns = self._recorded_campaigns()
        for number, record in enumerate(self.records, start=1):
            path = f"records[{number}]"
            if isinstance(record, CemsTest):
                yield from self.check_name(f"{path}.channel", record.channel, self.channels, "channel")
            elif isinstance(record, Campaign):
                start = self.instant(record.start)
                if campaigns[start] != NEVER and any(start < other < campaigns[start] for other in campaigns):
                    yield Problem(path, "another campaign starts before this one ends")
            elif record.kind in ("ammonia", "hydrocarbon", "heating") and self.activity != "tertiary":
                yield Problem(path, f"{record.kind} records belong to a tertiary project only")
            elif isinstance(record, Ammonia) and self.unit and self.unit.scr == "none":
                yield Problem(path, 'ammonia is recorded, but unit.scr is "none"')
            elif isinstance(record, Heating) and self.unit and not self.unit.reheating:
                yield Problem(path, "heating is recorded, but unit.reheating is false")
