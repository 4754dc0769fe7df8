"""A site's own volatile solids, live mass, B0, MCF and baseline energy, where the protocol has a value or a limit."""

from collections.abc import Iterator

from firedamp.protocols.common.amendments import changing, without
from firedamp.protocols.common.overrides import is_named
from firedamp.protocols.common.records import in_period
from firedamp.protocols.findings import Fault, check
from firedamp.protocols.livestock import assays
from firedamp.protocols.livestock.checks.support import Entry, FarmReview, herd_entries, setting
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.herd import mcf_year
from firedamp.protocols.livestock.parameters import CARB, CONSTANTS, THRESHOLDS
from firedamp.protocols.livestock.records import Electricity, Fuel
from firedamp.quantify.grid import Period

_ROUNDING = 1 + THRESHOLDS.table_rounding
_DAYS_A_YEAR = 365
_KG_PER_LB = CONSTANTS.t_per_lb / CONSTANTS.t_per_kg


def _flatters(site: LivestockSite, entry: Entry, own: float, listed: float, allowed: float) -> bool:
    """Whether a value is over `allowed` times from the table's, on the side that earns.

    More manure earns where it would have gone to a lagoon. Any other only adds to the project's emissions.
    """
    if site.greenfield or any(entry.values.baseline.get(name) for name in site.anaerobic_systems):
        return own > listed * allowed
    return own * allowed < listed


def _table_year(review: FarmReview) -> int:
    """The year whose tables apply. A document that is checked by itself has no period."""
    site = review.site
    return Period(site.zone, max(review.period.start, site.begins), review.period.end).first_day.year


@check(
    "vs-unapproved",
    "held",
    "vs table",
    rule="A group's `vs` earns more than the protocol's table. Under CAR it may come from a later table, if `source` "
    f"names it and it is at most {THRESHOLDS.later_vs_table} times the value that we hold. The excess is held.",
    remedy="Leave out `vs`, or release the hold with the registry's table. It is in kg a day per 1000 kg of animal.",
    of_document=True,
)
def vs_unapproved(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    year = _table_year(review)
    for entry in herd_entries(review):
        own = entry.given.vs
        if own is None:
            continue
        category = site.category(entry.group)
        listed = site.rules.tables.vs(category, site.state, year)
        later_table = site.rules.updates_vs_tables and is_named(entry.values.source)
        allowed = THRESHOLDS.later_vs_table if listed is None or later_table else _ROUNDING
        # Where we lack the protocol's own cell, CARB's table of the states is the nearest guide.
        listed = listed or CARB.tables.vs(category, site.state, year) or CARB.tables.highest_vs(category)
        if _flatters(site, entry, own, listed, allowed):
            message = f"The site gives {entry.name} a `vs` of {own:g}, where the tables support {listed:g}."
            yield Fault(entry.group, message, amend=entry.amend(vs=listed))


@check(
    "live-mass-implausible",
    "held",
    "mass table",
    rule=f"A group's `mass_kg` is over {THRESHOLDS.live_mass} times from the typical mass, on the side that earns, as "
    "pounds would be. The typical mass counts, or the value read as pounds if that is less.",
    remedy="Give the mass in kg, or release the hold with the weighing records.",
    of_document=True,
)
def live_mass_implausible(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    for entry in herd_entries(review):
        own = entry.given.mass_kg
        typical = site.rules.tables.mass_kg(site.category(entry.group), _table_year(review))
        if own is not None and _flatters(site, entry, own, typical, THRESHOLDS.live_mass):
            message = f"The site gives {entry.name} a `mass_kg` of {own:g}, where {typical:g} kg is typical."
            cautious = min(typical, own * _KG_PER_LB) if own > typical else typical
            yield Fault(entry.group, message, amend=entry.amend(mass_kg=cautious))


@check(
    "b0-unapproved",
    "held",
    "b0",
    rule="A group's own `b0` earns more than the protocol's table. The excess is held.",
    remedy="Leave out `b0`. Under CAR, enter the laboratory's results as a `b0-assay` record.",
    of_document=True,
)
def b0_unapproved(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    for name, group in site.herd.items():
        listed = site.rules.tables.b0(site.category(name))
        if group.b0 is not None and _flatters(site, Entry(name, group, group), group.b0, listed, _ROUNDING):
            message = f"The site gives {name} its own B0 of {group.b0:g}, where the table has {listed:g}."
            yield Fault(name, message, amend=setting("herd", name, b0=None))


@check(
    "assay-implausible",
    "held",
    "b0",
    rule=f"An assayed B0 is over {THRESHOLDS.highest_assay} times the table's, or the effluent's is under "
    f"{THRESHOLDS.lowest_effluent_assay} times it, or a run of three or more results is given twice. The table counts.",
    remedy="Check the runs against the laboratory's report. They are in m³ of methane per kg of volatile solids.",
)
def assay_implausible(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    period = review.result.gas.period
    batches = assays.in_period(site, period)
    for group in dict.fromkeys(batch.group for batch in batches):
        value = assays.b0(site, period, group)
        if value is None:
            continue
        own = [batch for batch in batches if batch.group == group]
        listed = min(site.rules.tables.b0(site.category(name)) for name in ([group] if group else site.herd))
        runs = [run for batch in own for run in batch.runs]
        subject = f"The B0 assay of {group or 'the effluent'}"
        if value > listed * THRESHOLDS.highest_assay if group else value < listed * THRESHOLDS.lowest_effluent_assay:
            message = f"{subject} gives {value:.3g} m³/kg, where the table has {listed:g}."
            yield Fault("b0-assay", message, amend=without(own))
        elif group and len(own) == 1 and runs[: len(runs) // 2] == runs[len(runs) // 2 :]:
            yield Fault("b0-assay", f"{subject} lists the same runs twice.", amend=without(own))


@check(
    "assay-unused",
    "note",
    "b0",
    rule="A B0 assay does not meet CAR section 6.1, so the table's value applies.",
    remedy="Correct the record, or sample again between August and October.",
)
def assay_unused(review: FarmReview) -> Iterator[Fault]:
    period = review.result.gas.period
    for batch in assays.in_period(review.site, period):
        if why := assays.why_unused(review.site, period, batch):
            message = f"The B0 assay of {batch.group or 'the effluent'} on {batch.date} is not used: {why}."
            yield Fault("b0-assay", message)


@check(
    "mcf-unapproved",
    "held",
    "mcf table",
    rule="A system's own `mcf` differs from the protocol's table, or where we lack that cell lies outside its two "
    "neighbours. What the difference earns is held.",
    remedy="Leave out `mcf`, or take it from the printed table. It is a fraction.",
)
def mcf_unapproved(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    degrees = site.mean_temperature_c(mcf_year(review.result.gas.period))
    given = [("systems", name, system.kind, system.mcf) for name, system in site.systems.items()]
    given += [("effluent", name, site.mcf_row(store) or "", store.mcf) for name, store in site.effluent.items()]
    for table, name, row, own in given:
        if own is None or f"mcf[{table}.{name}]" not in review.result.terms:
            continue
        least, most = site.rules.tables.mcf_bounds(row, degrees)
        if own * _ROUNDING < least or (table == "systems" and own > most * _ROUNDING):
            listed = min(max(own, least), most)
            message = f"The site gives {name} an `mcf` of {own:g}, where the table supports {listed:.3g}."
            yield Fault(name, message, amend=setting(table, name, mcf=listed))


@check(
    "baseline-energy-implausible",
    "held",
    "energy",
    rule=f"A record's baseline electricity or fuel is over {THRESHOLDS.baseline_energy_ratio} times the project's, and "
    f"emits over {THRESHOLDS.baseline_energy_t} t CO2 a year per 1000 kg of animals. It then offsets nothing.",
    remedy="Check the record's unit, or release the hold with the bills from before the project.",
)
def baseline_energy_implausible(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    result = review.result
    terms = result.terms
    herd_kg = sum(terms[f"mean_head[{name}]"].value * terms[f"mass_kg[{name}]"].value for name in site.herd)
    most_t_a_day = THRESHOLDS.baseline_energy_t * herd_kg / CONSTANTS.table_mass_kg / _DAYS_A_YEAR
    claims: list[tuple[Electricity | Fuel, str, float, float]] = [
        (power, "baseline_mwh", power.project_mwh, power.factor(site).value)
        for power in in_period(site, Electricity, result.gas.period)
    ]
    claims += [
        (fuel, "baseline", fuel.project, fuel.factor(site).value * CONSTANTS.t_per_kg)
        for fuel in in_period(site, Fuel, result.gas.period)
    ]
    for record, key, project, t_per_unit in claims:
        baseline = getattr(record, key)
        start, end = record.span(site.zone)
        t_a_day = baseline * t_per_unit / Period(site.zone, start, end).days
        if baseline > THRESHOLDS.baseline_energy_ratio * project and t_a_day > most_t_a_day > 0:
            message = (
                f"The {record.kind} record from {review.when(start)} gives `{key}` as {baseline:,g}, which is far more "
                "than such a herd needs."
            )
            yield Fault(record.kind, message, amend=changing(record, **{key: 0.0}))


CHECKS = (
    vs_unapproved,
    live_mass_implausible,
    b0_unapproved,
    assay_implausible,
    assay_unused,
    mcf_unapproved,
    baseline_energy_implausible,
)
