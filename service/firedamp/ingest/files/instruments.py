"""Files with the rows of several instruments, told apart by a column such as `Device`."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from firedamp.ingest.files.errors import SeveralInstruments, quoted
from firedamp.ingest.files.grid import Cell, text_of
from firedamp.ingest.files.names import letters_of, normal
from firedamp.ingest.files.numbers import is_number
from firedamp.ingest.files.quality import is_quality_word
from firedamp.ingest.files.tables import Feed, Layout
from firedamp.ingest.files.timecolumns import column_named, no_such_column
from firedamp.ingest.words import NO_VALUE, OFF, ON
from firedamp.quantify.readings import Instants, Mask
from firedamp.site import Site
from firedamp.site.clock import NEVER
from firedamp.site.files import NO_COLUMN, FileSettings

_INSTRUMENT = r"device|dev|sensor|(?:flow)?meter|instrument|analy[sz]er|logger|transmitter|probe|gerät|messstelle"
_PLACE = (
    r"flare|engine|well|unit|station|site|facility|plant|asset|equipment|location|stream|line|train|stack|skid"
    r"|(?:meter)?run|tube|pump|blower|generator|genset|chp|boiler|burner|digester|borehole|duct|shaft|position|loop"
)
_LINK = r"node|slave|host|gateway|source|channel|ch|port|topic|address|addr|measurement"
_ID = r"id|name|no|nr|num|number|code|tag|eui|sn|serial(?:no|number)?"
_NAMES_AN_INSTRUMENT = re.compile(
    rf"(?:{_INSTRUMENT})(?:{_ID})?|(?:{_PLACE}|{_LINK})(?:{_ID})|serial(?:no|number)?|sn|imei"
)
_NEVER_A_STATE = re.compile(r"location|site|station|facility|asset|well|borehole")  # as `Flare` may say Lit and Out
_MAY_NAME_ONE = re.compile(rf"{_PLACE}|{_LINK}|{_ID}")
_ENDS_AS_AN_ID = re.compile(r"(?i:[ _.-](?:id|address|addr|no\.?|number))$|[a-z]I[Dd]$")
_WHOLE = re.compile(r"\d+(?:\.0)?")
_REMARK = re.compile(r"remark|comment|note|file|export|operator|user|message|weekday|shift")
_MOST_INSTRUMENTS = 500
_ALTERNATING = 0.8  # of the steps from row to row
_FEWEST_ROWS = 6


@dataclass
class _Mix:
    """How the labels of one column run through one channel's rows."""

    spans: dict[int, tuple[int, int]] = field(default_factory=dict)
    rows: int = 0
    steps: Counter[tuple[bool, int]] = field(default_factory=Counter)
    """By whether the label changes, and the sign of the step in time."""
    last: tuple[int, int] | None = None

    def follow(self, labels: Instants, times: Instants) -> None:
        self.rows += len(labels)
        for label in np.unique(labels).tolist():
            own = times[labels == label]
            first, last = self.spans.get(label, (NEVER, -NEVER))
            self.spans[label] = min(first, int(own.min())), max(last, int(own.max()))
        if self.last:
            labels = np.append(self.last[0], labels)
            times = np.append(self.last[1], times)
        self.last = int(labels[-1]), int(times[-1])
        changes = np.diff(labels) != 0
        signs = np.sign(np.diff(times))
        for sign in (-1, 0, 1):
            self.steps[True, sign] += int((changes & (signs == sign)).sum())
            self.steps[False, sign] += int((~changes & (signs == sign)).sum())

    @property
    def overlaps(self) -> bool:
        return any(later[0] <= earlier[1] for earlier, later in pairwise(sorted(self.spans.values())))

    @property
    def runs_side_by_side(self) -> bool:
        """Whether the labels take turns row by row, or each goes through the same times. A state does neither."""
        changes = sum(self.steps[True, sign] for sign in (-1, 0, 1))
        onward = 1 if self.steps[False, 1] + self.steps[True, 1] >= self.steps[False, -1] + self.steps[True, -1] else -1
        if self.rows < max(_FEWEST_ROWS, 2 * len(self.spans)):
            return False
        return changes >= _ALTERNATING * (self.rows - 1) or self.steps[True, onward] * 2 < changes


class Sighting(NamedTuple):
    """A file has a channel's readings for this span from this one instrument."""

    tag: str
    name: str
    heading: str
    label: str
    span: tuple[int, int]


def refuse_side_by_side(sightings: Iterable[Sighting]) -> None:
    """Each instrument may have its own files, with the same headings."""
    latest: dict[tuple[str, str], Sighting] = {}
    for one in sorted(sightings, key=lambda one: one.span):
        earlier = latest.setdefault((one.tag, one.heading), one)
        if one.span[0] < earlier.span[1] and normal(one.label) != normal(earlier.label):
            raise _mixed(one.tag, one.name, one.heading, [earlier.label, one.label], None)
        if one.span[1] > earlier.span[1]:
            latest[one.tag, one.heading] = one


def _mixed(tag: str, name: str, heading: str, labels: list[str], line: int | None) -> SeveralInstruments:
    error = SeveralInstruments(
        f"the column {quoted(heading)} tells apart the rows of several instruments "
        f"({', '.join(map(quoted, labels[:5]))}), and all would go into {tag}. "
        f'Say which is meant in its `columns`: ["{name[:60]}@{labels[0][:60]}"]',
        line=line,
        setting="instrument_column",
        to=f"{NO_COLUMN} if they are all one instrument's",
    )
    error.labels = labels
    return error


class Instruments:
    """Picks the rows that a channel asks for, and sees whether a channel would get those of two instruments."""

    def __init__(self, layout: Layout, site: Site, settings: FileSettings) -> None:
        self._header = layout.header
        self._site = site
        self._setting = settings.instrument_column
        self._codes: dict[int, dict[str, int]] = {column: {} for column in self._candidates(layout)}
        self._spellings: dict[tuple[int, int], str] = {}
        self._labels: dict[int, Instants] = {}
        self._mixes: dict[tuple[str, str, int], _Mix] = defaultdict(_Mix)
        self._found: dict[tuple[str, tuple[str, ...]], bool] = {}

    def _candidates(self, layout: Layout) -> list[int]:
        if self._setting == NO_COLUMN:
            return []
        if self._setting:
            column = column_named(self._header, self._setting)
            if column is None:
                raise no_such_column(self._header, self._setting, "instrument_column")
            return [column]
        data = [row for row in layout.grid.head if row.line > layout.last_heading_line][:200]
        found = []
        for column in layout.unused_columns:
            key = letters_of(self._header.text(column))
            texts = {normal(row.text(column)) for row in data} - {""}
            texts = {text for text in texts if not NO_VALUE.fullmatch(text)}
            numbers = [text for text in texts if is_number(text) and text.count(".") < 3]  # 10.0.0.7 is a name
            named = _NAMES_AN_INSTRUMENT.fullmatch(key) or _MAY_NAME_ONE.fullmatch(key)
            named = named or _ENDS_AS_AN_ID.search(self._header.text(column))
            states = all(text in ON or text in OFF or is_quality_word(text) for text in texts)
            if (
                not states
                and not _REMARK.search(key)
                and (not numbers or (named and all(map(_WHOLE.fullmatch, numbers))))
            ):
                found.append(column)
        return found

    def begin_block(self, columns: Sequence[Sequence[Cell]]) -> None:
        """Numbers the labels in a block of rows; -1 stands for an empty cell."""
        self._labels = {}
        for column, codes in list(self._codes.items()):
            of_cell: dict[Cell, int] = {}
            for cell in dict.fromkeys(columns[column]):
                text = text_of(cell)
                of_cell[cell] = codes.setdefault(normal(text), len(codes)) if text else -1
                self._spellings.setdefault((column, of_cell[cell]), text)
            if len(codes) > _MOST_INSTRUMENTS:  # a row's number, or free text
                del self._codes[column]
            else:
                self._labels[column] = np.fromiter(map(of_cell.__getitem__, columns[column]), np.int64)

    def own_rows(self, feed: Feed, which: Instants) -> Mask:
        """Which of these rows of the block are of an instrument that the channel asks for."""
        own = np.zeros(len(which), np.bool_)
        for column, labels in self._labels.items():
            wanted = [self._codes[column].get(normal(name), -2) for name in feed.instruments]
            own |= np.isin(labels[which], wanted)
        if not self._labels and normal(feed.name) == normal(feed.tag):  # a file of this channel alone
            own[:] = True
        key = feed.tag, feed.instruments
        self._found[key] = self._found.get(key, False) or bool(own.any())
        return own

    def follow(self, feed: Feed, which: Instants, times: Instants) -> None:
        for column, labels in self._labels.items():
            labelled = labels[which] >= 0
            if labelled.any() and not feed.instruments:
                self._mixes[feed.tag, feed.name, column].follow(labels[which][labelled], times[labelled])

    def sightings(self) -> Iterator[Sighting]:
        """The instruments that a column names outright."""
        for (tag, name, column), mix in self._mixes.items():
            heading = self._header.text(column)
            if column in self._codes and len(mix.spans) == 1 and _NAMES_AN_INSTRUMENT.fullmatch(letters_of(heading)):
                for label, span in mix.spans.items():
                    yield Sighting(tag, name, heading, self._spellings[column, label], span)

    def notes(self) -> list[str]:
        """What to say once the whole file is read. Raises if a channel has the rows of two instruments at once."""
        notes = [
            f"no row is of {' or '.join(map(quoted, names))}, which {tag} asks for in its `columns`"
            for (tag, names), found in self._found.items()
            if not found
        ]
        for (tag, name, column), mix in self._mixes.items():
            if column not in self._codes or len(mix.spans) < 2:
                continue
            heading = self._header.text(column) or f"column {column + 1}"
            labels = [self._spellings[column, label] for label in mix.spans]
            listed = ", ".join(map(quoted, labels[:5]))
            counted = all(map(is_number, labels)) and mix.rows < 2 * len(labels) and mix.rows >= _FEWEST_ROWS
            named = bool(self._setting or (_NAMES_AN_INSTRUMENT.fullmatch(letters_of(heading)) and not counted))
            place = _MAY_NAME_ONE.fullmatch(letters_of(heading)) and all(re.search(r"\D ?\d+$", one) for one in labels)
            place = place or bool(_NEVER_A_STATE.fullmatch(letters_of(heading)))
            unnamed = self._site.channels[tag].measures != "status" and mix.runs_side_by_side
            if mix.overlaps and (named or place or unnamed):
                raise _mixed(tag, name, heading, labels, self._header.line or None)
            if named:
                notes.append(f"{tag} is read from one instrument after another: {quoted(heading)} is {listed}")
        return notes
