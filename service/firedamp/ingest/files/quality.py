"""Columns that say whether a reading is good: which they are, whose they are, and what their cells mean."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from firedamp.ingest.files.errors import FileError, advice, quoted
from firedamp.ingest.files.grid import Cell, Row, text_of
from firedamp.ingest.files.headings import stated_unit
from firedamp.ingest.files.names import letters_of, normal
from firedamp.ingest.files.numbers import is_number
from firedamp.ingest.files.tables import Feed, QualityColumn
from firedamp.ingest.files.timecolumns import column_named, no_such_column
from firedamp.ingest.words import BAD_QUALITY, GOOD_QUALITY, NO_VALUE
from firedamp.quantify.readings import Mask
from firedamp.site import Site
from firedamp.site.files import NO_COLUMN, FileSettings
from firedamp.site.units import Measures

_QUALITY = re.compile(r"(?:opc|data|value)?(?:quality|qual|qlty|qualit[äéà]t?|calidad)(?:code|flag|text)?|statuscode")
_SHORT = re.compile(r"qc?")  # Q may be a flow
_OF_THE_ROW = r"(?:data|value|reading|record|sample|meas(?:urement)?|tag|point|comms?|q[ac])?"
_FLAG = re.compile(rf"{_OF_THE_ROW}(?:status|flags?|state|health)(?:\d|text)?")  # Status may be a device's
_FAULT = re.compile(rf"(?:is|has)?{_OF_THE_ROW}(?:err(?:or)?|fault|fail(?:ed|ure)?)(?:flag)?")
_STATUS = re.compile(r"(?:status|flags?|state)\d?")
_MODE = re.compile(r"mode")
_OF_AN_INSTRUMENT = re.compile(
    r"(?:op|operating|operation|system|device|instrument|sensor)?(?:status|state|mode|health|condition)(?:text)?"
)
_CALIBRATING = re.compile(r"(?:in|is)?cal(?:ibrat(?:ion|ing))?(?:flag|mode|active|inprogress)?")
_HINT = re.compile(r"bad|invalid|questionable|suspect|(?:.*[ _-]|auto)?(?:[ck]alibr(?:ation|ating|ierung)|cal)")
_VALUE = re.compile(r"(?:value|val|pv)$")
_VALID = re.compile(
    rf"(?:is)?{_OF_THE_ROW}(?:valid(?:ity|ation|ated)?|good|ok|healthy)(?:flag|code)?\d?|gültig(?:keit)?"
)
_INVALID = re.compile(
    rf"(?:is)?{_OF_THE_ROW}(?:questionable|invalid|bad|suspect|substituted|uncertain|stale)(?:flag)?\d?"
)
_ANALYSER = re.compile(r"(?:gas)?analy[sz]er|ch4|methane|n2o|cems")
_METER = re.compile(r"(?:flow)?meter|flow|sensor|transmitter|instrument")
_LINK = re.compile(r"signal|rssi|gsm|gps|modem|link|network|wifi|radio")
_ANALYSERS = ("methane", "n2o")

_YES = ("1", "-1", "true", "yes", "y", "t", "wahr")
_NO = ("0", "false", "no", "n", "f", "falsch")
_TICKS = ("x", "*")
_MEASURING = re.compile(r"meas(?:ure|uring|urement)?|sampl(?:e|ing)|on-?line|messen|messung")
_NOT_MEASURING = re.compile(
    r"(?!good|no\b|.*\b(?:due|ok|passed|done)\b)(?:.*[ _-]|auto)?"
    r"(?:[ck]alibr\w*|cal|zero(?:ing)?|span|purg\w*|maint\w*|warm(?:ing)?[ _-]?up|blow[ _-]?back|back[ _-]?flush"
    r"|out of control|wartung)(?:[ _.(-].*)?"
)
_CLASSIC_GOOD = range(192, 220)
_CLASSIC_BAD = range(4, 100)
_MOST_MARKS = 10


def is_quality_word(text: str) -> bool:
    word = normal(text)
    patterns = (GOOD_QUALITY, BAD_QUALITY, _MEASURING, _NOT_MEASURING)
    return word == "192" or any(pattern.fullmatch(word) for pattern in patterns)


def _word(text: str) -> str:
    """A cell as it is compared. A spreadsheet may have made 1.0 or 1,00 of a 1."""
    return re.sub(r"(?<=\d)[.,]0*$", "", normal(text)).removesuffix(".")


class QualityFinder:
    """Finds the columns of quality by their headings and their first cells."""

    def __init__(self, header: Row, data: Sequence[Row], settings: FileSettings) -> None:
        self._header = header
        self._data = data
        self._setting = settings.quality_column
        self._own_words = set(map(_word, settings.good_quality or ()))
        self._keys = dict(enumerate(map(letters_of, header.texts())))
        self.doubts: list[str] = []
        """Names each column that looks like one of quality and was not used."""

    def of_long_table(self, taken: Collection[int]) -> list[QualityColumn]:
        if self._setting:
            return self._chosen(self._setting)
        found = [one for column in self._keys if column not in taken and (one := self._plain(column))]
        if all(one.says == "mode" for one in found):
            # With nothing else to say it, the status beside a tag's value is its quality.
            found = [
                one._replace(says="quality") if _STATUS.fullmatch(self._keys[one.column]) else one for one in found
            ]
        free = [column for column in self._keys if column not in [*taken, *(one.column for one in found)]]
        found += [one for column in free if (one := self._fault_flag(column) or self._of_instrument(column))]
        self._note_unused(free, found)
        return found

    def _of_instrument(self, column: int) -> QualityColumn | None:
        """In a long table, `Sensor status` is that of the row's own instrument."""
        if _OF_AN_INSTRUMENT.fullmatch(self._keys[column]) and self._has(column, BAD_QUALITY):
            return QualityColumn(column, self._header.text(column), "mode")
        return None

    def for_feeds(self, feeds: list[Feed], site: Site) -> list[Feed]:
        """`FT-101 Quality` is that of FT-101; a plain `Quality` is that of the column before, or if alone, of all."""
        if self._setting:
            return [replace(feed, qualities=tuple(self._chosen(self._setting))) for feed in feeds]
        free = [column for column in self._keys if column not in {feed.column for feed in feeds}]
        analysers = [feed for feed in feeds if site.channels[feed.tag].measures in _ANALYSERS]
        plain = [one for column in free if (one := self._plain(column)) and not self._is_of_link(column, free)]
        alike = Counter(self._keys[one.column].rstrip("0123456789") for one in plain)
        found = {feed: self._named(feed, free, site.channels[feed.tag].measures) for feed in feeds}
        for one in plain:
            if alike[self._keys[one.column].rstrip("0123456789")] > 1:
                owners = self._before(one.column, feeds, plain)
            else:
                owners = [feed for feed in feeds if not feeds[0].column < one.column < feed.column]
                if one.says == "mode" or self._has(one.column, _NOT_MEASURING):
                    owners += [feed for feed in analysers if feed not in owners]
            shared = len(owners) > 1 and any(feed in analysers for feed in owners)
            for feed in owners:
                if not (shared and one.says == "mode" and feed not in analysers):
                    found[feed].append(one._replace(shared=shared and feed not in analysers))
        for column in free:
            if _CALIBRATING.fullmatch(self._keys[column]) and (flag := self._fault_flag(column)):
                for feed in analysers:
                    found[feed].append(flag)
        self._note_unused(free, [one for own in found.values() for one in own])
        return [replace(feed, qualities=tuple(found[feed])) for feed in feeds]

    def _note_unused(self, free: list[int], used: list[QualityColumn]) -> None:
        """`Error` may be the plant's and `Quality` the modem's, so a person must say."""
        for column in sorted(set(free) - {one.column for one in used}):
            if self._looks_like_one(column, free):
                name = f"column {column + 1} ({quoted(self._header.text(column))})"
                settle = advice("quality_column", "its name if it says which readings are bad")
                self.doubts.append(f"{name} was not taken for the quality of the readings. {settle}")

    def _looks_like_one(self, column: int, free: list[int]) -> bool:
        found = self._plain(column)
        if found and found.says != "mode" and self._is_of_link(column, free):
            return True
        if self._fault_flag(column):
            return any(_word(row.text(column)) in _YES for row in self._data)
        only_words = not any(is_number(row.text(column)) for row in self._data[:50])
        return only_words and self._has(column, _HINT)

    def _fault_flag(self, column: int) -> QualityColumn | None:
        """A column such as `Error` or `In calibration` that says only yes and no."""
        if not (_FAULT.fullmatch(self._keys[column]) or _CALIBRATING.fullmatch(self._keys[column])):
            return None
        words = {_word(row.text(column)) for row in self._data}
        if not words <= {*_YES, *_NO, ""} or words <= set(_YES):  # a `Calibration` that is always 1 is a factor
            return None
        return QualityColumn(column, self._header.text(column), "invalid")

    def _chosen(self, name: str) -> list[QualityColumn]:
        if name == NO_COLUMN:
            return []
        column = column_named(self._header, name)
        if column is None:
            raise no_such_column(self._header, name, "quality_column")
        found = self._plain(column) or self._fault_flag(column)
        return [found if found and found.says != "mode" else QualityColumn(column, name, "quality")]

    def _plain(self, column: int) -> QualityColumn | None:
        return self._as(column, self._keys[column])

    def _as(self, column: int, word: str) -> QualityColumn | None:
        """The column as one of quality, if `word` of its heading and its cells make it one."""
        name = self._header.text(column)
        if _QUALITY.fullmatch(word):
            return QualityColumn(column, name, "quality")
        if _VALID.fullmatch(word) or _INVALID.fullmatch(word):
            texts = {_word(row.text(column)) for row in self._data} - {""}
            letters = all(len(text) == 1 and not text.isdecimal() for text in texts)
            if not letters and texts.isdisjoint(_YES + _NO) and not any(map(is_quality_word, texts)):
                return None  # such as a count of the valid samples
            if sum(text.isdecimal() for text in texts) > 4:
                return None
            return QualityColumn(column, name, "valid" if _VALID.fullmatch(word) else "invalid")
        if not (_FLAG.fullmatch(word) or _SHORT.fullmatch(word) or _MODE.fullmatch(word)):
            tells = _OF_AN_INSTRUMENT.fullmatch(word) and self._has(column, _HINT)
            return QualityColumn(column, name, "mode") if tells else None
        texts = {_word(row.text(column)) for row in self._data}
        says_good = any(GOOD_QUALITY.fullmatch(text) or text == "192" or text in self._own_words for text in texts)
        if not (_STATUS.fullmatch(word) or _SHORT.fullmatch(word)):  # `Point state` may only say Normal and High
            says_good = says_good and (self._has(column, NO_VALUE) or not self._own_words.isdisjoint(texts))
        if not _MODE.fullmatch(word) and (says_good or self._has(column, BAD_QUALITY)):
            return QualityColumn(column, name, "quality")
        return None if _SHORT.fullmatch(word) else QualityColumn(column, name, "mode")

    def _has(self, column: int, pattern: re.Pattern[str]) -> bool:
        return any(pattern.fullmatch(normal(text)) for text in {row.text(column) for row in self._data})

    def _is_of_link(self, column: int, free: list[int]) -> bool:
        """`Signal, Quality` is the modem's."""
        return column - 1 in free and bool(_LINK.search(self._keys[column - 1]))

    def _named(self, feed: Feed, free: list[int], measures: Measures) -> list[QualityColumn]:
        """The columns whose heading says that they are this one's."""
        name, _ = stated_unit(feed.name, measures) or (feed.name, "")
        owns = {letters_of(feed.name), letters_of(feed.tag), _VALUE.sub("", letters_of(name))} - {""}
        found = []
        for column in free:
            key = self._keys[column]
            rests = [key.removeprefix(own) for own in owns] + [key.removesuffix(own) for own in owns]
            if measures in _ANALYSERS and (owner := _ANALYSER.match(key)):
                rests.append(key[owner.end() :])
            if column == feed.column + 1 and (owner := _METER.match(key)):
                rests.append(key[owner.end() :])
            if one := next((one for rest in rests if rest != key and (one := self._as(column, rest))), None):
                found.append(one)
        return found

    def _before(self, column: int, feeds: list[Feed], plain: list[QualityColumn]) -> list[Feed]:
        """The feeds of the value before a column, past any unit and other flags of that value."""
        flags = {one.column for one in plain} | {feed.unit_column for feed in feeds}
        column -= 1
        while column in flags:
            column -= 1
        return [feed for feed in feeds if feed.column == column]


class _Seen:
    """What one column has said so far."""

    def __init__(self) -> None:
        self.any_good = False
        self.marked_bad = 0
        self.marked_tags: dict[str, None] = {}
        self.unknown: dict[str, int] = {}
        """Marks that mean different things in different systems, each with the first line that has it."""
        self.codes: dict[str, int] = {}
        """Likewise numbers that are bad in classic OPC, but may be anything if no good one is ever seen."""


class Quality:
    """Reads quality cells: words, yes and no, or the codes of classic OPC. What is not known to be good is bad."""

    def __init__(self, settings: FileSettings) -> None:
        self._good = set(map(_word, settings.good_quality)) if settings.good_quality else None
        self._seen: dict[tuple[int, str, str], _Seen] = {}

    def read(self, of: QualityColumn, tag: str, cells: Sequence[Cell], lines: Sequence[int]) -> Mask:
        seen = self._seen.setdefault((of.column, of.name, of.says), _Seen())
        verdicts = {}
        for cell in dict.fromkeys(cells):
            text = text_of(cell)
            verdict = self._verdict(_word(text), of)
            seen.any_good |= bool(verdict and text and not _NOT_MEASURING.fullmatch(normal(text)))
            if verdict is None and len(seen.unknown) < _MOST_MARKS:
                seen.unknown.setdefault(text, lines[cells.index(cell)])
            if verdict is False and of.says == "quality" and not self._good and text.isdecimal():
                seen.codes.setdefault(text, lines[cells.index(cell)])
            verdicts[cell] = of.says == "mode" if verdict is None else verdict
        good = np.array([verdicts[cell] for cell in cells], np.bool_)
        if not good.all():
            seen.marked_bad += int((~good).sum())
            seen.marked_tags[tag] = None
        return good

    def _verdict(self, word: str, of: QualityColumn) -> bool | None:
        if not word:
            return True
        if of.says == "invalid" and word in _TICKS:
            return False
        if of.says in ("valid", "invalid") and word in _YES + _NO:
            return (word in _YES) == (of.says == "valid")
        if self._good is not None and word in self._good:
            return True
        if _NOT_MEASURING.fullmatch(word):
            return of.shared
        if self._good is not None and of.says != "mode":
            return False
        if GOOD_QUALITY.fullmatch(word) or _MEASURING.fullmatch(word):
            return True
        if BAD_QUALITY.fullmatch(word):
            return False
        if of.says == "mode":
            return None
        code = None
        if number := re.fullmatch(r"0x([0-9a-f]{1,8})|(\d{1,10})(?:\.0+)?", word, re.ASCII):
            code = int(number[1], 16) if number[1] else int(number[2])
        if code is not None and code in _CLASSIC_GOOD:
            return True
        # 0 is bad in classic OPC but good in OPC UA, and 1 is good in many a hand-made export.
        return False if NO_VALUE.fullmatch(word) or (code is not None and code in _CLASSIC_BAD) else None

    def notes(self, *, long: bool) -> list[str]:
        """What to say once the whole file is read. Raises if a column never said anything that is known to be good."""
        notes = []
        any_good = any(seen.any_good for seen in self._seen.values())
        disown = f"If it is not about these readings, set [files] quality_column (--quality-column) to {NO_COLUMN}"
        for (column, heading, says), seen in self._seen.items():
            name = f"column {column + 1} ({quoted(heading)})" if heading else f"column {column + 1}"
            unclear = seen.unknown if long or any_good else seen.unknown | seen.codes
            marks = ", ".join(map(quoted, list(unclear)[:_MOST_MARKS]))
            if says == "mode":
                if len(seen.unknown) > 1:
                    settle = advice("good_quality", "those that mean good, if the others mean bad")
                    notes.append(f"{name} holds {', '.join(map(quoted, seen.unknown))}, all taken as good. {settle}")
            elif unclear and not seen.any_good:
                cause = f"the quality in {name} is {marks}, which is good in some systems and bad in others. {disown}"
                raise FileError(cause, line=min(unclear.values()), setting="good_quality", to="what means good here")
            elif seen.unknown.keys() - {"0"}:
                marks = ", ".join(map(quoted, seen.unknown))
                settle = advice("good_quality", "all that mean good")
                notes.append(f"the quality {marks} in {name} was taken as bad. {settle}")
            if seen.marked_bad:
                notes.append(f"{name} marks readings of {', '.join(seen.marked_tags)} as bad. {disown}")
        return notes
