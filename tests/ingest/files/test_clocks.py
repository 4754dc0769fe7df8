"""Times that only their column or their neighbours explain."""

import pytest

from tests.ingest.files.support import make_site, read, read_whole, refusal, stamped, times, values, workbook

AT_END = make_site(stamps="end")


def on(day, *clocks):
    return [f"2026-04-{day}T{clock}:00-04:00" for clock in clocks]


def table(header, *rows, delimiter=";"):
    """A file whose rows begin with these cells, and end with a flow."""
    return f"{header}{delimiter}FT-101\n" + "".join(f"{row}{delimiter}{number}\n" for number, row in enumerate(rows))


@pytest.mark.parametrize(
    "form",
    [
        "2026-04-21 {}-{}",
        "2026-04-21 {} - {}",
        "21.04.2026 {}–{}",
        "4/21/2026 {} to {}",
        "2026-04-21 {}:00-{}:00",
        "21.04.2026 {} - 21.04.2026 {}",
        "2026-04-21T{}/2026-04-21T{}",
        "2026-04-21T{}-04:00/2026-04-21T{}-04:00",
        "2026-04-21;{}-{}",
        "2026-04-21;{} - {}",
    ],
)
@pytest.mark.parametrize("edges", [("06:00", "06:15", "06:30"), ("06:00", "07:00", "08:00", "09:00")])
def test_of_an_interval_each_channel_gets_the_end_that_it_is_stamped_at(form, edges):
    text = table("Date;Time" if ";" in form else "Time", *map(form.format, edges, edges[1:]))
    assert times(text) == on(21, *edges[:-1])
    assert times(text, site=AT_END) == on(21, *edges[1:])


@pytest.mark.parametrize("midnight", ["00:00", "24:00"])
def test_an_interval_may_end_on_the_next_day(midnight):
    text = stamped("2026-04-21 23:30-23:45", f"2026-04-21 23:45-{midnight}")
    assert times(text, site=AT_END) == on(21, "23:45") + on(22, "00:00")


def test_an_offset_is_not_taken_for_an_interval():
    assert times(stamped("2026-04-21 03:00-04:00", "2026-04-21 04:00-04:00")) == on(21, "03:00", "04:00")
    assert times(stamped("2026-04-21 00:00-04:00", "2026-04-22 00:00-04:00")) == on(21, "00:00") + on(22, "00:00")
    assert "may be an interval" in refusal(stamped("2026-04-21 06:00-07:00"))
    assert "is not a time" in read(stamped(*on(21, "05:00", "05:30"), "2026-04-21 06:00-06:15"))[1].unreadable[0].reason


@pytest.mark.parametrize(
    "text",
    [
        table("Data;Ora", "21/04/2026;06.15.00", "21/04/2026;13.30.00"),
        table("Päivä;Klo", "21.4.2026;6.15.00", "21.4.2026;13.30.00"),
        table("Date;Time", "2026-04-21;06.15", "2026-04-21;13.30"),
        table("Ora;Data", "06.15.00;21.04.2026", "13.30.00;21.04.2026"),
        table("a;b", "2026-04-21;06-15-00", "2026-04-21;13-30-00"),
        table("Date;Heure", "21/04/2026;06h15", "21/04/2026;13h30"),
        stamped("21.4.2026 6.15.00", "21.4.2026 13.30"),
        table("Date;Hour;Minute", "2026-04-21;6;15", "2026-04-21;13;30"),
        table("Date;Unit;Hr;Min;Sec", "4/21/2026;1;06;15;0", "4/21/2026;1;13;30;0"),
        table("Date;Minute;Hour", "2026-04-21;15;6", "2026-04-21;30;13"),
        table("Data;Ora", "21/04/2026;06.15.00,000", "21/04/2026;13.30.00,000"),
        table("Date;Time", "2026-04-21;0615-0630", "2026-04-21;1330-1345"),
        stamped("2026-04-21T06:15:00-0400", "20260421T1330-0400"),
        table("Start;End;Date;Time", *(f"2026-04-01;2026-04-30;2026-04-21;{clock}" for clock in ("06:15", "13:30"))),
        table("Report date;Date;Hour;Minute", "2026-04-30;2026-04-21;6;15", "2026-04-30;2026-04-21;13;30"),
        table("Date;Hour", "20260421;615", "20260421;1330"),
        "Date:;2026-04-21\n" + table("Time", "06:15", "13:30"),
        "Daily report for April 21, 2026\nPrinted 2026-04-23 09:00\n" + table("Time", "6:15 AM", "1:30 PM"),
        "Firmware 1.2.26\nDatum;21.04.2026\n" + table("Ora", "06.15.00", "13.30.00"),
        "Date: 21/04/2026\n" + table("Hour;Minute", "6;15", "13;30"),
        table("Date;Time", "2026-04-21;06:15", ";13:30"),
        "Date;2026-04-21\ntag;time;value\nFT-101;06:15;1\nFT-101;13:30;2\nAT-101;06:15;50\n",
        "Time;FT-101\nTuesday 21 April 2026\n06:15;1\n13:30;2\n",
        workbook(day=[["Date", "2026-04-21"], ["Time", "FT-101"], ["06:15", 1], ["13:30", 2]]),
    ],
    ids=lambda text: repr(text[:40]),
)
def test_each_form_gives_the_clean_times(text):
    assert times(text) == on(21, "06:15", "13:30")


def test_a_dotted_clock_with_seconds_is_no_date_and_a_dotted_date_no_clock():
    found = times(table("Data;Ora", "2026-04-21;06.05.07", "2026-04-21;06.10.07"))
    assert found == ["2026-04-21T06:05:07-04:00", "2026-04-21T06:10:07-04:00"]
    assert times(table("Zeit", "21.04.26", "22.04.26", "23.04.26"))[0] == on(21, "00:00")[0]


def test_decimal_hours_are_not_taken_for_minutes():
    assert "decimal hours" in refusal(table("Date;Time", "2026-04-21;6.25", "2026-04-21;6.50"))


def test_hours_from_0_begin_then_and_hours_to_24_end_then():
    assert times(table("Date;Hour", "2026-04-21;0", "2026-04-21;23")) == on(21, "00:00", "23:00")
    for text in (
        table("Date;Hour", "2026-04-21;1", "2026-04-21;24"),
        table("Date;Hour", "2026-04-21;0-1", "2026-04-21;23-24"),
        table("Year;Month;Day;Hour", "2026;4;21;1", "2026;4;21;24"),
        "Date;2026-04-21\n" + table("Hour", "1", "24"),
    ):
        assert times(text) == on(21, "00:00", "23:00")
        assert times(text, site=AT_END) == on(21, "01:00") + on(22, "00:00")
    assert times(table("Date;Hour Ending", "2026-04-21;7", "2026-04-21;8")) == on(21, "06:00", "07:00")


def test_hours_that_may_be_counted_either_way_need_the_setting():
    text = table("Date;Hour", "2026-04-21;1", "2026-04-21;2")
    assert "neither a 0 nor a 24" in refusal(text)
    assert times(text, time_column="Date+Hour") == on(21, "01:00", "02:00")


@pytest.mark.parametrize(
    "text",
    [
        table("Date;Time", "21/04/2026;23:30", ";23:45", "22/04/2026;00:00", ";00:15"),
        table("Date;Time", "2026-04-21;23:30", ";23:45", ";00:00", ";00:15"),
        table("Time", "21/04/2026 23:30", "23:45", "22/04/2026 00:00", "00:15"),
        "Flare 2026-05-01\n" + table("Datum;Zeit", "46133;23:30", "46133;23:45", "46134;00:00", "46134;00:15"),
        "Date;2026-04-21\n" + table("Time", "23:30", "23:45", "00:00", "00:15"),
        "Date;2026-04-21\nTime;FT-101\n23:30;0\n23:45;1\n\nDate;2026-04-22\nTime;FT-101\n00:00;2\n00:15;3\n",
    ],
)
def test_the_date_changes_at_midnight(text):
    assert times(text) == on(21, "23:30", "23:45") + on(22, "00:00", "00:15")


def test_a_later_date_settles_the_order_of_the_first_and_a_footer_changes_nothing():
    text = "Date: 04/12/2026\nTime;FT-101\n06:00;1\n# printed 04/20/2026\n07:00;2\nDate: 04/13/2026\n06:00;3\n"
    assert times(text) == on(12, "06:00", "07:00") + on(13, "06:00")


def test_a_date_is_never_made_up():
    rows = table("Time", "06:00", "09:00")
    assert "both '2026-04-21' and '2026-04-22'" in refusal(f"Flare 2026-04-21\nAs of 2026-04-22\n{rows}")
    assert "no column with dates" in refusal(f"Printed: 2026-04-22\n{rows}")
    assert "no column with dates" in refusal("Date: 2026-04-21\n" + table("Day;Time", "21;06:00", "25;09:00"))
    assert "line 6: the row has no date" in refusal(f"Date: 2026-04-21\n{rows}12:00;1\n06:00;2\n")
    _, report = read(table("Date;Time", "2026-04-21;06:00", ";07:00", "??-??;06:00", ";07:00", ";08:00"))
    assert [item.line for item in report.unreadable] == [4, 5, 6]


@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("_start,_stop,_time,_value,_field", "{span},{time},1,FT-101"),
        ("Tag,From,To,Timestamp,Value", "FT-101,{span},{time},1"),
        ("Report start,Report end,Time,FT-101", "{span},{time},1"),
    ],
)
def test_the_span_of_a_report_is_not_the_time_of_its_rows(header, row, rows):
    clocks = ["06:15", "06:30", "06:45"][:rows]
    span = "2026-04-21 06:00,2026-04-21 10:00"
    text = "\n".join([header, *(row.format(span=span, time=f"2026-04-21 {clock}") for clock in clocks), ""])
    assert times(text) == on(21, *clocks)


def test_a_time_that_never_changes_is_refused():
    assert "the same time in every row" in refusal(table("Start;Slot", *(f"2026-04-21 06:00;{n}" for n in range(8))))


NIGHT = ["00:30", "00:45", "01:00", "01:00", "01:15", "01:15", "01:30", "01:30", "01:45", "01:45", "02:00"]
PASSES = [4, 4, 4, 5, 4, 5, 4, 5, 4, 5, 5]
INTERLEAVED = [f"2025-11-02T{clock}:00-0{offset}:00" for clock, offset in zip(NIGHT, PASSES, strict=True)]


@pytest.mark.parametrize("part", [slice(None), slice(None, None, -1), slice(0, -1), slice(2, None)])
def test_a_file_sorted_by_the_clock_has_the_repeated_hour_interleaved(part):
    assert times(stamped(*(stamp[:16] for stamp in INTERLEAVED[part]))) == INTERLEAVED[part]


def test_the_interleaved_hour_in_a_long_file():
    rows = "".join(f"{tag},{stamp[:16]},1\n" for stamp in INTERLEAVED for tag in ("FT-101", "AT-101"))
    readings = read_whole(f"tag,time,value\n{rows}")
    assert [[time for time, _ in series] for series in readings.values()] == [INTERLEAVED] * 2


def test_of_an_interleaved_hour_only_a_row_without_its_twin_needs_the_setting():
    stamps = INTERLEAVED[:4] + INTERLEAVED[5:]
    text = stamped(*(stamp[:16] for stamp in stamps))
    assert "01:15:00 happened twice" in refusal(text)
    assert times(text, repeated_hour="second") == stamps


def test_a_file_that_has_every_row_twice_is_not_interleaved():
    text = stamped(*(f"2025-11-02 {clock}" for clock in sorted(set(NIGHT)) for _ in range(2)))
    assert "happened twice" in refusal(text)
    assert len(values(text, repeated_hour="first")) == 14
