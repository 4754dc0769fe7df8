"""A nitric acid plant as a site."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from firedamp.protocols.nitric.factors import TABLE_B1
from firedamp.protocols.nitric.records import Ammonia, Campaign, CemsTest, Heating, NitricRecord, Upgrade
from firedamp.protocols.nitric.settings import Allowable, Baseline, Burner, Cems, Eligibility, Monitor, Production, Unit
from firedamp.site import Device, Problem, Site
from firedamp.site.base import Name
from firedamp.site.clock import DAY, HOUR, MINUTE, NEVER
from firedamp.site.units import ZERO_CELSIUS_K

STREAM = "tail-gas"
"""The name under which rollups and losses show the plant's gas."""

Quantity = Literal["flow", "outlet", "inlet"]
_LONGEST_CYCLE = 15 * MINUTE


class PlantDevice(Device):
    kind: Literal["nitric-acid-plant", "existing-nscr"]
    operating: Name = Field(description="The channel that shows that ammonia flows, or that the NSCR runs.")


class Run(NamedTuple):
    """A campaign's time within the project. It ends `NEVER` while it goes on."""

    start: int
    end: int


class NitricSite(Site):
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

    @cached_property
    def start(self) -> int:
        return self.instant(self.commenced)

    @cached_property
    def plant(self) -> str:
        return next(name for name, device in self.devices.items() if device.kind == "nitric-acid-plant")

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
    def signals(self) -> list[str]:
        """The channels in use whose gaps are never filled."""
        tags = [device.operating for device in self.devices.values()]
        tags += [self.production.acid, *self.burner.model_dump().values()]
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
        runs = [Run(max(a, self.start), min(recorded[a], b)) for a, b in pairwise(starts)]
        runs = [run for run in runs if run.start < run.end] or [Run(self.start, NEVER)]
        if runs[0].start >= self.start + DAY:
            runs.insert(0, Run(self.start, runs[0].start))
        runs[0] = Run(self.start, runs[0].end)
        return runs if runs[-1].end == NEVER else [*runs, Run(runs[-1].end, NEVER)]

    def _recorded_campaigns(self) -> dict[int, int]:
        return dict(campaign.span(self.zone) for campaign in self.records_of(Campaign))

    def size(self, tag: str) -> float:
        """What one of a channel's units is in mg/m³, or in m³/h (kg/h by mass) with its standard put to normal."""
        channel = self.channels[tag]
        size = channel.scale.scale * (HOUR / (channel.cadence or HOUR) if channel.scale.amount else 1)
        kelvin, atm = channel.standard or (ZERO_CELSIUS_K, 1.0)
        return size * (ZERO_CELSIUS_K / kelvin) * atm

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
        for key, monitor in {"flow": cems.flow, "n2o": cems.n2o, "inlet_n2o": cems.inlet_n2o}.items():
            if monitor:
                tag = monitor.channel
                yield from self.check_channel(f"cems.{key}.channel", tag, "flow" if key == "flow" else "n2o")
                cadence = self.channels[tag].cadence if tag in self.channels else None
                if cadence and (cadence > _LONGEST_CYCLE or HOUR % cadence):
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
