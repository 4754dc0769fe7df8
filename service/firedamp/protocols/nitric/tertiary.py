"""Tertiary catalyst projects (section 5.2)."""

from collections import defaultdict
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from firedamp.protocols.nitric.conditions import days_outside
from firedamp.protocols.nitric.factors import GWP_CH4, GWP_N2O, T_PER_MG, TCO2E_PER_T_AMMONIA
from firedamp.protocols.nitric.records import Ammonia, Heating, Hydrocarbon
from firedamp.protocols.nitric.settings import Export, Unit
from firedamp.protocols.nitric.stretch import Stretch
from firedamp.protocols.terms import Expr, above, choose, lift, maximum, minimum, ratio, total
from firedamp.quantify.readings import Floats
from firedamp.site.records import IntervalRecord

R = TypeVar("R", bound=IntervalRecord)


def _n2o_t(stretch: Stretch, name: str, flow: Floats, concentration: Floats) -> Floats:
    """Each day's N2O from the four sums called `name`, given each hour's substitutes."""
    mg = stretch.hourly(f"{name}_measured_mg") + stretch.hourly(f"{name}_lacking_n2o_m3") * concentration
    mg += stretch.hourly(f"{name}_lacking_flow_mg_h_per_m3") * flow
    mg += stretch.hourly(f"{name}_lacking_both_h") * flow * concentration
    return stretch.daily(mg * T_PER_MG)


def baseline_emissions(stretch: Stretch, unit: Unit) -> Expr:
    """Eq. 5.10."""
    flow, inlet = stretch.low("flow"), stretch.low("inlet")
    earning_t, outside = _n2o_t(stretch, "earning", flow, inlet), days_outside(stretch)
    factor, acid, cap = stretch["ef_new"], stretch["hno3_rp_t"], stretch["hno3_max_scaled_t"]
    allowed_t = np.where(outside, np.minimum(earning_t, factor.value * stretch.daily("earning_acid_t")), earning_t)
    arrived = stretch.sum("n2o_in_t", earning_t + _n2o_t(stretch, "no_acid", flow, inlet))
    stretch.define("n2o_in_t", arrived, "tN2O", "Eq. 5.10", "N2O at the inlet")
    days = stretch.sum("days_outside_aoc", outside)
    stretch.define("days_outside_aoc", days, "days", "section 5.2.2", "Days whose means are outside the AOC")
    replaced = stretch.sum("n2o_replaced_t", earning_t - allowed_t)
    stretch.define("n2o_replaced_t", replaced, "tN2O", "section 5.2.2", "Inlet N2O above the default on those days")
    allowed = stretch.sum("n2o_in_allowed_t", allowed_t)
    allowed = stretch.define("n2o_in_allowed_t", allowed, "tN2O", "Eq. 5.10", "Inlet N2O that counts", "table:B.1")

    share = choose(above(acid, cap), ratio(cap, acid), 1)
    share = stretch.define("within_cap_share", share, "fraction", "Eq. 5.10", "Share of the acid within the cap")
    printed = factor * GWP_N2O * (1 - share)
    earning = factor * ratio(stretch.sum("earning_acid_t"), acid) if stretch.site.nscr else factor
    repaired = GWP_N2O * minimum(earning, ratio(allowed, acid)) * stretch["hno3_new_t"]
    printed = stretch.define("be_new_printed_tco2e", printed, "tCO2e", "Eq. 5.10", "Acid above the cap, as printed")
    repaired = stretch.define("be_new_repaired_tco2e", repaired, "tCO2e", "Eq. 5.10", "Acid above the cap, repaired")
    emissions = allowed * GWP_N2O * share + (repaired if unit.eq_5_10_consent else printed)
    return stretch.define("be_tco2e", emissions, "tCO2e", "Eq. 5.10", "Baseline emissions, BE")


def project_emissions(stretch: Stretch, unit: Unit) -> Expr:
    """Eq. 5.11 to 5.13."""
    emitted = stretch.sum("n2o_out_t", _n2o_t(stretch, "emitted", stretch.high("flow"), stretch.high("outlet")))
    emitted = stretch.define("n2o_out_t", emitted, "tN2O", "Eq. 5.12", "N2O at the outlet")
    n2o = stretch.define("pe_n2o_tco2e", emitted * GWP_N2O, "tCO2e", "Eq. 5.12", "Emissions of N2O, PE_N2O")
    ammonia = lift(0)
    if unit.scr == "with-project":
        tonnes = sum(record.tonnes * share for record, share in _shares(stretch, Ammonia))
        fed = stretch.given("q_nh3_t", tonnes, "tNH3", "Eq. 5.13", "Ammonia to the unit, Q_NH3", "record:ammonia")
        ammonia = fed * TCO2E_PER_T_AMMONIA
    ammonia = stretch.define("pe_nh3_tco2e", ammonia, "tCO2e", "Eq. 5.13", "Ammonia input, PE_NH3", "site:unit.scr")
    emissions = n2o + ammonia + _hydrocarbons(stretch) + _energy(stretch, unit)
    return stretch.define("pe_tco2e", emissions, "tCO2e", "Eq. 5.11", "Project emissions, PE")


def _hydrocarbons(stretch: Stretch) -> Expr:
    """Eq. 5.14 to 5.16. Records that agree in all but volume and dates make one term."""
    volumes: dict[tuple[str, float, float], float] = defaultdict(float)
    for record, share in _shares(stretch, Hydrocarbon):
        volumes[record.gas, record.density_t_per_m3, record.factor] += record.volume_m3 * share
    burnt, unburnt, source = [], [], "record:hydrocarbon"
    for number, ((gas, density, factor), volume) in enumerate(volumes.items(), start=1):
        equation = "Eq. 5.16" if gas == "methane" else "Eq. 5.15"
        mass = stretch.given(f"hc{number}_t_per_m3", density, "t/m³", equation, f"Density of {gas}", source)
        mass *= stretch.given(f"hc{number}_m3", volume, "m³", equation, f"Volume of {gas}", source)
        if gas == "methane":
            unburnt.append(mass * GWP_CH4)
        else:
            burnt.append(mass * stretch.given(f"hc{number}_ef", factor, "tCO2/t", equation, f"EF_HC of {gas}", source))
    co2 = stretch.define("co2_hc_tco2e", total(burnt), "tCO2e", "Eq. 5.15", "Burnt hydrocarbons, CO2_HC")
    ch4 = stretch.define("ch4_hc_tco2e", total(unburnt), "tCO2e", "Eq. 5.16", "Unburnt methane, CH4_HC")
    return stretch.define("pe_hc_tco2e", co2 + ch4, "tCO2e", "Eq. 5.14", "Hydrocarbon use, PE_HC")


def _energy(stretch: Stretch, unit: Unit) -> Expr:
    """Eq. 5.17 to 5.20. The exports are net changes and may be negative; the sum may not."""
    steam = _export(stretch, unit.steam_export, "se", "Eq. 5.18", "steam export", "site:unit.steam_export")
    gas = _export(stretch, unit.tail_gas_export, "tgu", "Eq. 5.19", "tail-gas export", "site:unit.tail_gas_export")
    energies: dict[tuple[float, float], float] = defaultdict(float)
    for record, share in _shares(stretch, Heating):
        energies[record.efficiency, record.tco2e_per_mwh] += record.energy_mwh * share
    parts, equation, source = [], "Eq. 5.20", "record:heating"
    for n, ((efficiency, factor), energy) in enumerate(energies.items(), start=1):
        parts.append(
            stretch.given(f"tgh{n}_mwh", energy, "MWh", equation, "Energy for tail-gas heating", source)
            / stretch.given(f"tgh{n}_efficiency", efficiency, "fraction", equation, "Efficiency of heating", source)
            * stretch.given(f"tgh{n}_ef", factor, "tCO2e/MWh", equation, "Emission factor of heating", source)
        )
    heating = stretch.define("tgh_tco2e", total(parts), "tCO2e", equation, "Tail-gas heating, TGH")
    return stretch.define("pe_ee_tco2e", maximum(0, steam + gas + heating), "tCO2e", "Eq. 5.17", "Energy, PE_EE")


def _export(stretch: Stretch, export: Export | None, stem: str, equation: str, name: str, source: str) -> Expr:
    change, given = lift(0), stretch.terms.given
    if export:
        before = given(f"{stem}_baseline_mw", export.baseline_mw, "MW", equation, f"Baseline {name}", source)
        after = given(f"{stem}_project_mw", export.project_mw, "MW", equation, f"Project {name}", source)
        efficiency = given(f"{stem}_efficiency", export.efficiency, "fraction", equation, f"Efficiency, {name}", source)
        factor = given(f"{stem}_ef", export.tco2e_per_mwh, "tCO2e/MWh", equation, f"Emission factor, {name}", source)
        change = (before - after) * stretch["oh_h"] / efficiency * factor
    return stretch.define(f"{stem}_tco2e", change, "tCO2e", equation, f"Change in {name}, {stem.upper()}")


def _shares(stretch: Stretch, kind: type[R]) -> Iterator[tuple[R, float]]:
    """Each record that overlaps the stretch, with the share of its days that lie in it."""
    period = stretch.period
    for record, start, end in stretch.history.spans(kind):
        if start < period.end and end > period.start:
            yield record, 1.0 if period.start <= start and end <= period.end else period.share_of(start, end)
