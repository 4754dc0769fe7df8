"""Project methane from the digester, its effluent and the manure that bypasses it, and the methane destroyed."""

from datetime import date

from firedamp.protocols.livestock import assays
from firedamp.protocols.livestock.baseline import KG_PER_M3, MANAGEMENT, T_PER_KG, conversion
from firedamp.protocols.livestock.farm import COVERED_STORE, DIGESTER, PONDS, Stage
from firedamp.protocols.livestock.herd import Herd, label
from firedamp.protocols.livestock.metering import Metered
from firedamp.protocols.livestock.rules import LB_PER_SCF, T_PER_LB
from firedamp.protocols.livestock.site import LivestockSite
from firedamp.protocols.livestock.tables import COLLECTION_EFFICIENCY
from firedamp.protocols.terms import Expr, Terms, above, choose, minimum, ratio, total
from firedamp.quantify.grid import Period

_UNDIGESTED = 0.3


def metered(terms: Terms, site: LivestockSite, month: date, side: str) -> tuple[Expr, Expr]:
    """A month's metered methane and its destruction efficiency, weighted by biogas, in the low or high series."""
    equation, key = site.rules.cite("destroyed" if side == "low" else "digester"), f"{side}[{label(month)}]"
    biogas, methane, burnt = (
        terms.column(f"site:{quantity}_{side}_scf", month) for quantity in ("biogas", "methane", "biogas_times_bde")
    )
    volume = terms.define(f"biogas_scf_{key}", biogas, "scf", equation, f"Biogas, {side} series")
    tonnes = methane * LB_PER_SCF * T_PER_LB
    title, table = f"Destruction efficiency, {side} series", f"table:{site.rules.cite('bde table')}"
    return (
        terms.define(f"metered_tch4_{key}", tonnes, "tCH4", equation, f"Metered methane, {side} series"),
        terms.define(f"bde_{key}", ratio(burnt, volume), "fraction", equation, title, table, "site:devices"),
    )


def destroyed(terms: Terms, site: LivestockSite, months: list[date], gwp: Expr) -> Expr:
    """CAR Eq. 5.11, CARB Eq. 5.10."""
    equation, monthly = site.rules.cite("destroyed"), []
    for month in months:
        methane, bde = metered(terms, site, month, "low")
        symbol = f"destroyed_tco2e[{label(month)}]"
        monthly.append(terms.define(symbol, methane * bde * gwp, "tCO2e", equation, "The month's methane destroyed"))
    return terms.define("metered_tco2e", total(monthly), "tCO2e", equation, "Methane metered and destroyed")


def digester(terms: Terms, site: LivestockSite, gas: Metered, vented: dict[date, Expr]) -> Expr:
    """Eq. 5.6: the gas that leaks, is not burnt, or is vented."""
    equation, bce, monthly = site.rules.cite("digester"), _collection_efficiency(terms, site, gas), []
    for month, vent in vented.items():
        methane, bde = metered(terms, site, month, "high")
        symbol, title = f"digester_tch4[{label(month)}]", "The month's methane from the digester"
        monthly.append(terms.define(symbol, methane * (1 / bce - bde) + vent, "tCH4", equation, title))
    return terms.define("digester_tch4", total(monthly), "tCH4", equation, "Methane from the biogas control system")


def _collection_efficiency(terms: Terms, site: LivestockSite, gas: Metered) -> Expr:
    where, title = site.rules.cite("bce table"), "Biogas collection efficiency"

    def of_stage(stage: Stage, key: str) -> Expr:
        listed = COLLECTION_EFFICIENCY[stage.kind]
        bce = terms.given(f"bce[{key}]", listed, "fraction", where, f"{title}, {stage.kind}", f"table:{where}")
        if stage.covered == 1:
            return bce
        return bce * terms.given(f"covered[{key}]", stage.covered, "fraction", where, "Area covered", f"site:{key}")

    def flow(stage: Stage, key: str) -> Expr:
        scf = [gas.sheet[f"{tag}:stage_scf"] for tag in stage.meters if tag not in site.flow_tags]
        scf += [gas.streams[name].high.volume for name, stream in site.streams.items() if stream.flow in stage.meters]
        value, sources = sum(days[gas.reporting].sum() for days in scf), [f"channel:{tag}" for tag in stage.meters]
        return terms.given(f"stage_scf[{key}]", value, "scf", where, "The stage's biogas", *sources)

    bce = first = of_stage(site.digester, "digester")
    if stage := site.digester.second_stage:
        second = of_stage(stage, "digester.second_stage")
        bce = first * 0.7 + second * 0.3
        if stage.meters:
            one, two = flow(site.digester, "digester"), flow(stage, "digester.second_stage")
            bce = choose(above(one + two, 0), ratio(first * one + second * two, one + two), minimum(first, second))
    return terms.define("bce", bce, "fraction", where, title)


def effluent(terms: Terms, site: LivestockSite, period: Period, herd: Herd) -> tuple[Expr, Expr]:
    """Eq. 5.8 and CAR's Eq. 5.9: methane from the effluent in ponds, and in other systems."""
    cite, days = site.rules.cite, herd.project_days
    potential = _effluent_potential(terms, site, period, herd)
    liquid: list[Expr] = []
    solid: list[Expr] = []
    for name, system in site.effluent.items():
        owner, title = f"effluent.{name}", "Share of the effluent"
        daily = potential * terms.given(
            f"etf[{name}]", system.share, "fraction", cite("pond"), title, f"site:{owner}.share"
        )
        if row := site.mcf_row(system):
            (liquid if system.kind in PONDS else solid).append(daily * herd.mcf(owner, row, system.mcf) * days.whole)
        elif site.rules.models_effluent_monthly and system.kind in (*PONDS, COVERED_STORE):
            modelled = days.months
            if system.stream:
                modelled = {month: terms.column(f"{system.stream}:modelled_days", month) for month in days.months}
                released = terms.column(f"{system.stream}:released_ch4_scf") * LB_PER_SCF * T_PER_LB
                title = "Methane from a covered store, at BCE 0.95 and BDE 0"
                liquid.append(terms.define(f"store_tch4[{name}]", released / 0.95, "tCH4", cite("digester"), title))
            liquid.append(daily * MANAGEMENT * total(herd.f[month] * count for month, count in modelled.items()))
        if system.then:
            after = site.systems[system.then]
            solid.append(daily * _UNDIGESTED * herd.mcf(f"systems.{system.then}", after.kind, after.mcf) * days.whole)
    title = "Methane from effluent in other systems"
    return (
        terms.define("effluent_anaerobic_tch4", total(liquid), "tCH4", cite("pond"), "Methane from effluent ponds"),
        terms.define("effluent_non_anaerobic_tch4", total(solid), "tCH4", cite("solid effluent"), title),
    )


def _effluent_potential(terms: Terms, site: LivestockSite, period: Period, herd: Herd) -> Expr:
    equation, assayed = site.rules.cite("pond"), None
    if (value := assays.b0(site, period, None)) is not None:
        title = "Maximum methane potential of the effluent"
        assayed = terms.given("effluent_b0", value, "m³ CH4/kg VS", site.rules.cite("b0"), title, "record:b0-assay")
    digested = total(
        animals.vs * animals.project_mean_head * animals.project[DIGESTER] * (assayed or animals.b0)
        for animals in herd.groups.values()
        if DIGESTER in animals.project
    )
    tonnes, title = _UNDIGESTED * digested * KG_PER_M3 * T_PER_KG, "The most methane that a day's effluent can give"
    return terms.define("effluent_potential", tonnes, "tCH4/day", equation, title)


def other_systems(terms: Terms, site: LivestockSite, herd: Herd) -> Expr:
    """CAR Eq. 5.10, CARB Eq. 5.9."""
    parts = []
    for animals in herd.groups.values():
        shares = {name: share for name, share in animals.project.items() if name != DIGESTER}
        parts.append(animals.project_mean_head * animals.vs * animals.b0 * conversion(site, herd, shares))
    tonnes, title = total(parts) * herd.project_days.whole * KG_PER_M3 * T_PER_KG, "Methane from undigested manure"
    return terms.define("other_systems_tch4", tonnes, "tCH4", site.rules.cite("other systems"), title)
