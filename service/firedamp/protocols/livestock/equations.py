"""The equations of chapter 5, in the order and with the symbols of the protocols.

CAR is the Climate Action Reserve's U.S. Livestock Project Protocol 4.0. CARB is the California Air Resources Board's
Compliance Offset Protocol Livestock Projects of November 2014. Where only one number is given, both use it.

The constants are in `parameters.toml`. `baseline`, `project` and `calculation` put in a site's values and add up over
months, livestock categories and manure systems.
"""

from collections.abc import Iterable

from firedamp.protocols.livestock.parameters import CONSTANTS as C
from firedamp.protocols.terms import Expr, Operand, above, choose, exp, maximum, minimum, ratio, total


def modelled_reductions(be: Expr, pe_ch4: Expr) -> Expr:
    """Equation 5.1, the modelled side, in tCO2e: baseline less project methane emissions, both in tCO2e."""
    return be - pe_ch4


def emission_reductions(er_modelled: Expr, er_metered: Expr, co2_net: Expr) -> Expr:
    """Equation 5.1, in tCO2e: the lesser of the two sides over the whole period, less the increase in CO2."""
    return minimum(er_modelled, er_metered) - co2_net


def baseline_emissions(be_as: Expr, be_non_as: Expr) -> Expr:
    """Equation 5.2, in tCO2e: baseline methane from anaerobic systems and from the others."""
    return be_as + be_non_as


def volatile_solids(vs_table: Expr, mass: Expr) -> Expr:
    """CAR Box 5.1, CARB Equation 5.3: VS in kg a day per animal.

    `vs_table` is in kg a day per 1000 kg of animal, and `mass` in kg.
    """
    return vs_table * mass / C.table_mass_kg


def vs_loaded(vs: Expr, p: Expr, ms: Operand, days: Operand) -> Expr:
    """Equation 5.3, the first term of VS_avail, in kg: what enters an anaerobic system in a month.

    `vs` is in kg a day per animal, `p` in head, and `ms` is the system's share of the manure. `days` is the month's
    length under CAR, and its reporting days under CARB.
    """
    return vs * p * ms * days * C.management_factor


def vs_available(loaded: Expr, carried_over: Expr) -> Expr:
    """Equation 5.3, VS_avail, in kg: the month's loading and what the month before left."""
    return loaded + carried_over


def arrhenius_factor(celsius: Expr, capped_by_temperature: bool) -> Expr:
    """Equation 5.3, f: the share of the available VS that degrades in a month of that mean air temperature.

    CAR takes the greatest f above a stated temperature. CARB takes it wherever the formula gives more.
    """
    t = celsius + C.kelvin_at_0_c
    f = exp(C.activation_energy * (t - C.reference_kelvin) / (C.gas_constant * (C.reference_kelvin * t)))
    hot = above(celsius, C.hot_month_c)
    f = choose(hot, C.greatest_f, f) if capped_by_temperature else minimum(f, C.greatest_f)
    return choose(above(C.cold_month_c, celsius), C.least_f, f)


def vs_degraded(vs_avail: Expr, f: Expr) -> Expr:
    """Equation 5.3, VS_deg, in kg."""
    return vs_avail * f


def anaerobic_baseline(degraded: Iterable[tuple[Expr, Expr]], gwp: Expr) -> Expr:
    """Equation 5.3, BE_AS of a month, in tCO2e.

    `degraded` has VS_deg in kg and B0 in m³ of methane per kg, for each system and category. CAR prints a further
    factor of the month's days, which is a misprint: VS_deg is already a month's mass.
    """
    methane_m3 = total(vs_deg * b0 for vs_deg, b0 in degraded)
    return methane_m3 * C.methane_kg_per_m3 * C.t_per_kg * gwp


def reporting_share(be_as: Expr, rd: Expr, days: int) -> Expr:
    """CAR Equation 5.3, its last factor: the part of a month's baseline that falls on its `rd` reporting days."""
    return be_as * rd / days


def methane_a_day(p: Expr, vs: Expr, b0: Expr, systems: Iterable[tuple[Expr, Expr]]) -> Expr:
    """The sum inside Equation 5.4, CAR Equation 5.10 and CARB Equation 5.9: one category's methane, in m³ a day.

    `p` is the mean head count. `systems` has each system's share MS and its methane conversion factor MCF.
    """
    return p * vs * b0 * total(ms * mcf for ms, mcf in systems)


def non_anaerobic_baseline(categories: Iterable[Expr], rd: Expr, gwp: Expr) -> Expr:
    """Equation 5.4, BE_nAS, in tCO2e, from each category's `methane_a_day` and the period's reporting days."""
    return total(categories) * rd * C.methane_kg_per_m3 * C.t_per_kg * gwp


def project_emissions(sources: Iterable[Expr], gwp: Expr) -> Expr:
    """Equation 5.5, PE_CH4, in tCO2e: the tCH4 from the digester, its effluent, and the manure that bypasses it."""
    return total(sources) * gwp


def metered_methane(methane_scf: Expr) -> Expr:
    """Equation 5.6, CH4_metered, in tCH4. `methane_scf` is flow × concentration, added up slot by slot.

    The correction of flow to 60 °F and 1 atm, which is CARB Equation 5.7 and CARB Equation 5.11, is made in `rollup`.
    """
    return methane_scf * C.methane_lb_per_scf * C.t_per_lb


def weighted_bde(flow_times_bde: Expr, flow: Expr) -> Expr:
    """Equation 5.6, BDE_weighted: a month's destruction efficiency, weighted by the scf of biogas to each device."""
    return ratio(flow_times_bde, flow)


def two_stage_bce(first: Expr, second: Expr) -> Expr:
    """CAR Table B.4: the collection efficiency of two stages that are not metered apart."""
    return first * C.first_stage_weight + second * C.second_stage_weight


def flow_weighted_bce(first: Expr, first_scf: Expr, second: Expr, second_scf: Expr) -> Expr:
    """CAR Table B.4: that of two stages with their own meters. Without any gas, the lower of the two."""
    flow = first_scf + second_scf
    return choose(above(flow, 0), ratio(first * first_scf + second * second_scf, flow), minimum(first, second))


def digester_emissions(ch4_metered: Expr, bce: Expr, bde: Expr, ch4_vent: Expr) -> Expr:
    """Equation 5.6, PE_BCS of a month, in tCH4: the methane that leaks, passes a device unburnt, or is vented."""
    return ch4_metered * (1 / bce - bde) + ch4_vent


def vented_methane(storage: Expr | None, f_pw: Expr, t: Expr, concentration: Expr) -> Expr:
    """CAR Equation 5.7, and CH4_vent of CARB Equation 5.6, in tCH4.

    `storage` is in scf, and counts only in the month in which the event begins. `f_pw` is the week before's flow in scf
    a day, and `t` the days of venting.
    """
    scf = f_pw * t
    if storage is not None:
        scf += storage
    return scf * concentration * C.methane_lb_per_scf * C.t_per_lb


def effluent_potential(categories: Iterable[tuple[Expr, Expr, Expr, Expr]]) -> Expr:
    """Equation 5.8, VS_ET × B0 for all of the effluent: the most methane that it can give, in tCH4 a day.

    `categories` has each one's VS, mean head count P, the digester's share MS, and B0.
    """
    digested = total(vs * p * ms * b0 for vs, p, ms, b0 in categories)
    return C.effluent_vs_share * digested * C.methane_kg_per_m3 * C.t_per_kg


def anaerobic_effluent(potential: Expr, months: Iterable[tuple[Expr, Expr]]) -> Expr:
    """CAR Equation 5.8, PE_ET,AS, in tCH4. `potential` is the system's share ETF; `months` has each f and its days."""
    return potential * C.management_factor * total(f * days for f, days in months)


def covered_store(methane_scf: Expr) -> Expr:
    """The text under CAR Equation 5.8, in tCH4: Equation 5.6 for a covered effluent store, whose BDE is 0."""
    return metered_methane(methane_scf) / C.covered_store_bce


def effluent_by_mcf(potential: Expr, mcf: Expr, rd: Expr) -> Expr:
    """CARB Equation 5.8, PE_EP, and CAR Equation 5.9, PE_ET,nAS, in tCH4. `potential` is the system's share ETF."""
    return potential * mcf * rd


def after_covered_store(potential: Expr, mcf: Expr, rd: Expr) -> Expr:
    """CAR Equation 5.9 for a system that follows a covered store, which passes on only part of its VS."""
    return effluent_by_mcf(potential * C.effluent_vs_share, mcf, rd)


def other_systems_emissions(categories: Iterable[Expr], rd: Expr) -> Expr:
    """CAR Equation 5.10, CARB Equation 5.9, in tCH4: manure that bypasses the digester, from each `methane_a_day`."""
    return total(categories) * rd * C.methane_kg_per_m3 * C.t_per_kg


def methane_destroyed(ch4_metered: Expr, bde: Expr, gwp: Expr) -> Expr:
    """CAR Equation 5.11, CARB Equation 5.10: a month's part of the metered side, in tCO2e."""
    return ch4_metered * bde * gwp


def co2_emissions(electricity: Expr, fuel: Expr) -> Expr:
    """Equation 5.12, and for the project CARB Equation 5.13, in tCO2: from grid electricity and from fossil fuel."""
    return electricity + fuel


def net_co2(project: Expr, baseline: Expr) -> Expr:
    """CAR Equation 5.12, and CO2_net of CARB Equation 5.1, in tCO2. A decrease counts as none.

    CAR prints baseline less project, which is a misprint: the term is an increase.
    """
    return maximum(0, project - baseline)
