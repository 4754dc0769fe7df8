"""The baseline sampling period of a secondary project (section 5.1.3.1)."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from firedamp.protocols.nitric.conditions import broken_means
from firedamp.protocols.nitric.document import Baseline, NitricSite, Quantity
from firedamp.protocols.nitric.history import History
from firedamp.protocols.nitric.outliers import find_outliers
from firedamp.protocols.nitric.parameters import DOUBT, MOST_TIME_OUTSIDE, SAMPLING_DAYS
from firedamp.protocols.nitric.plant import Condition, starting_in, within_limits
from firedamp.protocols.nitric.rollup import column
from firedamp.protocols.nitric.timeline import Filled, timeline
from firedamp.quantify.grid import calendar_days
from firedamp.quantify.ranges import Range
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.site.clock import DAY, HOUR

READINGS_ABSENT = "baseline-readings-absent"

_ROUNDING = 1e-11  # of a running total that meets the cap exactly


@dataclass(frozen=True)
class Sample:
    """The baseline sampling period: as sampled, within the volume cap (step 1), and within the AOC (step 2)."""

    hours: list[float]
    acid_t: list[float]
    outside_share: float
    condition_means: dict[Condition, float | None]
    means: dict[Quantity, float]
    outliers: dict[Quantity, int]
    faults: list[str]
    """Why it is invalid."""

    @property
    def n2o_per_acid(self) -> float:
        """In proportion to the baseline factor that it gives."""
        if self.faults:
            return 0.0
        return self.means["flow"] * self.means["outlet"] * self.hours[2] / self.acid_t[2]


class _Slots(NamedTuple):
    """The operating slots of the sampling period."""

    starts: Instants
    hours: Floats
    acid_t: Floats
    has_acid: Mask
    conditions: dict[Condition, Floats]
    measured: dict[Quantity, Floats]

    @property
    def nbytes(self) -> int:
        arrays = self.starts, self.hours, self.acid_t, self.has_acid, *self.conditions.values(), *self.measured.values()
        return sum(array.nbytes for array in arrays)


def sampling_span(site: NitricSite, baseline: Baseline) -> Range:
    """The sampling period, less any of it after the catalyst went in."""
    return min(site.instant(baseline.start), site.begins), min(site.instant(baseline.end), site.begins)


def sampling_days(site: NitricSite, baseline: Baseline) -> float:
    return calendar_days(site.zone, *sampling_span(site, baseline))


def first_weeks(history: History, baseline: Baseline) -> tuple[float, float]:
    """Of the first ten weeks: the hours that were sampled, and those with neither a sample nor a sign of a stop."""
    site = history.site
    start, end = sampling_span(site, baseline)
    end = min(end, start + SAMPLING_DAYS * DAY)
    rows = history.metered_hours(start, end)
    sampled = rows.total(column("acid_slots")) * site.cadence / HOUR
    return sampled, (end - start) / HOUR - sampled - rows.total(column("stopped_hours"))


def baseline_sample(history: History, baseline: Baseline) -> Sample:
    return history.remember("sample", lambda: _cautious_sample(history, baseline))


def _cautious_sample(history: History, baseline: Baseline) -> Sample:
    """The sample as it stands, or without the time in doubt if that gives the lower factor."""
    site = history.site
    slots = history.lasting("sampled slots", *_covered(history, baseline), lambda: _read(history, baseline))
    whole = _sample(history, baseline, slots, np.zeros(len(slots.starts), np.bool_))
    forfeits = [(each.start, each.end) for each in history.dated_forfeits() if each.part != "substitutes"]
    doubted = starting_in(slots.starts, forfeits)
    absent = history.cautious(READINGS_ABSENT, "baseline")
    if whole.faults or not (absent or doubted.any()):
        return whole

    rest = _sample(history, baseline, slots, doubted)
    doubted_h = float(slots.hours[doubted].sum())
    sampled_h, absent_h = first_weeks(history, baseline) if absent else (rest.hours[0] - doubted_h, 0.0)
    ten_weeks_h = SAMPLING_DAYS * DAY / HOUR
    if sampled_h < DOUBT.least_sampled_share * ten_weeks_h or absent_h > DOUBT.most_absent_share * ten_weeks_h:
        rest.faults.append("too little of it is beyond doubt")
    if not rest.faults:
        # N2O rises as a gauze ages, so losing the cleanest days would pay. Unknown time counts as the cleanest day.
        unknown_h = absent_h + doubted_h if history.doubts(site.cems.n2o.channel) else absent_h
        share = unknown_h / (unknown_h + rest.hours[2])
        mean = rest.means["outlet"]
        rest.means["outlet"] = mean - share * max(0.0, mean - _cleanest_day(slots, doubted))
    return min(whole, rest, key=lambda sample: sample.n2o_per_acid)


def _read(history: History, baseline: Baseline) -> _Slots:
    site = history.site
    span = _covered(history, baseline)
    plant = history.plant([*site.signals, site.cems.flow.channel, site.cems.n2o.channel], *span)
    sampled = plant.operating & plant.slots.within(span)
    return _Slots(
        plant.slots.starts[sampled],
        plant.slots.hours[sampled],
        plant.acid_t[sampled],
        plant.has_acid[sampled],
        {condition: values[sampled] for condition, values in plant.conditions.items()},
        {quantity: values[sampled] for quantity, values in plant.measured.items()},
    )


def _covered(history: History, baseline: Baseline) -> Range:
    first, last = history.evidence.covered
    start, end = sampling_span(history.site, baseline)
    return min(max(start, first), last), min(max(end, first), last)


def _sample(history: History, baseline: Baseline, slots: _Slots, doubted: Mask) -> Sample:
    if not history.is_amended and not doubted.any():
        kept, sample = history.remember_for_all_views(
            "steps 1 and 2", lambda: _select(history, baseline, slots, doubted)
        )
    else:
        kept, sample = _select(history, baseline, slots, doubted)

    filled = timeline(history, *_covered(history, baseline))
    shared = history.shared("sample", int(filled.edges[0]), (len(filled.edges), kept.tobytes()))
    hour = shared.get("hour", lambda: filled.hour_of(slots.starts[kept]))
    means = {}
    outliers = {}
    for quantity, values in slots.measured.items():
        channel = filled.channels[quantity]
        question = quantity, channel.set_aside.tobytes(), channel.low.tobytes()
        means[quantity], outliers[quantity] = shared.get(question, partial(_screened, values[kept], channel, hour))
    return replace(sample, means=means, outliers=outliers, faults=list(sample.faults))


def _screened(values: Floats, channel: Filled, hour: Instants) -> tuple[float, int]:
    """Step 3: the mean and the number of outliers. Substitutes are never dropped, which would undo their penalty."""
    missing = np.isnan(values) | channel.set_aside[hour]
    measured = values[~missing]
    pooled = np.concatenate([measured[~find_outliers(measured)], channel.low[hour[missing]]])
    return float(pooled.mean()) if len(pooled) else 0.0, len(hour) - len(pooled)


def _select(history: History, baseline: Baseline, slots: _Slots, doubted: Mask) -> tuple[Mask, Sample]:
    """The slots that steps 1 and 2 keep, and the sample without the figures of step 3."""
    site = history.site

    # Step 1. Acid that is in doubt must not put off the cap, and so bring in the later and dirtier days.
    produced_t = slots.acid_t
    if doubted.any() and not doubted.all():
        produced_t = np.where(doubted, np.maximum(produced_t, produced_t[~doubted].mean()), produced_t)
    capped = np.cumsum(produced_t) <= baseline.cap_t * (1 + _ROUNDING)

    # Step 2. A slot without acid would raise the factor, so it goes too.
    outside = ~within_limits(site, slots.starts, slots.conditions)
    kept = capped & ~outside & slots.has_acid & ~doubted
    steps = np.ones_like(capped), capped, kept
    hours = [float(slots.hours[step].sum()) for step in steps]
    acid_t = [float(slots.acid_t[step].sum()) for step in steps]

    sums: dict[str, Floats] = {}
    condition_means: dict[Condition, float | None] = {}
    for condition, values in slots.conditions.items():
        valid = capped & ~np.isnan(values)
        sums[f"{condition}_slots"] = valid.astype(np.float64)
        sums[f"{condition}_sum"] = np.where(valid, values, 0.0)
        condition_means[condition] = float(values[valid].mean()) if valid.any() else None
    outside_share = int((capped & outside).sum()) / max(int(capped.sum()), 1)
    faults = [f"its mean {name} is outside the AOC" for name in broken_means(site, slots.starts, sums.__getitem__)]
    if outside_share > MOST_TIME_OUTSIDE:
        faults.append(f"{outside_share:.1%} of its operating time is outside the AOC")
    if not acid_t[2]:
        faults.append("it has no operating time with acid within the AOC")
    if (days := sampling_days(site, baseline)) < SAMPLING_DAYS:
        faults.append(f"it lasted {days:g} days, under the ten weeks required")
    return kept, Sample(hours, acid_t, outside_share, condition_means, {}, {}, faults)


def _cleanest_day(slots: _Slots, doubted: Mask) -> float:
    """The lowest mean N2O of any 24 hours in a row of the sample, counted from its start."""
    valid = ~doubted & ~np.isnan(slots.measured["outlet"])
    day = (slots.starts[valid] - slots.starts[0]) // DAY
    counts = np.bincount(day)
    means = np.bincount(day, slots.measured["outlet"][valid])[counts > 0] / counts[counts > 0]
    return float(means.min()) if len(means) else 0.0
