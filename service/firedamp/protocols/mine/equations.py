"""Chapter 5 of both protocols, from top to bottom.

Each protocol prints the same equations once for each of its four activities. One function stands for all the copies of
an equation. Its docstring gives their numbers in the order ventilation air, drainage, surface mine, abandoned mine.

The texts multiply a period's volume by its weighted concentration. Here that product is the sum, slot by slot, of
volume × concentration, so that each device is given the methane that it really handled.

Large subjects have files of their own: which past use of an older device is its baseline (non_qualifying.py), the gas
of wells that wait for mining (wells.py), an abandoned mine's limit (abandoned.py), and energy records (energy.py).
"""

from firedamp.protocols.common.energy import KG_PER_T
from firedamp.protocols.mine import abandoned, energy, non_qualifying, wells
from firedamp.protocols.mine.document import Line
from firedamp.protocols.mine.lost_gas import DROPOUTS, LostGas, gain_from_dropouts
from firedamp.protocols.mine.parameters import AWAIT_MINING, CEF_CH4
from firedamp.protocols.mine.worksheet import Gas, Worksheet, tonnes
from firedamp.protocols.terms import Expr, above, choose, lift, minimum, ratio, total
from firedamp.site.clock import NEVER


def emission_reductions(sheet: Worksheet) -> Expr:
    """ER = BE − PE, in tCO2e. At an abandoned mine under CARB, ER = (BE − PE) × UD.

    CARB Equation 5.1, Equation 5.12, Equation 5.24, Equation 5.39.
    ACR Equation 1, Equation 9, Equation 18, Equation 30.
    """
    measure_streams(sheet)
    er = baseline_emissions(sheet) - project_emissions(sheet)
    if sheet.site.activity == "abandoned" and not sheet.site.rules.ten_year_cap:
        er *= abandoned.uncertainty_deduction(sheet)
    return sheet.define("ER", er, "tCO2e", "ER", "Emission reductions")


def baseline_emissions(sheet: Worksheet) -> Expr:
    """BE = BE_MD + BE_MR, in tCO2e.

    CARB Equation 5.2, Equation 5.13, Equation 5.25, Equation 5.40.
    ACR Equation 2, Equation 10, Equation 19, Equation 31.
    """
    mm_b, md_b = baseline_methane(sheet)
    be = baseline_destruction(sheet, md_b) + baseline_release(sheet, mm_b)
    return sheet.define("BE", be, "tCO2e", "BE", "Baseline emissions")


def baseline_destruction(sheet: Worksheet, md_b: Expr) -> Expr:
    """BE_MD = MD_B × CEF_CH4, in tCO2e, with MD_B in t CH4.

    CARB Equation 5.3, Equation 5.14, Equation 5.26, Equation 5.41.
    ACR Equation 32. At an active mine ACR has no baseline destruction.
    """
    return sheet.define("BE_MD", md_b * CEF_CH4, "tCO2e", "BE_MD", "Baseline emissions from destroying methane")


def baseline_methane(sheet: Worksheet) -> tuple[Expr, Expr]:
    """MM_B and MD_B, in t CH4: what non-qualifying devices would have been sent, and would have destroyed.

    MM_B = Σ volume × concentration × 0.0423 × 0.000454, with an oxidiser's supplemental gas. MD_B is MM_B less what
    escapes unburnt: the share 1 − DE, or the methane in an oxidiser's exhaust.

    CARB Equation 5.4, Equation 5.15, Equation 5.27, Equation 5.42.
    ACR Equation 33.
    """
    sent = []
    destroyed = []
    for outlet, use in non_qualifying.largest_uses(sheet):
        name = outlet.name
        sheet.define(f"baseline_{outlet.gas}:{name}", use.gas, outlet.unit, "MM_B", f"Baseline gas, {name}")
        symbol = f"baseline_ch4_{outlet.unit}:{name}"
        ch4 = sheet.define(symbol, use.ch4, f"{outlet.unit} CH4", "MM_B", f"Methane in it, {name}")
        mm_b = tonnes(ch4, outlet.unit)
        if outlet.source == "VA":
            mm_b += use.supplement_t
        mm_b = sheet.define(f"MM_B:{name}", mm_b, "t CH4", "MM_B", f"Baseline methane, {name}")
        md_b = mm_b - tonnes(use.unburnt, outlet.unit)
        md_b = sheet.define(f"MD_B:{name}", md_b, "t CH4", "MM_B", f"Of that, destroyed, {name}")
        sent.append(mm_b)
        destroyed.append(md_b)
    return (
        sheet.define("MM_B", total(sent), "t CH4", "MM_B", "Methane sent to non-qualifying devices in the baseline"),
        sheet.define("MD_B", total(destroyed), "t CH4", "MM_B", "Methane destroyed in the baseline"),
    )


def baseline_release(sheet: Worksheet, mm_b: Expr) -> Expr:
    """BE_MR = (MM_E − MM_B) × GWP, in tCO2e. An abandoned mine's limit replaces MM_E if it is lower.

    MM_E is our symbol for the texts' sum, over the sources, of the methane sent to all devices.

    CARB Equation 5.5, Equation 5.16, Equation 5.28, Equation 5.43.
    ACR Equation 3, Equation 11, Equation 20; when abandoned, Equation 34, Equation 35, Equation 37, Equation 38.
    """
    by_source = [eligible_methane(sheet, lines) for lines in sheet.site.lines_by_source.values()]
    mm_e = sheet.define("MM_E", total(by_source), "t CH4", "BE_MR", "Methane eligible for the baseline")
    if sheet.site.activity == "abandoned":
        mm_e = minimum(abandoned.limit(sheet), mm_e)
    be_mr = (mm_e - mm_b) * sheet.gwp
    return sheet.define("BE_MR", be_mr, "tCO2e", "BE_MR", "Baseline emissions from releasing methane")


def eligible_methane(sheet: Worksheet, lines: list[Line]) -> Expr:
    """One source's part of MM_E, in t CH4. A well ahead of mining gives its gas only once it is mined through.

    The texts price that gas at this period's concentration, which can be above the one at which it flowed. The lower
    of the two stands.

    CARB Equation 5.17 underground, and Equation 5.29, Equation 5.30, Equation 5.31, Equation 5.32 at a surface mine.
    ACR Equation 12 underground, and Equation 21, Equation 22, Equation 23, Equation 24 at a surface mine.
    """
    first = lines[0]
    source = first.source
    entering = [sheet.baselined[line.name] for line in lines if line.name in sheet.baselined]
    ch4 = total(gas.ch4 for gas in entering)
    if source in AWAIT_MINING.get(first.activity, ()):
        record = "record:mined-through"
        volume = total(gas.gas for gas in entering)
        volume = sheet.define(f"eligible_gas:{source}", volume, first.unit, "wells", f"Eligible gas, {source}", record)
        name = f"Methane measured in it, {source}"
        ch4 = sheet.define(f"measured_ch4:{source}", ch4, f"{first.unit} CH4", "wells", name, record)
        flowed = total(sheet.of(line, line.gas) for line in lines)
        c_ch4 = ratio(total(sheet.of(line, line.ch4) for line in lines), flowed)
        c_ch4 = sheet.define(f"C_CH4:{source}", c_ch4, "fraction", "BE_MR", f"Weighted concentration, {source}")
        ch4 = choose(above(flowed, 0), minimum(ch4, volume * c_ch4), ch4)
    equation = sheet.site.cite("BE_MR", first.activity)
    name = f"Eligible methane, {source}"
    return sheet.terms.define(f"MM_E:{source}", tonnes(ch4, first.unit), "t CH4", equation, name)


def project_emissions(sheet: Worksheet) -> Expr:
    """PE = PE_EC + PE_MD + PE_UM, in tCO2e.

    CARB Equation 5.6, Equation 5.18, Equation 5.33, Equation 5.45.
    ACR Equation 4, Equation 13, Equation 25, Equation 39.
    """
    no = unburnt_methane(sheet)
    pe = energy_emissions(sheet) + destruction_emissions(sheet, no) + unburnt_emissions(sheet, no)
    if sheet.evidence.forfeits and (lost := LostGas(sheet).emissions_tco2e()):
        name = "Emissions of forfeited gas that is charged without earning"
        pe += sheet.given("PE_forfeited", lost, "tCO2e", "substitution", name, "period")
    if DROPOUTS in sheet.evidence.cautions:
        name = "What brief dropouts add to the reductions"
        pe += sheet.given("PE_dropouts", gain_from_dropouts(sheet), "tCO2e", "substitution", name, "period")
    return sheet.define("PE", pe, "tCO2e", "PE", "Project emissions")


def energy_emissions(sheet: Worksheet) -> Expr:
    """PE_EC = MWh × CEF_elec + (heat × CEF_heat + fuel × CEF_fuel) / 1000, in tCO2e.

    CARB Equation 5.7, Equation 5.19, Equation 5.34, Equation 5.46.
    ACR Equation 5, Equation 14, Equation 26, Equation 40.
    """
    pe_ec = energy.electricity_t(sheet)
    if kilograms := energy.fuel_and_heat_kg(sheet):
        pe_ec += total(kilograms) / KG_PER_T
    return sheet.define("PE_EC", pe_ec, "tCO2e", "PE_EC", "Emissions from energy use")


def destruction_emissions(sheet: Worksheet, no: Expr) -> Expr:
    """PE_MD = MD_P × CEF_CH4, in tCO2e.

    CARB Equation 5.8, Equation 5.20, Equation 5.35, Equation 5.47.
    ACR Equation 6, Equation 15, Equation 27, Equation 41.
    """
    pe_md = destroyed_methane(sheet, no) * CEF_CH4
    return sheet.define("PE_MD", pe_md, "tCO2e", "PE_MD", "Emissions from destroying methane")


def destroyed_methane(sheet: Worksheet, no: Expr) -> Expr:
    """MD_P = MM_P − NO, in t CH4, which is MM_P × DE. MM_P = Σ volume × concentration × 0.0423 × 0.000454.

    CARB Equation 5.9, Equation 5.21, Equation 5.36, Equation 5.48.
    ACR Equation 7, Equation 16, Equation 28, Equation 42.
    """
    mm_p = total(tonnes(sheet.charged[name].ch4, line.unit) for name, line in sheet.site.lines.items())
    mm_p = sheet.define("MM_P", mm_p, "t CH4", "MM_P", "Methane sent to devices")
    return sheet.define("MD_P", mm_p - no, "t CH4", "MM_P", "Methane destroyed")


def unburnt_emissions(sheet: Worksheet, no: Expr) -> Expr:
    """PE_UM = NO × GWP, in tCO2e.

    CARB Equation 5.10, Equation 5.22, Equation 5.37, Equation 5.49.
    ACR Equation 8, Equation 17, Equation 29, Equation 43.
    """
    return sheet.define("PE_UM", no * sheet.gwp, "tCO2e", "PE_UM", "Emissions of unburnt methane")


def unburnt_methane(sheet: Worksheet) -> Expr:
    """NO, in t CH4, as the equations for PE_UM give it. Supplemental gas has its part in the exhaust of the air."""
    lines = [line for line in sheet.site.lines.values() if line.source != "SUPP"]
    no = total(tonnes(sheet.charged[line.name].unburnt, line.unit) for line in lines)
    return sheet.define("NO", no, "t CH4", "PE_UM", "Methane that escaped unburnt")


def measure_streams(sheet: Worksheet) -> None:
    """Put each stream's gas on the worksheet: what is charged now, what enters the baseline now, and what waits."""
    for line in sheet.site.lines.values():
        sent = gas_sent(sheet, line)
        eligible = sent if line.eligible_until == NEVER else _eligible_part(sheet, line)
        wells.allot(sheet, line, sent, eligible)


def gas_sent(sheet: Worksheet, line: Line) -> Gas:
    """A stream's credited gas, its methane and its unburnt methane, in scf or lb.

    Each is a sum over slots, which rollup.py makes. In a slot, scf = acf × 519.67 / (°F + 459.67) × atm.

    CARB Equation 5.11, Equation 5.23, Equation 5.38, Equation 5.50.
    ACR Equation 46 for ventilation air, and Equation 47.
    """
    site = sheet.site
    inputs = site.inputs(line)
    meters = [f"channel:{tag}" for role, tag in inputs.items() if role not in ("methane", "exhaust")]
    analyser = f"channel:{line.stream.methane}"
    signals = [f"channel:{site.devices[name].operating}" for name in line.stream.to]
    gas = sheet.sum_of(line, line.gas, line.unit, "volume", "Credited gas", *meters)
    ch4 = sheet.sum_of(line, line.ch4, line.ch4_unit, "MM_P", "Credited methane", *meters, analyser)
    sheet.sum_of(line, "credited_hours", "h", "operating", "Credited time", *signals)
    if site.drawn_from(line.name):
        sheet.sum_of(line, f"supplied_{line.ch4}", line.ch4_unit, "BE_MR", "Methane taken off as supplemental gas")
    return Gas(gas, ch4, _unburnt_part(sheet, line, ch4))


def _unburnt_part(sheet: Worksheet, line: Line, ch4: Expr) -> Expr:
    """Methane × (1 − DE). For ventilation air, (air + cooling air) × the concentration in the exhaust."""
    devices = line.stream.to
    if line.source == "SUPP":
        return lift(0)
    if line.source == "VA":
        sheet.sum_of(line, f"cooling_air_{line.unit}", line.unit, "PE_UM", "Cooling air", f"site:streams.{line.name}")
        analyser = f"channel:{line.stream.exhaust}"
        return sheet.sum_of(line, line.unburnt, line.ch4_unit, "PE_UM", "Exhaust methane", analyser)
    if sheet.efficiency_varies(line):
        sources = [f"site:devices.{name}" for name in devices]
        return sheet.sum_of(line, line.unburnt, line.ch4_unit, "PE_UM", "Unburnt methane", *sources)
    unburnt = ch4 * (1 - sheet.efficiency(devices))
    return sheet.define(f"{line.unburnt}:{line.name}", unburnt, line.ch4_unit, "PE_UM", f"Unburnt methane, {line.name}")


def _eligible_part(sheet: Worksheet, line: Line) -> Gas:
    """What a stream carried before its source became ineligible. The rest is charged and earns nothing."""
    return Gas(
        sheet.sum_of(line, f"eligible_{line.gas}", line.unit, "BE_MR", "Eligible gas"),
        sheet.sum_of(line, f"eligible_{line.ch4}", line.ch4_unit, "BE_MR", "Eligible methane"),
        sheet.sum_of(line, f"eligible_{line.unburnt}", line.ch4_unit, "BE_MR", "Eligible unburnt methane"),
    )
