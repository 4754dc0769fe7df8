"""Equations 29 and 31 credit the energy that captured methane displaces, so there can be no more than it yields."""

from collections.abc import Iterator

import numpy as np

from firedamp.protocols.common.checks.history import duration, episodes
from firedamp.protocols.common.energy import BEST_ELECTRICAL_EFFICIENCY, most_mwh
from firedamp.protocols.findings import Fault, Forfeit, Review, check
from firedamp.protocols.vmr0002.document import PARAMETERS, VmrSite
from firedamp.protocols.vmr0002.rollup import GJ_PER_MWH, delivered_column
from firedamp.protocols.vmr0002.years import VmrResult
from firedamp.quantify.frame import runs
from firedamp.quantify.grid import ceil_slot, floor_slot
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range, merge, overlaps, subtract
from firedamp.quantify.readings import Floats, Mask
from firedamp.quantify.screening import Flaw
from firedamp.site.clock import DAY, HOUR, ceil_day, floor_day

VmrReview = Review[VmrSite, VmrResult]

_MOST_GJ_PER_T: float = PARAMETERS["constants"]["most_energy"]["value"]
_SHORT_GAP = DAY
_UNUSUAL_YIELD = 1.03
"""One hour of output without gas raises a day's yield this far above the usual. Such a day's hours are read."""


@check(
    "energy-beyond-gas",
    "held",
    "displaced",
    rule=f"More energy was delivered than the methane burnt can yield: {BEST_ELECTRICAL_EFFICIENCY:.0%} of its heat "
    f"as electricity, or {_MOST_GJ_PER_T:g} GJ a tonne in all. That time's energy is held, and its gas is not. "
    "A flow meter may be silent for up to a day, but not below its range.",
    remedy="Check the meters' units. If the plant ran on another fuel, exclude that time's energy readings.",
)
def energy_beyond_gas(review: VmrReview) -> Iterator[Fault]:
    for kind, tags in review.site.claims.items():
        if not tags:
            continue
        doubtful = subtract(_unsupported(review, kind), _short_gaps(review, kind))
        for during in episodes(review, doubtful):
            message = (
                f"For {duration(during)} {', '.join(tags)} shows more {kind.replace('_', ' ')} delivered than the "
                "methane burnt can yield. Gas counts as burnt only while its use is shown to operate."
            )
            forfeits = [
                Forfeit(name, *span, "delivered") for name in review.site.answerable_for(kind) for span in during
            ]
            yield Fault(tags[0], message, during[0][0], during[-1][1], forfeits)


def _short_gaps(review: VmrReview, kind: str) -> list[Range]:
    """The hours in which a flow meter was briefly silent, which is no sign of another fuel."""
    site = review.site
    flows = {site.streams[name].flow for name in site.makers(kind)}
    gaps = [gap for gap in review.days.spans("gap") if gap.owner in flows and gap.end - gap.start <= _SHORT_GAP]
    silent = merge((floor_slot(site.zone, HOUR, gap.start), ceil_slot(site.zone, HOUR, gap.end)) for gap in gaps)
    return subtract(silent, _no_methane(review, kind))


def _no_methane(review: VmrReview, kind: str) -> list[Range]:
    """When a meter or an analyser read below its range. That is a gap, and yet it shows that no methane flowed."""
    streams = [review.site.streams[name] for name in review.site.makers(kind)]
    tags = {tag for stream in streams for tag in (stream.flow, stream.methane)}
    flaws = [span for span in review.days.spans("flaw") if span.owner in tags]
    return merge((span.start, span.end) for span in flaws if span.label == Flaw.BELOW_RANGE.label)


def _unsupported(review: VmrReview, kind: str) -> Iterator[Range]:
    site = review.site
    period = review.period
    days = review.days
    meters = [*site.claims[kind], *(site.streams[name].flow for name in site.makers(kind))]
    slot = max(HOUR, *(site.channels[tag].cadence or DAY for tag in meters))
    needed = _methane_needed(site, kind, days)
    metered = _methane_metered(site, kind, days)
    suspect = needed > np.where(_unanalysed(site, kind, days) & (slot > HOUR), np.inf, metered)
    both = (needed > 0) & (metered > 0)
    if slot == HOUR and both.any():
        suspect |= needed > metered * np.median(needed[both] / metered[both]) * _UNUSUAL_YIELD
    no_methane = _no_methane(review, kind)
    for first, last in runs(suspect):
        start = max(period.start, floor_day(int(days.starts[first]), site.zone))
        end = min(period.end, ceil_day(int(days.starts[last - 1]) + 1, site.zone))
        if slot > HOUR:
            yield start, end
            continue
        hours = review.evidence.ledger(start, end, "hour")
        for first_hour, last_hour in runs(_beyond(site, kind, hours, no_methane)):
            yield int(hours.starts[first_hour]), int(hours.starts[last_hour - 1]) + HOUR


def _beyond(site: VmrSite, kind: str, hours: Ledger, no_methane: list[Range]) -> Mask:
    """An hour may draw on the gas of the one before, since a boiler stays hot and two meters' clocks may differ."""
    metered = _methane_metered(site, kind, hours)
    allowed = np.maximum(metered, np.append(0.0, metered[:-1]))
    beyond: Mask = _methane_needed(site, kind, hours) > allowed
    shown_empty: Mask = np.array([overlaps(no_methane, start, start + HOUR) for start in hours.starts.tolist()], bool)
    return beyond & (shown_empty | ~_unanalysed(site, kind, hours))


def _methane_needed(site: VmrSite, kind: str, rows: Ledger) -> Floats:
    """The least methane, in tonnes, that can have delivered each row's energy."""
    energy = rows[delivered_column(kind)]
    if kind == "electricity":
        return energy / most_mwh(1.0)
    gj = energy
    if kind == "heat" and site.claims.get("electricity"):
        gj = np.where(energy > 0, energy + rows[delivered_column("electricity")] * GJ_PER_MWH, 0.0)
    return gj / _MOST_GJ_PER_T


def _methane_metered(site: VmrSite, kind: str, rows: Ledger) -> Floats:
    """Gas that went to a use which was not shown to operate has yielded nothing."""
    return sum((rows[f"{name}:operating_ch4_t"] for name in site.makers(kind)), np.zeros(len(rows)))


def _unanalysed(site: VmrSite, kind: str, rows: Ledger) -> Mask:
    """The rows in which a meter shows gas and only its analysis is missing. That gas is taken to have been enough."""
    found = np.zeros(len(rows), bool)
    for name in site.makers(kind):
        flow, *others = site.inputs(site.streams[name])
        for tag in others:
            slower = (site.channels[tag].cadence or 0) > HOUR
            lacking = rows[f"{name}:ch4_t"] == 0 if slower else rows[f"{tag}:valid_hours"] < rows[f"{tag}:due_hours"]
            found |= lacking & (rows[f"{flow}:working_hours"] > 0)
    return found
