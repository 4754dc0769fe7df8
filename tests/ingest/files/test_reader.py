import contextlib
import csv
import gzip
import io
import random
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from firedamp.ingest.files import FileError, describe, limits, read_file, read_records
from firedamp.quantify.readings import merge
from firedamp.site import Site
from firedamp.site.clock import parse_instant
from firedamp.site.files import FileSettings
from tests.ingest.files.support import (
    CLEAN,
    SITE,
    column,
    make_site,
    read,
    reader_of,
    refusal,
    stamped,
    times,
    workbook,
)
from tests.ingest.files.test_layout import SHAPES


def test_a_whole_case_equals_what_the_csv_module_reads():
    path = Path(__file__).parents[2] / "cases/car-nitric-tertiary/readings.csv.gz"
    header, *rows = csv.reader(gzip.decompress(path.read_bytes()).decode().splitlines())
    channels = {tag: {"measures": "other", "every": "1m"} for tag in header[1:]}
    site = Site(id="s", timezone="UTC", protocol="any", commenced="2025-01-01", channels=channels)
    seen = []
    reader = read_file(path, site, on_progress=seen.append)
    readings, _ = merge(reader.batches())
    instants = [parse_instant(row[0], site.zone) for row in rows]
    for index, tag in enumerate(header[1:], start=1):
        expected = [(time, float(row[index])) for time, row in zip(instants, rows, strict=True) if row[index]]
        expected = [(time, np.nan if value == -9999 else value) for time, value in expected]
        assert np.array_equal(np.column_stack(readings[tag][:2]), expected, equal_nan=True)
    assert reader.report.rows == len(rows)
    assert len(seen) > 4 and seen == sorted(seen) and reader.progress == 1


def test_the_report_shows_how_the_file_was_understood():
    text = "Logger 7\nDate;Time;ft-101 [scfm];T [°C]\n27.03.2026;00:15;1,5;9\n27.03.2026;00:30;#-1;9\n//set\n?;?;2;9\n"
    assert describe(reader_of(text.encode("latin-1")).check()) == [
        "log.csv",
        "  format      csv, wide, windows-1252, separated by ';', decimal comma",
        "  header      line 2",
        "  time        'Date+Time', written day first",
        "  zone        America/New_York (the site's)",
        "  rows        2, 2026-03-27T00:15:00-04:00 to 2026-03-27T00:30:00-04:00",
        "  readings    2 (1 with no value)",
        "  matched     'ft-101 [scfm]' in scfm -> FT-101: 2 (1 with no value)",
        "  ignored     'T [°C]'",
        "  not in file 'AT-101', 'TT-101', 'XS-301'",
        "  skipped     1 (comments, totals, headers), at line 5",
        "  unreadable  rows: 1, cells: 0",
        "              line 6: '? ?' is not a time",
    ]


def test_a_files_control_characters_do_not_reach_the_terminal():
    assert all(line.isprintable() for line in describe(read("time,FT-101 (\x1b[2J),\x07\n2026-03-27 00:15,1,2\n")[1]))


def test_the_caller_gets_every_unreadable_row():
    items = []
    reader = reader_of(stamped("2026-03-27 00:15", *["never"] * 250), on_unreadable=items.append)
    list(reader.batches())
    assert [(item.line, item.text) for item in items] == [(n + 2, f"never;{n}") for n in range(1, 251)]
    assert (reader.report.unreadable_rows, len(reader.report.unreadable)) == (250, 100)


def test_a_fault_in_the_last_line_comes_before_anything_is_given_out():
    items = []
    reader = reader_of(stamped("x", *["2026-03-01 00:15"] * 30_000, "2026-03-08 02:30"), on_unreadable=items.append)
    with pytest.raises(FileError, match="line 30003"):
        next(reader.batches())
    assert items == []


def test_a_file_with_nothing_or_too_little_readable_is_refused(monkeypatch):
    assert "line 2: no row can be read. The first: FT-101: 'x' is not a number" in refusal(column("x"))
    monkeypatch.setattr(limits, "UNREADABLE", 1)
    assert "over 1 rows and cells cannot be read" in refusal(column("1", "x", "y"))


def test_rows_that_the_service_would_not_store_are_reported_on_request():
    data = stamped("1999-01-05 00:00", "2026-01-05 00:00", "2099-01-05 00:00").encode()
    assert read_file(io.BytesIO(data), SITE).check().readings == 3
    report = read_file(io.BytesIO(data), SITE, for_storing=True).check()
    assert (report.readings, [item.line for item in report.unreadable]) == (1, [2, 4])
    assert "before 2000" in report.unreadable[0].reason and "in the future" in report.unreadable[1].reason


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileError, match=r"gone\.csv: cannot be opened"):
        read_file(tmp_path / "gone.csv", SITE).check()


def test_given_settings_override_the_sites_key_by_key():
    site = make_site(files={"date_order": "dmy", "timezone": "UTC"})
    assert times(stamped("01/02/2026 12:00"), site=site, date_order="mdy") == ["2026-01-02T07:00:00-05:00"]


@pytest.mark.parametrize(
    "setting", [{"encoding": "rot13"}, {"delimiter": "ab"}, {"timezone": "Mars"}, {"time_format": "%H"}, {"x": 1}]
)
def test_a_wrong_setting_is_named(setting):
    with pytest.raises(ValidationError, match=next(iter(setting))):
        FileSettings(**setting)


@pytest.mark.parametrize("long", [False, True])
def test_every_row_gives_a_reading_or_is_accounted_for(long):
    generator = random.Random(1)
    stamps = ["2026-03-27T00:15:00Z", "27.03.2026 00:30", "2026-03-27 00:45", "00-???-00", "Total"]
    for _ in range(100):
        rows = [(generator.choice(stamps), generator.choice(["7", "2,5", "NAN", "Bad", "junk"])) for _ in range(4)]
        rows = [(generator.choice(stamps[:3]), rows[0][1]), *rows[1:], (stamps[0], "1")]
        lines = [f"{stamp};{cell}" + ";FT-101" * long for stamp, cell in rows]
        _, report = read("\n".join(["time;value;tag" if long else "time;FT-101", *lines, ""]))
        assert report.readings + len(report.unreadable) + report.skipped_rows == len(rows), lines


SEEDS = [
    *(text.encode() for text in SHAPES.values()),
    stamped("2.11.25 0:30", "2.11.25 1:30", "2.11.25 1:00", "13.11.25 24:00").encode(),
    b"tz: UTC\nstart,end,tag,value,unit,quality\n202603270000,202603270015,FT-101,1,scfm,192\n",
    b'kind;from;head.cows;x\nmonth;01/13/2026;1.200;"7,4%"\n',
    CLEAN.encode("utf-16"),
    gzip.compress(CLEAN.encode(), mtime=0),
    workbook(log=[["time", "FT-101"], [46108.5, "=1"], [46108.6, 2]]),
]
PIECES = [
    *(bytes([byte]) for byte in b'\0\xff"\r\n,;\t .:-/#e09'),
    b"9" * 30,
    b"1,234",
    b"FT-101",
    b"time",
    b"\xc2\xb2",
]


def mutated(generator):
    data = bytearray(generator.choice(SEEDS))
    for _ in range(generator.randint(1, 5)):
        at = generator.randrange(len(data) + 1)
        piece = generator.choice([b"", generator.choice(PIECES), generator.choice(SEEDS)[at:][:40]])
        data[at : at + generator.choice([0, 0, 1, 5, 30])] = piece
    return bytes(data)


def test_damaged_files_give_readings_or_a_file_error():
    generator, outcomes = random.Random(4), set()
    for _ in range(500):
        data = mutated(generator)
        with contextlib.suppress(FileError):
            read_records(io.BytesIO(data))
        try:
            readings, report = read(data)
        except FileError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert sum(map(len, readings.values())) == report.readings
            assert report.model_dump_json() and describe(report)
    assert outcomes == {"read", "refused"}
