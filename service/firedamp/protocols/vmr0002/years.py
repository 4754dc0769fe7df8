"""The true-up of a crediting year that was closed in parts.

The curve is compared with capture once a year, and shorter periods need not add up to that. Each closed period leaves
a balance, and the period that completes the year takes the difference. With no balance nothing was closed, and a
period stands on its own.
"""

from dataclasses import dataclass
from typing import Any

from firedamp.protocols.statement import Result
from firedamp.protocols.vmr0002.equations import Equations, unconfirmed
from firedamp.protocols.vmr0002.site import VmrSite, YearToDate
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period
from firedamp.site.clock import add_months, format_instant, local_date


@dataclass(kw_only=True)
class VmrResult(Result):
    counted: Period
    """The period without any time before the project began."""
    own_tco2e: float
    """The reductions before any true-up."""


def calculate(site: VmrSite, evidence: Evidence, period: Period) -> VmrResult:
    equations = Equations(site, evidence, period)
    terms, net, counted = equations.terms, equations.net, equations.period
    start, end = _crediting_year(site, counted.start)
    if counted.end >= end and _balance(site, start, counted.start):
        whole = _alone(site, evidence, start, end)
        parts = _year_to_date(site, evidence, start, counted.start) + _alone(site, evidence, counted.start, end)
        year = terms.given(
            "year_tco2e", whole, "tCO2e", "Eq. 26", "Reductions of the crediting year as one period", "period"
        )
        name = "Reductions of its periods, each on its own"
        added = terms.given("year_parts_tco2e", parts, "tCO2e", "Eq. 26", name, "record:year-to-date", "period")
        net += terms.define("true_up_tco2e", year - added, "tCO2e", "Eq. 26", "True-up to the whole crediting year")
    reductions = terms.define("er_tco2e", net, "tCO2e", unconfirmed(7), "Emission reductions")
    return VmrResult(
        period,
        terms,
        equations.baseline,
        equations.project,
        reductions,
        provisional=equations.provisional,
        counted=counted,
        own_tco2e=equations.net.value,
    )


def balances(site: VmrSite, evidence: Evidence, result: VmrResult) -> list[dict[str, Any]]:
    """The reductions of the crediting year that is still open at the period's end."""
    period = result.counted
    start, _ = _crediting_year(site, period.end)
    if period.end <= start:
        return []
    if start > period.start:
        so_far = result.own_tco2e - _alone(site, evidence, period.start, start)
    else:
        so_far = result.own_tco2e + _year_to_date(site, evidence, start, period.start)
    return [{"kind": "year-to-date", "date": format_instant(period.end, site.zone), "reductions_tco2e": so_far}]


def _crediting_year(site: VmrSite, instant: int) -> tuple[int, int]:
    years = local_date(instant, site.zone).year - site.commenced.year
    years = max(0, years - (site.instant(add_months(site.commenced, 12 * years)) > instant))
    start, end = (site.instant(add_months(site.commenced, 12 * n)) for n in (years, years + 1))
    return start, end


def _balance(site: VmrSite, year_start: int, until: int) -> tuple[int, float] | None:
    dated = [(site.instant(record.date), record.reductions_tco2e) for record in site.records_of(YearToDate)]
    return max((entry for entry in reversed(dated) if year_start < entry[0] <= until), key=lambda e: e[0], default=None)


def _year_to_date(site: VmrSite, evidence: Evidence, year_start: int, until: int) -> float:
    """The latest balance, and the time after it that no closed period covers as one more period."""
    since, reductions = _balance(site, year_start, until) or (year_start, 0.0)
    return reductions + _alone(site, evidence, since, until)


def _alone(site: VmrSite, evidence: Evidence, start: int, end: int) -> float:
    return Equations(site, evidence, Period(site.zone, start, end)).net.value if start < end else 0.0
