"""The message, and its forms on the wire: one object, an array, JSON Lines, or Telegraf's JSON."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Annotated, Any, NamedTuple, NotRequired

import numpy as np
import orjson
from pydantic import (
    AliasChoices,
    BaseModel,
    ConfigDict,
    Field,
    SkipValidation,
    TypeAdapter,
    ValidationError,
    with_config,
)
from pydantic_core import from_json
from typing_extensions import TypedDict

from firedamp import limits
from firedamp.store.readings import QUALITIES
from firedamp.store.rows import GOOD, Rows

_PAYLOAD_BYTES = 256 * 1024  # with the largest message on top, still under a broker's default of 1 MiB

Quality = Annotated[str | int | bool | None, Field(description="good, uncertain, bad, or an OPC code (192 is good).")]


class QualifiedValue(BaseModel):
    """A value with its quality."""

    model_config = ConfigDict(extra="forbid")

    value: SkipValidation[float | bool | str | None]
    quality: SkipValidation[Quality] = None


class Message(BaseModel):
    """The readings of one site at one instant. Other keys are ignored."""

    model_config = ConfigDict(strict=True)

    site: str | None = Field(
        None, max_length=limits.NAME_LENGTH, description="May be left to the route, the topic or the Kafka key."
    )
    time: Annotated[str, Field(max_length=limits.NAME_LENGTH)] | int | float = Field(
        validation_alias=AliasChoices("time", "timestamp"),
        description="ISO 8601 (the site's time if it has no offset), or seconds or milliseconds since 1970.",
        examples=["2026-03-01T12:15:00Z"],
    )
    # Each value is validated by itself, later, so that one that is bad does not cost its neighbours.
    values: dict[str, SkipValidation[float | bool | str | QualifiedValue | None]] = Field(
        max_length=limits.TAGS_PER_MESSAGE,
        description="By tag, in the channel's unit. Null is no value.",
        examples=[{"FT-101": 412.5, "XS-301": True, "TT-101": {"value": 71.3, "quality": "bad"}, "PT-101": None}],
    )
    quality: SkipValidation[Quality] = Field(None, description="Of the values that do not state their own.")


@with_config(ConfigDict(strict=True, extra="forbid"))
class PlainMessage(TypedDict):
    """The common case, a `Message` of bare numbers, which pydantic reads from the bytes in a single pass."""

    site: NotRequired[Annotated[str, Field(max_length=limits.NAME_LENGTH)]]
    time: Annotated[str, Field(max_length=limits.NAME_LENGTH)] | int | float
    values: Annotated[dict[str, float | bool | None], Field(max_length=limits.TAGS_PER_MESSAGE)]


class Unreadable(NamedTuple):
    """Something in place of a message, with the site that it seems to speak of and the readings it seems to hold."""

    reason: str
    site: str | None = None
    readings: int = 1


class NotJson(NamedTuple):
    text: bytes
    reason: str


Decoded = PlainMessage | Message | Unreadable

_plain_one = TypeAdapter(PlainMessage).validator.validate_json
_plain_many = TypeAdapter(Annotated[list[PlainMessage], Field(fail_fast=True)]).validator.validate_json


def decode(payload: bytes) -> Sequence[Decoded]:
    """One entry for each message in the payload. Never raises."""
    try:
        return _plain_many(payload) if payload[:1] == b"[" else (_plain_one(payload),)
    except ValidationError:
        return [_validated(item) for item in split(payload)]


def split(payload: bytes) -> list[Any]:
    """The payload's messages as parsed JSON, with `NotJson` in place of what does not parse."""
    try:
        items = _unwrapped(from_json(payload))
    except ValueError:
        items = _split_leniently(payload)
    if len(items) > limits.MESSAGES_PER_PAYLOAD:
        return [NotJson(payload, f"holds more than {limits.MESSAGES_PER_PAYLOAD:,} messages; send it in parts")]
    return items


def _unwrapped(parsed: Any) -> list[Any]:
    if isinstance(parsed, dict) and "values" not in parsed and isinstance(parsed.get("metrics"), list):
        parsed = parsed["metrics"]  # a batch from Telegraf
    return parsed if isinstance(parsed, list) else [parsed]


def _split_leniently(payload: bytes) -> list[Any]:
    """Allow for a byte order mark, UTF-16, a stray byte in some name, a C string's NUL, and one message a line."""
    text = payload.decode(json.detect_encoding(payload), errors="replace").strip("\0 \t\r\n").encode()
    try:
        return _unwrapped(from_json(text))
    except ValueError as error:
        whole = NotJson(payload, f"not JSON: {error}" if text else "empty")
    items: list[Any] = []
    for line in text.split(b"\n"):
        if len(items) > limits.MESSAGES_PER_PAYLOAD:
            return items
        try:
            items += _unwrapped(from_json(line)) if line.strip() else []
        except ValueError as error:
            items.append(NotJson(line, f"not JSON: {error}"))
    return items if any(isinstance(item, dict) for item in items) else [whole]


def _validated(item: Any) -> Message | Unreadable:
    if isinstance(item, NotJson):
        return Unreadable(item.reason)
    if not isinstance(item, dict):
        return Unreadable("should be an object with `time` and `values`")
    if "values" not in item and isinstance(item.get("fields"), dict):
        item = _from_telegraf(item)
    try:
        return Message.model_validate(item)
    except ValidationError as error:
        faults = {str(fault["loc"][0]): fault["msg"] for fault in reversed(error.errors())}
        site, values = item.get("site"), item.get("values")
        return Unreadable(
            ", ".join(f"{field}: {fault}" for field, fault in sorted(faults.items())),
            site if isinstance(site, str) else None,
            max(1, len(values)) if isinstance(values, dict) else 1,
        )


def _from_telegraf(metric: dict[str, Any]) -> dict[str, Any]:
    values, message = dict(metric["fields"]), {}
    with suppress(KeyError):
        message["time"] = metric["timestamp"]
    with suppress(KeyError, TypeError):
        message["site"] = metric["tags"]["site"]
    # The OPC UA inputs add these fields to each node's value.
    message["quality"] = values.pop("Quality", values.pop("quality", None))
    values.pop("DataType", None)
    # Inputs that read one bare number, as from an MQTT topic, call it "value"; the metric's name is then the tag.
    if list(values) == ["value"] and isinstance(metric.get("name"), str):
        values = {metric["name"]: values["value"]}
    return message | {"values": values}


def encode(site: str, tags: dict[int, str], rows: Rows) -> Iterator[bytes]:
    """Rows as arrays of messages of a size that Kafka takes. Values of one tag and instant keep their order."""
    messages: list[bytes] = []
    size = 0
    for time, values in _by_instant(tags, rows):
        messages.append(orjson.dumps({"site": site, "time": time, "values": values}))  # writes NaN as null
        if (size := size + len(messages[-1])) >= _PAYLOAD_BYTES:
            yield b"[%b]" % b",".join(messages)
            messages, size = [], 0
    if messages:
        yield b"[%b]" % b",".join(messages)


def _by_instant(tags: dict[int, str], rows: Rows) -> Iterator[tuple[str, dict[str, Any]]]:
    rows = rows.take(np.argsort(rows["time"], kind="stable"))
    values: dict[str, Any] = {}
    instant = 0
    for start in range(0, len(rows), 10_000):  # as Python objects, a whole file's rows would be large
        for channel, time, quality, value in rows[start : start + 10_000].tolist():
            tag = tags[channel]
            if values and (time != instant or tag in values):
                yield _iso(instant), values
                values = {}
            instant = time
            plain = quality == GOOD or value != value
            values[tag] = value if plain else {"value": value, "quality": QUALITIES[quality]}
    if values:
        yield _iso(instant), values


def _iso(instant: int) -> str:
    return f"{np.datetime64(instant, 'us')}".removesuffix(".000000") + "Z"
