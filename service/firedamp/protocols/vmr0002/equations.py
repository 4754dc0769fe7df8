"""VMR0002's equations, in its own order, for a mine whose only gas is abandoned mine methane (AMM).

The terms for coal bed, working-mine and ventilation air methane are then zero, and are left out. U1 to U7 stand in for
the equations of ACM0008, which VMR0002 does not repeat and which we could not confirm.
"""

from collections.abc import Iterable

from firedamp.protocols.common.decline import hyperbolic_decline
from firedamp.protocols.terms import Expr, Operand, minimum, total
from firedamp.protocols.vmr0002.document import CEF_CH4, DAYS_PER_YEAR, GAS_GRID_EFFICIENCY, KG_PER_M3

KG_PER_T = 1000
GJ_PER_TJ = 1000


def combustion_factor(r: Expr, cef_nmhc: Expr) -> Expr:
    """The first bracket of Equation 12: t CO2 for each t CH4 burnt, with the other hydrocarbons that come with it.

    `r` is their mass for each tonne of methane, and `cef_nmhc` the t CO2 from burning a tonne of them.
    """
    return CEF_CH4 + r * cef_nmhc


def be_md(cef: Expr, amm_bl: Expr) -> Expr:
    """Equation 12: BE_MD, tCO2e from the `amm_bl` t CH4 that would have been destroyed anyway.

    The thermal demand of Equation 14 is part of `amm_bl`, which the site records as a total.
    """
    return cef * amm_bl


def be_mr(gwp: Expr, amm: Expr, amm_bl: Expr) -> Expr:
    """Equation 16: BE_MR, tCO2e from the methane that would have been released. `amm` and `amm_bl` are in t CH4."""
    return gwp * (amm - amm_bl)


def sealing(v_is: Expr, v_i: Expr) -> Expr:
    """Equation 24: S, the methane rate after sealing as a share of that before. Both are in m³/d."""
    return v_is / v_i


def amm_dc(v_i: Expr, s: Expr, b: Expr, d_i: Expr, t: Expr, days: Expr) -> Expr:
    """Equation 25: AMM_DC, the t CH4 that the mine would have released in `days`, which count as a year at most.

    `v_i` is in m³/d, `d_i` is per year, and `t` is the years from closure to the middle of those days. As printed, the
    equation gives kilograms and calls them tonnes.
    """
    return v_i * KG_PER_M3 / KG_PER_T * minimum(days, DAYS_PER_YEAR) * s * hyperbolic_decline(b, d_i, t)


def amm(amm_pj: Expr, amm_dc: Expr, coverage: Expr) -> Expr:
    """Equation 26: AMM, the lesser of the t CH4 captured and the t CH4 of the curve.

    `coverage` is our addition: the share of the time in which all the gas was measured. Without it a gap would lower
    the project's emissions and leave the baseline whole.
    """
    return minimum(amm_pj, amm_dc * coverage)


def pbe_use(energies: Iterable[tuple[Expr, Expr]]) -> Expr:
    """Equation 29: PBE_Use, tCO2e of the energy displaced. Each pair is an energy in MWh or GJ and its factor.

    With no other gas, the total of Equation 28 is AMM_PJ. The share in Equation 31 is then one, so ED equals PBE_Use.
    """
    return total(energy * factor for energy, factor in energies)


def ef_gas(ef_co2: Expr) -> Expr:
    """Equation 37: EF_gas, t CO2 for each GJ of the grid's gas, from its t of carbon a TJ."""
    return ef_co2 * GAS_GRID_EFFICIENCY * 44 / 12 / GJ_PER_TJ


def be(be_md: Expr, be_mr: Expr, be_use: Expr) -> Expr:
    """U1: BE, the baseline emissions in tCO2e."""
    return be_md + be_mr + be_use


def pe_me(energies: Iterable[tuple[Expr, Expr]]) -> Expr:
    """U2: PE_ME, tCO2e of the energy consumed. Each pair is an amount and its t CO2 a unit."""
    return total(amount * factor for amount, factor in energies)


def md(mo: Expr, efficiency: Operand) -> Expr:
    """U3: MD, the t CH4 that a use destroyed of the `mo` sent to it while it operated."""
    return mo * efficiency


def pe_md(cef: Expr, md: Expr) -> Expr:
    """U4: PE_MD, tCO2e from burning `md` t CH4."""
    return cef * md


def pe_um(gwp: Expr, amm_pj: Expr, md: Expr) -> Expr:
    """U5: PE_UM, tCO2e of the methane that was captured and not destroyed. `amm_pj` and `md` are in t CH4."""
    return gwp * (amm_pj - md)


def pe(pe_me: Expr, pe_md: Expr, pe_um: Expr) -> Expr:
    """U6: PE, the project emissions in tCO2e."""
    return pe_me + pe_md + pe_um


def er(be: Expr, pe: Expr, leakage: Expr) -> Expr:
    """U7: ER, the emission reductions in tCO2e."""
    return be - pe - leakage
