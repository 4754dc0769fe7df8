"""What a mine's statement says beside its figures: gaps, losses and closing balances."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from firedamp.protocols.losses import list_losses, period_loss
from firedamp.protocols.mine import equations
from firedamp.protocols.mine.abandoned import UNRECORDED
from firedamp.protocols.mine.document import Line, MineSite
from firedamp.protocols.mine.parameters import CEF_CH4
from firedamp.protocols.mine.records import AllowanceUsed
from firedamp.protocols.mine.result import MineResult
from firedamp.protocols.mine.rollup import UPPER_LIMIT, unit_size
from firedamp.protocols.mine.worksheet import Worksheet, tonnes
from firedamp.protocols.statement import Gap, Loss
from firedamp.protocols.terms import lift
from firedamp.quantify.gaps import TIERS
from firedamp.quantify.grid import Period
from firedamp.quantify.ledger import Span
from firedamp.quantify.tracing import TracedGap, trace_gaps
from firedamp.site.clock import HOUR, NEVER, format_instant

_UNFILLED = {"no-window": "none-window", "unfilled": "none-too-long", "open": "none-open", "leading": "none-open"}
_NEGLIGIBLE_TCO2E = 1e-6


def trace(result: MineResult) -> list[TracedGap]:
    sheet = result.sheet
    gaps = trace_gaps(sheet.evidence, result.terms.daily, result.period, sheet.site.roles, TIERS)
    return [gap for gap in gaps if gap.end > sheet.period.start and sheet.period.days]


class Touched:
    """Tells quickly whether any of a channel's spans overlaps one of its gaps."""

    def __init__(self, spans: Iterable[tuple[str, Span]]) -> None:
        self._starts: dict[str, list[int]] = defaultdict(list)
        self._ends: dict[str, list[int]] = defaultdict(list)
        for tag, span in spans:
            self._starts[tag].append(span.start)
            self._ends[tag].append(span.end)
        for edges in (*self._starts.values(), *self._ends.values()):
            edges.sort()

    def __contains__(self, gap: TracedGap) -> bool:
        # More spans have begun by the gap's end than were over at its start.
        return bisect_left(self._starts[gap.tag], gap.end) > bisect_right(self._ends[gap.tag], gap.start)


def list_gaps(result: MineResult, traced: list[TracedGap]) -> list[Gap]:
    used = Touched((span.owner, span) for span in result.terms.daily.spans("substituted"))
    gaps = []
    for gap in traced:
        rule, value = _rule(result.sheet.site, gap, gap in used)
        gaps.append(Gap(tag=gap.tag, start=result.period.stamp(gap.start), hours=gap.hours, rule=rule, value=value))
    return gaps


def _rule(site: MineSite, gap: TracedGap, in_use: bool) -> tuple[str, float | None]:
    role = site.roles[gap.tag]
    if role == "signal":
        return "none-signal", None
    if role == "cooling":
        return "capacity", _capacity(site, gap.tag)
    if gap.state != "filled" or gap.tier is None:
        return _UNFILLED[gap.state], None
    if not in_use:
        return "none-uncorroborated", None
    window = f"{gap.tier.window // HOUR}h"
    if gap.tier.confidence is None:
        return f"mean-{window}", gap.low
    side, value = ("upper", gap.high) if role in UPPER_LIMIT else ("lower", gap.low)
    return f"{side}{gap.tier.confidence * 100:.0f}-{window}", value


def _capacity(site: MineSite, tag: str) -> float:
    """The cooling air intake's capacity in its meter's unit."""
    intakes = (line.stream.cooling_air for line in site.lines.values())
    per_hour = next(intake.capacity for intake in intakes if intake and intake.flow == tag) * 60
    channel = site.channels[tag]
    hours = (channel.cadence or HOUR) / HOUR if channel.scale.amount else 1
    return float(f"{per_hour * hours / unit_size(site, tag) / channel.scale.scale:.14g}")


def losses(result: MineResult, traced: list[TracedGap]) -> list[Loss]:
    sheet, terms, period = result.sheet, result.terms, result.sheet.period
    site, eligible = sheet.site, terms["MM_E"].value
    deduction = terms["UD"].value if "UD" in terms else 1.0
    room_t = max(0.0, result.cap.value - eligible) if result.cap else float("inf")

    def released(ch4: float, unit: str) -> float:
        return tonnes(lift(ch4), unit).value * site.gwp * deduction

    def worth(name: str) -> float:
        line = site.lines[name]
        return released(1, line.unit) * _destroyed_share(sheet, line) * (1 - CEF_CH4 / site.gwp) if room_t else 0.0

    rates = {}
    for name, line in site.lines.items():
        if line.qualifying and line.eligible_until > period.start:
            hours = sheet.of(line, "credited_hours").value
            rates[name] = sheet.of(line, line.ch4).value / hours if hours else None
    found = list_losses(sheet.evidence, terms.daily, period, traced, worth, rates)
    whole = []
    if result.cap:
        limit = "what is left of the ten-year allowance" if site.rules.ten_year_cap else "the decline curve allows"
        detail = (
            f"The project captured more methane than {limit}, so gas lost for other causes would have earned nothing."
        )
        if UNRECORDED in terms:
            detail = "No allowance-used record says how much of the ten-year allowance is left."
        whole.append(("cap", (eligible - result.cap.value) * site.gwp * deduction, detail))
    for source, unit in {line.source: line.unit for line in site.lines.values()}.items():
        if (symbol := f"measured_ch4:{source}") in terms:
            lowered = released(terms[symbol].value, unit) - terms[f"MM_E:{source}"].value * site.gwp
            whole.append(
                ("cap", lowered, f"{source} gas counts at the period's concentration, which is below its own.")
            )
    for name, line in site.lines.items():
        if line.eligible_until != NEVER:
            barred = sheet.of(line, line.ch4).value - sheet.of(line, f"eligible_{line.ch4}").value
            whole.append(("ineligible", released(barred, line.unit), f"Gas of {name} came from an ineligible source."))
    if result.scenario:
        tags = ", ".join(sorted({correction.tag for correction in result.scenario}))
        whole.append(("drift", terms["ER_unscaled"].value - result.reductions.value, f"A field check failed ({tags})."))
    return found + [period_loss(period, *loss) for loss in whole if loss[1] > _NEGLIGIBLE_TCO2E]


def _destroyed_share(sheet: Worksheet, line: Line) -> float:
    """The share of a stream's methane that was destroyed, or that would have been if none was credited."""
    ledger = sheet.terms.daily
    if ch4 := ledger.total(line.column(line.ch4)):
        return max(0.0, 1 - ledger.total(line.column(line.unburnt)) / ch4)
    if line.activity == "ventilation-air":
        return 1.0
    return sheet.site.lowest_efficiency(line.stream.to, sheet.period.start, sheet.period.end)


def balances(result: MineResult) -> list[dict[str, Any]]:
    """The records that open the next period."""
    sheet = result.sheet
    site, date = sheet.site, format_instant(result.period.end, sheet.site.zone)
    records: list[dict[str, Any]] = []
    for name, (gas, ch4, unburnt) in result.sheet.held_over.items():
        line = site.lines[name]
        record = {"kind": "held-over", "stream": name, "date": date, line.gas: gas.value}
        record[line.ch4] = min(ch4.value, gas.value)
        if ch4.value:
            record["efficiency"] = max(0.0, 1 - unburnt.value / ch4.value)
        records.append(record)
    if result.cap and site.rules.ten_year_cap and UNRECORDED not in result.terms:  # a balance would hide the doubt
        records.append({"kind": "allowance-used", "date": date, **_allowance_used(result, result.cap.value)})
    return records


def _allowance_used(result: MineResult, headroom_t: float) -> dict[str, float]:
    sheet, terms = result.sheet, result.terms
    site = sheet.site
    balance, _ = sheet.opening(site.records_of(AllowanceUsed))
    since = min(site.instant(balance.date) if balance else site.begins, sheet.period.start)
    between = Worksheet(site, sheet.evidence, Period(site.zone, since, sheet.period.start), sheet.scenario)
    equations.measure_streams(between)
    between_t, _ = equations.baseline_methane(between)
    baseline_t = terms["MM_B_prev"].value + between_t.value + terms["MM_B"].value
    used_t = sum(terms[symbol].value for symbol in ("MM_P_prev", "MM_B_prev", "MM_since"))
    used_t += min(headroom_t, terms["MM_E"].value)
    return {"project_ch4_t": used_t - baseline_t, "baseline_ch4_t": baseline_t}
