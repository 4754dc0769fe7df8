"""Methane from spot samples: the fraction in force in each month."""

from datetime import date
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.memory import remembered
from firedamp.quantify.drift import Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.gas import in_base_unit
from firedamp.quantify.grid import Period
from firedamp.quantify.slots import valid_values
from firedamp.site.clock import add_months, local_date, quarter_of


class Sample(NamedTuple):
    time: int
    month: date
    fraction: float


class InForce(NamedTuple):
    basis: Literal["sample", "other-quarters", "none"]
    low: float = np.nan
    high: float = np.nan


class Samples:
    """One channel's samples, as they bear on one period."""

    def __init__(self, site: LivestockSite, evidence: Evidence, tag: str, period: Period, scenario: Scenario) -> None:
        self._fills_a_quarter = site.rules.fills_a_quarter
        self.all = remembered(evidence, ("samples", tag), lambda: _read(site, evidence, tag))
        for fix in scenario:
            if fix.tag == tag:
                self.all = [
                    s._replace(fraction=s.fraction / (1 + fix.drift)) if fix.start <= s.time < fix.end else s
                    for s in self.all
                ]
        self.quarters = sorted(set(map(quarter_of, period.months())))
        self.sampled = {quarter_of(sample.month) for sample in self.all}
        self.in_period = [sample.fraction for sample in self.all if period.start <= sample.time < period.end]

    def in_force(self, month: date) -> InForce:
        """A month's fraction: CARB section 5.2(d), and for a quarter without a sample its Table B.1."""
        fractions = [sample.fraction for sample in self.behind(month)]
        if not fractions:
            return InForce("none")
        if quarter_of(month) in self.sampled:
            return InForce("sample", fmean(fractions), fmean(fractions))
        return InForce("other-quarters", min(fractions), max(fractions))

    def behind(self, month: date) -> list[Sample]:
        """The month's own samples, else the latest earlier one, so long as its quarter has a sample."""
        quarter = quarter_of(month)
        if quarter not in self.sampled:
            return self._of_other_quarters(quarter)
        own = [sample for sample in self.all if sample.month == month]
        return own or [sample for sample in self.all if sample.month < month][-1:]

    def _of_other_quarters(self, quarter: date) -> list[Sample]:
        first_without = next((other for other in self.quarters if other not in self.sampled), None)
        if not self._fills_a_quarter or quarter != first_without:
            return []
        others = [sample for sample in self.all if quarter_of(sample.month) in self.quarters]
        # A period that has only just begun has no other quarters yet, so the three before it serve.
        return others or [sample for sample in self.all if add_months(quarter, -9) <= sample.month < quarter]


def _read(site: LivestockSite, evidence: Evidence, tag: str) -> list[Sample]:
    if evidence.extent is None:
        return []
    installed, removed = site.channels[tag].service(site.zone)
    start, end = max(installed, evidence.extent.first), min(removed, evidence.extent.last + 1)
    if start >= end:
        return []
    series = evidence.readings([tag], start, end)[tag]
    fractions = in_base_unit(site, tag, valid_values(site, tag, series))
    valid = ~np.isnan(fractions)
    return [
        Sample(time, local_date(time, site.zone).replace(day=1), fraction)
        for time, fraction in zip(series.time[valid].tolist(), fractions[valid].tolist(), strict=True)
    ]
