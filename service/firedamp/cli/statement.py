"""A statement for a person at a terminal."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from firedamp import protocols
from firedamp.cli.terminal import printable
from firedamp.protocols.statement import Loss, Statement, Term
from firedamp.reports import finding_listings
from firedamp.reports.formatting import other_warnings, sentence
from firedamp.reports.listings import Value
from firedamp.site import Site
from firedamp.site.clock import format_instant, parse_instant

_LEVELS = 3
_BRANCHES = 12
_GAPS = 20
_FINDINGS = 20
_PIPE_WIDTH = 140


def print_statement(statement: Statement, site: Site, *, full: bool = False) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _PIPE_WIDTH

    def section(title: str, header: Sequence[str], rows: Sequence[Sequence[str]], numbers: Sequence[int]) -> None:
        if not rows:
            return
        table = Table(box=box.SIMPLE_HEAD, show_header=any(header), show_edge=False, pad_edge=False)
        for number, name in enumerate(header):
            aligned = number in numbers
            table.add_column(name, justify="right" if aligned else "left", no_wrap=aligned, overflow="fold")
        for row in rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        console.print(Text(f"\n{title}", "bold"), table, sep="\n")

    console.print(Text(printable(f"{site.name} ({site.id})" if site.name else site.id), "bold"))
    console.print(protocols.get(site.protocol).title)
    console.print(f"From {statement.start} up to {statement.end}, {site.timezone}")
    totals = [
        ["Creditable", f"{statement.creditable_tonnes:,}", "whole tonnes"],
        ["Held", f"{statement.held_tco2e:,.3f}", "t CO2e"],
        ["Emission reductions", f"{statement.reductions_tco2e:,.3f}", "t CO2e"],
        ["Baseline emissions", f"{statement.baseline_tco2e:,.3f}", "t CO2e"],
        ["Project emissions", f"{statement.project_tco2e:,.3f}", "t CO2e"],
    ]
    section("Result (provisional)" if statement.provisional else "Result", ["", "", ""], totals, [1])
    _print_findings(console, statement, site, full)
    releases = finding_listings.releases(site, statement)
    section("Releases", releases.columns, [list(map(_cell, row)) for row in releases.rows], [4])
    section("Terms", ["Symbol", "Value", "Unit", "Equation", "Meaning"], _term_rows(statement.terms, full), [1])
    gaps = [
        [g.tag, g.start, _number(g.hours), finding_listings.why_missing(g), g.rule, _number(g.value)]
        for g in statement.gaps
    ]
    title = f"Gaps (the first {_GAPS} of {len(gaps):,})" if len(gaps) > _GAPS and not full else "Gaps"
    section(title, ["Channel", "Start", "Hours", "Why", "Rule", "Value"], gaps if full else gaps[:_GAPS], [2, 5])
    header = ["Cause", "Stream", "Start" if full else "Times", "Hours", "t CO2e", ""]
    section("Not credited", header, _loss_rows(statement.losses, full), [3, 4])
    if full:
        for listing in finding_listings.of_readings(site, statement):
            section(listing.title, listing.columns, [list(map(_cell, row)) for row in listing.rows], [])
    section("Warnings", ["", ""], [["-", warning] for warning in other_warnings(statement, None)], [])
    if not full:
        console.print(
            "\n--full prints every finding, term, gap and loss; --json prints the whole statement.", style="dim"
        )


def _print_findings(console: Console, statement: Statement, site: Site, full: bool) -> None:
    """As paragraphs, since a table of sentences cannot be read in a narrow terminal."""
    shown = statement.findings if full else statement.findings[:_FINDINGS]
    some = f"; the first {len(shown)}" if len(shown) < len(statement.findings) else ""
    console.print(Text(f"\nFindings ({finding_listings.tally(statement).lower()}{some})", "bold"))
    period = [parse_instant(stamp, site.zone) for stamp in (statement.start, statement.end)]
    for finding in shown:
        tonnes = f" {finding.tco2e:,.3f} t CO2e" if finding.tco2e else ""
        heading = f"{finding_listings.status(finding).capitalize()}{tonnes}: {finding.code}, {finding.subject}"
        times = [parse_instant(stamp, site.zone) for stamp in (finding.start, finding.end)]
        if times != period:
            first, last = (format_instant(instant, site.zone) for instant in times)
            heading += f", from {first} up to {last}"
        console.print(Text(printable(heading)))
        lines = [sentence(finding)]
        if not finding.released and (full or finding.level != "note"):
            lines.append(f"Remedy: {finding.remedy}")
        for line in lines:
            console.print(Padding(Text(printable(line)), (0, 0, 0, 4), expand=False))


def _cell(value: Value) -> str:
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    return _number(value) if value is None or isinstance(value, int | float) else str(value)


def _number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.3f}".removesuffix(".000") if abs(value) >= 1 or value == 0 else f"{value:.4g}"


def _term_rows(terms: list[Term], full: bool) -> list[list[str]]:
    """The tree from its root, each term once."""
    unseen = {term.symbol: term for term in terms}
    rows = []

    def walk(term: Term, level: int) -> None:
        indent = "  " * min(level, 8)
        rows.append([indent + term.symbol, _number(term.value), term.unit, term.equation, term.name])
        inputs = [symbol for symbol in term.inputs if symbol in unseen]
        if full or (level < _LEVELS and len(inputs) <= _BRANCHES):
            for branch in [unseen.pop(symbol) for symbol in inputs]:
                walk(branch, level + 1)

    for symbol in list(unseen) if full else [terms[0].symbol]:
        if symbol in unseen:
            walk(unseen.pop(symbol), 0)
    return rows


def _loss_rows(losses: list[Loss], full: bool) -> list[list[str]]:
    groups: dict[tuple[str, str, bool, str], list[Loss]] = defaultdict(list)
    for loss in losses:
        groups[loss.cause, loss.stream or "", loss.estimated, loss.start if full else ""].append(loss)
    rows = []
    for (cause, stream, estimated, start), group in groups.items():
        tonnes = [loss.tco2e for loss in group if loss.tco2e is not None]
        hours = sum(loss.hours for loss in group)
        worth = _number(sum(tonnes)) if tonnes else "unknown"
        rows.append([cause, stream, start or str(len(group)), _number(hours), worth, "estimate" if estimated else ""])
    return rows
