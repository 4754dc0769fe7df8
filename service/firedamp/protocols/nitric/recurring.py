"""Outages that come by the clock. The look-back has no such hour, so it cannot stand for them."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import compress

from firedamp.protocols.common.checks.history import duration
from firedamp.protocols.common.checks.substitutes import recur_daily
from firedamp.protocols.common.checks.thresholds import SCREENING
from firedamp.protocols.findings import Fault, check
from firedamp.protocols.nitric.eligibility import NitricReview
from firedamp.protocols.nitric.gaps import outages
from firedamp.quantify import grid
from firedamp.quantify.ranges import intersect, merge
from firedamp.site.clock import DAY, HOUR

_CALIBRATION_HOURS = 2  # a daily calibration may straddle two clock hours
_WEEK = 7 * DAY


@check(
    "outage-recurs",
    "held",
    "missing",
    rule=f"A monitor is out for over {_CALIBRATION_HOURS} hours at the same time of day, on "
    f"{SCREENING['substitutes']['same_hour_days']} days of seven. Those hours are held.",
    remedy="Import the missing readings, or release the hold with evidence that the plant ran as in its other hours.",
)
def outage_recurs(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    start, end = review.result.calculated
    since = max(start - _WEEK, site.begins)
    if since >= end:
        return
    missing = defaultdict(list)
    for used in outages(review.result.history, since, end):
        missing[site.monitors[used.quantity].channel].append((used.outage.start, used.outage.end))
    midnights = grid.edges(site.zone, DAY, since, end)
    for tag, spans in missing.items():
        gaps = [(first, last) for first, last in merge(spans) if last - first > _CALIBRATION_HOURS * HOUR]
        recurring = list(compress(gaps, recur_daily(midnights, gaps)))
        if during := intersect(recurring, [(start, end)]):
            message = f"{tag} is out at the same time each day. The substitutes for {duration(during)} are in doubt."
            forfeits = [forfeit for span in during for forfeit in review.forfeit(*span)]
            yield Fault(tag, message, during[0][0], during[-1][1], forfeits)


CHECKS = (outage_recurs,)
