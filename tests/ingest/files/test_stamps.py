import pytest

from tests.ingest.files.support import TIMES, make_site, read, read_whole, refusal, stamped, times

FORMS = [
    ("2026-03-27T04:15:00Z", "2026-03-27T17:30:00.000+0000"),
    ("2026-03-27 00:15", "2026-03-27 13:30:00"),
    ("2026/03/27 0:15", "2026/3/27 13:30"),
    ("27.03.2026 00:15", "27.3.2026, 13:30"),
    ("27/03/2026 00:15", "27/03/2026 13:30"),
    ("3/27/2026 12:15 AM", "3/27/2026 1:30 PM"),
    ("3/27/26 0:15:00", "3/27/26 13:30:00"),
    ("27-Mar-26 00:15:00", "27-MAR-2026 13:30"),
    ("Mar 27, 2026 12:15 a.m.", "Friday, March 27th, 2026 1:30pm"),
    ("2026-03-27 00:15 EDT", "2026-03-27 13:30 America/New_York"),
    ("202603270015", "202603271330"),
    ("20260327001500", "20260327T133000"),
    ("1774584900", "1774632600.0"),
    ("1774584900000", "1774632600000"),
    ("1774584900000000000", "1774632600000000000"),
    ("46108.01042", "46108.5625"),
    ("46108,0104166667", "46108,5625"),
]


@pytest.mark.parametrize("stamps", FORMS, ids=[form[0] for form in FORMS])
def test_each_form_of_time_gives_the_clean_times(stamps):
    assert times(stamped(*stamps)) == TIMES


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,FT-101\n27.03.2026,00:15:00,1\n27.03.2026,13:30:00,2\n",
        "Time,Date,FT-101\n0:15,2026-03-27,1\n13:30,2026-03-27,2\n",
        "Date,Time,FT-101\n20260327,0015,1\n20260327,1330,2\n",
        "Date,Time,FT-101\n46108,00:15:00,1\n46108,13:30:00,2\n",
        "Date,Time,FT-101\n46108,0.010416667,1\n46108,0.5625,2\n",
        "Date,Time,,FT-101\n3/27/2026,12:15,AM,1\n3/27/2026,1:30,PM,2\n",
        "Date,Time,FT-101\n2026-03-27 00:00:00,00:15,1\n2026-03-27 00:00:00,13:30,2\n",
        "time,zone,FT-101\n2026-03-27 04:15,UTC,1\n2026-03-27 18:30,+01:00,2\n",
        "Year,Month,Day,Hour,Minute,FT-101\n2026,3,27,0,15,1\n2026,3,27,13,30,2\n",
        "SECONDS,DATE,TIME,FT-101\n1774584900,2026-03-27,06:15:00,1\n1774632600,2026-03-27,19:30:00,2\n",
        "Time (UTC),FT-101\n2026-03-27 04:15,1\n2026-03-27 17:30,2\n",
        '"Date Time, GMT-05:00",FT-101\n2026-03-26 23:15,1\n2026-03-27 12:30,2\n',
        "Timezone:,Europe/Berlin\ntime,FT-101\n2026-03-27 05:15,1\n2026-03-27 18:30,2\n",
        "# All times in UTC\ntime,FT-101\n2026-03-27 04:15,1\n2026-03-27 17:30,2\n",
    ],
)
def test_times_in_several_columns_or_a_declared_zone(text):
    assert times(text) == TIMES


def test_a_pattern_reads_year_day_and_time():
    text = "Year,Day,HHMM,FT-101\n2026,86,15,1\n2026,86,1330,2\n2026,86,2400,3\n"
    found = times(text, time_column="Year+Day+HHMM", time_format="%Y %j %H%M")
    assert found == [*TIMES, "2026-03-28T00:00:00-04:00"]


@pytest.mark.parametrize("day", ["2026-03-27", "20260327", "46108"])
def test_a_date_without_its_time_of_day_is_refused(day):
    assert "[files] time_column" in refusal(f"Date,Slot,FT-101\n{day},1,1\n{day},2,1\n{day},3,1\n")


def test_nanoseconds_keep_two_readings_of_one_second_apart():
    found = times("SECONDS,NANOSECONDS,FT-101\n1774584900,5000000,1\n1774584900,992000000,2\n")
    assert found == ["2026-03-27T00:15:00.005000-04:00", "2026-03-27T00:15:00.992000-04:00"]


@pytest.mark.parametrize("midnight", ["2026-03-27 00:00", "1774569600"])
def test_two_values_for_one_midnight_stay_in_file_order(midnight):
    assert [value for _, value in read_whole(stamped(midnight, midnight))["FT-101"]] == [0, 1]


def test_24_00_is_the_next_midnight():
    assert times(stamped("31.12.2025 24:00")) == ["2026-01-01T00:00:00-05:00"]


@pytest.mark.parametrize(
    ("dates", "first"),
    [
        (["27-03-14", "28-03-14"], "2014-03-27"),
        (["14-03-27", "14-03-28"], "2014-03-27"),
        (["1/1/13"], "2013-01-01"),
        (["14-May-11"], "2011-05-14"),
        (["01/02/2026", "13/02/2026"], "2026-02-01"),
        (["01/02/2026", "01/13/2026"], "2026-01-02"),
        (["31/12/99", "01/01/00"], "1999-12-31"),
    ],
)
def test_the_whole_file_settles_the_order_of_a_date(dates, first):
    assert times(stamped(*(f"{date} 0:15:00" for date in dates)))[0].startswith(f"{first}T00:15")


def test_the_last_row_of_a_long_file_settles_the_first():
    assert times(stamped(*["01/02/2026 00:15"] * 30_000, "01/13/2026 00:15"))[0].startswith("2026-01-02")


def test_day_or_month_first_is_never_guessed():
    text = stamped("3/8/2026 1:15 PM", "3/9/2026 1:15 PM")
    assert refusal(text) == (
        "log.csv, line 2: '3/8/2026' may be 3 August 2026 or 8 March 2026, and no date in the file settles it. "
        "Set [files] date_order (--date-order) to dmy or mdy."
    )
    assert times(text, date_order="mdy")[0] == "2026-03-08T13:15:00-04:00"
    assert times(text, site=make_site(files={"date_order": "dmy"}))[0] == "2026-08-03T13:15:00-04:00"


def test_day_or_year_first_is_never_guessed():
    assert "15 March 2021 or 21 March 2015" in refusal(stamped("15-03-21 10:00"))


def test_dates_that_contradict_each_other_or_the_setting_are_refused():
    assert "line 3: '01/14/2026' is in the order mdy" in refusal(stamped("13/01/2026 00:00", "01/14/2026 00:00"))
    assert "line 3: '13/02/2026' is no date" in refusal(stamped("12/02/2026", "13/02/2026"), date_order="mdy")


@pytest.mark.parametrize(
    "stamp", ["00-???-00 00:00", "1970-01-01 00:00", "2026-02-30 00:00", "2026-03-27 24:01", "2.02603E+11", "", "####"]
)
def test_a_row_without_a_real_time_is_reported(stamp):
    readings, report = read(stamped(stamp, *TIMES))
    assert [time for time, _ in readings["FT-101"]] == TIMES
    assert [(item.line, item.text) for item in report.unreadable] == [(2, f"{stamp};0")]


def test_newest_first_stays_in_file_order():
    readings, report = read(stamped(*TIMES[::-1]))
    assert readings["FT-101"] == [(TIMES[1], 0), (TIMES[0], 1)]
    assert report.newest_first and [report.first.isoformat(), report.last.isoformat()] == TIMES


def test_of_both_ends_of_an_interval_each_channel_gets_its_own():
    text = "TIMESTAMP_START,TIMESTAMP_END,FT-101,AT-101\n202603270000,202603270015,1,2\n"
    site = make_site({"AT-101": {"stamps": "start"}}, stamps="end")
    assert read_whole(text, site) == {"FT-101": [(TIMES[0], 1)], "AT-101": [("2026-03-27T00:00:00-04:00", 2)]}
    assert times("tag,start,end,value\nFT-101,2026-03-27 00:00,2026-03-27 00:15,1\n", site=site) == TIMES[:1]


def test_a_stamp_at_the_end_needs_a_site_that_says_so():
    text = "Period ending,FT-101\n2026-03-27 00:15,1\n"
    assert 'stamps = "end"' in refusal(text)
    assert times(text, site=make_site(stamps="end")) == times(text, time_column="period ending") == TIMES[:1]


def test_two_times_that_differ_need_the_setting():
    text = "Time received,Time sampled,FT-101\n2026-03-27 00:19,2026-03-27 00:15,1\n"
    assert "[files] time_column (--time-column)" in refusal(text)
    assert times(text, time_column="Time sampled") == TIMES[:1]
    assert "there is no column 'nope'" in refusal(text, time_column="nope")
