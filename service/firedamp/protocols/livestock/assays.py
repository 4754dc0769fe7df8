"""Site-specific B0 from laboratory assays (CAR section 6.1)."""

from collections.abc import Iterator
from statistics import fmean

import numpy as np

from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.records import Assay
from firedamp.quantify.gaps import confidence_limits
from firedamp.quantify.grid import Period


def b0(site: LivestockSite, period: Period, group: str | None) -> float | None:
    """The assayed B0 of a group's manure, or with no group of the effluent; None if the period has too few runs."""
    batches = [batch for batch in _batches(site, period) if batch.group == group and not _fault(site, batch)]
    runs = [run for batch in batches for run in batch.runs]
    if len(runs) < (6 if group else 3):
        return None
    if group is None:
        return fmean(runs)
    flush_water = [run for batch in batches for run in batch.flush_water]
    lower, _ = confidence_limits(np.array(runs), 0.90)
    return max(0.0, lower - (fmean(flush_water) if flush_water else 0.0))


def objections(site: LivestockSite, period: Period) -> Iterator[str]:
    for batch in _batches(site, period):
        fault = _fault(site, batch)
        if not fault and b0(site, period, batch.group) is None:
            fault = f"it needs {'six' if batch.group else 'three'} runs"
        if fault:
            yield f"The B0 assay of {batch.group or 'the effluent'} on {batch.date} is not used: {fault} (section 6.1)."


def _batches(site: LivestockSite, period: Period) -> list[Assay]:
    return [batch for batch in site.records_of(Assay) if period.first_day <= batch.date <= period.last_day]


def _fault(site: LivestockSite, batch: Assay) -> str | None:
    if all(site.category(name).endswith("swine") for name in ([batch.group] if batch.group else site.herd)):
        return "swine take the table's value"
    if not 8 <= batch.date.month <= 10:
        return "sampling must be in August to October"
    if abs(batch.control_error) > 0.15:
        return "its control is over 15 % off"
    if batch.samples < (6 if batch.group else 2):
        return f"the composite needs {'six' if batch.group else 'two'} samples"
    if 0 < len(batch.flush_water) < 3:
        return "the flush water needs three runs"
    return None
