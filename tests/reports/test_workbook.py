"""The workbook, as LibreOffice calculates it."""

import io
import re
import subprocess
from datetime import datetime

import openpyxl
import pytest

from firedamp.reports import workbook
from firedamp.reports.workbook import write_workbook
from tests import cases
from tests.reports.support import dates, members, renamed, run, work_out, worked_case, zipped

CLEAN, GAPS = "carb-drainage-clean", "carb-drainage-gaps"
HOSTILE = ["=1+1", '+HYPERLINK("http://x")', "@SUM(A1)", "{=2*3}", "<r></r></is><f>7*6</f><is><r></r>"]


def written(worked):
    stream = io.BytesIO()
    write_workbook(*worked, stream)
    return stream.getvalue()


def without_results(content):
    """Each formula's stored result is taken out, so any figure that comes back is LibreOffice's own."""
    return zipped({name: re.sub(rb"</f><v>[^<]*</v>", b"</f>", part) for name, part in members(content).items()})


def read(content, **options):
    return openpyxl.load_workbook(io.BytesIO(content), **options)


def edited(content, edit):
    book, stream = read(content), io.BytesIO()
    edit(book)
    book.save(stream)
    return stream.getvalue()


def raise_gwp(book):
    next(row for row in book["Inputs"] if row[0].value == "GWP")[2].value = 28


def add_methane(book):
    sheet = book["Daily"]
    column = next(cell.column for cell in sheet[4] if cell.value == "ch4 scf")
    sheet.cell(6, column).value += 1e6


def results(book):
    return {row[0]: row[1:] for row in book["Summary"].iter_rows(values_only=True)}


@pytest.fixture(scope="module")
def recalculated(tmp_path_factory):
    """Every workbook by name, from one run of LibreOffice."""
    folder = tmp_path_factory.mktemp("workbooks")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workbook, "MOST_HOURLY_CELLS", 0)  # no formula reads that sheet, and it is most of the time
        books = {name: written(worked_case(name)) for name in cases.NAMES}
    books["no-readings"] = written(work_out(cases.document(CLEAN), {}, dates(CLEAN)))
    books["gwp"], books["methane"] = edited(books[CLEAN], raise_gwp), edited(books[CLEAN], add_methane)
    for name, content in books.items():
        (folder / f"{name}.xlsx").write_bytes(without_results(content))
    assert results(read(without_results(books[CLEAN]), data_only=True))["Emission reductions"][0] is None
    command = [
        "soffice",
        f"-env:UserInstallation={(folder / 'profile').as_uri()}",
        "--headless",
        "--convert-to",
        "xlsx",
    ]
    subprocess.run([*command, "--outdir", folder / "out", *folder.glob("*.xlsx")], check=True, capture_output=True)
    return lambda name: read((folder / "out" / f"{name}.xlsx").read_bytes(), data_only=True, read_only=True)


@pytest.mark.parametrize("name", cases.NAMES)
def test_the_formulas_give_the_statement(recalculated, name):
    book, statement = recalculated(name), worked_case(name)[2]
    summary = results(book)
    assert summary["Emission reductions"][0] == pytest.approx(cases.expected(name)["reductions_tco2e"], rel=1e-9)
    assert summary["Creditable tonnes"][0] == statement.creditable_tonnes
    rows = list(book["Equations"].iter_rows(min_row=4, values_only=True))
    stated = {term.symbol: term.value for term in statement.terms if term.formula}
    assert {row[0]: row[2] for row in rows} == pytest.approx(stated, rel=1e-9, abs=1e-9)
    assert {row[6] for row in rows} == {"agrees"}


def test_a_period_without_readings_still_calculates(recalculated):
    statement = work_out(cases.document(CLEAN), {}, dates(CLEAN))[2]
    assert results(recalculated("no-readings"))["Emission reductions"][0] == pytest.approx(statement.reductions_tco2e)


def test_a_changed_input_moves_the_total(recalculated):
    wanted = work_out(cases.document(CLEAN) | {"gwp": 28}, cases.readings(CLEAN), dates(CLEAN))[2]
    live, stated, _, check = results(recalculated("gwp"))["Emission reductions"][:4]
    assert live == pytest.approx(wanted.reductions_tco2e, rel=1e-9) and live > stated and check == "DIFFERS"


def test_a_changed_day_moves_the_total(recalculated):
    live, stated = results(recalculated("methane"))["Emission reductions"][:2]
    destroyed_t = 1e6 * 0.0423 * 0.000454 * 0.995
    assert live - stated == pytest.approx(destroyed_t * (25 - 2.744), rel=1e-9)


def test_hours_gaps_and_excluded_time_are_listed():
    statement = worked_case(GAPS)[2]
    book = read(written(worked_case(GAPS)), read_only=True)
    rows = {name: list(book[name].iter_rows(values_only=True)) for name in ("Hourly", "Gaps", "Excluded")}
    column = list(zip(*rows["Hourly"][2:4], strict=True)).index(("gob-flare", "Credited methane (scf)"))
    hours = rows["Hourly"][4:]
    assert len(hours) == 40 * 24 + 1
    assert [row[1] for row in hours if row[0] == datetime.fromisoformat("2025-11-02T01:00")] == ["-0400", "-0500"]
    daily = sum(day["ch4_scf"] for day in statement.days if day["stream"] == "gob-flare")
    assert sum(row[column] for row in hours) == pytest.approx(daily, rel=1e-9)
    gaps = [[row[0], *row[2:5]] for row in rows["Gaps"][3:]]
    cases.assert_close(
        gaps, [[gap[key] for key in ("tag", "hours", "rule", "value")] for gap in cases.expected(GAPS)["gaps"]]
    )
    assert [row[2] for row in rows["Excluded"][-len(statement.losses) :]] == [loss.hours for loss in statement.losses]


@pytest.mark.parametrize("text", HOSTILE)
def test_users_text_never_becomes_a_formula(text):
    def formulas(book):
        return [cell.value for sheet in book for row in sheet for cell in row if cell.data_type == "f"]

    def book_of(text):
        document, readings = renamed({"FT-101": f"{text}1", "gob-flare": text}, name=text, report={text: text})
        return read(written(work_out(document, readings, {"from": "2025-06-03", "to": "2025-06-04"})))

    book = book_of(text)
    assert formulas(book) == formulas(book_of("plain"))
    assert book["Daily"]["C3"].value.strip() == text


def test_a_formula_too_long_for_a_cell_is_a_value_that_says_so(monkeypatch):
    monkeypatch.setattr(workbook, "_LONGEST_FORMULA", 5)
    first = next(read(written(worked_case(CLEAN)))["Equations"].iter_rows(min_row=4, values_only=True))
    assert first[2] == pytest.approx(cases.expected(CLEAN)["reductions_tco2e"]) and first[7].startswith("Too long")


def test_calc_writes_the_workbook_and_the_report(tmp_path, capsys):
    period, files = dates(CLEAN), (cases.EXAMPLES / f"{CLEAN}.toml", cases.readings_path(CLEAN))
    documents = "--workbook", tmp_path / "w.xlsx", "--report", tmp_path / "r.pdf"
    assert run(capsys, "calc", *files, "--from", period["from"], "--to", period["to"], *documents)[0] == 0
    total = results(openpyxl.load_workbook(tmp_path / "w.xlsx", data_only=True))["Emission reductions"][0]
    assert total == pytest.approx(cases.expected(CLEAN)["reductions_tco2e"], rel=1e-9)
    assert (tmp_path / "r.pdf").read_bytes().startswith(b"%PDF")
