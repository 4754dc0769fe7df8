"""Rows that are not plain data: comments, totals, repeated headers, wrong lengths, and a last line cut short."""

import re
from collections.abc import Sequence

from firedamp.ingest.files.errors import FileError
from firedamp.ingest.files.grid import Cell, Row, text_of
from firedamp.ingest.files.headings import split_unit
from firedamp.ingest.files.names import Names, check_unit, normal
from firedamp.ingest.files.numbers import is_number
from firedamp.ingest.files.stamps import has_time
from firedamp.ingest.files.tables import Layout

_COMMENT = re.compile(r"#(?![A-Z/]{3,}[!?0]*$|#+$)|//|;|%|\*\*")
TOTAL = re.compile(
    r"(?:(?:grand|sub|daily|monthly)[ -]?)?"
    r"(?:totals?|sum|summe|gesamt|average|avg|mean|mittelwert|min(?:imum)?|max(?:imum)?|count|std ?dev)\b"
)


class Asides:
    """Tells the rows that are meant to hold no readings from those that fail to."""

    def __init__(self, layout: Layout, names: Names) -> None:
        self._layout = layout
        self._names = names
        self._headings = {_normal(row) for row in [*layout.preamble, layout.header, *layout.under_header]}

    def is_aside(self, row: Row) -> bool:
        """For a row with no readable time. Raises if the row changes the meaning of those after it."""
        if _normal(row) in self._headings:
            return True
        first = next(filter(None, row.texts()))
        if (TOTAL.match(normal(first)) or _COMMENT.match(first)) and not self._names.claims(first):
            return True
        feeds = [feed for table in self._layout.tables for feed in table.feeds]
        if has_time(row) or any(is_number(row.text(feed.column)) for feed in feeds):
            return False
        if feeds and len(row.texts()) > 1 and any(map(self._names.claims, row.texts())):
            cause = f"a second header, with other columns than that on line {self._layout.header.line}"
            raise FileError(f"{cause}; split the file there", line=row.line)
        if not feeds and sorted(_normal(row)) == sorted(_normal(self._layout.header)):
            raise FileError("a second header, with the columns in another order; split the file there", line=row.line)
        for feed in feeds:
            if text := row.text(feed.column):
                check_unit(self._names.site, feed.tag, split_unit(f"_{text}")[1] or text, row.line)
        return False


def _normal(row: Row) -> tuple[str, ...]:
    return tuple(map(normal, row.texts()))


def length_fault(cells: Sequence[Cell], layout: Layout, delimiter: str | None) -> str | None:
    """A cell too many or too few shifts the values after it into other channels, so the whole row is in doubt."""
    width = layout.width
    if delimiter is None:  # a sheet's cells cannot shift
        return None
    if len(cells) < width:
        return None if layout.ragged else f"the row ends after {len(cells)} of {width} cells"
    if any(map(text_of, cells[width:])) or (delimiter == "," and len(cells) not in layout.lengths):
        hint = "; is there a comma in a number or a text without quotes?" if delimiter == "," else ""
        return f"the row has {len(cells)} cells, but the header has {width}{hint}"
    return None


def looks_cut(text: str, earlier: Sequence[str]) -> bool:
    """Whether the last cell of a file, with no line end after it, is shorter than all of its kind before it."""
    if re.fullmatch(r"[-+]?[\d.,]*(?:[.,]|\d[eE][-+]?)|[-+]|-9{1,3}", text):
        return True
    if not is_number(text):
        return False
    before = [_digits(cell) for cell in earlier if is_number(cell) and not cell.startswith("-9999")][-50:]
    if not before:
        return False
    whole, decimals, exponent = _digits(text)
    fewest_whole, fewest_decimals, least_exponent = map(min, zip(*before, strict=True))
    if exponent < least_exponent or (decimals < fewest_decimals and not exponent):
        return True
    return not decimals and whole < fewest_whole and text != "0"


def _digits(number: str) -> tuple[int, int, int]:
    mantissa, _, exponent = number.lower().lstrip("+-").partition("e")
    whole, _, decimals = (
        mantissa.replace(",", ".").rpartition(".") if re.search("[.,]", mantissa) else (mantissa, "", "")
    )
    return len(whole), len(decimals), len(exponent)
