"""Carbon dioxide from electricity and fuel: CAR Eq. 5.12, CARB Eq. 5.12 and 5.13."""

from collections.abc import Iterator

from firedamp.protocols.intervals import shared_by_days, uncovered
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.records import Electricity, Fuel
from firedamp.protocols.terms import Expr, Terms, at_least, choose, maximum, total
from firedamp.quantify.grid import Period
from firedamp.site.records import IntervalRecord

_CASES = ("baseline", "project")


def net_co2(terms: Terms, site: LivestockSite, period: Period) -> Expr:
    """The project's increase in carbon dioxide; a decrease counts as none."""
    electricity, fuel, totals = _electricity(terms, site, period), _fuel(terms, site, period), {}
    for case in _CASES:
        title, equation = f"{case.capitalize()} CO2 from electricity and fuel", site.rules.cite(f"{case} co2")
        totals[case] = terms.define(f"co2_{case}_t", electricity[case] + fuel[case], "tCO2", equation, title)
    increase = maximum(0, totals["project"] - totals["baseline"])
    return terms.define("co2_net_t", increase, "tCO2", site.rules.cite("net co2"), "Net increase in CO2")


def _used(
    terms: Terms, site: LivestockSite, period: Period, record: IntervalRecord, key: str, unit: str, **amounts: float
) -> dict[str, Expr]:
    """A record's amounts, each in proportion to its days in the period."""
    used = {}
    for case, amount in amounts.items():
        equation = site.rules.cite("baseline co2" if case == "baseline" else "project co2")
        title = f"{case.capitalize()} {record.kind}"
        used[case] = shared_by_days(terms, period, record, f"{case}[{key}]", amount, unit, equation, title)
    return used


def _factor(terms: Terms, key: str, own: float | None, listed: float, unit: str, where: str, kind: str) -> Expr:
    value, source = (listed, f"table:{where}") if own is None else (own, f"record:{kind}")
    return terms.given(f"co2_factor[{key}]", value, unit, where, "Emission factor", source)


def _electricity(terms: Terms, site: LivestockSite, period: Period) -> dict[str, Expr]:
    rules, uses = site.rules, []
    listed = rules.tables.grid.get((site.grid or "").upper(), 0.0)
    for number, record in enumerate(site.records_of(Electricity), start=1):
        if period.share_of(*record.span(site.zone)):
            key = f"electricity {number}"
            amounts = {"baseline": record.baseline_mwh, "project": record.project_mwh}
            amounts |= {"generated": record.generated_mwh} if rules.nets_generation else {}
            factor = _factor(terms, key, record.t_per_mwh, listed, "t/MWh", rules.cite("grid table"), record.kind)
            uses.append((_used(terms, site, period, record, key, "MWh", **amounts), factor))
    tonnes = {case: total(mwh[case] * factor for mwh, factor in uses) for case in _CASES}
    if not rules.nets_generation or not uses:
        return tonnes
    baseline, project, generated = (total(mwh[case] for mwh, _ in uses) for case in (*_CASES, "generated"))
    return {case: choose(at_least(generated, project - baseline), 0, tonnes[case]) for case in _CASES}


def _fuel(terms: Terms, site: LivestockSite, period: Period) -> dict[str, Expr]:
    rules, uses = site.rules, []
    for number, record in enumerate(site.records_of(Fuel), start=1):
        if period.share_of(*record.span(site.zone)):
            key, unit = f"fuel {number}, {record.fuel}", f"kg/{record.unit}"
            listed = rules.tables.fuels.get(record.fuel, {}).get(record.unit, 0.0)
            factor = _factor(terms, key, record.kg_per_unit, listed, unit, rules.cite("fuel table"), record.kind)
            amounts = {"baseline": record.baseline, "project": record.project}
            uses.append((_used(terms, site, period, record, key, record.unit, **amounts), factor))
    return {case: total(amount[case] * factor for amount, factor in uses) * 0.001 for case in _CASES}


def objections(site: LivestockSite, period: Period) -> Iterator[str]:
    """Where the period's energy records leave off."""
    for noun, records in (("electricity", site.records_of(Electricity)), ("fuel", site.records_of(Fuel))):
        if stretch := uncovered(period, records):
            yield (
                f"No {noun} record covers {stretch}, so its CO2 is not yet deducted; if none was used, record zero "
                f"({site.rules.cite('energy')})."
            )
