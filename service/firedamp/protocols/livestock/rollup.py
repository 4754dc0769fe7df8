"""Slot by slot: standard flow, destruction efficiency, and the low and high series. `columns` says what is kept."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from firedamp.protocols.common.drift import uncalibrated
from firedamp.protocols.livestock import columns
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.records import ProposedMethane
from firedamp.quantify.arrays import zero_if_missing
from firedamp.quantify.frame import Frame
from firedamp.quantify.gaps import TIERS, Filled, fill_gaps
from firedamp.quantify.gas import device_state, efficiencies, in_base_unit, shown_off
from firedamp.quantify.readings import Floats, Mask
from firedamp.quantify.slots import Slots
from firedamp.quantify.streams import SCF, Standard, add_time, mark_loss, standard_size
from firedamp.site.clock import HOUR, MINUTE, NEVER
from firedamp.site.units import RANKINE_PER_KELVIN


class _Device(NamedTuple):
    in_service: Mask
    operating: Mask
    known: Mask
    """Known to operate, or known not to."""
    bde: Floats


class _Destruction(NamedTuple):
    """The devices behind one meter."""

    bde: Floats
    nominal_bde: Floats
    """What the efficiency would be with every device operating."""
    operating: Mask
    """At least one device operates."""
    known: Mask
    uncalibrated: Mask
    """The BDE is 0 only because an instrument awaits calibration."""
    devices: dict[str, _Device]
    one_stopped: Mask
    capacity_scfm: Floats
    """Of the devices that operate; infinite if one of them gives none."""


class _Concentration(NamedTuple):
    """Methane fractions on a flow meter's slots."""

    filled: Filled
    """With substitutes from the readings around each gap; NaN where there is none."""
    measured: Floats
    """What the readings alone contribute."""
    share_unmeasured: Floats
    """The share of the slot that has no reading."""
    in_gap: Mask
    proposed: Mask


def roll_up(site: LivestockSite, frame: Frame) -> None:
    flows = {tag: standard_flow(site, tag, frame.slots) for tag in site.flow_tags}
    destruction = {name: _destruction(site, frame, name, flows[stream.flow]) for name, stream in site.streams.items()}
    filled = {}
    for tag, slots in flows.items():
        filled[tag] = fill_gaps(frame, tag, slots, TIERS, partial(_meter_operates, site, tag, slots, destruction))
        _add_period_statistics(frame, tag, slots)
    for tag in site.analyser_tags:
        filled[tag] = fill_gaps(frame, tag, frame.slots(tag), TIERS, partial(_site_operates, site, frame, tag))
        _add_period_statistics(frame, tag, frame.slots(tag))
    for tag in site.signal_tags:
        fill_gaps(frame, tag, frame.slots(tag))
    for name, stream in site.streams.items():
        flow = flows[stream.flow]
        concentration = _concentration(site, frame, stream.methane, flow, filled.get(stream.methane))
        _StreamSlots(site, name, flow, filled[stream.flow], concentration, destruction[name]).write(frame)
    for tag in site.stage_tags:
        slots = frame.slots(tag)
        frame.add(f"{tag}:stage_scf", slots, zero_if_missing(slots.values) * _scf_per_unit(site, tag, slots))


def standard_flow(site: LivestockSite, tag: str, slots_of: Callable[[str], Slots]) -> Slots:
    """A meter's flow in its own unit, corrected if it does not correct itself, while a stream has it in service."""
    raw = slots_of(tag)
    values = np.full(len(raw.values), np.nan)
    active = np.zeros(len(raw.values), bool)
    for stream in site.streams.values():
        if stream.flow != tag:
            continue
        own = raw.values
        if site.channels[tag].basis == "actual" and stream.temperature and stream.pressure:
            kelvin = in_base_unit(site, stream.temperature, slots_of(stream.temperature).mean_on(raw))
            atm = in_base_unit(site, stream.pressure, slots_of(stream.pressure).mean_on(raw))
            own_unit = Standard(site.rules.standard_rankine / RANKINE_PER_KELVIN, m3=1.0, kg=1.0)
            own = own * standard_size(site, tag, own_unit, (kelvin, atm))
        served = raw.active & raw.within(stream.service(site.zone))
        values[served] = own[served]
        active |= served
    return Slots(raw.cadence, raw.edges, values, active)


def is_as_sent(site: LivestockSite, tag: str) -> bool:
    """False for a meter of which `standard_flow` may correct a slot, or leave one out."""
    if tag not in site.flow_tags:
        return True
    always = any(each.flow == tag and each.service(site.zone) == (-NEVER, NEVER) for each in site.streams.values())
    return always and site.channels[tag].basis != "actual"


def _scf_per_unit(site: LivestockSite, tag: str, slots: Slots) -> Floats:
    """The scf that pass in each slot if a meter's standard flow is 1."""
    channel = site.channels[tag]
    scf = channel.scale.scale * standard_size(site, tag, SCF)
    return np.full(len(slots.values), scf) if channel.scale.amount else scf * slots.hours


def _device(site: LivestockSite, frame: Frame, name: str, on: Slots) -> _Device:
    device = site.devices[name]
    in_service = on.within(device.service(site.zone))
    bde = efficiencies(site, name, on, site.default_efficiency(name))
    if site.is_waived(device):
        # The waiver excuses a missing signal. One that says off still means no destruction (section 6.1(e)).
        return _Device(in_service, in_service & ~shown_off(frame, name, on), np.ones_like(in_service), bde)
    operating, known = device_state(frame, name, on)
    return _Device(in_service, operating, known if device.operating else ~in_service, bde)


def _destruction(site: LivestockSite, frame: Frame, name: str, on: Slots) -> _Destruction:
    """CAR section 6.2 and CARB section 6.1(b)(3): a shared meter takes the efficiency of its worst device."""
    stream = site.streams[name]
    count = len(on.values)
    lowest_of_all = np.full(count, np.inf)
    lowest_operating = np.full(count, np.inf)
    known = np.ones(count, bool)
    one_stopped = np.zeros(count, bool)
    capacity_scfm = np.zeros(count)
    devices = {device_name: _device(site, frame, device_name, on) for device_name in stream.to}
    for device_name, device in devices.items():
        np.minimum(lowest_of_all, device.bde, out=lowest_of_all, where=device.in_service)
        np.minimum(lowest_operating, device.bde, out=lowest_operating, where=device.operating)
        capacity_scfm[device.operating] += site.devices[device_name].capacity_scfm or np.inf
        known &= device.known
        one_stopped |= device.in_service & ~device.operating
    awaits_calibration = np.zeros(count, bool)
    for tag, start, end in uncalibrated(site):
        if tag in (stream.flow, stream.methane):
            awaits_calibration |= on.within((start, end))
    operating = np.isfinite(lowest_operating)
    destroys = operating & known
    if not stream.automatic_shutoff:
        destroys &= ~one_stopped
    lowest = lowest_of_all if site.shared.overrides.lowest_of_stopped_devices else lowest_operating
    return _Destruction(
        bde=np.where(destroys & ~awaits_calibration, lowest, 0.0),
        nominal_bde=np.where(np.isfinite(lowest_of_all), lowest_of_all, 0.0),
        operating=operating,
        known=known,
        uncalibrated=destroys & awaits_calibration,
        devices=devices,
        one_stopped=one_stopped,
        capacity_scfm=capacity_scfm,
    )


def _meter_operates(site: LivestockSite, tag: str, slots: Slots, destruction: dict[str, _Destruction]) -> Mask:
    """The slots that may give a meter's substitutes: those in which one of its devices operates."""
    usable = np.zeros(len(slots.values), bool)
    for name, stream in site.streams.items():
        if stream.flow == tag:
            in_service = slots.within(stream.service(site.zone))
            usable |= in_service & destruction[name].operating if stream.to else in_service
    return usable


def _site_operates(site: LivestockSite, frame: Frame, tag: str) -> Mask:
    """The slots that may give an analyser's substitutes: those in which any device operates."""
    slots = frame.slots(tag)
    if not any(site.streams[name].methane == tag for name in site.meters):
        return slots.measured
    usable: Mask = np.any([_device(site, frame, name, slots).operating for name in site.devices], axis=0)
    return usable


def _add_period_statistics(frame: Frame, tag: str, slots: Slots) -> None:
    """What the mean and spread of a whole period's valid values follow from (CARB Table B.1, last row)."""
    values = zero_if_missing(slots.values)
    frame.add(f"{tag}:due_slots", slots, slots.active)
    frame.add(f"{tag}:valid_slots", slots, slots.measured)
    frame.add(f"{tag}:sum", slots, values)
    frame.add(f"{tag}:sum_of_squares", slots, values * values)


def _concentration(site: LivestockSite, frame: Frame, tag: str, on: Slots, filled: Filled | None) -> _Concentration:
    """`filled` is None for spot samples, which have no slots of their own."""
    own = on.having(np.full(len(on.values), np.nan)) if filled is None else frame.slots(tag)
    low, high = (in_base_unit(site, tag, values) for values in filled or (own.values, own.values))
    proposed = np.zeros(len(own.values), bool)
    without_value = np.isnan(low)
    for record in site.records_of(ProposedMethane):
        if record.channel == tag:
            covered = without_value & own.within(record.span(site.zone))
            low[covered] = record.fraction
            high[covered] = record.high or record.fraction
            proposed |= covered
    unmeasured = ~own.measured & ~proposed
    if filled is None:  # the time between samples is no gap
        known = Filled(zero_if_missing(low), zero_if_missing(high))
        return _Concentration(known, known.low, unmeasured.astype(float), np.zeros_like(unmeasured), proposed)
    share_unmeasured = own.mean_on(on, unmeasured.astype(float))
    return _Concentration(
        filled=Filled(own.mean_on(on, low), own.mean_on(on, high)),
        measured=zero_if_missing(own.mean_on(on, np.where(unmeasured, 0.0, low))),
        share_unmeasured=np.where(np.isnan(share_unmeasured), 1.0, share_unmeasured),
        in_gap=own.any_on(on, unmeasured),
        proposed=own.any_on(on, proposed),
    )


class _StreamSlots:
    """One stream's slots, sorted by what the missing-data rules do with them."""

    def __init__(
        self,
        site: LivestockSite,
        name: str,
        flow: Slots,
        filled: Filled,
        concentration: _Concentration,
        destruction: _Destruction,
    ) -> None:
        self.name = name
        self.stream = site.streams[name]
        self.sampled = site.is_sampled(self.stream.methane)
        self.flow = flow
        self.filled = filled
        self.concentration = concentration
        self.destruction = destruction
        self.scf_per_unit = _scf_per_unit(site, self.stream.flow, flow)

        self.due = flow.active & flow.within(self.stream.service(site.zone))
        self.no_flow = self.due & ~flow.measured
        self.no_concentration = self.due & concentration.in_gap
        no_substitute = self.due & (np.isnan(filled.low) | np.isnan(concentration.filled.low))
        # "Missing" is what the readings around a gap may not fill. They never fill both parameters at once.
        self.missing = no_substitute | (self.no_flow & self.no_concentration)
        if site.rules.drops_days:
            self.counted = self.due & ~self.missing
        else:
            self.missing |= (self.no_flow | self.no_concentration) & (destruction.bde == 0)  # CARB Appendix B(a)(2)
            self.counted = self.due
        self.bde = np.where(self.missing, 0.0, destruction.bde)
        self.credited = self.due & (self.bde > 0)
        self.flow_substituted = self.no_flow & ~self.missing
        self.metered_scf = np.where(self.due & flow.measured, flow.values * self.scf_per_unit, 0.0)

    def write(self, frame: Frame) -> None:
        low = self._series("low", self.filled.low, self.concentration.filled.low)
        high = self._series("high", self.filled.high, self.concentration.filled.high)
        substituted = self.no_flow | self.no_concentration | self.concentration.proposed
        sums = {**low, **high, **self._awaited(), **self._hours(), **self._credit(low, substituted)}
        for quantity, values in sums.items():
            frame.add(f"{self.name}:{quantity}", self.flow, values)
        counted = self.credited if self.stream.to else self.due & ~self.missing
        add_time(frame, self.name, self.flow, self.due, self.destruction.operating, counted, ~substituted)
        frame.mark("missing", self.name, "", self.flow, self.missing)
        frame.mark("substituted", self.stream.flow, "", self.flow, self.credited & self.no_flow)
        frame.mark("substituted", self.stream.methane, self.name, self.flow, self.credited & self.no_concentration)
        frame.mark("proposed", self.name, "", self.flow, self.due & self.concentration.proposed)
        if self.stream.to:
            self._mark_losses(frame)
            self._mark_capacity(frame)

    @property
    def _share_awaiting_concentration(self) -> Floats:
        if self.sampled:
            return self.concentration.share_unmeasured
        return np.where(self.missing, self.concentration.share_unmeasured, 0.0)

    def _series(self, side: columns.Side, flows: Floats, fractions: Floats) -> dict[str, Floats]:
        measured = np.where(self.counted, self.metered_scf, 0.0)
        biogas = np.where(self.flow_substituted, flows * self.scf_per_unit, measured)
        fraction = np.where(self.due & ~self.missing, fractions, self.concentration.measured)
        return {
            columns.BIOGAS.format(side): biogas,
            columns.METHANE.format(side): biogas * fraction,
            columns.BIOGAS_TIMES_BDE.format(side): biogas * self.bde,
            columns.BIOGAS_WITHOUT_CONCENTRATION.format(side): biogas * self._share_awaiting_concentration,
            columns.MEASURED_BIOGAS.format(side): measured,
            columns.MEASURED_BIOGAS_TIMES_BDE.format(side): measured * self.bde,
        }

    def _awaited(self) -> dict[str, Floats]:
        missing = np.where(self.counted & self.missing & self.no_flow, self.scf_per_unit, 0.0)
        return {
            columns.FLOW_SUBSTITUTED: np.where(self.flow_substituted, self.scf_per_unit, 0.0),
            columns.FLOW_MISSING: missing,
            columns.FLOW_MISSING_TIMES_CONCENTRATION: missing * self.concentration.measured,
            columns.FLOW_AND_CONCENTRATION_MISSING: missing * self._share_awaiting_concentration,
        }

    def _hours(self) -> dict[str, Floats]:
        hours = self.flow.hours
        inoperable = self.due & self.destruction.known & (self.destruction.bde == 0)
        return {
            columns.ELAPSED_HOURS: hours,
            columns.MISSING_HOURS: np.where(self.missing, hours, 0.0),
            columns.PROPOSED_HOURS: np.where(self.due & self.concentration.proposed, hours, 0.0),
            columns.INOPERABLE_HOURS: np.where(inoperable, hours, 0.0),
            columns.FORFEITED_HOURS: np.zeros(len(hours)),
            columns.FORFEITED_BIOGAS: np.zeros(len(hours)),
        }

    def _credit(self, low: dict[str, Floats], substituted: Mask) -> dict[str, Floats]:
        """What the rollups show: the low series to operating devices, and the metered gas that earns nothing."""
        sums = {}
        for quantity, filled, metered in (
            ("volume", low[columns.BIOGAS.format("low")], self.metered_scf),
            ("ch4", low[columns.METHANE.format("low")], self.metered_scf * self.concentration.measured),
        ):
            sums[f"{quantity}_scf"] = np.where(self.credited, filled, 0.0)
            sums[f"{quantity}_substituted_scf"] = np.where(self.credited & substituted, filled, 0.0)
            sums[f"{quantity}_excluded_scf"] = np.where(self.credited, 0.0, metered)
        return sums

    def _mark_capacity(self, frame: Frame) -> None:
        """CAR section 6.2(c): with one device stopped, the others must be able to take the gas."""
        one_stopped = self.credited & self.destruction.one_stopped
        most_scf = self.destruction.capacity_scfm * self.flow.hours * (HOUR / MINUTE)
        frame.mark("one-stopped", self.name, "", self.flow, one_stopped)
        frame.mark("over-capacity", self.name, "", self.flow, one_stopped & (self.metered_scf > most_scf))
        if not self.stream.automatic_shutoff:
            return
        scf = self.metered_scf
        measured = self.credited & self.flow.measured
        several = sum(device.operating.astype(int) for device in self.destruction.devices.values()) > 1
        for name, device in self.destruction.devices.items():
            raised = measured & device.in_service & ~device.operating & (self.bde > device.bde)
            frame.mark("raised-by-stop", self.name, name, self.flow, raised, scf, scf * self.bde, scf * device.bde)
            frame.mark("running-together", self.name, name, self.flow, measured & device.operating & several, scf)

    def _mark_losses(self, frame: Frame) -> None:
        flow = self.flow
        destruction = self.destruction
        # Where samples give the fraction, losses are kept as biogas and valued later.
        fraction = 1.0 if self.sampled else np.where(self.no_concentration, np.nan, self.concentration.measured)
        gas = np.where(flow.values == 0, 0.0, flow.values * self.scf_per_unit * fraction) * destruction.nominal_bde
        destroys = destruction.bde > 0
        no_flow = self.missing & self.no_flow & destroys
        no_concentration = self.missing & self.no_concentration & destroys
        mark_loss(frame, self.name, "flow-and-concentration-missing", flow, no_flow & no_concentration, gas)
        mark_loss(frame, self.name, "gap", flow, no_flow & ~no_concentration, gas, self.stream.flow)
        mark_loss(frame, self.name, "gap", flow, no_concentration & ~no_flow, gas, self.stream.methane)
        mark_loss(frame, self.name, "signal-missing", flow, self.due & ~destruction.known, gas)
        # A stopped device with a dead meter gives no reason to think that gas flowed.
        stopped = self.due & destruction.known & ~destroys & ~destruction.uncalibrated
        mark_loss(frame, self.name, "device-off", flow, stopped & flow.measured, gas)
        frame.mark("uncalibrated", self.name, "", flow, self.due & destruction.uncalibrated, zero_if_missing(gas))
