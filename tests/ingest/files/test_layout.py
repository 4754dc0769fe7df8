import pytest

from tests.ingest.files.support import CLEAN, READINGS, TIMES, make_site, read, read_whole, refusal, values

A, B = "2026-03-27 00:15", "2026-03-27 13:30"
DATA = f"{A},1412.5,61.2\n{B},398.25,60.75\n"
HEADER = "time,FT-101,AT-101\n"
LONG = f"FT-101,{A},1412.5\nAT-101,{A},61.2\nFT-101,{B},398.25\nAT-101,{B},60.75\n"

SHAPES = {
    "clean": CLEAN,
    "title and key/value rows": f"Gas log\nTags,FT-101,AT-101\nExported,2026-04-01 09:00\n\n{HEADER}{DATA}",
    "hash rows": f"# Site: north,,\n# Version: 2,,\n{HEADER}{DATA}",
    "commented header": f"# {HEADER}{DATA}",
    "toa5": '"TOA5","north","CR1000","1","CR1000.Std.32","CPU:gas.CR1","1","Min15"\n'
    '"TIMESTAMP","RECORD","FT-101","AT-101"\n"TS","RN","scfm","%"\n"","","Avg","Smp"\n'
    f'"{A}:00",45001,1412.5,61.2\n"{B}:00",45002,398.25,60.75\n',
    "tagged rows": "DATAH\tDATE\tTIME\tFT-101\tAT-101\nDATAU\tdate\ttime\tscfm\t%\n"
    "DATA\t2026-03-27\t00:15:00\t1412.5\t61.2\nDATA\t2026-03-27\t13:30:00\t398.25\t60.75\n",
    "units in brackets": f"time,FT-101 [scfm],AT-101 (vol%)\n{DATA}",
    "units after a space or a line break": f'time,FT-101 scfm,"AT-101\n(%)"\n{DATA}',
    "time named under the header": f",FT-101,AT-101\nTime,scfm,%\n{DATA}",
    "a name again in the row of units": f"{HEADER}date,ft-101,%\n{DATA}",
    "empty rows": f"\n{HEADER}\n,,\n{A},1412.5,61.2\n \n,,\n{B},398.25,60.75\n\n",
    "case and padding": f" Time , ft-101 ,At\u2011101\u00a0\n {A} , 1412.5 , 61.2\n{B},398.25,60.75\n",
    "time last": f"FT-101,AT-101,when\n1412.5,61.2,{A}\n398.25,60.75,{B}\n",
    "trailing delimiters": HEADER + DATA.replace("\n", ",\n"),
    "side by side": f"time,FT-101,,time,AT-101\n{A},1412.5,,{A},61.2\n{B},398.25,,{B},60.75\n",
    "tags over pairs": f"FT-101,,AT-101,\nTime,Value,Time,Value\n{A},1412.5,{A},61.2\n{B},398.25,{B},60.75\n",
    "a date that is no time of the table": "time,FT-101,calibration date,AT-101\n"
    f"{A},1412.5,2026-01-05,61.2\n{B},398.25,2026-01-05,60.75\n",
    "a remark over two lines": f'time,FT-101,AT-101,remark\n{A},1412.5,61.2,"one,\ntwo"\n{B},398.25,60.75,\n',
    "stray quotes": f'time,FT-101,AT-101,remark\n{A},1412.5,61.2,"valve\n{B},398.25,60.75,6" pipe\n',
    "long": f"tag,time,value\n{LONG}",
    "long under other names": f"Messstelle,Zeit,Betrag\n{LONG}",
    "long without a header": LONG,
    "long under a list of tags": f"Tags,FT-101,AT-101\nTagName,DateTime,Value\n{LONG}",
    "long side by side": "tag,time,value,tag,time,value\n"
    f"FT-101,{A},1412.5,AT-101,{A},61.2\nFT-101,{B},398.25,AT-101,{B},60.75\n",
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_the_clean_readings(shape):
    assert read_whole(SHAPES[shape]) == READINGS


def test_comments_totals_and_repeated_headers_are_skipped_and_counted():
    text = f"{HEADER}{A},1412.5,61.2\n# pump swapped\n,,//clock set\n{HEADER}{B},398.25,60.75\nTotal,1810.75,\n"
    readings, report = read(text)
    assert readings == READINGS
    assert (report.skipped_lines, report.unreadable) == ([3, 4, 5, 7], [])


def test_tables_side_by_side_keep_their_own_times_and_lengths():
    readings = read_whole(f"time,FT-101,time,AT-101\n{A},1,{B},61\n{B},2,,\n")
    assert readings == {"FT-101": [(TIMES[0], 1), (TIMES[1], 2)], "AT-101": [(TIMES[1], 61)]}


def test_another_time_in_the_middle_of_a_table_begins_no_table():
    text = f"time,FT-101,Alarm time,AT-101\n{A},1412.5,2026-01-05 10:00,61.2\n{B},398.25,2026-01-06 09:00,60.75\n"
    assert "not clear whether 'Alarm time'" in refusal(text)
    assert read_whole(text, time_column="time") == READINGS


def test_a_list_of_tags_is_not_taken_for_the_header():
    assert "line 2 looks like the header" in refusal(f"Tags:,AT-101,FT-101\ntime,flow,methane\n{DATA}")


def test_a_table_beside_one_of_no_interest_keeps_its_own_times():
    assert read_whole(f"time,other,time,AT-101\n{A},1,{B},61\n") == {"AT-101": [(TIMES[1], 61)]}


def test_two_columns_of_one_name_must_be_told_apart():
    text = f"time,Heater,Heater\n{A},1,0\n"
    message = refusal(text, make_site({"XS-301": {"columns": ["Heater"]}}))
    assert "columns 2 ('Heater') and 3 ('Heater')" in message and '"Heater#2"' in message
    assert values(text, "XS-301", make_site({"XS-301": {"columns": ["heater#1"]}})) == [1]
    assert values(text, "XS-301", make_site({"XS-301": {"columns": ["heater#2"]}})) == [0]


def test_the_second_column_named_like_the_tag_can_be_picked():
    assert values(f"time,FT-101,FT-101\n{A},1,2\n", site=make_site({"FT-101": {"columns": ["FT-101#2"]}})) == [2]


def test_other_columns_are_ignored_even_if_they_share_a_name():
    _, report = read(f"time,x,FT-101,x,battery\n{A},1,2,3,junk\n")
    assert (report.ignored, report.absent) == (["x", "battery"], ["AT-101", "TT-101", "XS-301"])


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (f"time,FT-101 [m3/h]\n{A},1\n", 1),
        (f"time,FT-101 (acfm)\n{A},1\n", 1),
        (f"time,FT-101\nTS,Nm³/h\n,Avg\n{A},1\n", 2),
        (f"Units,m3/h\ntime,FT-101\n{A},1\n", 1),
        (f"tag,time,value,unit\nFT-101,{A},1,scfm\nFT-101,{B},1,m3/h\n", 3),
        (f"time,FT-101\nTS,scfm\n{A},1\ntime,FT-101\nTS,m3/h\n{B},1\n", 5),
    ],
)
def test_a_unit_that_contradicts_the_channel_is_refused(text, line):
    message = refusal(text)
    assert f"line {line}: the file gives FT-101 in" in message and "the channel is in scfm" in message


def test_a_unit_is_checked_against_the_one_in_force_at_the_time():
    site = make_site({"TT-101": {"changes": [{"from": "2026-01-01", "unit": "degF"}]}})
    assert values(f"time,TT-101 [°F]\n{A},70\n", "TT-101", site) == [70]
    assert "the channel is in degF" in refusal(f"time,TT-101 [°C]\n{A},21\n", site)


def test_a_near_miss_of_a_tag_is_pointed_out():
    assert "'AT_101_Avg' was ignored; if it is AT-101" in read(f"time,FT-101,AT_101_Avg\n{DATA}")[1].notes[0]


def test_an_unknown_unit_is_pointed_out():
    assert "'gal/wk' is no known unit" in read(f"time,FT-101 [gal/wk]\n{A},1\n")[1].notes[0]


def test_a_second_header_with_other_columns_is_refused():
    assert "line 4: a second header" in refusal(f"{HEADER}{DATA}time,AT-101,FT-101\n2026-03-28 00:00,61,400\n")


@pytest.mark.parametrize("stamp", [TIMES[0], "Mar 27, 2026 00:15", "2026-03-27 04:15 UTC"])
@pytest.mark.parametrize("table", ["time;FT-101\n{0};{1}\n{0};2\n", "tag;time;value\nFT-101;{0};{1}\nFT-101;{0};2\n"])
def test_a_first_row_without_a_plain_number_is_not_taken_for_units(table, stamp):
    assert values(table.format(stamp, "NaN")) == [None, 2]
    assert values(table.format(stamp, "1 412,5")) == [1412.5, 2]


def test_data_above_the_header_is_not_taken_for_a_title():
    _, report = read(f"2026-03-26 23:00,1,2\n{HEADER}{DATA}")
    assert [(item.line, item.reason) for item in report.unreadable] == [(1, "the row stands above the header")]


def test_a_long_file_keeps_the_order_of_a_tag_however_it_is_spelt():
    text = f"tag,time,value\nft-101,{B},1\nFT-101,{A},2\nPUMP,{A},x\nft-101,{A},3\n"
    assert values(text) == [1, 2, 3]
    assert read(text)[1].ignored == ["PUMP"]


def test_a_long_file_with_two_columns_of_numbers_needs_the_setting():
    text = f"point,time,low,high\nFT-101,{A},1,2\n"
    assert "[files] value_column (--value-column)" in refusal(text)
    assert values(text, value_column="high") == [2]


def test_a_file_of_another_site_says_what_it_has():
    assert "The file has 'time', 'Flow'; the site has FT-101" in refusal(f"time,Flow\n{A},1\n")
    assert "The file has 'Flow'; the site has 'FT-101'" in refusal(f"tag,time,value\nFlow,{A},1\n")


def test_the_header_line_can_be_set():
    assert read_whole(f"time,AT-101,FT-101\n{HEADER}{DATA}", header_line=2) == READINGS


@pytest.mark.parametrize(("row", "cells"), [(f"{A},1412,5,61,2", "has 5 cells"), (f"{A},14", "ends after 2 of 3")])
def test_a_row_of_the_wrong_length_gives_nothing(row, cells):
    readings, report = read(f"{HEADER}{row}\n{DATA}")
    assert readings == READINGS
    assert [(item.line, item.text) for item in report.unreadable] == [(2, row)]
    assert cells in report.unreadable[0].reason


def test_rows_may_leave_out_their_empty_last_cells():
    assert values(f"{HEADER}{A},1\n{B},2\n2026-03-28 00:00,3,61\n") == [1, 2, 3]
