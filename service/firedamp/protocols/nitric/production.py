"""Operating time, acid, and the historical production cap."""

import numpy as np

from firedamp.protocols.nitric.factors import TABLE_B1, default_factor
from firedamp.protocols.nitric.stretch import Stretch
from firedamp.protocols.terms import maximum


def define_production(stretch: Stretch) -> None:
    """Eq. 5.2 or 5.9, and the terms that both kinds of project take from it."""
    site, period = stretch.site, stretch.period
    secondary = site.activity == "secondary"
    equation, table = ("Eq. 5.2", "Table 6.1") if secondary else ("Eq. 5.9", "Table 6.2")
    stretch.define("oh_h", stretch.sum("operating_hours"), "h", table, "Operating hours, OH")
    slots = stretch.daily("operating_slots")
    # A tertiary baseline does not rest on acid, so there time without an acid reading must not add to the cap.
    days = slots > 0 if secondary else stretch.daily("acid_slots") / np.maximum(slots, 1)
    od = stretch.define("od_days", stretch.sum("operating_days", days), "days", equation, "Days of operation, OD")
    key, t_per_day = site.production.cap
    name, source = "Historical maximum output, HNO3_MAX", f"site:production.{key}"
    most = stretch.terms.given("hno3_max_t_per_day", t_per_day, "tHNO3/day", equation, name, source)
    cap = stretch.define("hno3_max_scaled_t", most * od, "tHNO3", equation, "Production cap, HNO3_MAX,scaled")
    acid = stretch.define("hno3_rp_t", stretch.sum("acid_t"), "tHNO3", table, "Acid produced, HNO3_RP")
    stretch.define("hno3_new_t", maximum(0, acid - cap), "tHNO3", table, "Acid above the cap, HNO3_New")
    first, last = period.first_day.year, period.last_day.year
    sources = ["site:default_factors"] * (first < min(TABLE_B1)) + ["table:B.1"] * (last >= min(TABLE_B1))
    factor = default_factor(first, last, site.default_factors)
    stretch.given("ef_new", factor, "tN2O/tHNO3", "Table B.1", "Default factor, EF_New and EF_IPCC", *sources)
