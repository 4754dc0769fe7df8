"""The modelled baseline, and the volatile solids that its lagoons carry from one period into the next."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np

from firedamp.protocols.livestock.herd import GREATEST_F, Calendar, Herd, label, lacking
from firedamp.protocols.livestock.metering import Days, declared_days
from firedamp.protocols.livestock.records import CarryOver
from firedamp.protocols.livestock.site import LivestockSite
from firedamp.protocols.terms import Expr, Terms, lift, total
from firedamp.quantify.grid import Period
from firedamp.quantify.ledger import Ledger
from firedamp.site.clock import add_months, local_date, midnight

KG_PER_M3, T_PER_KG = 0.68, 0.001
MANAGEMENT = 0.8

Pools = dict[str, dict[str, float]]
"""kg of volatile solids by system and group."""


class Opening(NamedTuple):
    pools: Pools
    recorded: bool
    unrecorded_months: list[date]
    """The months since the last balance that lack part of their record."""


class Anaerobic(NamedTuple):
    emissions: Expr
    closing: Pools
    """What leaves the last calendar month."""
    handed_on: Pools
    """What opens the next period."""


def anaerobic(terms: Terms, site: LivestockSite, period: Period, herd: Herd, gwp: Expr, opening: Pools) -> Anaerobic:
    """Eq. 5.3: one pool for each system and group, month by month."""
    equation, prorates_result = site.rules.cite("anaerobic"), site.rules.prorates_result
    methane: dict[date, list[Expr]] = {month: [] for month in herd.days.months}
    lengths = {month: (add_months(month, 1) - month).days for month in methane}
    shares_last_month = prorates_result and period.end != midnight(_month_of(period.end, site), site.zone)
    closing: Pools = {}
    handed_on: Pools = {}
    for system, settings in site.all_systems.items():
        if settings.retention_days is None:
            continue
        closing[system], handed_on[system] = {}, {}
        for name, animals in herd.groups.items():
            pool, held = f"{system}, {name}", opening.get(system, {}).get(name, 0.0)
            if system not in animals.baseline and not held:
                closing[system][name] = handed_on[system][name] = 0.0
                continue
            if _opens_empty(site, system, period):
                held = 0.0
            title = "Volatile solids carried into the period"
            sources = "record:carry-over", "record:monthly"
            carry = entering = terms.given(f"opening_vs[{pool}]", held, "kg", equation, title, *sources)
            for month, reporting_days in herd.days.months.items():
                entering, days = carry, lengths[month] if prorates_result else reporting_days
                loaded = animals.vs * animals.head[month] * animals.baseline.get(system, 0) * days * MANAGEMENT
                key = f"{pool}, {label(month)}"
                available = terms.define(f"vs_available[{key}]", loaded + carry, "kg", equation, "Volatile solids held")
                degraded = terms.define(
                    f"vs_degraded[{key}]", available * herd.f[month], "kg", equation, "Volatile solids degraded"
                )
                methane[month].append(degraded * animals.b0)
                # A month of unknown temperature earns as the coldest would, and leaves what the warmest would.
                carry = available - degraded if herd.has_temperature(month) else available * (1 - GREATEST_F)
                if _is_emptied(site, system, month):
                    carry = lift(0)
            closing[system][name] = carry.value
            handed_on[system][name] = (entering if shares_last_month else carry).value
    monthly = []
    for month, volumes in methane.items():
        tonnes = total(volumes) * KG_PER_M3 * T_PER_KG * gwp
        if prorates_result:
            tonnes = tonnes * herd.days.months[month] / lengths[month]
        symbol = f"baseline_anaerobic_tco2e[{label(month)}]"
        monthly.append(terms.define(symbol, tonnes, "tCO2e", equation, "The month's anaerobic baseline"))
    title = "Baseline methane from anaerobic systems"
    emissions = terms.define("baseline_anaerobic_tco2e", total(monthly), "tCO2e", equation, title)
    return Anaerobic(emissions, closing, handed_on)


def non_anaerobic(terms: Terms, site: LivestockSite, herd: Herd, gwp: Expr) -> Expr:
    """Eq. 5.4."""
    parts = []
    for animals in herd.groups.values():
        shares = {name: share for name, share in animals.baseline.items() if not site.all_systems[name].retention_days}
        parts.append(animals.mean_head * animals.vs * animals.b0 * conversion(site, herd, shares))
    tonnes = total(parts) * herd.days.whole * KG_PER_M3 * T_PER_KG * gwp
    equation, title = site.rules.cite("non-anaerobic"), "Baseline methane from other systems"
    return terms.define("baseline_non_anaerobic_tco2e", tonnes, "tCO2e", equation, title)


def conversion(site: LivestockSite, herd: Herd, shares: Mapping[str, Expr]) -> Expr:
    """The sum of share × methane conversion factor over systems."""
    systems = site.all_systems
    return total(
        share * herd.mcf(f"systems.{name}", systems[name].kind, systems[name].mcf) for name, share in shares.items()
    )


def opening(site: LivestockSite, start: int) -> Opening:
    """The pools at `start`: the latest balance, or empty ones at commencement, rolled forward a year at a time."""
    zone = site.zone
    balances = [record for record in site.records_of(CarryOver) if site.instant(record.date) <= start]
    latest = max(reversed(balances), key=lambda record: site.instant(record.date), default=None)
    cursor = site.instant(latest.date) if latest else midnight(site.commenced, zone)
    pools = {system: dict(groups) for system, groups in latest.vs_kg.items()} if latest else {}
    unrecorded: list[date] = []
    while cursor < start:
        earlier = Period(zone, cursor, min(start, midnight(add_months(local_date(cursor, zone), 12), zone)))
        terms, days = Terms(Ledger.empty({}), zone), _eligible_days(site, earlier)
        pools = anaerobic(terms, site, earlier, Herd(terms, site, earlier, days, days), lift(1), pools).handed_on
        unrecorded += [month for month in days.months if lacking(site, month)]
        cursor = earlier.end
    first = _month_of(start, site)
    return Opening(pools, latest is not None, sorted({month for month in unrecorded if month < first}))


def _eligible_days(site: LivestockSite, period: Period) -> Calendar:
    months = {}
    for month, part in period.months().items():
        days = Days(part)
        months[month] = lift(float(days.shares[~np.any(list(declared_days(site, days).values()), axis=0)].sum()))
    return Calendar(months, total(months.values()))


def _month_of(instant: int, site: LivestockSite) -> date:
    return local_date(instant, site.zone).replace(day=1)


def _is_emptied(site: LivestockSite, system: str, month: date) -> bool:
    """Whether nothing is carried out of a month."""
    settings = site.all_systems[system]
    cleaned = month.month in settings.cleaned_in or (system, month) in site.clean_outs
    return cleaned or (settings.retention_days or 0) <= 30


def _opens_empty(site: LivestockSite, system: str, period: Period) -> bool:
    month = _month_of(period.start, site)
    if site.rules.prorates_result or period.start == midnight(month, site.zone):
        return _is_emptied(site, system, add_months(month, -1))
    return (site.all_systems[system].retention_days or 0) <= 30  # the balance has been through part of this month
