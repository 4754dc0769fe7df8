"""Tertiary catalyst projects (section 5.2): the inputs of Equations 5.8 to 5.20. The interval i is the local day."""

from collections import defaultdict
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from firedamp.protocols.nitric import equations
from firedamp.protocols.nitric.conditions import days_outside
from firedamp.protocols.nitric.document import Export, Quantity, Unit
from firedamp.protocols.nitric.equations import Change, Gas, Heat
from firedamp.protocols.nitric.parameters import T_PER_MG
from firedamp.protocols.nitric.production import default_factor, highest_output, operating_hours
from firedamp.protocols.nitric.records import Ammonia, Heating, Hydrocarbon
from firedamp.protocols.nitric.stretch import Stretch
from firedamp.protocols.terms import Expr, ratio
from firedamp.quantify.readings import Floats
from firedamp.site.records import IntervalRecord

R = TypeVar("R", bound=IntervalRecord)


def reductions(stretch: Stretch, unit: Unit) -> Expr:
    oh = operating_hours(stretch, "Table 6.2")
    be = _baseline_emissions(stretch, unit)
    pe_n2o = equations.n2o_not_destroyed(stretch, _outlet_n2o(stretch))
    pe_nh3 = equations.ammonia_input(stretch, _ammonia(stretch, unit))
    pe_hc = _hydrocarbons(stretch)
    se = equations.steam_export(stretch, _export(stretch, unit.steam_export, "se"), oh)
    tgu = equations.tail_gas_utilisation(stretch, _export(stretch, unit.tail_gas_export, "tgu"), oh)
    tgh = equations.tail_gas_heating(stretch, _heating(stretch))
    pe_ee = equations.external_energy(stretch, se, tgu, tgh)
    pe = equations.tertiary_project(stretch, pe_n2o, pe_nh3, pe_hc, pe_ee)
    return equations.tertiary_reductions(stretch, be, pe)


def _baseline_emissions(stretch: Stretch, unit: Unit) -> Expr:
    # The baseline does not rest on acid, so time without an acid reading must not add to the cap.
    with_acid = stretch.hourly("acid_slots") * stretch.counted * stretch.supported
    days = stretch.daily(with_acid) / np.maximum(stretch.daily("operating_slots"), 1)
    od = stretch.define("od_days", stretch.sum("operating_days", days), "days", "Eq. 5.9", "Days of operation, OD")
    cap = equations.tertiary_production_cap(stretch, highest_output(stretch, "Eq. 5.9"), od)
    hno3_rp = stretch.define("hno3_rp_t", stretch.counted_sum("acid_t"), "tHNO3", "Table 6.2", "Acid produced, HNO3_RP")
    hno3_new = equations.acid_above_cap(stretch, hno3_rp, cap, "Table 6.2")
    ef_new = default_factor(stretch)
    n2o_in = _inlet_n2o(stretch, ef_new.value)

    share = equations.share_within_cap(hno3_rp, cap)
    share = stretch.define("within_cap_share", share, "fraction", "Eq. 5.10", "Share of the acid within the cap")
    printed = equations.new_production_as_printed(stretch, ef_new, share)
    if stretch.site.nscr:  # acid that was made while it was off earns nothing
        ef_new = ef_new * ratio(stretch.counted_sum("earning_acid_t"), hno3_rp)
    repaired = equations.new_production_repaired(stretch, ef_new, n2o_in, hno3_rp, hno3_new)
    return equations.tertiary_baseline(stretch, n2o_in, share, repaired if unit.eq_5_10_consent else printed)


def _inlet_n2o(stretch: Stretch, ef_ipcc: float) -> Expr:
    """The inlet N2O that counts, after the terms that show what became of the rest."""
    counted = stretch.counted
    earning_t = stretch.daily(_n2o_t(stretch, "earning") * counted * stretch.supported)
    arrived = stretch.sum("n2o_in_t", earning_t + stretch.daily(_n2o_t(stretch, "no_acid") * counted))
    stretch.define("n2o_in_t", arrived, "tN2O", "Eq. 5.10", "N2O at the inlet")
    outside = days_outside(stretch)
    days = stretch.sum("days_outside_aoc", outside)
    stretch.define("days_outside_aoc", days, "days", "section 5.2.2", "Days whose means are outside the AOC")
    acid_t = stretch.daily(stretch.hourly("earning_acid_t") * counted)
    allowed_t = equations.daily_baseline_n2o(earning_t, acid_t, ef_ipcc, outside)
    replaced = stretch.sum("n2o_replaced_t", earning_t - allowed_t)
    stretch.define("n2o_replaced_t", replaced, "tN2O", "section 5.2.2", "Inlet N2O above the default on those days")
    allowed = stretch.sum("n2o_in_allowed_t", allowed_t)
    return stretch.define("n2o_in_allowed_t", allowed, "tN2O", "Eq. 5.10", "Inlet N2O that counts", "table:B.1")


def _outlet_n2o(stretch: Stretch) -> Expr:
    emitted_t = _n2o_t(stretch, "emitted")
    emitted = stretch.sum("n2o_out_t", stretch.daily(emitted_t * stretch.counted))
    emitted = stretch.define("n2o_out_t", emitted, "tN2O", "Eq. 5.12", "N2O at the outlet")
    if stretch.counted.all():
        return emitted
    outside = stretch.by_hour(days_outside(stretch))
    acid_t = stretch.hourly("earning_acid_t")
    baseline_t = equations.daily_baseline_n2o(_n2o_t(stretch, "earning"), acid_t, stretch["ef_new"].value, outside)
    return stretch.with_forfeited_excess(emitted, emitted_t, baseline_t, stretch["within_cap_share"].value)


def _n2o_t(stretch: Stretch, name: str) -> Floats:
    """Each hour's flow × concentration × time, from the roll-up's sums called `name` and the hour's substitutes."""
    analyser: Quantity = "outlet" if name == "emitted" else "inlet"
    side = stretch.high if analyser == "outlet" else stretch.low
    flow = side("flow")
    concentration = side(analyser)
    mg = stretch.hourly(f"{name}_measured_mg") + stretch.hourly(f"{name}_lacking_n2o_m3") * concentration
    mg += stretch.hourly(f"{name}_lacking_flow_mg_h_per_m3") * flow
    mg += stretch.hourly(f"{name}_lacking_both_h") * flow * concentration
    set_aside = stretch.set_aside("flow") | stretch.set_aside(analyser)
    if set_aside.any():
        mg_per_h = stretch.hourly_value("flow", flow) * stretch.hourly_value(analyser, concentration)
        mg = np.where(set_aside, mg_per_h * stretch.hourly(f"{name}_h"), mg)
    return mg * T_PER_MG


def _ammonia(stretch: Stretch, unit: Unit) -> Expr | None:
    if unit.scr != "with-project":
        return None
    tonnes = sum(record.tonnes * share for record, share in _shares(stretch, Ammonia))
    return stretch.given("q_nh3_t", tonnes, "tNH3", "Eq. 5.13", "Ammonia to the unit, Q_NH3", "record:ammonia")


def _hydrocarbons(stretch: Stretch) -> Expr:
    """Records that agree in all but volume and dates make one term."""
    volumes: dict[tuple[str, float, float], float] = defaultdict(float)
    for record, share in _shares(stretch, Hydrocarbon):
        volumes[record.gas, record.density_t_per_m3, record.factor] += record.volume_m3 * share
    burnt = []
    unburnt = []
    source = "record:hydrocarbon"
    for n, ((name, density, factor), volume) in enumerate(volumes.items(), start=1):
        equation = "Eq. 5.16" if name == "methane" else "Eq. 5.15"
        gas = Gas(
            stretch.given(f"hc{n}_t_per_m3", density, "t/m³", equation, f"Density of {name}", source),
            stretch.given(f"hc{n}_m3", volume, "m³", equation, f"Volume of {name}", source),
        )
        if name == "methane":
            unburnt.append(gas)
        else:
            burnt.append((gas, stretch.given(f"hc{n}_ef", factor, "tCO2/t", equation, f"EF_HC of {name}", source)))
    co2_hc = equations.burnt_hydrocarbons(stretch, burnt)
    ch4_hc = equations.unburnt_methane(stretch, unburnt)
    return equations.hydrocarbon_use(stretch, co2_hc, ch4_hc)


_EXPORTS = {
    "se": ("Eq. 5.18", "steam export", "site:unit.steam_export"),
    "tgu": ("Eq. 5.19", "tail-gas export", "site:unit.tail_gas_export"),
}


def _export(stretch: Stretch, export: Export | None, stem: str) -> Change | None:
    if export is None:
        return None
    equation, name, source = _EXPORTS[stem]
    given = stretch.terms.given
    return Change(
        given(f"{stem}_baseline_mw", export.baseline_mw, "MW", equation, f"Baseline {name}", source),
        given(f"{stem}_project_mw", export.project_mw, "MW", equation, f"Project {name}", source),
        given(f"{stem}_efficiency", export.efficiency, "fraction", equation, f"Efficiency, {name}", source),
        given(f"{stem}_ef", export.tco2e_per_mwh, "tCO2e/MWh", equation, f"Emission factor, {name}", source),
    )


def _heating(stretch: Stretch) -> Iterator[Heat]:
    energies: dict[tuple[float, float], float] = defaultdict(float)
    for record, share in _shares(stretch, Heating):
        energies[record.efficiency, record.tco2e_per_mwh] += record.energy_mwh * share
    source = "record:heating"
    for n, ((efficiency, factor), energy) in enumerate(energies.items(), start=1):
        yield Heat(
            stretch.given(f"tgh{n}_mwh", energy, "MWh", "Eq. 5.20", "Energy for tail-gas heating", source),
            stretch.given(f"tgh{n}_efficiency", efficiency, "fraction", "Eq. 5.20", "Efficiency of heating", source),
            stretch.given(f"tgh{n}_ef", factor, "tCO2e/MWh", "Eq. 5.20", "Emission factor of heating", source),
        )


def _shares(stretch: Stretch, kind: type[R]) -> Iterator[tuple[R, float]]:
    """Each record that overlaps the stretch, with the share of its days that lie in it."""
    period = stretch.period
    for record, start, end in stretch.history.spans(kind):
        if start < period.end and end > period.start:
            yield record, 1.0 if period.start <= start and end <= period.end else period.share_of(start, end)
