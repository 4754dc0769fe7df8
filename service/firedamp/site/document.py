"""Reading a site document's text."""

import codecs
import json
import tomllib
from datetime import date, time
from math import isfinite
from typing import Any

from firedamp.site.errors import Problem, SiteError

_DEEPEST = 12


def parse_document(source: bytes | str) -> dict[str, Any]:
    """Parse TOML or JSON into plain JSON values, with dates as ISO 8601 text. Raises SiteError."""
    text = _decode(source) if isinstance(source, bytes) else source.removeprefix("\ufeff")
    language = "JSON" if text.lstrip().startswith("{") else "TOML"
    try:
        parsed = json.loads(text, object_pairs_hook=_unique_keys) if language == "JSON" else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise SiteError([Problem("", f"not valid {language}: {error}")]) from None
    document: dict[str, Any] = plain(parsed)
    return document


def plain(value: Any, path: str = "", depth: int = 0) -> Any:
    """`value` as JSON that PostgreSQL can store. Raises SiteError for what it cannot."""
    if depth > _DEEPEST:
        raise SiteError([Problem(path, "is nested too deeply")])
    if isinstance(value, dict):
        return {
            plain(key, path, depth): plain(item, f"{path}.{key}".removeprefix("."), depth + 1)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [plain(item, f"{path}[{number}]", depth + 1) for number, item in enumerate(value, start=1)]
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float) and not isfinite(value):
        raise SiteError([Problem(path, "should be a finite number")])
    if isinstance(value, int) and abs(value) >= 2**63:
        raise SiteError([Problem(path, "is too large a number")])
    if isinstance(value, str) and ("\0" in value or value != value.encode(errors="replace").decode()):
        raise SiteError([Problem(path, "holds a NUL or half a character")])
    return value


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
