"""The CO2 from the electricity and fuel that a project uses: the records, their emission factors, and their checks.

A protocol with equations of its own extends `ElectricityRecord` and `FuelRecord` with its amounts, and multiplies them
by `factor`. Any other accepts `Electricity` and `Fuel`, and deducts `emissions`.
"""

import tomllib
from collections.abc import Callable, Iterator, Mapping
from importlib.resources import files
from typing import Any, Literal, NamedTuple

from pydantic import Field

from firedamp.protocols.common.amendments import changing
from firedamp.protocols.common.eligibility import counted
from firedamp.protocols.common.records import in_period, shared_by_days
from firedamp.protocols.common.site import ProjectSite
from firedamp.protocols.findings import Check, Fault, Review, check
from firedamp.protocols.terms import Expr, Terms, total
from firedamp.quantify.grid import Period
from firedamp.site import Problem
from firedamp.site.base import Amount, Name
from firedamp.site.errors import suggest
from firedamp.site.records import IntervalRecord


def _read(name: str) -> dict[str, Any]:
    return tomllib.loads((files(__package__) / "data" / f"{name}.toml").read_text("utf-8"))


_FUELS = _read("fuels")
_GRIDS: Mapping[str, Mapping[str, float]] = _read("grids")

KG_PER_T = 1000
ROUNDING = 0.01
"""A record's own factor may be this much under the table's, as rounding or another unit would make it."""
CLEANEST_GRID_T_PER_MWH = 0.1
"""A little under the lowest subregion of any table, since grids have become cleaner."""
DIRTIEST_GRID_T_PER_MWH = max(factor for table in _GRIDS.values() for factor in table.values())
UNLISTED_FUEL_SHARE = 0.25
"""No fuel emits less than this share of the table's cleanest. A factor in tonnes for kilograms is far below it."""
MWH_PER_T_CH4 = 13.9
"""Methane's net heating value, 50 GJ a tonne."""
BEST_ELECTRICAL_EFFICIENCY = 0.6
"""That of a large combined-cycle plant. Gas engines reach about 0.45, so no true meter comes near it."""


class Factor(NamedTuple):
    value: float
    listed: bool
    """Whether it is from the protocol's table, rather than the record's own."""


class EnergyRecord(IntervalRecord):
    def cautious_factor(self, site: ProjectSite) -> tuple[str, float] | None:
        """If the record's own factor is not borne out: its key, and the value that is."""
        raise NotImplementedError


class ElectricityRecord(EnergyRecord):
    kind: Literal["electricity"]
    generated_mwh: Amount = 0.0
    grid: Name | None = Field(None, description="The eGRID subregion, if it is not the site's.")
    t_per_mwh: Amount | None = Field(None, description="A factor of your own, in place of the subregion's.")

    def subregion(self, site: ProjectSite) -> str | None:
        return self.grid or site.grid_subregion()

    def factor(self, site: ProjectSite) -> Factor:
        """t CO2 per MWh."""
        listed = grid_factor(site, self.subregion(site))
        if self.t_per_mwh is None and listed is not None:
            return Factor(listed, listed=True)
        return Factor(self.t_per_mwh or 0.0, listed=False)

    def uses_power(self) -> bool:
        """Whether the record needs a factor."""
        return True

    def cautious_factor(self, site: ProjectSite) -> tuple[str, float] | None:
        if self.t_per_mwh is None or not self.uses_power():
            return None
        value = doubt_grid_factor(self.t_per_mwh, grid_factor(site, self.subregion(site)))
        return None if value is None else ("t_per_mwh", value)


class FuelRecord(EnergyRecord):
    fuel: Name
    unit: Name = Field(description="gal, scf, short-ton or MMBtu; any unit with `kg_per_unit`.")
    kg_per_unit: Amount | None = Field(None, description="A CO2 factor of your own, for any fuel and unit.")

    def factor(self, site: ProjectSite) -> Factor:
        """kg CO2 per unit."""
        if self.kg_per_unit is not None:
            return Factor(self.kg_per_unit, listed=False)
        return Factor(fuel_factors(site, self.fuel)[self.unit.casefold()], listed=True)

    def cautious_factor(self, site: ProjectSite) -> tuple[str, float] | None:
        listed = fuel_factor(site, self.fuel, self.unit)
        if self.kg_per_unit is None:
            return None
        if listed is not None:
            return None if _agrees(self.kg_per_unit, listed) else ("kg_per_unit", listed)
        fuels = _FUELS["tables"][site.shared.energy.fuel_table]
        others = [factor for fuel in fuels if (factor := fuel_factor(site, fuel, self.unit))]
        if others and self.kg_per_unit < UNLISTED_FUEL_SHARE * min(others):
            return "kg_per_unit", max(others)
        return None


class Electricity(ElectricityRecord):
    """Electricity that the project used and generated."""

    used_mwh: Amount

    def uses_power(self) -> bool:
        return self.used_mwh > 0


class Fuel(FuelRecord):
    """Fuel that the project burnt."""

    kind: Literal["fuel"]
    amount: Amount


def subregions(site: ProjectSite) -> Mapping[str, float]:
    """t CO2 per MWh in the protocol's table; empty if it prints none."""
    return _GRIDS.get(site.shared.energy.grid_table or "", {})


def grid_factor(site: ProjectSite, subregion: str | None) -> float | None:
    return subregions(site).get((subregion or "").upper())


def doubt_grid_factor(own: float, listed: float | None = None) -> float | None:
    """The cautious t CO2 per MWh, or None if a record's own is borne out."""
    if listed is not None:
        return None if _agrees(own, listed) else listed
    return DIRTIEST_GRID_T_PER_MWH if own < CLEANEST_GRID_T_PER_MWH else None


def fuel_factors(site: ProjectSite, fuel: str) -> dict[str, float]:
    """kg CO2 for each unit, in lower case, in which the protocol's table lists a fuel under any of its names."""
    name = "-".join(fuel.casefold().replace("_", " ").split())
    row = _FUELS["tables"][site.shared.energy.fuel_table].get(_FUELS["spellings"].get(name, name), {})
    return {unit.casefold(): factor for unit, factor in row.items()}


def fuel_factor(site: ProjectSite, fuel: str, unit: str) -> float | None:
    """kg CO2 per unit by the protocol's table, converted if the table has the fuel in another unit."""
    factors = fuel_factors(site, fuel)
    unit = unit.casefold()
    for name in (unit, unit.removesuffix("s")):
        for listed, size in _FUELS["units"].get(name, {name: 1}).items():
            if listed.casefold() in factors:
                return float(factors[listed.casefold()] * size)
    return None


def _agrees(own: float, listed: float) -> bool:
    return abs(own - listed) <= ROUNDING * listed


def problems(site: ProjectSite) -> Iterator[Problem]:
    """The subregions that do not exist, and the energy records for which there is no factor."""
    yield from _subregion_problems(site, "grid", site.grid_subregion())
    for number, record in enumerate(site.records, start=1):
        path = f"records[{number}]"
        if isinstance(record, ElectricityRecord):
            yield from _subregion_problems(site, f"{path}.grid", record.grid)
            if record.uses_power() and record.t_per_mwh is None and not record.subregion(site):
                hint = "(the year's eGRID rate)"
                if subregions(site):
                    hint = 'unless this record or the site names its eGRID subregion, as in grid = "RFCW"'
                yield Problem(f"{path}.t_per_mwh", f"is required {hint}")
        elif isinstance(record, FuelRecord) and record.kg_per_unit is None:
            yield from _fuel_problems(site, path, record)


def _subregion_problems(site: ProjectSite, path: str, subregion: str | None) -> Iterator[Problem]:
    if subregion and not subregions(site):
        yield Problem(path, f"{site.protocol} has no table of grids; give each record its t_per_mwh")
    elif subregion:
        yield from site.check_name(path, subregion.upper(), subregions(site), "eGRID subregion")


def _fuel_problems(site: ProjectSite, path: str, record: FuelRecord) -> Iterator[Problem]:
    units = fuel_factors(site, record.fuel)
    if not units:
        hint = suggest(record.fuel, _FUELS["tables"][site.shared.energy.fuel_table])
        yield Problem(f"{path}.fuel", f"{record.fuel!r} needs `kg_per_unit` or a listed name; {hint}")
    elif record.unit.casefold() not in units:
        listed = " or ".join(units).replace("mmbtu", "MMBtu")
        yield Problem(f"{path}.unit", f"the factor of {record.fuel} is per {listed}: use that, or give `kg_per_unit`")


def emissions(terms: Terms, site: ProjectSite, period: Period, equation: str) -> Expr:
    """t CO2 from all the `Electricity` and `Fuel` of the period. Nothing is taken off for generation."""
    tonnes = []
    for number, power in enumerate(in_period(site, Electricity, period), start=1):
        mwh = shared_by_days(terms, period, power, f"MWh:{number}", power.used_mwh, "MWh", equation, "Electricity used")
        tonnes.append(mwh * factor_term(terms, site, power, f"CEF_elec:{number}", equation))
    for number, fuel in enumerate(in_period(site, Fuel, period), start=1):
        name = f"Fuel burnt, {fuel.fuel}"
        amount = shared_by_days(terms, period, fuel, f"fuel:{number}", fuel.amount, fuel.unit, equation, name)
        tonnes.append(amount * factor_term(terms, site, fuel, f"CEF_fuel:{number}", equation) / KG_PER_T)
    return total(tonnes)


def factor_term(
    terms: Terms, site: ProjectSite, record: ElectricityRecord | FuelRecord, symbol: str, equation: str, table: str = ""
) -> Expr:
    """A record's emission factor as a term. A listed one cites `table` if that is given, and any other `equation`."""
    factor = record.factor(site)
    if isinstance(record, FuelRecord):
        unit = f"kg CO2/{record.unit}"
        name = f"Emission factor of {record.fuel}"
        listing = "table:fuels"
    else:
        unit = "t CO2/MWh"
        name = f"Emission factor of {f'the {record.subregion(site)} grid' if factor.listed else 'electricity'}"
        listing = "table:egrid"
    if factor.listed:
        return terms.given(symbol, factor.value, unit, table or equation, name, listing)
    return terms.given(symbol, factor.value, unit, equation, name, f"record:{record.kind}")


@check(
    "energy-factor-unapproved",
    "held",
    "energy",
    rule=f"A record's own emission factor is more than {ROUNDING:.0%} from the protocol's table, and earns more. With "
    f"no subregion to go by, under {CLEANEST_GRID_T_PER_MWH} t/MWh is taken as {DIRTIEST_GRID_T_PER_MWH} t/MWh. "
    f"An unlisted fuel under {UNLISTED_FUEL_SHARE:.0%} of the table's lowest factor for its unit takes the highest.",
    remedy="Use the protocol's factor, or release the hold with the registry's consent to yours.",
)
def factor_unapproved(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    site = review.site
    if not any(isinstance(record, EnergyRecord) and record.cautious_factor(site) for record in site.records):
        return
    period = counted(site, review.period)
    for record in in_period(site, EnergyRecord, period):
        if doubt := record.cautious_factor(site):
            key, value = doubt
            start, end = record.span(site.zone)
            message = (
                f"The {record.kind} record from {review.when(start)} gives `{key}` as {getattr(record, key):g}, "
                f"where the tables support {value:.4g}."
            )
            amend = changing(record, **{key: value})
            yield Fault(record.kind, message, max(start, period.start), min(end, period.end), amend=amend)


def generates(site: ProjectSite) -> bool:
    """Whether any record has electricity that was generated."""
    return any(record.generated_mwh for record in site.records_of(ElectricityRecord))


def most_mwh(methane_t: float) -> float:
    """The most electricity that so much methane can yield."""
    return methane_t * MWH_PER_T_CH4 * BEST_ELECTRICAL_EFFICIENCY


def generation_check(methane_t: Callable[[Review[Any, Any], int, int], float]) -> Check:
    """For a protocol in which generation offsets use. `methane_t` gives the methane metered between two instants."""

    @check(
        "generation-beyond-gas",
        "held",
        "energy",
        rule=f"An electricity record has more generation than its methane yields at {BEST_ELECTRICAL_EFFICIENCY:.0%} "
        "efficiency, as when kWh are typed for MWh. Its generation then offsets nothing.",
        remedy="Correct `generated_mwh`, or release the hold with the generator's meter readings.",
    )
    def generation_beyond_gas(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
        if not generates(review.site):
            return
        period = counted(review.site, review.period)
        for record in in_period(review.site, ElectricityRecord, period):
            if not record.generated_mwh:
                continue
            first, last = record.span(period.zone)
            start, end = max(first, period.start), min(last, period.end)
            claimed = record.generated_mwh * period.share_of(first, last)
            possible = most_mwh(methane_t(review, start, end))
            if claimed > possible:
                message = (
                    f"The electricity record from {review.when(first)} has {claimed:,.1f} MWh generated in the period, "
                    f"but the methane metered could yield at most {possible:,.1f} MWh."
                )
                yield Fault(record.kind, message, start, end, amend=changing(record, generated_mwh=0.0))

    return generation_beyond_gas


CHECKS = (factor_unapproved,)
