"""Site-specific B0 from laboratory assays (CAR section 6.1)."""

from statistics import fmean

import numpy as np

from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.parameters import CONSTANTS
from firedamp.protocols.livestock.records import Assay
from firedamp.quantify.gaps import confidence_limits
from firedamp.quantify.grid import Period


def b0(site: LivestockSite, period: Period, group: str | None) -> float | None:
    """The assayed B0 of a group's manure, or with no group of the effluent; None if the period has too few runs."""
    batches = [batch for batch in in_period(site, period) if batch.group == group and not _fault(site, batch)]
    runs = [run for batch in batches for run in batch.runs]
    if len(runs) < _runs_needed(group):
        return None
    if group is None:
        return fmean(runs)
    flush_water = [run for batch in batches for run in batch.flush_water]
    lower, _ = confidence_limits(np.array(runs), CONSTANTS.assay_confidence)
    return max(0.0, lower - (fmean(flush_water) if flush_water else 0.0))


def in_period(site: LivestockSite, period: Period) -> list[Assay]:
    last = max(period.start, period.end - 1)
    return [
        batch for batch in site.records_of(Assay) if period.first_day <= batch.date and site.instant(batch.date) <= last
    ]


def why_unused(site: LivestockSite, period: Period, batch: Assay) -> str | None:
    if fault := _fault(site, batch):
        return fault
    return f"it needs {_runs_needed(batch.group)} runs" if b0(site, period, batch.group) is None else None


def _runs_needed(group: str | None) -> int:
    return CONSTANTS.manure_runs if group else CONSTANTS.triplicate_runs


def _fault(site: LivestockSite, batch: Assay) -> str | None:
    samples_needed = CONSTANTS.manure_samples if batch.group else CONSTANTS.effluent_samples
    if all(site.category(name).endswith("swine") for name in ([batch.group] if batch.group else site.herd)):
        return "swine take the table's value"
    if not CONSTANTS.assay_first_month <= batch.date.month <= CONSTANTS.assay_last_month:
        return "sampling must be in August to October"
    if abs(batch.control_error) > CONSTANTS.assay_control_error:
        return f"its control is over {CONSTANTS.assay_control_error:.0%} off"
    if batch.samples < samples_needed:
        return f"the composite needs {samples_needed} samples"
    if 0 < len(batch.flush_water) < CONSTANTS.triplicate_runs:
        return f"the flush water needs {CONSTANTS.triplicate_runs} runs"
    return None
