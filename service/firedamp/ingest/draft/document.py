"""Writes the draft: a protocol's starting document, with the file's columns as its channels and every guess marked."""

import re
import textwrap
from collections.abc import Sequence
from copy import deepcopy
from datetime import date, datetime, timedelta
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple

import tomlkit
from tomlkit.container import Container
from tomlkit.items import AoT, Table

from firedamp import protocols
from firedamp.ingest.draft.guesses import Guess
from firedamp.ingest.draft.roles import Starter, assign, paths_to
from firedamp.ingest.draft.survey import Survey
from firedamp.ingest.files import FileReport
from firedamp.ingest.files.errors import quoted
from firedamp.ingest.files.names import normal
from firedamp.site import Channel, SiteError, parse_document
from firedamp.site.units import same_unit

GUESS = "GUESS"
MISSING = "MISSING"
_EXAMPLE = "an example"
_CHANNELS_GO_HERE = "the-drafted-channels"
_WIDTH = 118
_AIR_PRESSURE = "14.7 psia"
_ENGINES = ("lean-burn-engine", "engine")


class Draft(NamedTuple):
    text: str
    """The document, in TOML."""
    protocol: str
    activity: str | None
    report: FileReport
    """How the files were understood."""
    guessed_units: list[str]
    """The channels on which the figures rest, and whose unit the files do not state."""
    missing: list[str]
    """What the protocol needs and the files do not have, in words."""
    problems: list[str]
    """Why the document is not valid as it stands, if it is not."""


def write(found: Survey, guesses: Sequence[Guess], starter: Starter) -> Draft:
    roles = assign(starter.site, guesses)
    document: Any = tomlkit.parse(_with_keys(starter.text, found, guesses))
    first_day = found.report.first.date() if found.report.first else starter.site.commenced
    _mark_examples(document, first_day - starter.site.commenced)
    _set_facts(document, found, starter)
    _drop_idle_streams(document, starter, roles)
    absent = _place_channels(document, starter, roles, guesses)
    missing = [_purpose(document, tag, starter.document["channels"][own]) for tag, own in absent.items()]
    plain = document.unwrap()
    lines = [line for guess in guesses if guess.measures != "other" for line in _channel_lines(guess, plain)]
    for (tag, own), purpose in zip(absent.items(), missing, strict=True):
        lines += ["", *_comment(f"{MISSING}: {purpose}. Name its column in `columns`, or add the file that has it.")]
        lines.append(_line(tag, starter.document["channels"][own]))
    if unknown := [guess for guess in guesses if guess.measures == "other"]:
        lines += ["", "# Nothing says what these measure. To use one, remove its # and say so."]
        lines += [f"# {_line(guess.tag, guess.keys)}  # {_values(guess)}" for guess in unknown]
    text = _text(document, found, lines)
    if any(guess.measures == "power" for guess in roles.values()):
        text = _with_engine(document, found, lines, roles) or text
    units = [guess.tag for guess in roles.values() if any(doubt.startswith("THE UNIT") for doubt in guess.doubts)]
    return Draft(text, starter.protocol, starter.activity, found.report, units, missing, _problems(text))


def _mark(item: Any, why: str) -> None:
    earlier = item.trivia.comment.lstrip("# ").removeprefix(f"{GUESS}: {_EXAMPLE}").lstrip("; ")
    comment = "; ".join(filter(None, [why, earlier]))
    item.trivia.comment_ws = "  " if comment else ""
    item.trivia.comment = f"# {comment}" if comment else ""


def _mark_examples(table: Container, shift: timedelta) -> None:
    """The starting document's values say nothing of this site. Its dates move with `commenced`, to stay in order."""
    for key, item in list(table.body):
        if isinstance(item, Table | AoT):
            for inner in item if isinstance(item, AoT) else [item]:
                _mark_examples(inner.value, shift)
        elif key is not None:
            if isinstance(item, date):
                table[key] = _plain_date(item) + shift
            _mark(table.item(key), f"{GUESS}: {_EXAMPLE}")


def _plain_date(item: date) -> date:
    text = item.isoformat()
    return datetime.fromisoformat(text) if isinstance(item, datetime) else date.fromisoformat(text)


def _set(table: Any, key: str, value: Any, doubt: str = "") -> None:
    table[key] = value
    _mark(table.item(key), f"{GUESS}: {doubt}" if doubt else "")


def _set_facts(document: Any, found: Survey, starter: Starter) -> None:
    _mark(document.item("id"), "")
    if "name" in document:
        _set(document, "name", document["id"].unwrap())
    for key in ("protocol", "activity"):
        if key in document:
            _mark(document.item(key), "" if key in starter.named else f"{GUESS}: by the columns; see --{key}")
    if found.zone:
        _set(document, "timezone", found.zone, found.zone_origin)
    _mark(document.item("commenced"), f"{GUESS}: the day of the first reading")
    if "stamps" in document:
        _mark(document.item("stamps"), "")


def _with_keys(text: str, found: Survey, guesses: Sequence[Guess]) -> str:
    """Adds what the files call for under `commenced`."""
    lines = ""
    if found.stamps == "end":
        lines += '\nstamps = "end"  # the heading of the times says so'
    if any(guess.measures == "pressure" and _channel(guess).basis == "gauge" for guess in guesses):
        text = re.sub(r"(?m)^(?:# )?atmospheric_pressure = .*\n", "", text)
        lines += f'\natmospheric_pressure = "{_AIR_PRESSURE}"  # at sea level; it is less at a higher site'
    return re.sub(r"(?m)^commenced = .*", lambda line: line[0] + lines, text, count=1)


def _channel(guess: Guess) -> Channel:
    return Channel.model_validate(guess.keys)


def _drop_idle_streams(document: Any, starter: Starter, roles: dict[str, Guess]) -> None:
    """The starting document may have more meters than the file. Its first stream stays in any case."""
    streams = starter.site.streams
    kept = [name for name, stream in streams.items() if stream.flow in roles] or list(streams)[:1]
    trial = deepcopy(document)
    for one in (trial, document):
        for name, stream in streams.items():
            if name not in kept:
                del one["streams"][name]
                for device in stream.to:
                    if device in one["devices"] and not any(device in streams[other].to for other in kept):
                        del one["devices"][device]
        if _problems(tomlkit.dumps(trial)):
            break
    for name in kept:
        flow = roles.get(streams[name].flow)
        if flow and _channel(flow).basis != "actual":  # the meter corrects itself
            for key in ("temperature", "pressure"):
                document["streams"][name].pop(key, None)


def _place_channels(
    document: Any, starter: Starter, roles: dict[str, Guess], guesses: Sequence[Guess]
) -> dict[str, str]:
    """Puts the columns' tags in place of the starter's. Returns those that no column fills, with the starter's."""
    taken = {normal(guess.tag) for guess in guesses}
    plain = document.unwrap()
    absent = {}
    for own in starter.site.channels:
        tag = roles[own].tag if own in roles else own
        if own in roles:
            _adopt_normal_range(roles[own], starter.site.channels[own])
        if own not in roles and normal(own) in taken:
            tag = f"{own}-missing"
        for path in paths_to(plain, own):
            parent = reduce(getitem, path[:-1], document)
            parent[path[-1]] = tag
            if isinstance(parent, Table):
                why = f"{GUESS}: by what the column measures" if own in roles else f"{MISSING} from the file"
                _mark(parent.item(str(path[-1])), why)
            if own not in roles:
                absent[tag] = own
    first, *others = starter.site.channels
    for own in others:
        del document["channels"][own]
    document["channels"][first] = _CHANNELS_GO_HERE
    return absent


def _adopt_normal_range(guess: Guess, channel: Channel) -> None:
    if channel.normal and same_unit(channel, guess.keys.get("unit", "")):
        low, high = channel.normal
        if low <= guess.column.lowest and guess.column.highest <= high:
            guess.keys["normal"] = [int(end) if end.is_integer() else end for end in channel.normal]
            guess.doubts.append("`normal`, within which it supports filling a gap in another channel")


def _with_engine(document: Any, found: Survey, lines: list[str], roles: dict[str, Guess]) -> str | None:
    """A device that makes power is no flare, and destroys less of its gas than one."""
    outputs = {guess.tag for guess in roles.values() if guess.measures == "power"}
    for kind in _ENGINES:
        for device in document["devices"].values():
            if device.get("operating") in outputs:
                device["kind"] = kind
        if not _problems(text := _text(document, found, lines)):
            return text
    return None


def _purpose(document: Any, tag: str, keys: dict[str, Any]) -> str:
    path = next(paths_to(document.unwrap(), tag))
    what = "a sign of operation" if path[-1] == "operating" else keys["measures"]
    return f"no column gives {what} for {'.'.join(map(str, path))} ({tag})"


def _values(guess: Guess) -> str:
    column = guess.column
    return f"from {column.lowest:g} to {column.highest:g}" if len(column.values) else "without a value"


def _channel_lines(guess: Guess, document: dict[str, Any]) -> list[str]:
    about = f"{quoted(guess.column.heading.name)}, {_values(guess)}."
    if not any(paths_to(document, guess.tag)):
        about += " No figure rests on it."
    doubts = [line for doubt in guess.doubts for line in _comment(f"{GUESS}: {doubt}.")]
    return ["", *_comment(about), *doubts, _line(guess.tag, guess.keys)]


def _comment(text: str) -> list[str]:
    printable = "".join(character if character.isprintable() else "?" for character in text)
    return textwrap.wrap(printable, _WIDTH, initial_indent="# ", subsequent_indent="#   ")


def _line(tag: str, keys: dict[str, Any]) -> str:
    pairs = ", ".join(f"{key} = {tomlkit.item(value).as_string()}" for key, value in keys.items())
    return f"{tomlkit.key(tag).as_string()} = {{ {pairs} }}"


def _text(document: Any, found: Survey, lines: list[str]) -> str:
    report = found.report
    span = f", {report.first:%Y-%m-%d %H:%M} to {report.last:%Y-%m-%d %H:%M}" if report.first and report.last else ""
    heading = [
        *_comment(f"Drafted from {report.name}: {report.rows:,} rows{span}."),
        *_comment(f"Check each line marked {GUESS} or {MISSING}. The figures are only as right as those lines."),
    ]
    before, after = re.split(rf"(?m)^.*{_CHANNELS_GO_HERE}.*$", tomlkit.dumps(document))
    text = "\n".join([*heading, "", before + "\n".join(lines).lstrip("\n") + after])
    if settings := found.settings.model_dump(exclude_none=True):
        text += "\n" + tomlkit.dumps({"files": settings})
    return text


def _problems(text: str) -> list[str]:
    try:
        protocols.load_site(parse_document(text))
    except SiteError as error:
        return [str(problem) for problem in error.problems]
    return []
