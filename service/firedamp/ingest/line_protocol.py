"""InfluxDB line protocol, Telegraf's default format: `modbus,site=north-gob FT-101=412.5 1772367300000000000`."""

import codecs
import re
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from line_protocol_parser import LineFormatError, parse_line

Precision = Literal["ns", "n", "us", "u", "ms", "s", "m", "h"]
"""The unit of a timestamp, as InfluxDB 1 and 2 spell it."""

_NANOSECONDS: dict[str, int] = {
    "ns": 1,
    "n": 1,
    "us": 10**3,
    "u": 10**3,
    "ms": 10**6,
    "s": 10**9,
    "m": 60 * 10**9,
    "h": 3600 * 10**9,
}
# From 1973 to 5138. A count outside it would be taken for one of another unit.
_PLAUSIBLE_NANOSECONDS = range(10**17, 10**20)

_LINES_PER_STRING = 20
# A measurement with its tags, a space, and the first field's key. JSON and comments begin otherwise.
_BEGINNING = re.compile(rb'\s*+(?![{\["#])(?:[^\s\\]|\\.)++ ++(?:[^\s=,\\]|\\.)++=')
_TIMESTAMP = re.compile(rb" \d{6,19}\s*$")
_ADVICE = (
    "write `name,site=SITE TAG=1.5,TAG=2 TIMESTAMP`, with text in double quotes, a backslash before a space, "
    "comma or = in a name, and no field for a value that is missing"
)


class Line(NamedTuple):
    """A line as it was sent, and the same metric in the shape of Telegraf's JSON."""

    text: bytes
    metric: dict[str, Any]


def begins_line(text: bytes) -> bool:
    """Whether this is meant as a line of the protocol, though the rest of it may be faulty."""
    return _BEGINNING.match(text) is not None


def is_blank(text: bytes) -> bool:
    """Whether a line is empty or a comment."""
    return text.lstrip()[:1] in (b"", b"#")


def recognises(start: bytes) -> bool:
    """Whether a body that starts so is line protocol. A logger's file may have a line or two such as `Unit id=5`."""
    start = start.removeprefix(codecs.BOM_UTF8).rstrip(b"\0")
    lines = [line for line in start.split(b"\n") if not is_blank(line)]
    begun = [line for line in lines if begins_line(line)]
    if not begun or b"\0" in start:
        return False
    stamped = [line for line in begun if _TIMESTAMP.search(line)]
    return len(begun) == len(lines) or 3 * len(stamped) >= len(lines)


def read(lines: Sequence[bytes], first: int) -> tuple[Line, int]:
    """The metric at `lines[first]`, and how many lines it takes, since a string may hold line breaks.

    Raises ValueError with the reason.
    """
    try:
        return _parsed(lines[first]), 1
    except LineFormatError as error:
        fault = str(error).rstrip(".")
    if b'="' in lines[first]:
        for last in range(first + 1, min(first + _LINES_PER_STRING, len(lines))):
            if b'"' not in lines[last]:
                continue
            try:
                return _parsed(b"\n".join(lines[first : last + 1])), last + 1 - first
            except LineFormatError:
                continue
    raise ValueError(f"not InfluxDB line protocol ({fault}); {_ADVICE}")


def _parsed(text: bytes) -> Line:
    point = parse_line(text.strip().decode())
    metric = {
        "name": point["measurement"],
        "tags": point["tags"],
        "fields": point["fields"],
        "timestamp": point["time"],
    }
    return Line(text, metric)


def timestamp(line: Line, precision: Precision | None) -> int:
    """The line's time as a count since 1970 whose size tells its unit. Raises ValueError with the reason."""
    count: int | None = line.metric["timestamp"]
    if count is None:
        # InfluxDB would use the time of arrival. That dates a backlog wrongly, and stores a retried line twice.
        raise ValueError(
            "the line has no timestamp; end it with the time of measuring, as a count since 1970 "
            "(in Telegraf, remove `influx_omit_timestamp`)"
        )
    if precision is None:
        return count
    nanoseconds = count * _NANOSECONDS[precision]
    if nanoseconds not in _PLAUSIBLE_NANOSECONDS:
        raise ValueError(f"{count} is no likely time with precision={precision}; check that and the sender's clock")
    return nanoseconds
