"""Calendar dates as people write them, and whether a file has the day or the month first.

Two-digit years. `26-04-21` may be 26 April 2021 or 21 April 2026. The reader drops an order that would put the readings
in the future. It also drops one in which the year changes from each day to the next: `26-04-21`, `26-04-22` and
`26-04-23` are three days of April 2026, not one day in each of three years. If both orders remain, set `date_order`. A
date with a month name, such as `14-May-11`, has its day first unless `date_order` is `ymd`. The years `69` to `99` mean
1969 to 1999, and `00` to `68` mean 2000 to 2068.
"""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

from firedamp.ingest.files.errors import FileError, OpenDateOrder, quoted

UNSETTLED = "no date in the file settles it"
ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "jan january januar ene",
            "feb february februar",
            "mar march mrz mär märz",
            "apr april abr",
            "may mai",
            "jun june juni",
            "jul july juli",
            "aug august ago",
            "sep sept september",
            "oct october okt oktober",
            "nov november",
            "dec december dez dezember dic",
        ],
        start=1,
    )
    for name in names.split()
}
_NAME = r"[A-Za-zä]{3,9}"
_WEEKDAY = r"(?:(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}[.,]? +)?"
_YEAR = r"(?:\d{4}|\d\d)(?!\d)"
DATE = re.compile(
    rf"""{_WEEKDAY.replace(" ", "[ ]")}(?:
        (?P<iso>\d{{4}}[-/.](?:\d\d?|{_NAME})[-/.]\d\d?(?!\d))
      | (?P<numeric>\d\d?(?:-\d\d?-|/\d\d?/|\.[ ]?\d\d?\.[ ]?){_YEAR})
      | (?P<day_name>\d\d?(?:st|nd|rd|th)?[-/. ]{{0,2}}{_NAME}[-/., ]{{0,2}}{_YEAR}(?!:\d\d(?:$|[^:])))
      | (?P<name_day>{_NAME}[-/. ]{{1,2}}\d\d?(?:st|nd|rd|th)?[-/, ]{{1,2}}{_YEAR}(?!:))
      | (?P<compact>(?:19|20)\d{{6}}(?=[T _]|$))
    )""",
    re.VERBOSE | re.ASCII,
)
_PARTS = re.compile(rf"\d+|(?<!\d)(?:{_NAME})|(?<=\d)(?!st|nd|rd|th)(?:{_NAME})")


def read_date(match: re.Match[str], order: str | None) -> date:
    """The date that `DATE` matched; raises ValueError. A numeric date with its year last needs `order`."""
    form = str(match.lastgroup)
    text = match[form]
    if form == "compact":
        return _date([text[:4], text[4:6], text[6:]], "ymd")
    parts = _PARTS.findall(text)
    if form == "day_name":
        return _date(parts, "ymd" if order == "ymd" and len(parts[-1]) == 2 else "dmy")
    return _date(parts, {"iso": "ymd", "name_day": "mdy"}.get(form, order or "dmy"))


def _date(parts: list[str], order: str) -> date:
    named = dict(zip(order, parts, strict=True))
    year, month = named["y"], named["m"]
    if len(year) not in (2, 4) or len(named["d"]) > 2:
        raise ValueError(year)
    century = 0
    if len(year) == 2:
        century = 1900 if int(year) >= 69 else 2000
    return date(century + int(year), _MONTHS.get(month.lower()) or int(month), int(named["d"]))


def readings_of(text: str) -> dict[str, date]:
    """The date that a numeric date is in each order in which it is one."""
    readings = {}
    for order in ORDERS:
        try:
            readings[order] = _date(_PARTS.findall(text), order)
        except ValueError:
            continue
    return readings


def settle_order(cells: Iterable[tuple[int, str]], setting: str | None) -> str:
    """The one order that fits all the numeric dates among `cells` (line and text), or a FileError."""
    seen: dict[str, tuple[int, dict[str, date]]] = {}
    for line, cell in cells:
        match = DATE.match(cell)
        if match and (text := match["numeric"]) and text not in seen and (readings := readings_of(text)):
            seen[text] = line, readings
    fitting = [setting] if setting else list(ORDERS)
    decisive = ""
    for text, (line, readings) in seen.items():
        left = [order for order in fitting if order in readings]
        if not left and setting:
            cause = f"{quoted(text)} is no date in the order {setting}"
            raise FileError(cause, line=line, setting="date_order", to=" or ".join(readings))
        if not left:
            raise FileError(
                f"{quoted(text)} is in the order {' or '.join(readings)}, but {decisive} is not; write all dates one "
                "way, as no `date_order` fits both (a spreadsheet may have swapped the day and month of some)",
                line=line,
            )
        if left != fitting:
            fitting = left
            decisive = f"{quoted(text)} on line {line}"
    calendars = _plausible({order: [readings[order] for _, readings in seen.values()] for order in fitting})
    chosen = next(iter(calendars))
    for index, (text, (line, _)) in enumerate(seen.items()):
        if len({days[index] for days in calendars.values()}) > 1:
            either = " or ".join(f"{days[index].day} {days[index]:%B %Y}" for days in calendars.values())
            cause = f"{quoted(text)} may be {either}, and {UNSETTLED}"
            raise OpenDateOrder(cause, line=line, setting="date_order", to=" or ".join(calendars))
    return chosen


def refuse_swapped(cells: Iterable[tuple[int, str]]) -> None:
    """A spreadsheet of another country reads 02/03 the wrong way round and leaves 13/03 as text, with no warning."""
    converted = []
    left = []
    for line, text in cells:
        if (match := DATE.match(text)) and (match["iso"] or match["numeric"]):
            numbers = [int(part) if part.isdigit() else 99 for part in _PARTS.findall(match["iso"] or match["numeric"])]
            if match["iso"]:
                converted.append((line, text, numbers[1:]))
            else:
                left.append((text, numbers[:2]))
    suspects = [(line, text) for line, text, (month, day) in converted if month != day]
    all_converted = all(max(numbers) > 12 for _, numbers in left) and all(max(n) <= 12 for _, _, n in converted)
    if suspects and left and all_converted:
        raise FileError(
            f"{quoted(suspects[0][1])} may have its day and month swapped: a spreadsheet has converted the dates up to "
            f"the 12th and left the others, such as {quoted(left[0][0])}, as text. Use the logger's own file",
            line=suspects[0][0],
        )


def _plausible(calendars: dict[str, list[date]]) -> dict[str, list[date]]:
    """Nearly every day of the month is also a two-digit year, so that choice needs more than valid dates.

    Day against month is never decided this way.
    """
    if "ymd" not in calendars or len(calendars) == 1:
        return calendars
    latest = datetime.now(UTC).date() + timedelta(days=2)

    def faults(days: list[date]) -> tuple[bool, bool]:
        new_years = sum(one.year != other.year for one, other in pairwise(days))
        leaps = any(abs((other - one).days) > 300 for one, other in pairwise(days))
        return leaps and new_years * 2 >= len(days) - 1, max(days, default=latest) > latest

    year_first = {"ymd": calendars["ymd"]}
    year_last = {order: days for order, days in calendars.items() if order != "ymd"}
    faults_if_first = faults(calendars["ymd"])
    faults_if_last = min(map(faults, year_last.values()))
    if faults_if_first == faults_if_last:
        return calendars
    return year_first if faults_if_first < faults_if_last else year_last
