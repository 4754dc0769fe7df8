"""Stretches that people have excluded. Nobody may gain by that without answering for it."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from firedamp.protocols.common.checks.history import credited_gas, doubted, duration, hour_ends, stretches
from firedamp.protocols.common.checks.thresholds import ROLES, SCREENING
from firedamp.protocols.findings import Fault, Review, check
from firedamp.quantify.drift import DriftCorrection
from firedamp.quantify.exclusions import records_behind, restorations, with_restored
from firedamp.quantify.grid import ceil_slot, floor_slot
from firedamp.site import Site
from firedamp.site.clock import DAY, HOUR

_APART = SCREENING["exclusions"]["apart"]
_SAMPLE_REACH = 366 * DAY  # a sample may stand in for one that is missing some quarters later


@check(
    "readings-excluded",
    "held",
    "monitoring",
    rule="An `exclusion` record makes readings count as missing. What the period then earns above what it would with "
    "them is held; if that is nothing, this is a note. If some of a stretch's hours lie over "
    f"{_APART:.0%} above its substitute, those as far below it are held too.",
    remedy="If tonnes are held, release them with evidence that the instrument read wrong, or withdraw the exclusion.",
)
def readings_excluded(review: Review[Any, Any]) -> Iterator[Fault]:
    site = review.site
    for stretch in restorations(site):
        reach = review.evidence.engine.reach if site.channels[stretch.tag].cadence else _SAMPLE_REACH
        if not review.bears_on(stretch.start - reach, stretch.end + reach):
            continue
        reasons = "; ".join(each.account for each in records_behind(site, stretch))
        message = (
            f"{stretch.tag} is excluded for {duration([(stretch.start, stretch.end)])} ({reasons}). "
            "What stands in for its readings may not earn more than they did."
        )
        inside = review.bears_on(stretch.start, stretch.end)
        restore = partial(_restore, stretch)
        yield Fault(
            stretch.tag,
            message,
            stretch.start,
            stretch.end,
            amend=restore,
            doubts_subject=False,
            only_if_held=not inside,
        )
        if inside:
            yield from _hidden_by_a_spike(review, stretch)


def _restore(stretch: DriftCorrection, site: Site) -> Site:
    return with_restored(site, stretch)


def _hidden_by_a_spike(review: Review[Any, Any], stretch: DriftCorrection) -> Iterator[Fault]:
    """Over the whole stretch, what a spike would have earned could pay for filling the low readings beside it."""
    tag = stretch.tag
    if tag not in review.uses or "below" not in ROLES[review.uses[tag].role].earns_less:
        return
    start = floor_slot(review.site.zone, HOUR, max(stretch.start, review.period.start))
    end = ceil_slot(review.site.zone, HOUR, min(stretch.end, review.period.end))
    hours = review.evidence.ledger(start, end, "hour")
    filled = credited_gas(review, tag, hours)
    as_read = credited_gas(review, tag, review.evidence.ledger(start, end, "hour", frozenset([stretch])))
    low = as_read < (1 - _APART) * filled
    if low.any() and (as_read > (1 + _APART) * filled).any():
        during = stretches(hours, low, hour_ends(review, tag, hours))
        message = (
            f"An excluded stretch of {tag} holds both high and low readings. "
            f"For {duration(during)} the substitute earns far more than the readings did."
        )
        yield doubted(review, tag, message, during, substitutes=True)
