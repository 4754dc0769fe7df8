"""The columns of a long table, which has one reading in each row: the tag, the value, its quality and its unit."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from firedamp.ingest.files.errors import FileError, quoted
from firedamp.ingest.files.grid import Row
from firedamp.ingest.files.names import Names, letters_of, normal
from firedamp.ingest.files.numbers import is_number
from firedamp.ingest.files.quality import QualityFinder, is_quality_word
from firedamp.ingest.files.stamps import has_time, shape_of
from firedamp.ingest.files.tables import LongColumns, QualityColumn
from firedamp.ingest.files.timecolumns import column_named, names_time, no_such_column
from firedamp.ingest.files.unitcolumns import UNIT_HEADING
from firedamp.ingest.files.values import status_words
from firedamp.site.files import FileSettings

TAG_HEADING = re.compile(
    r"(?:tag|point|channel|item|var|variable|signal|sensor|parameter|node)(?:name|id|path)?|name|field|metric"
)
VALUE_HEADING = re.compile(r"(?:tag|point|numeric|raw|var)?(?:value|val)|reading|result|wert|messwert|valor|valeur")
_STATE = re.compile(r"(?:alarm|event|new)?(?:state|status|event|transition|action|condition|zustand)(?:type|after)?")
_ACKNOWLEDGED = re.compile(r"ack|quitt|enabled|shelved|suppressed")
_BOOKKEEPING = re.compile(
    r"(?:alarm|event|msg|message)?(?:group|grp|priority|prio|severity|class|category|area|table|index|idx|row|record)"
    r"|.*(?:id|number)|(?:alarm|event|msg|seq|rec)?(?:no|nr)|seq(?:uence)?|hour|minute|duration"
)


def named(header: Row, pattern: re.Pattern[str]) -> list[int]:
    return [column for column, text in enumerate(header.texts()) if pattern.fullmatch(letters_of(text))]


class LongFinder:
    def __init__(self, header: Row, below: Sequence[Row], names: Names, settings: FileSettings) -> None:
        self._header = header
        self._below = below
        self._names = names
        self._settings = settings
        self.doubts: list[str] = []
        """Names each column that looks like one of quality and was not used."""

    def is_named(self) -> bool:
        """Whether the header names the columns of a long table."""
        if not (self._set_or_named("tag_column", TAG_HEADING) and self._set_or_named("value_column", VALUE_HEADING)):
            return False
        return bool(self._settings.tag_column) or not self._has_channels()

    def find(self) -> list[LongColumns]:
        """None if the table is wide; several if long tables stand side by side."""
        if self.is_named():
            return self._by_names()
        return [] if self._has_channels() else self._by_content()

    def _has_channels(self) -> bool:
        return any(self._names.claims(text) or self._names.suffixed(text) for text in self._header.texts())

    def _set_or_named(self, setting: str, pattern: re.Pattern[str]) -> list[int]:
        name = getattr(self._settings, setting)
        column = column_named(self._header, name) if name else None
        return named(self._header, pattern) if column is None else [column]

    def _by_names(self) -> list[LongColumns]:
        header = self._header
        tags = self._set_or_named("tag_column", TAG_HEADING)
        values = self._set_or_named("value_column", VALUE_HEADING)
        if len(values) > 1 and len(tags) != len(values):
            values = [column for column in values if any(row.text(column) for row in self._below)] or values
            values = [column for column in values if any(is_number(row.text(column)) for row in self._below)] or values
        if len(values) == 1:
            tag = max(tags, key=lambda column: sum(bool(self._names.claims(row.text(column))) for row in self._below))
            return [self._completed(tag, values[0], self._state(tag, values[0]))]
        if len(tags) != len(values):
            cause = f"{quoted(header.text(values[0]))} and {quoted(header.text(values[1]))} may both hold the values"
            raise FileError(cause, line=header.line, setting="value_column", to="one (Value#2 is the second Value)")
        qualities = self._qualities([*tags, *values])
        units = named(header, UNIT_HEADING)
        each = len(qualities) // len(tags)
        return [
            LongColumns(
                tag,
                value,
                tuple(qualities[index * each : (index + 1) * each]),
                units[index] if len(units) >= len(tags) else None,
            )
            for index, (tag, value) in enumerate(zip(tags, values, strict=True))
        ]

    def _qualities(self, taken: Sequence[int | None]) -> list[QualityColumn]:
        columns = [column for column in taken if column is not None]
        finder = QualityFinder(self._header, self._below, self._settings)
        found = finder.of_long_table(columns)
        self.doubts = finder.doubts
        return found

    def _completed(self, tag: int, value: int, state: int | None) -> LongColumns:
        units = [column for column in named(self._header, UNIT_HEADING) if not self._numbers_units(column)]
        unit = units[0] if units else None
        return LongColumns(tag, value, tuple(self._qualities([tag, value, state])), unit, state)

    def _numbers_units(self, column: int) -> bool:
        """Whether `Unit` means a unit of the plant: 2, or Flare 2."""
        texts = {row.text(column) for row in self._below} - {""}
        return bool(texts) and all(
            re.fullmatch(r"(?:.*[ #_-]|[A-Z]|[A-Za-z]{4,})?\d+|.+ [A-D]", text) for text in texts
        )

    def _by_content(self) -> list[LongColumns]:
        header = self._header
        rows = [row for row in self._below if has_time(row) or len(row.texts()) > 2][:300]
        tags = Counter(i for row in rows for i, text in enumerate(row.texts()) if self._names.claims(text))
        if not tags:
            return []
        tag = tags.most_common(1)[0][0]
        rows = [row for row in rows if self._names.claims(row.text(tag))]
        setting = self._settings.value_column
        if setting and header.line and column_named(header, setting) is None:
            raise no_such_column(header, setting, "value_column")
        numbers, worded_quality = self._unexplained(tag, rows)
        values = self._set_or_named("value_column", VALUE_HEADING)
        state = self._state(tag, values[0] if len(values) == 1 else None)
        if not values and all(self._is_status(row, tag) for row in rows):
            values = [state] if state is not None else self._numbered_state(tag, rows, numbers)
        values = values or numbers
        if len(values) != 1:
            cause = f"column {tag + 1} holds tags, but it is not clear which column holds their values"
            raise FileError(cause, line=rows[0].line, setting="value_column", to="its name in the header")
        long = self._completed(tag, values[0], state)
        if not long.qualities and not self._settings.quality_column and worded_quality not in (None, state):
            qualities = [QualityColumn(c, header.text(c), "quality") for c in [worded_quality] if c is not None]
            long = replace(long, qualities=tuple(qualities))
        return [long]

    def _unexplained(self, tag: int, rows: Sequence[Row]) -> tuple[list[int], int | None]:
        """The columns of numbers that may be the values, and a column after one of them that holds words of quality."""
        flags = QualityFinder(self._header, rows, FileSettings()).of_long_table([tag])
        explained = {tag, *named(self._header, UNIT_HEADING), *named(self._header, _BOOKKEEPING)}
        explained |= {one.column for one in flags if not _STATE.fullmatch(letters_of(one.name))}
        numbers: list[int] = []
        quality = None
        for column in range(max(len(row.texts()) for row in rows)):
            texts = [row.text(column) for row in rows]
            if column in explained or any(shape_of(text) not in (None, "serial", "suffix") for text in texts):
                continue
            if quality is None and numbers and sum(map(is_quality_word, texts)) * 2 > len(texts):
                quality = column
            elif any(map(is_number, texts)) and not names_time(self._header.text(column)):
                numbers.append(column)
        return numbers, quality

    def _is_status(self, row: Row, tag: int) -> bool:
        claims = self._names.claims(row.text(tag))
        return bool(claims) and all(self._names.site.channels[claim.tag].measures == "status" for claim in claims)

    def _state(self, tag: int, value: int | None) -> int | None:
        """The column that says ON and OFF in the rows of status channels, unless `value` does or the user chose it."""
        rows = [row for row in self._below if self._is_status(row, tag)]
        if not rows or self._settings.value_column:
            return None
        words = status_words(self._settings).keys()

        def says(column: int, words: set[str]) -> bool:
            return sum(normal(row.text(column)) in words for row in rows) * 2 > len(rows)

        if value is not None and says(value, {*words, "0", "1", "0.0", "1.0"}):
            return None
        columns = [column for column in range(max(len(row.cells) for row in rows)) if says(column, set(words))]
        columns = [column for column in columns if not _ACKNOWLEDGED.search(letters_of(self._header.text(column)))]
        states = [column for column in columns if column in named(self._header, _STATE)]
        if value is None:
            states = states or columns
        if len(states) > 1:
            one, other = (quoted(self._header.text(column)) for column in states[:2])
            cause = f"{one} and {other} may both hold the state of {quoted(rows[0].text(tag))}"
            raise FileError(cause, line=rows[0].line, setting="value_column", to="the one that does")
        return states[0] if states else None

    def _numbered_state(self, tag: int, rows: Sequence[Row], numbers: list[int]) -> list[int]:
        """In an event log without words that we know. Any column of numbers will not do: it may be the priority."""
        states = named(self._header, _STATE)
        if numbered := [column for column in numbers if column in states]:
            return numbered
        for column in range(max(len(row.cells) for row in rows)):
            texts = dict.fromkeys(row.text(column) for row in rows if row.text(column))
            worded = all(text[:1].isalpha() and not has_time(Row(0, [text])) for text in texts)
            varies = len(texts) > 1 and not any(map(is_quality_word, texts))
            if column != tag and texts and worded and (column in states or (varies and len(texts) <= 4)):
                if any(len({row.text(number) for row in rows}) > 1 for number in numbers) and column not in states:
                    continue
                raise FileError(
                    f"the state of {quoted(rows[0].text(tag))} seems to stand in column {column + 1} as "
                    f"{', '.join(map(quoted, list(texts)[:4]))}. List those words in [files] status_on and status_off",
                    line=rows[0].line,
                    setting="value_column",
                    to="its name if another column holds the state",
                )
        return numbers
