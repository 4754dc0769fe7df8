import gzip
import io
from datetime import date, time, timedelta

import pytest
import xlsxwriter

from firedamp.ingest.files import limits
from tests.ingest.files.support import READINGS, local, read, read_whole, refusal, times, values, workbook

HEADER = ["time", "FT-101", "AT-101"]
FIRST, SECOND = [local("2026-03-27 00:15"), 1412.5, 61.2], [local("2026-03-27 13:30"), 398.25, 60.75]
DAY = date(2026, 3, 27)

BOOKS = {
    "date cells": {"log": [["Gas log"], [], HEADER, FIRST, SECOND, ["Total", "=SUM(B4:B5)"]]},
    "date and time cells": {
        "log": [["date", *HEADER], [DAY, time(0, 15), *FIRST[1:]], [DAY, time(13, 30), *SECOND[1:]]]
    },
    "day fractions": {"log": [["date", *HEADER], [DAY, 1 / 96, *FIRST[1:]], [DAY, 0.5625, *SECOND[1:]]]},
    "serial days": {"log": [HEADER, [46108 + 1 / 96, *FIRST[1:]], [46108.5625, *SECOND[1:]]]},
    "drifting times": {"log": [HEADER, [local("2026-03-27 00:14:59.998"), *FIRST[1:]], SECOND]},
    "text cells": {"log": [HEADER, ["27.03.2026 00:15", "1.412,5", "61,2"], SECOND]},
    "a sheet each and a cover": {"cover": [["Gas", "log"]], "a": [HEADER, FIRST], "empty": [], "b": [HEADER, SECOND]},
}


@pytest.mark.parametrize("book", BOOKS)
def test_each_workbook_gives_the_clean_readings(book):
    assert read_whole(workbook(**BOOKS[book])) == READINGS


def test_a_workbook_may_be_gzipped():
    assert read_whole(gzip.compress(workbook(log=[HEADER, FIRST, SECOND]))) == READINGS


def test_a_number_cell_is_never_ambiguous():
    assert values(workbook(log=[HEADER, [FIRST[0], 1.234], [SECOND[0], "1,5"]])) == [1.234, 1.5]


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    book = workbook(log=[HEADER, [local("2026-12-03 10:00"), 1], ["13/03/2026 10:00", 2]])
    assert "line 2: '2026-12-03' may have its day and month swapped" in refusal(book)


def test_24_00_in_a_time_cell():
    book = workbook(log=[["date", *HEADER], [DAY, time(23), 1], [DAY, timedelta(hours=24), 2]])
    assert times(book)[1] == "2026-03-28T00:00:00-04:00"


def test_a_percentage_is_read_as_shown():
    book = workbook({"B2": "0.0%", "C2": "0.0%"}, log=[HEADER, [FIRST[0], 0.5, 0.612]])
    readings, report = read(book)
    assert readings == {"AT-101": READINGS["AT-101"][:1]}
    assert "percentage" in report.unreadable[0].reason


def test_booleans_and_errors():
    book = workbook(log=[["time", "XS-301"], [FIRST[0], True], [SECOND[0], "#N/A"]])
    assert values(book, "XS-301") == [1, None]


def with_formula(*result):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet("log")
        sheet.write_row(0, 0, HEADER)
        sheet.write_row(1, 0, ["2026-03-27 00:15", 1])
        sheet.write_formula(1, 2, "=B2*61.2", None, *result)
    return file.getvalue()


def test_a_formula_gives_its_stored_result():
    assert values(with_formula(61.2), "AT-101") == [61.2]


@pytest.mark.parametrize("book", [with_formula(), workbook(log=[HEADER, [FIRST[0], 1, "=B2*61.2"]])], ids=["0", "none"])
def test_a_formula_that_was_never_calculated_is_reported(book):
    readings, report = read(book)
    [item] = report.unreadable
    assert "AT-101" not in readings
    assert (item.sheet, item.line) == ("log", 2) and "'=B2*61.2' has no stored result" in item.reason


def test_sheets_that_cover_the_same_time_need_the_setting():
    book = workbook(raw=[HEADER, FIRST, SECOND], daily=[HEADER, [local("2026-03-27 12:00"), 900, 61]])
    assert "[files] sheet (--sheet)" in refusal(book)
    assert read_whole(book, sheet="Raw") == READINGS
    assert "one of 'raw', 'daily'" in refusal(book, sheet="other")


@pytest.mark.parametrize("limit", ["WORKBOOK_BYTES", "WORKBOOK_TABLES_BYTES", "SHEETS"])
def test_a_workbook_past_a_limit_is_refused(monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 0)
    assert "over 0" in refusal(workbook(log=[HEADER, FIRST]))
