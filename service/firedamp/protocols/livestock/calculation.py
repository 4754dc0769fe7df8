"""A period's reductions: Equation 5.1 with all that enters it."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cache, partial

import numpy as np

from firedamp.protocols.common import drift
from firedamp.protocols.common.checks.twins import METERED_TWICE
from firedamp.protocols.livestock import baseline, co2, doubt, equations, project, venting
from firedamp.protocols.livestock.days import Calendar, label
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.growing import meter_until
from firedamp.protocols.livestock.herd import Herd
from firedamp.protocols.livestock.metering import Metered, counted_part
from firedamp.protocols.memory import last_answer
from firedamp.protocols.statement import Result
from firedamp.protocols.terms import Expr, Terms, total
from firedamp.quantify.drift import AS_METERED, DriftCorrection, Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period
from firedamp.quantify.readings import Floats, Mask
from firedamp.site.clock import DAY

_SAMPLE_REACH = 366 * DAY  # a sample holds long before and after it is taken


@dataclass(kw_only=True)
class Reductions(Result):
    gas: Metered
    months: list[date]
    herd: Herd
    opening: baseline.Opening
    lagoons: baseline.Anaerobic
    vents: list[venting.Vent]
    daily: Callable[[], doubt.DailyModel]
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
    drifts = tuple(_drifts(site, evidence, counted))

    @cache
    def under(scenario: Scenario) -> Reductions:
        return _reductions(site, evidence, period, meter_until(site, evidence, counted, scenario), scenario)

    result = under(drift.lowest(drifts, lambda scenario: under(scenario).reductions.value))
    if drifts:
        result.drifts = drifts
        section = site.rules.cite("instruments")
        greatest = {(fix.tag, fix.start): fix for fix in sorted(drifts, key=lambda fix: abs(fix.drift))}
        for symbol, scenario, title in (
            ("reductions_as_metered_tco2e", AS_METERED, "Reductions without any correction for drift"),
            ("reductions_corrected_tco2e", frozenset(greatest.values()), "Reductions with every correction for drift"),
        ):
            result.terms.given(symbol, under(scenario).reductions.value, "tCO2e", section, title, "record:field-check")
    return result


def _reductions(
    site: LivestockSite, evidence: Evidence, period: Period, gas: Metered, scenario: Scenario
) -> Reductions:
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

    opening = last_answer(site, "opening", counted.start, lambda: baseline.opening(site, counted.start))
    lagoons = baseline.anaerobic(terms, site, counted, herd, gwp, opening.pools, evidence.cautions)
    be = equations.baseline_emissions(lagoons.emissions, baseline.non_anaerobic(terms, site, herd, gwp))

    vented, vents = venting.vented(terms, site, evidence, gas, parts)
    sources = [
        project.digester(terms, site, gas, vented),
        *project.effluent(terms, site, counted, herd),
        project.other_systems(terms, site, herd),
    ]
    pe = equations.project_emissions(sources, gwp)

    daily = cache(partial(_daily_model, terms, site, gas, herd, lagoons))
    metered_twice = [stream for code, stream in evidence.cautions if code == METERED_TWICE]
    if evidence.forfeits and (forfeited := doubt.forfeited(gas, daily(), venting_days(gas, vents), metered_twice)):
        be -= _given_up(terms, site, "baseline_forfeited_tco2e", forfeited.baseline, "Baseline of forfeited time")
        pe += _given_up(terms, site, "leakage_forfeited_tco2e", forfeited.leakage, "Usual leakage in forfeited time")
    if any(code == doubt.LOST_DAYS for code, _ in evidence.cautions):
        excess = doubt.lost_day_emissions(gas, daily(), venting_days(gas, vents))
        pe += _given_up(terms, site, "lost_days_tco2e", excess, "Net emissions of days that do not report")

    be = terms.define("baseline_tco2e", be, "tCO2e", cite("baseline"), "Baseline methane emissions")
    pe = terms.define("project_tco2e", pe, "tCO2e", cite("project"), "Project methane emissions")
    modelled = equations.modelled_reductions(be, pe)
    modelled = terms.define("modelled_tco2e", modelled, "tCO2e", cite("result"), "Modelled reductions")
    metered = project.destroyed(terms, site, months, gwp)
    co2_net = co2.net_co2(terms, site, Period(site.zone, counted.start, max(counted.start, period.end)))
    reductions = equations.emission_reductions(modelled, metered, co2_net)
    reductions = terms.define("reductions_tco2e", reductions, "tCO2e", cite("result"), "Emission reductions")
    result = Reductions(
        period,
        terms,
        be,
        pe,
        reductions,
        scenario,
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


def _drifts(site: LivestockSite, evidence: Evidence, period: Period) -> list[DriftCorrection]:
    """The corrections that can change a period, through the week before a venting event or a sample too."""
    starts = [event.start for event in venting.escapes(site) if event.end > period.start]
    first = min([period.start, *starts]) - venting.WEEK
    near = drift.bearing_on(site, evidence, first, period.end)
    far = drift.bearing_on(site, evidence, first - _SAMPLE_REACH, period.end + _SAMPLE_REACH)
    return [correction for correction in far if correction in near or site.is_sampled(correction.tag)]
