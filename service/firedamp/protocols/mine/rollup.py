"""Slot by slot, where mines differ from the usual rules: an oxidiser's exhaust, cooling air and supplemental gas."""

from collections.abc import Mapping
from functools import partial, reduce

import numpy as np

from firedamp.protocols.mine.document import CoolingAir, Line, MineSite
from firedamp.quantify import streams
from firedamp.quantify.forfeits import Forfeit
from firedamp.quantify.frame import Frame
from firedamp.quantify.gaps import TIERS, fill_gaps
from firedamp.quantify.gas import amounts, in_base_unit
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Floats, Mask
from firedamp.quantify.slots import Slots
from firedamp.quantify.streams import SCF, Metered, Operation
from firedamp.site.clock import NEVER

UPPER_LIMIT = ("temperature", "exhaust")
"""The roles in which a lower value would raise the reductions."""
PARTLY_RUNNING = "partly-running"
OVER_CAPACITY = "over-capacity"
"""The labels of the spans of kind `shared-meter`."""


def roll_up(site: MineSite, frame: Frame) -> None:
    filled = {tag: _filled(site, frame, tag, role) for tag, role in site.roles.items()}
    metered = {
        name: streams.meter(frame, line.stream, SCF, site.begins, filled, site.inputs(line))
        for name, line in site.lines.items()
    }
    credited: dict[str, Mask] = {}
    for name, line in site.lines.items():
        own = metered[name]
        blocked = _without_air(site, line, metered, credited) if line.source == "SUPP" else {}
        for supplement in site.drawn_from(name):
            own = _less(own, metered[supplement.name])
            blocked[supplement.stream.flow] = np.isnan(own.ch4)
        state = streams.operation(frame, line.stream, own.slots)
        credited[name] = streams.credit(frame, name, own, state, blocked)
        _add_sums(site, frame, line, own, state, credited[name])
        if site.drawn_from(name):
            supplied = np.where(credited[name], metered[name].ch4 - own.ch4, 0.0)
            frame.add(line.column(f"supplied_{line.ch4}"), own.slots, supplied)
        if len(line.stream.to) > 1 and line.stream.automatic_shutoff:
            _mark_shared_meter(site, frame, line, own, state, credited[name])


def forfeit(site: MineSite, rows: Ledger, forfeit: Forfeit) -> None:
    """Supplemental gas goes with the air whose exhaust shows what became of it."""
    line = site.lines.get(forfeit.stream)
    if line is None:
        return
    _forfeit_line(rows, line, forfeit)
    if line.source == "VA" and forfeit.part in ("all", "operation"):
        for supplement in site.lines_by_source.get("SUPP", []):
            if set(supplement.stream.to) & set(line.stream.to):
                _forfeit_line(rows, supplement, forfeit)


def _forfeit_line(rows: Ledger, line: Line, forfeit: Forfeit) -> None:
    if forfeit.part == "efficiency" and line.activity == "ventilation-air":
        return  # the exhaust is measured, so no efficiency enters
    quantities = [f"cooling_air_{line.unit}", f"supplied_{line.ch4}"]
    quantities += [f"eligible_{quantity}" for quantity in (line.gas, line.ch4, line.unburnt)]
    streams.forfeit_sums(rows, line.columns, forfeit, [q for q in quantities if line.column(q) in rows.columns])
    if forfeit.part == "efficiency" and line.eligible_until != NEVER:
        unburnt = rows[line.eligible(line.unburnt)]
        unburnt += (rows[line.eligible(line.ch4)] - unburnt) * (1 - forfeit.factor)


def _filled(site: MineSite, frame: Frame, tag: str, role: str) -> Floats:
    slots = frame.slots(tag)
    if role in ("signal", "cooling"):
        return fill_gaps(frame, tag, slots).low
    served = (line.stream for line in site.lines.values() if tag in site.inputs(line).values())
    filled = fill_gaps(frame, tag, slots, TIERS, partial(streams.any_operating, frame, served, tag))
    return filled.high if role in UPPER_LIMIT else filled.low


def _without_air(
    site: MineSite, line: Line, metered: Mapping[str, Metered], credited: Mapping[str, Mask]
) -> dict[str, Mask]:
    """Where supplemental gas must wait on an air stream, whose exhaust alone shows how much of it escaped unburnt."""
    slots = metered[line.name].slots
    blocked = {}
    aired = np.zeros(len(slots.starts), bool)
    for other in site.lines_by_source.get("VA", []):
        if set(other.stream.to) & set(line.stream.to):
            air = metered[other.name]
            blocked[other.stream.flow] = air.slots.any_on(slots, air.due & ~credited[other.name])
            aired |= air.slots.all_on(slots, air.due)
    return {tag: mask | ~aired for tag, mask in blocked.items()}


def _less(drainage: Metered, supplement: Metered) -> Metered:
    """A drainage stream without the gas that went on to an oxidiser, which counts there."""

    def net(whole: Floats, part: Floats) -> Floats:
        hourly = np.where(supplement.due, part, 0.0) / supplement.slots.hours
        return np.maximum(whole - supplement.slots.mean_on(drainage.slots, hourly) * drainage.slots.hours, 0.0)

    gas = net(drainage.gas, supplement.gas)
    return drainage._replace(gas=gas, ch4=np.minimum(net(drainage.ch4, supplement.ch4), gas))


def _add_sums(site: MineSite, frame: Frame, line: Line, own: Metered, state: Operation, credited: Mask) -> None:
    slots = own.slots
    if line.stream.exhaust:
        cooling = _cooling_air(site, frame, line.stream.cooling_air, slots)
        frame.add(line.column(f"cooling_air_{line.unit}"), slots, np.where(credited, cooling, 0.0))
        unburnt = (own.gas + cooling) * in_base_unit(site, line.stream.exhaust, own.values["exhaust"])
    elif line.source == "SUPP":
        unburnt = np.zeros_like(own.ch4)
    else:
        unburnt = own.ch4 * (1 - streams.lowest_efficiency(site, state, slots, site.default_efficiency))
    streams.add_sums(frame, line.columns, own, state, credited, unburnt)
    if line.eligible_until != NEVER:
        eligible = credited & (slots.starts < line.eligible_until)
        for quantity, values in ((line.gas, own.gas), (line.ch4, own.ch4), (line.unburnt, unburnt)):
            frame.add(line.eligible(quantity), slots, np.where(eligible, values, 0.0))


def _cooling_air(site: MineSite, frame: Frame, cooling: CoolingAir | None, on: Slots) -> Floats:
    """Cooling air in each slot. Whenever it is not metered, the intake runs at its capacity."""
    capacity = cooling.capacity_per_hour if cooling else 0.0
    if not (cooling and cooling.flow):
        return capacity * on.hours
    meter = frame.slots(cooling.flow)
    per_hour = amounts(site, cooling.flow, meter) * streams.standard_size(site, cooling.flow, SCF) / meter.hours
    return meter.mean_on(on, np.where(meter.measured, per_hour, capacity)) * on.hours


def _mark_shared_meter(
    site: MineSite, frame: Frame, line: Line, own: Metered, state: Operation, credited: Mask
) -> None:
    """Mark where only some of a meter's devices ran, and where those could not take the flow."""
    slots = own.slots
    devices = {name: site.devices[name] for name in line.stream.to}
    stopped = (~state.running[name] & slots.within(device.service(site.zone)) for name, device in devices.items())
    partly = credited & reduce(np.logical_or, stopped)
    capacity = np.zeros(len(slots.starts))
    for name, device in devices.items():
        per_hour = device.capacity_per_hour(line.unit)
        capacity += np.where(state.running[name], np.inf if per_hour is None else per_hour, 0.0)
    frame.mark("shared-meter", line.name, PARTLY_RUNNING, slots, partly)
    frame.mark("shared-meter", line.name, OVER_CAPACITY, slots, partly & (own.gas > capacity * slots.hours))
