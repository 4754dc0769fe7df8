"""Secondary catalyst projects (section 5.1)."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np

from firedamp.protocols.nitric.conditions import broken_means
from firedamp.protocols.nitric.factors import GWP_N2O, T_PER_MG
from firedamp.protocols.nitric.history import History
from firedamp.protocols.nitric.plant import Condition, Plant
from firedamp.protocols.nitric.settings import Baseline
from firedamp.protocols.nitric.site import NitricSite, Quantity
from firedamp.protocols.nitric.stretch import Stretch
from firedamp.protocols.terms import Expr, minimum, ratio
from firedamp.quantify.readings import Floats, Mask

_DEVIATIONS = 1.96
_ROUNDING = 1e-11  # of a running total that meets the cap exactly
_MEANS: dict[Quantity, tuple[str, str, str, str]] = {
    "flow": ("flow", "m3_per_h", "m³/h", "stack flow"),
    "outlet": ("conc", "mg_per_m3", "mg/m³", "N2O concentration"),
}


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


def find_outliers(parts: Sequence[Floats]) -> list[Mask]:
    """The values more than 1.96 sample standard deviations from the mean of all the parts; none if there are under two.

    A year of minutes stays in parts, which fit the processor's cache: joining them takes longer than the screen.
    """
    count = sum(len(part) for part in parts)
    if count < 2:
        return [np.zeros(len(part), np.bool_) for part in parts]
    mean = sum(part.sum() for part in parts) / count
    limit = _DEVIATIONS * sqrt(sum(np.square(part - mean).sum() for part in parts) / (count - 1))
    return [np.abs(part - mean) > limit for part in parts]


def sampling_span(site: NitricSite, baseline: Baseline) -> tuple[int, int]:
    """The sampling period, less any of it after the catalyst went in."""
    return min(site.instant(baseline.start), site.start), min(site.instant(baseline.end), site.start)


def baseline_sample(history: History, baseline: Baseline) -> Sample:
    return history.remember("sample", lambda: _sample(history, baseline))


def _sample(history: History, baseline: Baseline) -> Sample:
    site, (first, last) = history.site, history.evidence.covered
    start, end = (min(max(instant, first), last) for instant in sampling_span(site, baseline))
    plant = Plant(site, history.frame([*site.signals, site.cems.flow.channel, site.cems.n2o.channel], start, end))
    slots = plant.slots
    sampled = plant.operating & slots.within((start, end))
    capped = sampled & (np.cumsum(plant.acid_t * sampled) <= baseline.cap_t * (1 + _ROUNDING))
    kept = capped & ~plant.outside & plant.has_acid
    steps = sampled, capped, kept
    acid_t = [float(plant.acid_t[step].sum()) for step in steps]

    sums: dict[str, Floats] = {}
    condition_means: dict[Condition, float | None] = {}
    for condition, values in plant.conditions.items():
        valid = capped & ~np.isnan(values)
        sums |= {f"{condition}_slots": valid.astype(np.float64), f"{condition}_sum": np.where(valid, values, 0.0)}
        condition_means[condition] = float(values[valid].mean()) if valid.any() else None
    outside_share = int((capped & plant.outside).sum()) / max(int(capped.sum()), 1)
    faults = [f"its mean {name} is outside the AOC" for name in broken_means(site, slots.starts, sums.__getitem__)]
    if outside_share > 0.5:
        faults.append(f"{outside_share:.1%} of its operating time is outside the AOC")
    if not acid_t[-1]:
        faults.append("it has no operating time with acid within the AOC")

    timeline = history.timeline(start, end)
    hour = timeline.hour_of(slots.starts[kept])
    means, outliers = {}, {}
    for quantity, values in plant.measured.items():
        missing = np.isnan(values[kept])
        measured = values[kept][~missing]
        pooled = np.concatenate(
            [measured[~find_outliers([measured])[0]], timeline.channels[quantity].low[hour[missing]]]
        )
        means[quantity], outliers[quantity] = float(pooled.mean()) if len(pooled) else 0.0, len(hour) - len(pooled)
    hours = [float(slots.hours[step].sum()) for step in steps]
    return Sample(hours, acid_t, outside_share, condition_means, means, outliers, faults)


def baseline_emissions(stretch: Stretch, baseline: Baseline) -> Expr:
    """Eq. 5.3 to 5.5. An invalid sample gives no baseline at all."""
    site, terms, sample = stretch.site, stretch.terms, baseline_sample(stretch.history, baseline)

    def given(symbol: str, value: float, unit: str, step: int, name: str, tag: str | None = None) -> Expr:
        where, sources = f"section 5.1.3.1, step {step}", [f"channel:{tag}"] if tag else []
        return terms.given(symbol, value, unit, where, name, "site:baseline", *sources)

    status = site.devices[site.plant].operating
    given("cpv_cap_t", baseline.cap_t, "tHNO3", 1, "Campaign production volume cap, CPV_cap")
    given("oh_bl_within_cap_h", sample.hours[1], "h", 1, "Baseline operating hours within the cap", status)
    given("outside_aoc_share_bl", sample.outside_share, "fraction", 2, "Share of those hours outside the AOC")
    valid = given("baseline_test", not sample.faults, "1 = passed", 2, "Validity of the baseline sample")
    hours = given("oh_bl_h", sample.hours[2], "h", 2, "Baseline operating hours, OH_BL", status)
    acid = given("hno3_bl_t", sample.acid_t[2], "tHNO3", 2, "Baseline acid, HNO3_BL", site.production.acid)
    means = []
    for quantity, (stem, suffix, unit, name) in _MEANS.items():
        tag = site.monitors[quantity].channel
        given(f"{stem}_bl_outliers", sample.outliers[quantity], "values", 3, f"Baseline outliers of {name}", tag)
        means.append(given(f"{stem}_bl_{suffix}", sample.means[quantity], unit, 3, f"Mean baseline {name}", tag))
    n2o = terms.define("n2o_bl_t", means[0] * means[1] * hours * T_PER_MG, "tN2O", "Eq. 5.5", "Baseline N2O, N2O_BL")
    factor = terms.define("ef_bl", ratio(n2o, acid), "tN2O/tHNO3", "Eq. 5.4", "Baseline emission factor, EF_BL")
    lesser = minimum(stretch["hno3_rp_t"], stretch["hno3_max_scaled_t"])
    within_cap = stretch.define("hno3_rp_scaled_t", lesser, "tHNO3", "Eq. 5.3", "Acid within the cap, HNO3_RP,scaled")
    emissions = (factor * within_cap + stretch["ef_new"] * stretch["hno3_new_t"]) * GWP_N2O * valid
    return stretch.define("be_tco2e", emissions, "tCO2e", "Eq. 5.3", "Baseline emissions, BE")


def project_emissions(stretch: Stretch) -> Expr:
    """Eq. 5.6 and 5.7."""
    n2o = _screened_mean(stretch, "flow") * _screened_mean(stretch, "outlet") * stretch["oh_h"] * T_PER_MG
    n2o = stretch.define("n2o_n_t", n2o, "tN2O", "Eq. 5.7", "Project N2O, N2O_n")
    return stretch.define("pe_tco2e", n2o * GWP_N2O, "tCO2e", "Eq. 5.6", "Project emissions, PE")


def _screened_mean(stretch: Stretch, quantity: Quantity) -> Expr:
    """The mean of the measured values that pass the screen and of the substitutes, which always do."""
    stem, suffix, unit, name = _MEANS[quantity]
    parts = stretch.history.measured(quantity, stretch.period.start, stretch.period.end)
    days = stretch.terms.daily.starts
    counts, sums = np.zeros((2, len(days)))
    for part, mask in zip(parts, find_outliers([part.value for part in parts]), strict=True):
        dropped = np.flatnonzero(mask)
        day = days.searchsorted(part.time[dropped], "right") - 1
        counts += np.bincount(day, minlength=len(days))
        sums += np.bincount(day, part.value[dropped], len(days))
    outliers, outlying = stretch.sum(f"{quantity}_outlier_slots", counts), stretch.sum(f"{quantity}_outlier_sum", sums)
    missing = stretch.hourly("operating_slots") - stretch.hourly(f"{quantity}_slots")
    substitutes = stretch.sum(f"{quantity}_substitute_sum", stretch.daily(missing * stretch.high(quantity)))
    outliers = stretch.define(f"{stem}_n_outliers", outliers, "values", "section 5.1.4.1", f"Outliers of {name}")
    mean = ratio(stretch.sum(f"{quantity}_sum") - outlying + substitutes, stretch.sum("operating_slots") - outliers)
    source = f"channel:{stretch.site.monitors[quantity].channel}"
    return stretch.define(f"{stem}_n_{suffix}", mean, unit, "section 5.1.4.1", f"Mean {name}", source)
