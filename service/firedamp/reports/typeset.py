"""Text and tables for the PDF. Every string passes through `paragraph`, which makes sure that none is markup."""

import unicodedata
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from functools import cache
from importlib.resources import files
from itertools import groupby
from typing import Any
from xml.sax.saxutils import escape

from reportlab.lib.colors import HexColor
from reportlab.lib.enums import TA_RIGHT
from reportlab.lib.pagesizes import LETTER
from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.platypus import CondPageBreak, Flowable, KeepTogether, Paragraph, Spacer, Table

from firedamp.reports.formatting import LARGEST_FIXED, MILLION, THOUSAND, decimals, number
from firedamp.reports.listings import Listing, Value

PAGE = LETTER
MARGIN = 54
WIDTH = PAGE[0] - 2 * MARGIN
INK, MUTED, RULE, TINT = map(HexColor, ("#1C2B33", "#5B6670", "#C9D1D6", "#EEF2F4"))
FONT = "SourceSansPro-Regular"
STRONG = "SourceSansPro-Semibold"

BODY = ParagraphStyle("body", fontName=FONT, fontSize=9.5, leading=12.5, textColor=INK)
TITLE = ParagraphStyle("title", BODY, fontName=STRONG, fontSize=21, leading=25)
SUBTITLE = ParagraphStyle("subtitle", BODY, fontSize=13, leading=17, textColor=MUTED, spaceAfter=10)
SECTION = ParagraphStyle("section", BODY, fontName=STRONG, fontSize=13.5, leading=17, spaceBefore=16, spaceAfter=2)
CAPTION = ParagraphStyle("caption", BODY, fontName=STRONG, fontSize=10, spaceBefore=9, spaceAfter=3)
NOTE = ParagraphStyle("note", BODY, fontSize=8.5, leading=11, textColor=MUTED, spaceAfter=3)
ITEM = ParagraphStyle("item", BODY, leftIndent=11, spaceAfter=2, bulletFontName=FONT)
CELL = ParagraphStyle("cell", BODY, fontSize=8.5, leading=10.5)
HEAD = ParagraphStyle("head", CELL, fontName=STRONG)
_RIGHT = {style: ParagraphStyle(f"{style.name}-right", style, alignment=TA_RIGHT) for style in (CELL, HEAD)}

# Readers supply these three themselves, so they need no font file. Each goes with an encoding of what it can show.
_EAST_ASIAN = {"STSong-Light": "gbk", "HeiseiKakuGo-W5": "shift_jis", "HYGothic-Medium": "euc_kr"}
_PADDING = 5
_MOST_ROWS = 800
_KEPT_TOGETHER = 14
_LONGEST_TEXT = 2_500
_ALWAYS_FITS = 120  # characters, on one page and in the narrowest column
_FIRST_EAST_ASIAN = 0x2E80  # Unicode's CJK radicals
_ROUNDING_NOISE = 1e-9


@cache
def load_fonts() -> frozenset[int]:
    """Register the fonts, and give the code points that ours has."""
    folder = files("font_source_sans_pro") / "files"
    fonts = [TTFont(name, str(folder / f"{name}.ttf")) for name in (FONT, STRONG)]
    for font in (*fonts, *map(UnicodeCIDFont, _EAST_ASIAN)):
        pdfmetrics.registerFont(font)
    return frozenset(fonts[0].face.charToGlyph)


def _font_of(character: str) -> str | None:
    """The empty string for our own font, and None if no font has the character."""
    if character.isspace() or (character.isprintable() and ord(character) in load_fonts()):
        return ""
    if ord(character) >= _FIRST_EAST_ASIAN:
        return next((font for font, encoding in _EAST_ASIAN.items() if character.encode(encoding, "ignore")), None)
    return None


def _code_points(text: str) -> str:
    return "".join(f"[U+{ord(character):04X}]" for character in text)


def paragraph(text: str, style: ParagraphStyle = BODY, bullet: str | None = None) -> Paragraph:
    text = unicodedata.normalize("NFC", text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…")
    runs = []
    for font, characters in groupby(text, _font_of):
        run = (_code_points if font is None else escape)("".join(characters))
        runs.append(f'<font name="{font}">{run}</font>' if font else run.replace("\n", "<br/>"))
    return Paragraph("".join(runs), style, bulletText=bullet)


def label(text: str, longest: int = 34) -> str:
    """Text for a chart, which has the one font only."""
    shown = "".join(character if _font_of(character) == "" else _code_points(character) for character in text)
    return shown if len(shown) <= longest else f"{shown[: longest - 1]}…"


def section(title: str, tables: Sequence[Listing], *lead: Flowable) -> Iterator[Flowable]:
    for position, table in enumerate(tables):
        yield from listing(table, *([] if position else [paragraph(title, SECTION), *lead]))


def grid(
    rows: Sequence[list[Any] | tuple[Any, ...]],
    widths: Sequence[float],
    *commands: tuple[Any, ...],
    header: bool = False,
) -> Table:
    style: list[Any] = [
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ("FONT", (0, 0), (-1, -1), FONT, CELL.fontSize, CELL.leading),
        *((f"{side}PADDING", (0, 0), (-1, -1), _PADDING) for side in ("LEFT", "RIGHT")),
        *((f"{side}PADDING", (0, 0), (-1, -1), 2.5) for side in ("TOP", "BOTTOM")),
        ("LINEBELOW", (0, 0), (-1, -1), 0.3, RULE),
        *commands,
    ]
    # ReportLab repeats the header in mid-page where it splits a row, so only a table that needs it may do so.
    tall = any(_is_tall(cell, width) for row in rows for cell, width in zip(row, widths, strict=True))
    return Table(rows, widths, style=style, repeatRows=int(header), hAlign="LEFT", splitInRow=int(tall))


def _is_tall(cell: object, width: float) -> bool:
    if not isinstance(cell, Paragraph) or len(cell.text) < _ALWAYS_FITS:
        return False
    return cell.wrap(width - 2 * _PADDING, PAGE[1])[1] > PAGE[1] / 2


def pairs(rows: Sequence[tuple[str, str]]) -> Table:
    return grid([[paragraph(name, HEAD), paragraph(text, CELL)] for name, text in rows], [115, WIDTH - 115])


def listing(table: Listing, *lead: Flowable) -> list[Flowable]:
    """A titled table, on the same page as `lead`. One that is too wide goes on below, repeating its first column."""
    story: list[Flowable] = [paragraph(table.title, CAPTION)]
    if not table.rows:
        return [KeepTogether([*lead, *story, paragraph("None.", NOTE)])]
    story += [paragraph(table.note, NOTE)] if table.note else []
    columns = [_Column(name, [row[n] for row in table.rows[:_MOST_ROWS]]) for n, name in enumerate(table.columns)]
    groups = [columns[:1]]
    for column in columns[1:]:
        if len(groups[-1]) > 1 and sum(other.least for other in groups[-1]) + column.least > WIDTH:
            groups.append(columns[:1])
        groups[-1].append(column)
    for group in groups:
        rows = list(zip(*(column.cells() for column in group), strict=True))
        head = ("BACKGROUND", (0, 0), (-1, 0), TINT), ("VALIGN", (0, 0), (-1, 0), "BOTTOM")
        story += [grid(rows, _widths(group), *head, header=True), Spacer(1, 4)]
    if more := len(table.rows[_MOST_ROWS:]):
        story.append(paragraph(f"The workbook has the other {more:,} rows.", NOTE))
    if len(table.rows) <= _KEPT_TOGETHER:
        return [KeepTogether([*lead, *story])]
    return [CondPageBreak(130), *lead, *story]


class _Column:
    """`least` is the width at which no word breaks, and `wanted` that at which no cell wraps."""

    def __init__(self, name: str, values: Sequence[Value]) -> None:
        self._name = name
        self._texts = _texts(values)
        self._numeric = any(isinstance(value, int | float) for value in values)
        whole = any(isinstance(value, date) for value in values)
        words = [word for text in self._texts for word in ([text] if whole else text.split())]
        lines = [line for text in self._texts for line in text.splitlines()]
        self.least = min(max(map(_width, ["", *name.split(), *words])), WIDTH / 3.5)
        self.wanted = max(self.least, *map(_width, lines), min(_width(name), 85))

    def cells(self) -> list[Paragraph]:
        head, cell = (_RIGHT[HEAD], _RIGHT[CELL]) if self._numeric else (HEAD, CELL)
        return [paragraph(self._name, head), *(paragraph(text, cell) for text in self._texts)]


def _width(text: str) -> float:
    return pdfmetrics.stringWidth(text, STRONG, CELL.fontSize) + 2 * _PADDING + 1


def _widths(columns: Sequence[_Column]) -> list[float]:
    """Narrow columns get all that they want, and the wide ones share the rest."""
    widths = {column: column.least for column in columns}
    for left, column in zip(range(len(columns), 0, -1), sorted(columns, key=lambda c: c.wanted - c.least), strict=True):
        widths[column] += min(column.wanted - column.least, (WIDTH - sum(widths.values())) / left)
    spare = (WIDTH - sum(widths.values())) / len(columns)
    return [width + spare for width in widths.values()]


def _texts(values: Sequence[Value]) -> list[str]:
    """A column's cells. Numbers of about one size share their decimals, so that their points line up."""
    numbers = [abs(value) for value in values if isinstance(value, int | float) and value]
    alike = (
        bool(numbers) and min(numbers) >= 1 / THOUSAND and max(numbers) <= min(THOUSAND * min(numbers), LARGEST_FIXED)
    )
    most = 0
    if alike:
        most = decimals(min(numbers) * 100)  # four significant digits of the smallest
        if max(numbers) < MILLION:
            most = max(most, 2)
    places = next((n for n in range(most) if all(abs(round(x, n) - x) < _ROUNDING_NOISE for x in numbers)), most)

    def text(value: Value) -> str:
        if isinstance(value, int | float):
            return f"{value + 0.0:,.{places}f}" if alike else number(value)
        return f"{value:%Y-%m-%d %H:%M}" if isinstance(value, datetime) else "" if value is None else str(value)

    return list(map(text, values))
