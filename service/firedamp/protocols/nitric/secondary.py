"""Secondary catalyst projects (section 5.1): the inputs of Equations 5.1 to 5.7."""

from typing import NamedTuple

import numpy as np

from firedamp.protocols.nitric import equations
from firedamp.protocols.nitric.baseline import baseline_sample
from firedamp.protocols.nitric.document import Baseline, Quantity
from firedamp.protocols.nitric.parameters import GWP_N2O, T_PER_MG
from firedamp.protocols.nitric.production import default_factor, highest_output, operating_hours
from firedamp.protocols.nitric.stretch import Stretch
from firedamp.protocols.terms import Expr, ratio
from firedamp.quantify.readings import Floats


class _Mean(NamedTuple):
    """How a monitor's terms are named."""

    stem: str
    suffix: str
    unit: str
    name: str


_MEANS: dict[Quantity, _Mean] = {
    "flow": _Mean("flow", "m3_per_h", "m³/h", "stack flow"),
    "outlet": _Mean("conc", "mg_per_m3", "mg/m³", "N2O concentration"),
}


def reductions(stretch: Stretch, baseline: Baseline) -> Expr:
    oh_n = operating_hours(stretch, "Table 6.1")
    be = _baseline_emissions(stretch, baseline)
    pe = _project_emissions(stretch, oh_n)
    return equations.secondary_reductions(stretch, be, pe)


def _baseline_emissions(stretch: Stretch, baseline: Baseline) -> Expr:
    # A day with an operating slot is a day of operation, less the share of it that is forfeited.
    slots = stretch.daily("operating_slots")
    counted = slots if stretch.counted.all() else stretch.daily(stretch.hourly("operating_slots") * stretch.counted)
    days = counted / np.maximum(slots, 1)
    od = stretch.define("od_days", stretch.sum("operating_days", days), "days", "Eq. 5.2", "Days of operation, OD")
    cap = equations.secondary_production_cap(stretch, highest_output(stretch, "Eq. 5.2"), od)
    acid = stretch.counted_sum("acid_t", stretch.supported)
    hno3_rp = stretch.define("hno3_rp_t", acid, "tHNO3", "Table 6.1", "Acid produced, HNO3_RP")
    hno3_new = equations.acid_above_cap(stretch, hno3_rp, cap, "Table 6.1")
    ef_new = default_factor(stretch)
    ef_bl = stretch.terms["ef_bl"] if "ef_bl" in stretch.terms else _baseline_factor(stretch, baseline)
    hno3_rp_scaled = equations.acid_within_cap(stretch, hno3_rp, cap)
    baseline_test = stretch.terms["baseline_test"]
    return equations.secondary_baseline(stretch, ef_bl, hno3_rp_scaled, ef_new, hno3_new, baseline_test)


def _baseline_factor(stretch: Stretch, baseline: Baseline) -> Expr:
    site = stretch.site
    sample = baseline_sample(stretch.history, baseline)

    def given(symbol: str, value: float, unit: str, step: int, name: str, *tags: str) -> Expr:
        sources = [f"channel:{tag}" for tag in tags]
        return stretch.terms.given(
            symbol, value, unit, f"section 5.1.3.1, step {step}", name, "site:baseline", *sources
        )

    given("cpv_cap_t", baseline.cap_t, "tHNO3", 1, "Campaign production volume cap, CPV_cap")
    given("oh_bl_within_cap_h", sample.hours[1], "h", 1, "Baseline operating hours within the cap", site.status)
    given("outside_aoc_share_bl", sample.outside_share, "fraction", 2, "Share of those hours outside the AOC")
    given("baseline_test", not sample.faults, "1 = passed", 2, "Validity of the baseline sample")
    oh_bl = given("oh_bl_h", sample.hours[2], "h", 2, "Baseline operating hours, OH_BL", site.status)
    hno3_bl = given("hno3_bl_t", sample.acid_t[2], "tHNO3", 2, "Baseline acid, HNO3_BL", site.production.acid)
    means = {}
    for quantity, (stem, suffix, unit, name) in _MEANS.items():
        tag = site.monitors[quantity].channel
        given(f"{stem}_bl_outliers", sample.outliers[quantity], "values", 3, f"Baseline outliers of {name}", tag)
        means[quantity] = given(f"{stem}_bl_{suffix}", sample.means[quantity], unit, 3, f"Mean baseline {name}", tag)
    n2o_bl = equations.baseline_n2o(stretch, means["flow"], means["outlet"], oh_bl)
    return equations.baseline_factor(stretch, n2o_bl, hno3_bl)


def _project_emissions(stretch: Stretch, oh_n: Expr) -> Expr:
    n2o_n = equations.campaign_n2o(stretch, _screened_mean(stretch, "flow"), _screened_mean(stretch, "outlet"), oh_n)
    if not stretch.counted.all():
        acid_t = stretch["hno3_rp_t"].value
        factor = stretch["be_tco2e"].value / GWP_N2O / acid_t if acid_t else stretch.terms["ef_bl"].value
        emitted_mg = _bounded(stretch, "flow") * _bounded(stretch, "outlet") * stretch.hourly("operating_hours")
        n2o_n = stretch.with_forfeited_excess(n2o_n, emitted_mg * T_PER_MG, stretch.hourly("acid_t"), factor)
    return equations.secondary_project(stretch, n2o_n)


def _bounded(stretch: Stretch, quantity: Quantity) -> Floats:
    """Hourly values up to the highest potential one, which stands in for the screen in time that is forfeited."""
    return np.minimum(stretch.hourly_value(quantity, stretch.high(quantity)), stretch.site.potential(quantity)[1])


def _screened_mean(stretch: Stretch, quantity: Quantity) -> Expr:
    """Section 5.1.4.1: the mean of the measured values that pass the screen and of the substitutes, which always do."""
    stem, suffix, unit, name = _MEANS[quantity]
    used = ~stretch.set_aside(quantity)
    outliers, outlying = stretch.outliers(quantity, used & stretch.counted)
    missing = (stretch.hourly("operating_slots") - stretch.hourly(f"{quantity}_slots") * used) * stretch.counted
    substitutes = stretch.sum(f"{quantity}_substitute_sum", stretch.daily(missing * stretch.high(quantity)))
    outliers = stretch.define(f"{stem}_n_outliers", outliers, "values", "section 5.1.4.1", f"Outliers of {name}")
    summed = stretch.counted_sum(f"{quantity}_sum", used) - outlying + substitutes
    mean = ratio(summed, stretch.counted_sum("operating_slots") - outliers)
    source = f"channel:{stretch.site.monitors[quantity].channel}"
    return stretch.define(f"{stem}_n_{suffix}", mean, unit, "section 5.1.4.1", f"Mean {name}", source)
