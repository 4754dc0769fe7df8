"""Amounts per slot, standard conditions, and whether devices operate."""

import numpy as np

from firedamp.quantify.frame import Frame
from firedamp.quantify.readings import Floats, Mask
from firedamp.quantify.slots import Slots
from firedamp.site import Site
from firedamp.site.clock import HOUR

PROOF_EVERY = HOUR
"""Every protocol needs operation shown this often."""


def in_base_unit(site: Site, tag: str, values: Floats) -> Floats:
    """A channel's values in the base unit of its kind: a fraction, K, absolute atm, and so on (see `site.units`)."""
    scale, offset = site.conversion(tag)
    return values * scale + offset


def amounts(site: Site, tag: str, slots: Slots, values: Floats | None = None) -> Floats:
    """What passed in each slot, whether the meter sends a rate or an amount: m³ or kg of gas, kWh, or t of product."""
    sized = in_base_unit(site, tag, slots.values if values is None else values)
    return sized if site.channels[tag].scale.amount else sized * slots.hours


def to_standard(volume: Floats, kelvin: Floats | float, atm: Floats | float, standard_kelvin: float) -> Floats:
    """A volume measured at `kelvin` and `atm`, as it would be at `standard_kelvin` and 1 atm."""
    return volume * standard_kelvin / kelvin * atm


def device_state(frame: Frame, name: str, on: Slots) -> tuple[Mask, Mask]:
    """For each slot of `on`: whether a device operates throughout, and whether its state is known throughout.

    Every reading must show operation, and a signal that is slower than hourly speaks only for the hours that have one.
    A device that is out of service, or has no signal, is known not to operate.
    """
    device = frame.site.devices[name]
    in_service = on.within(device.service(frame.site.zone))
    if device.operating is None:
        return np.zeros_like(in_service), np.ones_like(in_service)
    signal = frame.slots(device.operating, PROOF_EVERY)
    operating = signal.all_on(on, signal.measured & (signal.lowest > frame.site.threshold(device)))
    return operating & in_service, signal.all_on(on, signal.measured) | ~in_service


def shown_off(frame: Frame, name: str, on: Slots) -> Mask:
    """The slots of `on` in which some reading of a device's signal says that it is off. Silence says nothing."""
    device = frame.site.devices[name]
    if device.operating is None:
        return np.zeros(len(on.values), bool)
    signal = frame.slots(device.operating)
    return signal.any_on(on, signal.lowest <= frame.site.threshold(device))


def efficiencies(site: Site, name: str, on: Slots, default: float) -> Floats:
    """A device's destruction efficiency in each slot: a tested one within its dates, else `default`."""
    values = np.full(len(on.values), default)
    for tested in site.devices[name].efficiency:
        values[on.within(tested.service(site.zone))] = tested.value
    return values
