"""Slot by slot: standard flow, destruction efficiency and the two series of substitutes.

Some values are known only for a whole month or period: a methane sample, or CARB's limits for a long gap. A slot's
methane is linear in each of them,

    (volume + open_flow × F) × (fraction + open share × X),

so the ledger keeps the coefficients, and `metering` puts in F and X.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from firedamp.protocols.figures import add_time
from firedamp.protocols.livestock.instruments import uncalibrated
from firedamp.protocols.livestock.records import ProposedMethane
from firedamp.protocols.livestock.site import LivestockSite
from firedamp.protocols.livestock.tables import DESTRUCTION_EFFICIENCY
from firedamp.protocols.losses import mark_loss
from firedamp.quantify.frame import Frame
from firedamp.quantify.gaps import TIERS, Filled, fill_gaps
from firedamp.quantify.gas import device_state, efficiencies, in_base_unit, shown_off, to_standard
from firedamp.quantify.readings import Floats, Mask
from firedamp.quantify.slots import Slots
from firedamp.site.units import M3_PER_FT3, RANKINE_PER_KELVIN, SIXTY_FAHRENHEIT_K


class _Destruction(NamedTuple):
    bde: Floats
    nominal: Floats
    """What the efficiency would be with every device operating."""
    operating: Mask
    """At least one device operates."""
    known: Mask
    penalised: Mask


class _Methane(NamedTuple):
    """Fractions on a flow meter's slots."""

    low: Floats
    high: Floats
    """With the tiers' substitutes; NaN where there is none."""
    measured: Floats
    """What the readings alone contribute."""
    open_share: Floats
    """The share of the slot that has no reading."""
    missing: Mask
    proposed: Mask


def standard_flow(site: LivestockSite, tag: str, slots_of: Callable[[str], Slots]) -> Slots:
    """A meter's flow in its own unit, corrected if it does not correct itself, while a stream has it in service."""
    raw = slots_of(tag)
    values, active = np.full(len(raw.values), np.nan), np.zeros(len(raw.values), bool)
    for stream in site.streams.values():
        if stream.flow != tag:
            continue
        own = raw.values
        if site.channels[tag].basis == "actual" and stream.temperature and stream.pressure:
            kelvin, atm = (
                in_base_unit(site, other, slots_of(other).mean_on(raw))
                for other in (stream.temperature, stream.pressure)
            )
            own = to_standard(own, kelvin, atm, site.rules.standard_rankine / RANKINE_PER_KELVIN)
        served = raw.active & raw.within(stream.service(site.zone))
        values[served] = own[served]
        active |= served
    return Slots(raw.cadence, raw.edges, values, active)


def scf_per_unit(site: LivestockSite, tag: str) -> float:
    """The scf in one unit of a meter's standard flow: per hour for a rate, else per slot."""
    channel = site.channels[tag]
    kelvin, atm = channel.standard or (SIXTY_FAHRENHEIT_K, 1.0)
    return channel.scale.scale / M3_PER_FT3 * (SIXTY_FAHRENHEIT_K / kelvin) * atm


def roll_up(site: LivestockSite, frame: Frame) -> None:
    flows = {tag: standard_flow(site, tag, frame.slots) for tag in site.flow_tags}
    states = {name: _destruction(site, frame, name, flows[stream.flow]) for name, stream in site.streams.items()}
    filled = {}
    for tag, slots in flows.items():
        filled[tag] = fill_gaps(frame, tag, slots, TIERS, partial(_meter_operates, site, tag, slots, states))
        _add_pool(frame, tag, slots)
    for tag in site.methane_tags:
        if not site.is_sampled(tag):
            filled[tag] = fill_gaps(frame, tag, frame.slots(tag), TIERS, partial(_site_operates, site, frame, tag))
            _add_pool(frame, tag, frame.slots(tag))
    for tag in signal_tags(site):
        fill_gaps(frame, tag, frame.slots(tag))
    for name, stream in site.streams.items():
        flow = flows[stream.flow]
        methane = _methane(site, frame, stream.methane, flow, filled.get(stream.methane))
        _add_stream(site, frame, name, flow, filled[stream.flow], methane, states[name])
    for stage in (site.digester, site.digester.second_stage):
        for tag in stage.meters if stage else ():
            if tag not in flows:
                slots = flows[tag] = frame.slots(tag)
                frame.add(f"{tag}:stage_scf", slots, np.nan_to_num(slots.values) * _slot_scf(site, tag, slots))


def signal_tags(site: LivestockSite) -> list[str]:
    """The operating signals whose silence costs credit, other than those that are meters too."""
    devices = [device for device in site.devices.values() if not (device.safety_shutoff and site.rules.waives_signal)]
    return list(dict.fromkeys(d.operating for d in devices if d.operating and d.operating not in site.flow_tags))


def _slot_scf(site: LivestockSite, tag: str, slots: Slots) -> Floats:
    return scf_per_unit(site, tag) * (np.ones(len(slots.values)) if site.channels[tag].scale.amount else slots.hours)


def _device(site: LivestockSite, frame: Frame, name: str, on: Slots) -> tuple[Mask, Mask, Mask]:
    """Whether a device is in service, operates, and is known to operate or not."""
    device = site.devices[name]
    in_service = on.within(device.service(site.zone))
    if device.safety_shutoff and site.rules.waives_signal:
        # The waiver excuses a missing signal. One that says off still means no destruction (section 6.1(e)).
        return in_service, in_service & ~shown_off(frame, name, on), np.ones_like(in_service)
    operating, known = device_state(frame, name, on)
    return in_service, operating, known if device.operating else ~in_service


def _destruction(site: LivestockSite, frame: Frame, name: str, on: Slots) -> _Destruction:
    stream, count = site.streams[name], len(on.values)
    of_all, of_operating = np.full(count, np.inf), np.full(count, np.inf)
    known, stopped, penalised = np.ones(count, bool), np.zeros(count, bool), np.zeros(count, bool)
    for device in stream.to:
        in_service, operating, signalled = _device(site, frame, device, on)
        own = efficiencies(site, device, on, DESTRUCTION_EFFICIENCY.get(site.devices[device].kind, 0.0))
        np.minimum(of_all, own, out=of_all, where=in_service)
        np.minimum(of_operating, own, out=of_operating, where=operating)
        known &= signalled
        stopped |= in_service & ~operating
    for tag, start, end in uncalibrated(site):
        if tag in (stream.flow, stream.methane):
            penalised |= on.within((start, end))
    operating = np.isfinite(of_operating)
    destroys = operating & known & (~stopped | stream.automatic_shutoff)
    lowest = of_all if site.rules.counts_stopped_devices else of_operating
    nominal = np.where(np.isfinite(of_all), of_all, 0.0)
    return _Destruction(np.where(destroys & ~penalised, lowest, 0.0), nominal, operating, known, penalised & destroys)


def _meter_operates(site: LivestockSite, tag: str, slots: Slots, states: dict[str, _Destruction]) -> Mask:
    usable = np.zeros(len(slots.values), bool)
    for name, stream in site.streams.items():
        if stream.flow == tag:
            usable |= slots.within(stream.service(site.zone)) & (states[name].operating | (not stream.to))
    return usable


def _site_operates(site: LivestockSite, frame: Frame, tag: str) -> Mask:
    slots = frame.slots(tag)
    if not any(site.streams[name].methane == tag for name in site.meters):
        return slots.measured
    usable: Mask = np.any([_device(site, frame, name, slots)[1] for name in site.devices], axis=0)
    return usable


def _add_pool(frame: Frame, tag: str, slots: Slots) -> None:
    """What the mean and spread of a whole period's valid values follow from."""
    values = np.nan_to_num(slots.values)
    frame.add(f"{tag}:due_slots", slots, slots.active)
    frame.add(f"{tag}:valid_slots", slots, slots.measured)
    frame.add(f"{tag}:sum", slots, values)
    frame.add(f"{tag}:sum_of_squares", slots, values * values)


def _methane(site: LivestockSite, frame: Frame, tag: str, on: Slots, filled: Filled | None) -> _Methane:
    own = on.having(np.full(len(on.values), np.nan)) if filled is None else frame.slots(tag)
    low, high = (in_base_unit(site, tag, values) for values in filled or (own.values, own.values))
    proposed, unfilled = np.zeros(len(own.values), bool), np.isnan(low)
    for record in site.records_of(ProposedMethane):
        if record.channel == tag:
            covered = unfilled & own.within(record.span(site.zone))
            low[covered], high[covered] = record.fraction, record.high or record.fraction
            proposed |= covered
    lacking = ~own.measured & ~proposed
    if filled is None:  # the time between samples is no gap
        low, high = np.nan_to_num(low), np.nan_to_num(high)
        return _Methane(low, high, low, lacking.astype(float), np.zeros_like(lacking), proposed)
    return _Methane(
        own.mean_on(on, low),
        own.mean_on(on, high),
        own.mean_on(on, np.where(lacking, 0.0, low)),
        own.mean_on(on, lacking.astype(float)),
        own.any_on(on, lacking),
        own.any_on(on, proposed),
    )


def _add_stream(
    site: LivestockSite, frame: Frame, name: str, flow: Slots, filled: Filled, methane: _Methane, state: _Destruction
) -> None:
    stream = site.streams[name]
    due = flow.active & flow.within(stream.service(site.zone))
    no_flow, no_methane = due & ~flow.measured, due & methane.missing
    unfilled = (no_flow & no_methane) | (due & np.isnan(filled.low + methane.low))
    if not site.rules.drops_days:
        unfilled |= (no_flow | no_methane) & (state.bde == 0)  # the tiers need proof of operation
    counts = due & ~(unfilled & site.rules.drops_days)
    bde = np.where(unfilled, 0.0, state.bde)
    size = _slot_scf(site, stream.flow, flow)
    open_flow = np.where(counts & unfilled & no_flow, size, 0.0)
    open_share = np.where(unfilled | site.is_sampled(stream.methane), np.nan_to_num(methane.open_share, nan=1.0), 0.0)
    measured_fraction = np.nan_to_num(methane.measured)
    measured = np.where(counts & ~no_flow, flow.values * size, 0.0)
    columns: dict[str, Floats | Mask] = {
        "open_flow": open_flow,
        "open_flow_ch4": open_flow * measured_fraction,
        "open_both": open_flow * open_share,
        "filled_flow": np.where(no_flow & ~unfilled, size, 0.0),
        "measured_scf": measured,
        "measured_burnt_scf": measured * bde,
        "unfilled_hours": unfilled * flow.hours,
        "proposed_hours": (due & methane.proposed) * flow.hours,
        "slot_hours": flow.hours,
    }
    for side, flows, fractions in (("high", filled.high, methane.high), ("low", filled.low, methane.low)):
        volume = np.where(no_flow & ~unfilled, flows * size, measured)
        ch4 = volume * np.where(unfilled | ~due, measured_fraction, fractions)
        columns[f"volume_{side}_scf"], columns[f"ch4_{side}_scf"] = volume, ch4
        columns[f"burnt_{side}_scf"], columns[f"open_methane_{side}_scf"] = volume * bde, volume * open_share
    credited, substituted = due & (bde > 0), no_flow | no_methane | methane.proposed
    seen = np.where(due & ~no_flow, flow.values * size, 0.0)
    for quantity, low, raw in (("volume", volume, seen), ("ch4", ch4, seen * measured_fraction)):
        columns[f"{quantity}_scf"] = credited * low
        columns[f"{quantity}_substituted_scf"] = (credited & substituted) * low
        columns[f"{quantity}_excluded_scf"] = ~credited * raw
    for quantity, values in columns.items():
        frame.add(f"{name}:{quantity}", flow, values)
    add_time(frame, name, flow, due, state.operating, credited if stream.to else due & ~unfilled, ~substituted)
    frame.mark("unfilled", name, "", flow, unfilled)
    frame.mark("substituted", stream.flow, "", flow, credited & no_flow)
    frame.mark("substituted", stream.methane, name, flow, credited & no_methane)
    if stream.to:
        # Where samples give the fraction, losses are kept as biogas and valued later.
        fraction = 1.0 if site.is_sampled(stream.methane) else np.where(no_methane, np.nan, measured_fraction)
        gas = np.where(flow.values == 0, 0.0, flow.values * size * fraction) * state.nominal
        _mark_losses(site, frame, name, flow, gas, state, due, unfilled & no_flow, unfilled & no_methane)


def _mark_losses(
    site: LivestockSite,
    frame: Frame,
    name: str,
    flow: Slots,
    gas: Floats,
    state: _Destruction,
    due: Mask,
    no_flow: Mask,
    no_methane: Mask,
) -> None:
    stream, destroys = site.streams[name], state.bde > 0
    both = no_flow & no_methane
    mark_loss(frame, name, "flow-and-concentration-missing", flow, both & destroys, gas)
    mark_loss(frame, name, "gap", flow, no_flow & ~both & destroys, gas, stream.flow)
    mark_loss(frame, name, "gap", flow, no_methane & ~both & destroys, gas, stream.methane)
    mark_loss(frame, name, "signal-missing", flow, due & ~state.known, gas)
    # A stopped device with a dead meter gives no reason to think that gas flowed.
    stopped = due & state.known & ~destroys & ~state.penalised
    mark_loss(frame, name, "device-off", flow, stopped & flow.measured, gas)
    frame.mark("uncalibrated", name, "", flow, due & state.penalised, np.nan_to_num(gas))
