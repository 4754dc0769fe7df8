"""The unit that a column's heading states."""

import re
from collections.abc import Iterator

from firedamp.site.units import Measures, is_unit

_LONGEST = 400
_BRACKETS = [re.compile(r"(.+?)\[([^\[\]]*)\]", re.DOTALL), re.compile(r"(.+?)\(((?:[^()]|\([^()]*\))*)\)", re.DOTALL)]
_PROCESSING = re.compile(r"(?:[_ .](?:avg|mean|tot|smp|min(?<![/_]min)|max|pv|value|\d{1,2}))+$", re.IGNORECASE)
_WORD_START = re.compile(r"(?<=[_ ,.:\n-])(?=[^_ ,.:\n])|(?<=[a-z])(?=[A-Z])|(?<=\w)(?=[%°])")
_RATE = re.compile(
    r"(m3|m³|ft3|cf|kg|lbs?|mg|btu|[mg]j|^t|^l)(?:[_ ]?per[_ ]?|[_ p]?)(h|hr|hour|min|d|day|s|n?m3)$", re.I
)
_UNMISTAKABLE = re.compile(r"(?<![a-z])(?:deg_?[cf]|°[cf]|(?:a|m*s)cf[mhd]|psi[ag])(?![a-z])", re.IGNORECASE)
_SIGNS = str.maketrans({"℉": "°F", "℃": "°C", "<": "(", ">": ")"})
_TEMPERATURE = re.compile(r"temp|^t$", re.IGNORECASE)


def split_unit(heading: str) -> tuple[str, str | None]:
    """`Flow [l/s]` as its name and what stands in the brackets."""
    for pattern in _BRACKETS:
        if heading.endswith(("]", ")")) and (match := pattern.fullmatch(heading[-_LONGEST:])):
            return match[1].rstrip(" _,\n"), match[2].strip()
    return heading, None


def stated_unit(heading: str, measures: Measures) -> tuple[str, str] | None:
    """The name and the unit in `Temp, °F (S/N 7)`, `Flow (scfm) avg` or `STACK_DEGC`, if it is one of `measures`."""
    for name, unit in _endings(heading[:_LONGEST].translate(_SIGNS)):
        letter = len(unit) == 1 and unit != "%"  # "Flow C" may be line C, and "TC K" a thermocouple of type K
        set_apart = unit in "CF" and re.search(rf"[\[(]{unit}[\])]|, ?{unit}$", heading)
        if letter and not (unit == "F" or set_apart or (unit in "Ccf" and _TEMPERATURE.search(name))):
            continue
        if name and is_unit(measures, unit):
            return name, unit
    return None


def _endings(heading: str) -> Iterator[tuple[str, str]]:
    """Each way to split a heading into a name and what may be a unit, the likeliest first."""
    for bracket in re.finditer(r"[\[({]([^\[\](){}]{1,60})[\])}]", heading):
        for part in re.split(r"[,;]", bracket[1]):
            yield heading[: bracket.start()].rstrip(" _,\n"), part.strip()
    plain = re.sub(r" ?[\[({][^\[\](){}]*[\])}]", "", heading).strip()
    parts = plain.split(",")
    for index in range(1, len(parts)):
        yield ",".join(parts[:index]).strip(), parts[index].strip()
    for text in dict.fromkeys([plain, _PROCESSING.sub("", plain)]):
        for word in _WORD_START.finditer(text, max(len(text) - 20, 0)):
            name = text[: word.start()].rstrip("_ ,.:\n-").removesuffix(" in")
            yield name, text[word.start() :]
            yield name, _RATE.sub(r"\1/\2", text[word.start() :])
    if inside := _UNMISTAKABLE.search(plain):
        yield plain, inside[0]
