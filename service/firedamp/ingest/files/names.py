"""Which channels a column heading or a tag stands for, and whether its unit is theirs."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from firedamp.ingest.files.errors import FileError, quoted
from firedamp.site import Channel, Site
from firedamp.site.clock import NEVER
from firedamp.site.units import same_unit

_BRACKETS = [re.compile(r"(.+?)\[([^\[\]]*)\]", re.DOTALL), re.compile(r"(.+?)\(((?:[^()]|\([^()]*\))*)\)", re.DOTALL)]
_LONGEST = 400
_LOOKALIKES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-") | dict.fromkeys("\u200b\u00ad", ""))


def normal(text: str) -> str:
    """A name without its case, its padding, or the dashes and spaces that a word processor puts in."""
    return " ".join(unicodedata.normalize("NFKC", text[:_LONGEST]).translate(_LOOKALIKES).casefold().split())


def split_unit(heading: str) -> tuple[str, str | None]:
    """`Flow [l/s]` as its name and what stands in the brackets."""
    for pattern in _BRACKETS:
        if heading.endswith(("]", ")")) and (match := pattern.fullmatch(heading[-_LONGEST:])):
            return match[1].rstrip(" _,\n"), match[2].strip()
    return heading, None


class Claim(NamedTuple):
    tag: str
    key: str
    unit: str | None
    pick: int | None
    """Which of the columns of this name the channel asks for, counted from 1."""


class Names:
    def __init__(self, site: Site) -> None:
        self.site = site
        self._known: dict[str, list[tuple[str, str, int | None]]] = defaultdict(list)
        for tag, channel in site.channels.items():
            for name in (tag, *channel.columns):
                self._known[normal(name)].append((tag, name, None))
            for name in channel.columns:
                if picked := re.fullmatch(r"(.+?) ?#([1-9]\d{0,3})", name):
                    self._known[normal(picked[1])].append((tag, picked[1], int(picked[2])))

    def claims(self, heading: str) -> list[Claim]:
        """The channels that go by this heading, with or without its unit."""
        name, unit = split_unit(heading)
        if whole := self._lookup(heading, unit if unit and len(unit) > 1 else None):  # "Flow (C)" may be line C
            return whole
        if unit is not None:
            return self._lookup(name, unit)
        name, _, unit = heading.replace("\n", " ").rpartition(" ")
        claims = self._lookup(name.rstrip(", "), unit) if len(unit) > 1 or unit == "%" else []
        return [claim for claim in claims if same_unit(self.site.channels[claim.tag], unit) is not None]

    def _lookup(self, name: str, unit: str | None) -> list[Claim]:
        key = normal(name)
        found = self._known.get(key, [])
        exact = [entry for entry in found if entry[1] == name]
        if exact and len({text for _, text, pick in found if pick is None}) > 1:  # names that differ only in case
            found = exact + [entry for entry in found if entry[2] and entry not in exact]
        return list(dict.fromkeys(Claim(tag, key, unit, pick) for tag, _, pick in found))

    def match(self, headings: Sequence[str], line: int) -> list[tuple[int, Claim]]:
        """The columns of a wide header that belong to channels. A channel gets two only if it asks for both."""
        seen: Counter[str] = Counter()
        picked: dict[str, dict[int, Claim]] = defaultdict(dict)
        named: dict[str, dict[int, Claim]] = defaultdict(dict)
        for column, heading in enumerate(headings):
            claims = self.claims(heading)
            seen.update({claim.key for claim in claims})
            for claim in claims:
                if claim.pick in (None, seen[claim.key]):
                    (picked if claim.pick else named)[claim.tag][column] = claim
        for tag, columns in named.items():
            if tag not in picked and len(columns) > 1:
                one, other = list(columns)[:2]
                name = headings[other] if columns[other].key == normal(headings[other]) else columns[other].key
                number = 2 if columns[one].key == columns[other].key else 1
                raise FileError(
                    f"columns {one + 1} ({quoted(headings[one])}) and {other + 1} ({quoted(headings[other])}) both "
                    f'belong to the channel {tag}. Say which in its `columns`: ["{name[:60]}#{number}"] picks column '
                    f"{other + 1}, the {'second' if number == 2 else 'first'} of that name",
                    line=line,
                )
        return sorted((column, claim) for columns in (named | picked).values() for column, claim in columns.items())


def check_unit(site: Site, tag: str, unit: str, line: int, span: tuple[int, int] | None = None) -> bool:
    """Raises if `unit` contradicts the channel's; returns whether it is a unit that we know.

    A channel whose unit changes must have had this one throughout `span`, or without a span, at some time.
    """
    channel = site.channels[tag]
    changes = sorted((site.instant(change.start), change.unit) for change in channel.changes if change.unit)
    eras = [(-NEVER, channel.unit), *changes]
    verdicts = {
        name: same_unit(_in_unit(channel, name), unit)
        for (start, name), end in zip(eras, [*(start for start, _ in changes), NEVER], strict=True)
        if span is None or (start <= span[1] and span[0] < end)
    }
    wrong = [name for name, agrees in verdicts.items() if agrees is False]
    if wrong and (span or len(wrong) == len(verdicts)):
        cause = f"the file gives {tag} in {quoted(unit)}, but the channel is in {wrong[0]}"
        raise FileError(f"{cause}. Correct the channel's `unit`, or export the file in that unit", line=line)
    return any(verdicts.values())


def _in_unit(channel: Channel, unit: str) -> Channel:
    if unit == channel.unit:
        return channel
    fields = {name: getattr(channel, name) for name in Channel.model_fields}  # a copy would keep the cached scale
    fields["unit"] = unit
    return Channel.model_construct(**fields)
