"""From decoded messages to rows and rejects. The consumer, a post and a replay all judge by this one class."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple, cast
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import ValidationError
from pydantic_core import to_json
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp import limits
from firedamp.ingest import words
from firedamp.ingest.line_protocol import Line, Precision
from firedamp.ingest.message import Decoded, Message, NoValue, PlainMessage, QualifiedValue, Unparsed, Unreadable, split
from firedamp.ingest.values import quoted, read_quality, read_time, read_value
from firedamp.site import SITE_ID_PATTERN, clock
from firedamp.store import channels
from firedamp.store import rows as bulk
from firedamp.store.rejected import Reject
from firedamp.store.rows import BAD, GOOD, Rows

_SITE_ID = re.compile(SITE_ID_PATTERN)
_EARLIEST = clock.to_instant(limits.EARLIEST)
_HIGHEST_SENTINEL = max(words.SENTINELS)
_REASONS_KEPT = 10
_CACHED_SITES = 20_000
_FINGERPRINT_BYTES = 16
_MOST_FINGERPRINTS = 10_000  # ten of Telegraf's batches; each costs a row in the database


class Fault(NamedTuple):
    """Why a reading was not taken; or, without a tag, a whole message. Positions count from 1."""

    position: int
    site: str | None
    tag: str | None
    reason: str
    readings: int = 1


class Target:
    """A site as ingestion sees it: a time zone, and a channel for each name."""

    def __init__(self, known: channels.SiteChannels) -> None:
        self.version = known.version
        self.ids = known.ids
        self._aliases = known.aliases
        self.zone = ZoneInfo(known.timezone)

    @cached_property
    def _loosely(self) -> dict[str, set[int]]:
        names: dict[str, set[int]] = defaultdict(set)
        for tag, channel in self.ids.items():
            for name in (tag, *self._aliases.get(tag, ())):
                names[name.casefold()].add(channel)
        return dict(names)

    def channel(self, name: str) -> int:
        """By its tag; failing that by a tag or column name in any case, if only one channel answers to it."""
        if name in self.ids:
            return self.ids[name]
        if len(name) > limits.NAME_LENGTH:
            raise ValueError(f"a tag may have {limits.NAME_LENGTH} characters at most")
        matches = self._loosely.get(name.strip().casefold(), set())
        if len(matches) != 1:
            raise ValueError("fits several channels" if matches else "not a channel in the site document")
        return next(iter(matches))

    def first_known(self, names: Iterable[str]) -> str | None:
        """The first of the names that is one channel's."""
        for name in names:
            with suppress(ValueError):
                self.channel(name)
                return name
        return None


class Targets:
    """A cache of sites that is checked against the database for each batch, so it never causes a reject."""

    def __init__(self) -> None:
        self._known: dict[str, Target] = {}

    async def current(self, conn: AsyncConnection, named: Collection[str | None]) -> Mapping[str, Target]:
        if len(self._known) > _CACHED_SITES:
            self._known = {site: target for site, target in self._known.items() if site in named}
        sites = [site for site in named if site in self._known or _possible(site)]
        held = {site: self._known[site].version for site in sites if site in self._known}
        for changed in await channels.of_sites(conn, [site for site in sites if site], held):
            self._known[changed.site] = Target(changed)
        return self._known


def _possible(site: str | None) -> bool:
    return site is not None and _SITE_ID.fullmatch(site) is not None


def site_of(message: Decoded, default: str | None) -> str | None:
    return (message.get("site") if isinstance(message, dict) else message.site) or default


class Intake:
    """Collects the readings of many payloads."""

    def __init__(self, targets: Mapping[str, Target]) -> None:
        self._targets = targets
        self._latest = clock.now() + int(limits.FUTURE.total_seconds()) * clock.SECOND
        self._address: object = None
        self._place: tuple[Target, int]
        self._channels: list[int] = []
        self._values: list[float | None] = []
        # One of each for each run of the readings above.
        self._times: list[int] = []
        self._qualities: list[int] = []
        self._counts: list[int] = []
        self._instants: dict[tuple[ZoneInfo, str | float], int] = {}
        self._imported: list[tuple[slice, int]] = []

    def add(self, messages: Sequence[Decoded], site: str | None, *, confined: bool) -> list[Fault]:
        """Take what can be taken, and return what cannot.

        `site` is for messages that name none. If `confined`, as on a site's own topic or route, no other may be named.
        """
        faults: list[Fault] = []
        for position, message in enumerate(messages, start=1):
            named = site_of(message, site)
            owner = site if confined else named
            if isinstance(message, Unreadable):
                faults.append(Fault(position, owner, None, message.reason, message.readings))
                continue
            values: Mapping[str, Any]
            if isinstance(message, dict):
                time, values = message["time"], message["values"]
            else:
                time, values = message.time, message.values
            try:
                if (address := (named, owner, time)) != self._address:  # often the last one's again
                    target = self._target(named, owner)
                    self._place = target, self._instant(time, target.zone)
                    self._address = address
                target, instant = self._place
            except ValueError as error:
                readings = 1 if isinstance(message, NoValue) else len(values)
                faults.append(Fault(position, owner, None, str(error), readings))
                continue
            if isinstance(message, dict):
                try:
                    self._channels += list(map(target.ids.__getitem__, values))
                    self._values += message["values"].values()
                    self._end_run(instant, GOOD, len(values))
                    continue
                except KeyError:
                    pass
            if isinstance(message, NoValue):
                if (name := target.first_known(message.names)) is None:
                    faults.append(Fault(position, owner, None, _no_channel(message)))
                    continue
                values = {name: None}
            quality = message.quality if isinstance(message, Message) else None
            faults += [Fault(position, owner, *why) for why in self._add_each(target, instant, values, quality)]
        return faults

    def add_plain(self, messages: Sequence[PlainMessage], sites: Sequence[str | None], owner: str | None) -> bool:
        """A quicker `add`, given each message's site. It takes all, or else none, and returns whether it did."""
        named = set(sites)
        if owner is not None and named != {owner}:
            return False
        values = [message["values"] for message in messages]
        try:
            targets = {site: self._target(site, site) for site in named}
            own = list(map(targets.__getitem__, sites))
            moments = [(target.zone, message["time"]) for target, message in zip(own, messages, strict=True)]
            for zone, time in set(moments).difference(self._instants):
                self._instants[zone, time] = self._instant(time, zone)
            self._channels += [target.ids[tag] for target, tags in zip(own, values, strict=True) for tag in tags]
        except (KeyError, ValueError):
            return False
        self._values += chain.from_iterable(map(dict.values, values))
        self._times += map(self._instants.__getitem__, moments)
        self._qualities += [GOOD] * len(values)
        self._counts += map(len, values)
        return True

    def _end_run(self, instant: int, quality: int, count: int) -> None:
        self._times.append(instant)
        self._qualities.append(quality)
        self._counts.append(count)

    def add_imported(self, messages: Sequence[Decoded], site: str | None, import_id: int) -> list[Fault]:
        """As `add`, for the messages of a file that was imported into `site`."""
        first = len(self._values)
        faults = self.add(messages, site, confined=True)
        self._imported.append((slice(first, len(self._values)), import_id))
        return faults

    def _target(self, named: str | None, owner: str | None) -> Target:
        if named is None:
            raise ValueError("site: not given in the message, its key or its topic")
        if named != owner:
            raise ValueError(
                f"site: {quoted(named)} was sent where only {quoted(owner)} may be; "
                "make the sender's `site` (in Telegraf, under [global_tags]) agree with its URL or topic"
            )
        if named not in self._targets:
            raise ValueError(f"site: there is no site {quoted(named)}")
        return self._targets[named]

    def _instant(self, time: str | float, zone: ZoneInfo) -> int:
        try:
            instant = read_time(time, zone)
        except ValueError as error:
            raise ValueError(f"time: {error}") from None
        if not _EARLIEST <= instant <= self._latest:
            fault = f"before {limits.EARLIEST.year}" if instant < _EARLIEST else "more than a day ahead"
            raise ValueError(f"time: {quoted(time)} is {fault}; check the sender's clock")
        return instant

    def _add_each(
        self, target: Target, instant: int, values: Mapping[str, Any], quality: object
    ) -> list[tuple[str, str]]:
        refused = []
        for tag, sent in values.items():
            try:
                channel = target.channel(tag)
                value, stated = _qualified(sent) if isinstance(sent, dict) else (sent, None)
                stated = quality if stated is None else stated
                number = read_value(value)
                code = GOOD if stated is None else read_quality(stated)
            except ValueError as error:
                refused.append((tag[: limits.NAME_LENGTH], str(error)))
                continue
            self._channels.append(channel)
            self._values.append(number)
            self._end_run(instant, code, 1)
        return refused

    def rows(self) -> Rows:
        """The readings taken so far, in order of arrival."""
        count = np.array(self._counts, np.int64)
        time = np.array(self._times, np.int64).repeat(count)
        quality = np.array(self._qualities, np.int16).repeat(count)
        values = np.array(self._values, np.float64)
        rows = bulk.make(self._channels, time, values, quality)
        failed = np.abs(values) >= words.HUGE
        if (values <= _HIGHEST_SENTINEL).any():  # seldom, and looking for each is much of a small post's cost
            failed |= np.isin(values, words.SENTINELS)
        rows["quality"][failed] = BAD
        for part, import_id in self._imported:
            rows["import_id"][part] = import_id
        return rows


def _no_channel(message: NoValue) -> str:
    status = ""
    if message.quality is not None:
        # Telegraf writes a sentence, and then the status's name and code.
        status = f" (status {quoted(str(message.quality).rpartition('. ')[2])})"
    names = " or ".join(map(quoted, message.names)) or "it"
    return (
        f"no value came{status}, and no channel answers to {names}; "
        "give the metric a tag `channel`, or add its node's id or its name to the channel's `columns` and replay"
    )


def _qualified(sent: dict[str, Any]) -> tuple[object, object]:
    with suppress(ValidationError):
        qualified = QualifiedValue.model_validate(sent)
        if qualified.model_fields_set:
            return qualified.value, qualified.quality
    raise ValueError("an object here should hold `value`, perhaps `quality`, and nothing else")


def reason(faults: Iterable[Fault], several: bool) -> str:
    """The faults in one line. Each is told once, with the first message that has it if there are `several`."""
    first: dict[str, int] = {}
    count = 0
    for fault in faults:
        count += 1
        if len(first) < _REASONS_KEPT:
            text = fault.reason if fault.tag is None else f"{quoted(fault.tag)}: {fault.reason}"
            first.setdefault(text, fault.position)
    told = [f"message {position}: {text}" if several else text for text, position in first.items()]
    if count > len(first):
        told.append(f"and {count - len(first):,} more")
    return "; ".join(told)


def rejects(
    payload: bytes,
    messages: Sequence[Decoded],
    faults: Sequence[Fault],
    origin: str,
    site: str | None,
    *,
    confined: bool,
    precision: Precision | None = None,
) -> list[Reject]:
    """What to keep of a payload with faults: for each site, what was refused and no more, a message a line.

    A payload of one site from which nothing was taken is kept byte for byte.
    """
    if not faults:
        return []
    by_site: dict[str | None, list[Fault]] = defaultdict(list)
    for fault in faults:
        by_site[fault.site].append(fault)
    remnants = _remnants(messages, faults)
    whole = len(by_site) == 1 and not remnants and len({fault.position for fault in faults}) == len(messages)
    items: list[Any] = []
    if any(fault.position not in remnants for fault in faults):
        items = split(payload, max(len(messages), limits.MESSAGES_PER_PAYLOAD))
    kept = []
    for owner, own in by_site.items():
        positions = dict.fromkeys(fault.position for fault in own)
        refused = [remnants.get(position) or items[position - 1] for position in positions]
        kept.append(
            Reject(
                # A topic's name is always storable, and replay must stay confined to it even if it can be no site's.
                site=owner if confined or _possible(owner) else None,
                origin=origin,
                payload=payload if whole else b"\n".join(map(as_line, refused)),
                reason=reason(own, len(messages) > 1),
                precision=precision,
                messages=frozenset(fingerprints(refused, owner, precision)),
            )
        )
    return kept


def _remnants(messages: Sequence[Decoded], faults: Iterable[Fault]) -> dict[int, dict[str, Any]]:
    """By position, each message of which a part was taken, less that part.

    It is written in our own JSON whatever form it came in, since a metric with fewer fields can mean something else.
    """
    refused_tags: dict[int, set[str]] = defaultdict(set)
    for fault in faults:
        if fault.tag is not None:
            refused_tags[fault.position].add(fault.tag)
    remnants = {}
    for position, tags in refused_tags.items():
        sent: dict[str, Any] = dict(cast(Any, messages[position - 1]))
        values = {tag: value for tag, value in sent["values"].items() if tag[: limits.NAME_LENGTH] in tags}
        if len(values) < len(sent["values"]):
            kept = {key: sent[key] for key in ("site", "time", "quality") if sent.get(key) is not None}
            remnants[position] = kept | {"values": values}
    return remnants


def as_line(item: Any) -> bytes:
    return item.text if isinstance(item, Line | Unparsed) else to_json(item)


def fingerprints(items: Sequence[Any], site: str | None, precision: Precision | None) -> Iterator[bytes]:
    """What each refused message is known by when it comes again. Very many are known only together."""
    context = ascii((site, precision)).encode()
    if len(items) > _MOST_FINGERPRINTS:
        yield hashlib.blake2b(context + b"\n".join(map(as_line, items)), digest_size=_FINGERPRINT_BYTES).digest()
        return
    for item in items:
        parts = [as_line(item).rstrip()]
        if len(items) == 1 and isinstance(item, Unparsed):
            # A batch in a foreign format also grows between retries, so each of its lines stands for all up to there.
            parts = parts[0].split(b"\n", _MOST_FINGERPRINTS)
        running = hashlib.blake2b(context, digest_size=_FINGERPRINT_BYTES)
        for part in parts:
            running.update(part.rstrip(b"\r") + b"\n")
            yield running.digest()
