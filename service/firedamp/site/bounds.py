"""Refusing a text before it is parsed, if parsing it would cost far more than a real document of its size."""

import re
from itertools import islice

from firedamp.site.errors import Problem, SiteError

DEEPEST = 12
LONGEST_KEY = 2_000

_VALUES_ALLOWED = 200_000
_CHARACTERS_PER_FURTHER_VALUE = 8  # a real record has over twice as many
# Each takes the TOML parser a kilobyte. A thousand channels with every key have under half as many.
_MOST_NAMES = 50_000

# No pattern fails once it has begun, and none goes back, so the time follows the length even for a broken text.
_STRING = r"""(?:"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?)"""
_LONG_STRING = r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}|' + r"'''(?:[^']++|'(?!''))*+'{0,5}"
_PART = re.compile(rf"[A-Za-z0-9_-]++|{_STRING}")
_TOKEN = re.compile(
    rf"""\#.*+ | {_LONG_STRING}
       | (?P<header>^[ \t]*+\[\[?+[ \t]*+(?!\"\"\"|'''))?
         (?P<key>(?:{_PART.pattern})(?:[ \t]*+\.[ \t]*+(?:{_PART.pattern}))*+)
         (?P<assigned>[ \t]*+=)?""",
    re.VERBOSE | re.MULTILINE,
)


def check_density(text: str) -> None:
    """For TOML and JSON. Raises SiteError."""
    most = _VALUES_ALLOWED + len(text) // _CHARACTERS_PER_FURTHER_VALUE
    if sum(map(text.count, ",[{")) > most:
        raise SiteError([Problem("", f"holds over {most:,} values, lists and tables, which is too many for its size")])


def check_toml(text: str) -> None:
    """The parser's time and memory grow with the square of a dotted key's parts. Raises SiteError."""
    names: set[tuple[str, ...]] = set()
    table = ""
    dots = 0
    for token in _TOKEN.finditer(text):
        key = token["key"]
        if key is None:
            continue
        parts = [key]
        if "." in key:
            parts = [part[0] for part in islice(_PART.finditer(key), DEEPEST + 2)]
        if len(parts) > DEEPEST + 1:
            raise _refusal(text, token, f"the key {key[:40]!r}... is nested too deeply")
        if len(key) > LONGEST_KEY and any(len(part) > LONGEST_KEY and part[0] not in "\"'" for part in parts):
            raise _refusal(text, token, f"{key[:40]!r}... is too long for a key or a number")
        if token["assigned"]:
            names.update((table, *parts[:end]) for end in range(1, len(parts) + 1))
        elif token["header"]:
            table = key
            names.update(("", *parts[:end]) for end in range(1, len(parts) + 1))
        else:
            continue
        dots += len(parts) - 1
        if len(names) > _MOST_NAMES:
            raise _refusal(text, token, f"there are over {_MOST_NAMES:,} different keys")
        if dots > _VALUES_ALLOWED:
            raise _refusal(text, token, f"the keys have over {_VALUES_ALLOWED:,} dots in all")


def _refusal(text: str, token: re.Match[str], fault: str) -> SiteError:
    line = text.count("\n", 0, token.start()) + 1
    return SiteError([Problem("", f"line {line}: {fault}")])
