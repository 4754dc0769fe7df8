"""Which of a file's columns stands for each channel of a protocol's starting document."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from firedamp import protocols
from firedamp.ingest.draft.guesses import Guess
from firedamp.site import Channel, Problem, Site, SiteError, parse_document
from firedamp.site.errors import suggest

_SAYS_OPERATING = {
    "flame",
    "flare",
    "burner",
    "burning",
    "engine",
    "oxidiser",
    "oxidizer",
    "plant",
    "run",
    "running",
    "xs",
}
_SAYS_OTHERWISE = {"blower", "pump", "fan", "mixer", "valve", "alarm", "fail", "failure", "fault", "trip", "out", "off"}
_NOT_THE_GAS = {"ambient", "air", "panel", "cabinet", "cavity", "laser", "enclosure", "soil", "outside"}
_UPSTREAM = {"inlet", "in", "upstream", "raw"}
_DOWNSTREAM = {"exhaust", "outlet", "out", "stack", "downstream"}
_ONE_KIND: Sequence[str | None] = [None]
_WEIGHTS = {"methane": 3, "n2o": 5, "temperature": 0, "pressure": 0}
"""The gas says most about the kind of project, and its temperature and pressure say nothing."""


@dataclass(frozen=True)
class Starter:
    protocol: str
    activity: str | None
    text: str
    named: frozenset[str]
    """Which of `protocol` and `activity` the user gave."""

    @cached_property
    def document(self) -> dict[str, Any]:
        return parse_document(self.text)

    @cached_property
    def site(self) -> Site:
        return protocols.load_site(self.document)

    @property
    def is_metric(self) -> bool:
        return not any(channel.unit == "degF" for channel in self.site.channels.values())


def choose_starter(guesses: Sequence[Guess], site_id: str, protocol: str | None, activity: str | None) -> Starter:
    """The one that the columns fit best, and of equals the first in the registry."""
    named = frozenset(key for key, given in (("protocol", protocol), ("activity", activity)) if given)
    choices = [
        (name, kind)
        for name in ([protocol] if protocol else protocols.names())
        for kind in protocols.get(name).activities or _ONE_KIND
    ]
    starters = [
        Starter(name, kind, protocols.get(name).starter(kind, site_id), named)
        for name, kind in choices
        if activity in (None, kind)
    ]
    if not starters:
        known = [kind for _, kind in choices if kind]
        raise SiteError([Problem("activity", f"{str(activity)[:60]!r} is not known; {suggest(str(activity), known)}")])
    words = {word for guess in guesses for word in guess.words}

    def fit(starter: Starter) -> tuple[int, int, int]:
        roles = assign(starter.site, guesses)
        tables = {key for key, value in starter.document.items() if isinstance(value, dict)}
        score = sum(1 if guess.is_hot else _WEIGHTS.get(guess.measures, 1) for guess in roles.values())
        score += 2 * len(words & tables)
        return score, -protocols.names().index(starter.protocol), len(roles) - len(starter.site.channels)

    return max(starters, key=fit)


def assign(site: Site, guesses: Sequence[Guess]) -> dict[str, Guess]:
    """By the starting document's tag, the column that takes its place."""
    free = [guess for guess in guesses if len(guess.column.values)]
    roles: dict[str, Guess] = {}

    def give(tag: str, candidates: Sequence[Guess]) -> None:
        if candidates and tag not in roles:
            roles[tag] = candidates[0]
            free[:] = [guess for guess in free if guess is not candidates[0]]

    signals = [device.operating for device in site.devices.values() if device.operating]
    for tag in signals:
        give(tag, [guess for guess in _signals(free) if guess.measures == site.channels[tag].measures])
    if not roles and signals:
        give(signals[-1], list(_signals(free)))
    # A single meter goes to the stream whose device is seen to operate.
    served = [one.flow for one in site.streams.values() if any(site.devices[to].operating in roles for to in one.to)]
    for tag in [*served, *site.channels]:
        if tag not in signals:
            fitting = [guess for guess in free if _fits(guess, site.channels[tag])]
            give(tag, sorted(fitting, key=_likeness(site, tag), reverse=True))
    return roles


def _signals(guesses: Sequence[Guess]) -> Iterator[Guess]:
    """What may show that a device operates. Any status will not do: that of a mixer would credit a cold flare."""
    yield from (guess for guess in guesses if guess.is_hot)
    statuses = [guess for guess in guesses if guess.measures == "status"]
    yield from (
        guess for guess in statuses if _SAYS_OPERATING & set(guess.words) and not _SAYS_OTHERWISE & set(guess.words)
    )
    yield from (guess for guess in guesses if guess.measures == "power")


def _fits(guess: Guess, channel: Channel) -> bool:
    if guess.measures != channel.measures:
        return False
    if guess.measures in ("temperature", "pressure") and _NOT_THE_GAS & set(guess.words):
        return False
    if guess.measures == "temperature" and channel.range:
        return not guess.is_hot or channel.range[1] * channel.scale.scale + channel.scale.offset > guess.usual
    if guess.measures == "methane" and (bounds := channel.normal or channel.range):
        lean = 0.05  # ventilation air is under this, and drained gas over it
        return (guess.usual < lean) == (bounds[1] * channel.scale.scale < lean) or guess.usual == 0
    return True


def _likeness(site: Site, tag: str) -> Any:
    """Ranks columns by how well their names suit the keys that refer to `tag`, such as `exhaust` or `inlet_n2o`."""
    keys = {word for path in paths_to(site.model_dump(), tag) for key in path for word in str(key).split("_")}

    def likeness(guess: Guess) -> tuple[bool, int, bool, bool]:
        words = set(guess.words)
        same_side = bool(words & _UPSTREAM) == bool(keys & _UPSTREAM) or bool(
            words & _DOWNSTREAM and keys & _DOWNSTREAM
        )
        if "exhaust" not in keys and guess.measures == "methane":
            same_side = not words & _DOWNSTREAM
        return guess.tag == tag, len(words & keys) + 2 * same_side, "gas" in words, not guess.keys.get("totalizer")

    return likeness


def paths_to(node: Any, tag: str, path: tuple[str | int, ...] = ()) -> Iterator[tuple[str | int, ...]]:
    """Where a document refers to a channel."""
    if isinstance(node, dict):
        for key, value in node.items():
            if path or key != "channels":
                yield from paths_to(value, tag, (*path, key))
    elif isinstance(node, list | tuple):
        for index, value in enumerate(node):
            yield from paths_to(value, tag, (*path, index))
    elif isinstance(node, str) and node == tag:
        yield path
