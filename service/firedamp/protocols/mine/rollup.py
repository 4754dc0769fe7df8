"""Slot by slot: which gas is credited, how much methane it holds, and how much of that escapes unburnt."""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from firedamp.protocols.figures import add_time
from firedamp.protocols.losses import Cause, mark_loss
from firedamp.protocols.mine.document import CoolingAir, Line, MineSite
from firedamp.quantify.frame import Frame
from firedamp.quantify.gaps import TIERS, fill_gaps
from firedamp.quantify.gas import amounts, device_state, efficiencies, in_base_unit, to_standard
from firedamp.quantify.readings import Floats, Mask
from firedamp.quantify.slots import Slots
from firedamp.site.clock import NEVER
from firedamp.site.units import KG_PER_LB, M3_PER_FT3, SIXTY_FAHRENHEIT_K

UPPER_LIMIT = ("temperature", "exhaust")
"""The roles in which a lower value would raise the reductions."""


class _Operation(NamedTuple):
    running: dict[str, Mask]
    operating: Mask
    unknown: dict[str, Mask]
    """By signal: where it is missing."""


class _Metered(NamedTuple):
    """A stream on its flow slots. `gas` and `ch4` are NaN where a channel has neither a reading nor a substitute."""

    slots: Slots
    due: Mask
    values: dict[str, Floats]
    measured: dict[str, Mask]
    gas: Floats
    ch4: Floats


def roll_up(site: MineSite, frame: Frame) -> None:
    filled = {tag: _filled(site, frame, tag, role) for tag, role in site.roles.items()}
    metered = {name: _meter(site, frame, line, filled) for name, line in site.lines.items()}
    credited: dict[str, Mask] = {}
    for name, line in site.lines.items():
        own, blocked = metered[name], {}
        if line.source == "SUPP":
            blocked = _without_air(site, line, metered, credited)
        for other in site.lines.values():
            if other.stream.drawn_from == name:
                own = _less(own, metered[other.name])
                blocked[other.stream.flow] = np.isnan(own.ch4)
        operation = _operation(site, frame, line, own.slots)
        credited[name] = _credit(site, frame, line, own, operation, blocked)
        _sum(site, frame, line, own, operation, credited[name])
        if own is not metered[name]:
            supplied = np.where(credited[name], metered[name].ch4 - own.ch4, 0.0)
            frame.add(line.column(f"supplied_{line.ch4}"), own.slots, supplied)


def _filled(site: MineSite, frame: Frame, tag: str, role: str) -> Floats:
    slots = frame.slots(tag)
    if role in ("signal", "cooling"):
        return fill_gaps(frame, tag, slots).low
    filled = fill_gaps(frame, tag, slots, TIERS, partial(_any_operating, site, frame, tag))
    return filled.high if role in UPPER_LIMIT else filled.low


def _any_operating(site: MineSite, frame: Frame, tag: str) -> Mask:
    """The slots of a channel in which a stream that it serves was operating."""
    served = [line for line in site.lines.values() if tag in site.inputs(line).values()]
    return reduce(np.logical_or, (_operation(site, frame, line, frame.slots(tag)).operating for line in served))


def _operation(site: MineSite, frame: Frame, line: Line, on: Slots) -> _Operation:
    running, unknown = {}, {}
    stopped = np.zeros(len(on.starts), bool)
    for name in line.stream.to:
        device = site.devices[name]
        running[name], known = device_state(frame, name, on)
        unknown[device.operating or ""] = ~known
        stopped |= ~running[name] & on.within(device.service(site.zone))
    operating = reduce(np.logical_or, running.values()) & on.within(line.stream.service(site.zone))
    return _Operation(running, operating if line.stream.automatic_shutoff else operating & ~stopped, unknown)


def _meter(site: MineSite, frame: Frame, line: Line, filled: dict[str, Floats]) -> _Metered:
    tags, slots = site.inputs(line), frame.slots(line.stream.flow)
    values = {role: frame.slots(tag).mean_on(slots, filled[tag]) for role, tag in tags.items()}
    measured = {role: frame.slots(tag).all_on(slots, frame.slots(tag).measured) for role, tag in tags.items()}
    gas = amounts(site, tags["flow"], slots, values["flow"]) * unit_size(site, tags["flow"])
    if "temperature" in tags:
        kelvin, atm = (in_base_unit(site, tags[role], values[role]) for role in ("temperature", "pressure"))
        gas = to_standard(gas, kelvin, atm, SIXTY_FAHRENHEIT_K)
    due = slots.within(line.stream.service(site.zone)) & slots.active & (slots.starts >= site.begins)
    return _Metered(slots, due, values, measured, gas, gas * in_base_unit(site, tags["methane"], values["methane"]))


def unit_size(site: MineSite, tag: str) -> float:
    """The pounds in a meter's kg, or the cubic feet in its m³: at 60 °F and 1 atm if it corrects to any standard."""
    channel = site.channels[tag]
    if channel.basis == "mass":
        return 1 / KG_PER_LB
    kelvin, atm = channel.standard or (SIXTY_FAHRENHEIT_K, 1.0)
    return SIXTY_FAHRENHEIT_K / kelvin * atm / M3_PER_FT3


def _without_air(
    site: MineSite, line: Line, metered: dict[str, _Metered], credited: dict[str, Mask]
) -> dict[str, Mask]:
    """Where supplemental gas must wait on an air stream, whose exhaust alone shows how much of it escaped unburnt."""
    slots, blocked = metered[line.name].slots, {}
    aired = np.zeros(len(slots.starts), bool)
    for name, other in site.lines.items():
        if other.source == "VA" and set(other.stream.to) & set(line.stream.to):
            air = metered[name]
            blocked[other.stream.flow] = air.slots.any_on(slots, air.due & ~credited[name])
            aired |= air.slots.all_on(slots, air.due)
    return {tag: mask | ~aired for tag, mask in blocked.items()}


def _less(drainage: _Metered, supplement: _Metered) -> _Metered:
    """A drainage stream without the gas that went on to an oxidiser, which counts there."""

    def net(whole: Floats, part: Floats) -> Floats:
        hourly = np.where(supplement.due, part, 0.0) / supplement.slots.hours
        return np.maximum(whole - supplement.slots.mean_on(drainage.slots, hourly) * drainage.slots.hours, 0.0)

    gas = net(drainage.gas, supplement.gas)
    return drainage._replace(gas=gas, ch4=np.minimum(net(drainage.ch4, supplement.ch4), gas))


def _credit(
    site: MineSite, frame: Frame, line: Line, own: _Metered, operation: _Operation, blocked: dict[str, Mask]
) -> Mask:
    """The credited slots. Each of the others is marked as lost, for the first reason that applies to it."""
    tags, measured, credited = site.inputs(line), own.measured, own.due.copy()
    whole = reduce(np.logical_and, measured.values())
    # An idle meter shows that nothing was lost, whatever the analyser says.
    flowed = np.where(whole, own.ch4, np.where(measured["flow"] & (own.values["flow"] == 0), 0.0, np.nan))
    stopped, no_concentration = ~operation.operating, ~(measured["methane"] & measured.get("exhaust", True))

    def lose(cause: Cause, mask: Mask, tag: str = "") -> None:
        mark_loss(frame, line.name, cause, own.slots, credited & mask, flowed, tag)
        credited[mask] = False

    for signal, unknown in operation.unknown.items():
        lose("signal-missing", stopped & unknown, signal)
    lose("device-off", stopped)
    if not whole.all():
        lose("flow-and-concentration-missing", ~measured["flow"] & no_concentration)
        for role, tag in tags.items():
            lose("gap", np.isnan(own.values[role]), tag)
        for role in ("flow", "methane"):
            lose("not-corroborated", ~whole & measured[role] & ~_normal(site, tags[role], own.values[role]), tags[role])
    for tag, mask in blocked.items():
        lose("not-corroborated", mask, tag)
    for role, tag in tags.items():
        _mark_substituted(frame, line, tag, own.slots, credited & ~measured[role])
    return credited


def _normal(site: MineSite, tag: str, values: Floats) -> Mask:
    bounds = site.channels[tag].normal
    return values > 0 if bounds is None else (values >= bounds[0]) & (values <= bounds[1])


def _mark_substituted(frame: Frame, line: Line, tag: str, slots: Slots, used: Mask) -> None:
    channel = frame.slots(tag)
    if channel.cadence < slots.cadence:
        slots, used = channel, slots.any_on(channel, used) & ~channel.measured
    frame.mark("substituted", tag, line.name, slots, used)


def _sum(site: MineSite, frame: Frame, line: Line, own: _Metered, operation: _Operation, credited: Mask) -> None:
    slots, whole = own.slots, reduce(np.logical_and, own.measured.values())

    def add(quantity: str, values: Floats, mask: Mask) -> None:
        frame.add(line.column(quantity), slots, np.where(mask, values, 0.0))

    quantities = {line.gas: own.gas, line.ch4: own.ch4}
    for quantity, values in quantities.items():
        add(f"substituted_{quantity}", values, credited & ~whole)
        add(f"excluded_{quantity}", values, own.due & ~credited & whole)
    if line.stream.exhaust:
        cooling = _cooling_air(site, frame, line.stream.cooling_air, slots)
        add(f"cooling_air_{line.unit}", cooling, credited)
        quantities[line.unburnt] = (own.gas + cooling) * in_base_unit(site, line.stream.exhaust, own.values["exhaust"])
    elif line.source == "SUPP":
        quantities[line.unburnt] = np.zeros_like(own.ch4)
    else:
        lowest = np.ones_like(own.ch4)
        for name, running in operation.running.items():
            np.minimum(
                lowest, efficiencies(site, name, slots, site.default_efficiency(name)), out=lowest, where=running
            )
        quantities[line.unburnt] = own.ch4 * (1 - lowest)
    for quantity, values in quantities.items():
        add(quantity, values, credited)
        if line.eligible_until != NEVER:
            add(f"eligible_{quantity}", values, credited & (slots.starts < line.eligible_until))
    add("credited_hours", slots.hours, credited)
    add_time(frame, line.name, slots, own.due, operation.operating, credited, whole)


def _cooling_air(site: MineSite, frame: Frame, cooling: CoolingAir | None, on: Slots) -> Floats:
    """Cooling air in each slot. Whenever it is not metered, the intake runs at its capacity."""
    capacity_per_hour = cooling.capacity * 60 if cooling else 0.0
    if not (cooling and cooling.flow):
        return capacity_per_hour * on.hours
    meter = frame.slots(cooling.flow)
    per_hour = amounts(site, cooling.flow, meter) * unit_size(site, cooling.flow) / meter.hours
    return meter.mean_on(on, np.where(meter.measured, per_hour, capacity_per_hour)) * on.hours
