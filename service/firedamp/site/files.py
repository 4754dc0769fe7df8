"""The `[files]` table of a site document: answers to what a file of readings leaves open."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import ConfigDict, Field, field_validator

from firedamp.site.first_errors import StopsEarly

NO_COLUMN = "none"
_DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}


class FileSettings(StopsEarly):
    """Every key is optional: what is not set is worked out from the file, or refused if the file is ambiguous."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    encoding: str | None = Field(None, max_length=40, description="Text encoding, such as utf-8, cp1252 or shift_jis.")
    delimiter: str | None = Field(
        None, description="What separates the columns: comma, semicolon, tab, pipe, space, or the character itself."
    )
    decimal: Literal["point", "comma"] | None = Field(
        None, description="The decimal mark. With point, 1,234 is over a thousand; with comma, it is just over one."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="The order of day, month and year in dates such as 01/02/26."
    )
    time_column: str | None = Field(
        None, max_length=400, description="The column that holds the time, or several joined by a plus sign: Date+Time."
    )
    time_format: str | None = Field(
        None,
        max_length=100,
        description="How times are written: epoch-s, epoch-ms, epoch-us, epoch-ns, serial (spreadsheet days), "
        "or a strptime pattern such as %Y-%j %H%M.",
    )
    timezone: str | None = Field(
        None,
        max_length=100,
        description="The zone of times that carry no offset, if it is not the site's: America/Denver, UTC, or "
        "UTC-05:00 for a logger that ignores daylight saving.",
    )
    repeated_hour: Literal["first", "second"] | None = Field(
        None, description="Which pass of the autumn's repeated hour is meant where the order of the rows does not tell."
    )
    sheet: str | None = Field(None, max_length=100, description="The one sheet of a workbook to read, by its name.")
    header_line: int | None = Field(None, ge=1, le=1000, description="The line that names the columns, counted from 1.")
    tag_column: str | None = Field(None, max_length=200, description="In a long file, the column that holds the tag.")
    value_column: str | None = Field(
        None, max_length=200, description="In a long file, the column that holds the value."
    )
    quality_column: str | None = Field(
        None, max_length=200, description="The one column that holds the quality of all readings, or none."
    )
    instrument_column: str | None = Field(
        None, max_length=200, description="The column that tells the rows of several instruments apart, or none."
    )
    not_units: list[str] | None = Field(
        None, max_length=100, description="Headings that only seem to state a unit, such as Temp_C for thermocouple C."
    )
    no_value: list[str] | None = Field(
        None, max_length=100, description="Further texts or numbers that mean no value, such as -999 or OFFLINE."
    )
    good_quality: list[str] | None = Field(
        None,
        max_length=100,
        description="The words or codes that mean good quality, in place of the usual ones. All others are then bad.",
    )
    status_on: list[str] | None = Field(
        None, max_length=100, description="Further words that mean 1 in a status channel, such as Lit or Open."
    )
    status_off: list[str] | None = Field(
        None, max_length=100, description="Further words that mean 0 in a status channel, such as Tripped or Closed."
    )
    last_line: Literal["keep", "reject"] | None = Field(
        None, description="What to do with the last value of a file that has no final line end and may be cut short."
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                "a".encode(name)
            except (LookupError, ValueError):
                raise ValueError(f"{name!r} is not a text encoding; try utf-8, utf-16 or cp1252") from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        if text is None:
            return None
        character = _DELIMITER_NAMES.get(text.lower(), text)
        if len(character) != 1 or character.isalnum() or character in '"\r\n\0':
            raise ValueError("give comma, semicolon, tab, pipe, space, or one punctuation mark")
        return character

    @field_validator("time_format")
    @classmethod
    def _known_format(cls, text: str | None) -> str | None:
        if text in (None, "epoch-s", "epoch-ms", "epoch-us", "epoch-ns", "serial"):
            return text
        if "%Y" not in str(text) and "%y" not in str(text):
            raise ValueError("give epoch-s, epoch-ms, epoch-us, epoch-ns, serial, or a strptime pattern with a year")
        return text

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and named_zone(name) is None:
            raise ValueError(f"{name!r} is not a time zone; write it like America/Denver, UTC or UTC-05:00")
        return name

    @field_validator("not_units", "no_value", "good_quality", "status_on", "status_off", mode="before")
    @classmethod
    def _as_texts(cls, items: object) -> object:
        """People write `no_value = -999` as readily as `no_value = ["-999"]`."""
        if isinstance(items, str | int | float):
            items = [items]
        if isinstance(items, list | tuple):
            return [str(item) if isinstance(item, int | float) else item for item in items]
        return items

    def overridden_by(self, other: "FileSettings | None") -> Self:
        """These settings, with those that `other` sets taking their place."""
        return self.model_copy(update=other.model_dump(exclude_none=True)) if other else self


def named_zone(name: str) -> tzinfo | None:
    """The zone of an IANA name or of a fixed offset such as UTC-05:00; None for anything else."""
    name = name.strip()
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if match := re.fullmatch(r"(?:UTC|GMT)? ?([+-])(0?[0-9]|1[0-4])(?::?([0-5][0-9]))?", name, re.IGNORECASE):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None
