"""What a mine's statement says beside its figures: gaps, losses and closing balances."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from firedamp.protocols.common.explain import name_gaps
from firedamp.protocols.losses import list_losses, period_loss
from firedamp.protocols.mine import equations, report
from firedamp.protocols.mine.abandoned import ALLOWANCE, UNRECORDED
from firedamp.protocols.mine.document import MineSite
from firedamp.protocols.mine.parameters import CEF_CH4
from firedamp.protocols.mine.result import MineResult
from firedamp.protocols.mine.rollup import UPPER_LIMIT
from firedamp.protocols.mine.worksheet import Worksheet, tonnes
from firedamp.protocols.statement import Explanation, Gap, Loss, split_by_year
from firedamp.quantify.gaps import TIERS
from firedamp.quantify.grid import Period
from firedamp.quantify.streams import SCF, standard_size
from firedamp.quantify.tracing import TracedGap, trace_gaps
from firedamp.site.clock import HOUR, NEVER, format_instant

_ROUNDING_TCO2E = 1e-6


def explain(result: MineResult) -> Explanation:
    sheet = result.sheet
    traced = trace_gaps(sheet.evidence, result.terms.daily, result.period, sheet.site.roles, TIERS)
    traced = [gap for gap in traced if gap.end > sheet.period.start and sheet.period.days]
    earning = (line.eligible(line.ch4) for line in sheet.site.lines.values() if line.qualifying)
    return Explanation(
        gaps=_gaps(result, traced),
        losses=[*_stream_losses(result, traced), *_period_losses(result)],
        vintages=split_by_year(result, earning),
        tables=report.tables(result),
        balances=[*_held_over(result), *_allowance_used(result)],
    )


def _gaps(result: MineResult, traced: list[TracedGap]) -> list[Gap]:
    site = result.sheet.site
    signals = [tag for tag, role in site.roles.items() if role == "signal"]
    upper = [tag for tag, role in site.roles.items() if role in UPPER_LIMIT]
    gaps = name_gaps(result.terms.daily, result.period, traced, signals, upper)
    for gap in gaps:
        if site.roles[gap.tag] == "cooling":
            gap.rule = "capacity"
            gap.value = _capacity(site, gap.tag)
    return gaps


def _capacity(site: MineSite, tag: str) -> float:
    """The cooling air intake's capacity in its meter's unit."""
    intakes = (line.stream.cooling_air for line in site.lines.values())
    per_hour = next(intake.capacity_per_hour for intake in intakes if intake and intake.flow == tag)
    channel = site.channels[tag]
    hours = (channel.cadence or HOUR) / HOUR if channel.scale.amount else 1
    return float(f"{per_hour * hours / standard_size(site, tag, SCF) / channel.scale.scale:.14g}")


def _baseline_per_tonne(result: MineResult) -> float:
    """The reductions that a tonne of methane in the baseline gives, before project emissions."""
    deduction = result.terms["UD"].value if "UD" in result.terms else 1.0
    return result.sheet.site.gwp * deduction


def _stream_losses(result: MineResult, traced: list[TracedGap]) -> list[Loss]:
    sheet = result.sheet
    site = sheet.site
    limit_binds = result.cap is not None and result.cap.value <= result.terms["MM_E"].value

    @cache
    def worth(name: str) -> float:
        if limit_binds:
            return 0.0
        line = site.lines[name]
        destroyed_t = tonnes(sheet.destroyed_share(line), line.unit).value
        return destroyed_t * _baseline_per_tonne(result) * (1 - CEF_CH4 / site.gwp)

    rates = {}
    for name, line in site.lines.items():
        if line.qualifying and line.eligible_until > sheet.period.start:
            hours = sheet.of(line, "credited_hours").value
            rates[name] = sheet.of(line, line.ch4).value / hours if hours else None
    return list_losses(sheet.evidence, result.terms.daily, sheet.period, traced, worth, rates)


def _period_losses(result: MineResult) -> list[Loss]:
    losses = [period_loss(result.sheet.period, *loss) for loss in _whole_period(result)]
    return [loss for loss in losses if (loss.tco2e or 0.0) > _ROUNDING_TCO2E]


def _whole_period(result: MineResult) -> Iterator[tuple[str, float, str]]:
    """The cause, tonnes and detail of each loss that has no time of its own."""
    sheet = result.sheet
    site = sheet.site
    terms = result.terms
    per_tonne = _baseline_per_tonne(result)
    if result.cap:
        limit = "what is left of the ten-year allowance" if site.rules.ten_year_cap else "the decline curve allows"
        detail = (
            f"The project captured more methane than {limit}, so gas lost for other causes would have earned nothing."
        )
        if UNRECORDED in terms:
            detail = "No allowance-used record says how much of the ten-year allowance is left."
        yield "cap", (terms["MM_E"].value - result.cap.value) * per_tonne, detail
    for source, lines in site.lines_by_source.items():
        if (symbol := f"measured_ch4:{source}") in terms:
            lowered_t = tonnes(terms[symbol], lines[0].unit).value - terms[f"MM_E:{source}"].value
            detail = f"{source} gas counts at the period's concentration, which is below its own."
            yield "cap", lowered_t * per_tonne, detail
    for name, line in site.lines.items():
        if line.eligible_until != NEVER:
            barred = sheet.of(line, line.ch4) - sheet.of(line, f"eligible_{line.ch4}")
            detail = f"Gas of {name} came from an ineligible source."
            yield "ineligible", tonnes(barred, line.unit).value * per_tonne, detail
    if result.scenario:
        tags = ", ".join(sorted({correction.tag for correction in result.scenario}))
        yield "drift", terms["ER_unscaled"].value - result.reductions.value, f"A field check failed ({tags})."


def _held_over(result: MineResult) -> Iterator[dict[str, Any]]:
    """Gas that is in doubt is left out, or the next period would credit it without the doubt."""
    sheet = result.sheet
    cautious = result.cautious.sheet if isinstance(result.cautious, MineResult) else sheet
    date = format_instant(result.period.end, sheet.site.zone)
    for name, reported in sheet.held_over.items():
        gas, ch4, unburnt = min(reported, cautious.held_over.get(name, reported), key=lambda held: held.ch4.value)
        line = sheet.site.lines[name]
        record = {"kind": "held-over", "stream": name, "date": date, line.gas: gas.value}
        record[line.ch4] = min(ch4.value, gas.value)
        if ch4.value:
            record["efficiency"] = max(0.0, 1 - unburnt.value / ch4.value)
        yield record


def _allowance_used(result: MineResult) -> Iterator[dict[str, Any]]:
    """While the earlier use is unknown there is no balance, which would hide that. Where it is in doubt, it is high."""
    sheet = result.sheet
    site = sheet.site
    terms = result.terms
    if ALLOWANCE not in sheet.openings or result.cap is None or UNRECORDED in terms:
        return
    since = min(sheet.openings[ALLOWANCE][0], sheet.period.start)
    between = Worksheet(site, sheet.evidence, Period(site.zone, since, sheet.period.start), sheet.scenario)
    equations.measure_streams(between)
    between_t, _ = equations.baseline_methane(between)
    baseline_t = terms["MM_B_prev"].value + between_t.value + terms["MM_B"].value
    earlier_t = max(
        sum(each.terms[symbol].value for symbol in ("MM_P_prev", "MM_B_prev", "MM_since"))
        for each in (result, result.cautious or result)
    )
    used_t = earlier_t + min(result.cap.value, terms["MM_E"].value)
    date = format_instant(result.period.end, site.zone)
    yield {"kind": ALLOWANCE, "date": date, "project_ch4_t": used_t - baseline_t, "baseline_ch4_t": baseline_t}
