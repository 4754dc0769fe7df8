"""The inputs that both kinds of project share: operating time, the historical output and the default factor."""

from firedamp.protocols.nitric.parameters import TABLE_B1
from firedamp.protocols.nitric.stretch import Stretch
from firedamp.protocols.terms import Expr


def operating_hours(stretch: Stretch, table: str) -> Expr:
    return stretch.define("oh_h", stretch.counted_sum("operating_hours"), "h", table, "Operating hours, OH")


def highest_output(stretch: Stretch, equation: str) -> Expr:
    key, t_per_day = stretch.site.production.cap
    name = "Historical maximum output, HNO3_MAX"
    return stretch.terms.given("hno3_max_t_per_day", t_per_day, "tHNO3/day", equation, name, f"site:production.{key}")


def default_factor(stretch: Stretch) -> Expr:
    """EF_New and EF_IPCC: the lowest among the years that the stretch touches (Table 6.1)."""
    years = stretch.period.years()
    factors = {**stretch.site.default_factors, **TABLE_B1}
    lowest = min(factors[min(year, max(TABLE_B1))] for year in years)
    sources = dict.fromkeys("site:default_factors" if year < min(TABLE_B1) else "table:B.1" for year in years)
    return stretch.given("ef_new", lowest, "tN2O/tHNO3", "Table B.1", "Default factor, EF_New and EF_IPCC", *sources)
