"""The protocol's equations, in its order. Each function writes its term and returns it.

Acid is in tonnes of 100 % HNO3, and gas at 0 °C and 101.325 kPa. `secondary.py` and `tertiary.py` gather the inputs.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from firedamp.protocols.nitric.parameters import GWP_CH4, GWP_N2O, T_PER_MG, TCO2E_PER_T_AMMONIA
from firedamp.protocols.nitric.stretch import Stretch
from firedamp.protocols.terms import Expr, Operand, above, choose, maximum, minimum, ratio, total
from firedamp.quantify.readings import Floats, Mask


class Gas(NamedTuple):
    """A hydrocarbon fed to a tertiary unit."""

    density_t_per_m3: Expr
    volume_m3: Expr


class Change(NamedTuple):
    """Power that the plant exports without and with the project, and what making up for it emits."""

    baseline_mw: Expr
    project_mw: Expr
    efficiency: Expr
    tco2e_per_mwh: Expr


class Heat(NamedTuple):
    """Outside energy that heated the tail gas."""

    energy_mwh: Expr
    efficiency: Expr
    tco2e_per_mwh: Expr


# Section 5.1: secondary catalyst projects


def secondary_reductions(stretch: Stretch, be: Expr, pe: Expr) -> Expr:
    """Equation 5.1: ER = BE − PE, all in tCO2e."""
    return stretch.define("er_tco2e", be - pe, "tCO2e", "Eq. 5.1", "Emission reductions, ER")


def secondary_production_cap(stretch: Stretch, hno3_max: Expr, od: Expr) -> Expr:
    """Equation 5.2: HNO3_MAX,scaled [t] = HNO3_MAX [t/day] × OD_n [days]."""
    return stretch.define("hno3_max_scaled_t", hno3_max * od, "tHNO3", "Eq. 5.2", "Production cap, HNO3_MAX,scaled")


def acid_within_cap(stretch: Stretch, hno3_rp: Expr, hno3_max_scaled: Expr) -> Expr:
    """Under Equation 5.3: HNO3_RP,scaled [t] is the lesser of HNO3_RP and HNO3_MAX,scaled."""
    lesser = minimum(hno3_rp, hno3_max_scaled)
    return stretch.define("hno3_rp_scaled_t", lesser, "tHNO3", "Eq. 5.3", "Acid within the cap, HNO3_RP,scaled")


def acid_above_cap(stretch: Stretch, hno3_rp: Expr, hno3_max_scaled: Expr, table: str) -> Expr:
    """Under Equation 5.3: HNO3_New [t] is what HNO3_RP exceeds HNO3_MAX,scaled by."""
    excess = maximum(0, hno3_rp - hno3_max_scaled)
    return stretch.define("hno3_new_t", excess, "tHNO3", table, "Acid above the cap, HNO3_New")


def secondary_baseline(
    stretch: Stretch, ef_bl: Expr, hno3_rp_scaled: Expr, ef_new: Expr, hno3_new: Expr, baseline_test: Expr
) -> Expr:
    """Equation 5.3: BE [tCO2e] = (EF_BL × HNO3_RP,scaled + EF_New × HNO3_New) × 310.

    The factors are in tN2O/tHNO3. An invalid baseline sample gives no baseline at all (section 5.1.3.1).
    """
    be = (ef_bl * hno3_rp_scaled + ef_new * hno3_new) * GWP_N2O
    return stretch.define("be_tco2e", _if_passed(baseline_test, be, 0), "tCO2e", "Eq. 5.3", "Baseline emissions, BE")


def baseline_factor(stretch: Stretch, n2o_bl: Expr, hno3_bl: Expr) -> Expr:
    """Equation 5.4: EF_BL [tN2O/tHNO3] = N2O_BL [t] / HNO3_BL [t]. It is the same for every campaign."""
    ef_bl = ratio(n2o_bl, hno3_bl)
    return stretch.terms.define("ef_bl", ef_bl, "tN2O/tHNO3", "Eq. 5.4", "Baseline emission factor, EF_BL")


def baseline_n2o(stretch: Stretch, f_bl: Expr, n2o_conc_bl: Expr, oh_bl: Expr) -> Expr:
    """Equation 5.5: N2O_BL [t] = F_BL [m³/h] × N2O_conc,BL [mg/m³] × OH_BL [h] × 10⁻⁹."""
    n2o_bl = f_bl * n2o_conc_bl * oh_bl * T_PER_MG
    return stretch.terms.define("n2o_bl_t", n2o_bl, "tN2O", "Eq. 5.5", "Baseline N2O, N2O_BL")


def secondary_project(stretch: Stretch, n2o_n: Expr) -> Expr:
    """Equation 5.6: PE [tCO2e] = N2O_n [t] × 310."""
    return stretch.define("pe_tco2e", n2o_n * GWP_N2O, "tCO2e", "Eq. 5.6", "Project emissions, PE")


def campaign_n2o(stretch: Stretch, f_n: Expr, n2o_conc_n: Expr, oh_n: Expr) -> Expr:
    """Equation 5.7: N2O_n [t] = F_n [m³/h] × N2O_conc,n [mg/m³] × OH_n [h] × 10⁻⁹."""
    return stretch.define("n2o_n_t", f_n * n2o_conc_n * oh_n * T_PER_MG, "tN2O", "Eq. 5.7", "Project N2O, N2O_n")


# Section 5.2: tertiary catalyst projects


def tertiary_reductions(stretch: Stretch, be: Expr, pe: Expr) -> Expr:
    """Equation 5.8: ER = BE − PE, all in tCO2e."""
    return stretch.define("er_tco2e", be - pe, "tCO2e", "Eq. 5.8", "Emission reductions, ER")


def tertiary_production_cap(stretch: Stretch, hno3_max: Expr, od: Expr) -> Expr:
    """Equation 5.9: HNO3_MAX,scaled [t] = HNO3_MAX [t/day] × OD_n [days]."""
    return stretch.define("hno3_max_scaled_t", hno3_max * od, "tHNO3", "Eq. 5.9", "Production cap, HNO3_MAX,scaled")


def daily_baseline_n2o(inlet_t: Floats, hno3_t: Floats, ef_ipcc: float, outside_aoc: Mask) -> Floats:
    """Section 5.2.2 and the end of Equation 5.10: the N2O [t] that counts on each day i.

    That is F_i × N2O_conc,in,i × OH_i. On a day outside the AOC it is at most HNO3_i × EF_IPCC.
    """
    return np.where(outside_aoc, np.minimum(inlet_t, hno3_t * ef_ipcc), inlet_t)


def share_within_cap(hno3_rp: Expr, hno3_max_scaled: Expr) -> Expr:
    """In Equation 5.10: HNO3_MAX,scaled / HNO3_RP if the acid exceeds the cap, and otherwise 1."""
    return choose(above(hno3_rp, hno3_max_scaled), ratio(hno3_max_scaled, hno3_rp), 1)


def new_production_as_printed(stretch: Stretch, ef_new: Expr, share: Expr) -> Expr:
    """The last term of Equation 5.10: EF_New × 310 × (1 − share).

    It comes out in tCO2e per tonne of acid, which looks like a misprint. No erratum covers it.
    """
    printed = ef_new * GWP_N2O * (1 - share)
    return stretch.define("be_new_printed_tco2e", printed, "tCO2e", "Eq. 5.10", "Acid above the cap, as printed")


def new_production_repaired(stretch: Stretch, ef_new: Expr, n2o_in: Expr, hno3_rp: Expr, hno3_new: Expr) -> Expr:
    """The last term of Equation 5.10 as Equation 5.3 has it: EF_New × HNO3_New × 310 [tCO2e].

    The factor is at most the plant's own, so that no N2O is credited that never existed.
    """
    repaired = GWP_N2O * minimum(ef_new, ratio(n2o_in, hno3_rp)) * hno3_new
    return stretch.define("be_new_repaired_tco2e", repaired, "tCO2e", "Eq. 5.10", "Acid above the cap, repaired")


def tertiary_baseline(stretch: Stretch, n2o_in: Expr, share: Expr, new_production: Expr) -> Expr:
    """Equation 5.10: BE [tCO2e] = Σ (F_i × N2O_conc,in,i × OH_i) [t] × 310 × share + the term for new production."""
    be = n2o_in * GWP_N2O * share + new_production
    return stretch.define("be_tco2e", be, "tCO2e", "Eq. 5.10", "Baseline emissions, BE")


def tertiary_project(stretch: Stretch, pe_n2o: Expr, pe_nh3: Expr, pe_hc: Expr, pe_ee: Expr) -> Expr:
    """Equation 5.11: PE = PE_N2O + PE_NH3 + PE_HC + PE_EE, all in tCO2e."""
    return stretch.define("pe_tco2e", pe_n2o + pe_nh3 + pe_hc + pe_ee, "tCO2e", "Eq. 5.11", "Project emissions, PE")


def n2o_not_destroyed(stretch: Stretch, n2o_out: Expr) -> Expr:
    """Equation 5.12: PE_N2O [tCO2e] = Σ (F_i × N2O_conc,out,i × OH_i) [t] × 310."""
    return stretch.define("pe_n2o_tco2e", n2o_out * GWP_N2O, "tCO2e", "Eq. 5.12", "Emissions of N2O, PE_N2O")


def ammonia_input(stretch: Stretch, q_nh3: Expr | None) -> Expr:
    """Equation 5.13: PE_NH3 [tCO2e] = Q_NH3 [t] × 2.14. There is no Q_NH3 unless SCR came with the project."""
    pe_nh3 = 0 if q_nh3 is None else q_nh3 * TCO2E_PER_T_AMMONIA
    return stretch.define("pe_nh3_tco2e", pe_nh3, "tCO2e", "Eq. 5.13", "Ammonia input, PE_NH3", "site:unit.scr")


def hydrocarbon_use(stretch: Stretch, co2_hc: Expr, ch4_hc: Expr) -> Expr:
    """Equation 5.14: PE_HC = CO2_HC + CH4_HC, all in tCO2e."""
    return stretch.define("pe_hc_tco2e", co2_hc + ch4_hc, "tCO2e", "Eq. 5.14", "Hydrocarbon use, PE_HC")


def burnt_hydrocarbons(stretch: Stretch, gases: Iterable[tuple[Gas, Expr]]) -> Expr:
    """Equation 5.15: CO2_HC [tCO2e] = ρ_HC [t/m³] × Q_HC [m³] × EF_HC [tCO2/t], for each gas but methane."""
    co2_hc = total(gas.density_t_per_m3 * gas.volume_m3 * ef_hc for gas, ef_hc in gases)
    return stretch.define("co2_hc_tco2e", co2_hc, "tCO2e", "Eq. 5.15", "Burnt hydrocarbons, CO2_HC")


def unburnt_methane(stretch: Stretch, gases: Iterable[Gas]) -> Expr:
    """Equation 5.16: CH4_HC [tCO2e] = ρ_CH4 [t/m³] × Q_CH4 [m³] × 21."""
    ch4_hc = total(gas.density_t_per_m3 * gas.volume_m3 * GWP_CH4 for gas in gases)
    return stretch.define("ch4_hc_tco2e", ch4_hc, "tCO2e", "Eq. 5.16", "Unburnt methane, CH4_HC")


def external_energy(stretch: Stretch, se: Expr, tgu: Expr, tgh: Expr) -> Expr:
    """Equation 5.17: PE_EE = SE + TGU + TGH, all in tCO2e. SE and TGU may be negative; their sum with TGH may not."""
    return stretch.define("pe_ee_tco2e", maximum(0, se + tgu + tgh), "tCO2e", "Eq. 5.17", "Energy, PE_EE")


def steam_export(stretch: Stretch, steam: Change | None, oh: Expr) -> Expr:
    """Equation 5.18: SE [tCO2e] = (ST_BL − ST_PR) [MW] × OH [h] / η_ST × EF_ST [tCO2e/MWh]."""
    return stretch.define("se_tco2e", _export_lost(steam, oh), "tCO2e", "Eq. 5.18", "Change in steam export, SE")


def tail_gas_utilisation(stretch: Stretch, energy: Change | None, oh: Expr) -> Expr:
    """Equation 5.19: TGU [tCO2e] = (EE_BL − EE_PR) [MW] × OH [h] / η_r × EF_r [tCO2e/MWh]."""
    return stretch.define("tgu_tco2e", _export_lost(energy, oh), "tCO2e", "Eq. 5.19", "Change in tail-gas export, TGU")


def _export_lost(change: Change | None, oh: Expr) -> Operand:
    if change is None:
        return 0
    return (change.baseline_mw - change.project_mw) * oh / change.efficiency * change.tco2e_per_mwh


def tail_gas_heating(stretch: Stretch, heats: Iterable[Heat]) -> Expr:
    """Equation 5.20: TGH [tCO2e] = EI_TGH [MWh] / η_TGH × EF_TGH [tCO2e/MWh]."""
    tgh = total(heat.energy_mwh / heat.efficiency * heat.tco2e_per_mwh for heat in heats)
    return stretch.define("tgh_tco2e", tgh, "tCO2e", "Eq. 5.20", "Tail-gas heating, TGH")


# Section 7.4.1: what a reporting period reports


def period_reductions(
    stretch: Stretch, earned: Expr, reported_before: Expr | None, campaign_tests: list[Expr], period_tests: list[Expr]
) -> Expr:
    """Section 7.4.1 and Box 7.1: what is earned, less what the campaign reported before, in tCO2e.

    A period that fails a test of its own reports nothing (section 5.2.2). A campaign that fails a test earns nothing,
    so it owes what it has already reported (sections 5.1.4 and 5.2.2).
    """
    reported = earned
    if_void: Operand = 0
    if reported_before is not None:
        reported = earned - reported_before
        if_void = 0 - reported_before
    for test in period_tests:
        reported = _if_passed(test, reported, 0)
    for test in campaign_tests:
        reported = _if_passed(test, reported, if_void)
    return stretch.define("reported_tco2e", reported, "tCO2e", "section 7.4.1", "Reductions for the reporting period")


def _if_passed(test: Expr, if_so: Operand, otherwise: Operand) -> Expr:
    """A test's term is 1 if it is passed, and 0 if not."""
    return choose(above(test, 0), if_so, otherwise)
