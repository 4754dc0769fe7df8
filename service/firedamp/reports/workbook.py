"""The workbook: the protocol's equations as live formulas over the period's inputs and daily sums."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

import numpy as np
import xlsxwriter
from xlsxwriter.utility import xl_col_to_name

from firedamp import protocols
from firedamp.protocols import Result, Statement
from firedamp.protocols.figures import figure_values
from firedamp.protocols.statement import Term
from firedamp.protocols.terms import Expr, Ref
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.statistics import SCREENING
from firedamp.reports import finding_listings, formatting, listings
from firedamp.reports.bundle.manifest import Seal
from firedamp.reports.listings import Listing
from firedamp.reports.sheets import (
    BOLD,
    HEADER,
    HEADING,
    INPUT,
    NOTE,
    RIGHT,
    TITLE,
    WRAP,
    Cell,
    Formula,
    Look,
    Sheet,
    StyledWorkbook,
    digits,
)
from firedamp.site.clock import local_date, to_datetime

MOST_HOURLY_CELLS = 2_000_000

_LONGEST_FORMULA = 8_000  # Excel calls a file corrupt for one of over 8,192 characters
_FIRST_TERM_ROW = 4
_FIRST_DAY_ROW = 6

_GUIDE = {
    "Findings": "What the checks found, with the tonnes at stake, and every release of a hold.",
    "Equations": "The protocol's equations as live formulas, from the reductions down.",
    "Inputs": "Every given value and where it comes from. Change one and the results follow.",
    "Daily": "Quantities summed per local day. The equations sum the shaded columns.",
    "Hourly": "Each stream hour by hour, for checking against the readings.",
    "Gaps": "Each gap with its rule and substitute.",
    "Gap causes": "Why each gap was one, and the statistics of the window on which its substitute rests.",
    "Excluded": "Time and gas that earned nothing, and why.",
    "Availability": "Valid time by stream and channel, lowest and highest values, conflicts and unreadable rows.",
    "Reported": "The quantities that the protocol asks to be reported, as stated.",
    "Site": "The site document and its records.",
}


def write_workbook(
    evidence: Evidence,
    result: Result,
    statement: Statement,
    target: Path | BinaryIO,
    seal: Seal | None = None,
    attached: Mapping[str, str] | None = None,
) -> None:
    """Write a period's workbook. `seal` is that of its bundle, if the period is being closed.

    `attached` has the file name of each attachment that the server holds, by its SHA-256.
    """
    site = evidence.site
    with ExitStack() as stack:
        stream = stack.enter_context(target.open("wb")) if isinstance(target, Path) else target
        options = {"constant_memory": True, "tmpdir": stack.enter_context(TemporaryDirectory(prefix="firedamp-"))}
        workbook = StyledWorkbook(stack.enter_context(xlsxwriter.Workbook(stream, options)))
        workbook.native.set_properties({"title": f"Emission reductions of {site.id}", "author": "Firedamp"})
        cells = _Addresses(result, statement)
        _summary(workbook, evidence, result, statement, cells, seal)
        found = [finding_listings.findings(site, statement), finding_listings.releases(site, statement)]
        _listings(workbook, "Findings", found)
        _equations(workbook, result, cells)
        _inputs(workbook, cells)
        _daily(workbook, result, cells)
        _hourly(workbook, evidence, result)
        _listings(workbook, "Gaps", [listings.gaps(site, statement)])
        _listings(workbook, "Gap causes", [finding_listings.gap_causes(site, statement)])
        _listings(workbook, "Excluded", [listings.losses_by_cause(result, statement), listings.losses(site, statement)])
        availability = [*listings.availability(evidence, result), *finding_listings.of_readings(site, statement)]
        _listings(workbook, "Availability", availability)
        reported = [*listings.protocol_tables(statement), listings.vintages(statement), listings.balances(statement)]
        _listings(workbook, "Reported", [listing for listing in reported if listing.rows])
        document = formatting.flatten(site.model_dump(mode="json", exclude_defaults=True, exclude={"records"}))
        settings = Listing(
            "Site document", ["Key", "Value"], [[key, formatting.plain(value)] for key, value in document]
        )
        _listings(workbook, "Site", [settings, listings.records(site), *listings.attachments(site, attached)])


class _Addresses:
    """Where each term and each daily column lies. Formulas hold these addresses, and never a name."""

    def __init__(self, result: Result, statement: Statement) -> None:
        self.computed = [term for term in statement.terms if term.formula is not None]
        self.given = [term for term in statement.terms if term.formula is None]
        self._terms = {
            term.symbol: (sheet, f"$C${row}")
            for sheet, terms in (("Equations", self.computed), ("Inputs", self.given))
            for row, term in enumerate(terms, start=_FIRST_TERM_ROW)
        }
        formulas = (definition.formula for definition in result.terms.definitions.values())
        self.summed = {
            ref.name for formula in formulas for ref in formula if isinstance(ref, Ref) and ref.kind == "column"
        }
        owners: dict[str, list[str]] = {}
        shown = [name for name in result.terms.daily.columns if not name.endswith(SCREENING)]
        for name in sorted(shown, key=lambda name: name not in self.summed):
            owners.setdefault(name.rpartition(":")[0], []).append(name)
        self.columns = [name for names in owners.values() for name in names]
        self._numbers = {name: number for number, name in enumerate(self.columns, start=2)}
        self._last_day_row = _FIRST_DAY_ROW + max(len(result.terms.daily), 1) - 1

    def days(self, number: int) -> str:
        letter = xl_col_to_name(number)
        return f"${letter}${_FIRST_DAY_ROW}:${letter}${self._last_day_row}"

    def formula(self, parts: Sequence[str | Ref], on: str) -> str:
        return "".join(part if isinstance(part, str) else self._address(part, on) for part in parts)

    def _address(self, ref: Ref, on: str) -> str:
        if ref.kind == "term":
            sheet, cell = self._terms[ref.name]
            return cell if sheet == on else f"{sheet}!{cell}"
        return f"Daily!{self.days(1 if ref.kind == 'month' else self._numbers[ref.name])}"


def _check(live: str, stated: str) -> Formula:
    return Formula(f'IF(ABS({live} - {stated}) <= 1E-9 * MAX(1, ABS({stated})), "agrees", "DIFFERS")', "agrees")


def _flag_differences(workbook: StyledWorkbook, sheet: Sheet, column: int) -> None:
    alarm = workbook.native.add_format({"font_color": "#9C0006", "bg_color": "#FFC7CE"})
    rule = {"type": "cell", "criteria": "==", "value": '"DIFFERS"', "format": alarm}
    sheet.native.conditional_format(0, column, sheet.row, column, rule)


def _summary(
    workbook: StyledWorkbook,
    evidence: Evidence,
    result: Result,
    statement: Statement,
    cells: _Addresses,
    seal: Seal | None,
) -> None:
    sheet = Sheet(workbook, "Summary", [26, 18, 18, 12, 12, 36])
    sheet.add("Emission reductions", look=TITLE)
    sheet.add()
    _totals(sheet, result, statement, cells)
    _flag_differences(workbook, sheet, 4)
    sheet.add()
    for label, text in formatting.particulars(evidence.site, result.period, evidence.now, seal):
        sheet.paragraph(text, label)
    sheet.add()
    sheet.add("Findings", look=HEADING)
    sheet.paragraph(finding_listings.tally(statement))
    sheet.add()
    sheet.add("Other warnings", look=HEADING)
    for warning in formatting.other_warnings(statement, seal) or ["None"]:
        sheet.paragraph(warning)
    sheet.add()
    sheet.add("Sheets", look=HEADING)
    for name, text in _GUIDE.items():
        sheet.paragraph(text, name)


def _totals(sheet: Sheet, result: Result, statement: Statement, cells: _Addresses) -> None:
    sheet.header(["Result", "By the formulas", "As stated", "Unit", "Check"], numeric=(1, 2))
    tonnes: Look = {"num_format": "#,##0.000"}

    def line(label: str, formula: str, value: float, look: Look) -> None:
        row = sheet.row + 1
        sheet.add(label, Formula(formula, value), value, "tCO2e", _check(f"B{row}", f"C{row}"), look=look)

    held_row = sheet.row + 2
    creditable = f"MAX(0, INT(B{held_row + 1} - B{held_row}))"
    line("Creditable tonnes", creditable, statement.creditable_tonnes, BOLD | {"num_format": "#,##0"})
    held = statement.held_tco2e
    note = Cell("Given, and checked by firedamp verify", NOTE)
    sheet.add("Held", Cell(held, INPUT), held, "tCO2e", _check(f"B{held_row}", f"C{held_row}"), note, look=tonnes)
    totals: dict[str, Expr] = {
        "Emission reductions": result.reductions,
        "Baseline emissions": result.baseline,
        "Project emissions": result.project,
    }
    for label, term in totals.items():
        line(label, cells.formula(term.formula, "Summary"), term.value, tonnes)


def _sources(term: Term, symbols: set[str]) -> str:
    return ", ".join(name for name in term.inputs if name not in symbols and not name.startswith("rollup:"))


def _equations(workbook: StyledWorkbook, result: Result, cells: _Addresses) -> None:
    sheet = Sheet(workbook, "Equations", [32, 50, 17, 14, 16, 17, 11, 70, 36])
    sheet.add("Equations", look=TITLE)
    sheet.add("Each value is a formula over this sheet, Inputs and Daily. Beside it stands the stated one.", look=NOTE)
    columns = ["Symbol", "Term", "Value", "Unit", "Equation", "As stated", "Check", "Formula", "Rests on"]
    sheet.header(columns, numeric=(2, 5), freeze=True)
    symbols = set(result.terms.definitions)
    for term in cells.computed:
        row = sheet.row + 1
        written = term.formula or ""
        formula = cells.formula(result.terms.definitions[term.symbol].formula, "Equations")
        live: Formula | float = Formula(formula, term.value)
        if len(formula) > _LONGEST_FORMULA:
            live = term.value
            written = f"Too long for a cell, so this value is fixed: {written}"
        check = _check(f"C{row}", f"F{row}")
        sources = _sources(term, symbols)
        sheet.add(
            *(Cell(term.symbol, BOLD), term.name, live, term.unit, term.equation, Cell(term.value, NOTE), check),
            *(written, sources),
            look=WRAP,
        )
    _flag_differences(workbook, sheet, 6)


def _inputs(workbook: StyledWorkbook, cells: _Addresses) -> None:
    sheet = Sheet(workbook, "Inputs", [34, 60, 17, 16, 18, 36])
    sheet.add("Inputs", look=TITLE)
    sheet.add("Given values: from the site document, records, the protocol's tables or the readings.", look=NOTE)
    sheet.header(["Symbol", "Term", "Value", "Unit", "Equation", "Source"], numeric=(2,), freeze=True)
    for term in cells.given:
        value = Cell(term.value, INPUT | {"num_format": "General"})
        sheet.add(
            Cell(term.symbol, BOLD), term.name, value, term.unit, term.equation, ", ".join(term.inputs), look=WRAP
        )


def _daily(workbook: StyledWorkbook, result: Result, cells: _Addresses) -> None:
    ledger = result.terms.daily
    zone = result.period.zone
    sheet = Sheet(workbook, "Daily", [12, 10, *[17] * len(cells.columns)])
    sheet.add("Daily quantities", look=TITLE)
    sheet.add("One row per local day with readings. The equations sum the shaded columns.", look=NOTE)
    names = [name.rpartition(":") for name in cells.columns]
    sheet.add("", "", *(Cell(owner, RIGHT) for owner, _, _ in names), look=HEADER)
    sheet.add("Date", "Month", *(Cell(name.replace("_", " "), RIGHT) for _, _, name in names), look=HEADER)
    values = ledger.values[:, [ledger.columns[name] for name in cells.columns]]
    looks = [digits(size) for size in np.abs(values).max(axis=0, initial=0).tolist()]
    totals = [
        Cell(Formula(f"SUM({cells.days(number)})", ledger.total(name)), look)
        for number, (name, look) in enumerate(zip(cells.columns, looks, strict=True), start=2)
    ]
    sheet.add("Sum", None, *totals, look=BOLD | {"bottom": 1})
    sheet.native.freeze_panes(sheet.row, 1)
    formats = [
        workbook.format(look | INPUT if name in cells.summed else look)
        for name, look in zip(cells.columns, looks, strict=True)
    ]
    for start, row in zip(ledger.starts.tolist(), values, strict=True):
        day = local_date(start, zone)
        sheet.numbers([day, day.year * 100 + day.month], row.tolist(), formats)


def _hourly(workbook: StyledWorkbook, evidence: Evidence, result: Result) -> None:
    site = evidence.site
    period = result.period
    figures = [figure for figure in protocols.get(site.protocol).figures(site) if figure.role != "share"]
    sheet = Sheet(workbook, "Hourly", [18, 10, *[17] * len(figures)])
    sheet.add("Hourly quantities", look=TITLE)
    if len(result.terms.daily) * 24 * len(figures) > MOST_HOURLY_CELLS:
        sheet.add("The period has too many hours for this sheet. The rollups route gives them as CSV.", look=NOTE)
        return
    corrected = ", with the drift corrections that the statement applies" if result.scenario else ""
    sheet.add(f"One row per hour with readings, by its local start{corrected}.", look=NOTE)
    sheet.add("", "", *(Cell(figure.stream, RIGHT) for figure in figures), look=HEADER)
    sheet.add("Hour", "Offset", *(Cell(f"{figure.label} ({figure.unit})", RIGHT) for figure in figures), look=HEADER)
    sheet.native.freeze_panes(sheet.row, 1)
    ledger = evidence.ledger(period.start, period.end, "hour", result.scenario)
    columns = [figure_values(figure, ledger) for figure in figures]
    formats = [workbook.format(digits(float(np.nanmax(np.abs(column), initial=0)))) for column in columns]
    for start, row in zip(ledger.starts.tolist(), np.array(columns).T, strict=False):
        hour = to_datetime(start, site.zone)
        sheet.numbers([hour, f"{hour:%z}"], row.tolist(), formats)


def _listings(workbook: StyledWorkbook, name: str, tables: Sequence[Listing]) -> None:
    widths = [18.0] * max((len(table.columns) for table in tables), default=1)
    for row in (row for table in tables for row in table.rows):
        for column, value in enumerate(row):
            if isinstance(value, str):
                widths[column] = min(max(widths[column], len(value) + 3), 90 if column == len(widths) - 1 else 44)
    sheet = Sheet(workbook, name, widths)
    for table in tables:
        sheet.listing(table)
