"""The report: a period's figures as a verifier reads them."""

import threading
from collections.abc import Iterator, Mapping
from functools import partial
from math import inf
from pathlib import Path
from typing import Any, BinaryIO

from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import BaseDocTemplate, Flowable, Frame, KeepTogether, PageTemplate, Spacer

from firedamp.protocols import Result, Statement
from firedamp.protocols.statement import Term
from firedamp.quantify.evidence import Evidence
from firedamp.reports import charts, finding_listings, formatting, listings, typeset
from firedamp.reports.bundle.manifest import Seal
from firedamp.reports.listings import Listing, Value
from firedamp.reports.typeset import CAPTION, ITEM, MARGIN, NOTE, PAGE, WIDTH, listing, pairs, paragraph, section
from firedamp.site import Site

_FIGURE = ParagraphStyle("figure", typeset.TITLE, fontSize=16, leading=20)
_MOST_TERMS = 30
_MOST_STRETCHES = 40
_LONGEST_FORMULA = 140
_FONTS_IN_USE = threading.Lock()  # ReportLab's fonts are shared, and embedding one moves a cursor in it


def write_report(
    evidence: Evidence,
    result: Result,
    statement: Statement,
    target: Path | BinaryIO,
    seal: Seal | None = None,
    attached: Mapping[str, str] | None = None,
) -> None:
    """Write a period's report. `seal` is that of its bundle, if the period is being closed.

    `attached` has the file name of each attachment that the server holds, by its SHA-256.
    """
    with _FONTS_IN_USE:
        typeset.load_fonts()
    site = evidence.site
    reported = listings.protocol_tables(statement)
    if statement.balances:
        reported.append(listings.balances(statement))
    story = [
        *_front(evidence, result, statement, seal),
        *_findings(site, statement, seal),
        *_course(evidence, result),
        *section("Reported quantities", reported),
        *section("Calculation", _calculation(statement)),
        *section(
            "Data availability",
            [*listings.availability(evidence, result), *finding_listings.of_readings(site, statement)],
        ),
        *section("Substitutions", _substitutions(site, statement)),
        *section("Losses", _losses(site, result, statement)),
        *section(
            "Evidence", [listings.records(site), *listings.attachments(site, attached)], paragraph(_how_to_check(seal))
        ),
    ]
    period = f"{site.id}, {formatting.days_of(result.period)}"
    status = f"Revision {seal.manifest.revision}, manifest SHA-256 {seal.sha256}" if seal else formatting.OPEN
    frame = Frame(MARGIN, MARGIN + 6, WIDTH, PAGE[1] - 2 * MARGIN - 6, 0, 0, 0, 0)
    footer = partial(_footer, f"{period} (simulated)" if site.simulated else period, status)
    document = BaseDocTemplate(
        str(target) if isinstance(target, Path) else target,
        pagesize=PAGE,
        pageTemplates=[PageTemplate(frames=[frame], onPage=footer)],
        title=f"Emission reductions of {period}",
        author="Firedamp",
        initialFontName=typeset.FONT,
    )
    with _FONTS_IN_USE:
        document.build(story)


def _footer(period: str, status: str, canvas: Canvas, document: Any) -> None:
    canvas.setFont(typeset.FONT, 7.5)
    canvas.setFillColor(typeset.MUTED)
    canvas.drawString(MARGIN, 42, period)
    canvas.drawString(MARGIN, 32, status)
    canvas.drawRightString(MARGIN + WIDTH, 32, f"Page {document.page}")


def _front(evidence: Evidence, result: Result, statement: Statement, seal: Seal | None) -> Iterator[Flowable]:
    site = evidence.site
    yield paragraph("Emission reductions report", typeset.TITLE)
    yield paragraph(f"{site.name or site.id}, {formatting.days_of(result.period)}", typeset.SUBTITLE)
    creditable = "Creditable tonnes (provisional)" if statement.provisional else "Creditable tonnes"
    figures = {
        creditable: f"{statement.creditable_tonnes:,}",
        "Held (tCO2e)": f"{statement.held_tco2e:,.2f}",
        "Reductions (tCO2e)": f"{statement.reductions_tco2e:,.2f}",
    }
    cells = [[paragraph(name, NOTE), paragraph(figure, _FIGURE)] for name, figure in figures.items()]
    padding = [(f"{side}PADDING", (0, 0), (-1, -1), 8) for side in ("LEFT", "TOP", "BOTTOM")]
    yield typeset.grid([cells], [WIDTH / 3] * 3, ("BACKGROUND", (0, 0), (-1, -1), typeset.TINT), *padding)
    yield Spacer(1, 8)
    totals = [
        ("Baseline emissions", f"{statement.baseline_tco2e:,.2f} tCO2e"),
        ("Project emissions", f"{statement.project_tco2e:,.2f} tCO2e"),
        ("Findings", finding_listings.tally(statement)),
    ]
    yield pairs([*totals, *formatting.particulars(site, result.period, evidence.now, seal), *site.report.items()])
    yield from listing(listings.vintages(statement))


def _findings(site: Site, statement: Statement, seal: Seal | None) -> Iterator[Flowable]:
    """The page is too narrow for a column each, so a finding's words share one, and a release's another."""
    rows: list[list[Value]] = []
    for finding in statement.findings:
        words = formatting.sentence(finding)
        if not finding.released:
            words += f"\nRemedy: {finding.remedy}"
        time = _stretch(listings.local(site, finding.start), listings.local(site, finding.end))
        tonnes = _tonnes(finding.tco2e) or None
        rows.append([finding_listings.status(finding), f"{finding.code}\n{finding.subject}", time, tonnes, words])
    columns = ["Level", "Code and subject", "Time", "tCO2e", "Finding"]
    found = Listing("What the checks found", columns, rows, finding_listings.OVERLAP)
    released = finding_listings.releases(site, statement)
    rows = [
        [f"{code}\n{subject}", _stretch(start, end), _tonnes(worth), name, reason]
        for code, subject, start, end, worth, name, reason in released.rows
    ]
    released = released._replace(columns=["Code and subject", "Time", "tCO2e", "Released by", "Reason"], rows=rows)
    yield from section("Findings", [found, released])
    if warnings := formatting.other_warnings(statement, seal):
        yield paragraph("Other warnings", CAPTION)
        yield from (paragraph(warning, ITEM, "•") for warning in warnings)


def _stretch(start: Value, end: Value) -> str:
    first, last = (f"{moment:%Y-%m-%d %H:%M}".removesuffix(" 00:00") for moment in (start, end))
    return f"{first}\nuntil {last}"


def _tonnes(value: Value) -> Value:
    return round(value, 2) if isinstance(value, float) else value


def _course(evidence: Evidence, result: Result) -> Iterator[Flowable]:
    drawings = {"Reductions so far in the period (tCO2e)": charts.running_total(evidence, result)}
    for title, drawing in (drawings | charts.daily_gas(evidence, result)).items():
        yield KeepTogether([paragraph(title, CAPTION), drawing])


def _calculation(statement: Statement) -> list[Listing]:
    computed = [term for term in statement.terms if term.formula is not None]
    given = [term for term in statement.terms if term.formula is None]
    equations = [(t.name, _equation(t), t.value, t.unit, t.equation) for t in computed[:_MOST_TERMS]]
    note = f"The first {_MOST_TERMS} of {len(computed):,} terms. " if len(computed) > _MOST_TERMS else ""
    note += "The workbook has each one as a live formula, also those too long to print here."
    inputs = [(t.name, t.symbol, t.value, t.unit, ", ".join(t.inputs)) for t in given]
    return [
        Listing("From the reductions down", ["Term", "Formula", "Value", "Unit", "Equation"], equations, note),
        Listing("Inputs", ["Term", "Symbol", "Value", "Unit", "Source"], inputs),
    ]


def _substitutions(site: Site, statement: Statement) -> list[Listing]:
    each = listings.gaps(site, statement)
    causes = finding_listings.gap_causes(site, statement)
    if not each.rows:
        return [each]
    if len(each.rows) <= _MOST_STRETCHES:
        return [each, causes]
    return [
        listings.gaps_by_channel(statement),
        _largest(each, "Hours", "longest"),
        _largest(causes, "Hours", "longest"),
    ]


def _losses(site: Site, result: Result, statement: Statement) -> list[Listing]:
    tables = [listings.losses_by_cause(result, statement)]
    if statement.losses:
        tables.append(_largest(listings.losses(site, statement), "tCO2e", "largest"))
    return tables


def _largest(table: Listing, column: str, word: str) -> Listing:
    """A long list cut to the rows that matter most, still in order of time."""
    if len(table.rows) <= _MOST_STRETCHES:
        return table
    sizes = [size if isinstance(size := row[table.columns.index(column)], float) else inf for row in table.rows]
    kept = sorted(sorted(range(len(sizes)), key=lambda row: -sizes[row])[:_MOST_STRETCHES])
    note = f"The {_MOST_STRETCHES} {word} of {len(sizes):,}; the workbook has them all. {table.note}"
    return table._replace(rows=[table.rows[row] for row in kept], note=note)


def _equation(term: Term) -> str:
    formula = (term.formula or "").replace(" * ", " × ").replace(" - ", " − ")
    return f"{term.symbol} = {formula if len(formula) <= _LONGEST_FORMULA else '…'}"


def _how_to_check(seal: Seal | None) -> str:
    if seal is None:
        return "This period has not been closed, so it has no audit bundle yet. Closing it freezes these figures."
    earlier = seal.manifest.previous_manifest_sha256
    return (
        "The audit bundle holds the readings as sent, their corrections, the site document, the records and "
        "their attachments. This command needs no server; it checks every file and works the statement out again:\n"
        f"firedamp verify BUNDLE.zip --digest {seal.sha256}"
    ) + (f"\nThis revision replaces the one whose manifest has the digest {earlier}." if earlier else "")
