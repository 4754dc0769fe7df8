import gzip

import pytest

from firedamp.ingest.files import limits, source
from tests.ingest.files.support import CLEAN, READINGS, column, make_site, read, read_whole, refusal, values

ACCENTED = CLEAN.replace("FT-101", "Durchfluß")
SITE = make_site({"FT-101": {"columns": ["durchfluß", "流量"]}})

BYTES = {
    **{name: ACCENTED.encode(name) for name in ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1"]},
    "semicolon": CLEAN.replace(",", ";"),
    "semicolon and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "tab": CLEAN.replace(",", "\t"),
    "pipe": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "bare cr": CLEAN.replace("\n", "\r"),
    "stray nuls": CLEAN.replace("\n", "\n\0\0\0").replace(",6", ",\x006"),
    "no last line end": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "gzip": gzip.compress(ACCENTED.encode("utf-16")),
    "gzip in two members": gzip.compress(CLEAN[:30].encode()) + gzip.compress(CLEAN[30:].encode()),
}


@pytest.mark.parametrize("form", BYTES)
def test_each_form_of_bytes_gives_the_clean_readings(form):
    assert read_whole(BYTES[form], SITE) == READINGS


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("size", [61, 64])
def test_lines_keep_their_numbers_across_chunks(monkeypatch, ending, size):
    monkeypatch.setattr(source, "_CHUNK_BYTES", size)
    rows = [f"2026-03-27 {n // 60:02}:{n % 60:02},{'é' if n == 333 else n}" for n in range(500)]
    readings, report = read(ending.join(["time,FT-101", *rows, ""]))
    assert [value for _, value in readings["FT-101"]] == [n for n in range(500) if n != 333]
    assert [(item.line, item.text) for item in report.unreadable] == [(335, rows[333])]


def test_another_code_page_needs_the_setting():
    data = CLEAN.replace("FT-101", "流量").encode("shift_jis")
    assert read_whole(data, SITE, encoding="shift_jis") == READINGS
    assert "[files] encoding" in refusal(data, SITE, encoding="utf-8")


@pytest.mark.parametrize("cell", ["41", "412", "412.", "412.2", "4.1e"])
def test_a_last_number_cut_short_is_not_read(cell):
    readings, report = read(column("410.25", "411.75", cell).rstrip())
    assert [value for _, value in readings["FT-101"]] == [410.25, 411.75]
    assert report.unreadable[0].line == 4 and "[files] last_line (--last-line)" in report.unreadable[0].reason


def test_the_setting_decides_about_the_last_number():
    assert values(column("410.25", "41").rstrip(), last_line="keep") == [410.25, 41]
    assert read(column("410.25", "411.75").rstrip(), last_line="reject")[1].unreadable_cells == 1


@pytest.mark.parametrize("last", ["2026-03-27T13:45:00-04:00,39", "2026-03-2", '2026-03-27T13:45:00-04:00,1,"61.2'])
def test_a_last_line_cut_short_is_reported(last):
    readings, report = read(CLEAN + last)
    assert readings["AT-101"] == READINGS["AT-101"]
    assert [(item.line, item.text) for item in report.unreadable] == [(4, last)]


def test_a_last_time_cut_short_is_not_midnight():
    readings, report = read("FT-101,time\n1,2026-03-27 10:00\n2,2026-03-27")
    assert (len(readings["FT-101"]), report.unreadable_rows) == (1, 1)


def test_nuls_in_place_of_digits_do_not_make_another_number():
    assert read(column("1412.5", "1\0\x002.5"))[1].unreadable_cells == 1


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "log.csv: the file is empty"),
        (b"\n\n", "there are no rows"),
        (b"time,FT-101\n", "no rows under the header"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "damaged or cut short"),
        (b"PK\x03\x04 and no more", "damaged or cut short"),
        (CLEAN.encode() + b"x" * 300_000, "line 4: the line is longer than 262,144 characters"),
        (CLEAN.encode() + b"," * 6000, "line 4: the row has over 5,000 columns"),
        (gzip.compress(bytes(20 * limits.MB)), "unpacks to over 500 times its size"),
    ],
    ids=range(9),
)
def test_what_is_no_file_of_readings_is_refused(data, words):
    assert words in refusal(data)


@pytest.mark.parametrize("row", ["\n", "#\n"])
def test_endless_rows_of_nothing_are_refused(monkeypatch, row):
    monkeypatch.setattr(limits, "IDLE_ROWS", 10)
    assert "the file has over 10" in refusal(CLEAN + row * 20)


def test_the_size_limit_holds_after_unpacking(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    assert "split it" in refusal(gzip.compress(CLEAN.encode() * 20))
