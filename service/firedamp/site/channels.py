"""A channel: one tag that a gateway sends, and how to read it."""

from functools import cached_property
from math import gcd
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, model_validator

from firedamp.site.base import Amount, InService, Model, Moment, Name, Names, Number, Positive, Text
from firedamp.site.clock import DAY, MINUTE, NEVER, locate, parse_duration
from firedamp.site.units import Measures, Unit, find_unit, parse_quantity

Stamps = Literal["start", "end"]
SAMPLED = "sample"
_LONGEST_HOLD = 7 * DAY


def _every(text: str) -> str:
    if text != SAMPLED and ((length := parse_duration(text)) < MINUTE or DAY % length):
        raise ValueError('should lie between "1m" and "1d" and divide a day evenly; faster readings are combined')
    return text


def _hold(text: str) -> str:
    if parse_duration(text) > _LONGEST_HOLD:
        raise ValueError('should be at most "7d"')
    return text


def _bounds(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("should be [lowest, highest]")
    return bounds


def _temperature(text: str) -> str:
    if not 250 < parse_quantity("temperature", text) < 320:
        raise ValueError(f'{text!r} is no standard temperature; usual ones are "0 degC", "15 degC" and "68 degF"')
    return text


def _air_pressure(text: str) -> str:
    if not 0.4 < parse_quantity("pressure", text) < 1.4:
        raise ValueError(f'{text!r} is not near one atmosphere, as "14.2 psia" and "101.325 kPa" are')
    return text


Bounds = Annotated[tuple[Number, Number], AfterValidator(_bounds)]
AirPressure = Annotated[Text, AfterValidator(_air_pressure)]


class Change(Model):
    """From a moment on, a channel is sent in another unit or at another cadence, or has another valid range."""

    start: Moment = Field(alias="from")
    unit: Name | None = None
    range: Bounds | None = Field(None, description="In the unit then sent.")
    every: Annotated[Text, AfterValidator(_every)] | None = Field(None, description='The new cadence, such as "2m".')


class Channel(InService):
    measures: Measures
    unit: Annotated[str, Field(max_length=40)] = Field("", description="The unit in which readings are sent.")
    every: Annotated[Text, AfterValidator(_every)] = Field(
        description='The cadence, such as "2m", "15m", "1h" or "1d"; "sample" for spot samples taken at any time.'
    )
    description: Text = ""
    range: Bounds | None = Field(None, description="A reading outside this range, ends included, counts as missing.")
    normal: Bounds | None = Field(None, description="The range that corroborates a gap in another channel.")
    columns: tuple[Name, ...] = Field((), max_length=50, description="Other names of this channel's column in files.")
    was: Names = Field((), max_length=50, description="Its former tag, or a list of them. It keeps their history.")
    stamps: Stamps | None = Field(None, description="Overrides the site's setting.")
    hold: Annotated[Text, AfterValidator(_hold)] | None = Field(
        None, description="For a value sent only on change: how long it stays true."
    )
    cutoff: Amount | None = Field(None, description="A reading this close to zero, on either side, counts as zero.")
    totalizer: bool = Field(False, description="Readings are a running count; a slot gets its increase.")
    rollover: Positive | None = Field(None, description="The count at which a totalizer returns to zero.")
    max_step: Positive | None = Field(None, description="A totalizer's greatest believable increase in one slot.")
    standard_temperature: Annotated[Text, AfterValidator(_temperature)] | None = Field(
        None, description='The temperature that a flow meter corrects to, such as "15 degC".'
    )
    standard_pressure: AirPressure | None = Field(None, description="The pressure that it corrects to; else 1 atm.")
    gauge: bool | None = Field(None, description="Whether a pressure is relative to the atmosphere.")
    changes: tuple[Change, ...] = Field((), max_length=100)

    @property
    def aliases(self) -> list[str]:
        """The other names under which its readings may come."""
        return [*self.was, *self.columns]

    @cached_property
    def scale(self) -> Unit:
        return find_unit(self.measures, "on/off" if self.measures == "status" else self.unit)

    @cached_property
    def cadence(self) -> int | None:
        """Microseconds per slot; None for spot samples, which have no slots.

        A channel whose cadence changes keeps one grid, fine enough for all of them.
        """
        return gcd(*self._lengths) or None

    @cached_property
    def slowest(self) -> int:
        """The longest cadence that it ever has; zero for spot samples."""
        return max(self._lengths, default=0)

    @cached_property
    def first_cadence(self) -> int:
        """The cadence before any change; zero for spot samples."""
        return 0 if self.every == SAMPLED else parse_duration(self.every)

    @cached_property
    def _lengths(self) -> list[int]:
        declared = [self.every, *(change.every for change in self.changes)]
        return [parse_duration(every) for every in declared if every and every != SAMPLED]

    def cadences(self, zone: ZoneInfo) -> list[tuple[int, int]]:
        """Each cadence with the instant from which it holds, in order of time."""
        later = {locate(change.start, zone): parse_duration(change.every) for change in self.changes if change.every}
        return [(-NEVER, self.first_cadence), *sorted(later.items())]

    def cadence_at(self, instant: int, zone: ZoneInfo) -> int:
        """How often readings are due at an instant; zero for spot samples."""
        if not self.changes:
            return self.first_cadence
        return [cadence for start, cadence in self.cadences(zone) if start <= instant][-1]

    def slowest_between(self, start: int, end: int, zone: ZoneInfo) -> int:
        """The longest cadence that it has in `[start, end)`."""
        later = [cadence for since, cadence in self.cadences(zone) if start < since < end]
        return max([self.cadence_at(start, zone), *later])

    @cached_property
    def hold_length(self) -> int:
        return parse_duration(self.hold) if self.hold else 0

    @cached_property
    def basis(self) -> str:
        """For a flow: actual, standard or mass. For a pressure: absolute or gauge."""
        if self.measures == "flow":
            return self.scale.basis or ("standard" if self.standard_temperature else "actual")
        if self.measures == "pressure":
            return self.scale.basis or ("gauge" if self.gauge else "absolute")
        return ""

    @cached_property
    def standard(self) -> tuple[float, float] | None:
        """The kelvin and atmospheres that a flow meter corrects to; None if it does not correct."""
        kelvin = self.scale.standard_k
        if self.standard_temperature:
            kelvin = parse_quantity("temperature", self.standard_temperature)
        if kelvin is None:
            return None
        return kelvin, parse_quantity("pressure", self.standard_pressure) if self.standard_pressure else 1.0

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if not self.unit and self.measures not in ("status", "other"):
            raise ValueError(f"needs a `unit`, as it measures {self.measures}")
        self._check_conditions()
        self._check_counter()
        self._check_cadences()
        for change in self.changes:
            other = find_unit(self.measures, change.unit) if change.unit else self.scale
            if other.amount != self.scale.amount or (other.basis, other.standard_k) not in {
                (self.scale.basis, self.scale.standard_k),
                (self.basis, None),
            }:
                raise ValueError(
                    f"cannot change from {self.unit} to {change.unit}; declare a second channel with dates"
                )
        return self

    def _check_conditions(self) -> None:
        named = self.scale.basis
        if self.standard_temperature or self.standard_pressure:
            if self.measures != "flow" or named in ("actual", "mass"):
                raise ValueError(f"a channel in {self.unit or self.measures} has no standard conditions")
            if self.standard is None:
                raise ValueError("`standard_pressure` needs `standard_temperature`")
        if named == "standard" and self.standard is None:
            raise ValueError(f'{self.unit} may mean 15 °C or 20 °C: say which, as in standard_temperature = "15 degC"')
        if self.gauge is not None and (self.measures != "pressure" or self.gauge != (self.basis == "gauge")):
            raise ValueError(f"`gauge` contradicts the unit {self.unit!r}")
        if self.measures == "pressure" and self.scale.name in ("psi", "inH2O") and self.gauge is None:
            raise ValueError(f"{self.unit} may be gauge or absolute: set gauge = true or gauge = false")

    def _check_cadences(self) -> None:
        changed = [change.every for change in self.changes if change.every]
        if changed and SAMPLED in (self.every, *changed):
            raise ValueError("cannot change between spot samples and a cadence; declare a second channel with dates")
        if self.cadence and self.cadence < MINUTE:
            raise ValueError('its cadences should all be multiples of one that is "1m" or longer')

    def _check_counter(self) -> None:
        if self.totalizer and not self.scale.amount:
            raise ValueError(f'a totalizer counts an amount, such as "scf" or "kWh", not {self.unit!r}')
        if not self.totalizer and (self.rollover or self.max_step):
            raise ValueError("`rollover` and `max_step` need totalizer = true")
        if self.hold and self.scale.amount:
            raise ValueError("an amount cannot have a `hold`: it would be counted again in every slot")
        if self.cadence is None and (self.hold or self.totalizer):
            raise ValueError("spot samples have no `hold` and are no totalizer")
