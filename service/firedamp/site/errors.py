"""What is wrong with a site document, in the words of the person who wrote it."""

import re
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from heapq import nlargest
from itertools import islice
from typing import Any, NamedTuple

from pydantic import ValidationError
from pydantic_core import ErrorDetails

MOST_PROBLEMS = 100
_MOST_CHOICES_SHOWN = 30
_LETTERS_COMPARED = 5_000
_LONGEST_PATH = 500
_LONGEST_MESSAGE = 5_000


class Problem(NamedTuple):
    path: str
    message: str

    def __str__(self) -> str:
        return f"{self.path}: {self.message}" if self.path else self.message


class SiteError(Exception):
    """A site document or a record that cannot be used. Only the first problems are taken, and each only once."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        first = list(islice(problems, MOST_PROBLEMS + 1))
        self.problems = [
            Problem(_clipped(path, _LONGEST_PATH), _clipped(message, _LONGEST_MESSAGE))
            for path, message in dict.fromkeys(first[:MOST_PROBLEMS])
        ]
        if len(first) > MOST_PROBLEMS:
            self.problems.append(Problem("", "there are more problems; mend these first"))
        super().__init__("\n".join(map(str, self.problems)))


def _clipped(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2]}...{text[-most // 2 :]}"


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, else all of them."""
    known = {choice.casefold(): choice for choice in choices}
    word = word[:100].casefold()
    if close := get_close_matches(word, _shortlist(word, known), n=1):
        return f"did you mean {known[close[0]]!r}?"
    if not known:
        return "none is defined"
    more = ", ..." if len(known) > _MOST_CHOICES_SHOWN else ""
    return f"choose from {', '.join(list(known.values())[:_MOST_CHOICES_SHOWN])}{more}"


def _shortlist(word: str, choices: Collection[str]) -> Collection[str]:
    """The choices with most of the word's pairs of letters, since comparing two long names can take milliseconds."""
    most = max(1, _LETTERS_COMPARED // (len(word) ** 2 + 1))
    if len(choices) <= most:
        return choices
    pairs = {word[start : start + 2] for start in range(len(word))}

    def likeness(choice: str) -> float:
        return sum(map(choice.__contains__, pairs)) / (len(word) + len(choice) + 1)

    return nlargest(most, choices, key=likeness)


def explain(error: ValidationError, document: Any) -> SiteError:
    """Reword pydantic's errors for `document`."""
    return SiteError(Problem(_path(item, document), _message(item)) for item in error.errors(include_url=False))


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
