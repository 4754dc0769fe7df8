"""What a cell says: a number, a status word, no value, or nothing."""

import re
from collections.abc import Iterable, Sequence
from math import nan
from typing import NamedTuple, cast

import numpy as np
import orjson

from firedamp.ingest.files.errors import advice, quoted
from firedamp.ingest.files.grid import Cell, Percent, text_of
from firedamp.ingest.files.names import normal
from firedamp.ingest.files.numbers import PLAIN, Numbers
from firedamp.ingest.words import HUGE, NO_VALUE, OFF, ON, SENTINELS
from firedamp.quantify.readings import Floats, Mask
from firedamp.site import Channel
from firedamp.site.files import FileSettings
from firedamp.site.units import same_unit


class Cells(NamedTuple):
    present: Mask
    """Which cells give a reading."""
    values: Floats
    """One for each of those."""
    faults: dict[int, str]


def status_words(settings: FileSettings) -> dict[str, float]:
    words = dict.fromkeys(ON, 1.0) | dict.fromkeys(OFF, 0.0)
    words |= dict.fromkeys(map(normal, settings.status_on or ()), 1.0)
    return words | dict.fromkeys(map(normal, settings.status_off or ()), 0.0)


class Values:
    def __init__(self, settings: FileSettings, numbers: Numbers, declared: Iterable[str], *, all_text: bool) -> None:
        """`declared` are the markers of no value that the file itself names."""
        self._numbers = numbers
        self._all_text = all_text
        self._markers = {normal(marker) for marker in [*(settings.no_value or ()), *declared]}
        numeric = [marker for marker in self._markers if re.fullmatch(r"[-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?", marker)]
        self._sentinels = [*SENTINELS, *(float(marker.replace(",", ".")) for marker in numeric)]
        self._status = status_words(settings)
        self._own_status = bool(settings.status_on or settings.status_off)

    def read(self, cells: Sequence[Cell], channel: Channel) -> Cells:
        quick = self._all_text and not (self._own_status and channel.measures == "status")
        texts = cast(Sequence[str], cells)
        read = (self._plain(texts) or self._mixed(texts, channel)) if quick else None
        read = read or self._one_by_one(cells, channel)
        read.values[(np.abs(read.values) >= HUGE) | np.isin(read.values, self._sentinels)] = nan
        return read

    def _plain(self, cells: Sequence[str]) -> Cells | None:
        """The quick way, for a column of nothing but numbers and empty cells."""
        whole = "" not in cells
        filled = cells if whole else list(filter(None, cells))
        joined = self._numbers.plain("\n".join(filled))
        values = None if joined is None else _floats(joined)
        if values is None or len(values) != len(filled):
            return None
        return Cells(np.ones(len(cells), np.bool_) if whole else np.fromiter(map(bool, cells), np.bool_), values, {})

    def _mixed(self, cells: Sequence[str], channel: Channel) -> Cells | None:
        """The quick way for the numbers, and the slow way for the words among them."""
        words = np.flatnonzero([bool(cell.strip(PLAIN)) for cell in cells])
        numbers = list(cells)
        for index in words.tolist():
            numbers[index] = ""
        plain = self._plain(numbers) if len(words) else None
        if plain is None:
            return None
        rest = self._one_by_one([cells[index] for index in words.tolist()], channel)
        present = plain.present
        values = np.zeros(len(cells))
        values[present] = plain.values
        values[words[rest.present]] = rest.values
        present[words[rest.present]] = True
        return Cells(present, values[present], {int(words[index]): why for index, why in rest.faults.items()})

    def _one_by_one(self, cells: Sequence[Cell], channel: Channel) -> Cells:
        meanings = {
            cell: self._meaning(cell.strip(), channel) for cell in dict.fromkeys(cells) if isinstance(cell, str)
        }
        read = [meanings[cell] if isinstance(cell, str) else self._number_cell(cell, channel) for cell in cells]
        return Cells(
            np.array([isinstance(item, float) for item in read], np.bool_),
            np.array([item for item in read if isinstance(item, float)], np.float64),
            {index: item for index, item in enumerate(read) if isinstance(item, str)},
        )

    def _number_cell(self, cell: float, channel: Channel) -> float | str:
        if channel.measures == "status":
            return self._status.get(text_of(cell), cell)
        if not isinstance(cell, Percent) or same_unit(channel, "fraction"):
            return cell
        if same_unit(channel, "%"):
            return float(f"{cell * 100:.15g}")
        return f"the cell is a percentage, but the channel is in {channel.unit or 'no unit'}"

    def _meaning(self, text: str, channel: Channel) -> float | str | None:
        """A value, or why the text is none, or None for an empty cell."""
        if not text:
            return None
        status = channel.measures == "status"
        if not status and (number := self._numbers.read(text)) is not None:
            return number
        word = normal(text)
        if word in self._markers:
            return nan
        if status and word in self._status:
            return self._status[word]
        if status and (number := self._numbers.read(text)) is not None:
            return number
        if NO_VALUE.fullmatch(word):
            return nan
        if text.startswith("="):
            return f"the formula {quoted(text)} has no stored result; open the file in a spreadsheet and save it"
        if (suffixed := re.fullmatch(r"([^a-zA-Z%°]*\d) ?([^\d\s.,].{0,20})", text[:80])) and (
            agrees := same_unit(channel, suffixed[2])
        ) is not None:
            if not agrees:
                return f"{quoted(text)} is not in the channel's unit, {channel.unit}"
            if (number := self._numbers.read(suffixed[1])) is not None:
                return number
        if status:
            return f"{quoted(text)} is not a status. {advice('status_on', 'it if it means 1')} Likewise status_off."
        return f"{quoted(text)} is not a number. {advice('no_value', 'it if it marks a missing value')}"


def _floats(joined: str) -> Floats | None:
    """The numbers on the lines of `joined`. A JSON parser is the quickest, but takes no +1, 01 or .5."""
    try:
        return np.array(orjson.loads("[" + joined.replace("\n", ",") + "]"), np.float64)
    except ValueError:
        try:
            return np.fromiter(map(float, joined.split("\n")), np.float64)
        except ValueError:
            return None
