"""The project's emissions from the energy that it uses."""

from firedamp.protocols.intervals import shared_by_days, uncovered
from firedamp.protocols.mine.parameters import COMBINED, FUELS
from firedamp.protocols.mine.records import Electricity, FuelUse, Heat
from firedamp.protocols.mine.worksheet import Worksheet
from firedamp.protocols.terms import Expr, above, choose, total
from firedamp.site.records import IntervalRecord


def energy(sheet: Worksheet) -> Expr:
    """PE_EC. A record's terms carry its number among those of its kind that touch the period."""
    emissions = _electricity(sheet)
    if fuels := [record for record in sheet.site.records_of(FuelUse) if in_period(sheet, record)]:
        emissions += total(_fuel_kg(sheet, record, number) for number, record in enumerate(fuels, start=1)) / 1000
    return sheet.define("PE_EC", emissions, "tCO2e", "PE_EC", "Emissions from energy use")


def in_period(sheet: Worksheet, record: IntervalRecord) -> bool:
    return sheet.period.share_of(*record.span(sheet.site.zone)) > 0


def _amount(sheet: Worksheet, record: IntervalRecord, symbol: str, value: float, unit: str, name: str) -> Expr:
    return shared_by_days(sheet.terms, sheet.period, record, symbol, value, unit, sheet.site.cite("PE_EC"), name)


def _electricity(sheet: Worksheet) -> Expr:
    site = sheet.site
    records = [record for record in site.records_of(Electricity) if in_period(sheet, record)]
    if stretch := uncovered(sheet.period, records):
        sheet.provisional.append(
            f"No electricity record covers {stretch}, so its energy use is not yet deducted; "
            f"record 0 MWh if there was none ({site.cite('project')})."
        )
    used, generated, offset, charged = [], [], [], []
    for number, record in enumerate(records, start=1):
        mwh = _amount(sheet, record, f"MWh:{number}", record.used_mwh, "MWh", "Electricity used")
        tonnes = mwh * _grid_factor(sheet, record, number)
        # The sections on ventilation air have no clause on own generation.
        if (record.activity or "ventilation-air" if site.activity == COMBINED else site.activity) == "ventilation-air":
            charged.append(tonnes)
            continue
        used.append(mwh)
        offset.append(tonnes)
        if record.generated_mwh:
            symbol = f"generated_MWh:{number}"
            generated.append(_amount(sheet, record, symbol, record.generated_mwh, "MWh", "Electricity generated"))
    if generated:
        offset = [choose(above(total(generated), total(used)), 0, total(offset))]
    name = "Emissions from electricity"
    return sheet.define("PE_elec", total(charged + offset), "tCO2e", "PE_EC", name, "record:electricity")


def _grid_factor(sheet: Worksheet, record: Electricity, number: int) -> Expr:
    grid, symbol = record.grid or sheet.site.grid, f"CEF_elec:{number}"
    if record.t_per_mwh is None and grid:
        factor = sheet.site.rules.grid[grid]
        return sheet.given(symbol, factor, "t CO2/MWh", "grid", f"Emission factor of the {grid} grid", "table:egrid")
    name = "Emission factor of electricity"
    return sheet.given(symbol, record.t_per_mwh or 0.0, "t CO2/MWh", "PE_EC", name, "record:electricity")


def _fuel_kg(sheet: Worksheet, record: FuelUse, number: int) -> Expr:
    name = f"Heat used, as {record.fuel}" if isinstance(record, Heat) else f"Fuel burnt, {record.fuel}"
    amount = _amount(sheet, record, f"fuel:{number}", record.amount, record.unit, name)
    symbol, unit, name = f"CEF_fuel:{number}", f"kg CO2/{record.unit}", f"Emission factor of {record.fuel}"
    if record.kg_per_unit is None:
        factor = sheet.given(symbol, FUELS[record.fuel].kg_per_unit, unit, "fuels", name, "table:fuels")
    else:
        factor = sheet.given(symbol, record.kg_per_unit, unit, "PE_EC", name, f"record:{record.kind}")
    if isinstance(record, Heat):
        boiler = record.boiler_efficiency
        efficiency = sheet.given(f"Eff_heat:{number}", boiler, "fraction", "heat", "Boiler efficiency", "record:heat")
        # The fuel's factor is CO2 already, but 44/12 is printed, and it lowers the reductions.
        factor = sheet.define(
            f"CEF_heat:{number}", factor / efficiency * 44 / 12, unit, "heat", "Emission factor of heat"
        )
    return amount * factor
