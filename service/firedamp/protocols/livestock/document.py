"""The site document of a livestock digester, and what can be wrong with one."""

from collections.abc import Iterator, Mapping
from datetime import date
from functools import cached_property
from typing import ClassVar, TypeVar

from pydantic import Field

from firedamp.protocols.common import energy
from firedamp.protocols.common.drift import CalibrationAttempt
from firedamp.protocols.common.site import Bar, Crediting, Gwp, MethaneSite
from firedamp.protocols.livestock import records as kinds
from firedamp.protocols.livestock.eligibility import bars
from firedamp.protocols.livestock.farm import (
    COVERED_STORE,
    DIGESTER,
    LAND,
    PONDS,
    BiogasDevice,
    BiogasStream,
    Celsius,
    Digester,
    Effluent,
    Eligibility,
    Group,
    Separator,
    Shares,
    State,
    System,
)
from firedamp.protocols.livestock.parameters import CAR, CARB, Rules
from firedamp.protocols.livestock.tables import DESTRUCTION_EFFICIENCY, whole_degrees
from firedamp.site import Problem, Record
from firedamp.site.base import Name
from firedamp.site.records import Event

E = TypeVar("E", bound=Event)

GREENFIELD_LAGOON, GREENFIELD_SOLIDS = "greenfield lagoon", "greenfield solid storage"
_GREENFIELD_SYSTEMS = {
    GREENFIELD_LAGOON: System(kind="anaerobic-lagoon", retention_days=365, cleaned_in=(9,)),
    GREENFIELD_SOLIDS: System(kind="solid-storage"),
}
_WITHOUT_RULE = {
    "shutdown": "record the release as venting and the days as ineligible",
    "b0-assay": "it takes the table's B0",
    "proposed-methane": "its Table B.1 fills every gap",
}


class LivestockSite(MethaneSite):
    rules: ClassVar[Rules]

    state: State | None = Field(None, description="The state or territory, by name or postal code.")
    grid: Name | None = Field(None, description="The eGRID subregion, such as CAMX.")
    annual_temperature_c: Celsius = Field(description="The mean air temperature of a year without a `yearly` record.")
    greenfield: bool = Field(False, description="A new farm, whose baseline the protocol prescribes.")
    eligibility: Eligibility = Eligibility()
    digester: Digester
    herd: Mapping[Name, Group] = Field(min_length=1, max_length=100)
    systems: Mapping[Name, System] = Field({}, max_length=50)
    effluent: Mapping[Name, Effluent] = Field(min_length=1, max_length=50)
    devices: Mapping[Name, BiogasDevice] = Field(min_length=1, max_length=200)
    streams: Mapping[Name, BiogasStream] = Field(min_length=1, max_length=200)
    records: tuple[kinds.LivestockRecord, ...] = ()

    @cached_property
    def all_systems(self) -> Mapping[str, System]:
        return {**_GREENFIELD_SYSTEMS, **self.systems} if self.greenfield else self.systems

    @cached_property
    def meters(self) -> list[str]:
        """The streams that feed destruction devices."""
        return [name for name, stream in self.streams.items() if stream.to]

    @cached_property
    def flow_tags(self) -> list[str]:
        return list(dict.fromkeys(stream.flow for stream in self.streams.values()))

    @cached_property
    def methane_tags(self) -> list[str]:
        return list(dict.fromkeys(stream.methane for stream in self.streams.values()))

    @cached_property
    def analyser_tags(self) -> list[str]:
        return [tag for tag in self.methane_tags if not self.is_sampled(tag)]

    @cached_property
    def signal_tags(self) -> list[str]:
        """The operating signals whose silence costs credit, other than those that are meters too."""
        tags = (device.operating for device in self.devices.values() if not self.is_waived(device))
        return [tag for tag in dict.fromkeys(tags) if tag and tag not in self.flow_tags]

    @cached_property
    def stage_tags(self) -> list[str]:
        """The meters that only tell the gas of two stages apart."""
        second = self.digester.second_stage
        tags = (*self.digester.meters, *(second.meters if second else ()))
        return [tag for tag in dict.fromkeys(tags) if tag not in self.flow_tags]

    @cached_property
    def anaerobic_systems(self) -> list[str]:
        return [name for name, system in self.all_systems.items() if system.retention_days is not None]

    @cached_property
    def yearly(self) -> Mapping[int, float]:
        return {record.year: record.temperature_c for record in self.records_of(kinds.Yearly)}

    @cached_property
    def monthly(self) -> Mapping[date, kinds.Monthly]:
        return {record.month: record for record in self.records_of(kinds.Monthly)}

    @cached_property
    def clean_outs(self) -> set[tuple[str, date]]:
        return {(record.system, record.month) for record in self.records_of(kinds.CleanOut)}

    def events(self, kind: type[E]) -> list[E]:
        """Events by start. A later record with the same start and streams replaces an earlier one, so it can end it."""
        latest = {(self.instant(e.start), getattr(e, "streams", ())): e for e in self.records_of(kind)}
        return [latest[key] for key in sorted(latest)]

    def is_sampled(self, tag: str) -> bool:
        return self.channels[tag].cadence is None

    def is_waived(self, device: BiogasDevice) -> bool:
        """Whether a device counts as operating while it has no signal."""
        return device.safety_shutoff and self.rules.waives_signal

    def may_be_upgraded(self, tag: str) -> bool:
        """Whether an analyser may stand after a plant that takes out the carbon dioxide."""
        devices = (device for stream in self.streams.values() if stream.methane == tag for device in stream.to)
        return any(self.devices[device].kind in ("pipeline-injection", "vehicle-fuel") for device in devices)

    def in_service(self, name: str) -> tuple[int, int]:
        """When a stream and its meter both are."""
        stream = self.streams[name]
        starts, ends = zip(stream.service(self.zone), self.channels[stream.flow].service(self.zone), strict=True)
        return max(starts), min(ends)

    def mean_temperature_c(self, year: int | None) -> float:
        return self.yearly.get(year or 0, self.annual_temperature_c)

    def category(self, group: str) -> str:
        return self.herd[group].category or group.casefold()

    def mcf_row(self, effluent: Effluent) -> str | None:
        """The row of the MCF table that an effluent system takes; None if it takes none."""
        if self.rules.models_effluent_monthly:
            return None if effluent.kind in (*PONDS, LAND, COVERED_STORE) else effluent.kind
        if effluent.kind not in PONDS:
            return None
        return effluent.kind if effluent.kind == "slurry-with-crust" else "slurry"

    def allows_samples(self) -> bool:
        return True

    def default_efficiency(self, device: str) -> float:
        return DESTRUCTION_EFFICIENCY.get(self.devices[device].kind, 0.0)

    def grid_subregion(self) -> str | None:
        return self.grid

    def crediting(self) -> Crediting:
        return Crediting(self.commenced, self.eligibility.renewal_requested)

    def bars(self) -> Iterator[Bar]:
        return bars(self.rules, self.eligibility, self.commenced, self.state, self.greenfield)

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        yield from energy.problems(self)
        for name, group in self.herd.items():
            yield from self._group_problems(name, group)
        yield from self._system_problems()
        yield from self._digester_problems()
        yield from self._gas_problems()
        for number, record in enumerate(self.records, start=1):
            yield from self._record_problems(f"records[{number}]", record)

    def _group_problems(self, name: str, group: Group) -> Iterator[Problem]:
        path = f"herd.{name}"
        tables = self.rules.tables
        if self.category(name) not in tables.categories:
            for problem in self.check_name(path, name, tables.categories, "livestock category"):
                yield Problem(path, f"{problem.message} A group of another name needs a `category`")
        elif group.vs is None and tables.vs(self.category(name), self.state, self.commenced.year) is None:
            where = f"{self.rules.name} {self.rules.cite('vs table')}"
            if self.state is None:
                yield Problem(f"{path}.vs", f"is required unless the site names its `state`, for {where}")
            else:
                yield Problem(f"{path}.vs", f"is required: we have no reliable value for {self.state} from {where}")
        if not group.baseline and not self.greenfield:
            yield Problem(f"{path}.baseline", "is required unless the site says greenfield = true")
        yield from self._share_problems(path, group.baseline, group.project)

    def _share_problems(self, path: str, baseline: Shares, project: Shares) -> Iterator[Problem]:
        if baseline and self.greenfield:
            yield Problem(f"{path}.baseline", f"must be left out: {self.rules.cite('greenfield table')} prescribes it")
        for name in baseline:
            yield from self.check_name(f"{path}.baseline", name, self.systems, "system")
            system = self.systems.get(name)
            if system and system.kind == "anaerobic-lagoon" and system.retention_days is None:
                yield Problem(f"systems.{name}.retention_days", "is required of a lagoon in the baseline")
        for name in project:
            yield from self.check_name(f"{path}.project", name, {DIGESTER: None, **self.systems}, "system")

    def _system_problems(self) -> Iterator[Problem]:
        changes = self.records_of(kinds.HerdChange)
        projects = [group.project for group in self.herd.values()] + [change.project or {} for change in changes]
        takers = {name for shares in projects for name in shares} | {store.then for store in self.effluent.values()}
        for name, system in self.systems.items():
            if name == DIGESTER or name in _GREENFIELD_SYSTEMS:
                yield Problem(f"systems.{name}", "this name is reserved; choose another")
            if system.mcf is None and (system.retention_days is None or name in takers):
                yield from self._mcf_problems(f"systems.{name}.mcf", system.kind)
            yield from self._separator_problems(f"systems.{name}.separator.to", system.separator)
        for name, effluent in self.effluent.items():
            path = f"effluent.{name}"
            if effluent.mcf is None and (row := self.mcf_row(effluent)):
                yield from self._mcf_problems(f"{path}.mcf", row)
            if effluent.mcf is not None and not self.mcf_row(effluent):
                yield Problem(f"{path}.mcf", f"{self.rules.name} uses no MCF for effluent that goes to {effluent.kind}")
            if effluent.kind == COVERED_STORE and not self.rules.has_extensions:
                yield Problem(f"{path}.kind", f"{self.rules.name} has no rule for a covered store; declare a pond")
            if effluent.then:
                yield from self.check_name(f"{path}.then", effluent.then, self.systems, "system")
            if effluent.stream:
                stores = {key: None for key, stream in self.streams.items() if not stream.to}
                yield from self.check_name(f"{path}.stream", effluent.stream, stores, "stream without devices named")

    def _separator_problems(self, path: str, separator: Separator | None) -> Iterator[Problem]:
        if separator:
            takers = {name: None for name, system in self.systems.items() if system.retention_days is None}
            yield from self.check_name(path, separator.to, takers, "non-anaerobic system")

    def _mcf_problems(self, path: str, row: str) -> Iterator[Problem]:
        for degrees in (self.annual_temperature_c, *(year.temperature_c for year in self.records_of(kinds.Yearly))):
            if self.rules.tables.mcf(row, degrees) is None:
                where = f"{self.rules.name} {self.rules.cite('mcf table')}"
                cell = f"{row} at {whole_degrees(degrees)} °C"
                yield Problem(path, f"is required: we have no reliable value for {cell}; take it from {where}")

    def _digester_problems(self) -> Iterator[Problem]:
        first = self.digester
        second = self.digester.second_stage
        yield from self._separator_problems("digester.separator.to", first.separator)
        if second and not self.rules.has_extensions:
            yield Problem("digester.second_stage", f"{self.rules.name} has no rule for two stages")
        if bool(first.meters) != bool(second and second.meters):
            yield Problem("digester.meters", "give `meters` for both of two stages, or for neither")
        for path, stage in (("digester.meters", first), ("digester.second_stage.meters", second)):
            for tag in stage.meters if stage else ():
                yield from self.check_channel(path, tag, "flow")
                if tag in self.channels and tag not in self.flow_tags and self.channels[tag].basis != "standard":
                    yield Problem(path, f"{tag} belongs to no stream, so it must correct itself to standard conditions")

    def _gas_problems(self) -> Iterator[Problem]:
        stores = {effluent.stream for effluent in self.effluent.values()}
        for name, stream in self.streams.items():
            if not stream.to and name not in stores:
                yield Problem(f"streams.{name}.to", "is required unless the stream meters a covered effluent store")
            if stream.flow in self.channels and self.channels[stream.flow].basis == "mass":
                yield Problem(f"streams.{name}.flow", f"{stream.flow} gives a mass, but biogas is counted by volume")
        for name, device in self.devices.items():
            if device.kind == "other" and not device.efficiency:
                yield Problem(f"devices.{name}.efficiency", f"is required outside {self.rules.cite('bde table')}")

    def _record_problems(self, path: str, record: Record) -> Iterator[Problem]:
        if record.kind in _WITHOUT_RULE and not self.rules.has_extensions:
            yield Problem(f"{path}.kind", f"{self.rules.name} has no {record.kind}: {_WITHOUT_RULE[record.kind]}")
        pools = dict.fromkeys(self.anaerobic_systems)
        match record:
            case kinds.Monthly():
                for name in record.head:
                    yield from self.check_name(f"{path}.head", name, self.herd, "group")
            case kinds.HerdChange():
                yield from self.check_name(f"{path}.group", record.group, self.herd, "group")
                yield from self._share_problems(path, record.baseline or {}, record.project or {})
            case kinds.CarryOver():
                for system, groups in record.vs_kg.items():
                    yield from self.check_name(f"{path}.vs_kg", system, pools, "anaerobic system")
                    for name in groups:
                        yield from self.check_name(f"{path}.vs_kg.{system}", name, self.herd, "group")
            case kinds.CleanOut():
                yield from self.check_name(f"{path}.system", record.system, pools, "anaerobic system")
            case kinds.GasEscape():
                yield from self._escape_problems(path, record)
            case CalibrationAttempt():
                yield from self.check_name(f"{path}.channel", record.channel, self.channels, "channel")
            case kinds.ProposedMethane():
                yield from self.check_channel(f"{path}.channel", record.channel, "methane", samples=True)
            case kinds.Assay() if record.group:
                yield from self.check_name(f"{path}.group", record.group, self.herd, "group")

    def _escape_problems(self, path: str, record: kinds.GasEscape) -> Iterator[Problem]:
        if record.storage_scf is None and self.digester.storage_scf is None:
            yield Problem(f"{path}.storage_scf", "is required unless the digester has a `storage_scf`")
        if record.streams and not self.rules.has_extensions:
            yield Problem(f"{path}.streams", f"{self.rules.name} counts the whole site's flow")
        for name in record.streams:
            yield from self.check_name(f"{path}.streams", name, dict.fromkeys(self.meters), "stream")


class CarSite(LivestockSite):
    rules = CAR
    shared = CAR.shared

    gwp: Gwp = Field(21.0, description="The global warming potential of methane; the protocol prints 21.")


class CarbSite(LivestockSite):
    rules = CARB
    shared = CARB.shared
