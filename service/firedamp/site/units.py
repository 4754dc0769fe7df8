"""The units that a channel may declare, and their sizes.

Every unit converts to the base of its kind by `value * scale + offset`:

| Measures      | Base                                              |
| ------------- | ------------------------------------------------- |
| flow          | m³/h, or kg/h from a mass meter (amounts: m³, kg) |
| methane, ratio| fraction                                          |
| n2o           | mg/m³ at 0 °C and 1 atm                           |
| temperature   | K                                                 |
| pressure      | atm                                               |
| power, heat   | kW (amounts: kWh)                                 |
| production    | t/h (amounts: t)                                  |
"""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from math import isclose
from typing import Literal, Protocol

from firedamp.site.errors import suggest

Measures = Literal[
    "flow", "methane", "n2o", "temperature", "pressure", "status", "power", "heat", "production", "ratio", "other"
]

M3_PER_FT3 = 0.028316846592
KG_PER_LB = 0.45359237
KPA_PER_ATM = 101.325
PSI_PER_ATM = 14.7  # as the protocols print it, not 14.696
RANKINE_PER_KELVIN = 1.8
ZERO_CELSIUS_K = 273.15
SIXTY_FAHRENHEIT_K = 519.67 / RANKINE_PER_KELVIN
_LOWER_EXPLOSIVE_LIMIT = 0.05  # of methane in air
_N2O_MG_PER_M3_PER_PPM = 44.013 / 22.414  # molar mass over molar volume


@dataclass(frozen=True)
class Unit:
    name: str
    scale: float = 1.0
    offset: float = 0.0
    amount: bool = False
    """An amount per interval (or a totalizer's count) rather than a rate."""
    basis: Literal["", "actual", "standard", "mass", "absolute", "gauge"] = ""
    """What the name itself says; a channel may say the rest."""
    standard_k: float | None = None
    """The standard temperature that the name implies."""


def _rates(amounts: list[Unit]) -> list[Unit]:
    """Each amount, and each amount per second, minute, hour and day."""
    per_hour = {"s": 3600.0, "min": 60.0, "h": 1.0, "d": 1 / 24}
    rates = [replace(u, name=f"{u.name}/{t}", scale=u.scale * n) for u in amounts for t, n in per_hour.items()]
    return [replace(unit, amount=True) for unit in amounts] + rates


def _pressures() -> list[Unit]:
    kpa = {"kPa": 1.0, "Pa": 0.001, "hPa": 0.1, "MPa": 1000.0, "bar": 100.0, "mbar": 0.1}
    kpa |= {"inH2O": 0.24908891, "inHg": 3.386389, "mmHg": 0.133322387}
    atm = {name: size / KPA_PER_ATM for name, size in kpa.items()} | {"psi": 1 / PSI_PER_ATM}
    units = [Unit("atm", basis="absolute")]
    for name, size in atm.items():
        units += [Unit(name, size), Unit(f"{name}a", size, basis="absolute"), Unit(f"{name}g", size, basis="gauge")]
    return units


_FRACTIONS = [Unit("%", 0.01), Unit("fraction"), Unit("ppm", 1e-6), Unit("ppb", 1e-9)]
_MASSES = [Unit("kg", basis="mass"), Unit("lb", KG_PER_LB, basis="mass"), Unit("t", 1000.0, basis="mass")]
_VOLUMES = [
    Unit("ft3", M3_PER_FT3),
    Unit("acf", M3_PER_FT3, basis="actual"),
    Unit("scf", M3_PER_FT3, basis="standard", standard_k=SIXTY_FAHRENHEIT_K),
    Unit("Mscf", M3_PER_FT3 * 1e3, basis="standard", standard_k=SIXTY_FAHRENHEIT_K),
    Unit("MMscf", M3_PER_FT3 * 1e6, basis="standard", standard_k=SIXTY_FAHRENHEIT_K),
    Unit("m3"),
    Unit("am3", basis="actual"),
    Unit("Nm3", basis="standard", standard_k=ZERO_CELSIUS_K),
    Unit("Sm3", basis="standard"),
    Unit("l", 0.001),
]
_ENERGIES = [
    Unit("W", 0.001),
    Unit("kW"),
    Unit("MW", 1000.0),
    Unit("kWh", amount=True),
    Unit("MWh", 1000.0, amount=True),
    *_rates([Unit("MJ", 1 / 3.6), Unit("GJ", 1000 / 3.6), Unit("MMBtu", 1055.05585262 / 3.6)]),
]
_UNITS: dict[Measures, list[Unit]] = {
    "flow": _rates(_VOLUMES + _MASSES),
    "methane": _FRACTIONS,
    "ratio": _FRACTIONS,
    "n2o": [Unit("mg/m3"), *(replace(u, scale=u.scale * 1e6 * _N2O_MG_PER_M3_PER_PPM) for u in _FRACTIONS)],
    "temperature": [
        Unit("degF", 1 / RANKINE_PER_KELVIN, 459.67 / RANKINE_PER_KELVIN),
        Unit("degC", 1.0, ZERO_CELSIUS_K),
        Unit("K"),
        Unit("degR", 1 / RANKINE_PER_KELVIN),
    ],
    "pressure": _pressures(),
    "status": [Unit("on/off")],
    "power": _ENERGIES,
    "heat": _ENERGIES,
    "production": _rates([replace(unit, scale=unit.scale / 1000, basis="") for unit in _MASSES]),
}
_SPELLINGS = [
    (r"[\s_^().]", ""),
    (r"^(?:deg(?:rees?)?|[°o*˚])?([cfr])(?:elsius|ahrenheit|ankine)?$", r"deg\1"),
    (r"^(?:degk|°k|kelvin)$", "k"),
    (r"^(?:vol-?%|%(?:vol|v/v|ch4)|percent|pct)$", "%"),
    (r"^(pp[mb])v$", r"\1"),
    (r"^(?:mol/mol|frac)$", "fraction"),
    (r"^mg/nm3$", "mg/m3"),
    (r"^(a|s|ms|mms|)cf([mhd])$", r"\1cf/\2"),
    (r"^cf(?=/|$)", "ft3"),
    (r"^lbs(?=/|$)", "lb"),
    (r"^tonnes?(?=/|$)", "t"),
    (r"/m$", "/min"),
    (r"/(?:hr|hour)$", "/h"),
    (r"/day$", "/d"),
    (r"/sec$", "/s"),
    (r"^inwc", "inh2o"),
    (r"abs(?:olute)?$", "a"),
    (r"gauge$", "g"),
]


def _key(text: str) -> str:
    key = unicodedata.normalize("NFKC", text).casefold()
    for pattern, replacement in _SPELLINGS:
        key = re.sub(pattern, replacement, key)
    return key


_BY_KEY = {measures: {_key(unit.name): unit for unit in units} for measures, units in _UNITS.items()}

# Files state these, but no channel may: they leave the standard conditions open, or are a share of something else.
_ONLY_IN_FILES: dict[Measures, list[Unit]] = {
    "flow": [
        *_rates([Unit("Mcf", M3_PER_FT3 * 1e3), Unit("MMcf", M3_PER_FT3 * 1e6), Unit("ccf", M3_PER_FT3 * 100)]),
        *_rates([Unit("Nl", 0.001), Unit("Sl", 0.001), Unit("e3m3", 1000.0), Unit("kscf", M3_PER_FT3 * 1e3)]),
        *(Unit(f"Mcf{per}", M3_PER_FT3 * 1e3 * times) for per, times in (("h", 1), ("d", 1 / 24))),
        *(Unit(f"MMcf{per}", M3_PER_FT3 * 1e6 * times) for per, times in (("h", 1), ("d", 1 / 24))),
        *(Unit(name, 0.06) for name in ("lpm", "slpm", "nlpm", "slm")),
        *(Unit(name) for name in ("cmh", "scmh", "ncmh")),
    ],
    "methane": [Unit(name, _LOWER_EXPLOSIVE_LIMIT / 100) for name in ("%LEL", "LEL", "%UEG", "UEG")],
}
_IN_FILES = {
    measures: {_key(unit.name): unit for unit in _ONLY_IN_FILES.get(measures, [])} | units
    for measures, units in _BY_KEY.items()
}


def is_unit(measures: Measures, text: str) -> bool:
    """Whether a file's `text` is a unit of this quantity, be it one that no channel may have."""
    return measures not in ("status", "other") and _key(text) in _IN_FILES[measures]


def channel_unit(measures: Measures, text: str) -> str | None:
    """What a channel should declare for a file's `text`: that text, or a unit of its size, as Mscf for Mcf."""
    if not is_unit(measures, text):
        return None
    if _key(text) in _BY_KEY[measures]:
        return text
    theirs = _IN_FILES[measures][_key(text)]
    alike = (unit for unit in _UNITS[measures] if unit.amount == theirs.amount and unit.basis != "mass")
    return next((unit.name for unit in alike if isclose(unit.scale, theirs.scale)), None)


@lru_cache(maxsize=256)
def find_unit(measures: Measures, text: str) -> Unit:
    """The unit written as `text`, in any usual spelling; raises ValueError with a suggestion."""
    if measures == "other":
        return Unit(text)
    if unit := _BY_KEY[measures].get(_key(text)):
        return unit
    names = ["acfm", "scfm"] * (measures == "flow") + [unit.name for unit in _UNITS[measures]]
    raise ValueError(f"{text[:60]!r} is not a unit of {measures}; {suggest(text, names)}")


@lru_cache(maxsize=256)
def parse_quantity(measures: Measures, text: str) -> float:
    """A number with its unit, such as "15 degC" or "14.2 psia", in the base unit. It must be above zero there."""
    match = re.fullmatch(r"\s*([-+]?\d{1,9}(?:\.\d+)?)\s*([^\d.].*)", text)
    if not match:
        raise ValueError(f'{text[:60]!r} should be a number and its unit, such as "15 degC" or "101.325 kPa"')
    unit = find_unit(measures, match[2])
    value = float(match[1]) * unit.scale + unit.offset
    if unit.basis == "gauge" or value <= 0:
        raise ValueError(f"{text[:60]!r} should be an absolute {measures} above zero")
    return value


class Declaration(Protocol):
    """What a channel says of its unit."""

    @property
    def measures(self) -> Measures: ...
    @property
    def unit(self) -> str: ...
    @property
    def scale(self) -> Unit: ...
    @property
    def basis(self) -> str: ...


def same_unit(channel: Declaration, text: str) -> bool | None:
    """Whether a file's heading `text` agrees with the channel's unit; None if `text` is no unit that we know."""
    key = _key(text)
    if channel.measures in ("status", "other"):
        return True if key == _key(channel.unit) else None
    theirs = _IN_FILES[channel.measures].get(key)
    ours = channel.scale
    if theirs is None:
        return False if any(key in units for units in _BY_KEY.values()) else None
    same_size = isclose(theirs.scale, ours.scale) and isclose(theirs.offset, ours.offset)
    same_basis = theirs.basis == channel.basis or (not theirs.basis and channel.basis != "mass")
    return same_size and same_basis and theirs.amount == ours.amount
