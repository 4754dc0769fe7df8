"""What a message's times, values and qualities may look like. Each reader raises ValueError with the reason."""

import math
import re
from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

from firedamp.ingest import words
from firedamp.site.clock import SECOND, to_instant
from firedamp.store.rows import BAD, GOOD, UNCERTAIN

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_STATUS = dict.fromkeys(words.ON, 1.0) | dict.fromkeys(words.OFF, 0.0)
_CODE = re.compile(r"[0-9]{1,10}|0x[0-9a-f]{1,8}")
_UA_STATUS = re.compile(r"\(0x([0-9a-f]{1,8})\)$")  # as Telegraf writes it
_BY_UA_SEVERITY = (GOOD, UNCERTAIN, BAD, BAD)  # by a status code's top two bits
_CLASSIC_GOOD = range(192, 220)
_CLASSIC_UNCERTAIN = range(64, 128)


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
        early = to_instant(moment)
        late = to_instant(moment.replace(fold=1))
        if early != late:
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
    if count < 1e17:
        return round(count)
    return int(count) // 1000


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
        if not word or words.NO_VALUE.fullmatch(word):
            return math.nan
    raise ValueError(f"{quoted(value)} is not a number, a status such as ON or OFF, or null")


def read_quality(quality: object) -> int:
    """GOOD, UNCERTAIN or BAD, from a word or an OPC code."""
    verdict = None
    if isinstance(quality, bool):
        verdict = GOOD if quality else BAD
    elif isinstance(quality, int | float) and 0 <= quality < 2**32 and quality == int(quality):
        verdict = _from_code(int(quality))
    elif isinstance(quality, str) and len(quality) <= 500:
        verdict = _from_word(quality.strip().lower())
    if verdict is None:
        raise ValueError(f"{quoted(quality)} is not a quality; send good, uncertain, bad or an OPC code (192 is good)")
    return verdict


@lru_cache(maxsize=256)
def _from_word(word: str) -> int | None:
    if _CODE.fullmatch(word):
        return _from_code(int(word, 16 if "x" in word else 10))
    if status := _UA_STATUS.search(word):
        return _BY_UA_SEVERITY[int(status[1], 16) >> 30]
    word = word.removeprefix("status")
    if words.GOOD_QUALITY.fullmatch(word):
        return GOOD
    if word.startswith(("uncertain", "questionable")):
        return UNCERTAIN
    return BAD if words.BAD_QUALITY.fullmatch(word) else None


def _from_code(code: int) -> int | None:
    """Classic OPC, or above 16 bits OPC UA. They disagree on 0, which is taken as bad: doubt must not earn credits."""
    if code >= 2**16:
        return _BY_UA_SEVERITY[code >> 30] if code < 2**32 else None
    if code in _CLASSIC_GOOD:
        return GOOD
    if code in _CLASSIC_UNCERTAIN:
        return UNCERTAIN
    if code == 1 or code >= _CLASSIC_UNCERTAIN.stop:  # vendors' own codes; 1 often means good
        return None
    return BAD
