"""What a VMR0002 statement says beside its figures."""

from collections.abc import Iterator

from firedamp.protocols.common.decline import Survey
from firedamp.protocols.losses import list_losses, period_loss
from firedamp.protocols.statement import Cell, Explanation, Gap, Loss, Table, split_by_year
from firedamp.protocols.vmr0002.site import VmrSite
from firedamp.protocols.vmr0002.years import VmrResult, balances
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.tracing import TracedGap, trace_gaps
from firedamp.site.clock import add_months

_STANDING = (
    "VMR0002 is no longer active: Verra lists it as active from 19 July 2010 to 28 June 2024.",
    "VMR0002 only revises ACM0008 version 6, whose equations we could not confirm. The equations U1 to U7 (totals, "
    "project emissions and leakage) are unconfirmed, and their factors are this site's own inputs.",
)


def findings(site: VmrSite) -> list[str]:
    mine = site.mine
    barred = {
        "The mine must be underground": not mine.underground,
        "The mine's ventilation must have stopped": mine.ventilated,
        "The mine must have closed before the project; the time until then is left out": mine.closed > site.commenced,
        "A mine that is flooded in the baseline is ineligible": mine.state == "flooded",
        "New pumping of water to raise the gas output is ineligible, unless it is mandated": mine.new_pumping,
        "Virgin coal bed methane is ineligible": mine.virgin_gas,
        "Injecting CO2 or another fluid to boost drainage is ineligible": mine.stimulated,
    }
    found = [*_STANDING, *(f"{text} (VMR0002 section I, applicability)." for text, fails in barred.items() if fails)]
    if site.gwp != 21:
        found.append(f"The site sets the GWP of methane to {site.gwp:g}, where the text has 21 (VMR0002 Eq. 16).")
    if mine.option == "A":
        found += site.survey_faults([Survey(*survey.span(site.zone)) for survey in mine.surveys])
        if any(survey.every_minutes > 60 for survey in mine.surveys):
            found.append("Surveys must be logged at least hourly (VMR0002 step 1, option A).")
    elif not (mine.basin and mine.publication):
        found.append("Published coefficients must name their `basin` and `publication` (VMR0002 step 1, option B).")
    return found


def explain(site: VmrSite, evidence: Evidence, result: VmrResult) -> Explanation:
    terms, period = result.terms, result.counted
    traced = trace_gaps(evidence, terms.daily, result.period, site.roles) if period.days else []
    traced = [gap for gap in traced if gap.end > period.start]
    rules = {"signal": "none-signal", "meter": "none-no-rule"}
    limit = "curve" if terms["amm_t"].value < terms["amm_pj_t"].value * (1 - 1e-12) else "capture"
    return Explanation(
        gaps=[
            Gap(tag=g.tag, start=period.stamp(g.start), hours=g.hours, rule=rules[site.roles[g.tag]]) for g in traced
        ],
        losses=_losses(site, evidence, result, traced, limit),
        warnings=[*result.provisional, *_warnings(site, result)],
        vintages=split_by_year(result, (f"{name}:operating_ch4_t" for name in site.streams)),
        tables=_tables(site, result, limit),
        balances=balances(site, evidence, result),
        details={"limit": limit},
    )


def _warnings(site: VmrSite, result: VmrResult) -> Iterator[str]:
    terms, period = result.terms, result.period
    if period.start < site.begins:
        yield "The time before the project commenced is left out (VMR0002 section I, applicability)."
    if (period.start, period.end) != tuple(site.instant(add_months(period.first_day, n)) for n in (0, 12)):
        yield "The period is not one year, and capture is compared with the curve yearly (VMR0002 Eq. 26)."
    if "true_up_tco2e" in terms:
        true_up = terms["true_up_tco2e"].value
        yield f"The period completes a crediting year, and includes a true-up of {true_up:,.3f} tCO2e (VMR0002 Eq. 26)."
    for name, stream in site.streams.items():
        vented = terms.daily.total(f"{name}:excluded_ch4_t")
        if vented > 0 and site.devices[stream.to[0]].kind != "reject":
            yield (
                f"{vented:,.3f} t of methane went to {name} while it was not shown to operate, and captured gas may "
                "not be vented (VMR0002 section I, applicability)."
            )


def _losses(site: VmrSite, evidence: Evidence, result: VmrResult, traced: list[TracedGap], limit: str) -> list[Loss]:
    terms, sheet, period = result.terms, result.terms.daily, result.counted

    def worth(name: str) -> float:
        operating = terms[f"mo_{name}_t"].value
        tests = site.devices[site.streams[name].to[0]].efficiency
        efficiency = terms[f"md_{name}_t"].value / operating if operating else min(test.value for test in tests)
        return efficiency * (site.gwp - terms["cef"].value)

    rates = {}
    for name, stream in site.streams.items():
        if site.devices[stream.to[0]].kind != "reject":
            hours = sheet.total(f"{name}:measured_hours")
            rates[name] = terms[f"mo_{name}_t"].value / hours if hours else None
    losses = list_losses(evidence, sheet, period, traced, worth, rates, tiered=False)
    if limit == "curve":
        above = (terms["amm_pj_t"].value - terms["amm_t"].value) * site.gwp
        losses.append(
            period_loss(period, "cap", above, "The project captured more methane than the decline curve allows.")
        )
    return losses


def _tables(site: VmrSite, result: VmrResult, limit: str) -> list[Table]:
    terms, mine = result.terms, site.mine
    uses: list[list[Cell]] = [
        [name, site.devices[stream.to[0]].kind, *(terms[f"{part}_{name}_t"].value for part in ("mm", "mo", "md"))]
        for name, stream in site.streams.items()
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
