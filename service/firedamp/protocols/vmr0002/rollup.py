"""Slot by slot: the methane sent to each use, whether the use operated, and the energy delivered.

Unlike the default roll-up, nothing is substituted, and gas sent to a stopped use still counts as captured.
"""

from functools import reduce

import numpy as np

from firedamp.protocols.vmr0002.document import KG_PER_M3, NORMAL_KELVIN, UseStream, VmrSite
from firedamp.protocols.vmr0002.equations import KG_PER_T
from firedamp.quantify import streams
from firedamp.quantify.forfeits import Forfeit
from firedamp.quantify.frame import Frame
from firedamp.quantify.gaps import fill_gaps
from firedamp.quantify.gas import amounts, device_state, efficiencies
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.quantify.slots import Slots
from firedamp.site.clock import HOUR

COVERED = "site:covered_hours"
GJ_PER_MWH = 3.6
_KWH_PER_MWH = 1000
_NORMAL = streams.Standard(NORMAL_KELVIN, m3=1.0, kg=1.0)


def delivered_column(kind: str) -> str:
    return f"site:{kind}_{'mwh' if kind == 'electricity' else 'gj'}"


def roll_up(site: VmrSite, frame: Frame) -> None:
    for tag in site.in_use():
        fill_gaps(frame, tag, frame.slots(tag))
    _coverage(frame, [_use(site, frame, name, stream) for name, stream in site.streams.items()])
    for kind, tags in site.claims.items():
        for tag in tags:
            slots = frame.slots(tag)
            mwh = amounts(site, tag, slots) / _KWH_PER_MWH
            energy = mwh if kind == "electricity" else mwh * GJ_PER_MWH
            counted = slots.measured & (slots.starts >= site.begins)
            frame.add(delivered_column(kind), slots, np.where(counted, energy, 0.0))


def _use(site: VmrSite, frame: Frame, name: str, stream: UseStream) -> tuple[Slots, Mask, Mask]:
    """Add one use's columns. Returns its slots, those in which it is in service, and those that have its methane."""
    metered = streams.meter(frame, stream, _NORMAL, site.begins)
    slots = metered.slots
    due = metered.due
    ch4_kg = metered.ch4 if stream.methane_by_mass else metered.ch4 * KG_PER_M3
    ch4_t = ch4_kg / KG_PER_T
    counted = due & ~np.isnan(ch4_t)
    device = stream.to[0]
    operating, known = device_state(frame, device, slots)

    def add(quantity: str, amount: Floats, mask: Mask) -> None:
        frame.add(f"{name}:{quantity}", slots, np.where(mask, amount, 0.0))

    add(site.gas(stream), metered.gas, counted)
    add("ch4_t", ch4_t, counted)
    add("operating_ch4_t", ch4_t, counted & operating)
    add("excluded_ch4_t", ch4_t, counted & ~operating)
    add("destroyed_ch4_t", ch4_t * efficiencies(site, device, slots, 0.0), counted & operating)
    streams.add_time(frame, name, slots, due, operating, counted & operating, counted)

    lacking = due & ~counted
    for gives, tag in metered.tags.items():
        missing = np.isnan(metered.values[gives])
        streams.mark_loss(frame, name, "gap", slots, lacking & missing, ch4_t, tag)
        lacking &= ~missing
    streams.mark_loss(frame, name, "signal-missing", slots, counted & ~known, ch4_t, site.use(name).operating or "")
    streams.mark_loss(frame, name, "device-off", slots, counted & known & ~operating, ch4_t)
    return slots, due, counted


def _coverage(frame: Frame, uses: list[tuple[Slots, Mask, Mask]]) -> None:
    """The time in which every use in service has its methane. Their slots need not nest, so each edge cuts it."""
    edges = reduce(np.union1d, {slots.cadence: slots.edges for slots, _, _ in uses}.values())
    in_service = np.zeros(len(edges) - 1, bool)
    lacking = np.zeros(len(edges) - 1, bool)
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


def take_forfeit(site: VmrSite, rows: Ledger, forfeit: Forfeit) -> None:
    """Change the rows so that the forfeit earns nothing, nor does the energy that was made from its gas."""
    name = forfeit.stream
    if forfeit.part == "efficiency":
        rows[f"{name}:destroyed_ch4_t"][:] *= forfeit.factor
    elif forfeit.part != "substitutes":
        for kind, tags in site.claims.items():
            if tags and name in site.answerable_for(kind):
                rows[delivered_column(kind)][:] = 0
        if forfeit.part != "delivered":
            _take_gas(site, rows, name, forfeit.factor, vented=forfeit.part == "operation")


def _take_gas(site: VmrSite, rows: Ledger, name: str, least_share: float, vented: bool) -> None:
    """`least_share` is the use's share of all the gas, if its own readings may understate that."""
    operating = rows[f"{name}:operating_ch4_t"]
    if vented:
        rows[f"{name}:excluded_ch4_t"][:] += operating
    else:
        # The gas takes its share of the curve with it. Otherwise, while the curve binds, only its emissions would go.
        all_uses = np.sum([rows[f"{other}:operating_ch4_t"] for other in site.streams], axis=0)
        others = (all_uses - operating) / np.where(all_uses > 0, all_uses, np.inf)
        rows[COVERED][:] *= np.minimum(others, 1 - least_share)
        rows[f"{name}:ch4_t"][:] = rows[f"{name}:excluded_ch4_t"]
    operating[:] = 0
    rows[f"{name}:destroyed_ch4_t"][:] = 0
