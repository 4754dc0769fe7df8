"""Columns that say something about a reading: its quality, its unit, its instrument, its state."""

import pytest

from tests.ingest.files.support import make_site, read, read_whole, refusal, values


def file(header, *rows):
    """Each row gets a time a quarter of an hour after the last."""
    stamps = (f"2026-04-21 {6 + number // 4:02}:{number % 4 * 15:02}" for number in range(99))
    return f"time,{header}\n" + "".join(f"{stamp},{row}\n" for stamp, row in zip(stamps, rows, strict=False))


def bad(text, **settings):
    """By tag, the positions of the readings that are marked bad."""
    readings = read_whole(text, **settings)
    found = {tag: [i for i, reading in enumerate(series) if reading[-1] == "bad"] for tag, series in readings.items()}
    return {tag: positions for tag, positions in found.items() if positions}


@pytest.mark.parametrize(
    ("heading", "good", "other"),
    [
        ("Validity", "1", "0"),
        ("Valid", "TRUE", "FALSE"),
        ("IsGood", "Y", "N"),
        ("Good", "True", "False"),
        ("Questionable", "False", "True"),
        ("Invalid", "0", "1"),
        ("Good,Questionable,Substituted", "True,False,False", "True,True,False"),
        ("Status", "Measuring", "Calibration"),
        ("Status", "OK.", "Zero check"),
        ("Status", "OK", "Daily cal"),
        ("Quality,Mode", "Good,Auto", "Good,Purge"),
    ],
)
def test_a_column_of_validity_in_a_long_or_a_wide_file(heading, good, other):
    marks = [good, other, good]
    for header, row in [("tag,value", "AT-101,50"), ("Messstelle,Betrag", "AT-101,50"), ("AT-101", "50")]:
        assert bad(file(f"{header},{heading}", *(f"{row},{mark}" for mark in marks))) == {"AT-101": [1]}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("FT-101,AT-101,Status,TT-101", "1,2,{},3"),
        ("AT-101,FT-101,TT-101,Status", "2,1,3,{}"),
        ("FT-101,Status,AT-101", "1,{},2"),
        ("FT-101,AT-101,TT-101,AT-101 Status", "1,2,3,{}"),
        ("Analyzer mode,FT-101,AT-101", "{},1,2"),
        ("FT-101,Status,AT-101,Status", "1,OK,2,{}"),
    ],
)
@pytest.mark.parametrize("usual", ["OK", "Sample", "Run", ""])
def test_calibration_is_said_of_the_analyser_alone(header, row, usual):
    assert bad(file(header, *map(row.format, [usual, "Calibration", usual]))) == {"AT-101": [1]}


def test_each_value_may_have_its_own_validity():
    assert bad(file("FT-101,Valid,AT-101,Valid", "1,0,2,1", "1,1,2,0")) == {"FT-101": [0], "AT-101": [1]}
    assert bad(file("FT-101,AT-101,AT-101.Valid,Q_FT-101", "1,2,1,Bad", "1,2,0,Good")) == {"FT-101": [0], "AT-101": [1]}


def test_a_status_that_is_never_known_to_be_good_is_refused():
    assert "('Status') is 'Run'" in refusal(file("FT-101,AT-101,Status", "1,2,Run", "1,2,Zero gas", "1,2,Fault"))


def test_the_status_of_a_device_is_no_quality():
    assert bad(file("FT-101,Status,Pump status", "1,Running,Fault", "2,Stopped,OK")) == {}


@pytest.mark.parametrize("marks", [("87", "91"), ("A", "B"), ("0.93", "0.95")])
def test_a_quality_that_never_says_good_is_named(marks):
    text = file("FT-101,Coal,Quality", *(f"1,5,{mark}" for mark in marks))
    assert "column 4 ('Quality')" in refusal(text) and "--quality-column" in refusal(text)
    assert bad(text, quality_column="none") == {}


def test_a_quality_that_marks_readings_is_named_and_a_modems_is_left_alone():
    assert (
        "column 3 ('Quality') marks readings of FT-101" in read(file("FT-101,Quality", "1,Good", "1,Bad"))[1].notes[0]
    )
    assert bad(file("FT-101,Signal,Quality", "1,-70,Good", "1,-99,Bad")) == {}
    assert bad(file("FT-101,Check", "1,Good", "1,Bad"), quality_column="check") == {"FT-101": [1]}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("FT-101,Unit,AT-101,Unit", "1,{},2,%"),
        ("AT-101,Units,FT-101,Units", "2,%,1,{}"),
        ("Unit,AT-101,Unit,FT-101", "%,2,{},1"),
        ("FT-101,AT-101,TT-101,UOM", "1,2,3,{}"),
        ("FT-101,AT-101,AT-101 unit,FT-101 unit", "1,2,%,{}"),
        ("FT-101,Flow unit,AT-101", "1,{},2"),
        ("FT-101,Quality,Unit.1,AT-101,Quality,Unit.2", "1,Good,{},2,Good,%"),
        ("FT-101,,AT-101", "1,{},2"),
    ],
)
def test_a_column_of_units_is_checked_in_every_row(header, row):
    assert values(file(header, row.format("scfm"), row.format("SCFM"))) == [1, 1]
    message = refusal(file(header, row.format("scfm"), row.format("scfh")))
    assert "line 3: the file gives FT-101 in 'scfh', but the channel is in scfm" in message


@pytest.mark.parametrize(
    ("tag", "form", "right", "wrong"),
    [
        ("TT-101", "Temp, {} (LGR S/N: 204, SEN S/N: 204)", "°C", "°F"),
        ("TT-101", "Stack, {}", "deg C", "deg F"),
        ("TT-101", "STACK_{}", "DEGC", "DEGF"),
        ("TT-101", "Temp_{}_Avg", "C", "F"),
        ("TT-101", "Temp ({})", "C", "F"),
        ("TT-101", "Stack temperature in {}", "Celsius", "Fahrenheit"),
        ("TT-101", "Stack{}", "DegC", "DegF"),
        ("FT-101", "Flow ({}) avg", "scfm", "scfh"),
        ("FT-101", "Flow [{}] (line 2)", "scfm", "m3/h"),
        ("FT-101", "Flow (dry, {})", "scfm", "Nm³/h"),
        ("FT-101", "Flow_{}", "scf_per_min", "Nm3_h"),
        ("FT-101", "Gas.Flow.{}", "SCFM", "m3h"),
        ("AT-101", "CH4_{}", "pct", "ppm"),
    ],
)
def test_the_unit_in_a_heading_that_is_pasted_whole_is_checked(tag, form, right, wrong):
    site = make_site({tag: {"columns": [form.format(right), form.format(wrong)]}})
    for header, row in [('"{}"', "7"), ("tag,value", '"{}",7')]:
        texts = [file(header.format(name), row.format(name)) for name in (form.format(right), form.format(wrong))]
        assert values(texts[0], tag, site) == [7]
        assert f"the file gives {tag} in" in refusal(texts[1], site)
        assert values(texts[1], tag, site, not_units=form.format(wrong)) == [7]


def test_a_unit_after_the_tag_is_checked():
    assert "TT-101 in 'DEGF'" in refusal(file("TT-101_DEGF", "70"))
    assert "TT-101 in '°F'" in refusal(file('"TT-101, °F (S/N 7)"', "70"))
    assert values(file("TT-101_DEGF,TT-101_DEGC", "70,21"), "TT-101") == [21]
    assert values(file("FT-101_SCF,FT-101", "9000,7")) == [7]


@pytest.mark.parametrize("heading", ["Flow (C)", "Flow_A", "Flow_T", "Flow at 60 degF", "Flow (LB side)"])
def test_what_is_no_unit_of_the_channel_is_not_taken_for_one(heading):
    assert values(file(heading, "7"), site=make_site({"FT-101": {"columns": [heading]}})) == [7]


@pytest.mark.parametrize(
    ("declaration", "marker"),
    [
        ("Extra Data,Meas,PlusOver,999999999,MinusOver,-999999999", "-999999999"),
        ("# Missing value: -999", "-999.0"),
        ("# missing = -6999 or 6999.9", "-6999"),
        ("NODATA_value,-1", "-1"),
        ("Over range,9999", "9999"),
        ("Error code,5000", "5000"),
        ("# 8888 indicates missing data", "8888"),
        ("Burnout,+7777.7", "7777.7"),
        ("Overrange=32000", "32000"),
        ("# Values of 5555 are invalid", "5555"),
        ("# -1 stands for no data", "-1"),
    ],
)
def test_a_marker_that_the_file_declares_is_no_value(declaration, marker):
    readings, report = read(f"{declaration}\n" + file("FT-101", "7", marker))
    assert [value for _, value in readings["FT-101"]] == [7, None]
    assert "the file declares" in report.notes[0]


def test_a_marker_may_be_declared_under_the_header_and_a_count_is_none():
    assert values(file("FT-101", "7", "-99").replace("\n", "\nMissing value,-99\n", 1)) == [7, None]
    assert values("Missing values,7\nErrors,0\nRange,0,9999\n" + file("FT-101", "7", "0", "9999")) == [7, 0, 9999]


def test_a_marker_that_a_footnote_declares():
    note = "# 9999 = over range\n"
    assert values(file("FT-101", "7", "9999") + note) == [7, None]
    long = "time,FT-101\n" + "".join(f"{1776765600 + 60 * minute},9999\n" for minute in range(1300)) + note
    assert "line 1302: the file declares only here that '9999'" in refusal(long)
    assert set(values(long, no_value=9999)) == {None}


def two_instruments(heading, labels, *, long=False, by_instrument=False, apart=20):
    rows = [
        (label, f"2026-04-21 06:{minute:02}:{index * apart:02},{label},{'FT-101,' * long}{100 * (index + 1)}\n")
        for minute in (0, 15, 30, 45)
        for index, label in enumerate(labels)
    ]
    rows = sorted(rows) if by_instrument else rows
    return f"time,{heading},{'field,value' if long else 'FT-101'}\n" + "".join(row for _, row in rows)


@pytest.mark.parametrize("shape", [{}, {"long": True}, {"by_instrument": True}, {"apart": 0, "long": True}])
@pytest.mark.parametrize(
    ("heading", "labels"),
    [
        ("Device", ["Flare 1", "Flare 2"]),
        ("sensor_id", ["17", "18"]),
        ("Unit", ["1", "2"]),
        ("Serial No.", ["A77", "B12"]),
        ("IP", ["10.0.0.7", "10.0.0.8"]),
        ("Modbus address", ["7", "8"]),
        ("Ort", ["north", "south"]),
    ],
)
def test_the_rows_of_two_instruments_never_go_into_one_channel(heading, labels, shape):
    text = two_instruments(heading, labels, **shape)
    assert f"the column {heading!r} tells apart" in refusal(text) and f'["FT-101@{labels[0]}"]' in refusal(text)
    assert values(text, site=make_site({"FT-101": {"columns": [f"FT-101@{labels[1]}"]}})) == [200] * 4
    assert len(values(text, instrument_column="none")) == 8


def test_each_instrument_may_feed_its_own_channel():
    site = make_site(
        {"FT-101": {"columns": ["PV@a"]}, "AT-101": {"columns": ["PV@b"]}, "TT-101": {"columns": ["PV@c"]}}
    )
    readings, report = read(two_instruments("Device", ["A", "B"]).replace("FT-101", "PV"), site)
    assert {tag: {value for _, value in series} for tag, series in readings.items()} == {
        "FT-101": {100},
        "AT-101": {200},
    }
    assert report.notes == ["no row is of 'c', which TT-101 asks for in its `columns`"]


def test_one_instrument_after_another_and_a_changing_state_are_read():
    _, report = read(file("Device,FT-101", "old,1", "old,2", "new,3", "new,4"))
    assert (report.readings, "one instrument after another" in report.notes[0]) == (4, True)
    states = ["lit", "lit", "out", "lit", "lit", "lit", "out", "out"]
    rows = [f"{number},{state},{700 + number // 3},1" for number, state in enumerate(states)]
    assert read(file("id,Flare,Engine,FT-101", *rows))[1].notes == []
    assert len(read_whole(file("Device,FT-101,AT-101", *["meter,1,", "analyser,,50"] * 4))["AT-101"]) == 4


@pytest.mark.parametrize(
    ("header", "on", "off"),
    [
        ("Event,Group,Name", "SET,01,XS-301", "CLR,01,XS-301"),
        ("Priority,Alarm,State", "1,XS-301,ON", "3,XS-301,OFF"),
        ("Tag,Zone,State,Acked", "XS-301,1,ON,no", "XS-301,1,OFF,yes"),
        ("Tag,Priority,State", "XS-301,2,1", "XS-301,2,0"),
        ("Tag,Value,Event", "XS-301,1450,SET", "XS-301,310,CLR"),
        ("Message,Level,What", "XS-301,2,Running", "XS-301,2,Stopped"),
    ],
)
def test_an_event_log_is_read_by_its_state(header, on, off):
    assert values(file(header, on, off, on), "XS-301", status_on="SET", status_off="CLR") == [1, 0, 1]


@pytest.mark.parametrize("header", ["Tag,Event,Group", "Tag,What,Zone"])
def test_an_event_log_in_unknown_words_is_refused(header):
    message = refusal(file(header, "XS-301,CAME,1", "XS-301,WENT,1"))
    assert "'CAME', 'WENT'" in message and "status_on" in message and "value_column" in message
