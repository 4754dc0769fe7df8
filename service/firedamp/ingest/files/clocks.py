"""Times of day that only their whole column explains: intervals, numbered hours, and clocks written with dots."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal

from firedamp.ingest.files.dates import DATE, readings_of
from firedamp.ingest.files.errors import FileError, quoted
from firedamp.ingest.files.names import letters_of

HourForm = Literal["hour", "hour-ending", "hhmm"]
"""0 to 23 on the clock; 1 to 24 for the hour that ends then; or 915 for 09:15."""

_MINUTES_A_DAY = 24 * 60
_CLOCK = r"\d\d?[:.]\d\d(?:[:.]\d\d)?(?: ?[AaPp][Mm])?"
_HHMM = r"[0-2]\d[0-5]\d"
_OFFSET = r"Z|[-+]\d\d:\d\d"
_INTERVAL = re.compile(
    rf"(?P<day>.*?[ T_])??(?P<start>{_CLOCK}|(?P<hhmm>{_HHMM}))(?P<zone>{_OFFSET})?(?P<joint> ?[-–—~/] ?| to | bis )"
    rf"(?(hhmm)|(?P<end_day>\S.{{4,20}}?[ T_])?)(?P<end>(?(hhmm){_HHMM}|{_CLOCK}))(?P<end_zone>{_OFFSET})?",
    re.ASCII,
)
_WESTERN_OFFSET = re.compile(r"(?:0?\d|1[0-2]):?00|0[239]:?30")
_DOTTED = re.compile(r"(?:[01]?\d|2[0-4])(?:([.-])[0-5]\d\1[0-5]\d)(?:[.,]\d{1,6})?(?: ?[AaPp][Mm])?", re.ASCII)
_HOURS = re.compile(r"(\d\d?) ?[-–] ?(\d\d?)", re.ASCII)
_HALF_DAY_HOUR = re.compile(r"\d\d? ?[AaPp][Mm]", re.ASCII)
_HOUR_HEADING = re.compile(r"(?:op|local|clock|start)?(?:hour|hr|hh|stunde|hora|heure|ora|uur)(?:beginning|ofday)?")
_HOUR_ENDING_HEADING = re.compile(r"(?:hour|hr)end(?:ing)?|he")
_MINUTE_HEADING = re.compile(r"minutes?|minuto|min|mm")
_SECOND_HEADING = re.compile(r"seconds?|sec|ss")
_CLOCK_HEADING = re.compile(
    r"(?:local)?time(?:ofday)?|(?:uhr)?zeit|hhmm(?:ss)?|ora(?:rio)?|hora|heure|tijd|tid|klo|(?:kellon)?aika|czas"
)


def names_clock(heading: str) -> bool:
    return bool(_CLOCK_HEADING.fullmatch(letters_of(heading)))


def names_hour(heading: str) -> bool:
    key = letters_of(heading)
    return bool(_HOUR_HEADING.fullmatch(key) or _HOUR_ENDING_HEADING.fullmatch(key))


def finer_columns(headings: Sequence[str], hour: int) -> list[int]:
    """The columns of minutes and seconds that go with the column of hours."""
    keys = list(map(letters_of, headings))
    if "max" in keys:  # then "Min" is a minimum
        keys = ["" if key == "min" else key for key in keys]
    columns: list[int] = []
    for pattern, in_full in ((_MINUTE_HEADING, "minute"), (_SECOND_HEADING, "second")):
        following = [hour, *columns][-1] + 1
        if following < len(keys) and pattern.fullmatch(keys[following]):
            columns.append(following)
        elif in_full in keys:  # elsewhere, "Min" is more likely a minimum
            columns.append(keys.index(in_full))
        else:
            break
    return columns


def minutes_of(clock: str) -> int | None:
    """The minute of the day with which a text begins."""
    if len(clock) == 4 and clock.isdecimal():
        return int(clock[:2]) * 60 + int(clock[2:])
    match = re.match(r"(\d\d?)[:.h-](\d\d)(?:[:.-]\d\d)?(?: ?([AaPp])\.?[Mm])?", clock, re.ASCII)
    if not match:
        return None
    hour = int(match[1])
    if match[3]:
        hour = hour % 12 + (12 if match[3] in "Pp" else 0)
    return hour * 60 + int(match[2])


def is_clock_interval(text: str) -> bool:
    match = _INTERVAL.fullmatch(text)
    return bool(match and not match["day"])


def ends_of(text: str) -> tuple[str, str] | None:
    """`2026-04-21 06:00-06:15` as two times. An end without a date of its own has that of the start."""
    match = _INTERVAL.fullmatch(text)
    if not match:
        return None
    day = match["day"] or ""
    end_zone = match["end_zone"] or ""
    start = f"{day}{match['start']}{match['zone'] or end_zone}"
    return start, f"{match['end_day'] or day}{match['end']}{end_zone}"


def are_intervals(texts: Sequence[str]) -> bool:
    """Whether `06:00-07:00` in these cells is an interval. An offset from UTC looks the same, but stays as it is."""
    filled = [text for text in texts if text[-1:].isdigit() or text.endswith(("M", "m", "Z"))]
    matches = [match for text in filled if (match := _INTERVAL.fullmatch(text[:100]))]
    if len(matches) * 2 <= len(filled):
        return False
    if sum(not _may_be_offset(match) for match in matches) * 2 > len(matches):
        return True
    starts = {match["start"] for match in matches}
    ends = {match["end"] for match in matches}
    lengths = {((minutes_of(m["end"]) or 0) - (minutes_of(m["start"]) or 0)) % _MINUTES_A_DAY for m in matches}
    if len(lengths) > 2 or len(ends) < len(starts):
        return False
    if len(ends) > 2:  # a zone has two offsets at most
        return True
    iso = any((match["day"] or "").endswith("T") or match["start"].count(":") == 2 for match in matches)
    if iso or max(lengths) > 60 or not min(lengths):
        return False
    if len(ends) == 2:
        return True
    cause = f"{quoted(matches[0][0])} may be an interval, or a time with its offset from UTC"
    raise FileError(cause, setting="time_format", to="a pattern that ends in %z if it is an offset")


def _may_be_offset(match: re.Match[str]) -> bool:
    plain = match["joint"] in ("-", " -") and not (match["end_day"] or match["zone"] or match["end_zone"])
    return plain and bool(_WESTERN_OFFSET.fullmatch(match["end"]))


def are_dotted_clocks(texts: Sequence[str], *, expected: bool) -> bool:
    """Whether cells such as `06.15.00` are times of day. `expected` says that a date stands elsewhere in the row."""
    dotted = [text for text in texts if _DOTTED.fullmatch(text)]
    if not dotted or len(dotted) < sum(bool(DATE.match(text)) for text in texts):
        return False
    no_dates = sum(not readings_of(text[:8].rstrip(" AaPpMm")) or text.endswith("00") for text in dotted)
    return expected or no_dates * 2 > len(dotted)


def refuse_decimal_hours(texts: Sequence[str], heading: str) -> None:
    """6.50 may be ten to seven or half past six."""
    fractions = {match[1] for text in texts if (match := re.fullmatch(r"\d\d?\.(\d+)", text, re.ASCII))}
    not_minutes = any(len(fraction) != 2 or fraction >= "60" for fraction in fractions)
    if not_minutes or (fractions - {"00"} and fractions <= {"00", "25", "50"}):
        raise FileError(f"{quoted(heading)} seems to hold decimal hours; export the time of day as 06:15")


def are_hours(texts: Sequence[str]) -> bool:
    return sum(map(_is_hour, texts)) * 2 > sum(map(bool, texts))


def _is_hour(text: str) -> bool:
    whole = _whole(text)
    return (whole.isdecimal() and len(whole) <= 4) or bool(_HOURS.fullmatch(text) or _HALF_DAY_HOUR.fullmatch(text))


def _whole(text: str) -> str:
    """Scripts write 6.0 for 6."""
    return text.removesuffix(".0")


def hour_form(heading: str, cells: Iterable[Sequence[str]], *, chosen: bool) -> HourForm:
    """How a column counts its hours, from the hour and any minute of every row of the file."""
    hours = set()
    with_minutes = False
    for row in cells:
        hour, *finer = map(_whole, row)
        if hour.isdecimal() and len(hour) <= 4:
            hours.add(int(hour))
            with_minutes |= bool(finer)
            if int(hour) == 24 and any(text.strip("0") for text in finer):
                raise FileError(f"{quoted(heading)} counts from 1 to 24 and has minutes; export the time as 06:15")
    if max(hours, default=0) >= 100:
        return "hhmm"
    says_ending = _HOUR_ENDING_HEADING.fullmatch(letters_of(heading))
    if (24 in hours or says_ending) and 0 not in hours and not with_minutes:
        return "hour-ending"
    if min(hours, default=0) == 1 and not (with_minutes or chosen):
        cause = f"{quoted(heading)} begins at 1, and has neither a 0 nor a 24 to show how it counts"
        raise FileError(cause, setting="time_column", to=f"Date+{heading[:40]}, or the like, if hour 1 begins at 01:00")
    return "hour"


def clock_of(form: HourForm, hour: str, *finer: str) -> str:
    """An hour's number, with any minute and second, as a time of day or an interval."""
    if span := _HOURS.fullmatch(hour):
        return f"{span[1]}:00 - {span[2]}:00"
    hour = _whole(hour)
    if not hour.isdecimal() or len(hour) > 4:
        return hour or "?"
    if form == "hour-ending":
        return f"{int(hour) - 1}:00 - {hour}:00"
    if form == "hhmm":
        return f"{int(hour) // 100}:{int(hour) % 100:02}"
    return ":".join([hour, *(_whole(text).zfill(2) if text else "?" for text in finer or ["0"])])
