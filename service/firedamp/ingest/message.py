"""The message, and its forms on the wire: one object, an array, JSON Lines, Telegraf's JSON, or line protocol."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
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
from firedamp.ingest import line_protocol
from firedamp.ingest.line_protocol import Line, Precision
from firedamp.store.readings import QUALITIES
from firedamp.store.rows import GOOD, Rows

_PAYLOAD_BYTES = 256 * 1024  # with the largest message on top, still under a broker's default of 1 MiB
_ROWS_AT_ONCE = 10_000  # as Python objects, a whole file's rows would be large
_GZIP = b"\x1f\x8b"
_FIRST_THAT_FITS = Field(union_mode="left_to_right")  # quicker than looking for the best

Quality = Annotated[str | int | bool | None, Field(description="good, uncertain, bad, or an OPC code (192 is good).")]


class QualifiedValue(BaseModel):
    """A value with its quality."""

    model_config = ConfigDict(extra="forbid")

    value: SkipValidation[float | bool | str | None] = Field(None, description="May be left out beside a quality.")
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


class NoValue(Message):
    """A metric without a value, such as an OPC UA node's bad status. No field names its channel."""

    names: list[str] = Field(description="What its channel may be called, the surest name first.")


@with_config(ConfigDict(strict=True, extra="forbid"))
class PlainMessage(TypedDict):
    """The common case, a `Message` of bare numbers, which pydantic reads from the bytes in a single pass."""

    site: NotRequired[Annotated[str, Field(max_length=limits.NAME_LENGTH)]]
    time: Annotated[Annotated[str, Field(max_length=limits.NAME_LENGTH)] | int | float, _FIRST_THAT_FITS]
    values: Annotated[
        dict[str, Annotated[float | bool, _FIRST_THAT_FITS] | None], Field(max_length=limits.TAGS_PER_MESSAGE)
    ]


class Unreadable(NamedTuple):
    """Something in place of a message, with the site that it seems to speak of and the readings it seems to hold."""

    reason: str
    site: str | None = None
    readings: int = 1


class Unparsed(NamedTuple):
    """Bytes that are neither JSON nor line protocol."""

    text: bytes
    reason: str


Decoded = PlainMessage | Message | Unreadable

_plain_one = TypeAdapter(PlainMessage).validator.validate_json
_plain_many = TypeAdapter(Annotated[list[PlainMessage], Field(fail_fast=True)]).validator.validate_json


def decode(payload: bytes, precision: Precision | None = None) -> Sequence[Decoded]:
    """One entry for each message in the payload. Never raises. `precision` bears on line protocol only."""
    try:
        return _plain_many(payload) if payload[:1] == b"[" else (_plain_one(payload),)
    except ValidationError:
        return [_validated(item, precision) for item in split(payload)]


def decode_plain(payloads: Iterable[bytes]) -> list[PlainMessage] | None:
    """The message in each payload, if every one holds a plain message and nothing else."""
    try:
        return list(map(_plain_one, payloads))
    except ValidationError:
        return None


def split(payload: bytes, most: int = limits.MESSAGES_PER_PAYLOAD) -> list[Any]:
    """The payload's messages, each as parsed JSON, a `Line` or `Unparsed`."""
    try:
        items = _unwrapped(from_json(payload))
    except ValueError:
        items = _split_leniently(payload, most)
    if len(items) > most:
        return [Unparsed(payload, f"holds more than {most:,} messages; send it in parts")]
    return items


def _unwrapped(parsed: Any) -> list[Any]:
    if isinstance(parsed, dict) and "values" not in parsed and isinstance(parsed.get("metrics"), list):
        parsed = parsed["metrics"]  # a batch from Telegraf
    return parsed if isinstance(parsed, list) else [parsed]


def _split_leniently(payload: bytes, most: int) -> list[Any]:
    """Allow for a byte order mark, UTF-16, a stray byte in some name, a C string's NUL, and one message a line."""
    if payload.startswith(_GZIP):
        return [Unparsed(payload, "not JSON but gzip; send it unpacked, and leave compression to Kafka or HTTP")]
    text = payload.decode(json.detect_encoding(payload), errors="replace").strip("\0 \t\r\n").encode()
    if not text:
        return [Unparsed(payload, "empty")]
    try:
        return _unwrapped(from_json(text))
    except ValueError as error:
        reason = _not_json(text, error)
    lines = text.split(b"\n")
    has_line_protocol = any(map(line_protocol.begins_line, lines))
    items = _split_lines(lines, has_line_protocol, most)
    if len(items) > most or any(isinstance(item, dict | Line) for item in items):
        return items
    if has_line_protocol and isinstance(items[0], Unparsed):
        reason = items[0].reason
    return [Unparsed(payload, reason)]


def _split_lines(lines: list[bytes], has_line_protocol: bool, most: int) -> list[Any]:
    items: list[Any] = []
    number = 0
    while number < len(lines) and len(items) <= most:
        text = lines[number]
        taken = 1
        if has_line_protocol and not _begins_json(text):
            try:
                if not line_protocol.is_blank(text):
                    line, taken = line_protocol.read(lines, number)
                    items.append(line)
            except ValueError as error:
                items.append(Unparsed(text, str(error)))
        elif text.strip():
            try:
                items += _unwrapped(from_json(text))
            except ValueError as error:
                items.append(Unparsed(text, _not_json(text, error)))
        number += taken
    return items


def _begins_json(text: bytes) -> bool:
    return text.lstrip().startswith((b"{", b"["))


def _not_json(text: bytes, error: ValueError) -> str:
    if _begins_json(text):
        return f"not JSON: {error}"
    return f'not JSON: {error}; send JSON or InfluxDB line protocol (in Telegraf, data_format = "json" or "influx")'


def _validated(item: Any, precision: Precision | None) -> Message | Unreadable:
    if isinstance(item, Unparsed):
        return Unreadable(item.reason)
    if isinstance(item, Line):
        try:
            item = item.metric | {"timestamp": line_protocol.timestamp(item, precision)}
        except ValueError as error:
            return _unreadable(_from_telegraf(item.metric)[1], f"time: {error}")
    if not isinstance(item, dict):
        return Unreadable("should be an object with `time` and `values`")
    model = Message
    if "values" not in item and isinstance(item.get("fields"), dict):
        model, item = _from_telegraf(item)
    elif item.get("values") == {} and item.get("quality") is not None:
        return _unreadable(item, "values: a quality came with no tag; name each tag that it is for, with null")
    try:
        return model.model_validate(item)
    except ValidationError as error:
        faults = {str(fault["loc"][0]): fault["msg"] for fault in reversed(error.errors())}
        return _unreadable(item, ", ".join(f"{field}: {fault}" for field, fault in sorted(faults.items())))


def _unreadable(message: dict[str, Any], reason: str) -> Unreadable:
    site = message.get("site")
    values = message.get("values")
    readings = len(values) if isinstance(values, dict) else 0
    return Unreadable(reason, site if isinstance(site, str) else None, max(1, readings))


def _from_telegraf(metric: dict[str, Any]) -> tuple[type[Message], dict[str, Any]]:
    """The kind of message that a metric is, and its keys."""
    name = metric.get("name")
    tags = metric["tags"] if isinstance(metric.get("tags"), dict) else {}
    values = dict(metric["fields"])
    # The OPC UA inputs add these fields to each node's value.
    quality = values.pop("Quality", values.pop("quality", None))
    values.pop("DataType", None)
    # Inputs that read one bare number, as from an MQTT topic, call it "value"; the metric's name is then the tag.
    if list(values) == ["value"] and isinstance(name, str):
        values = {name: values["value"]}
    message = {"site": tags.get("site"), "quality": quality, "values": values}
    if "timestamp" in metric:
        message["time"] = metric["timestamp"]
    if values:
        return Message, message
    return NoValue, message | {"names": _channel_names(name, tags)}


def _channel_names(name: object, tags: dict[str, Any]) -> list[str]:
    """What the channel of a metric without fields may be called, the surest name first."""
    names = [tags.get("channel")]
    if isinstance(node := tags.get("id"), str):
        _, _, identifier = node.partition(";s=")  # ns=2;s=Gob1.Temperature
        names += [node, identifier]
    names.append(name)
    return [each for each in names if each and isinstance(each, str)]


def encode(site: str, tags: dict[int, str], rows: Rows) -> Iterator[bytes]:
    """Rows as arrays of messages of a size that Kafka takes. Values of one tag and instant keep their order."""
    messages: list[bytes] = []
    size = 0
    for time, values in _by_instant(tags, rows):
        messages.append(orjson.dumps({"site": site, "time": time, "values": values}))  # writes NaN as null
        size += len(messages[-1])
        if size >= _PAYLOAD_BYTES:
            yield b"[%b]" % b",".join(messages)
            messages = []
            size = 0
    if messages:
        yield b"[%b]" % b",".join(messages)


def _by_instant(tags: dict[int, str], rows: Rows) -> Iterator[tuple[str, dict[str, Any]]]:
    rows = rows.take(np.argsort(rows["time"], kind="stable"))
    values: dict[str, Any] = {}
    instant = 0
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        for channel, _, time, quality, value in rows[start : start + _ROWS_AT_ONCE].tolist():
            tag = tags[channel]
            if values and (time != instant or tag in values):
                yield _iso(instant), values
                values = {}
            instant = time
            plain = quality == GOOD or math.isnan(value)
            values[tag] = value if plain else {"value": value, "quality": QUALITIES[quality]}
    if values:
        yield _iso(instant), values


def _iso(instant: int) -> str:
    return f"{np.datetime64(instant, 'us')}".removesuffix(".000000") + "Z"
