"""The parts of PE_EC. A record's terms carry its number among those of its kind that touch the period."""

from firedamp.protocols.common.energy import Fuel, FuelRecord, factor_term
from firedamp.protocols.common.records import in_period, shared_by_days
from firedamp.protocols.mine.document import MineSite
from firedamp.protocols.mine.parameters import COMBINED
from firedamp.protocols.mine.records import Electricity, Heat
from firedamp.protocols.mine.worksheet import Worksheet
from firedamp.protocols.terms import Expr, above, choose, total
from firedamp.site.records import IntervalRecord

_CO2_WEIGHT = 44
_CARBON_WEIGHT = 12


def generation_offsets(site: MineSite, record: Electricity) -> bool:
    """The sections on ventilation air have no clause on own generation."""
    if site.activity == COMBINED:
        return record.activity == "drainage"
    return site.activity != "ventilation-air"


def electricity_t(sheet: Worksheet) -> Expr:
    """MWh × CEF_elec, in t CO2. A project that generates more than it uses is charged nothing: CARB 5.2.2(e)."""
    site = sheet.site
    charged = []
    offset = []
    used = []
    generated = []
    for number, record in enumerate(in_period(site, Electricity, sheet.period), start=1):
        mwh = _amount(sheet, record, f"MWh:{number}", record.used_mwh, "MWh", "Electricity used")
        factor = factor_term(sheet.terms, site, record, f"CEF_elec:{number}", site.cite("PE_EC"), site.cite("grid"))
        if not generation_offsets(site, record):
            charged.append(mwh * factor)
            continue
        offset.append(mwh * factor)
        used.append(mwh)
        if record.generated_mwh:
            symbol = f"generated_MWh:{number}"
            generated.append(_amount(sheet, record, symbol, record.generated_mwh, "MWh", "Electricity generated"))
    if generated:
        offset = [choose(above(total(generated), total(used)), 0, total(offset))]
    name = "Emissions from electricity"
    return sheet.define("PE_elec", total(charged + offset), "tCO2e", "PE_EC", name, "record:electricity")


def fuel_records(sheet: Worksheet) -> list[Fuel | Heat]:
    return [record for record in in_period(sheet.site, FuelRecord, sheet.period) if isinstance(record, Fuel | Heat)]


def fuel_and_heat_kg(sheet: Worksheet) -> list[Expr]:
    """Each record's amount × its factor, in kg CO2."""
    site = sheet.site
    kilograms = []
    for number, record in enumerate(fuel_records(sheet), start=1):
        name = f"Heat used, as {record.fuel}" if isinstance(record, Heat) else f"Fuel burnt, {record.fuel}"
        amount = _amount(sheet, record, f"fuel:{number}", record.amount, record.unit, name)
        factor = factor_term(sheet.terms, site, record, f"CEF_fuel:{number}", site.cite("PE_EC"), site.cite("fuels"))
        if isinstance(record, Heat):
            factor = heat_factor(sheet, record, number, factor)
        kilograms.append(amount * factor)
    return kilograms


def heat_factor(sheet: Worksheet, record: Heat, number: int, cef_fuel: Expr) -> Expr:
    """CEF_heat = CEF_fuel / Eff_heat × 44/12, in kg CO2 per unit of fuel.

    The fuel's factor is CO2 already, but 44/12 is printed, and it lowers the reductions.

    CARB Equation A.1. ACR Equation 44.
    """
    boiler = record.boiler_efficiency
    efficiency = sheet.given(f"Eff_heat:{number}", boiler, "fraction", "heat", "Boiler efficiency", "record:heat")
    cef_heat = cef_fuel / efficiency * _CO2_WEIGHT / _CARBON_WEIGHT
    return sheet.define(f"CEF_heat:{number}", cef_heat, f"kg CO2/{record.unit}", "heat", "Emission factor of heat")


def _amount(sheet: Worksheet, record: IntervalRecord, symbol: str, value: float, unit: str, name: str) -> Expr:
    return shared_by_days(sheet.terms, sheet.period, record, symbol, value, unit, sheet.site.cite("PE_EC"), name)
