"""An N2O analyser that steps to a level which earns more, as when its range or its unit is changed (section 6.2.2).

The shared check of magnitudes must allow for all that a gauze or a catalyst does over months. Neither changes much
overnight, so a step can be judged more closely.
"""

from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

import numpy as np

from firedamp.protocols.common.checks.history import doubted, duration, episodes, reading, stretches
from firedamp.protocols.common.checks.thresholds import ROLES
from firedamp.protocols.findings import Fault, check
from firedamp.protocols.nitric.baseline import sampling_span
from firedamp.protocols.nitric.document import Quantity
from firedamp.protocols.nitric.eligibility import NitricReview
from firedamp.protocols.nitric.parameters import DOUBT
from firedamp.protocols.nitric.rollup import column
from firedamp.quantify import grid
from firedamp.quantify.frame import runs
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.site.clock import DAY, HOUR, floor_day

_WEEK = 7
_FEWEST_DAYS = 2
_PLAINLY = 2
"""This many times beyond the limit of `reading-implausible`, that finding is left to speak alone."""


class _Hours(NamedTuple):
    rows: Ledger
    midnights: Instants
    day: Instants
    """For each row, the number of its day."""

    def mean(self, quantity: Quantity) -> Floats:
        """Of the operating slots, in mg/m³; NaN if there are none."""
        slots = self.rows[column(f"{quantity}_slots")]
        return self.rows[column(f"{quantity}_sum")] / np.where(slots > 0, slots, np.nan)

    def daily(self, hourly: Floats | Mask) -> Floats:
        return np.bincount(self.day, hourly, len(self.midnights) - 1).astype(np.float64)


def _hours(review: NitricReview, start: int, end: int) -> _Hours:
    midnights = grid.edges(review.site.zone, DAY, start, max(start, end))
    rows = review.result.history.hours(start, max(start, end))
    return _Hours(rows, midnights, midnights.searchsorted(rows.starts, "right") - 1)


def _level_before(hours: _Hours, values: Floats, step: float, fresh_starts: Mask) -> Floats:
    """For each hour, the level of the days before it, leaving out those that had stepped up. NaN if there is none."""
    known = ~np.isnan(values)
    counts = hours.daily(known)
    levels = np.exp(hours.daily(np.log(np.where(known, values, 1.0))) / np.where(counts > 0, counts, np.nan))
    before = np.full(len(levels), np.nan)
    if not known.any() or np.nanmax(values) <= step * np.nanmin(levels):
        return before[hours.day]
    typical = np.nanmedian(levels)
    sound: list[float] = []
    for day, level in enumerate(levels.tolist()):
        if fresh_starts[day]:
            sound = []
        if len(sound) >= _FEWEST_DAYS:
            before[day] = max(median(sound), median(sound[-_WEEK:]))
        if len(sound) < DOUBT.n2o_level_days:
            # So few days may themselves be the ones that are out of line.
            before[day] = np.maximum(before[day], typical)
        if counts[day] and not level > step * before[day]:
            sound.append(level)
    return before[hours.day]


def _faults(review: NitricReview, quantity: Quantity, hours: _Hours, before: Floats, stepped: Mask) -> Iterator[Fault]:
    site = review.site
    tag = site.monitors[quantity].channel
    read = hours.mean(quantity) / site.size(tag)
    if normal := site.channels[tag].normal:
        stepped = stepped & ((read < normal[0]) | (read > normal[1]))
    lasting = np.zeros_like(stepped)
    with_value = np.flatnonzero(~np.isnan(read))
    for first, last in runs(stepped[with_value]):
        if last - first >= DOUBT.n2o_step_hours:
            lasting[with_value[first:last]] = True
    starts = hours.rows.starts
    for during in episodes(review, stretches(hours.rows, lasting, starts + HOUR)):
        inside = lasting & (starts >= during[0][0]) & (starts < during[-1][1])
        usual = float(f"{before[inside][0] / site.size(tag):.3g}")
        level = float(f"{np.median(read[inside]):.3g}")
        message = (
            f"{tag} went from about {reading(review, tag, usual)} to about {reading(review, tag, level)} for "
            f"{duration(during)}, which is more than a gauze or a catalyst changes by itself."
        )
        yield doubted(review, tag, message, during)


def _steps_up(review: NitricReview, quantity: Quantity, hours: _Hours) -> Iterator[Fault]:
    """Of the N2O that sets a baseline."""
    read = hours.mean(quantity)
    read[read <= 0] = np.nan
    before = _level_before(hours, read, DOUBT.n2o_step_up, np.zeros(len(hours.midnights), np.bool_))
    role = ROLES[review.uses[review.site.monitors[quantity].channel].role]
    stepped = (read > DOUBT.n2o_step_up * before) & (read < _PLAINLY * (role.above or np.inf) * before)
    return _faults(review, quantity, hours, before, stepped)


def _steps_down(review: NitricReview, hours: _Hours) -> Iterator[Fault]:
    """Of the N2O that is emitted. A catalyst can be renewed in a stop, and the end of a bypass is no step."""
    site = review.site
    unabated = review.result.terms["conc_bl_mg_per_m3"].value if site.baseline else hours.mean("inlet")
    read = hours.mean("outlet")
    read[(read <= 0) | (read > DOUBT.bypassed_share * unabated)] = np.nan
    renewed = hours.daily(hours.rows[column("stopped_hours")]) >= DOUBT.renewal_hours
    for run in site.campaigns:
        renewed |= hours.midnights[:-1] == floor_day(run.start, site.zone)
    before = 1 / _level_before(hours, 1 / read, DOUBT.n2o_step_down, renewed)
    role = ROLES[review.uses[site.cems.n2o.channel].role]
    stepped = (read < before / DOUBT.n2o_step_down) & (read > before / (_PLAINLY * (role.below or np.inf)))
    return _faults(review, "outlet", hours, before, stepped)


@check(
    "n2o-level-stepped",
    "held",
    "consistency",
    rule=f"For {DOUBT.n2o_step_hours} operating hours, the N2O of the baseline is over {DOUBT.n2o_step_up} times "
    f"that of the days before, or the N2O emitted is under 1/{DOUBT.n2o_step_down} of it. A fall after a stop, a new "
    "campaign or a bypass is no fault, nor is a value in the channel's `normal` range.",
    remedy="Check the analyser's range, its unit (1 ppmv is 1.96 mg/m³) and its sample line. If the readings are true, "
    "declare the channel's `normal` range or release the hold.",
)
def n2o_level_stepped(review: NitricReview) -> Iterator[Fault]:
    site = review.site
    start, end = review.result.calculated
    hours = _hours(review, max(floor_day(start - DOUBT.reference_days * DAY, site.zone), site.begins), end)
    yield from _steps_down(review, hours)
    if site.baseline:
        yield from _steps_up(review, "outlet", _hours(review, *sampling_span(site, site.baseline)))
    else:
        yield from _steps_up(review, "inlet", hours)


CHECKS = (n2o_level_stepped,)
