"""Other spellings of what a file says about its readings: their quality, unit, markers, instrument and time."""

import pytest

from tests.ingest.files.support import make_site, read, read_whole, refusal, times, values

FIRST = "2026-04-21T06:00:00-04:00"
SECOND = "2026-04-21T06:15:00-04:00"
FLAGS = [
    ("Validity", "1.0", "0.0"),
    ("Validity Code", "1", "0"),
    ("Validated", "Yes", "No"),
    ("Health", "Good", "Bad"),
    ("Validation", "Valid", "Invalid"),
    ("Questionable", "", "X"),
    ("Data status", "Normal", "Comm Fail"),
    ("Qlty", "Good", "Bad"),
    ("Operating Mode", "Measure", "Calibration"),
    ("Device Status", "Measuring", "Zero Cal"),
    ("In Calibration", "False", "True"),
]


@pytest.mark.parametrize(("heading", "good", "bad"), [*FLAGS, ("Error", "0", "1"), ("Sensor Status", "OK", "Fault")])
def test_a_flag_marks_its_row_of_a_long_file(heading, good, bad):
    text = f"time,tag,value,{heading}\n{FIRST},AT-101,50,{good}\n{SECOND},AT-101,99,{bad}\n"
    assert read_whole(text)["AT-101"] == [(FIRST, 50), (SECOND, 99, "bad")]


@pytest.mark.parametrize(("heading", "good", "bad"), FLAGS)
def test_a_flag_marks_the_analyser_of_a_wide_file(heading, good, bad):
    text = f"time,AT-101,{heading}\n{FIRST},50,{good}\n{SECOND},99,{bad}\n"
    assert read_whole(text)["AT-101"] == [(FIRST, 50), (SECOND, 99, "bad")]


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("Calibration", "1.0", "1.0"),
        ("Point State", "Normal", "High"),
        ("Error", "0.13", "1"),
        ("Mode", "Auto", "Hand"),
    ],
)
@pytest.mark.parametrize(("header", "tag"), [("AT-101", ""), ("tag,value", "AT-101,")])
def test_a_column_that_only_resembles_a_flag_marks_nothing(header, tag, heading, first, second):
    text = f"time,{header},{heading}\n{FIRST},{tag}50,{first}\n{SECOND},{tag}51,{second}\n"
    assert read_whole(text)["AT-101"] == [(FIRST, 50), (SECOND, 51)]


@pytest.mark.parametrize(
    ("name", "rest"), [("Gas_SCFM", "Gas_Valid"), ("Gob.FT.Value", "Gob.FT.Quality"), ("Gas", "\n,Value,Quality")]
)
def test_a_flag_belongs_to_the_column_whose_name_it_shares(name, rest):
    site = make_site({"FT-101": {"columns": [name]}})
    text = f"time,{name},{rest}\n{FIRST},400,Good\n{SECOND},999,Bad\n"
    assert read_whole(text, site)["FT-101"] == [(FIRST, 400), (SECOND, 999, "bad")]


@pytest.mark.parametrize(
    ("headings", "first", "second"),
    [("Error", "0", "1"), ("RSSI,Quality", "-71,Good", "-99,Bad"), ("Comment", "", "Calibration")],
)
def test_a_column_that_may_be_about_something_else_is_named_until_it_is_chosen(headings, first, second):
    text = f"time,FT-101,{headings}\n{FIRST},400,{first}\n{SECOND},410,{second}\n"
    name = headings.split(",")[-1]
    readings, report = read(text)
    assert readings["FT-101"] == [(FIRST, 400), (SECOND, 410)]
    assert f"('{name}') was not taken for the quality" in report.notes[0]
    assert read_whole(text, quality_column=name)["FT-101"][1] == (SECOND, 410, "bad")


@pytest.mark.parametrize(
    ("tag", "heading", "unit"),
    [
        ("TT-101", "Stack ℉", "°F"),
        ("TT-101", "Stack <°F>", "°F"),
        ("TT-101", "Stack (F)", "F"),
        ("TT-101", "Stack, *F(S/N 1)", "*F"),
        ("TT-101", "DEGF_STACK", "DEGF"),
        ("FT-101", "FT_SCFH", "SCFH"),
        ("FT-101", "Flow_SCFH_Flare", "SCFH"),
        ("FT-101", "Flow (MCFD)", "MCFD"),
        ("FT-101", "Flow (SLPM)", "SLPM"),
        ("AT-101", "CH4, % LEL", "% LEL"),
    ],
)
def test_a_contradicting_unit_is_refused_as_the_file_spells_it(tag, heading, unit):
    site = make_site({tag: {"columns": [heading]}})
    assert f"gives {tag} in '{unit}'" in refusal(f'time,"{heading}"\n{FIRST},400\n', site)


def test_a_unit_that_leaves_the_standard_conditions_open_agrees_with_one_of_its_size():
    assert values(f"time,FT-101 (MCFD)\n{FIRST},576\n", site=make_site({"FT-101": {"unit": "Mscf/d"}})) == [576]


def test_a_unit_above_the_header_is_checked():
    table = f"time,FT-101\n{FIRST},400\n"
    assert "gives FT-101 in 'SCFH'" in refusal(f"Flow units: SCFH\n{table}")
    assert values(f"Totalizer units: MSCF\n{table}") == [400]


@pytest.mark.parametrize("line", ["Note: 8888 = sensor fault", "Open sensor = 8888", "Ersatzwert: 8888", "OL=8888"])
def test_a_declared_marker_is_no_value(line):
    assert values(f"{line}\ntime,FT-101\n{FIRST},400\n{SECOND},8888\n") == [400, None]


@pytest.mark.parametrize(
    ("heading", "one", "other", "every"),
    [("Run", "1", "2", 1), ("Meter #", "1.0", "2.0", 1), ("IMEI", "35693803", "35693804", 1), ("Site", "N", "S", 4)],
)
def test_two_instruments_are_refused(heading, one, other, every):
    rows = [f"2026-04-21 06:{minute:02}:00,{one},400\n" for minute in range(12)]
    rows += [f"2026-04-21 06:{minute:02}:20,{other},700\n" for minute in range(0, 12, every)]
    assert f"'{heading}' tells apart" in refusal(f"time,{heading},FT-101\n" + "".join(sorted(rows)))


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("Time", ["2026-04-21-06.00.00.000000", "2026-04-21-07.00.00.000000", "2026-04-21-08.00.00.000000"]),
        ("Date,Time", ["20260421,060000", "20260421,070000", "20260421,080000"]),
        ("Date,Hour,Minute", ["2026-04-21,6.0,0.0", "2026-04-21,7.0,0.0", "2026-04-21,8.0,0.0"]),
        ("Date,Hour", ["2026-04-21,6 AM", "2026-04-21,7 AM", "2026-04-21,8 AM"]),
        ("Date,Hour,Min,Max", ["2026-04-21,6,31,40", "2026-04-21,7,32,40", "2026-04-21,8,30,40"]),
        ("Date,Time", ["2026-04-21,06:00", '"""",07:00', '"""",08:00']),
        ("Period: 2026-04-21 00:00 - 2026-04-22 00:00\nTime", ["06:00", "07:00", "08:00"]),
        ("Export Time,Recorded", [f"2026-04-23 09:00,2026-04-21 0{hour}:00" for hour in (6, 7, 8)]),
    ],
)
def test_forms_of_time(header, rows):
    text = f"{header},FT-101\n" + "".join(f"{row},400\n" for row in rows)
    assert times(text) == [f"2026-04-21T0{hour}:00:00-04:00" for hour in (6, 7, 8)]
