"""The comments of a drafted or starting document as data, so that a form can show each beside its field."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Literal

import tomlkit
from pydantic import BaseModel, Field
from tomlkit.container import Container
from tomlkit.items import AoT, Comment, Table

from firedamp.ingest.draft.document import GUESS, MISSING
from firedamp.site import Channel

_CONTINUED = "#   "
_ADVICE_ON_FLAGS = re.compile(r"; see --\w+")
_SETTLED = ("id", "name", "protocol", "activity")
"""What the user has chosen by asking for a starting document."""


class Mark(BaseModel):
    """A remark on one value or table of a document."""

    field: str = Field(description="The dotted path, as in an error.")
    kind: Literal["guess", "missing", "note"]
    text: str


def marks_of(text: str) -> list[Mark]:
    return list(_marks(tomlkit.parse(text)))


def marks_of_starter(text: str) -> list[Mark]:
    """No value of a starting document says anything of the user's site, so each is a guess."""
    notes = {mark.field: mark.text for mark in marks_of(text)}
    return [
        Mark(field=path, kind="guess", text="; ".join(filter(None, ["an example", notes.get(path)])))
        for path, _, _ in _values(tomlkit.parse(text), "")
        if path not in _SETTLED
    ]


def unused_columns(text: str) -> dict[str, dict[str, Any]]:
    """The channels that a draft leaves commented out, because nothing says what they measure."""
    channels: dict[str, dict[str, Any]] = {}
    for line in text.splitlines():
        if line.startswith("# ") and '= { measures = "other"' in line:
            with suppress(tomllib.TOMLDecodeError):
                channels |= tomllib.loads(line.removeprefix("# "))
    return channels


def _values(table: Container, prefix: str) -> Iterator[tuple[str, str, list[str]]]:
    """Each value's path, the comment on its line, and the comments right above it."""
    above: list[str] = []
    for key, item in table.body:
        if isinstance(item, Comment):
            line = item.trivia.comment
            if above and line.startswith(_CONTINUED):
                above[-1] += " " + line.removeprefix(_CONTINUED)
            else:
                above.append(line.removeprefix("# "))
            continue
        if key is not None:
            path = prefix + key.key
            if isinstance(item, AoT):
                for number, inner in enumerate(item, start=1):
                    yield from _values(inner.value, f"{path}[{number}].")
            elif isinstance(item, Table):
                yield from _values(item.value, f"{path}.")
            else:
                yield path, item.trivia.comment.removeprefix("# "), above
        above = []


def _marks(document: Container) -> Iterator[Mark]:
    for path, beside, above in _values(document, ""):
        if beside:
            yield _mark(path, _ADVICE_ON_FLAGS.sub("", beside))
        if path.startswith("channels."):
            yield from (_mark(path + _key_in_doubt(comment), comment) for comment in above)


def _mark(path: str, comment: str) -> Mark:
    if comment.startswith(f"{GUESS}: "):
        return Mark(field=path, kind="guess", text=comment.removeprefix(f"{GUESS}: "))
    if comment.startswith(MISSING):
        text = comment.removeprefix(f"{MISSING}: ").replace(f"{MISSING} from", "not in")
        return Mark(field=path, kind="missing", text=text)
    return Mark(field=path, kind="note", text=comment)


def _key_in_doubt(comment: str) -> str:
    """Such as ".unit"; empty if the comment is about the whole channel."""
    if comment.startswith(f"{GUESS}: THE UNIT"):
        return ".unit"
    if match := re.match(rf"{GUESS}: `(\w+)`", comment):
        return f".{match[1]}" if match[1] in Channel.model_fields else ""
    return ".measures" if re.match(rf"{GUESS}: \w+, (by|since it is only)", comment) else ""
