"""What the plant did in each slot of its flow meter."""

from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np

from firedamp.protocols.nitric.document import Allowable, NitricSite, Quantity
from firedamp.protocols.nitric.parameters import DOUBT
from firedamp.protocols.nitric.records import Maintenance, Upgrade
from firedamp.quantify.arrays import zero_if_missing
from firedamp.quantify.frame import Frame
from firedamp.quantify.gas import amounts, device_state, in_base_unit, shown_off, to_standard
from firedamp.quantify.lazy import cached_property
from firedamp.quantify.ranges import Range
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.quantify.screening import Flaw
from firedamp.quantify.slots import Slots
from firedamp.site.units import ZERO_CELSIUS_K

Condition = Literal["temperature", "pressure", "ratio"]
CONDITIONS: tuple[Condition, ...] = ("temperature", "pressure", "ratio")
_ROUNDING = 1e-12


def within(limits: Allowable | Upgrade, condition: Condition, values: Floats | float) -> Mask | bool:
    """Which values keep their limit, ends included. A mean that sits on a limit must not fail by rounding."""
    low, high = (0.0, limits.highest_ratio_pct) if condition == "ratio" else getattr(limits, condition)
    return (values >= low - abs(low) * _ROUNDING) & (values <= high + abs(high) * _ROUNDING)


def within_limits(site: NitricSite, starts: Instants, values: Mapping[Condition, Floats]) -> Mask:
    """Which slots or days have all three conditions, each within the limit that holds at their start."""
    inside = np.zeros(len(starts), np.bool_)
    for start, end, limits in site.limits:
        kept = [within(limits, condition, values[condition]) for condition in CONDITIONS]
        inside |= starting_in(starts, [(start, end)]) & np.logical_and.reduce(np.array(kept))
    return inside


def starting_in(starts: Instants, spans: Iterable[Range]) -> Mask:
    """Which of the ordered `starts` lie in any of the spans."""
    mask = np.zeros(len(starts), np.bool_)
    for span in spans:
        mask[slice(*starts.searchsorted(span))] = True
    return mask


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
        self.site = site
        self.frame = frame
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
        on, _ = self.status
        return (on & ~self.burner_out) | self.presumed

    @cached_property
    def presumed(self) -> Mask:
        """A secondary project counts time without a status as operating, or its N2O would not count with its acid.

        A flow meter at rest shows a stop all the same, and the data of a stop are left out (section 7.4).
        """
        _, unknown = self.status
        if self.site.activity == "tertiary":
            return np.zeros_like(unknown)
        presumed = unknown & (self.slots.starts >= self.site.begins)
        return presumed & ~self.at_rest if presumed.any() else presumed

    @cached_property
    def at_rest(self) -> Mask:
        """Where the flow meter, or failing that the burner, shows that no gas flows."""
        return (np.fmin(self.measured["flow"], self.at_most("flow")) <= self.site.resting_flow) | self.burner_out

    @cached_property
    def burner_out(self) -> Mask:
        """Where the gauze is cold, and neither ammonia nor tail gas is seen. That is a stop, whatever the status says.

        Were it operation, a few days of it would fail the mean test and void the whole campaign.
        """
        site = self.site
        no_gas = ~(self.measured["flow"] > site.resting_flow)
        if not no_gas.any():
            return no_gas
        cold = in_base_unit(site, site.burner.temperature, self.conditions["temperature"]) < DOUBT.cold_gauze_k
        return no_gas & cold & ~(self.conditions["ratio"] >= DOUBT.ratio_pct[0])

    @cached_property
    def nscr(self) -> tuple[Mask, Mask]:
        """Where a pre-existing NSCR runs, and where its state is known. Without one, both hold everywhere."""
        if self.site.nscr is None:
            return np.ones_like(self.operating), np.ones_like(self.operating)
        return device_state(self.frame, self.site.nscr, self.slots)

    @cached_property
    def measured(self) -> dict[Quantity, Floats]:
        """Flow in m³/h and N2O in mg/m³, at normal conditions. NaN if missing or from before certification."""
        return {
            quantity: self._converted(quantity, self.frame.slots(monitor.channel).values)
            for quantity, monitor in self.site.monitors.items()
        }

    def _converted(self, quantity: Quantity, own_values: Floats) -> Floats:
        """From a monitor's own slots and unit to the flow meter's slots, at normal conditions."""
        site = self.site
        cems = site.cems
        tag = site.monitors[quantity].channel
        values = self.frame.slots(tag).having(own_values).valid_mean_on(self.slots) * site.size(tag)
        if quantity == "flow" and site.channels[tag].basis == "actual" and cems.temperature and cems.pressure:
            kelvin = in_base_unit(site, cems.temperature, self._on_slots(cems.temperature))
            atm = in_base_unit(site, cems.pressure, self._on_slots(cems.pressure))
            values = to_standard(values, kelvin, atm, ZERO_CELSIUS_K)
        return np.where(self.slots.starts >= site.instant(cems.certified), values, np.nan)

    def at_most(self, quantity: Quantity) -> Floats:
        """In the missing slots, the most there can have been: a reading below the range, or a totalizer's count."""
        own = self.frame.slots(self.site.monitors[quantity].channel)
        shown = np.where(own.flaws == Flaw.BELOW_RANGE, np.maximum(own.flawed_values, 0.0), np.nan)
        bound = self._converted(quantity, shown if own.counted is None else own.counted)
        return np.where(np.isnan(self.measured[quantity]), bound, np.nan)

    def at_least(self, quantity: Quantity) -> Floats:
        """Each slot's value with its readings above the range, or by a totalizer's count. NaN if it has neither."""
        own = self.frame.slots(self.site.monitors[quantity].channel)
        if own.counted is not None:
            return np.where(np.isnan(self.measured[quantity]), self._converted(quantity, own.counted), np.nan)
        over = ~np.isnan(own.above_range)
        if not over.any():
            return np.full(len(self.operating), np.nan)
        # A logger may write any large number for "over range", so it counts up to full scale or the potential value.
        monitor = self.site.monitors[quantity]
        bounds = self.site.channels[monitor.channel].range
        above = np.minimum(own.above_range, max(monitor.potential[1], bounds[1] if bounds else 0.0))
        with_valid = np.where(own.measured, (own.values + above) / 2, above)  # their shares of a slot are not known
        values = self._converted(quantity, np.where(over, with_valid, own.values))
        return np.where(own.any_on(self.slots, over), values, np.nan)

    @cached_property
    def conditions(self) -> dict[Condition, Floats]:
        return {condition: burner_values(self.site, self.frame, condition, self.slots) for condition in CONDITIONS}

    @cached_property
    def outside(self) -> Mask:
        """The operating slots in which a condition breaks its limit or is missing."""
        return self.operating & ~within_limits(self.site, self.slots.starts, self.conditions)

    @cached_property
    def has_acid(self) -> Mask:
        acid = self.frame.slots(self.site.production.acid)
        return self.operating & acid.all_on(self.slots, acid.measured)

    @cached_property
    def acid_t(self) -> Floats:
        """Each production reading's tonnes, shared equally among the operating slots that it covers."""
        tag = self.site.production.acid
        slots = self.slots
        acid = self.frame.slots(tag)
        tonnes = zero_if_missing(amounts(self.site, tag, acid))
        if acid.cadence < slots.cadence:
            index = slots.edges.searchsorted(acid.starts, "right") - 1
            return np.where(self.operating, np.bincount(index, tonnes, len(slots.starts)), 0.0)
        index = acid.edges.searchsorted(slots.starts, "right") - 1
        sharing = np.bincount(index, self.operating, len(tonnes))
        return np.where(self.operating, (tonnes / np.maximum(sharing, 1))[index], 0.0)

    def _on_slots(self, tag: str) -> Floats:
        return self.frame.slots(tag).valid_mean_on(self.slots)
