"""What is wrong with a site document, in the words of the person who wrote it."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any, NamedTuple

from pydantic import ValidationError
from pydantic_core import ErrorDetails

_MOST_CHOICES_SHOWN = 30


class Problem(NamedTuple):
    path: str
    message: str

    def __str__(self) -> str:
        return f"{self.path}: {self.message}" if self.path else self.message


class SiteError(Exception):
    """A site document or a record that cannot be used."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = list(problems)
        super().__init__("\n".join(map(str, self.problems)))


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, else all of them."""
    known = {choice.casefold(): choice for choice in choices}
    if close := get_close_matches(word[:100].casefold(), known, n=1):
        return f"did you mean {known[close[0]]!r}?"
    if not known:
        return "none is defined"
    more = ", ..." if len(known) > _MOST_CHOICES_SHOWN else ""
    return f"choose from {', '.join(list(known.values())[:_MOST_CHOICES_SHOWN])}{more}"


def explain(error: ValidationError, document: Any) -> SiteError:
    """Reword pydantic's errors for `document`."""
    return SiteError(dict.fromkeys(Problem(_path(item, document), _message(item)) for item in error.errors()))


def _path(item: ErrorDetails, document: Any) -> str:
    """The keys that lead to the fault, less the names that pydantic gives to the members of a union."""
    path = ""
    node = document
    entered = False
    for position, key in enumerate(item["loc"], start=1):
        # A record's kind comes right after its number, and may also be the name of one of its keys.
        is_kind = entered and isinstance(node, dict) and key == node.get("kind")
        entered = isinstance(key, int)
        if is_kind:
            continue
        if isinstance(node, list | tuple) and isinstance(key, int) and key < len(node):
            path = f"{path}[{key + 1}]"
            node = node[key]
        elif isinstance(node, dict) and (key in node or (item["type"] == "missing" and position == len(item["loc"]))):
            path = f"{path}.{key}"
            node = node.get(key)
    return path.removeprefix(".")


def _message(item: ErrorDetails) -> str:
    context = item.get("ctx", {})
    match item["type"]:
        case "missing":
            return "is required"
        case "extra_forbidden":
            return "is not a known key"
        case "literal_error" | "enum":
            word = str(item["input"])
            return f"{word[:60]!r} is not known; {suggest(word, _quoted(context['expected']))}"
        case "union_tag_invalid":
            word = str(context["tag"])
            return f"kind {word[:60]!r} is not known; {suggest(word, _quoted(context['expected_tags']))}"
        case "union_tag_not_found":
            return f"needs the key {context['discriminator']}"
    return item["msg"].removeprefix("Value error, ").removeprefix("Input ")


def _quoted(text: str) -> list[str]:
    return re.findall(r"'([^']*)'", text) or [text]
