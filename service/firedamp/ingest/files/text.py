"""Delimited text: its encoding, its lines, its delimiter and its quotes."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from typing import cast

from firedamp.ingest.files import limits
from firedamp.ingest.files.errors import FileError, FileTooLarge
from firedamp.ingest.files.grid import Block, Cell, Grid
from firedamp.ingest.files.source import Source
from firedamp.site.files import FileSettings

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_LOST_DIGITS = re.compile(r"(?<=[\d.])\0{2,}(?=[\d.])")
_STARTS_WITH_DATE = re.compile(r"\W{0,2}(?:\d{1,4}[-/.]\w{1,3}[-/.]\d|\d{10})")
_DELIMITERS = "\t;,| "
_CARRIED_LINES = 100  # held back from each block, so that a quoted line break or the last line has its neighbours


class Text:
    """The lines of a file."""

    def __init__(self, source: Source, settings: FileSettings) -> None:
        self._source = source
        self._settings = settings
        marked = next((codec for mark, codec in _MARKS if source.head.startswith(mark)), None)
        self._codec = marked or settings.encoding or _unmarked_utf16(source.head) or "utf-8"
        self._lenient = self._codec == "utf-8" and not settings.encoding
        self.encoding = self._codec

    def lines(self) -> Iterator[tuple[list[str], float, bool]]:
        """Runs of lines, each with the progress so far and whether it is the last. The very last line has no end."""
        rest = ""
        count = 0
        for text, progress in self.decoded():
            text = rest + text
            ending = len(text.rstrip("\r"))  # its "\n" may be in the next chunk
            text, held = text[:ending], text[ending:]
            if "\r" in text:
                text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            lines = text.split("\n")
            if max(map(len, lines)) > limits.LINE_CHARACTERS:
                line = count + 1 + [len(line) > limits.LINE_CHARACTERS for line in lines].index(True)
                raise FileTooLarge(f"the line is longer than {limits.LINE_CHARACTERS:,} characters", line=line)
            rest = lines.pop() + held[:2]
            count += len(lines)
            yield lines, progress, False
        yield rest.split("\r")[:2], 1.0, True

    def decoded(self) -> Iterator[tuple[str, float]]:
        decoder = codecs.getincrementaldecoder(self._codec)("surrogateescape" if self._lenient else "strict")
        try:
            for chunk, progress in self._source.chunks():
                yield self._cleaned(decoder.decode(chunk)), progress
        except UnicodeError as error:
            raise FileError(f"the text is not valid {self._codec}", setting="encoding") from error
        if unfinished := decoder.getstate()[0].strip(b"\0"):
            yield self._cleaned(unfinished.decode("ascii", "surrogateescape") if self._lenient else "\ufffd"), 1.0

    def _cleaned(self, text: str) -> str:
        if not text.isascii():
            if _STRAY_BYTE.search(text):
                # Byte by byte, since a file that two programs appended to can be in both encodings.
                text = text.translate(_STRAY_BYTES)
                self.encoding = "windows-1252"
            text = text.replace("\ufeff", "")
        if "\0" in text:
            # A run of NULs inside a number is a lost write, and closing it up would make another number.
            text = _LOST_DIGITS.sub("\ufffd", text).replace("\0", "")
        return text.replace("\x1a", "")  # the end-of-file mark of DOS

    def grids(self) -> list["TextGrid"]:
        """The text split by each delimiter that it may have, the likeliest first."""
        if self._settings.delimiter:
            return [TextGrid(self, self._settings.delimiter)]
        sample = [re.sub(r'"[^"]*"', "", line) for line in next(self.lines())[0][: limits.HEAD_ROWS]]
        if sample and (declared := re.fullmatch(r"sep=([^\w\"])\1*", sample[0], re.IGNORECASE)):
            return [TextGrid(self, declared[1])]

        def regularity(delimiter: str) -> float:
            counts = Counter(count for line in sample if (count := line.count(delimiter)))
            # Commas and spaces also stand in numbers and dates, so they must be clearly the more regular.
            return max(counts.values(), default=0) * {",": 0.6, " ": 0.001}.get(delimiter, 1.0)

        ranked = sorted(filter(regularity, _DELIMITERS), key=regularity, reverse=True)
        return [TextGrid(self, delimiter) for delimiter in ranked or _DELIMITERS[:3][::-1]]


def _unmarked_utf16(head: bytes) -> str | None:
    sample = head.lstrip(b"\0")[:400] if head.startswith(b"\0\0") else head[:400]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) * 0.35 > min(even, odd) * 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


class TextGrid(Grid):
    delimiter: str

    def __init__(self, text: Text, delimiter: str) -> None:
        self.text = text
        self.delimiter = delimiter
        self.format = "tsv" if delimiter == "\t" else "csv"

    def may_hold_commas(self) -> bool:
        return self.delimiter != "," or any('"' in "".join(lines) for lines, _, _ in self.text.lines())

    def blocks(self) -> Iterator[Block]:
        lines: list[str] = []
        first = 1
        empty = 0
        for more, progress, last in self.text.lines():
            lines += more
            unended = last and bool(lines[-1].strip())
            stop = len(lines) if last else len(lines) - _CARRIED_LINES
            if stop < _CARRIED_LINES and not last:
                continue
            numbers, texts, rows, used = self._split(lines, stop, first)
            if max(map(len, rows)) > limits.COLUMNS:
                line = numbers[[len(row) > limits.COLUMNS for row in rows].index(True)]
                raise FileTooLarge(f"the row has over {limits.COLUMNS:,} columns", line=line)
            empty += [text.strip(_DELIMITERS + '"') for text in texts].count("")
            if empty > limits.IDLE_ROWS:
                raise FileTooLarge(f"the file has over {limits.IDLE_ROWS:,} empty rows")
            yield Block(numbers, cast(list[list[Cell]], rows), progress, texts, unended)
            lines = lines[used:]
            first += used

    def _split(self, lines: list[str], stop: int, first: int) -> tuple[list[int], list[str], list[list[str]], int]:
        separator = None if self.delimiter == " " else self.delimiter
        texts = lines[:stop]
        if '"' not in "".join(texts):
            return list(range(first, first + stop)), texts, [text.split(separator) for text in texts], stop
        numbers = []
        texts = []
        index = 0
        while index < stop:
            length = self._row_length(lines, index) if lines[index].count('"') % 2 else 1
            numbers.append(first + index)
            texts.append("\n".join(lines[index : index + length]))
            index += length
        return numbers, texts, [self._cells(text) if '"' in text else text.split(separator) for text in texts], index

    def _row_length(self, lines: list[str], start: int) -> int:
        """How many lines a row with an open quote takes. A stray quote must not swallow the rows after it."""
        width = lines[start].count(self.delimiter)
        for index in range(start + 1, min(start + _CARRIED_LINES, len(lines))):
            line = lines[index]
            if _STARTS_WITH_DATE.match(line) or line.partition('"')[0].count(self.delimiter) >= max(width, 2):
                break
            if line.count('"') % 2:
                return index - start + 1 if self._parsed("\n".join(lines[start : index + 1])) else 1
        return 1

    def _parsed(self, text: str, *, strict: bool = True) -> list[str]:
        try:
            return next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True, strict=strict))
        except csv.Error:
            return []

    def _cells(self, text: str) -> list[str]:
        """With an unpaired quote the quotes stay in the cells, so that a number cut short does not pass for one."""
        paired = text.count('"') % 2 == 0
        return self._parsed(text.strip(" "), strict=not paired) or text.split(self.delimiter)
