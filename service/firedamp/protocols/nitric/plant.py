"""What the plant did in each slot of its flow meter."""

from functools import cached_property
from typing import Literal

import numpy as np

from firedamp.protocols.nitric.records import Maintenance, Upgrade
from firedamp.protocols.nitric.settings import Allowable
from firedamp.protocols.nitric.site import NitricSite, Quantity
from firedamp.quantify.frame import Frame
from firedamp.quantify.gas import amounts, device_state, in_base_unit, shown_off, to_standard
from firedamp.quantify.readings import Floats, Mask
from firedamp.quantify.slots import Slots
from firedamp.site.units import ZERO_CELSIUS_K

Condition = Literal["temperature", "pressure", "ratio"]
CONDITIONS: tuple[Condition, ...] = ("temperature", "pressure", "ratio")
_ROUNDING = 1e-12


def within(limits: Allowable | Upgrade, condition: Condition, values: Floats) -> Mask:
    """Which values keep their limit, ends included. A mean that sits on a limit must not fail by rounding."""
    low, high = (0.0, limits.highest_ratio_pct) if condition == "ratio" else getattr(limits, condition)
    inside: Mask = (values >= low - abs(low) * _ROUNDING) & (values <= high + abs(high) * _ROUNDING)
    return inside


def burner_values(site: NitricSite, frame: Frame, condition: Condition, on: Slots) -> Floats:
    """Temperature or pressure in its channel's unit, or the ammonia-to-air ratio in percent, in each slot of `on`."""
    burner = site.burner
    if condition != "ratio":
        return frame.slots(getattr(burner, condition)).valid_mean_on(on)
    if burner.ratio:
        return frame.slots(burner.ratio).valid_mean_on(on) * (site.channels[burner.ratio].scale.scale * 100)
    ammonia, air = (frame.slots(tag).valid_mean_on(on) * site.size(tag) for tag in (burner.ammonia, burner.air) if tag)
    return 100 * ammonia / np.where(ammonia + air > 0, ammonia + air, np.nan)


class Plant:
    """Each property has one value per flow slot of the frame, and reads only the channels that it needs."""

    def __init__(self, site: NitricSite, frame: Frame) -> None:
        self.site, self.frame = site, frame
        self.slots = frame.slots(site.cems.flow.channel)

    @cached_property
    def status(self) -> tuple[Mask, Mask]:
        """Where the plant's signal says on, and where it is missing with nothing to show that the plant was off."""
        site = self.site
        on, known = device_state(self.frame, site.plant, self.slots)
        unknown = ~known & ~shown_off(self.frame, site.plant, self.slots)
        for stop in site.records_of(Maintenance):
            unknown &= ~self.slots.within(stop.span(site.zone))
        return on, unknown

    @cached_property
    def operating(self) -> Mask:
        """A secondary project counts unknown time as operating, since its acid is credited and its N2O must be too."""
        on, unknown = self.status
        return on | (unknown & (self.slots.starts >= self.site.start)) if self.site.activity == "secondary" else on

    @cached_property
    def nscr(self) -> tuple[Mask, Mask]:
        """Where a pre-existing NSCR runs, and where its state is known. Without one, both hold everywhere."""
        if self.site.nscr is None:
            return np.ones_like(self.operating), np.ones_like(self.operating)
        return device_state(self.frame, self.site.nscr, self.slots)

    @cached_property
    def measured(self) -> dict[Quantity, Floats]:
        """Flow in m³/h and N2O in mg/m³, at normal conditions. NaN if missing or from before certification."""
        site, cems = self.site, self.site.cems
        certified = self.slots.starts >= site.instant(cems.certified)
        values = {
            quantity: np.where(certified, self._on_slots(monitor.channel) * site.size(monitor.channel), np.nan)
            for quantity, monitor in site.monitors.items()
        }
        if site.channels[cems.flow.channel].basis == "actual" and cems.temperature and cems.pressure:
            kelvin, atm = (in_base_unit(site, tag, self._on_slots(tag)) for tag in (cems.temperature, cems.pressure))
            values["flow"] = to_standard(values["flow"], kelvin, atm, ZERO_CELSIUS_K)
        return values

    @cached_property
    def conditions(self) -> dict[Condition, Floats]:
        return {condition: burner_values(self.site, self.frame, condition, self.slots) for condition in CONDITIONS}

    @cached_property
    def outside(self) -> Mask:
        """The operating slots in which a condition breaks its limit or is missing."""
        inside = np.zeros_like(self.operating)
        for start, end, limits in self.site.limits:
            kept = [within(limits, condition, values) for condition, values in self.conditions.items()]
            inside |= self.slots.within((start, end)) & np.logical_and.reduce(kept)
        return self.operating & ~inside

    @cached_property
    def has_acid(self) -> Mask:
        acid = self.frame.slots(self.site.production.acid)
        return self.operating & acid.all_on(self.slots, acid.measured)

    @cached_property
    def acid_t(self) -> Floats:
        """Each production reading's tonnes, shared equally among the operating slots that it covers."""
        tag, slots = self.site.production.acid, self.slots
        acid = self.frame.slots(tag)
        tonnes = np.nan_to_num(amounts(self.site, tag, acid))
        if acid.cadence < slots.cadence:
            index = slots.edges.searchsorted(acid.starts, "right") - 1
            return np.where(self.operating, np.bincount(index, tonnes, len(slots.starts)), 0.0)
        index = acid.edges.searchsorted(slots.starts, "right") - 1
        sharing = np.bincount(index, self.operating, len(tonnes))
        return np.where(self.operating, (tonnes / np.maximum(sharing, 1))[index], 0.0)

    def _on_slots(self, tag: str) -> Floats:
        return self.frame.slots(tag).valid_mean_on(self.slots)
