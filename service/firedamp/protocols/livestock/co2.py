"""Carbon dioxide from electricity and fuel: the inputs of Equation 5.12 and CARB Equation 5.13."""

from collections.abc import Iterator

from firedamp.protocols.common.records import shared_by_days
from firedamp.protocols.livestock import equations
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.parameters import CONSTANTS
from firedamp.protocols.livestock.records import Electricity, Fuel
from firedamp.protocols.terms import Expr, Terms, at_least, choose, total
from firedamp.quantify.grid import Period

_CASES = ("baseline", "project")

_Use = tuple[dict[str, Expr], Expr]
"""A record's amounts by case, each in proportion to its days in the period, and its emission factor."""


def net_co2(terms: Terms, site: LivestockSite, period: Period) -> Expr:
    """The project's increase in carbon dioxide."""
    power = list(_electricity(terms, site, period))
    fuels = list(_fuels(terms, site, period))
    co2 = {}
    for case in _CASES:
        electricity = total(mwh[case] * factor for mwh, factor in power)
        if site.rules.nets_generation and power:
            electricity = choose(_generation_covers_increase(power), 0, electricity)
        fuel = total(amount[case] * factor for amount, factor in fuels) * CONSTANTS.t_per_kg
        tonnes = equations.co2_emissions(electricity, fuel)
        title = f"{case.capitalize()} CO2 from electricity and fuel"
        co2[case] = terms.define(f"co2_{case}_t", tonnes, "tCO2", site.rules.cite(f"{case} co2"), title)
    increase = equations.net_co2(co2["project"], co2["baseline"])
    return terms.define("co2_net_t", increase, "tCO2", site.rules.cite("net co2"), "Net increase in CO2")


def _generation_covers_increase(power: list[_Use]) -> Expr:
    """CARB section 5.4."""
    baseline, project, generated = (total(mwh[case] for mwh, _ in power) for case in (*_CASES, "generated"))
    return at_least(generated, project - baseline)


def _electricity(terms: Terms, site: LivestockSite, period: Period) -> Iterator[_Use]:
    for number, record in enumerate(site.records_of(Electricity), start=1):
        if period.share_of(*record.span(site.zone)):
            key = f"electricity {number}"
            amounts = {"baseline": record.baseline_mwh, "project": record.project_mwh}
            if site.rules.nets_generation:
                amounts["generated"] = record.generated_mwh
            factor = _factor(terms, site, record, key, "t/MWh", "grid table")
            yield _shared(terms, site, period, record, key, "MWh", amounts), factor


def _fuels(terms: Terms, site: LivestockSite, period: Period) -> Iterator[_Use]:
    for number, record in enumerate(site.records_of(Fuel), start=1):
        if period.share_of(*record.span(site.zone)):
            key = f"fuel {number}, {record.fuel}"
            amounts = {"baseline": record.baseline, "project": record.project}
            factor = _factor(terms, site, record, key, f"kg/{record.unit}", "fuel table")
            yield _shared(terms, site, period, record, key, record.unit, amounts), factor


def _factor(terms: Terms, site: LivestockSite, record: Electricity | Fuel, key: str, unit: str, table: str) -> Expr:
    factor = record.factor(site)
    where = site.rules.cite(table)
    source = f"table:{where}" if factor.listed else f"record:{record.kind}"
    return terms.given(f"co2_factor[{key}]", factor.value, unit, where, "Emission factor", source)


def _shared(
    terms: Terms,
    site: LivestockSite,
    period: Period,
    record: Electricity | Fuel,
    key: str,
    unit: str,
    amounts: dict[str, float],
) -> dict[str, Expr]:
    shared = {}
    for case, amount in amounts.items():
        equation = site.rules.cite("baseline co2" if case == "baseline" else "project co2")
        title = f"{case.capitalize()} {record.kind}"
        shared[case] = shared_by_days(terms, period, record, f"{case}[{key}]", amount, unit, equation, title)
    return shared
