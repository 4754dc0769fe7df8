"""Project methane from the digester, its effluent and the manure that bypasses it, and the methane destroyed."""

from datetime import date
from typing import NamedTuple

from firedamp.protocols.livestock import assays, equations
from firedamp.protocols.livestock.columns import Side
from firedamp.protocols.livestock.days import label
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.farm import COVERED_STORE, DIGESTER, PONDS, Stage
from firedamp.protocols.livestock.herd import Herd
from firedamp.protocols.livestock.metering import Metered
from firedamp.protocols.livestock.tables import COLLECTION_EFFICIENCY
from firedamp.protocols.terms import Expr, Terms, total
from firedamp.quantify.grid import Period

_BCE = "Biogas collection efficiency"


class EffluentEmissions(NamedTuple):
    anaerobic: Expr
    non_anaerobic: Expr


def digester(terms: Terms, site: LivestockSite, gas: Metered, vented: dict[date, Expr]) -> Expr:
    """Equation 5.6, month by month, in the high series."""
    equation = site.rules.cite("digester")
    bce = _collection_efficiency(terms, site, gas)
    monthly = []
    for month, vent in vented.items():
        methane, bde = _metered(terms, site, month, "high")
        tonnes = equations.digester_emissions(methane, bce, bde, vent)
        title = "The month's methane from the digester"
        monthly.append(terms.define(f"digester_tch4[{label(month)}]", tonnes, "tCH4", equation, title))
    return terms.define("digester_tch4", total(monthly), "tCH4", equation, "Methane from the biogas control system")


def effluent(terms: Terms, site: LivestockSite, period: Period, herd: Herd) -> EffluentEmissions:
    """Equation 5.8 and CAR Equation 5.9, system by system."""
    cite = site.rules.cite
    days = herd.project_days
    whole = _effluent_potential(terms, site, period, herd)
    liquid = []
    solid = []
    for name, system in site.effluent.items():
        owner = f"effluent.{name}"
        title = "Share of the effluent"
        etf = terms.given(f"etf[{name}]", system.share, "fraction", cite("pond"), title, f"site:{owner}.share")
        potential = whole * etf
        if row := site.mcf_row(system):
            tonnes = equations.effluent_by_mcf(potential, herd.mcf(owner, row, system.mcf), days.whole)
            if system.kind in PONDS:
                liquid.append(tonnes)
            else:
                solid.append(tonnes)
        elif site.rules.models_effluent_monthly and system.kind in (*PONDS, COVERED_STORE):
            modelled = days.months
            if system.stream:  # a metered store is modelled only where its data fail
                modelled = {month: terms.column(f"{system.stream}:modelled_days", month) for month in days.months}
                tonnes = equations.covered_store(terms.column(f"{system.stream}:released_ch4_scf"))
                title = "Methane from a covered store, at BCE 0.95 and BDE 0"
                liquid.append(terms.define(f"store_tch4[{name}]", tonnes, "tCH4", cite("digester"), title))
            months = [(herd.f[month], count) for month, count in modelled.items()]
            liquid.append(equations.anaerobic_effluent(potential, months))
        if system.then:
            after = site.systems[system.then]
            mcf = herd.mcf(f"systems.{system.then}", after.kind, after.mcf)
            solid.append(equations.after_covered_store(potential, mcf, days.whole))
    title = "Methane from effluent in other systems"
    return EffluentEmissions(
        terms.define("effluent_anaerobic_tch4", total(liquid), "tCH4", cite("pond"), "Methane from effluent ponds"),
        terms.define("effluent_non_anaerobic_tch4", total(solid), "tCH4", cite("solid effluent"), title),
    )


def other_systems(terms: Terms, site: LivestockSite, herd: Herd) -> Expr:
    """CAR Equation 5.10, CARB Equation 5.9."""
    categories = []
    for animals in herd.animals:
        systems = herd.with_mcf({name: share for name, share in animals.project.items() if name != DIGESTER})
        categories.append(equations.methane_a_day(animals.project_mean_head, animals.vs, animals.b0, systems))
    tonnes = equations.other_systems_emissions(categories, herd.project_days.whole)
    title = "Methane from undigested manure"
    return terms.define("other_systems_tch4", tonnes, "tCH4", site.rules.cite("other systems"), title)


def destroyed(terms: Terms, site: LivestockSite, months: list[date], gwp: Expr) -> Expr:
    """CAR Equation 5.11 and CARB Equation 5.10, month by month, in the low series."""
    equation = site.rules.cite("destroyed")
    monthly = []
    for month in months:
        methane, bde = _metered(terms, site, month, "low")
        tonnes = equations.methane_destroyed(methane, bde, gwp)
        title = "The month's methane destroyed"
        monthly.append(terms.define(f"destroyed_tco2e[{label(month)}]", tonnes, "tCO2e", equation, title))
    return terms.define("metered_tco2e", total(monthly), "tCO2e", equation, "Methane metered and destroyed")


def _metered(terms: Terms, site: LivestockSite, month: date, side: Side) -> tuple[Expr, Expr]:
    """A month's metered methane and its destruction efficiency."""
    equation = site.rules.cite("destroyed" if side == "low" else "digester")
    key = f"{side}[{label(month)}]"
    biogas = terms.column(f"site:biogas_{side}_scf", month)
    biogas = terms.define(f"biogas_scf_{key}", biogas, "scf", equation, f"Biogas, {side} series")
    methane = equations.metered_methane(terms.column(f"site:methane_{side}_scf", month))
    methane = terms.define(f"metered_tch4_{key}", methane, "tCH4", equation, f"Metered methane, {side} series")
    bde = equations.weighted_bde(terms.column(f"site:biogas_times_bde_{side}_scf", month), biogas)
    title = f"Destruction efficiency, {side} series"
    table = f"table:{site.rules.cite('bde table')}"
    return methane, terms.define(f"bde_{key}", bde, "fraction", equation, title, table, "site:devices")


def _collection_efficiency(terms: Terms, site: LivestockSite, gas: Metered) -> Expr:
    where = site.rules.cite("bce table")

    def of_stage(stage: Stage, key: str) -> Expr:
        listed = COLLECTION_EFFICIENCY[stage.kind]
        bce = terms.given(f"bce[{key}]", listed, "fraction", where, f"{_BCE}, {stage.kind}", f"table:{where}")
        if stage.covered == 1:
            return bce
        return bce * terms.given(f"covered[{key}]", stage.covered, "fraction", where, "Area covered", f"site:{key}")

    def flow(stage: Stage, key: str) -> Expr:
        meters = [gas.sheet[f"{tag}:stage_scf"] for tag in stage.meters if tag not in site.flow_tags]
        meters += [gas.streams[name].high.biogas for name, s in site.streams.items() if s.flow in stage.meters]
        scf = sum(days[gas.reporting].sum() for days in meters)
        sources = [f"channel:{tag}" for tag in stage.meters]
        return terms.given(f"stage_scf[{key}]", scf, "scf", where, "The stage's biogas", *sources)

    bce = of_stage(site.digester, "digester")
    if stage := site.digester.second_stage:
        second = of_stage(stage, "digester.second_stage")
        if stage.meters:
            first_scf = flow(site.digester, "digester")
            bce = equations.flow_weighted_bce(bce, first_scf, second, flow(stage, "digester.second_stage"))
        else:
            bce = equations.two_stage_bce(bce, second)
    return terms.define("bce", bce, "fraction", where, _BCE)


def _effluent_potential(terms: Terms, site: LivestockSite, period: Period, herd: Herd) -> Expr:
    assayed = None
    if (value := assays.b0(site, period, None)) is not None:
        title = "Maximum methane potential of the effluent"
        assayed = terms.given("effluent_b0", value, "m³ CH4/kg VS", site.rules.cite("b0"), title, "record:b0-assay")
    tonnes = equations.effluent_potential(
        (animals.vs, animals.project_mean_head, animals.project[DIGESTER], assayed or animals.b0)
        for animals in herd.animals
        if DIGESTER in animals.project
    )
    title = "The most methane that a day's effluent can give"
    return terms.define("effluent_potential", tonnes, "tCH4/day", site.rules.cite("pond"), title)
