"""What a column probably measures, in which unit and how often, from its name and its values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import ceil, floor, log10
from typing import Any

import numpy as np

from firedamp.ingest.draft.survey import Column
from firedamp.ingest.files.errors import quoted
from firedamp.ingest.files.headings import split_unit, stated_unit
from firedamp.ingest.files.names import normal
from firedamp.site.clock import DAY, MINUTE, SECOND, parse_duration
from firedamp.site.units import Measures, channel_unit, find_unit, is_unit

# Words of a heading, and in capitals the letters of an instrument's tag. The first that fits is taken.
_NAMES: list[tuple[Measures, str]] = [
    ("n2o", r"n2o|nitrous"),
    ("methane", r"ch4|methane?|metano"),
    ("ratio", r"ratio|FFY"),
    ("production", r"hno3|acid|production"),
    ("pressure", r"press\w*|druck|vacuum|baro\w*|PI?T|P[IA]"),
    ("temperature", r"temp\w*|thermo\w*|TI?T|T[EICA]"),
    ("flow", r"\w*flow\w*|durchfluss|volume\w*|vol|total\w*|caudal|débit|portata|FQ?I?T|FQ?I|FQ"),
    ("power", r"power|generat\w*|leistung|energy|JI?T|JQ?I"),
    ("methane", r"AI?T|AI"),
    ("temperature", r"stack|flame|flare"),
]
_BY_UNIT_ALONE: tuple[Measures, ...] = ("temperature", "pressure", "flow", "power")
_OTHER_GASES = re.compile(r"o2|co2?|h2s|h2o|nox?|nh3|rh|humidity|batt\w*")
_CADENCES = ("1m", "2m", "3m", "5m", "6m", "10m", "12m", "15m", "20m", "30m", "1h", "2h", "3h", "4h", "6h", "12h", "1d")
_HOT_K = 473
"""No gas in a pipe is at 200 °C, so a thermometer that reads more is in a flame."""
_TEMPERATURES_K = {"gas": (233.15, 393.15), "hot": (233.15, 1673.15)}
_COUNTING = 0.95  # of a totalizer's steps do not go down


@dataclass
class Guess:
    """A channel for a column. `measures` is `other` if nothing says what it is."""

    column: Column
    tag: str
    keys: dict[str, Any]
    doubts: list[str] = field(default_factory=list)
    """What was guessed rather than read from the file, each with its reason."""

    @property
    def measures(self) -> Measures:
        measures: Measures = self.keys["measures"]
        return measures

    @property
    def words(self) -> list[str]:
        return words_of(self.column.heading.name)

    @property
    def usual(self) -> float:
        """Its median, in the base unit of what it measures."""
        return self._in_base_unit(float(np.median(self.column.values)))

    @property
    def is_hot(self) -> bool:
        return self.measures == "temperature" and self._in_base_unit(self.column.highest) > _HOT_K

    def _in_base_unit(self, value: float) -> float:
        unit = find_unit(self.measures, self.keys["unit"])
        return value * unit.scale + unit.offset


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", split_unit(name)[0])
    return re.findall(r"n2o|ch4|hno3|h2[os]|c?o2|nh3|[^\W\d_]+", normal(spaced))


def guess_channels(columns: Sequence[Column], *, metric: bool) -> list[Guess]:
    """`metric` says which units to guess where the file states none, unless those that it does state say otherwise."""
    stated = {unit.casefold() for column in columns if (unit := _stated(column, _measures(column)[0]))}
    if any(re.search(r"c$|m3|m³|bar|pa$", unit) for unit in stated):
        metric = True
    if any(re.search(r"f$|cf|psi", unit) for unit in stated):
        metric = False
    guesses: dict[str, Guess] = {}
    for column in columns:
        guess = _guess(column, metric)
        while normal(guess.tag) in guesses:
            guess.tag += "_2"
        if normal(guess.tag) not in (normal(column.heading.name), normal(split_unit(column.heading.name)[0])):
            guess.keys["columns"] = [column.heading.name]
        guesses[normal(guess.tag)] = guess
    return list(guesses.values())


def _guess(column: Column, metric: bool) -> Guess:
    measures, why = _measures(column)
    name = re.sub(r"[ _]*[#@]", "_", split_unit(column.heading.name)[0]) or column.heading.name
    if (stated := stated_unit(name, measures)) and "@" not in column.heading.name:
        name = stated[0]
    guess = Guess(column, " ".join(name.split())[:100].strip() or "column", {"measures": measures})
    if why:
        guess.doubts.append(f"{measures}, {why}")
    counts = measures in ("flow", "power", "production") and _counts(column)
    if measures not in ("status", "other"):
        _guess_unit(guess, counts, metric)
    _guess_cadence(guess)
    if counts and find_unit(measures, guess.keys["unit"]).amount:
        guess.keys["totalizer"] = True
        guess.doubts.append("a totalizer, since it only goes up")
    elif measures not in ("status", "other") and len(column.values):
        guess.keys["range"] = _range(guess)
        guess.doubts.append("`range`; write the instrument's, since a reading outside it counts as missing")
    return guess


def _stated(column: Column, measures: Measures) -> str | None:
    text = _as_written(column, measures)
    return channel_unit(measures, text) if text else None


def _as_written(column: Column, measures: Measures) -> str | None:
    name = column.heading.name.partition("@")[0]
    if stated := stated_unit(name, measures):
        return stated[1]
    return next((text for text in column.heading.units if is_unit(measures, text)), None)


def _measures(column: Column) -> tuple[Measures, str]:
    """What it measures, and why that is only a guess; nothing if both its name and its unit say so."""
    values = set(np.unique(column.values).tolist())
    if column.heading.is_worded:
        return "status", ""
    name = column.heading.name.partition("@")[0]
    words = words_of(name)
    words += [code.upper() for code in [*words[:1], *re.findall(r"(?<![A-Za-z])([A-Za-z]{2,4})[ _-]?\d", name)]]
    named = [measures for measures, pattern in _NAMES if any(re.fullmatch(pattern, word) for word in words)]
    if any(map(_OTHER_GASES.fullmatch, words)):
        named = [measures for measures in named if measures != "methane" or {"ch4", "methane"} & set(words)]
    for measures in named:
        if _stated(column, measures):
            return measures, ""
    for measures in _BY_UNIT_ALONE:
        if _stated(column, measures):
            return measures, "by its unit"
    if any(_as_written(column, measures) for measures in named):  # such as % LEL, which no channel may have
        return "other", ""
    has_unit = split_unit(column.heading.name)[1] or any(len(text) > 3 or "/" in text for text in column.heading.units)
    says_state = {"flame", "flare", "status", "state", "run", "running", "on"} & set(words)
    if values and values <= {0.0, 1.0} and not has_unit and (says_state or not named):
        return "status", "since it is only ever 0 or 1"
    if named and not has_unit and len(column.values):
        return named[0], "by its name"
    return "other", ""


def _counts(column: Column) -> bool:
    steps = np.diff(column.values)
    if len(steps) < 2 or not (steps > 0).any() or (steps >= 0).mean() < _COUNTING:
        return False
    named = any(
        re.fullmatch(r"tot\w*|count\w*|cum\w*|fqi?t?|zähler\w*", word) for word in words_of(column.heading.name)
    )
    return named or (len(steps) >= 10 and bool((steps > 0).mean() > 0.5))


def _guess_unit(guess: Guess, counts: bool, metric: bool) -> None:
    column = guess.column
    text = _stated(column, guess.measures)
    if text is None:
        text = _likely_unit(guess.measures, column, counts, metric)
        guess.doubts.append(f"THE UNIT, {text}: the file states none, and a wrong one changes every figure")
    elif (written := _as_written(column, guess.measures)) != text:
        guess.doubts.append(f"that {quoted(str(written))} means {text}; check the meter's standard conditions")
    guess.keys["unit"] = text
    unit = find_unit(guess.measures, text)
    if unit.basis == "standard" and unit.standard_k is None:
        guess.keys["standard_temperature"] = "20 degC"
        guess.doubts.append(f"that {quoted(text)} means 20 °C; it may mean 15 °C")
    if guess.measures == "pressure" and not unit.basis:
        near_nothing = len(column.values) > 0 and guess.usual < 0.5  # atm
        if near_nothing or unit.name in ("psi", "inH2O"):
            guess.keys["gauge"] = near_nothing
        guess.doubts.append("a gauge pressure, as it is so low" if near_nothing else "an absolute pressure")


def _likely_unit(measures: Measures, column: Column, counts: bool, metric: bool) -> str:
    usual = float(np.median(column.values))
    if measures == "flow":
        amount, rate = ("Nm3", "Nm3/h") if metric else ("scf", "scfm")
        return amount if counts else rate
    if measures == "methane":
        return "ppm" if usual > 100 else "%"  # 0.5 may be a fraction, but as per cent it cannot overstate
    if measures == "temperature":
        return "degC" if metric else "degF"
    if measures == "pressure":
        for unit, low, high in [("psia", 8, 30), ("kPa", 60, 200), ("mbar", 600, 2000)]:
            if low <= usual <= high:
                return unit
        return "bar" if metric else "psi"
    if measures == "power":
        return "kWh" if counts else "kW"
    if measures == "production":
        return "t" if counts else "t/h"
    return "ppm" if measures == "n2o" else "%"


def _guess_cadence(guess: Guess) -> None:
    steps = np.diff(guess.column.times)
    if not len(steps):
        guess.keys["every"] = "15m"
        guess.doubts.append("`every`, since the file has one reading")
        return
    usual = float(np.median(steps))
    regular = bool((np.abs(steps - usual) <= max(usual / 10, SECOND / 2)).mean() > 0.6)
    if usual > 1.5 * DAY and guess.measures == "methane":
        guess.keys["every"] = "sample"
        guess.doubts.append("spot samples, since they are days apart")
        return
    every = min(_CADENCES, key=lambda text: abs(np.log(parse_duration(text) / usual)))
    guess.keys["every"] = every
    if not regular and guess.measures == "status":
        guess.keys |= {"every": "1m", "hold": "15m"}
        guess.doubts.append("written on change, since its rows are irregular; `hold` is how long a value stands")
    elif not regular or (usual > MINUTE and abs(parse_duration(every) - usual) > usual / 10):
        guess.doubts.append(f"`every`, since its rows are mostly {usual / SECOND:,.0f} s apart")


def _range(guess: Guess) -> list[float]:
    """Wide enough for ordinary operation, and narrow enough to leave out a broken sensor."""
    unit = find_unit(guess.measures, guess.keys["unit"])
    if guess.measures == "temperature":
        coldest, hottest = _TEMPERATURES_K["hot" if guess.is_hot else "gas"]
        return [round((kelvin - unit.offset) / unit.scale) for kelvin in (coldest, hottest)]
    if guess.measures in ("methane", "ratio"):
        return [0, round(1 / unit.scale)]
    # One wild reading must not widen it.
    low, high = np.percentile(guess.column.values, [1, 99]).tolist()
    if guess.measures == "pressure" and (guess.keys.get("gauge") or unit.basis == "gauge"):
        reach = _rounded_up(3 * max(abs(low), abs(high)))
        return [-reach, reach]
    return [0, _rounded_up(2 * high)]


def _rounded_up(value: float) -> float:
    """To one digit."""
    if value < 1e-6:
        return 1
    step = 10 ** floor(log10(value))
    rounded = min(float(f"{ceil(value / step) * step:.3g}"), 1e15)
    return int(rounded) if rounded >= 1 else rounded
