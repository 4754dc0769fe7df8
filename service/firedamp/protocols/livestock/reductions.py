"""Eq. 5.1: the lesser of the modelled and the metered reductions, less the increase in carbon dioxide."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cache
from itertools import combinations

from firedamp.protocols.livestock import baseline, energy, instruments, project, venting
from firedamp.protocols.livestock.herd import Calendar, Herd, label, lacking
from firedamp.protocols.livestock.metering import Metered, counted_part, meter
from firedamp.protocols.livestock.records import Venting
from firedamp.protocols.livestock.site import LivestockSite
from firedamp.protocols.memory import remembered
from firedamp.protocols.statement import Result
from firedamp.protocols.terms import Expr, Terms, minimum, total
from firedamp.quantify.drift import AS_METERED, DriftCorrection, Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period
from firedamp.site.clock import DAY, add_months, midnight

_EVERY_COMBINATION = 6


@dataclass(kw_only=True)
class Reductions(Result):
    gas: Metered
    months: list[date]
    opening: baseline.Opening
    lagoons: baseline.Anaerobic
    vents: list[venting.Vent]
    drifts: tuple[DriftCorrection, ...] = ()
    """The corrections that bear on the period, applied or not."""

    @property
    def binding(self) -> str:
        return "modelled" if self.terms["modelled_tco2e"].value <= self.terms["metered_tco2e"].value else "metered"


def calculate(site: LivestockSite, evidence: Evidence, period: Period) -> Reductions:
    """The period's reductions, as metered or corrected for drift, whichever is lowest."""
    counted = counted_part(site, evidence, period)
    drifts = tuple(fix for fix in instruments.corrections(site) if _bears_on(site, evidence, fix, counted))

    @cache
    def under(scenario: Scenario) -> Reductions:
        return _reduce(site, evidence, period, meter(site, evidence, counted, scenario), scenario)

    result = under(_lowest(drifts, lambda scenario: under(scenario).reductions.value))
    if drifts:
        result.drifts, section = drifts, site.rules.cite("instruments")
        for symbol, scenario, title in (
            ("reductions_as_metered_tco2e", AS_METERED, "Reductions without any correction for drift"),
            ("reductions_corrected_tco2e", frozenset(drifts), "Reductions with every correction for drift"),
        ):
            result.terms.given(symbol, under(scenario).reductions.value, "tCO2e", section, title, "record:field-check")
    return result


def _bears_on(site: LivestockSite, evidence: Evidence, correction: DriftCorrection, period: Period) -> bool:
    start, end = evidence.engine.reach_of(frozenset([correction]))
    vents = [event.span(site.zone) for event in site.events(Venting)]
    first = min([period.start, *(begun for begun, ended in vents if ended > period.start)]) - venting.WEEK
    slack = 366 * DAY if site.is_sampled(correction.tag) else 0  # a sample holds long before and after it is taken
    return start < period.end + slack and end > first - slack


def _lowest(corrections: tuple[DriftCorrection, ...], reductions: Callable[[Scenario], float]) -> Scenario:
    """The combination that gives least. Of very many, each is switched in turn while that lowers the result."""
    if len(corrections) <= _EVERY_COMBINATION:
        sizes = range(len(corrections) + 1)
        return min((frozenset(chosen) for size in sizes for chosen in combinations(corrections, size)), key=reductions)
    best, previous = AS_METERED, None
    while best != previous:
        previous = best
        for correction in corrections:
            best = min(best, best ^ {correction}, key=reductions)
    return best


def _reduce(site: LivestockSite, evidence: Evidence, period: Period, gas: Metered, scenario: Scenario) -> Reductions:
    cite, counted, terms = site.rules.cite, gas.period, Terms(gas.sheet, site.zone)
    months = counted.months() if counted.start < counted.end else {}
    gwp = terms.given("gwp", site.gwp, "tCO2e/tCH4", cite("project"), "Global warming potential", "site:gwp")
    days = _calendar(terms, site, list(months), "reporting_days", "Reporting days")
    project_days = days
    if not site.rules.drops_days:
        project_days = _calendar(terms, site, list(months), "project_days", "Days, eligible or not")
    herd = Herd(terms, site, counted, days, project_days)

    opening = remembered(evidence, ("opening", counted.start), lambda: baseline.opening(site, counted.start))
    lagoons = baseline.anaerobic(terms, site, counted, herd, gwp, opening.pools)
    tonnes = lagoons.emissions + baseline.non_anaerobic(terms, site, herd, gwp)
    emitted_without = terms.define("baseline_tco2e", tonnes, "tCO2e", cite("baseline"), "Baseline methane emissions")

    vented, vents = venting.vented(terms, site, evidence, gas, months)
    sources = [
        project.digester(terms, site, gas, vented),
        *project.effluent(terms, site, counted, herd),
        project.other_systems(terms, site, herd),
    ]
    emitted = terms.define("project_tco2e", total(sources) * gwp, "tCO2e", cite("project"), "Project methane emissions")

    modelled = terms.define("modelled_tco2e", emitted_without - emitted, "tCO2e", cite("result"), "Modelled reductions")
    lesser = minimum(modelled, project.destroyed(terms, site, list(months), gwp))
    co2 = energy.net_co2(terms, site, Period(site.zone, counted.start, max(counted.start, period.end)))
    reductions = terms.define("reductions_tco2e", lesser - co2, "tCO2e", cite("result"), "Emission reductions")
    result = Reductions(
        period,
        terms,
        emitted_without,
        emitted,
        reductions,
        scenario,
        _provisional(site, evidence, gas, list(months)),
        gas=gas,
        months=list(months),
        opening=opening,
        lagoons=lagoons,
        vents=vents,
    )
    whole = Expr(result.creditable_tonnes, ("MAX(0, INT(", *reductions.formula, "))"))
    terms.define("creditable_t", whole, "tCO2e", cite("result"), "Whole creditable tonnes")
    return result


def _calendar(terms: Terms, site: LivestockSite, months: list[date], symbol: str, title: str) -> Calendar:
    where = site.rules.cite("days")
    monthly = {
        month: terms.define(f"{symbol}[{label(month)}]", terms.column(f"site:{symbol}", month), "days", where, title)
        for month in months
    }
    return Calendar(monthly, terms.define(symbol, total(monthly.values()), "days", where, title))


def _provisional(site: LivestockSite, evidence: Evidence, gas: Metered, months: list[date]) -> list[str]:
    reasons = []
    wanting: dict[str, list[str]] = {}
    for month in months:
        if values := lacking(site, month):
            wanting.setdefault(" and ".join(values), []).append(label(month))
    for what, labels in wanting.items():
        reasons.append(
            f"No monthly record gives {what} for {', '.join(labels)}. Until one does, the baseline counts only what "
            "is certain, so the figure errs low."
        )
    for tag, samples in gas.substitutes.samples.items():
        quarter = samples.quarters[-1] if months else None
        if quarter and quarter not in samples.sampled and midnight(add_months(quarter, 3), site.zone) > evidence.now:
            name = instruments.quarter_name(quarter)
            reasons.append(f"{tag} has no methane sample yet for {name}, so that quarter errs low until it has one.")
    for event in site.events(Venting):
        if event.end is None and site.instant(event.start) < gas.period.end:
            reasons.append(f"The venting that began at {event.start.isoformat()} has no recorded end, so it goes on.")
    return reasons
