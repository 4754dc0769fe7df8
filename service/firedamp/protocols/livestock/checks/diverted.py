"""A meter's gap is filled with its usual flow. One digester feeds all the meters, so another may have had that gas."""

from collections.abc import Iterator

from firedamp.protocols.common.checks.history import doubted, duration, histories
from firedamp.protocols.common.checks.substitutes import credited_fills
from firedamp.protocols.findings import Fault, check
from firedamp.protocols.livestock import columns
from firedamp.protocols.livestock.checks.support import FarmReview
from firedamp.protocols.livestock.parameters import THRESHOLDS
from firedamp.quantify.ranges import Range
from firedamp.site.clock import HOUR, ceil_day, floor_day


def _scf_an_hour(review: FarmReview, streams: list[str], spans: list[Range]) -> float:
    """The streams' mean flow in that time, with their substitutes."""
    zone = review.site.zone
    rows = [
        review.evidence.ledger(floor_day(start, zone), ceil_day(end, zone), "hour").between(start, end)
        for start, end in spans
    ]
    flow = 0.0
    for name in streams:
        scf = sum(each.total(f"{name}:{columns.BIOGAS.format('low')}") for each in rows)
        hours = sum(each.total(f"{name}:{columns.ELAPSED_HOURS}") for each in rows)
        if hours:
            flow += scf / hours
    return flow


@check(
    "substitute-metered-elsewhere",
    "held",
    "substitution",
    rule=f"In a meter's filled gap of {THRESHOLDS.diverted_hours} hours or more, the other meters show more gas than "
    f"before and after it, by over {THRESHOLDS.diverted_share:.0%} of the substitute. Only the substitute is held.",
    remedy="Import the missing readings, or release the hold with evidence that the digester made that much more gas.",
)
def substitute_metered_elsewhere(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    for name in site.meters:
        tag = site.streams[name].flow
        others = [other for other in site.meters if site.streams[other].flow != tag]
        if not others:
            continue
        for history in histories(review):
            for fill in credited_fills(history).get(tag, ()):
                gap = fill.start, fill.end
                if fill.end - fill.start < THRESHOLDS.diverted_hours * HOUR or not review.bears_on(*gap):
                    continue
                around = [(fill.start - fill.window, fill.start), (fill.end, fill.end + fill.window)]
                substitute = _scf_an_hour(review, [name], [gap])
                rise = _scf_an_hour(review, others, [gap]) - _scf_an_hour(review, others, around)
                if rise > THRESHOLDS.diverted_share * substitute > 0:
                    meters = ", ".join(site.streams[other].flow for other in others)
                    message = (
                        f"For {duration([gap])} {tag} was filled with {substitute:,.0f} scf an hour, while {meters} "
                        f"showed {rise:,.0f} more than before and after. The same gas may count twice."
                    )
                    yield doubted(review, tag, message, [gap], substitutes=True)


CHECKS = (substitute_metered_elsewhere,)
