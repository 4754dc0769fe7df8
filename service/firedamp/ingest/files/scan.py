"""One pass over a grid whose layout is known."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter

import numpy as np

from firedamp.ingest.files.dates import DATE, refuse_swapped, settle_order
from firedamp.ingest.files.errors import FileError, OtherEnd, advice, quoted
from firedamp.ingest.files.grid import Block, Cell, Row, text_of
from firedamp.ingest.files.headings import split_unit, stated_unit
from firedamp.ingest.files.instruments import Instruments
from firedamp.ingest.files.markers import declared_markers
from firedamp.ingest.files.names import Names, check_unit, normal
from firedamp.ingest.files.numbers import Column, Numbers
from firedamp.ingest.files.output import Part, ScanOutput
from firedamp.ingest.files.quality import Quality
from firedamp.ingest.files.report import Unreadable
from firedamp.ingest.files.rows import Asides, length_fault, looks_cut
from firedamp.ingest.files.stamps import LOCAL, Stamps, has_time, shape_of
from firedamp.ingest.files.tables import Feed, Layout, LongColumns, Table
from firedamp.ingest.files.values import Values
from firedamp.ingest.files.zones import Timeline, choose_zone
from firedamp.quantify.readings import Instants, Series
from firedamp.site.clock import NEVER, to_datetime
from firedamp.site.files import FileSettings

_MOST_UNITS = 20
_CUT = f"the file ends without a line end, and {{}} looks cut short. {advice('last_line', 'keep if it is whole')}"


@dataclass
class Track:
    """The state of one table during the pass."""

    table: Table
    stamps: Stamps
    timeline: Timeline
    number: int

    @property
    def by_tag(self) -> bool:
        """Whether each channel has rows of its own, as in a long table."""
        return self.table.long is not None or all(feed.instruments for feed in self.table.feeds)


@dataclass
class _Rows:
    """A block's data rows, as columns."""

    block: Block
    positions: list[int]
    """Of these rows in the block."""
    columns: list[Sequence[Cell]]
    lines: Instants
    misfits: dict[int, str]
    """By position in the block, the rows of the wrong length."""
    unended: int | None
    """The column in which the last of these rows breaks off, if the file ends there without a line end."""
    faults: list[Unreadable] = field(default_factory=list)


class Scan:
    def __init__(
        self,
        layout: Layout,
        names: Names,
        settings: FileSettings,
        output: ScanOutput,
        window: tuple[int, int],
    ) -> None:
        self._window = window
        self._grid = layout.grid
        self._layout = layout
        self._names = names
        self._settings = settings
        self._site = names.site
        self._output = output
        self._asides = Asides(layout, names)
        self.numbers = Numbers(self._grid, settings.decimal, self._all_columns)
        self.markers = declared_markers(row for row in self._grid.head if not self._is_data(row))
        self._values = Values(settings, self.numbers, self.markers, all_text=self._grid.delimiter is not None)
        self.quality = Quality(settings)
        self.instruments = Instruments(layout, names.site, settings)
        self.spans: dict[str, tuple[int, int]] = {}
        """The first and last time of each channel."""
        self.units: dict[tuple[str, str, str], int] = {}
        """The line of each (tag, column, unit) that the file states."""
        self._spellings: dict[str, str] = {}
        self.tracks = [self._track(table) for table in layout.tables]

    def _is_data(self, row: Row) -> bool:
        times = (table.time.text(row) for table in self._layout.tables)
        return row.line == self._layout.header.line or (
            row.line > self._layout.header.line and any(map(shape_of, times))
        )

    def _check_late_markers(self, row: Row) -> None:
        """A footnote may declare one when the values that it stands for have long been read."""
        known = {*self.markers, *(self._settings.no_value or ())}
        for marker in declared_markers([row]).keys() - known:
            cause = f"the file declares only here that {quoted(marker)} means no value"
            raise FileError(cause, line=row.line, setting="no_value", to=marker)

    def _track(self, table: Table) -> Track:
        zone = choose_zone(self._site, self._settings, table.time.heading, self._layout.preamble)
        time = table.time
        epoch = self._grid.serial_epoch
        stamps = Stamps(self._settings, zone.zone, lambda: self._date_order, time.shape, epoch, time.interval_end)
        self._output.second_pass.append({})
        return Track(table, stamps, Timeline(zone, self._settings), len(self._output.second_pass) - 1)

    def run(self, on_progress: Callable[[float], None]) -> None:
        for block in self._grid.blocks():
            rows = self._data(block)
            self._check_preamble(rows)
            parts: list[Part] = []
            timed = np.zeros(len(rows.lines), np.bool_)
            untimed = dict(rows.misfits)
            if rows.positions:
                self.instruments.begin_block(rows.columns)
                for track in self.tracks:
                    timed[self._read_table(track, rows, parts, untimed)] = True
            for position, reason in sorted(untimed.items()):
                row = Row(block.lines[position], block.rows[position])
                if not self._is_data(row):
                    self._check_late_markers(row)
                if row.texts() and self._asides.is_aside(row):
                    self._output.skip(row.line)
                elif row.texts():
                    rows.faults.append(self._fault(block, position, reason))
            for fault in sorted(rows.faults, key=lambda fault: fault.line):
                self._output.reject(fault)
            self._output.report.rows += int(timed.sum())
            if parts:
                self._output.blocks.append(parts)
            on_progress(block.progress)
        for track in self.tracks:
            self._output.second_pass[track.number] = track.timeline.second_pass(track.by_tag)

    def _data(self, block: Block) -> _Rows:
        layout = self._layout
        start = int(np.searchsorted(block.lines, layout.last_heading_line, "right"))
        positions = list(range(start, len(block.rows)))
        rows = block.rows[start:]
        misfits = {}
        if set(map(len, rows)) != {layout.width}:
            for position, cells in zip(positions, rows, strict=True):
                if len(cells) != layout.width and (fault := length_fault(cells, layout, self._grid.delimiter)):
                    misfits[position] = fault
            positions = [position for position in positions if position not in misfits]
            padding: list[Cell] = [""] * layout.width
            rows = [(block.rows[position] + padding)[: layout.width] for position in positions]
        open_end = block.unended and positions[-1:] == [len(block.rows) - 1] and not block.raw(-1).endswith('"')
        lines = np.array(block.lines, np.int64)[positions]
        unended = len(block.rows[-1]) - 1 if open_end else None
        return _Rows(block, positions, list(zip(*rows, strict=True)), lines, misfits, unended)

    def _check_preamble(self, rows: _Rows) -> None:
        """Data above the header, as when a logger restarts, must not pass for a title."""
        layout = self._layout
        block = rows.block
        for position, row in enumerate(block.numbered()):
            if row.line >= layout.header.line:
                break
            filled = any(row.text(column) for table in layout.tables for column in table.value_columns)
            if filled and has_time(Row(row.line, [layout.tables[0].time.text(row)])):
                rows.faults.append(self._fault(block, position, "the row stands above the header"))

    def _fault(self, block: Block, position: int, reason: str) -> Unreadable:
        return Unreadable(line=block.lines[position], sheet=self._grid.sheet, reason=reason, text=block.raw(position))

    def _read_table(self, track: Track, rows: _Rows, parts: list[Part], untimed: dict[int, str]) -> Instants:
        """Adds the table's readings to `parts` and its rows without a time to `untimed`; returns the other rows."""
        table = track.table
        texts = table.time.texts(rows.columns)
        walls, offsets, faults = track.stamps.read_all(texts)
        if rows.unended in table.time.columns and self._is_cut(texts[-1], texts[:-1], time=True):
            faults[len(texts) - 1] = _CUT.format(quoted(texts[-1]))
        for index, reason in faults.items():
            # Beside a longer table, this one may simply have ended.
            if len(self.tracks) == 1 or any(text_of(rows.columns[column][index]) for column in table.columns):
                untimed.setdefault(rows.positions[index], reason)
        kept = np.delete(np.arange(len(walls)), list(faults))
        times, shifts = track.timeline.place(walls[kept], offsets[kept], rows.lines[kept])
        within = (times >= self._window[0]) & (times <= self._window[1])
        for index, time in zip(kept[~within].tolist(), times[~within].tolist(), strict=True):
            fault = f"before {to_datetime(self._window[0]).year}" if time < self._window[0] else "in the future"
            untimed.setdefault(
                rows.positions[index], f"the time {quoted(texts[index])} is {fault}; is the clock right?"
            )
        kept, times, shifts = kept[within], times[within], shifts[within]
        walls = np.where(offsets[kept] == LOCAL, walls[kept], times)
        lines = rows.lines[kept]
        track.timeline.follow(None, walls, shifts, lines)
        if table.long is None:
            for feed in table.feeds:
                mine = self.instruments.own_rows(feed, kept) if feed.instruments else slice(None)
                if track.by_tag:
                    track.timeline.follow(feed.tag, walls[mine], shifts[mine], lines[mine])
                self._read_feed(track, feed, rows, kept[mine], times[mine], shifts[mine], parts)
            return kept
        for name, among in self._by_tag(table.long, rows, kept, untimed).items():
            for feed in self._long_feeds(table, table.long, name, int(lines[among[0]])):
                own = np.array(among)
                if feed.instruments:
                    own = own[self.instruments.own_rows(feed, kept[own])]
                track.timeline.follow(feed.tag, walls[own], shifts[own], lines[own])
                self._read_feed(track, feed, rows, kept[own], times[own], shifts[own], parts)
        return kept

    def _by_tag(self, long: LongColumns, rows: _Rows, kept: Instants, untimed: dict[int, str]) -> dict[str, list[int]]:
        """For each tag of the site, its positions in `kept`. The spellings of one tag stay in file order."""
        cells: dict[Cell, list[int]] = defaultdict(list)
        for index, cell in enumerate(_pick(rows.columns[long.tag], kept)):
            cells[cell].append(index)
        groups: dict[str, list[int]] = defaultdict(list)
        for cell, among in cells.items():
            name = text_of(cell)
            if claims := self._names.claims(name):
                key = "\n".join([normal(name), *(claim.tag for claim in claims)])
                groups[self._spellings.setdefault(key, name)] += among
            elif name:
                self._output.ignore(name)
            else:
                untimed |= dict.fromkeys((rows.positions[kept[index]] for index in among), "the row has no tag")
        return {name: sorted(among) for name, among in groups.items()}

    def _long_feeds(self, table: Table, long: LongColumns, name: str, line: int) -> Iterator[Feed]:
        header = self._layout.header
        for claim in {claim.tag: claim for claim in self._names.claims(name)}.values():
            channel = self._site.channels[claim.tag]
            if table.end not in (None, channel.stamps or self._site.stamps):
                continue
            heading = header.text(long.value)
            stated = stated_unit(heading, channel.measures) or split_unit(heading)
            units = tuple((where, unit) for where, unit in [(line, claim.unit), (header.line, stated[1])] if unit)
            column = long.state if long.state is not None and channel.measures == "status" else long.value
            yield Feed(claim.tag, name, column, long.qualities, units, long.unit, self._names.instruments(claim))

    def _read_feed(
        self,
        track: Track,
        feed: Feed,
        rows: _Rows,
        which: Instants,
        times: Instants,
        shifts: Instants,
        parts: list[Part],
    ) -> None:
        channel = self._site.channels[feed.tag]
        self._check_stamps(track.table, feed)
        cells = _pick(rows.columns[feed.column], which)
        at_the_end = rows.unended == feed.column and len(which) > 0 and which[-1] == len(rows.lines) - 1
        cut = at_the_end and self._is_cut(text_of(cells[-1]), [text_of(cell) for cell in cells[-200:-1]])
        present, values, faults = self._values.read([*cells[:-1], ""] if cut else cells, channel)
        if cut:
            faults[len(cells) - 1] = _CUT.format(quoted(cells[-1]))
        for index, reason in faults.items():
            fault = self._fault(rows.block, rows.positions[which[index]], f"{feed.tag}: {reason}")
            fault.tag = feed.tag
            fault.time = None if shifts[index] else to_datetime(times[index])
            rows.faults.append(fault)
        if not present.all():
            which, times, shifts = which[present], times[present], shifts[present]
        good = np.ones(len(values), np.bool_)
        for quality in feed.qualities:
            marks = _pick(rows.columns[quality.column], which)
            good &= self.quality.read(quality, feed.tag, marks, rows.lines[which].tolist())
        self._check_units(feed, rows, which)
        self.instruments.follow(feed, which[shifts == 0], times[shifts == 0])
        counts = self._output.column(feed.name, feed.tag)
        counts.readings += len(values)
        counts.no_value += int(np.isnan(values).sum())
        counts.bad_quality += int((~good).sum())
        counts.empty += len(cells) - len(values) - len(faults)
        if len(values):
            first, last = self.spans.get(feed.tag, (NEVER, -NEVER))
            self.spans[feed.tag] = min(first, int(times.min())), max(last, int(times.max()))
            doubtful = shifts > 0
            series = Series(times, values, good)
            lines = rows.lines[which[doubtful]]
            parts.append(Part(feed.tag, series, track.number, doubtful if len(lines) else None, lines))

    def _check_units(self, feed: Feed, rows: _Rows, which: Instants) -> None:
        stated = list(feed.units)
        if feed.unit_column is not None:
            cells = _pick(rows.columns[feed.unit_column], which)
            for cell in list(dict.fromkeys(cells))[:_MOST_UNITS]:
                if text := text_of(cell):
                    stated.append((int(rows.lines[which[cells.index(cell)]]), split_unit(f"_{text}")[1] or text))
        for line, unit in stated:
            if (feed.tag, feed.name, unit) not in self.units:
                check_unit(self._site, feed.tag, unit, line)
                self.units[feed.tag, feed.name, unit] = line

    def _check_stamps(self, table: Table, feed: Feed) -> None:
        stamps = self._site.channels[feed.tag].stamps or self._site.stamps
        if table.time.end not in (None, stamps):
            raise OtherEnd(
                f"{quoted(table.time.name)} marks the {table.time.end} of each interval, but {feed.tag} is stamped at "
                f'the {stamps}. Write stamps = "{table.time.end}" in the site document',
                line=self._layout.header.line,
                setting="time_column",
                to="that name if the times are right as they are",
            )

    def _is_cut(self, text: str, earlier: Sequence[str], *, time: bool = False) -> bool:
        if not text or self._settings.last_line:
            return bool(text) and self._settings.last_line == "reject"
        shortest = min(map(len, filter(None, earlier[-50:])), default=0)
        if (time and len(text) < shortest) or (not time and looks_cut(text, earlier)):
            return True
        self._output.note(f"the file ends without a line end; its last cell, {quoted(text)}, was taken to be whole")
        return False

    @cached_property
    def _date_order(self) -> str:
        def dates() -> Iterator[tuple[int, str]]:
            for block in self._grid.blocks():
                rows = self._data(block)
                for column in {table.time.columns[0] for table in self._layout.tables} if rows.positions else ():
                    starts = [text_of(cell)[:24].partition(":")[0] for cell in rows.columns[column]]
                    first_lines = dict(zip(reversed(starts), reversed(rows.lines.tolist()), strict=True))
                    yield from sorted((line, start) for start, line in first_lines.items())

        first_lines: dict[str, int] = {}
        for line, text in dates():
            if match := DATE.match(text):
                first_lines.setdefault(match[0], line)
        cells = [(line, text) for text, line in first_lines.items()]
        refuse_swapped(cells)
        return settle_order(cells, self._settings.date_order)

    def _all_columns(self) -> Iterator[Column]:
        tables = self._layout.tables
        matched = {column for table in tables for column in table.value_columns}
        timed = {column for table in tables for column in table.time.columns}
        for block in self._grid.blocks():
            rows = self._data(block)
            lines = rows.lines.tolist()
            yield from ((lines, cells, i in matched) for i, cells in enumerate(rows.columns) if i not in timed)


def _pick(cells: Sequence[Cell], which: Instants) -> Sequence[Cell]:
    if len(which) == len(cells):
        return cells
    return itemgetter(*which.tolist())(cells) if len(which) > 1 else [cells[index] for index in which.tolist()]
