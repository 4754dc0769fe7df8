"""Numbers with either decimal mark, and which mark a file uses."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

from firedamp.ingest.files.errors import FileError, quoted
from firedamp.ingest.files.grid import Cell, Grid

PLAIN = "0123456789.,-+eE "
_NAMES = {".": "point", ",": "comma"}
_SPACES = " \u00a0\u202f\u2009'’"
_TO_ASCII = str.maketrans("−－．，０１２３４５６７８９", "--.,0123456789")
_EXPONENT = r"(?:[eE][-+]?\d{1,3})?"
_EITHER = r"[1-9]\d{0,2}%s\d{3}"


def _cell(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"^[-+− \t]{{0,40}}(?:{pattern})[ %\t]{{0,40}}$", re.MULTILINE | re.ASCII)


def _form(mark: str, group: str) -> str:
    whole = rf"[1-9]\d{{0,2}}(?:(?:[{group}]\d{{3}})+|(?:[{_SPACES}]\d{{3}})+)|\d+"
    return rf"(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"


_FORMS = {".": re.compile(f"[-+]?{_form('.', ',')}", re.ASCII), ",": re.compile(f"[-+]?{_form(',', '.')}", re.ASCII)}
_AMBIGUOUS = {mark: _cell(_EITHER % f"[{mark}]") for mark in ".,"}
_THREE_DIGITS = {mark: re.compile(rf"\{mark}\d{{3}}(?!\d)") for mark in ".,"}
_PROOFS = {
    mark: _cell(
        rf"(?!{_EITHER % f'[{mark}]'}[ %\t]*$)(?=[^\n{mark}]*[{mark}]\d){_form(mark, group)}"
        rf"|[1-9]\d{{0,2}}(?:[{group}]\d{{3}}){{2,}}"
    )
    for mark, group in (".,", ",.")
}

Column = tuple[Sequence[int], Sequence[Cell], bool]
"""Line numbers, cells, and whether they belong to a channel."""


def is_number(text: str) -> bool:
    """Whether it looks like one, with whichever marks."""
    return bool(re.fullmatch(r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?", text[:60]))


class Numbers:
    """A number that can be read only one way is read that way. For 1,234 and 1.234 the whole file is asked."""

    def __init__(self, grid: Grid, setting: str | None, columns: Callable[[], Iterable[Column]]) -> None:
        self._grid = grid
        self._columns = columns
        self._setting = {name: mark for mark, name in _NAMES.items()}.get(setting or "")
        self.saw_comma = False

    def plain(self, joined: str) -> str | None:
        """Cells joined by line ends, rewritten with decimal points; None if they need reading one by one."""
        if not joined.isascii() or joined.encode().translate(None, f"{PLAIN}\n".encode()):
            return None
        mark = "," if "," in joined else "."
        doubtful = _THREE_DIGITS[mark].search(joined) and _AMBIGUOUS[mark].search(joined)
        if (doubtful and self._mark != mark) or (mark == "," and "." in joined):
            return None
        if mark == "," and not re.search(r",\d*,", joined):
            self.saw_comma = True
        return joined.replace(",", ".")

    def read(self, text: str) -> float | None:
        """None if `text` is no number."""
        text = text.translate(_TO_ASCII)
        if text.endswith("-") and text[0].isdigit():
            text = f"-{text[:-1]}"
        marks = [mark for mark, form in _FORMS.items() if len(text) < 400 and form.fullmatch(text)]
        if not marks:
            return None
        mark = marks[0]
        if len(marks) == 2 and ("." in text or "," in text):
            mark = self._mark if "e" not in text.lower() else "." if "." in text else ","
        self.saw_comma |= mark == ","
        return float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))

    @cached_property
    def _mark(self) -> str:
        if self._setting != "," and not self._grid.may_hold_commas():
            return "."
        proofs, doubts = self._survey()
        if len(proofs) == 1:
            [(mark, (line, text))] = proofs.items()
            if self._setting not in (None, mark):
                cause = f"{quoted(text)} has a decimal {_NAMES[mark]}, which contradicts the setting"
                raise FileError(cause, line=line, setting="decimal", to=_NAMES[mark])
            return mark
        if self._setting:
            return self._setting
        if not doubts or (self._grid.delimiter == "," and "," not in doubts and not proofs):
            return "."
        line, text = min(doubts.values())
        found = " and ".join(f"{quoted(text)} on line {line}" for line, text in proofs.values())
        why = f"the file has both marks ({found})" if proofs else "no other number in the file settles it"
        either = f"{text.replace(',', '.')} or {re.sub('[.,]', '', text)}"
        raise FileError(f"{quoted(text)} may be {either}, and {why}", line=line, setting="decimal", to="point or comma")

    def _survey(self) -> tuple[dict[str, tuple[int, str]], dict[str, tuple[int, str]]]:
        """By mark, the first number that proves it to be the decimal mark, and the first that may be either."""
        proofs: dict[bool, dict[str, tuple[int, str]]] = {True: {}, False: {}}
        doubts: dict[str, tuple[int, str]] = {}
        for lines, cells, matched in self._columns():
            joined = "\n".join(cell.replace("\n", " ") if isinstance(cell, str) else "" for cell in cells)
            searches = [(proofs[matched], _PROOFS)]
            if matched:
                searches.append((doubts, _AMBIGUOUS))
            for found, patterns in searches:
                for mark, pattern in patterns.items():
                    telling = mark in joined or (patterns is _PROOFS and _twice(mark, joined))
                    if mark not in found and telling and (match := pattern.search(joined)):
                        found[mark] = lines[joined.count("\n", 0, match.start())], match[0].strip()
        return proofs[True] or proofs[False], doubts


def _twice(mark: str, joined: str) -> bool:
    """Whether the other mark stands twice in a number, as only a thousands separator can."""
    return bool(re.search(r",\d{3}," if mark == "." else r"\.\d{3}\.", joined))
