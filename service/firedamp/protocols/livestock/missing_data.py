"""The values that only a whole month or period can give, and the two series that they complete.

These are methane samples and the last two rows of CARB's Table B.1. Shorter gaps are filled in `rollup`.
"""

from datetime import date
from math import sqrt
from typing import NamedTuple

import numpy as np

from firedamp.protocols.livestock import columns
from firedamp.protocols.livestock.columns import Side, StreamRows
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.parameters import CONSTANTS
from firedamp.protocols.livestock.rollup import is_as_sent, standard_flow
from firedamp.protocols.livestock.samples import Samples
from firedamp.quantify.arrays import zero_if_missing
from firedamp.quantify.drift import Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.gaps import confidence_limits, student_t
from firedamp.quantify.grid import Period
from firedamp.quantify.ledger import HIGHEST, LOWEST, Ledger
from firedamp.quantify.lockstep import varies
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.site.clock import add_months, midnight, quarter_of

_ROUNDING = 1e-13  # of a sum of squares; below it, a spread is only the noise of adding up


class Limits(NamedTuple):
    """What stands in for a channel where the readings around a gap may not, in its unit. NaN if nothing can."""

    rule: str
    low: float = np.nan
    high: float = np.nan


class Series(NamedTuple):
    """A stream's gas in each row of a ledger, in scf."""

    biogas: Floats
    methane: Floats
    biogas_times_bde: Floats


class StreamGas(NamedTuple):
    low: Series
    high: Series
    without_value: Mask
    """The rows that need a value which nothing can give. They hold no gas."""
    without_sample: Mask
    """The rows of months in which no sample is in force."""


class _Fractions(NamedTuple):
    """The concentration that samples give each row; NaN where they give none."""

    low: Floats
    high: Floats
    without_sample: Mask
    without_substitute: Mask
    """Not even the other quarters' samples may serve, so the BDE is 0."""


def slot_corrections(site: LivestockSite, scenario: Scenario) -> Scenario:
    """The corrections for drift that change the ledger. Those of samples apply later."""
    return frozenset(correction for correction in scenario if not site.is_sampled(correction.tag))


class Substitutes:
    """One period's samples and limits. `ledger` is the period's, with rows for its silent time."""

    def __init__(self, site: LivestockSite, evidence: Evidence, period: Period, ledger: Ledger, scenario: Scenario):
        self._site = site
        self._evidence = evidence
        self._period = period
        self._ledger = ledger
        self._limits: dict[str, Limits] = {}
        self.scenario = slot_corrections(site, scenario)
        sampled = filter(site.is_sampled, site.methane_tags)
        self.samples = {tag: Samples(site, evidence, tag, period, scenario) for tag in sampled}

    def limits(self, tag: str) -> Limits:
        """The last row of CARB's Table B.1. CAR has no such row."""
        if self._site.rules.drops_days:
            return Limits("none")
        if tag not in self._limits:
            self._limits[tag] = self._sample_limits(tag) if tag in self.samples else self._slot_limits(tag)
        return self._limits[tag]

    def complete(self, ledger: Ledger, name: str) -> StreamGas:
        """A stream's low and high series in the rows of a ledger, none of which spans two months."""
        stream = self._site.streams[name]
        rows = StreamRows(ledger, name)
        fractions = self._from_samples(stream.methane, ledger.starts)
        # Without a sample, a flow gap is one of two missing parameters, so the readings around it no longer serve.
        unfilled = np.zeros(len(ledger), bool) if self._site.rules.drops_days else fractions.without_sample
        flow_missing = rows[columns.FLOW_MISSING] + np.where(unfilled, rows[columns.FLOW_SUBSTITUTED], 0.0)
        both_missing = np.where(unfilled, flow_missing, rows[columns.FLOW_AND_CONCENTRATION_MISSING])

        needs_flow = flow_missing > 0
        flow = self.limits(stream.flow) if needs_flow.any() else Limits("none")
        needs_concentration = (rows[columns.BIOGAS_WITHOUT_CONCENTRATION.format("high")] > 0) | (both_missing > 0)
        if np.isnan(fractions.low[needs_concentration]).any():
            limits = self.limits(stream.methane)
            scale = self._site.channels[stream.methane].scale.scale
            fractions.low[np.isnan(fractions.low)] = limits.low * scale
            fractions.high[np.isnan(fractions.high)] = limits.high * scale
        without_value = (needs_flow & np.isnan(flow.low)) | (needs_concentration & np.isnan(fractions.low))
        if self._site.rules.drops_days:
            without_value |= self._in_silent_quarter(ledger, name)

        def series(side: Side, flow: float, fraction: Floats) -> Series:
            def column(quantity: str) -> Floats:
                return rows[quantity.format(side)]

            flow = 0.0 if np.isnan(flow) else flow
            known = np.where(unfilled, column(columns.MEASURED_BIOGAS), column(columns.BIOGAS))
            biogas = known + flow_missing * flow
            without_concentration = np.where(unfilled, known, column(columns.BIOGAS_WITHOUT_CONCENTRATION))
            methane = column(columns.METHANE) + rows[columns.FLOW_MISSING_TIMES_CONCENTRATION] * flow
            methane += (without_concentration + both_missing * flow) * fraction
            times_bde = np.where(unfilled, column(columns.MEASURED_BIOGAS_TIMES_BDE), column(columns.BIOGAS_TIMES_BDE))
            times_bde[unfilled & fractions.without_substitute] = 0.0
            return Series(*(np.where(without_value, 0.0, scf) for scf in (biogas, methane, times_bde)))

        low = series("low", flow.low, zero_if_missing(fractions.low))
        high = series("high", flow.high, zero_if_missing(fractions.high))
        return StreamGas(low, high, without_value, fractions.without_sample)

    def _from_samples(self, tag: str, starts: Instants) -> _Fractions:
        count = len(starts)
        found = _Fractions(np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, bool), np.zeros(count, bool))
        if tag in self.samples:
            for month, rows in self._months(starts):
                in_force = self.samples[tag].in_force(month)
                found.low[rows] = in_force.low
                found.high[rows] = in_force.high
                found.without_sample[rows] = in_force.basis != "sample"
                found.without_substitute[rows] = in_force.basis == "none"
        return found

    def _slot_limits(self, tag: str) -> Limits:
        count = self._ledger.total(f"{tag}:valid_slots")
        if not count:
            return Limits("none")
        if count < max(2, CONSTANTS.long_gap_least_data * self._ledger.total(f"{tag}:due_slots")):
            return Limits("extreme-period", *self._extremes(tag))
        total = self._ledger.total(f"{tag}:sum")
        squares = self._ledger.total(f"{tag}:sum_of_squares")
        mean = total / count
        deviations = squares - total * mean
        variance = deviations / (count - 1) if deviations > _ROUNDING * squares else 0.0
        spread = student_t(CONSTANTS.long_gap_confidence, int(count)) * sqrt(variance / count)
        return Limits("cl99-period", max(mean - spread, 0.0), mean + spread)

    def _extremes(self, tag: str) -> tuple[float, float]:
        """The ledger has those of the values as they were sent. Any others are worked out from the readings."""
        if varies(self._period.end) or not is_as_sent(self._site, tag):
            values = self._valid_values(tag)
            return float(values.min()), float(values.max())
        rows = self._ledger
        valid = rows[f"{tag}:valid_hours"] > 0
        return float(rows[tag + LOWEST][valid].min()), float(rows[tag + HIGHEST][valid].max())

    def _valid_values(self, tag: str) -> Floats:
        evidence = self._evidence
        span = max(self._period.start, evidence.covered[0]), min(self._period.end, evidence.covered[1])
        slots = evidence.slots(tag, *span, self.scenario)
        if tag in self._site.flow_tags:
            whole = int(slots.edges[0]), int(slots.edges[-1])
            slots = standard_flow(self._site, tag, lambda other: evidence.slots(other, *whole, self.scenario))
        return slots.values[slots.measured & slots.within(span)]

    def _sample_limits(self, tag: str) -> Limits:
        samples = self.samples[tag]
        values = np.array(samples.in_period) / self._site.channels[tag].scale.scale
        if not len(values):
            return Limits("none")
        share_sampled = len(samples.sampled.intersection(samples.quarters)) / len(samples.quarters)
        if len(values) < 2 or share_sampled < CONSTANTS.long_gap_least_data:
            return Limits("extreme-period", float(values.min()), float(values.max()))
        low, high = confidence_limits(values, CONSTANTS.long_gap_confidence)
        return Limits("cl99-period", max(low, 0.0), high)

    def _in_silent_quarter(self, ledger: Ledger, name: str) -> Mask:
        """The rows in a quarter without any methane reading, where not even a proposed value may serve (erratum 7)."""
        tag = self._site.streams[name].methane
        zone = self._site.zone
        silent = np.zeros(len(ledger), bool)
        if tag not in self.samples and not ledger.total(f"{name}:{columns.PROPOSED_HOURS}"):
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
