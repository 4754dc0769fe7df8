"""A stream, slot by slot: from its meter to standard volume, gas, operation, efficiency and what is credited."""

from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np

from firedamp.quantify.forfeits import Forfeit
from firedamp.quantify.frame import Frame
from firedamp.quantify.gas import amounts, device_state, efficiencies, in_base_unit, to_standard
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Floats, Mask
from firedamp.quantify.slots import Slots
from firedamp.site import Site, Stream
from firedamp.site.units import KG_PER_LB, M3_PER_FT3, SIXTY_FAHRENHEIT_K

Cause = Literal["device-off", "signal-missing", "gap", "flow-and-concentration-missing", "not-corroborated"]


class Standard(NamedTuple):
    """The units in which a protocol counts gas, at 1 atm."""

    kelvin: float
    m3: float
    """The size of its unit of volume."""
    kg: float
    """The size of its unit of mass, for a mass meter."""


SCF = Standard(SIXTY_FAHRENHEIT_K, M3_PER_FT3, KG_PER_LB)
_ONE = np.ones(())


def standard_size(
    site: Site, meter: str, standard: Standard, conditions: tuple[Floats | float, Floats | float] | None = None
) -> Floats | float:
    """The protocol's units in one m³ or kg of a meter.

    `conditions` are the gas's kelvin and atm at a meter that does not correct itself. Without them, such a meter's
    volume is taken as it is.
    """
    channel = site.channels[meter]
    if channel.basis == "mass":
        return 1 / standard.kg
    kelvin, atm = channel.standard or conditions or (standard.kelvin, 1.0)
    return to_standard(_ONE, kelvin, atm, standard.kelvin) / standard.m3


def inputs(site: Site, stream: Stream) -> dict[str, str]:
    """The channels that a stream's slot needs, by what they give."""
    tags = {"flow": stream.flow, "methane": stream.methane}
    if site.channels[stream.flow].basis == "actual" and stream.temperature and stream.pressure:
        tags |= {"temperature": stream.temperature, "pressure": stream.pressure}
    return tags


class Metered(NamedTuple):
    """A stream on the slots of its flow meter."""

    slots: Slots
    due: Mask
    """Where it is in service."""
    tags: Mapping[str, str]
    values: Mapping[str, Floats]
    """Each of `inputs`, in its channel's unit. NaN where it has neither a reading nor a substitute."""
    measured: Mapping[str, Mask]
    gas: Floats
    ch4: Floats
    """Both in the protocol's units."""

    @property
    def whole(self) -> Mask:
        """Where nothing is substituted."""
        return reduce(np.logical_and, self.measured.values())

    @property
    def has_substitutes(self) -> bool:
        """Whether any slot has all its values only thanks to a substitute."""
        lacking = np.isnan(reduce(np.add, self.values.values()))
        return bool(np.count_nonzero(~lacking & ~self.whole))


def meter(
    frame: Frame,
    stream: Stream,
    standard: Standard,
    begins: int,
    filled: Mapping[str, Floats] | None = None,
    tags: Mapping[str, str] | None = None,
) -> Metered:
    """`filled` has channels' slots with their substitutes. `tags` may add to the stream's `inputs`."""
    site = frame.site
    tags = tags or inputs(site, stream)
    slots = frame.slots(stream.flow)
    values = {}
    measured = {}
    for role, tag in tags.items():
        channel = frame.slots(tag)
        values[role] = channel.mean_on(slots, filled[tag] if filled else None)
        measured[role] = channel.all_on(slots, channel.measured)
    conditions = None
    if "temperature" in tags:
        kelvin = in_base_unit(site, tags["temperature"], values["temperature"])
        atm = in_base_unit(site, tags["pressure"], values["pressure"])
        conditions = kelvin, atm
    gas = amounts(site, stream.flow, slots, values["flow"]) * standard_size(site, stream.flow, standard, conditions)
    ch4 = gas * in_base_unit(site, stream.methane, values["methane"])
    due = slots.within(stream.service(site.zone)) & slots.active & (slots.starts >= begins)
    return Metered(slots, due, tags, values, measured, gas, ch4)


class Operation(NamedTuple):
    running: Mapping[str, Mask]
    """By device."""
    operating: Mask
    """Where all the stream's gas is shown to reach a running device."""
    unknown: Mapping[str, Mask]
    """By signal: where it is missing."""


def operation(frame: Frame, stream: Stream, on: Slots) -> Operation:
    """Behind a shared meter every device must run, unless no gas can pass a stopped one."""
    site = frame.site
    running = {}
    unknown = {}
    stopped = np.zeros(len(on.starts), bool)
    for name in stream.to:
        device = site.devices[name]
        running[name], known = device_state(frame, name, on)
        unknown[device.operating or ""] = ~known
        stopped |= ~running[name] & on.within(device.service(site.zone))
    operating = reduce(np.logical_or, running.values()) & on.within(stream.service(site.zone))
    if not stream.automatic_shutoff:
        operating &= ~stopped
    return Operation(running, operating, unknown)


def any_operating(frame: Frame, streams: Iterable[Stream], tag: str) -> Mask:
    """The slots of a channel in which one of the streams that it serves was operating."""
    return reduce(np.logical_or, (operation(frame, stream, frame.slots(tag)).operating for stream in streams))


def lowest_efficiency(site: Site, state: Operation, on: Slots, default: Callable[[str], float]) -> Floats:
    """In each slot, the destruction efficiency of the least efficient device that runs."""
    lowest = np.ones(len(on.starts))
    for name, running in state.running.items():
        np.minimum(lowest, efficiencies(site, name, on, default(name)), out=lowest, where=running)
    return lowest


def mark_loss(frame: Frame, stream: str, cause: Cause, slots: Slots, mask: Mask, gas: Floats, tag: str = "") -> None:
    """Record the slots of `mask` as lost. `gas` is what flowed in each slot, NaN if not measured.

    `tag` names the channel at fault, which the cause `gap` needs.
    """
    if frame.in_rows(slots, mask):
        frame.mark("loss", stream, cause, slots, mask & (gas > 0), gas, tag=tag)
        frame.mark("loss", stream, cause, slots, mask & np.isnan(gas), tag=tag)


def credit(frame: Frame, name: str, own: Metered, state: Operation, blocked: Mapping[str, Mask] | None = None) -> Mask:
    """The credited slots. Each of the others is marked as lost, for the first reason that applies to it.

    `blocked` gives, by the channel at fault, further slots that a protocol's own rules leave uncorroborated.
    """
    measured = own.measured
    whole = own.whole
    sound = own.due & state.operating & whole
    if not blocked and not frame.in_rows(own.slots, own.due & ~sound) and not own.has_substitutes:
        return sound
    credited = own.due.copy()
    # An idle meter shows that nothing was lost, whatever the analyser says.
    idle = measured["flow"] & (own.values["flow"] == 0)
    flowed = np.where(whole, own.ch4, np.where(idle, 0.0, np.nan))

    def lose(cause: Cause, mask: Mask, tag: str = "") -> None:
        mark_loss(frame, name, cause, own.slots, credited & mask, flowed, tag)
        credited[mask] = False

    for signal, unknown in state.unknown.items():
        lose("signal-missing", ~state.operating & unknown, signal)
    lose("device-off", ~state.operating)
    if not whole.all():
        has_concentration = measured["methane"] & measured.get("exhaust", True)
        lose("flow-and-concentration-missing", ~measured["flow"] & ~has_concentration)
        for role, tag in own.tags.items():
            lose("gap", np.isnan(own.values[role]), tag)
        for role in ("flow", "methane"):
            abnormal = measured[role] & ~_normal(frame.site, own.tags[role], own.values[role])
            lose("not-corroborated", ~whole & abnormal, own.tags[role])
    for tag, mask in (blocked or {}).items():
        lose("not-corroborated", mask, tag)
    for role, tag in own.tags.items():
        _mark_substituted(frame, name, tag, own.slots, credited & ~measured[role])
    return credited


def _normal(site: Site, tag: str, values: Floats) -> Mask:
    bounds = site.channels[tag].normal
    if bounds is None:
        return values > 0
    return (values >= bounds[0]) & (values <= bounds[1])


def _mark_substituted(frame: Frame, stream: str, tag: str, slots: Slots, used: Mask) -> None:
    channel = frame.slots(tag)
    if channel.cadence < slots.cadence:
        frame.mark("substituted", tag, stream, channel, slots.any_on(channel, used) & ~channel.measured)
    else:
        frame.mark("substituted", tag, stream, slots, used)


def add_time(
    frame: Frame, stream: str, slots: Slots, due: Mask, operating: Mask, counted: Mask, measured: Mask
) -> None:
    """Add a stream's hours in service, operating, measured, substituted and excluded."""
    frame.add(f"{stream}:hours", slots, due * slots.hours)
    frame.add(f"{stream}:operating_hours", slots, (due & operating) * slots.hours)
    frame.add(f"{stream}:measured_hours", slots, (due & counted & measured) * slots.hours)
    frame.add(f"{stream}:substituted_hours", slots, (due & counted & ~measured) * slots.hours)
    frame.add(f"{stream}:excluded_hours", slots, (due & ~counted) * slots.hours)


class Columns(NamedTuple):
    """The names of a stream's quantities in the ledger."""

    stream: str
    gas: str = "volume_scf"
    ch4: str = "ch4_scf"
    unburnt: str = "unburnt_scf"

    def of(self, quantity: str) -> str:
        return f"{self.stream}:{quantity}"


def add_sums(frame: Frame, columns: Columns, own: Metered, state: Operation, credited: Mask, unburnt: Floats) -> None:
    """Add a stream's credited gas, methane and unburnt methane, the parts substituted and excluded, and its hours."""
    whole = own.whole

    def add(quantity: str, values: Floats, mask: Mask) -> None:
        frame.add(columns.of(quantity), own.slots, np.where(mask, values, 0.0))

    for quantity, values in ((columns.gas, own.gas), (columns.ch4, own.ch4)):
        add(quantity, values, credited)
        add(f"substituted_{quantity}", values, credited & ~whole)
        add(f"excluded_{quantity}", values, own.due & ~credited & whole)
    add(columns.unburnt, unburnt, credited)
    add("credited_hours", own.slots.hours, credited)
    add_time(frame, columns.stream, own.slots, own.due, state.operating, credited, whole)


def forfeit_sums(rows: Ledger, columns: Columns, forfeit: Forfeit, others: Iterable[str] = ()) -> None:
    """Take a forfeit out of the columns of `add_sums`, in place. `others` are quantities that go with the methane."""

    def column(quantity: str) -> Floats:
        return rows[columns.of(quantity)]

    ch4 = column(columns.ch4)
    unburnt = column(columns.unburnt)
    if forfeit.part == "efficiency":
        unburnt += (ch4 - unburnt) * (1 - forfeit.factor)
        return
    keeps_measured = forfeit.part == "substitutes"
    ch4_before = ch4.copy()
    for quantity in (columns.gas, columns.ch4):
        measured = column(quantity) - column(f"substituted_{quantity}")
        column(f"substituted_{quantity}")[:] = 0
        if keeps_measured:
            column(quantity)[:] = measured
        else:
            column(quantity)[:] = 0
            column(f"excluded_{quantity}")[:] += measured
    kept = np.where(ch4_before > 0, ch4 / np.where(ch4_before > 0, ch4_before, 1.0), float(keeps_measured))
    for quantity in (columns.unburnt, *others):
        column(quantity)[:] *= kept
    for part in ("substituted_hours",) if keeps_measured else ("substituted_hours", "measured_hours"):
        column("excluded_hours")[:] += column(part)
        column("credited_hours")[:] -= column(part)
        column(part)[:] = 0
