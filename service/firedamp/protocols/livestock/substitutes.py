"""The values that only a whole month or period can give, and the two series that they complete."""

from datetime import date
from math import sqrt
from typing import NamedTuple

import numpy as np

from firedamp.protocols.livestock.rollup import standard_flow
from firedamp.protocols.livestock.samples import Samples
from firedamp.protocols.livestock.site import LivestockSite
from firedamp.quantify.drift import Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.gaps import confidence_limits, student_t
from firedamp.quantify.grid import Period
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.site.clock import add_months, midnight, quarter_of

_CONFIDENCE = 0.99
_ENOUGH_DATA = 0.25
_ROUNDING = 1e-13  # of a sum of squares; below it, a spread is only the noise of adding up


class Limits(NamedTuple):
    """What stands in for a channel where no tier does, in the channel's unit. NaN if nothing can."""

    rule: str
    low: float = np.nan
    high: float = np.nan


class Series(NamedTuple):
    """A stream's gas in each row of a ledger, in scf."""

    volume: Floats
    ch4: Floats
    burnt: Floats
    """Volume × destruction efficiency."""


class Completed(NamedTuple):
    low: Series
    high: Series
    valueless: Mask
    """The rows that lack a value that they need. They hold no gas."""
    unsampled: Mask


def slotted(site: LivestockSite, scenario: Scenario) -> Scenario:
    """The corrections that change the ledger. Those of samples apply later."""
    return frozenset(correction for correction in scenario if not site.is_sampled(correction.tag))


class Substitutes:
    """One period's samples and limits. `ledger` is the period's, with its time without readings counted as due."""

    def __init__(self, site: LivestockSite, evidence: Evidence, period: Period, ledger: Ledger, scenario: Scenario):
        self._site, self._evidence, self._period, self._ledger = site, evidence, period, ledger
        self.scenario = slotted(site, scenario)
        sampled = filter(site.is_sampled, site.methane_tags)
        self.samples = {tag: Samples(site, evidence, tag, period, scenario) for tag in sampled}
        self._limits: dict[str, Limits] = {}

    def limits(self, tag: str) -> Limits:
        """The last row of CARB's Table B.1."""
        if tag not in self._limits:
            if self._site.rules.drops_days:
                self._limits[tag] = Limits("none")
            else:
                self._limits[tag] = self._sample_limits(tag) if tag in self.samples else self._slot_limits(tag)
        return self._limits[tag]

    def _slot_limits(self, tag: str) -> Limits:
        due, count, total, squares = (
            self._ledger.total(f"{tag}:{column}") for column in ("due_slots", "valid_slots", "sum", "sum_of_squares")
        )
        if not count:
            return Limits("none")
        if count < max(2, _ENOUGH_DATA * due):
            values = self._valid_values(tag)
            return Limits("extreme-period", float(values.min()), float(values.max()))
        mean = total / count
        deviations = squares - total * mean
        variance = deviations / (count - 1) if deviations > _ROUNDING * squares else 0.0
        spread = student_t(_CONFIDENCE, int(count)) * sqrt(variance / count)
        return Limits("cl99-period", max(mean - spread, 0.0), mean + spread)

    def _valid_values(self, tag: str) -> Floats:
        evidence = self._evidence
        span = max(self._period.start, evidence.covered[0]), min(self._period.end, evidence.covered[1])
        slots = evidence.slots(tag, *span, self.scenario)
        if tag in self._site.flow_tags:
            start, end = int(slots.edges[0]), int(slots.edges[-1])
            slots = standard_flow(self._site, tag, lambda other: evidence.slots(other, start, end, self.scenario))
        return slots.values[slots.measured & slots.within(span)]

    def _sample_limits(self, tag: str) -> Limits:
        samples = self.samples[tag]
        values = np.array(samples.in_period) / self._site.channels[tag].scale.scale
        if not len(values):
            return Limits("none")
        if len(values) < 2 or len(samples.sampled.intersection(samples.quarters)) < _ENOUGH_DATA * len(
            samples.quarters
        ):
            return Limits("extreme-period", float(values.min()), float(values.max()))
        low, high = confidence_limits(values, _CONFIDENCE)
        return Limits("cl99-period", max(low, 0.0), high)

    def complete(self, ledger: Ledger, name: str) -> Completed:
        """A stream's low and high series in the rows of a ledger, none of which spans two months."""
        stream, count = self._site.streams[name], len(ledger)

        def column(quantity: str) -> Floats:
            return ledger[f"{name}:{quantity}"]

        fractions, unsampled, unburnt = np.full((2, count), np.nan), np.zeros(count, bool), np.zeros(count, bool)
        if stream.methane in self.samples:
            for month, rows in self._months(ledger.starts):
                basis, *values = self.samples[stream.methane].in_force(month)
                fractions[:, rows] = np.array(values)[:, None]
                unsampled[rows], unburnt[rows] = basis != "sample", basis == "none"
        # Without a sample, a flow gap is one of two missing parameters, so its tier no longer serves.
        untiered = unsampled & (not self._site.rules.drops_days)
        open_flow = column("open_flow") + untiered * column("filled_flow")
        open_both = np.where(untiered, open_flow, column("open_both"))
        needs_flow = open_flow > 0
        needs_methane = (column("open_methane_high_scf") > 0) | (open_both > 0)
        flows = self.limits(stream.flow)[1:] if needs_flow.any() else (0.0, 0.0)
        if (needs_methane & np.isnan(fractions[0])).any():
            limits = np.array(self.limits(stream.methane)[1:]) * self._site.channels[stream.methane].scale.scale
            fractions = np.where(np.isnan(fractions), limits[:, None], fractions)
        valueless = (needs_flow & np.isnan(flows[0])) | (needs_methane & np.isnan(fractions[0]))
        if self._site.rules.drops_days:
            valueless |= self._in_silent_quarter(ledger, name)
        series = []
        for side, flow, fraction in zip(("low", "high"), np.nan_to_num(flows), np.nan_to_num(fractions), strict=True):
            known = np.where(untiered, column("measured_scf"), column(f"volume_{side}_scf"))
            open_methane = np.where(untiered, known, column(f"open_methane_{side}_scf")) + open_both * flow
            ch4 = column(f"ch4_{side}_scf") + column("open_flow_ch4") * flow + open_methane * fraction
            burnt = np.where(untiered, column("measured_burnt_scf") * ~unburnt, column(f"burnt_{side}_scf"))
            series.append(Series(*(values * ~valueless for values in (known + open_flow * flow, ch4, burnt))))
        return Completed(series[0], series[1], valueless, unsampled)

    def _in_silent_quarter(self, ledger: Ledger, name: str) -> Mask:
        """The rows in a quarter without any methane reading, where not even a proposed value may serve."""
        tag, zone = self._site.streams[name].methane, self._site.zone
        silent = np.zeros(len(ledger), bool)
        if tag not in self.samples and not ledger.total(f"{name}:proposed_hours"):
            return silent
        for month, rows in self._months(ledger.starts):
            quarter = quarter_of(month)
            if tag in self.samples:
                silent[rows] = quarter not in self.samples[tag].sampled
            else:
                whole = self._evidence.ledger(midnight(quarter, zone), midnight(add_months(quarter, 3), zone))
                silent[rows] = not whole.total(f"{tag}:valid_slots")
        return silent & (ledger[f"{name}:hours"] > 0)

    def _months(self, starts: Instants) -> list[tuple[date, slice]]:
        if not len(starts):
            return []
        months = Period(self._site.zone, int(starts[0]), int(starts[-1]) + 1).months()
        return [(month, slice(*starts.searchsorted((part.start, part.end)))) for month, part in months.items()]
