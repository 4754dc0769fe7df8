"""From wall-clock times to instants: the file's zone, the hour that spring omits and the hour that autumn repeats."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from firedamp.ingest.files import limits
from firedamp.ingest.files.errors import FileError, FileTooLarge, quoted
from firedamp.ingest.files.grid import Row
from firedamp.ingest.files.stamps import LOCAL
from firedamp.quantify.readings import Instants
from firedamp.site import Site
from firedamp.site.clock import DAY, HOUR, NEVER, to_datetime
from firedamp.site.files import FileSettings, named_zone

_FIXED = r"(?<![a-z])(?:UTC|GMT)(?: ?[-+−] ?\d\d?(?:[:.]?\d\d?)?)?(?![a-z])"
_DECLARATION = re.compile(r"(?<![a-z])(?:time[ _]?zone|tz|zeitzone|(?:utc|gmt)[ _]offset)(?![a-z])[\s:=,]*(.*)", re.I)
_TIMES_IN = re.compile(rf"\b(?:times?|timestamps?)\b(?: are| is| given| shown)* in (.*{_FIXED}.*)", re.IGNORECASE)
_ABBREVIATION = re.compile(rf"\b(?:[ECMP][SD]T|CES?T|MES?Z|BST|AE[SD]T|LST|(?i:standard time))\b|{_FIXED}")
_STANDARD_TIME = "the clock's own zone, such as UTC-05:00 if it stays on standard time"


class Zone(NamedTuple):
    zone: tzinfo
    origin: str
    doubt: FileError | None = None
    """Raised only if a time without an offset needs the zone."""


def zone_in_name(name: str) -> tzinfo | None:
    """The zone in a heading such as `Time (UTC)` or `Date Time, GMT-05:00`."""
    if match := re.search(_FIXED, name, re.IGNORECASE):
        return named_zone(match[0].replace("−", "-").replace(" ", ""))
    match = re.search(r"[A-Z][a-z]+/[A-Z][\w/-]+", name)
    return named_zone(match[0]) if match else None


def choose_zone(site: Site, settings: FileSettings, heading: str, preamble: Sequence[Row]) -> Zone:
    """A setting given for this one file outranks what the file declares, which outranks the site's standing one."""
    declared = _declared(heading[:500], preamble)
    zone = named_zone(settings.timezone) if settings.timezone else None
    if zone and (settings.timezone != site.files.timezone or not isinstance(declared, Zone)):
        return Zone(zone, "the timezone setting")
    return declared if isinstance(declared, Zone) else Zone(site.zone, "the site's", declared)


def declared_place(preamble: Sequence[Row]) -> str | None:
    """The zone above the header, if it is named for a place as a site's must be."""
    declared = _declared("", preamble)
    return declared.zone.key if isinstance(declared, Zone) and isinstance(declared.zone, ZoneInfo) else None


def _declared(heading: str, preamble: Sequence[Row]) -> Zone | FileError | None:
    """The zone that the file names, or the error to raise if that name is unclear and the zone is needed."""

    def unclear(name: str, line: int | None) -> FileError:
        cause = f"the file declares the zone {quoted(name)}, which does not say whether it has daylight saving"
        return FileError(cause, line=line, setting="timezone", to=_STANDARD_TIME)

    if zone := zone_in_name(heading):
        return Zone(zone, "named in the header")
    if match := _ABBREVIATION.search(heading):
        return unclear(match[0], None)
    for row in preamble:
        text = " ".join(row.texts())[:500]
        match = _DECLARATION.search(text) or _TIMES_IN.search(text)
        if not match or not (name := match[1].strip()) or name.casefold() in ("local", "local time", "site"):
            continue
        # "(UTC-05:00) Eastern Time" is Windows' name for a zone that does have daylight saving.
        iana = re.match(r"[A-Za-z]+/[\w/+-]+", name)
        clear = iana or re.fullmatch(rf"{_FIXED}|[-+]\d[\d:]*", name.rstrip("."), re.IGNORECASE)
        zone = named_zone(clear[0]) if clear else None
        return Zone(zone, f"declared on line {row.line}") if zone else unclear(name, row.line)
    return None


@dataclass
class Course:
    """How the times of a table, or of one tag in it, run."""

    forward: int = 0
    backward: int = 0
    repeated: int = 0
    earliest: int = NEVER
    latest: int = -NEVER
    step: int = NEVER
    last: int | None = None

    def follow(self, times: Instants) -> None:
        if not len(times):
            return
        steps = np.diff(times) if self.last is None else np.diff(times, prepend=self.last)
        self.forward += int((steps > 0).sum())
        self.backward += int((steps < 0).sum())
        self.repeated += int((steps == 0).sum())
        if steps.any():
            self.step = int(np.median(np.abs(steps[steps != 0])))
        self.earliest, self.latest = min(self.earliest, int(times.min())), max(self.latest, int(times.max()))
        self.last = int(times[-1])


class _Doubt(NamedTuple):
    line: int
    wall: int
    shift: int
    tag: str | None


class Timeline:
    """Places the rows of one table. A row in a repeated hour is put in its first pass until `second_pass` says more."""

    def __init__(self, zone: Zone, settings: FileSettings) -> None:
        self.zone = zone
        self._settings = settings
        self.used_zone = False
        self.courses: dict[str | None, Course] = defaultdict(Course)
        self._doubts: list[_Doubt] = []

    def place(self, walls: Instants, offsets: Instants, lines: Instants) -> tuple[Instants, Instants]:
        """The instants, and how much later each would be in the second pass of a repeated hour."""
        local = offsets == LOCAL
        offsets, shifts = offsets.copy(), np.zeros_like(walls)
        if local.any() and self.zone.doubt:
            raise self.zone.doubt
        days, which = np.unique(walls[local] // DAY, return_inverse=True)
        self.used_zone |= len(days) > 0
        edges = np.array([(self._offset(day * DAY, 0), self._offset((day + 1) * DAY, 1)) for day in days.tolist()])
        if len(days):
            offsets[local] = edges[which, 0]
            for index in np.flatnonzero(local)[edges[which, 0] != edges[which, 1]].tolist():
                wall = int(walls[index])
                offsets[index] = self._offset(wall, 0)
                shifts[index] = offsets[index] - self._offset(wall, 1)
                if shifts[index] < 0:
                    cause = f"{_shown(wall)} does not exist in {self.zone.zone}, where the clocks went forward"
                    raise FileError(cause, line=int(lines[index]), setting="timezone", to=_STANDARD_TIME)
        return walls - offsets, shifts

    def _offset(self, wall: int, fold: int) -> int:
        offset = to_datetime(wall).replace(tzinfo=self.zone.zone, fold=fold).utcoffset()
        return (offset or timedelta()) // timedelta(microseconds=1)

    def follow(self, tag: str | None, walls: Instants, shifts: Instants, lines: Instants) -> None:
        """Takes note of the order of rows: all of the table's under None, and in a long table each tag's too."""
        self.courses[tag].follow(walls)
        for index in np.flatnonzero(shifts).tolist():
            self._doubts.append(_Doubt(int(lines[index]), int(walls[index]), int(shifts[index]), tag))
        if len(self._doubts) > limits.REPEATED_HOUR_ROWS:
            raise FileTooLarge(f"over {limits.REPEATED_HOUR_ROWS:,} rows lie in an hour that the clocks repeat")

    def second_pass(self, long: bool) -> dict[int, int]:
        """By line, the shift of each row that lies in the second pass of a repeated hour."""
        hours: dict[tuple[str | None, int], list[_Doubt]] = defaultdict(list)
        for doubt in self._doubts:
            hours[doubt.tag, doubt.wall // DAY].append(doubt)
        whole = self.courses[None]
        in_time_order = min(whole.forward, whole.backward) <= len({day for _, day in hours})
        later: dict[int, int] = {}
        for (tag, day), rows in hours.items():
            if long and tag is None:
                continue
            second = self._interleaved(rows, self.courses[tag])
            if second is None:
                second = _by_order(rows, self.courses[tag])
            if second is None and long and in_time_order:  # a tag sent on change is placed by the rows around it
                second = _by_order(hours[None, day], whole)
            if second is None:
                second = self._by_setting(rows)
            lines = {row.line for row in second}
            later |= {row.line: row.shift for row in rows if row.line in lines}
        return later

    def _interleaved(self, rows: list[_Doubt], course: Course) -> list[_Doubt] | None:
        """The second pass of a file that is sorted by the clock: 01:00, 01:00, 01:15, 01:15. None if it is not so."""
        if course.backward > course.forward:
            rows = rows[::-1]
        if any(later.wall < earlier.wall for earlier, later in pairwise(rows)):
            return None
        together = course.step // 10 if course.step <= HOUR else 0  # a logger's stamps may be seconds off
        runs = [[rows[0]]]
        for row in rows[1:]:
            if row.wall - runs[-1][0].wall <= together:
                runs[-1].append(row)
            else:
                runs.append([row])
        pairs = [run for run in runs if len(run) == 2]
        alone = [run[0] for run in runs if len(run) == 1]
        always_twice = (course.repeated - len(pairs)) * 2 > course.forward + course.backward + 1 - len(runs)
        if always_twice or len(pairs) < max(len(alone), 1) or len(pairs) + len(alone) < len(runs):
            return None
        return [second for _, second in pairs] + (self._by_setting(alone) if alone else [])

    def _by_setting(self, rows: list[_Doubt]) -> list[_Doubt]:
        if self._settings.repeated_hour is None:
            raise FileError(
                f"{_shown(rows[0].wall)} happened twice in {self.zone.zone}, and the order of the rows does not tell "
                "which is meant. If the clock ignores daylight saving, set [files] timezone (--timezone) to its "
                "offset, such as UTC-05:00",
                line=rows[0].line,
                setting="repeated_hour",
                to="first or second otherwise",
            )
        return rows if self._settings.repeated_hour == "second" else []


def _by_order(rows: list[_Doubt], course: Course) -> list[_Doubt] | None:
    """Those of one repeated hour's rows that are in its second pass; None if their order does not tell."""
    if course.backward > course.forward:
        rows = rows[::-1]
    turns = [index for index, (one, other) in enumerate(pairwise(rows), start=1) if other.wall < one.wall]
    if len(turns) == 1 and course.forward != course.backward:
        return rows[turns[0] :]
    first, last = rows[0].wall, rows[-1].wall
    if turns:
        return None
    if len(rows) == 2 and first == last and course.step >= HOUR and rows[0].tag == rows[1].tag:  # hourly rows
        return rows[1:]
    if DAY - 2 * HOUR <= course.step < NEVER:  # daily rows: either pass is on the same day
        return []
    if course.step <= HOUR and course.earliest < first and course.latest == last and first % HOUR <= course.step:
        return []  # the file ends in the first pass
    if course.step <= HOUR and course.latest > last and course.earliest == first and HOUR - last % HOUR <= course.step:
        return rows  # it begins in the second
    return None


def _shown(wall: int) -> str:
    return f"{to_datetime(wall):%Y-%m-%d %H:%M:%S}"
