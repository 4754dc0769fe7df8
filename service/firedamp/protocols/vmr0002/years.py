"""A period's reductions, with the true-up of a crediting year that was closed in parts.

The curve is compared with capture once a year, and shorter periods need not add up to that. Each closed period leaves
a balance, and the period that completes the year takes the difference. With no balance nothing was closed, and a
period stands on its own.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

from firedamp.protocols.common import drift
from firedamp.protocols.common.balances import opening
from firedamp.protocols.common.worksheet import Worksheet
from firedamp.protocols.statement import Result
from firedamp.protocols.terms import Expr
from firedamp.protocols.vmr0002.calculation import U7, Calculation
from firedamp.protocols.vmr0002.document import VmrSite
from firedamp.protocols.vmr0002.records import YearToDate
from firedamp.quantify.drift import Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period
from firedamp.site.clock import add_months, format_instant, local_date


@dataclass(kw_only=True)
class VmrResult(Result):
    counted: Period
    """The period without any time before the project began."""
    own_tco2e: float
    """The reductions before any true-up."""


def reductions(sheet: Worksheet[VmrSite]) -> VmrResult:
    own = Calculation(sheet)
    net = own.net
    if completes_year(sheet.site, sheet.period):
        net += _true_up(sheet.site, sheet.evidence, own)
    er = sheet.define("er_tco2e", net, "tCO2e", U7, "Emission reductions")
    return VmrResult(
        sheet.asked,
        sheet.terms,
        own.baseline,
        own.project,
        er,
        sheet.scenario,
        counted=sheet.period,
        own_tco2e=own.net.value,
    )


def _alone(site: VmrSite, evidence: Evidence, start: int, end: int) -> float:
    """The reductions of some time as a period on its own, with those corrections for drift that lower them."""

    @cache
    def under(scenario: Scenario) -> float:
        return Calculation(Worksheet(site, evidence, Period(site.zone, start, end), scenario)).net.value

    return under(drift.lowest(drift.bearing_on(site, evidence, start, end), under)) if start < end else 0.0


def crediting_year(site: VmrSite, instant: int) -> Period:
    years = local_date(instant, site.zone).year - site.commenced.year
    if site.instant(add_months(site.commenced, 12 * years)) > instant:
        years -= 1
    years = max(0, years)
    start, end = (site.instant(add_months(site.commenced, 12 * number)) for number in (years, years + 1))
    return Period(site.zone, start, end)


def completes_year(site: VmrSite, period: Period) -> bool:
    """Whether a period reaches the end of a crediting year of which a part has been closed."""
    return period.end >= crediting_year(site, period.start).end and last_balance(site, period.start) is not None


def last_balance(site: VmrSite, until: int) -> YearToDate | None:
    """The latest balance of the crediting year in which `until` lies."""
    return opening(site, _balances_of_year(site, until), until)[1]


def _balances_of_year(site: VmrSite, until: int) -> list[YearToDate]:
    start = crediting_year(site, until).start
    return [record for record in site.records_of(YearToDate) if start < site.instant(record.date) <= until]


def _true_up(site: VmrSite, evidence: Evidence, own: Calculation) -> Expr:
    terms = own.terms
    year = crediting_year(site, own.period.start)
    whole = _alone(site, evidence, year.start, year.end)
    parts = _year_to_date(site, evidence, own.period.start) + _alone(site, evidence, own.period.start, year.end)
    as_one = terms.given(
        "year_tco2e", whole, "tCO2e", "Eq. 26", "Reductions of the crediting year as one period", "period"
    )
    name = "Reductions of its periods, each on its own"
    in_parts = terms.given("year_parts_tco2e", parts, "tCO2e", "Eq. 26", name, "record:year-to-date", "period")
    return terms.define("true_up_tco2e", as_one - in_parts, "tCO2e", "Eq. 26", "True-up to the whole crediting year")


def _year_to_date(site: VmrSite, evidence: Evidence, until: int) -> float:
    """The latest balance, and the time after it that no closed period covers as one more period."""
    balance = last_balance(site, until)
    if balance is None:
        return _alone(site, evidence, crediting_year(site, until).start, until)
    closed = balance.reductions_tco2e
    since = site.instant(balance.date)
    source = evidence.source
    if evidence is not source and isinstance(source.site, VmrSite):
        # A balance includes what its periods held. That is taken off, or it would be held a second time here.
        closed -= max(0.0, closed_parts(source.site, source, since) - closed_parts(site, evidence, since))
    return closed + _alone(site, evidence, since, until)


def closed_parts(site: VmrSite, evidence: Evidence, until: int) -> float:
    """What the readings give for a crediting year up to a balance, cut where its periods were closed."""
    cuts = {site.instant(record.date) for record in _balances_of_year(site, until)}
    edges = sorted({crediting_year(site, until).start, *cuts, until})
    return sum(max(0.0, _alone(site, evidence, start, end)) for start, end in pairwise(edges))


def balances(site: VmrSite, evidence: Evidence, result: VmrResult) -> list[dict[str, Any]]:
    """The reductions of the crediting year that is still open at the period's end.

    A period that lost more than it saved counts as zero, as its credit does, so the true-up takes the loss off.
    """
    period = result.counted
    start = crediting_year(site, period.end).start
    if period.end <= start:
        return []
    if start > period.start:
        so_far = result.own_tco2e - _alone(site, evidence, period.start, start)
    else:
        so_far = max(0.0, result.own_tco2e) + _year_to_date(site, evidence, period.start)
    return [{"kind": "year-to-date", "date": format_instant(period.end, site.zone), "reductions_tco2e": so_far}]
