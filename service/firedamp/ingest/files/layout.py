"""The layout of a grid: its header, and the tables under it, wide or long."""

import re
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field, replace

from firedamp.ingest.files.errors import FileError, quoted
from firedamp.ingest.files.grid import Grid, Row
from firedamp.ingest.files.names import Names, check_unit, normal, split_unit
from firedamp.ingest.files.numbers import is_number
from firedamp.ingest.files.stamps import shape_of
from firedamp.ingest.files.timecolumns import TimeColumns, TimeFinder, column_named, names_time, no_such_column
from firedamp.ingest.files.values import is_quality_word
from firedamp.site.files import FileSettings

_TAG = re.compile(
    r"(?:tag|point|channel|item|variable|signal|sensor|parameter|node)(?:name|id|path)?|name|field|metric"
)
_VALUE = re.compile(r"(?:tag|point|numeric|raw)?(?:value|val)|reading|result|wert|messwert|valor|valeur")
_QUALITY = re.compile(r"(?:opc|data)?(?:quality|qual|qualität)(?:code|flag)?|q|qc|statuscode")
_FLAG = re.compile(r"status|flag|state")
_UNIT = re.compile(r"(?:eng|engineering)?units?|uom|eu|einheit")
_ROWS_UNDER_HEADER = 12


class NoTable(FileError):
    """Nothing here is a table of this site's readings."""


@dataclass(frozen=True)
class Feed:
    """A column, or a tag of a long table, that gives a channel's readings."""

    tag: str
    name: str
    column: int
    quality: int | None = None
    units: tuple[tuple[int, str], ...] = ()
    """What may be its unit, with the line that says so."""


@dataclass(frozen=True)
class LongColumns:
    tag: int
    value: int
    quality: int | None
    unit: int | None


@dataclass(frozen=True)
class Table:
    time: TimeColumns
    feeds: list[Feed] = field(default_factory=list)
    long: LongColumns | None = None
    end: str | None = None
    """Where the file has both ends of each interval: this table serves the channels stamped at this one."""

    @property
    def value_columns(self) -> list[int]:
        return [self.long.value] if self.long else [feed.column for feed in self.feeds]

    @property
    def columns(self) -> set[int]:
        others = [self.long.tag, self.long.quality, self.long.unit] if self.long else [f.quality for f in self.feeds]
        return {*self.time.columns, *self.value_columns, *(column for column in others if column is not None)}


@dataclass(frozen=True)
class Layout:
    header: Row
    """Line 0, with no cells, in a long file that has none."""
    preamble: list[Row]
    under_header: list[Row]
    """Rows of units and the like."""
    tables: list[Table]
    width: int
    lengths: frozenset[int]
    """The numbers of cells that a whole row has."""
    ragged: bool
    """Rows leave out their empty cells at the end."""

    @property
    def last_heading_line(self) -> int:
        return max(row.line for row in [self.header, *self.under_header])


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", normal(split_unit(heading)[0]))


def _named(header: Row, pattern: re.Pattern[str]) -> list[int]:
    return [column for column, text in enumerate(header.texts()) if pattern.fullmatch(_key(text))]


def has_time(row: Row) -> bool:
    return any(shape_of(text) in ("stamp", "date", "epoch", "compact") for text in row.texts())


def find_layout(grid: Grid, names: Names, settings: FileSettings) -> Layout:
    return _Finder(grid, names, settings).find()


class _Finder:
    def __init__(self, grid: Grid, names: Names, settings: FileSettings) -> None:
        self._grid, self._names, self._settings = grid, names, settings

    def find(self) -> Layout:
        if not self._grid.head:
            raise NoTable("there are no rows")
        failure = None
        for header in self._headers():
            try:
                return self._layout(header)
            except NoTable as error:
                failure = failure or error
        raise failure or self._nothing_matches()

    def _headers(self) -> list[Row]:
        """The rows that may be the header, the likeliest first."""
        head, wanted = self._grid.head, self._settings.header_line
        if wanted:
            if rows := [row for row in head if row.line == wanted]:
                return rows
            raise NoTable(f"line {wanted} is empty or not in the file", setting="header_line")
        ranked = []
        previous = Row(0, [])
        tagged_rows = timed_rows = 0
        for row in head:
            texts = row.texts()
            matches = sum(bool(self._names.claims(text)) for text in texts if text and not is_number(text[1:]))
            matches += sum(bool(self._names.claims(text)) for text in texts if is_number(text[1:]) and not timed_rows)
            if has_time(row) or (len(texts) > 2 and matches == 1 and any(map(is_number, texts))):
                timed_rows += 1
                if matches and not tagged_rows and len(texts) > 2:  # a long table, under whatever names
                    tagged_rows += 1
                    ranked.append((3, 0, previous))
            else:
                previous, timed_rows = row, 0
            if not has_time(row) and len(texts) > 1:
                long = bool(self._long_columns(row))
                if long or matches:
                    dated = any(map(names_time, texts))
                    ranked.append((0, 0, row) if dated else (1, -matches, row) if matches else (2, 0, row))
            if timed_rows > 300:
                break
        return [row for _, _, row in sorted(ranked, key=lambda entry: entry[:2])][:10]

    def _nothing_matches(self) -> NoTable:
        head = self._grid.head
        longest = max(len(row.texts()) for row in head[:100])
        row = next(row for row in head if len(row.texts()) * 2 > longest)
        if longest == 1 and self._grid.delimiter:
            cause = f"{quoted(row.text(0))} is not a row of a table: found no columns"
            return NoTable(cause, line=row.line, setting="delimiter")
        found = ", ".join(quoted(text, 30) for text in row.texts()[:12])
        tags = ", ".join(list(self._names.site.channels)[:12])
        return NoTable(
            f"no column is a channel of this site. The file has {found}; the site has {tags}. Give a channel's other "
            "names in its `columns`. If the names look garbled, see [files] encoding; for a file with one reading a "
            "row, tag_column and value_column",
            line=row.line,
        )

    def _layout(self, header: Row) -> Layout:
        below = [row for row in self._grid.head if row.line > header.line]
        if not below:
            raise NoTable("there are no rows under the header", line=header.line)
        longs = self._long_columns(header) or self._long_by_content(header, below)
        claims = [] if longs else self._names.match(header.texts(), header.line)
        if not longs and not claims:
            raise self._nothing_matches()
        taken = [column for long in longs for column in (long.tag, long.value)] + [column for column, _ in claims]
        finder = TimeFinder(self._grid, self._settings, header, below, taken)
        groups = finder.find(wide=not longs)
        if not groups:
            cause = f"found no column with dates and times; the first row is {quoted(', '.join(below[0].texts()))}"
            to = "its name, and time_format if its form is unusual"
            raise NoTable(cause, line=below[0].line, setting="time_column", to=to)
        timed = {column for group in groups for column in group.columns}
        feeds = []
        for column, claim in claims:
            unit = ((header.line, claim.unit),) if claim.unit else ()
            name = header.text(column)
            if column in timed and not header.text(column + 1):  # the tag stands over a pair: time, value
                column += 1
            if column not in timed:
                feeds.append(Feed(claim.tag, name, column, units=unit))
        values = [long.value for long in longs] or [feed.column for feed in feeds]
        if not values:
            raise self._nothing_matches()
        under = self._under_header(below, groups, values)
        self._refuse_list_of_tags(header, under, feeds)
        data = below[len(under) :]
        preamble = [row for row in self._grid.head if row.line < header.line]
        unit_rows = under + [row for row in preamble[-3:] if _UNIT.fullmatch(_key(row.text(0)))]
        feeds = [self._with_units(feed, unit_rows) for feed in self._with_quality(feeds, header, data)]
        tables = self._tables(finder, groups, feeds, longs)
        width = max(len(header.texts()), *(max(table.columns) + 1 for table in tables))
        lengths = Counter(len(row.cells) for row in data if any(shape_of(group.text(row)) for group in groups))
        width = width if header.line else max(width, max(lengths, key=lengths.__getitem__, default=0))
        usual = {length for length, count in lengths.items() if length > width and count * 2 > lengths.total()}
        short = sum(count for length, count in lengths.items() if length < width)
        pads = any(len(row.cells) >= width and not row.text(width - 1) and has_time(row) for row in data)
        ragged = self._grid.delimiter is None or (short > 1 and short * 20 > lengths.total() and not pads)
        return Layout(header, preamble, under, tables, width, frozenset({width, len(header.cells), *usual}), ragged)

    def _long_columns(self, header: Row) -> list[LongColumns]:
        """By the names in the header; several if long tables stand side by side."""
        tags = self._set_or_named(header, "tag_column", _TAG)
        values = self._set_or_named(header, "value_column", _VALUE)
        if not tags or not values or (any(map(self._names.claims, header.texts())) and not self._settings.tag_column):
            return []
        if len(values) == 1:
            below = [row for row in self._grid.head if row.line > header.line] if len(tags) > 1 else []
            tags = [max(tags, key=lambda column: sum(bool(self._names.claims(row.text(column))) for row in below))]
        elif len(tags) != len(values):
            cause = f"{quoted(header.text(values[0]))} and {quoted(header.text(values[1]))} may both hold the values"
            raise FileError(cause, line=header.line, setting="value_column", to="one (Value#2 is the second Value)")
        others = [_named(header, _QUALITY) or _named(header, _FLAG), _named(header, _UNIT)]
        return [
            LongColumns(tag, value, *(found[index] if len(found) >= len(tags) else None for found in others))
            for index, (tag, value) in enumerate(zip(tags, values, strict=True))
        ]

    def _set_or_named(self, header: Row, setting: str, pattern: re.Pattern[str]) -> list[int]:
        column = column_named(header, name) if (name := getattr(self._settings, setting)) else None
        return _named(header, pattern) if column is None else [column]

    def _long_by_content(self, header: Row, below: list[Row]) -> list[LongColumns]:
        if any(map(self._names.claims, header.texts())):
            return []
        rows = [row for row in below if has_time(row) or len(row.texts()) > 2][:300]
        tags = Counter(i for row in rows for i, text in enumerate(row.texts()) if self._names.claims(text))
        if not tags:
            return []
        tag = tags.most_common(1)[0][0]
        rows = [row for row in rows if self._names.claims(row.text(tag))]
        quality, unit = (next(iter(_named(header, pattern)), None) for pattern in (_QUALITY, _UNIT))
        rest: list[int] = []
        for column in range(max(len(row.texts()) for row in rows)):
            texts = [row.text(column) for row in rows]
            if column in (tag, quality, unit) or any(
                shape_of(text) not in (None, "serial", "suffix") for text in texts
            ):
                continue
            if quality is None and rest and sum(map(is_quality_word, texts)) * 2 > len(texts):
                quality = column
            elif any(map(is_number, texts)) and not names_time(header.text(column)):
                rest.append(column)
        values = self._set_or_named(header, "value_column", _VALUE) or rest
        if self._settings.value_column and column_named(header, self._settings.value_column) is None and header.line:
            raise no_such_column(header, self._settings.value_column, "value_column")
        if len(values) != 1:
            cause = f"column {tag + 1} holds tags, but it is not clear which column holds their values"
            raise FileError(cause, line=rows[0].line, setting="value_column", to="its name in the header")
        return [LongColumns(tag, values[0], quality, unit)]

    def _refuse_list_of_tags(self, header: Row, under: list[Row], feeds: list[Feed]) -> None:
        """`Tags:,FT-101,AT-101` above the real header need not be in the order of the columns."""
        listing = header.text(0).endswith(":") or normal(header.text(0)) == "tags"
        if listing and len(feeds) > 1 and not self._settings.header_line and not any(map(names_time, header.texts())):
            for row in under:
                unit_row = any(check_unit(self._names.site, f.tag, row.text(f.column), row.line) for f in feeds)
                if names_time(row.text(0)) and len({row.text(feed.column) for feed in feeds}) > 1 and not unit_row:
                    cause = f"this row has the tags, but line {row.line} looks like the header"
                    raise FileError(cause, line=header.line, setting="header_line", to="the one that names the columns")

    def _under_header(self, below: list[Row], groups: list[TimeColumns], values: list[int]) -> list[Row]:
        under = []
        for row in below[:_ROWS_UNDER_HEADER]:
            times = [row.text(column) for group in groups for column in group.columns]
            timed = any(text[:1].isdigit() or shape_of(text) in ("stamp", "date") for text in times)
            tagged = any(self._names.claims(text) for i, text in enumerate(row.texts()) if i not in values)
            if timed or tagged or any(is_number(row.text(column)) for column in values):
                break
            under.append(row)
        return under

    @staticmethod
    def _with_quality(feeds: list[Feed], header: Row, data: list[Row]) -> list[Feed]:
        """`FT-101 Quality` is that of FT-101; a plain `Quality` is that of the column before, or if alone, of all."""
        taken = {feed.column for feed in feeds}
        keys = {column: _key(text) for column, text in enumerate(header.texts()) if column not in taken}

        def is_quality(column: int, name: str) -> bool:
            if _QUALITY.fullmatch(name) and name not in ("q", "qc"):
                return True
            named = _FLAG.fullmatch(name) or _QUALITY.fullmatch(name)  # Q may be a flow, and Status a device's
            return bool(named) and any(is_quality_word(row.text(column)) for row in data)

        plain = [column for column, key in keys.items() if is_quality(column, key)]
        result = []
        for feed in feeds:
            own = _key(feed.name)
            named = [c for c, key in keys.items() if own and key.startswith(own) and is_quality(c, key[len(own) :])]
            beside = [
                c for c in plain if c == feed.column + 1 or (len(plain) == 1 and not feeds[0].column < c < feed.column)
            ]
            result.append(replace(feed, quality=next(iter(named + beside), None)))
        return result

    def _with_units(self, feed: Feed, rows: list[Row]) -> Feed:
        stated = [(row.line, split_unit(f"_{text}")[1] or text) for row in rows if (text := row.text(feed.column))]
        units = (*feed.units, *stated)
        for line, unit in units:
            check_unit(self._names.site, feed.tag, unit, line)
        return replace(feed, units=units)

    def _tables(
        self, finder: TimeFinder, groups: list[TimeColumns], feeds: list[Feed], longs: list[LongColumns]
    ) -> list[Table]:
        """Gives each column of values the time on its left, or on its right if the tables have their times last."""
        values = [long.value for long in longs] or [feed.column for feed in feeds]
        twice = len(groups) == 2 and [group.shape for group in groups].count("epoch") == 1  # one time, in two forms
        if len(longs) == 1 or (twice and len(longs) == 0):
            runs = [groups]
        else:
            by_position: dict[int, list[TimeColumns]] = {}
            for group in groups:
                by_position.setdefault(sum(column < group.columns[0] for column in values), []).append(group)
            runs = list(by_position.values())
            if len(runs) > 1 and 0 not in by_position and len(values) not in by_position:
                raise FileError("it is not clear which time belongs to which column", setting="time_column")

        starts = [run[0].columns[0] for run in runs]
        times_first = starts[0] < min(values)
        run_of = {column: min(max(bisect_left(starts, column) - times_first, 0), len(runs) - 1) for column in values}
        site = self._names.site
        tables: list[Table] = []
        for index, run in enumerate(runs):
            own_feeds = [feed for feed in feeds if run_of[feed.column] == index]
            own_longs = [long for long in longs if run_of[long.value] == index]
            times = finder.choose(run) if own_feeds or own_longs else []
            if tables and times:
                finder.check_beside(tables[0].time, times[0])
            for time in times:
                end = time.end if len(times) == 2 else None
                served = {tag for tag, channel in site.channels.items() if end in (None, channel.stamps or site.stamps)}
                if served_feeds := [feed for feed in own_feeds if feed.tag in served]:
                    tables.append(Table(time, served_feeds, end=end))
                tables += [Table(time, long=long, end=end) for long in own_longs if served]
        return tables
