"""What a verifier would question about a period, each with its section."""

from collections.abc import Iterator

from firedamp.protocols.mine import checks
from firedamp.protocols.mine.eligibility import Finding, cited
from firedamp.protocols.mine.explanation import Touched
from firedamp.protocols.mine.parameters import CEF_CH4, CREDITING_YEARS
from firedamp.protocols.mine.records import HeldOver
from firedamp.protocols.mine.result import MineResult
from firedamp.protocols.mine.wells import mined_through
from firedamp.protocols.mine.worksheet import tonnes
from firedamp.protocols.statement import Gap
from firedamp.quantify.tracing import TracedGap
from firedamp.site.clock import add_months


def warnings(result: MineResult, traced: list[TracedGap], gaps: list[Gap]) -> list[str]:
    sheet = result.sheet
    found = [*_period(result), *_gaps(result, traced, gaps), *_drift(result), *_deferred(result), *_stranded(result)]
    found += checks.objections(sheet.site, sheet.period)
    return [*result.provisional, *sheet.notes, *(cited(sheet.site, *finding) for finding in found)]


def _period(result: MineResult) -> Iterator[Finding]:
    site, period = result.sheet.site, result.period
    if period.start < site.begins:
        yield f"The project commenced on {site.commenced}; the time before that is left out", "start"
    if (period.start, period.end) != tuple(site.instant(add_months(period.first_day, n)) for n in (0, 12)):
        yield "The period is not twelve months long; only a whole reporting period is creditable", "period"
    if period.end > site.instant(ends := add_months(site.commenced, 12 * CREDITING_YEARS)):
        yield f"The period runs past {ends}, when the first ten years of crediting end", "crediting"


def _gaps(result: MineResult, traced: list[TracedGap], gaps: list[Gap]) -> Iterator[Finding]:
    roles = result.sheet.site.roles
    if still_open := {gap.tag for gap in traced if gap.state == "open" and roles[gap.tag] not in ("signal", "cooling")}:
        yield (
            f"A gap is still open in {', '.join(sorted(still_open))}; nothing is substituted until it closes",
            "substitution",
        )
    filled = [(gap, listed) for gap, listed in zip(traced, gaps, strict=True) if gap.tier and listed.value is not None]
    if filled:
        count = f"{len(filled)} gaps were" if len(filled) > 1 else "One gap was"
        yield f"{count} filled, which is allowed only if gaps are occasional and unforeseen", "substitution"
    site = result.sheet.site
    served = {name: site.inputs(line).values() for name, line in site.lines.items()}
    failed = Touched((tag, span) for span in result.terms.daily.spans("loss") for tag in served[span.owner])
    partly = [f"{gap.tag} from {listed.start}" for gap, listed in filled if gap in failed]
    if partly:
        shown = "; ".join(partly[:5]) + (f"; {len(partly) - 5} more" if len(partly) > 5 else "")
        yield (
            f"Only the corroborated slots of some gaps are credited, and a verifier may void them whole: {shown}",
            "substitution",
        )


def _drift(result: MineResult) -> Iterator[Finding]:
    if result.scenario:
        tags = ", ".join(sorted({correction.tag for correction in result.scenario}))
        figures = f"{result.terms['ER_unscaled'].value:,.3f} to {result.reductions.value:,.3f} tCO2e"
        yield f"Correcting {tags} for drift lowers the reductions from {figures}", "checks"


def _deferred(result: MineResult) -> Iterator[Finding]:
    sheet = result.sheet
    site = sheet.site
    for name, (_, ch4, unburnt) in result.sheet.held_over.items():
        line = site.lines[name]
        if line.source in site.rules.deferred_sources and ch4.value:
            tco2e = tonnes((ch4 - unburnt) * CEF_CH4 + unburnt * site.gwp, line.unit).value
            yield (
                f"{tco2e:,.3f} tCO2e of project emissions from {name} are deferred until it is mined through; "
                "a verifier may read the equations as charging them when the gas flows",
                "project",
            )


def _stranded(result: MineResult) -> Iterator[Finding]:
    site = result.sheet.site
    latest = {(record.stream, site.instant(record.date)): record for record in site.records_of(HeldOver)}
    for (name, time), record in latest.items():
        if record.gas and mined_through(site, name) < time <= result.period.start:
            yield (
                f"Gas of {name} was still held over after the well was mined through; it enters only the period in "
                "which that happened, which may need restating",
                "baseline",
            )
