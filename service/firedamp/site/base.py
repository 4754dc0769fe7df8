"""The building blocks of site documents and records."""

import re
from datetime import date, datetime
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)

from firedamp.site.clock import NEVER, locate, parse_moment
from firedamp.site.errors import suggest
from firedamp.site.first_errors import StopsEarly

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_UNKNOWN_KEYS_NAMED = 10
_LARGEST = 1e15  # keeps every product of a few inputs finite


class Model(StopsEarly):
    """A table of a site document: immutable, and strict about its keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, serialize_by_alias=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            unknown = [str(key) for key in data if key not in known]
            faults = [f"unknown key {key[:60]!r}; {suggest(key, known)}" for key in unknown[:_UNKNOWN_KEYS_NAMED]]
            if len(unknown) > len(faults):
                faults.append("there are more unknown keys")
            if faults:
                raise ValueError(" Also: ".join(faults))
        return data


def _moment(value: Any) -> date | datetime:
    if isinstance(value, date):
        value = value.isoformat()
    if not isinstance(value, str):
        raise ValueError("should be a date (2026-03-01) or a time (2026-03-01T14:30-05:00)")
    return parse_moment(value)


def _day(value: Any) -> date:
    moment = _moment(value)
    if isinstance(moment, datetime):
        raise ValueError("should be a date without a time, such as 2026-03-01")
    return moment


def _name(value: str) -> str:
    if _CONTROL.search(value) or value != value.strip():
        raise ValueError("a name cannot hold control characters, or start or end with a space")
    return value


def _percent(value: Any) -> Any:
    if isinstance(value, str) and value.rstrip().endswith("%"):
        return float(value.rstrip()[:-1]) / 100
    return value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


_PERCENT = BeforeValidator(_percent, float | Annotated[str, Field(pattern=r"%\s*$")])

Moment = Annotated[
    date | datetime,
    PlainValidator(_moment),
    PlainSerializer(lambda moment: moment.isoformat()),
    WithJsonSchema({"type": "string", "anyOf": [{"format": "date"}, {"format": "date-time"}]}),
]
"""A date (local midnight) or a time (local unless it has an offset). `Site.instant` places it."""
Day = Annotated[date, BeforeValidator(_day)]
Name = Annotated[str, Field(min_length=1, max_length=128), AfterValidator(_name)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_listed, str | list[str])]
"""One name, or a list of them."""
Text = Annotated[str, Field(max_length=2000)]
Number = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST)]
Amount = Annotated[float, Field(ge=0, le=_LARGEST)]
Positive = Annotated[float, Field(gt=0, le=_LARGEST)]
Fraction = Annotated[float, Field(ge=0, le=1), _PERCENT]
"""From 0 to 1; "61.2%" is read as 0.612."""
Drift = Annotated[float, Field(gt=-1, le=1), _PERCENT]


def in_order(start: date | datetime, end: date | datetime) -> bool:
    """Whether `start` precedes `end`, as far as can be told without the site's zone."""
    zoned = [moment.tzinfo for moment in (start, end) if isinstance(moment, datetime) and moment.tzinfo]
    if len(zoned) == 1:
        start, end = (m.replace(tzinfo=None) if isinstance(m, datetime) else m for m in (start, end))
    return locate(start, ZoneInfo("UTC")) < locate(end, ZoneInfo("UTC"))


class InService(Model):
    """Something that may have come or gone during the project."""

    start: Moment | None = Field(None, alias="from", description="When it entered service.")
    until: Moment | None = Field(None, description="When it left service; that moment is excluded.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.start and self.until and not in_order(self.start, self.until):
            raise ValueError("`until` must come after `from`")
        return self

    def service(self, zone: ZoneInfo) -> tuple[int, int]:
        """The instants between which it is in service."""
        return (locate(self.start, zone) if self.start else -NEVER, locate(self.until, zone) if self.until else NEVER)
