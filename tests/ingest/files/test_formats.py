"""Workbooks other than xlsx, and web pages named like them."""

import contextlib
import gzip
import io
import random
from datetime import date, time

import pytest
import xlwt

from firedamp.ingest.files import FileError, limits
from tests.ingest.files.support import READINGS, TIMES, local, read, read_whole, refusal, times, values, zipped

HEADER = ["time", "FT-101", "AT-101"]
ROWS = [[local("2026-03-27 00:15"), 1412.5, 61.2], [local("2026-03-27 13:30"), 398.25, 60.75]]


class Share(float):
    """Shown as a percentage."""


def xls(rows, hidden=(), dates_1904=False):
    book = xlwt.Workbook()
    book.dates_1904 = dates_1904
    styles = {"datetime": "yyyy-mm-dd hh:mm", "date": "yyyy-mm-dd", "time": "hh:mm", "Share": "0.0%"}
    for name, content in (("log", rows), ("hidden", hidden)):
        sheet = book.add_sheet(name)
        sheet.visibility = int(name == "hidden")
        for line, row in enumerate(content):
            for column, cell in enumerate(row):
                if cell == "#DIV/0!":
                    sheet.row(line).set_cell_error(column, cell)
                else:
                    style = xlwt.easyxf(num_format_str=styles.get(type(cell).__name__, "General"))
                    sheet.write(line, column, cell, style)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def ods_cell(cell):
    if cell == "#DIV/0!":
        return '<table:table-cell office:value-type="float" office:value="0" calcext:value-type="error"/>'
    if isinstance(cell, str):
        return f'<table:table-cell office:value-type="string"><text:p>{cell}</text:p></table:table-cell>'
    if isinstance(cell, time):
        return f'<table:table-cell office:value-type="time" office:time-value="PT{cell:%HH%MM%SS}"/>'
    if isinstance(cell, date):
        return f'<table:table-cell office:value-type="date" office:date-value="{cell.isoformat()}"/>'
    kind = "percentage" if isinstance(cell, Share) else "float"
    return f'<table:table-cell office:value-type="{kind}" office:value="{cell}"/>'


def ods_xml(rows, hidden=()):
    def table(name, content):
        padding = '<table:table-cell table:number-columns-repeated="16000"/>'
        lines = "".join(f"<table:table-row>{''.join(map(ods_cell, row))}{padding}</table:table-row>" for row in content)
        lines += f'<table:table-row table:number-rows-repeated="1048000">{padding}</table:table-row>'
        return f'<table:table table:name="{name}" table:style-name="{name}">{lines}</table:table>'

    spaces = "".join(
        f' xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "style")
    )
    return (
        f'<office:document-content{spaces} xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:'
        'calcext:1.0"><office:automatic-styles><style:style style:name="hidden"><style:table-properties '
        'table:display="false"/></style:style></office:automatic-styles><office:body><office:spreadsheet>'
        f"{table('log', rows)}{table('hidden', hidden)}</office:spreadsheet></office:body></office:document-content>"
    )


def ods_of(xml):
    return zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "content.xml": xml})


def ods(rows, hidden=()):
    return ods_of(ods_xml(rows, hidden))


def page(rows):
    lines = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>\n" for row in rows)
    return (
        f"<html><head><style>td {{}}</style></head><body><h1>Gas log</h1><table>{lines}</table></body></html>".encode()
    )


@pytest.mark.parametrize(("write", "name"), [(xls, "xls"), (ods, "ods"), (page, "html")])
def test_each_format_gives_the_clean_readings(write, name):
    readings, report = read(write([HEADER, *ROWS]))
    assert (readings, report.format) == (READINGS, name)
    assert read_whole(gzip.compress(write([HEADER, *ROWS]))) == READINGS
    day = date(2026, 3, 27)
    assert times(write([["Date", "Time", "FT-101"], [day, time(0, 15), 1], [day, time(13, 30), 2]])) == TIMES
    assert values(write([HEADER, [ROWS[0][0], "#DIV/0!", 1], [ROWS[1][0], 2, 1]])) == [None, 2]


@pytest.mark.parametrize("write", [xls, ods])
def test_a_percentage_and_a_hidden_sheet(write):
    book = write([HEADER, [ROWS[0][0], 1, Share(0.612)]], hidden=[HEADER, *ROWS])
    assert values(book, "AT-101") == [61.2]
    assert read_whole(book, sheet="hidden") == READINGS


def test_a_workbook_that_counts_days_from_1904():
    assert read_whole(xls([HEADER, *ROWS], dates_1904=True)) == READINGS


def test_equal_cells_of_an_ods_file_are_written_once():
    xml = ods_xml([HEADER, [ROWS[0][0], 50.0]])
    assert values(ods_of(xml.replace('"50.0"', '"50" table:number-columns-repeated="2"')), "AT-101") == [50]


def test_a_page_as_reporting_tools_write_it():
    text = (
        "\ufeff<TABLE border=1><TR><TD colspan=4>Gas log</TABLE><!-- <td>9 --><table><tr><th>Date<th>Time"
        "<th><b>FT-101</b><br>(scfm)<th>AT&#45;101<tr><td rowspan='2'>27.03.2026<td>00:15<td>1&nbsp;412,5<td>61,2 %"
        "<tr><td>13:30<td>398,25<td>60,75<script>document.write('<td>1')</script></table>"
    )
    assert read_whole(text) == read_whole(text.encode("utf-16")) == READINGS


ENDLESS = ods_xml([HEADER, *ROWS]).replace("<table:table-row>", '<table:table-row table:number-rows-repeated="340000">')


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (page([HEADER, *ROWS]).partition(b"0.75")[0], "cut short in the middle of a row"),
        (b"<html><p>Please sign in</p></html>", "a web page without a table"),
        (b'<table><tr><td colspan="9999">x</table>', "over 5,000 columns"),
        (b"<table><!--" + b"x" * 600_000, "a tag or a comment is longer"),
        (b'<?xml version="1.0"?><Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">', "Excel 2003 XML"),
        (xls([HEADER, *ROWS])[:1500], "damaged or cut short"),
        (ods([HEADER, *ROWS])[:-30], "damaged or cut short"),
        (ods_of(ods_xml([HEADER, *ROWS])[:-200]), "damaged or cut short"),
        (ods_of(ENDLESS), "too many for its size"),
        (
            ods_of(ods_xml([HEADER, [1.5]]).replace('"1.5"', '"1" table:number-columns-repeated="9999"')),
            "5,000 columns",
        ),
        (ods_of('<!DOCTYPE x [<!ENTITY a "1">]>' + ods_xml([HEADER, *ROWS])), "declares a document type"),
        (zipped({"mimetype": "application/vnd.oasis.opendocument.text"}), "no spreadsheet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_damaged_or_past_a_limit_is_refused(data, words):
    assert words in refusal(data)


@pytest.mark.parametrize(("write", "limit"), [(xls, "XLS_BYTES"), (ods, "WORKBOOK_BYTES"), (page, "WORKBOOK_BYTES")])
def test_the_size_of_each_format_is_limited(write, limit, monkeypatch):
    monkeypatch.setattr(limits, limit, 100)
    assert "over 0 MB" in refusal(write([HEADER, *ROWS]))


def damaged(generator):
    """A file of one of the formats, or a zip archive, with a few bytes changed."""
    seeds = [xls([HEADER, *ROWS]), ods_xml([HEADER, *ROWS]).encode(), page([HEADER, *ROWS])]
    seeds.append(zipped({"a.xls": seeds[2], "b.csv": "time,TT-101\n2026-03-27 00:15,20\n"}))
    while True:
        kind = generator.randrange(len(seeds))
        data = bytearray(seeds[kind])
        for _ in range(generator.randint(1, 4)):
            at = generator.randrange(len(data))
            piece = generator.choice([b"\0", b"\xff", b"\xff\xff\xff\x7f", b"9999", b"<", b'"', generator.randbytes(2)])
            data[at : at + len(piece)] = piece
        yield ods_of(bytes(data)) if kind == 1 else bytes(data)


def test_damaged_files_give_readings_or_a_file_error():
    files = damaged(random.Random(2))
    were_read = 0
    for _ in range(200):
        with contextlib.suppress(FileError):
            readings, report = read(next(files))
            assert sum(map(len, readings.values())) == report.readings
            were_read += 1
    assert 20 < were_read < 180
