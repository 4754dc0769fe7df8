"""The modelled baseline, and the volatile solids that its lagoons carry from one period into the next."""

from collections.abc import Collection
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np

from firedamp.protocols.common import balances
from firedamp.protocols.livestock import equations
from firedamp.protocols.livestock.days import Calendar, Days, days_in, declared_days, label, month_of
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.herd import Animals, Herd, lacking
from firedamp.protocols.livestock.parameters import CONSTANTS
from firedamp.protocols.livestock.records import CarryOver
from firedamp.protocols.terms import Expr, Terms, lift, total
from firedamp.quantify.grid import Period
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.lockstep import at_each
from firedamp.site.clock import add_months, local_date, midnight

SPLIT_MONTH = "carry-over-degrades-twice"
PART_MONTH = "carry-over-on-ineligible-days"
"""The two holds for which CARB's Equation 5.3 has a second reading. Their subject is the month."""

Pools = dict[str, dict[str, float]]
"""kg of volatile solids by system and group."""
Cautions = Collection[tuple[str, str]]


class Opening(NamedTuple):
    pools: Pools
    balance: CarryOver | None
    """The record from which they were rolled forward."""
    since: int
    unrecorded_months: list[date]
    """The months since then that lack part of their record."""


class Anaerobic(NamedTuple):
    emissions: Expr
    a_day: dict[date, float]
    """The tCO2e of one reporting day in each month."""
    closing: Pools
    """What leaves the last calendar month."""
    handed_on: Pools
    """What opens the next period."""


class _Pool(NamedTuple):
    """One group's volatile solids in one system, over a period."""

    credited: dict[date, Expr]
    """The VS that degrades in each month and counts as baseline."""
    entering_last_month: float
    closing: float


def anaerobic(
    terms: Terms, site: LivestockSite, period: Period, herd: Herd, gwp: Expr, opening: Pools, cautions: Cautions = ()
) -> Anaerobic:
    """Equation 5.3, with one pool for each system and group."""
    equation = site.rules.cite("anaerobic")
    shares_last_month = site.rules.prorates_result and not at_each(partial(starts_month, site), period.end)
    degraded: dict[date, list[tuple[Expr, Expr]]] = {month: [] for month in herd.days.months}
    closing: Pools = {system: dict.fromkeys(site.herd, 0.0) for system in site.anaerobic_systems}
    handed_on: Pools = {system: dict.fromkeys(site.herd, 0.0) for system in site.anaerobic_systems}
    for system in site.anaerobic_systems:
        for name in site.herd:
            group = [animals for animals in herd.animals if animals.group == name]
            kg = opening.get(system, {}).get(name, 0.0)
            if not kg and not any(system in animals.baseline for animals in group):
                continue
            if opens_empty(site, system, period.start):
                kg = 0.0
            pool = _run_pool(terms, site, herd, system, group, kg, cautions)
            for month, vs_deg in pool.credited.items():
                degraded[month].append((vs_deg, group[0].b0))
            closing[system][name] = pool.closing
            handed_on[system][name] = pool.entering_last_month if shares_last_month else pool.closing

    monthly = []
    a_day = {}
    for month, reporting_days in herd.days.months.items():
        tonnes = equations.anaerobic_baseline(degraded[month], gwp)
        if site.rules.prorates_result:
            a_day[month] = tonnes.value / days_in(month)
            tonnes = equations.reporting_share(tonnes, reporting_days, days_in(month))
        else:
            a_day[month] = tonnes.value / reporting_days.value if reporting_days.value else 0.0
        symbol = f"baseline_anaerobic_tco2e[{label(month)}]"
        monthly.append(terms.define(symbol, tonnes, "tCO2e", equation, "The month's anaerobic baseline"))
    title = "Baseline methane from anaerobic systems"
    emissions = terms.define("baseline_anaerobic_tco2e", total(monthly), "tCO2e", equation, title)
    return Anaerobic(emissions, a_day, closing, handed_on)


def _run_pool(
    terms: Terms, site: LivestockSite, herd: Herd, system: str, group: list[Animals], kg: float, cautions: Cautions
) -> _Pool:
    equation = site.rules.cite("anaerobic")
    pool = f"{system}, {group[0].group}"
    title = "Volatile solids carried into the period"
    carried = terms.given(f"opening_vs[{pool}]", kg, "kg", equation, title, "record:carry-over", "record:monthly")
    entering = carried
    credited = {}
    for month, reporting_days in herd.days.months.items():
        key = f"{pool}, {label(month)}"
        entering = carried
        days = days_in(month) if site.rules.prorates_result else reporting_days
        loaded = total(equations.vs_loaded(a.vs, a.head[month], a.baseline.get(system, 0), days) for a in group)
        available = equations.vs_available(loaded, carried)
        available = terms.define(f"vs_available[{key}]", available, "kg", equation, "Volatile solids held")
        # In a month that two periods share, the carry-over has already degraded once, in the earlier period.
        degrading = loaded if (SPLIT_MONTH, label(month)) in cautions else available
        degraded = equations.vs_degraded(degrading, herd.f[month])
        degraded = terms.define(f"vs_degraded[{key}]", degraded, "kg", equation, "Volatile solids degraded")
        credited[month] = degraded
        if (PART_MONTH, label(month)) in cautions:
            eligible = reporting_days / herd.project_days.months[month]
            credited[month] = equations.vs_degraded(loaded + (degrading - loaded) * eligible, herd.f[month])
        if is_emptied(site, system, month):
            carried = lift(0)
        elif herd.has_temperature(month):
            carried = available - degraded
        else:  # it has earned as the coldest month would, and leaves what the warmest would
            carried = available * (1 - CONSTANTS.greatest_f)
    return _Pool(credited, entering.value, carried.value)


def non_anaerobic(terms: Terms, site: LivestockSite, herd: Herd, gwp: Expr) -> Expr:
    """Equation 5.4."""
    categories = []
    for animals in herd.animals:
        shares = {name: share for name, share in animals.baseline.items() if name not in site.anaerobic_systems}
        categories.append(equations.methane_a_day(animals.mean_head, animals.vs, animals.b0, herd.with_mcf(shares)))
    tonnes = equations.non_anaerobic_baseline(categories, herd.days.whole, gwp)
    title = "Baseline methane from other systems"
    return terms.define("baseline_non_anaerobic_tco2e", tonnes, "tCO2e", site.rules.cite("non-anaerobic"), title)


def opening(site: LivestockSite, start: int) -> Opening:
    """The pools at `start`: the latest balance, or empty ones at commencement, rolled forward a year at a time."""
    zone = site.zone
    since, latest = balances.opening(site, site.records_of(CarryOver), start)
    pools = {system: dict(groups) for system, groups in latest.vs_kg.items()} if latest else {}
    unrecorded: set[date] = set()
    cursor = since
    while cursor < start:
        a_year_on = midnight(add_months(local_date(cursor, zone), 12), zone)
        earlier = Period(zone, cursor, min(start, a_year_on))
        terms = Terms(Ledger.empty({}), zone)
        days = _eligible_days(site, earlier)
        pools = anaerobic(terms, site, earlier, Herd(terms, site, earlier, days, days), lift(1), pools).handed_on
        unrecorded.update(month for month in days.months if lacking(site, month))
        cursor = earlier.end
    first = month_of(site, start)
    return Opening(pools, latest, since, sorted(month for month in unrecorded if month < first))


def starts_month(site: LivestockSite, instant: int) -> bool:
    return instant == midnight(month_of(site, instant), site.zone)


def is_emptied(site: LivestockSite, system: str, month: date) -> bool:
    """Whether nothing is carried out of a month."""
    settings = site.all_systems[system]
    return not settings.carries_over or month.month in settings.cleaned_in or (system, month) in site.clean_outs


def _eligible_days(site: LivestockSite, period: Period) -> Calendar:
    days = Days(period)
    declared = np.any(list(declared_days(site, days).values()), axis=0)
    eligible = np.where(declared, 0.0, days.shares)
    months = {month: lift(float(eligible[days.of(month)].sum())) for month in period.months()}
    return Calendar(months, total(months.values()), days, eligible)


def opens_empty(site: LivestockSite, system: str, start: int) -> bool:
    """Whether nothing is carried into a period, whatever a balance says."""
    if site.rules.prorates_result or starts_month(site, start):
        return is_emptied(site, system, add_months(month_of(site, start), -1))
    return not site.all_systems[system].carries_over  # the balance has been through part of this month
