"""Reading a site document's text."""

import codecs
import json
import tomllib
from datetime import date, time
from math import isfinite
from typing import Any

from firedamp.site import bounds
from firedamp.site.errors import Problem, SiteError


def parse_document(source: bytes | str) -> dict[str, Any]:
    """Parse TOML or JSON into plain JSON values, with dates as ISO 8601 text. Raises SiteError."""
    text = _decode(source) if isinstance(source, bytes) else source.removeprefix("\ufeff")
    language = "JSON" if text.lstrip().startswith("{") else "TOML"
    bounds.check_density(text)
    if language == "TOML":
        bounds.check_toml(text)
    try:
        parsed = json.loads(text, object_pairs_hook=_unique_keys) if language == "JSON" else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise SiteError([Problem("", f"not valid {language}: {error}")]) from None
    document: dict[str, Any] = plain(parsed)
    return document


def plain(value: Any, path: str = "") -> Any:
    """`value` as JSON that PostgreSQL can store. Raises SiteError for what it cannot."""
    try:
        return _plain(value, 0)
    except _Unstorable as fault:
        raise SiteError([Problem((path + fault.path).removeprefix("."), str(fault))]) from None


class _Unstorable(Exception):
    """Its path is gathered on the way out, since making one for each value would cost more than the values."""

    path = ""


def _plain(value: Any, depth: int) -> Any:
    if depth > bounds.DEEPEST:
        raise _Unstorable("is nested too deeply")
    if isinstance(value, dict):
        return {_key(key, depth): _plain_at(key, item, depth) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain_at(number, item, depth) for number, item in enumerate(value, start=1)]
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float) and not isfinite(value):
        raise _Unstorable("should be a finite number")
    if isinstance(value, int) and abs(value) >= 2**63:
        raise _Unstorable("is too large a number")
    if isinstance(value, str) and ("\0" in value or value != value.encode(errors="replace").decode()):
        raise _Unstorable("holds a NUL or half a character")
    return value


def _key(key: Any, depth: int) -> Any:
    if isinstance(key, str) and len(key) > bounds.LONGEST_KEY:
        raise _Unstorable(f"the key {key[:40]!r}... has over {bounds.LONGEST_KEY:,} characters")
    return _plain(key, depth)


def _plain_at(place: str | int, item: Any, depth: int) -> Any:
    try:
        return _plain(item, depth + 1)
    except _Unstorable as fault:
        fault.path = (f"[{place}]" if isinstance(place, int) else f".{place}") + fault.path
        raise


def _decode(source: bytes) -> str:
    wide = source.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return source.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = source.count(b"\n", 0, error.start) + 1
        raise SiteError([Problem("", f"line {line} is not UTF-8; save the document as UTF-8")]) from None


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key[:60]!r} appears twice")
        table[key] = value
    return table
