"""Slot by slot: the methane sent to each use, whether the use operated, and the energy delivered."""

from functools import reduce

import numpy as np

from firedamp.protocols.figures import add_time
from firedamp.protocols.losses import mark_loss
from firedamp.protocols.vmr0002.site import KG_PER_M3, NORMAL_KELVIN, UseStream, VmrSite
from firedamp.quantify.frame import Frame
from firedamp.quantify.gaps import fill_gaps
from firedamp.quantify.gas import amounts, device_state, efficiencies, in_base_unit, to_standard
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.quantify.slots import Slots
from firedamp.site.clock import HOUR

COVERED = "site:covered_hours"
_GJ_PER_KWH = 0.0036


def delivered_column(kind: str) -> str:
    return f"site:{kind}_{'mwh' if kind == 'electricity' else 'gj'}"


def roll_up(site: VmrSite, frame: Frame) -> None:
    for tag in site.roles:
        fill_gaps(frame, tag, frame.slots(tag))
    _coverage(frame, [_use(site, frame, name, stream) for name, stream in site.streams.items()])
    for kind, tags in site.claims.items():
        for tag in tags:
            slots = frame.slots(tag)
            energy = amounts(site, tag, slots) * (0.001 if kind == "electricity" else _GJ_PER_KWH)
            frame.add(
                delivered_column(kind), slots, np.where(slots.measured & (slots.starts >= site.begins), energy, 0.0)
            )


def _use(site: VmrSite, frame: Frame, name: str, stream: UseStream) -> tuple[Slots, Mask, Mask]:
    """Add one use's columns. Returns its slots, those in which it is in service, and those that have its methane."""
    slots, device = frame.slots(stream.flow), stream.to[0]
    values = {tag: frame.slots(tag).mean_on(slots) for tag in site.inputs(stream)}
    gas, ch4_t = _metered(site, stream, slots, values)
    due = slots.within(stream.service(site.zone)) & slots.active & (slots.starts >= site.begins)
    counted = due & ~np.isnan(ch4_t)
    operating, known = device_state(frame, device, slots)

    def add(quantity: str, amount: Floats, mask: Mask) -> None:
        frame.add(f"{name}:{quantity}", slots, np.where(mask, amount, 0.0))

    add(site.gas(stream), gas, counted)
    add("ch4_t", ch4_t, counted)
    add("operating_ch4_t", ch4_t, counted & operating)
    add("excluded_ch4_t", ch4_t, counted & ~operating)
    add("destroyed_ch4_t", ch4_t * efficiencies(site, device, slots, 0.0), counted & operating)
    add_time(frame, name, slots, due, operating, counted & operating, counted)

    lacking = due & ~counted
    for tag, value in values.items():
        mark_loss(frame, name, "gap", slots, lacking & np.isnan(value), ch4_t, tag)
        lacking &= ~np.isnan(value)
    mark_loss(frame, name, "signal-missing", slots, counted & ~known, ch4_t, site.devices[device].operating or "")
    mark_loss(frame, name, "device-off", slots, counted & known & ~operating, ch4_t)
    return slots, due, counted


def _metered(site: VmrSite, stream: UseStream, slots: Slots, values: dict[str, Floats]) -> tuple[Floats, Floats]:
    """The gas in each slot, in normal m³ or in kg, and its methane in tonnes."""
    gas, fraction = amounts(site, stream.flow, slots), in_base_unit(site, stream.methane, values[stream.methane])
    if stream.methane_by_mass:
        return gas, gas * fraction / 1000
    kelvin, atm = site.channels[stream.flow].standard or [
        in_base_unit(site, tag, values[tag]) for tag in (stream.temperature, stream.pressure) if tag
    ]
    normal_m3 = to_standard(gas, kelvin, atm, NORMAL_KELVIN)
    return normal_m3, normal_m3 * fraction * KG_PER_M3 / 1000


def _coverage(frame: Frame, uses: list[tuple[Slots, Mask, Mask]]) -> None:
    """The time in which every use in service has its methane. Their slots need not nest, so each edge cuts it."""
    edges = reduce(np.union1d, {slots.cadence: slots.edges for slots, _, _ in uses}.values())
    in_service, lacking = np.zeros((2, len(edges) - 1), bool)
    for slots, due, counted in uses:
        index = _holding(slots, edges[:-1])
        in_service |= due[index]
        lacking |= (due & ~counted)[index]
    finest = min((slots for slots, _, _ in uses), key=lambda slots: slots.cadence)
    inside = (edges[:-1] >= finest.edges[0]) & (edges[1:] <= finest.edges[-1])
    hours = np.diff(edges) / HOUR * (inside & in_service & ~lacking)
    frame.add(COVERED, finest, np.bincount(_holding(finest, edges[:-1]), hours, len(finest.starts)).astype(np.float64))


def _holding(slots: Slots, instants: Instants) -> Instants:
    """The number of the slot that holds each instant, or of the nearest slot."""
    return (slots.edges.searchsorted(instants, "right") - 1).clip(0, len(slots.starts) - 1)
