"""Faults that keep a mine's site document from being calculated. Doubts about eligibility are only warnings."""

from collections.abc import Iterator

from firedamp.protocols.common import energy
from firedamp.protocols.mine.document import OXIDISER, MineSite, MineStream
from firedamp.protocols.mine.parameters import EFFICIENCIES
from firedamp.protocols.mine.records import (
    AllowanceUsed,
    GasAmount,
    HeldOver,
    History,
    MinedThrough,
)
from firedamp.site import Problem
from firedamp.site.errors import suggest


def problems(site: MineSite, sound: bool) -> Iterator[Problem]:
    """`sound` says that every name in the streams exists, without which the later checks cannot run."""
    yield from energy.problems(site)
    yield from _mines(site)
    for fault in _names(site):
        sound = False
        yield fault
    if not sound:
        return
    for name, stream in site.streams.items():
        for fault in _stream(site, f"streams.{name}", stream):
            sound = False
            yield fault
    if sound:
        yield from _units(site)
        for number, record in enumerate(site.records, start=1):
            yield from _record(site, f"records[{number}]", record)


def _source(site: MineSite, path: str, source: str) -> Iterator[Problem]:
    if source not in (sources := site.rules.sources[site.activity]):
        known = ", ".join(sources)
        yield Problem(path, f"{site.rules.name}'s {site.activity} activity has no such source; choose from {known}")


def _mines(site: MineSite) -> Iterator[Problem]:
    if site.activity != "abandoned":
        return
    needed = ["closed", "ventilation_mscf_per_day"]
    if not site.rules.ten_year_cap:
        needed.append("state")
    if not site.mines:
        yield Problem("mines", f"an abandoned mine needs a table [mines.NAME] with {', '.join(needed)}")
    for name, mine in site.mines.items():
        for key in needed:
            if getattr(mine, key) is None:
                yield Problem(f"mines.{name}.{key}", "is required for an abandoned mine's decline curve")
        if mine.closed and mine.closed > site.commenced:
            yield Problem(f"mines.{name}.closed", "cannot be after `commenced`")
        if mine.coefficients and site.rules.ten_year_cap:
            yield Problem(f"mines.{name}.coefficients", "ACR allows only its default coefficients")


def _names(site: MineSite) -> Iterator[Problem]:
    for name, device in site.devices.items():
        if device.kind == OXIDISER and device.efficiency:
            yield Problem(f"devices.{name}.efficiency", "an oxidiser's unburnt methane is measured in its exhaust")
        if device.kind not in (kinds := [*EFFICIENCIES, OXIDISER]) and not device.efficiency:
            message = f"{device.kind!r} is not listed, so it needs a tested `efficiency`; {suggest(device.kind, kinds)}"
            yield Problem(f"devices.{name}.kind", message)
    for name, stream in site.streams.items():
        path = f"streams.{name}"
        yield from _source(site, f"{path}.source", stream.source)
        yield from site.check_channel(f"{path}.exhaust", stream.exhaust, "methane")
        if stream.cooling_air:
            yield from site.check_channel(f"{path}.cooling_air.flow", stream.cooling_air.flow, "flow")
        if stream.drawn_from:
            yield from site.check_name(f"{path}.drawn_from", stream.drawn_from, site.streams, "stream")


def _stream(site: MineSite, path: str, stream: MineStream) -> Iterator[Problem]:
    devices = [site.devices[name] for name in stream.to]
    standings = {(d.qualifying, d.qualifying or d.ran_in_prior_year) for d in devices}
    if len(standings) > 1 or len({site.bars_injection(name) for name in stream.to}) > 1:
        yield Problem(f"{path}.to", "the protocol counts these devices differently, so they need separate meters")
    for name, device in zip(stream.to, devices, strict=True):
        if not device.operating and not site.left_out(name, stream.source):
            yield Problem(f"devices.{name}.operating", "is required: without a signal the device earns nothing")
    if (site.unit_of(stream) == "lb") != stream.methane_by_mass:
        message = "must be true for a mass meter, whose analysers must read methane by mass, and only then"
        yield Problem(f"{path}.methane_by_mass", message)
    if stream.source == "ventilation-air":
        yield from _air(site, path, stream)
    elif stream.exhaust or stream.cooling_air:
        yield Problem(path, "only ventilation air has `exhaust` and `cooling_air`")
    if stream.source == "supplemental-gas":
        yield from _supplement(site, path, stream)
    elif stream.drawn_from:
        yield Problem(f"{path}.drawn_from", "is only for supplemental gas")
    if site.activity_of(stream.source) != "ventilation-air" and any(device.kind == OXIDISER for device in devices):
        yield Problem(f"{path}.source", 'mine gas that goes to an oxidiser is "supplemental-gas"')


def _air(site: MineSite, path: str, stream: MineStream) -> Iterator[Problem]:
    if not stream.exhaust and not site.left_out(stream.to[0], stream.source):
        yield Problem(f"{path}.exhaust", "is required: unburnt methane is measured in the exhaust")
    if stream.exhaust in {other.methane for other in site.streams.values()}:
        yield Problem(f"{path}.exhaust", f"{stream.exhaust} is an inlet analyser")
    if cooling := stream.cooling_air:
        mass = site.unit_of(stream) == "lb"
        if getattr(cooling, key := "capacity_lb_per_min" if mass else "capacity_scfm") is None:
            yield Problem(f"{path}.cooling_air.{key}", "is required, as it stands in whenever the air is not metered")
        if getattr(cooling, key := "capacity_scfm" if mass else "capacity_lb_per_min") is not None:
            yield Problem(f"{path}.cooling_air.{key}", f"does not go with the unit of {stream.flow}")
        if cooling.flow and site.channels[cooling.flow].basis != ("mass" if mass else "standard"):
            wanted = "mass" if mass else "volume at standard conditions"
            yield Problem(f"{path}.cooling_air.flow", f"{cooling.flow} must measure {wanted}")


def _supplement(site: MineSite, path: str, stream: MineStream) -> Iterator[Problem]:
    aired = {name for other in site.streams.values() if other.source == "ventilation-air" for name in other.to}
    if not aired.issuperset(stream.to):
        yield Problem(f"{path}.to", "supplemental gas must go to a device that a ventilation air stream goes to")
    if stream.drawn_from:
        parent = site.streams[stream.drawn_from]
        if site.activity_of(parent.source) != "drainage" or site.unit_of(parent) != site.unit_of(stream):
            yield Problem(f"{path}.drawn_from", "must be a drainage stream whose meter is of the same sort")
        elif site.left_out(stream.to[0], stream.source):
            yield Problem(f"{path}.drawn_from", "the protocol ignores this device, so meter its gas apart")


def _units(site: MineSite) -> Iterator[Problem]:
    units: dict[str, str] = {}
    for line in site.lines.values():
        if units.setdefault(line.source, line.unit) != line.unit:
            message = "a source's gas is pooled, so its meters must all measure volume or all measure mass"
            yield Problem(f"streams.{line.name}.flow", message)


def _record(site: MineSite, path: str, record: object) -> Iterator[Problem]:
    match record:
        case AllowanceUsed() if not (site.rules.ten_year_cap and site.activity == "abandoned"):
            yield Problem(f"{path}.kind", "only an abandoned mine under ACR has a ten-year allowance")
        case MinedThrough() | HeldOver():
            yield from _well(site, path, record)
        case History():
            yield from _history(site, path, record)


def _well(site: MineSite, path: str, record: MinedThrough | HeldOver) -> Iterator[Problem]:
    name = record.stream
    line = site.lines.get(name)
    if name not in site.streams:
        yield from site.check_name(f"{path}.stream", name, site.streams, "stream")
    elif isinstance(record, HeldOver) and line and line.well:
        yield from _unit(path, record, line.unit)
    elif line and line.well and line.well != name:
        yield Problem(f"{path}.stream", f"{name} is drawn from {line.well}, so name that stream")
    elif isinstance(record, HeldOver) or all(other.well != name for other in site.lines.values()):
        yield Problem(f"{path}.stream", f"the gas of {name} does not wait for mining")


def _history(site: MineSite, path: str, record: History) -> Iterator[Problem]:
    faults = list(site.check_name(f"{path}.stream", record.stream, site.streams, "stream")) if record.stream else []
    if record.device and record.source:
        faults += site.check_name(f"{path}.device", record.device, site.devices, "device")
        faults += _source(site, f"{path}.source", record.source)
    yield from faults
    if faults:
        return
    stream = site.streams.get(record.stream or "")
    device, source = (stream.to[0], stream.source) if stream else (record.device or "", record.source or "")
    if site.devices[device].qualifying:
        yield Problem(path, f"only a non-qualifying device has a history; set qualifying = false for {device}")
    if source == "supplemental-gas":
        yield Problem(path, "give supplemental gas as `supplement_scf` in the history of the oxidiser's air")
    if record.during == "mandate" and not site.rules.mandate_history:
        yield Problem(f"{path}.during", f"{site.rules.name} compares only the three years before the project")
    units = {line.source: line.unit for line in site.lines.values()}
    if not stream:
        for name, line in site.lines.items():
            if device in line.stream.to and line.source == site.symbol(source):
                yield Problem(f"{path}.device", f'{device} has a meter, so write stream = "{name}" instead')
    yield from _unit(path, record, units.get(site.symbol(source), "scf"))
    if getattr(record, key := "supplement_scf" if units.get("SUPP") == "lb" else "supplement_lb") is not None:
        yield Problem(f"{path}.{key}", "is not in the unit of the supplemental gas meters")


def _unit(path: str, record: GasAmount, unit: str) -> Iterator[Problem]:
    right, wrong = ("volume_scf", "mass_lb") if unit == "scf" else ("mass_lb", "volume_scf")
    if getattr(record, wrong) is not None:
        yield Problem(f"{path}.{wrong}", f"this source is metered in {unit}, so give `{right}`")
