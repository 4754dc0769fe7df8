import pytest

from tests.ingest.files.support import make_site, read_whole, refusal, stamped, times

SUMMER, WINTER = "2025-11-02T{}:00-04:00", "2025-11-02T{}:00-05:00"
NIGHT = [*map(SUMMER.format, ["00:30", "01:00", "01:30"]), *map(WINTER.format, ["01:00", "01:30", "02:00"])]
HOURLY = [*map(SUMMER.format, ["00:00", "01:00"]), *map(WINTER.format, ["01:00", "02:00"])]


def naive(stamps):
    return [stamp[:16] for stamp in stamps]


@pytest.mark.parametrize("stamps", [NIGHT, HOURLY, NIGHT[:3], NIGHT[3:], NIGHT[:4]])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_order_of_the_rows_places_the_repeated_hour(stamps, direction):
    assert times(stamped(*naive(stamps[::direction]))) == stamps[::direction]


@pytest.mark.parametrize("by_tag", [False, True])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("stamps", [NIGHT, HOURLY])
def test_the_repeated_hour_in_a_long_file(stamps, by_tag, direction):
    rows = [(tag, stamp) for stamp in naive(stamps[::direction]) for tag in ("FT-101", "AT-101")]
    rows = sorted(rows, key=lambda row: row[0]) if by_tag else rows
    text = "tag,time,value\n" + "".join(f"{tag},{stamp},1\n" for tag, stamp in rows)
    assert times(text) == times(text, "AT-101") == stamps[::direction]


def test_a_change_of_status_is_placed_by_the_rows_around_it():
    rows = [f"FT-101,{stamp},1" for stamp in naive(NIGHT)]
    rows.insert(4, "XS-301,2025-11-02 01:10,OFF")
    assert read_whole("\n".join(["tag,time,value", *rows, ""]))["XS-301"] == [(WINTER.format("01:10"), 0)]


def test_a_repeated_hour_that_the_file_has_once_needs_a_setting():
    text = stamped(*naive(NIGHT[:3] + NIGHT[5:]))
    message = refusal(text)
    assert "line 3: 2025-11-02 01:00:00 happened twice" in message
    assert "--repeated-hour" in message and "--timezone" in message
    assert times(text, repeated_hour="first") == NIGHT[:3] + NIGHT[5:]
    assert times(text, repeated_hour="second") == NIGHT[:1] + NIGHT[3:]
    assert times(text, timezone="UTC-05:00") == NIGHT[2:]


def test_the_spring_hour_may_be_absent():
    expected = ["2026-03-08T01:45:00-05:00", "2026-03-08T03:00:00-04:00"]
    assert times(stamped(*naive(expected))) == expected


def test_a_time_in_the_absent_hour_shows_that_the_zone_is_another():
    text = stamped("2026-03-08 01:45", "2026-03-08 02:00")
    assert "line 3: 2026-03-08 02:00:00 does not exist in America/New_York" in refusal(text)
    assert times(text, timezone="UTC-05:00") == ["2026-03-08T01:45:00-05:00", "2026-03-08T03:00:00-04:00"]


@pytest.mark.parametrize("zone", ["EST", "Eastern Standard Time", "(UTC-05:00) Eastern Time (US & Canada)"])
def test_a_declared_zone_that_leaves_daylight_saving_open_needs_the_setting(zone):
    text = f"Time zone: {zone}\n" + stamped("2026-07-01 12:00")
    assert "line 1: the file declares the zone" in refusal(text)
    assert times(text, timezone="UTC-5") == ["2026-07-01T13:00:00-04:00"]


def test_a_declared_zone_outranks_the_sites_setting_but_not_one_given_for_the_file():
    text, site = "Timezone: UTC\n" + stamped("2026-01-05 12:00"), make_site(files={"timezone": "UTC-06:00"})
    assert times(text, site=site) == ["2026-01-05T07:00:00-05:00"]
    assert times(text, site=site, timezone="UTC-05:00") == ["2026-01-05T12:00:00-05:00"]
