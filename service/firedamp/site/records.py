"""Records: dated facts that no gateway sends. Each protocol chooses its kinds and adds its own."""

import re
from typing import Annotated, ClassVar, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, model_validator

from firedamp.site.base import Drift, Model, Moment, Name, Text, in_order
from firedamp.site.clock import NEVER, locate

_SHA256 = r"^[0-9A-Fa-f]{64}$"


def is_sha256(value: object) -> bool:
    return isinstance(value, str) and re.fullmatch(_SHA256, value) is not None


def _sha256(value: str) -> str:
    if not is_sha256(value):
        raise ValueError(f"{value[:70]!r} is not an attachment's SHA-256, which `firedamp attachments add` prints")
    return value.lower()


Sha256 = Annotated[str, Field(json_schema_extra={"pattern": _SHA256}), AfterValidator(_sha256)]

Reason = Annotated[Text, Field(pattern=r"\S")]


class Record(Model):
    affects_rollups: ClassVar[bool] = False
    """Whether a protocol's `roll_up` or `corrections` reads this kind, so that a new one makes history stale."""

    kind: str
    note: Text = ""
    attachments: tuple[Sha256, ...] = Field(
        (), max_length=50, description="The SHA-256 of each document that is the evidence."
    )


class Interval(Model):
    """The time `[from, to)`."""

    start: Moment = Field(alias="from")
    end: Moment = Field(alias="to", description="Excluded.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not in_order(self.start, self.end):
            raise ValueError("`to` must come after `from`")
        return self

    def span(self, zone: ZoneInfo) -> tuple[int, int]:
        return locate(self.start, zone), locate(self.end, zone)


class IntervalRecord(Interval, Record):
    """A record that covers `[from, to)`."""


class Event(Record):
    """Something that may still be going on."""

    start: Moment = Field(alias="from")
    end: Moment | None = Field(None, alias="to", description="Excluded. A later record with the same `from` gives it.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end and not in_order(self.start, self.end):
            raise ValueError("`to` must come after `from`")
        return self

    def span(self, zone: ZoneInfo) -> tuple[int, int]:
        return locate(self.start, zone), locate(self.end, zone) if self.end else NEVER


class Release(IntervalRecord):
    """A person lifts one hold for this time, and answers for it."""

    kind: Literal["release"]
    code: Name = Field(description="The finding's code, such as sensor-stuck.")
    subject: Text = Field(description="The finding's subject, such as a channel's tag.")
    name: Name = Field(description="Who releases it.")
    reason: Reason = Field(description="What shows that the tonnes are sound.")


class Exclusion(IntervalRecord):
    """A person has a channel's readings count as missing for this time, and answers for it."""

    affects_rollups = True

    kind: Literal["exclusion"]
    channel: Name
    name: Name | None = Field(None, description="Who excludes them.")
    reason: Reason | None = Field(None, description="What shows that the readings are wrong.")

    @property
    def account(self) -> str:
        """Who and why, for a finding. What is left out is said, since a verifier will ask."""
        return f"{self.name or 'no name given'}: {(self.reason or 'no reason given').strip().rstrip('.')}"


class Inspection(Record):
    """An instrument cleaned and inspected; the note holds its as-found and as-left condition."""

    kind: Literal["inspection"]
    channel: Name
    time: Moment


class FieldCheck(Record):
    """An instrument compared with a reference."""

    affects_rollups = True

    kind: Literal["field-check"]
    channel: Name
    time: Moment
    drift: Drift = Field(description='(reading − reference) / reference, as found: 0.074 or "7.4%".')


class Calibration(Record):
    """An instrument calibrated by its maker or a certified service."""

    kind: Literal["calibration"]
    channel: Name
    time: Moment
