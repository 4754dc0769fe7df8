"""What a message's times, values and qualities may look like. Each reader raises ValueError with the reason."""

import math
import re
from datetime import datetime
from zoneinfo import ZoneInfo

from firedamp.site.clock import SECOND, to_instant
from firedamp.store.rows import BAD, GOOD, UNCERTAIN

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_STATUS = dict.fromkeys(("true", "on", "running", "run", "yes"), 1.0)
_STATUS |= dict.fromkeys(("false", "off", "stopped", "stop", "no"), 0.0)
_NO_VALUE = re.compile(r"|[+-]?(nan|inf|infinity)|null|none|n/?a|bad.*|#.*|\[-\d+\].*|i/o timeout|calc failed|no data")
_UA_CODE = re.compile(r"\(0x([0-9a-f]{1,8})\)$")


def quoted(value: object) -> str:
    """The start of a sender's value, for a reason."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def read_time(time: str | float, zone: ZoneInfo) -> int:
    """The instant of an ISO 8601 time, taken as local if it has no offset, or of a count since 1970."""
    if not isinstance(time, str):
        return _from_epoch(time)
    text = time.strip().upper()
    if text[4:5] != "-" and _NUMBER.fullmatch(text.lower()):
        return _from_epoch(int(text) if text.isdigit() else float(text))
    try:
        # Python takes any character after the date as the separator, and would read an offset there as the time.
        if text[4:5] == "-" and text[10:11] not in "T ":
            raise ValueError
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{quoted(time)} is neither ISO 8601 (2026-03-01T12:15:00Z) nor a count since 1970") from None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if (early := to_instant(moment)) != (late := to_instant(moment.replace(fold=1))):
            fault = "occurs twice" if early < late else "does not occur"
            raise ValueError(f"{quoted(time)} {fault} in {zone.key}, as the clocks change; send the offset or UTC")
    return to_instant(moment)


def _from_epoch(count: float) -> int:
    """Seconds, milliseconds, microseconds or nanoseconds: for the dates that we accept, their sizes never overlap."""
    if not abs(count) < 1e20:
        raise ValueError(f"{quoted(count)} is not a count of seconds or milliseconds since 1970")
    if count < 1e11:
        return round(count * SECOND)
    if count < 1e14:
        return round(count * 1000)
    return round(count) if count < 1e17 else int(count) // 1000


def read_value(value: object) -> float:
    """A number, a status or a word for no value, which is NaN."""
    if value is None:
        return math.nan
    if isinstance(value, int | float):
        try:
            return float(value)
        except OverflowError:
            return math.nan
    if isinstance(value, str) and len(word := value.strip().lower()) <= 100:
        if _NUMBER.fullmatch(word):
            return float(word)
        if word in _STATUS:
            return _STATUS[word]
        if _NO_VALUE.fullmatch(word):
            return math.nan
    raise ValueError(f"{quoted(value)} is not a number, a status such as ON or OFF, or null")


def read_quality(quality: object) -> int:
    """GOOD, UNCERTAIN or BAD, from a word or an OPC code."""
    if isinstance(quality, bool):
        return GOOD if quality else BAD
    if isinstance(quality, int | float) and 0 <= quality < 2**32 and quality == int(quality):
        return _from_code(int(quality))
    if isinstance(quality, str) and len(word := quality.strip().lower()) <= 500:
        if word.isascii() and word.isdigit() and int(word) < 2**32:
            return _from_code(int(word))
        if code := _UA_CODE.search(word):  # as Telegraf writes an OPC UA status
            return (GOOD, UNCERTAIN, BAD, BAD)[int(code[1], 16) >> 30]
        word = word.removeprefix("status")
        if word == "ok" or word.startswith("good"):
            return GOOD
        if word.startswith(("uncertain", "questionable")):
            return UNCERTAIN
        if word.startswith("bad"):
            return BAD
    raise ValueError(f"{quoted(quality)} is not a quality; send good, uncertain, bad or an OPC code (192 is good)")


def _from_code(code: int) -> int:
    """Classic OPC has 16 bits and OPC UA 32. They disagree on 0, which is taken as bad: doubt must not earn credits."""
    if code < 2**16:
        return (BAD, UNCERTAIN, BAD, GOOD)[code >> 6 & 3]
    return (GOOD, UNCERTAIN, BAD, BAD)[code >> 30]
