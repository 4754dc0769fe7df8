"""A period's reductions: Equation 5.1 with all that enters it."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cache
from itertools import combinations

import numpy as np

from firedamp.protocols.livestock import baseline, doubt, energy, equations, instruments, project, venting
from firedamp.protocols.livestock.days import Calendar, label, quarter_name
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.herd import Herd, lacking
from firedamp.protocols.livestock.metering import Metered, counted_part, meter
from firedamp.protocols.livestock.records import Venting
from firedamp.protocols.memory import remembered
from firedamp.protocols.statement import Result
from firedamp.protocols.terms import Expr, Terms, total
from firedamp.quantify.drift import AS_METERED, DriftCorrection, Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period
from firedamp.quantify.readings import Floats, Mask
from firedamp.site.clock import DAY, add_months, midnight

_EVERY_COMBINATION = 6


@dataclass(kw_only=True)
class Reductions(Result):
    gas: Metered
    months: list[date]
    herd: Herd
    opening: baseline.Opening
    lagoons: baseline.Anaerobic
    vents: list[venting.Vent]
    daily: doubt.DailyModel
    drifts: tuple[DriftCorrection, ...] = ()
    """The corrections that bear on the period, applied or not."""

    @property
    def modelled(self) -> float:
        return self.terms["modelled_tco2e"].value

    @property
    def metered(self) -> float:
        return self.terms["metered_tco2e"].value

    @property
    def binding(self) -> str:
        return "modelled" if self.modelled <= self.metered else "metered"


def calculate(site: LivestockSite, evidence: Evidence, period: Period) -> Reductions:
    """The period's reductions, as metered or corrected for drift, whichever is lowest."""
    counted = counted_part(site, evidence, period)
    drifts = tuple(fix for fix in instruments.corrections(site) if _bears_on(site, evidence, fix, counted))

    @cache
    def under(scenario: Scenario) -> Reductions:
        return from_gas(site, evidence, period, meter(site, evidence, counted, scenario), scenario)

    result = under(_lowest(drifts, lambda scenario: under(scenario).reductions.value))
    if drifts:
        result.drifts, section = drifts, site.rules.cite("instruments")
        for symbol, scenario, title in (
            ("reductions_as_metered_tco2e", AS_METERED, "Reductions without any correction for drift"),
            ("reductions_corrected_tco2e", frozenset(drifts), "Reductions with every correction for drift"),
        ):
            result.terms.given(symbol, under(scenario).reductions.value, "tCO2e", section, title, "record:field-check")
    return result


def from_gas(site: LivestockSite, evidence: Evidence, period: Period, gas: Metered, scenario: Scenario) -> Reductions:
    """The reductions, given the period's metered gas."""
    cite = site.rules.cite
    counted = gas.period
    terms = Terms(gas.sheet, site.zone)
    parts = counted.months() if counted.start < counted.end else {}
    months = list(parts)
    gwp = terms.given("gwp", site.gwp, "tCO2e/tCH4", cite("project"), "Global warming potential", "site:gwp")
    days = _calendar(terms, site, gas, months, "reporting_days", "Reporting days")
    project_days = days
    if not site.rules.drops_days:
        project_days = _calendar(terms, site, gas, months, "project_days", "Days, eligible or not")
    herd = Herd(terms, site, counted, days, project_days)

    if site is evidence.site:
        opening = remembered(evidence, ("opening", counted.start), lambda: baseline.opening(site, counted.start))
    else:  # a check is trying another value of some input
        opening = baseline.opening(site, counted.start)
    lagoons = baseline.anaerobic(terms, site, counted, herd, gwp, opening.pools, evidence.cautions)
    be = equations.baseline_emissions(lagoons.emissions, baseline.non_anaerobic(terms, site, herd, gwp))

    vented, vents = venting.vented(terms, site, evidence, gas, parts)
    sources = [
        project.digester(terms, site, gas, vented),
        *project.effluent(terms, site, counted, herd),
        project.other_systems(terms, site, herd),
    ]
    pe = equations.project_emissions(sources, gwp)

    daily = _daily_model(terms, site, gas, herd, lagoons)
    if forfeited := doubt.forfeited(gas, daily, venting_days(gas, vents)):
        be -= _given_up(terms, site, "baseline_forfeited_tco2e", forfeited.baseline, "Baseline of forfeited time")
        pe += _given_up(terms, site, "leakage_forfeited_tco2e", forfeited.leakage, "Usual leakage in forfeited time")
    if any(code == doubt.LOST_DAYS for code, _ in evidence.cautions):
        excess = doubt.lost_day_emissions(gas, daily, venting_days(gas, vents))
        pe += _given_up(terms, site, "lost_days_tco2e", excess, "Net emissions of days that do not report")

    be = terms.define("baseline_tco2e", be, "tCO2e", cite("baseline"), "Baseline methane emissions")
    pe = terms.define("project_tco2e", pe, "tCO2e", cite("project"), "Project methane emissions")
    modelled = equations.modelled_reductions(be, pe)
    modelled = terms.define("modelled_tco2e", modelled, "tCO2e", cite("result"), "Modelled reductions")
    metered = project.destroyed(terms, site, months, gwp)
    co2_net = energy.net_co2(terms, site, Period(site.zone, counted.start, max(counted.start, period.end)))
    reductions = equations.emission_reductions(modelled, metered, co2_net)
    reductions = terms.define("reductions_tco2e", reductions, "tCO2e", cite("result"), "Emission reductions")
    result = Reductions(
        period,
        terms,
        be,
        pe,
        reductions,
        scenario,
        _provisional(site, evidence, gas, months),
        gas=gas,
        months=months,
        herd=herd,
        opening=opening,
        lagoons=lagoons,
        vents=vents,
        daily=daily,
    )
    whole = Expr(result.creditable_tonnes, ("MAX(0, INT(", *reductions.formula, "))"))
    terms.define("creditable_t", whole, "tCO2e", cite("result"), "Whole tonnes, before any hold")
    return result


def venting_days(gas: Metered, vents: list[venting.Vent]) -> Mask:
    """The days whose unmetered gas a venting event already counts."""
    days = np.zeros(len(gas.sheet), bool)
    for vent in vents:
        days |= (gas.days.edges[:-1] >= vent.event.start) & (gas.days.edges[1:] <= vent.end)
    return days


def _calendar(terms: Terms, site: LivestockSite, gas: Metered, months: list[date], symbol: str, title: str) -> Calendar:
    where = site.rules.cite("days")
    monthly = {
        month: terms.define(f"{symbol}[{label(month)}]", terms.column(f"site:{symbol}", month), "days", where, title)
        for month in months
    }
    whole = terms.define(symbol, total(monthly.values()), "days", where, title)
    return Calendar(monthly, whole, gas.days, gas.sheet[f"site:{symbol}"])


def _daily_model(
    terms: Terms, site: LivestockSite, gas: Metered, herd: Herd, lagoons: baseline.Anaerobic
) -> doubt.DailyModel:
    """The period's modelled terms, spread over its days as the equations spread them."""
    anaerobic = np.zeros(len(gas.sheet))
    pond_activity = np.ones(len(gas.sheet))
    for month, f in herd.f.items():
        anaerobic[gas.days.of(month)] = lagoons.a_day[month]
        if site.rules.models_effluent_monthly:
            pond_activity[gas.days.of(month)] = f.value

    def a_day(symbol: str, days: Calendar, weights: Floats | float = 1.0) -> Floats | float:
        whole = float((days.counted * weights).sum())
        return terms[symbol].value * weights / whole if whole else 0.0

    manure = np.zeros(len(gas.sheet))
    manure += a_day("effluent_anaerobic_tch4", herd.project_days, pond_activity)
    manure += a_day("effluent_non_anaerobic_tch4", herd.project_days)
    manure += a_day("other_systems_tch4", herd.project_days)
    others = a_day("baseline_non_anaerobic_tco2e", herd.days)
    return doubt.DailyModel(anaerobic + others, manure * site.gwp, terms["bce"].value, site.gwp)


def _given_up(terms: Terms, site: LivestockSite, symbol: str, days: Floats, title: str) -> Expr:
    return terms.given(symbol, float(days.sum()), "tCO2e", site.rules.cite("days"), title, "period")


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
            name = quarter_name(quarter)
            reasons.append(f"{tag} has no methane sample yet for {name}, so that quarter errs low until it has one.")
    for event in site.events(Venting):
        if event.end is None and site.instant(event.start) < gas.period.end:
            reasons.append(f"The venting that began at {event.start.isoformat()} has no recorded end, so it goes on.")
    return reasons
