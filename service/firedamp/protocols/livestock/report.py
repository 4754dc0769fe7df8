"""What a verifier is shown beside the figures: monthly tables, events and the closing balance."""

from collections.abc import Iterator
from typing import Any

from firedamp.protocols.common.drift import Calibration, FieldCheck
from firedamp.protocols.livestock import gaps
from firedamp.protocols.livestock.calculation import Reductions
from firedamp.protocols.livestock.days import label
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.losses import losses
from firedamp.protocols.statement import Cell, Explanation, Table
from firedamp.quantify.evidence import Evidence
from firedamp.site.clock import DAY, NEVER, format_instant, local_date

_MONTHLY = {
    "reporting_days": "Reporting days",
    "f": "f",
    "biogas_scf_low": "Biogas (scf)",
    "metered_tch4_low": "Methane (t)",
    "bde_low": "BDE",
    "biogas_scf_high": "Biogas (scf)",
    "metered_tch4_high": "Methane (t)",
    "bde_high": "BDE",
    "vent_tch4": "Vented (tCH4)",
    "digester_tch4": "Digester emissions (tCH4)",
    "destroyed_tco2e": "Destroyed (tCO2e)",
    "baseline_anaerobic_tco2e": "Anaerobic baseline (tCO2e)",
}
_SUMMARY = (
    "baseline_tco2e",
    "project_tco2e",
    "modelled_tco2e",
    "metered_tco2e",
    "co2_baseline_t",
    "co2_project_t",
    "co2_net_t",
    "reductions_tco2e",
    "reductions_as_metered_tco2e",
    "reductions_corrected_tco2e",
)


def explain(site: LivestockSite, evidence: Evidence, result: Reductions) -> Explanation:
    traced = gaps.trace(site, evidence, result)
    details = _details(site, result)
    return Explanation(
        gaps=gaps.list_gaps(site, result, traced),
        losses=losses(site, evidence, result, traced),
        vintages=_vintages(site, result),
        tables=[table for table in _tables(site, result, details) if table.rows],
        balances=_balances(site, result),
        details=details,
    )


def _balances(site: LivestockSite, result: Reductions) -> list[dict[str, Any]]:
    """The record that opens the next period. Volatile solids that are in doubt do not pass into it."""
    end = result.period.end
    if not result.lagoons.handed_on or not result.months or result.gas.period.end != end:
        return []
    cautious = (result.cautious or result).lagoons.handed_on
    pools = {
        system: {name: min(kg, cautious.get(system, {}).get(name, 0.0)) for name, kg in groups.items()}
        for system, groups in result.lagoons.handed_on.items()
    }
    return [{"kind": "carry-over", "date": format_instant(end, site.zone), "vs_kg": pools}]


def _vintages(site: LivestockSite, result: Reductions) -> dict[int, float]:
    """The reductions by year. Monthly terms fall in their own year, and the rest is spread by days."""
    terms = result.terms
    years = dict.fromkeys(result.period.years(), 0.0)
    for month in result.months:
        baseline, digester, destroyed = (
            terms[f"{symbol}[{label(month)}]"].value
            for symbol in ("baseline_anaerobic_tco2e", "digester_tch4", "destroyed_tco2e")
        )
        years[month.year] += baseline - digester * site.gwp if result.binding == "modelled" else destroyed
    rest = result.reductions.value - sum(years.values())
    counted = result.gas.period if result.months else result.period
    for year, part in counted.years().items() if counted.days else ():
        years[year] += rest * part.days / counted.days
    return years


def _details(site: LivestockSite, result: Reductions) -> dict[str, Any]:
    terms = result.terms
    stamp = result.period.stamp
    lost = result.gas.sheet.starts[~result.gas.reporting].tolist()
    return {
        "binding": result.binding,
        "non_reporting_days": [local_date(start, site.zone).isoformat() for start in lost],
        "mean_head": {name: terms[f"mean_head[{name}]"].value for name in site.herd},
        "closing_vs_kg": result.lagoons.closing,
        "vents": [
            {
                "kind": vent.event.kind,
                "start": stamp(vent.event.start),
                "days": vent.days,
                "prior_week_scf_per_day": vent.scf_per_day,
                "methane_fraction": vent.fraction,
                "tch4": vent.tch4,
            }
            for vent in result.vents
        ],
        "by_month": {
            month: {key: terms[f"{key}[{month}]"].value for key in _MONTHLY} for month in map(label, result.months)
        },
        "drift": [
            {
                "tag": correction.tag,
                "from": None if correction.start == -NEVER else stamp(correction.start),
                "to": None if correction.end == NEVER else stamp(correction.end),
                "drift": correction.drift,
                "applied": correction in result.scenario,
            }
            for correction in result.drifts
        ],
    }


def _tables(site: LivestockSite, result: Reductions, details: dict[str, Any]) -> Iterator[Table]:
    terms = result.terms
    defined = result.terms.definitions

    def value(symbol: str) -> Cell:
        return terms[symbol].value if symbol in terms else None

    def by_month(title: str, *keys: str) -> Table:
        rows = [[month, *(values[key] for key in keys)] for month, values in details["by_month"].items()]
        return Table(title=title, columns=["Month", *(_MONTHLY[key] for key in keys)], rows=rows)

    summary = [defined[symbol] for symbol in _SUMMARY if symbol in terms]
    yield Table(
        title=f"Result: the {result.binding} figure is the lesser",
        columns=["Quantity", "Value", "Unit", "Equation"],
        rows=[[term.name, term.value, term.unit, term.equation] for term in summary],
    )
    months = list(details["by_month"])
    yield Table(
        title="Herd and weather",
        columns=["Month", "Temperature (°C)", *site.herd],
        rows=[[m, value(f"temperature[{m}]"), *(value(f"head[{name}, {m}]") for name in site.herd)] for m in months],
    )
    yield by_month("Baseline", "reporting_days", "f", "baseline_anaerobic_tco2e")
    yield by_month("Methane destroyed (low series)", "biogas_scf_low", "metered_tch4_low", "bde_low", "destroyed_tco2e")
    high = ("biogas_scf_high", "metered_tch4_high", "bde_high", "vent_tch4", "digester_tch4")
    yield by_month("Digester emissions (high series)", *high)
    pools = [(system, name, kg) for system, groups in result.lagoons.closing.items() for name, kg in groups.items()]
    yield Table(
        title="Volatile solids in the baseline",
        columns=["System", "Group", "Month", "Available (kg)", "Degraded (kg)"],
        rows=[
            [
                system,
                name,
                m,
                value(f"vs_available[{system}, {name}, {m}]"),
                value(f"vs_degraded[{system}, {name}, {m}]"),
            ]
            for system, name, _ in pools
            for m in months
            if f"opening_vs[{system}, {name}]" in terms
        ],
    )
    yield Table(
        title="Carry-over",
        columns=["System", "Group", "Opening (kg VS)", "Closing (kg VS)"],
        rows=[[system, name, value(f"opening_vs[{system}, {name}]") or 0.0, kg] for system, name, kg in pools],
    )
    factors = ("vs[", "mass_kg[", "b0[", "effluent_b0", "mcf[", "bce[", "separated[", "co2_factor[", "gwp")
    yield Table(
        title="Factors",
        columns=["Factor", "Value", "Unit", "Source"],
        rows=[
            [term.symbol, term.value, term.unit, _source(site, term.sources[0])]
            for term in defined.values()
            if term.symbol.startswith(factors) and term.sources
        ],
    )
    yield Table(
        title="Venting and shutdowns",
        columns=["Event", "Start", "Days", "Prior week (scf/day)", "Methane fraction", "Released (tCH4)"],
        rows=[list(vent.values()) for vent in details["vents"]],
    )
    visits = [record for record in site.records if isinstance(record, FieldCheck | Calibration)]
    yield Table(
        title="Instrument checks",
        columns=["Channel", "Kind", "Time", "Drift as found", "Drift as left"],
        rows=[
            [visit.channel, visit.kind, visit.time.isoformat(), visit.drift, getattr(visit, "as_left", None)]
            for visit in visits
            if result.period.start <= site.instant(visit.time) < result.period.end + 60 * DAY
        ],
    )


def _source(site: LivestockSite, source: str) -> str:
    """A term's source in words, with the note that the site document gives for a value of its own."""
    origin, _, where = source.partition(":")
    if origin != "site":
        return where if origin == "table" else f"{where} record"
    table, _, rest = where.partition(".")
    owner = {"herd": site.herd, "systems": site.systems, "effluent": site.effluent}.get(table, {})
    return getattr(owner.get(rest.rpartition(".")[0]), "source", "") or "site document"
