import pytest

from tests.ingest.files.support import column, read, read_whole, refusal, values


@pytest.mark.parametrize(
    ("cells", "delimiter", "expected"),
    [
        (["412,5", "1,234", "1.234,5"], ";", [412.5, 1.234, 1234.5]),
        (["1.234", "0,032"], "\t", [1234, 0.032]),
        (["1,234", "12.5"], ";", [1234, 12.5]),
        (["1,234", "1,234,567"], ";", [1234, 1234567]),
        (['"1,234.5"', '"1,234"', '"7"'], ",", [1234.5, 1234, 7]),
        (["1.482", '"53,2"'], ",", [1482, 53.2]),
        (["1.234", "12"], ",", [1.234, 12]),
        (['"1.234"', "12"], ",", [1.234, 12]),
        (["1 234,5", "1\u202f234", "1'234.5"], ";", [1234.5, 1234, 1234.5]),
        (["4.125E+02", "1,5e3", "+.5", "−2", "3-", "４２"], ";", [412.5, 1500, 0.5, -2, -3, 42]),
        (["1.1e-308", "-0.02", "0"], ",", [1.1e-308, -0.02, 0]),
        (["412.5 scfm"], ",", [412.5]),
    ],
)
def test_numbers(cells, delimiter, expected):
    assert values(column(*cells, delimiter=delimiter)) == expected


@pytest.mark.parametrize(("cell", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)])
def test_a_number_that_the_file_does_not_settle_needs_the_setting(cell, point, comma):
    text = column("7", cell)
    assert f"line 3: '{cell}' may be 1.234 or 1234" in refusal(text) and "[files] decimal (--decimal)" in refusal(text)
    assert (values(text, decimal="point"), values(text, decimal="comma")) == ([7, point], [7, comma])


def test_another_column_may_settle_the_decimal_mark():
    assert values("time;FT-101;battery\n2026-03-27 00:15;1,234;12,7\n") == [1.234]


def test_both_marks_in_a_file_or_a_wrong_setting_settle_nothing():
    assert "the file has both marks" in refusal(column("1,5", "2.5", "1,234"))
    assert "contradicts the setting" in refusal(column("1,5", "1,234"), decimal="point")


MARKERS = ["NAN", "NaN", "Bad", "I/O Timeout", "Calc Failed", "[-11059] No Good Data For Calculation", "#N/A", "#-1"]


@pytest.mark.parametrize("marker", [*MARKERS, "-9999", "-9999,0", "2.38572E+30", "-INF", "1e999"])
@pytest.mark.parametrize("tag", ["FT-101", "XS-301"])
def test_a_marker_gives_a_null_reading_and_an_empty_cell_none(marker, tag):
    readings, report = read(column("1", marker, "", tag=tag))
    assert [value for _, value in readings[tag]] == [1, None]
    assert (report.no_value, report.empty, report.unreadable) == (1, 1, [])


def test_a_site_may_add_markers():
    assert values(column("-999.0", "offline", "3"), no_value=[-999, "OFFLINE"]) == [None, None, 3]


@pytest.mark.parametrize("cell", ["4l2", "1_000", "1,23,4", "1.2.3", "ON", "<0.5", "412 m3/h", "٤١٢", "0x10", "4-1"])
def test_a_cell_that_is_no_number_is_reported_and_costs_no_other(cell):
    readings, report = read(f"time;FT-101;AT-101\n2026-03-27 00:15;{cell};61\n")
    assert list(readings) == ["AT-101"]
    [item] = report.unreadable
    assert (item.line, item.tag, item.time.isoformat()) == (2, "FT-101", "2026-03-27T04:15:00+00:00")
    assert cell in item.reason


@pytest.mark.parametrize("pair", ["1/0", "true/FALSE", "ON/OFF", "Running/Stopped"])
def test_status_words(pair):
    assert values(column(*pair.split("/"), tag="XS-301"), "XS-301") == [1, 0]


def test_other_status_words_need_the_settings():
    text = column("1", "Open", "Closed", tag="XS-301")
    assert "[files] status_on" in read(text)[1].unreadable[0].reason
    assert values(text, "XS-301", status_on="closed", status_off="open") == [1, 0, 1]


def qualities(*marks, **settings):
    rows = "".join(f"FT-101,2026-03-27 00:{minute:02},5,{mark}\n" for minute, mark in enumerate(marks))
    return [reading[1:] for reading in read_whole(f"tag,time,value,quality\n{rows}", **settings)["FT-101"]]


def test_bad_quality_keeps_the_value():
    good, bad = ["192", "216", "Good", "GoodLocalOverride", ""], ["0", "24", "64", "Bad", "Uncertain", "0x80000000"]
    assert qualities(*good, *bad) == [(5,)] * len(good) + [(5, "bad")] * len(bad)


def test_a_status_column_of_a_long_file_is_its_quality():
    readings = read_whole("tag,time,value,status\nFT-101,2026-03-27 00:15,5,24\n")
    assert readings["FT-101"][0][1:] == (5, "bad")


def test_a_quality_of_zero_alone_needs_the_setting():
    assert "[files] good_quality" in refusal("tag,time,value,quality\nFT-101,2026-03-27 00:15,5,0\n")
    assert qualities("0", "192", good_quality=0) == [(5,), (5, "bad")]


@pytest.mark.parametrize(
    "table",
    ["FT-101,AT-101,FT-101 Quality,AT-101_Q\n{},1,2,Bad,192", "FT-101,Quality,AT-101,Quality\n{},1,24,2,Good"],
)
def test_quality_columns_in_a_wide_file(table):
    readings = read_whole(f"time,{table}\n".format("2026-03-27 00:15"))
    assert (readings["FT-101"][0][1:], readings["AT-101"][0][1:]) == ((1, "bad"), (2,))
