"""What the rollups show, and what a VMR0002 statement says beside its figures."""

from firedamp.protocols.common.explain import name_gaps
from firedamp.protocols.figures import Figure, condition_figures, time_figures
from firedamp.protocols.losses import list_losses, period_loss
from firedamp.protocols.statement import Cell, Explanation, Loss, Table, split_by_year
from firedamp.protocols.vmr0002.document import KG_PER_M3, VmrSite
from firedamp.protocols.vmr0002.equations import KG_PER_T
from firedamp.protocols.vmr0002.years import VmrResult, balances
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.tracing import TracedGap, trace_gaps


def figures(site: VmrSite, name: str) -> list[Figure]:
    stream = site.streams[name]
    quantity = site.gas(stream)
    gas = f"{name}:{quantity}"
    ch4 = f"{name}:ch4_t"
    unit = "kg" if stream.methane_by_mass else "m³"
    percent = 100 * KG_PER_T if stream.methane_by_mass else 100 * KG_PER_T / KG_PER_M3
    return [
        Figure(name, quantity, "Gas sent", unit, "volume", gas, in_statement=True),
        Figure(name, "ch4_t", "Methane sent", "t", "gas", ch4, in_statement=True),
        Figure(name, "methane_percent", "Flow-weighted methane", "%", "concentration", ch4, gas, percent),
        Figure(name, "destroyed_ch4_t", "Methane destroyed", "t", "other", f"{name}:destroyed_ch4_t"),
        Figure(name, "excluded_ch4_t", "Methane vented", "t", "other", f"{name}:excluded_ch4_t"),
        *condition_figures(site, name, stream.temperature, stream.pressure),
        *time_figures(name),
    ]


def explain(site: VmrSite, evidence: Evidence, result: VmrResult) -> Explanation:
    terms = result.terms
    period = result.counted
    traced = trace_gaps(evidence, terms.daily, result.period, site.in_use()) if period.days else []
    traced = [gap for gap in traced if gap.end > period.start]
    limit = "curve" if terms["amm_t"].value < terms["amm_pj_t"].value * (1 - 1e-12) else "capture"
    return Explanation(
        gaps=name_gaps(terms.daily, period, traced, site.signals(), tiered=False),
        losses=_losses(site, evidence, result, traced, limit),
        vintages=split_by_year(result, (f"{name}:operating_ch4_t" for name in site.streams)),
        tables=_tables(site, result, limit),
        balances=balances(site, evidence, result),
        details={"limit": limit},
    )


def _losses(site: VmrSite, evidence: Evidence, result: VmrResult, traced: list[TracedGap], limit: str) -> list[Loss]:
    terms = result.terms
    period = result.counted

    def worth(name: str) -> float:
        operating = terms[f"mo_{name}_t"].value
        tests = site.use(name).efficiency
        efficiency = terms[f"md_{name}_t"].value / operating if operating else min(test.value for test in tests)
        return efficiency * (site.gwp - terms["cef"].value)

    rates = {}
    for name in site.streams:
        if site.use(name).kind != "reject":
            hours = terms.daily.total(f"{name}:measured_hours")
            rates[name] = terms[f"mo_{name}_t"].value / hours if hours else None
    losses = list_losses(evidence, terms.daily, period, traced, worth, rates, tiered=False)
    if limit == "curve":
        above = (terms["amm_pj_t"].value - terms["amm_t"].value) * site.gwp
        losses.append(
            period_loss(period, "cap", above, "The project captured more methane than the decline curve allows.")
        )
    return losses


def _tables(site: VmrSite, result: VmrResult, limit: str) -> list[Table]:
    terms = result.terms
    mine = site.mine
    uses: list[list[Cell]] = [
        [name, site.use(name).kind, *(terms[f"{part}_{name}_t"].value for part in ("mm", "mo", "md"))]
        for name in site.streams
    ]
    origin = f"Option A: {len(mine.surveys)} surveys" if mine.option == "A" else f"Option B: {mine.basin}"
    curve: list[list[Cell]] = [
        ["Closure", f"{mine.closed}, {mine.state}"],
        ["Origin of the coefficients", "; ".join(filter(None, (origin, mine.publication)))],
        ["Limit that binds", limit],
    ]
    curve += (
        [f"{d.name} ({d.symbol})", d.value] for d in terms.definitions.values() if d.symbol.startswith("coverage")
    )
    inputs: list[list[Cell]] = [
        [d.name, d.value, d.unit, ", ".join(d.sources)]
        for d in terms.definitions.values()
        if not d.formula and "period" not in d.sources
    ]
    return [
        Table(
            title="Methane by use", columns=["Use", "Kind", "Sent, t", "While operating, t", "Destroyed, t"], rows=uses
        ),
        Table(title="Decline curve", columns=["Item", "Value"], rows=curve),
        Table(title="Site inputs", columns=["Input", "Value", "Unit", "Origin"], rows=inputs),
    ]
