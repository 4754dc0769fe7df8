"""The layout of a grid: its header, and the tables under it, wide or long."""

from bisect import bisect_left
from collections import Counter
from dataclasses import replace

from firedamp.ingest.files.carried import with_dates
from firedamp.ingest.files.errors import FileError, NoRows, NoTable, NotReadings, quoted
from firedamp.ingest.files.grid import Grid, Row
from firedamp.ingest.files.headings import split_unit
from firedamp.ingest.files.longtables import LongFinder
from firedamp.ingest.files.markers import declared_markers
from firedamp.ingest.files.names import Claim, Names, check_unit, letters_of, normal
from firedamp.ingest.files.numbers import is_number
from firedamp.ingest.files.quality import QualityFinder
from firedamp.ingest.files.stamps import has_time, shape_of
from firedamp.ingest.files.tables import Feed, Layout, LongColumns, Table
from firedamp.ingest.files.timecolumns import TimeColumns, TimeFinder, names_time
from firedamp.ingest.files.unitcolumns import UNIT_HEADING, with_unit_columns, with_units_above
from firedamp.site.files import FileSettings

_ROWS_UNDER_HEADER = 12


def find_layout(grid: Grid, names: Names, settings: FileSettings) -> Layout:
    return _Finder(grid, names, settings).find()


def _with_subheadings(header: Row, under: list[Row]) -> Row:
    """Where a tag stands over `Value` and `Quality`, the second of those columns has only the lower heading."""
    if not under:
        return header
    return Row(header.line, [header.text(column) or under[0].text(column) for column in range(len(header.cells))])


class _Finder:
    def __init__(self, grid: Grid, names: Names, settings: FileSettings) -> None:
        self._grid = grid
        self._names = names
        self._settings = settings

    def find(self) -> Layout:
        if not self._grid.head:
            raise NoRows("there are no rows")
        failure = None
        for header in self._headers():
            try:
                return self._layout(header)
            except NoTable as error:
                failure = failure or error
        raise failure or self._nothing_matches()

    def _headers(self) -> list[Row]:
        """The rows that may be the header, the likeliest first."""
        head = self._grid.head
        wanted = self._settings.header_line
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
                previous = row
                timed_rows = 0
            if not has_time(row) and len(texts) > 1:
                long = LongFinder(row, [], self._names, self._settings).is_named()
                matches += sum(bool(self._names.suffixed(text)) for text in texts)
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
            return NotReadings(cause, line=row.line, setting="delimiter")
        found = ", ".join(quoted(text, 30) for text in row.texts()[:12])
        tags = ", ".join(list(self._names.site.channels)[:12])
        return NotReadings(
            f"no column is a channel of this site. The file has {found}; the site has {tags}. Give a channel's other "
            "names in its `columns`. If the names look garbled, see [files] encoding; for a file with one reading a "
            "row, tag_column and value_column",
            line=row.line,
        )

    def _layout(self, header: Row) -> Layout:
        below = [row for row in self._grid.head if row.line > header.line]
        if not below:
            raise NoRows("there are no rows under the header", line=header.line)
        long_finder = LongFinder(header, below, self._names, self._settings)
        longs = long_finder.find()
        claims = [] if longs else self._names.match(header.texts(), header.line)
        if not longs and not claims:
            raise self._nothing_matches()
        taken = [column for long in longs for column in (long.tag, long.value)] + [column for column, _ in claims]
        grid = with_dates(self._grid, header, taken, longs[0].tag if longs else None, self._settings)
        below = [row for row in grid.head if row.line > header.line]
        finder = TimeFinder(grid, self._settings, header, below, taken)
        groups = finder.find(wide=not longs)
        if not groups:
            raise self._no_time(header, below)
        timed = {column for group in groups for column in group.columns}
        feeds = self._feeds(header, claims, timed)
        values = [long.value for long in longs] or [feed.column for feed in feeds]
        if not values:
            raise self._nothing_matches()
        under = self._under_header(below, groups, values)
        self._refuse_list_of_tags(header, under, feeds)
        data = below[len(under) :]
        preamble = [row for row in grid.head if row.line < header.line]
        unit_rows = under + [row for row in preamble[-3:] if UNIT_HEADING.fullmatch(letters_of(row.text(0)))]
        doubts = long_finder.doubts
        headings = _with_subheadings(header, under)
        if feeds:
            feeds = with_unit_columns(feeds, headings, data, timed, self._names.site)
            feeds = with_units_above(feeds, preamble, self._names.site)
            qualities = QualityFinder(headings, data, self._settings)
            feeds = qualities.for_feeds(feeds, self._names.site)
            doubts = qualities.doubts
            feeds = [self._with_units(feed, header, unit_rows) for feed in feeds]
        tables = self._tables(finder, groups, feeds, longs)
        width = max(len(headings.texts()), *(max(table.columns) + 1 for table in tables))
        lengths = Counter(len(row.cells) for row in data if any(shape_of(group.text(row)) for group in groups))
        if not header.line:
            width = max(width, max(lengths, key=lengths.__getitem__, default=0))
        usual = {length for length, count in lengths.items() if length > width and count * 2 > lengths.total()}
        short = sum(count for length, count in lengths.items() if length < width)
        pads = any(len(row.cells) >= width and not row.text(width - 1) and has_time(row) for row in data)
        ragged = grid.delimiter is None or (short > 1 and short * 20 > lengths.total() and not pads)
        whole_lengths = frozenset({width, len(header.cells), *usual})
        grid.notes = [*grid.notes, *doubts]
        return Layout(grid, header, preamble, under, tables, width, whole_lengths, ragged)

    def _no_time(self, header: Row, below: list[Row]) -> NoTable:
        if not any(text[:1].isdigit() for row in below for text in row.texts()):  # only a row of units, say
            return NoRows("there are no rows under the header", line=header.line)
        cause = f"found no column with dates and times; the first row is {quoted(', '.join(below[0].texts()))}"
        to = "its name, and time_format if its form is unusual"
        return NoTable(cause, line=below[0].line, setting="time_column", to=to)

    def _feeds(self, header: Row, claims: list[tuple[int, Claim]], timed: set[int]) -> list[Feed]:
        feeds = []
        for column, claim in claims:
            units = ((header.line, claim.unit),) if claim.unit else ()
            name = header.text(column)
            if column in timed and not header.text(column + 1):  # the tag stands over a pair: time, value
                column += 1
            if column not in timed:
                feeds.append(Feed(claim.tag, name, column, units=units, instruments=self._names.instruments(claim)))
        return feeds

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
            numbered = any(is_number(row.text(column)) for column in values) and not declared_markers([row])
            if timed or tagged or numbered:
                break
            under.append(row)
        return under

    def _with_units(self, feed: Feed, header: Row, rows: list[Row]) -> Feed:
        texts = [(row.line, text) for row in rows if (text := row.text(feed.column)) and not is_number(text)]
        units = (*feed.units, *((line, split_unit(f"_{text}")[1] or text) for line, text in texts))
        for line, unit in units:
            check_unit(self._names.site, feed.tag, unit, line, line_is_header=line == header.line)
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
