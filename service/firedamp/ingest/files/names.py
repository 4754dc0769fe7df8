"""Which channels a column heading or a tag stands for, and whether its unit is theirs."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from firedamp.ingest.files.errors import FileError, quoted
from firedamp.ingest.files.headings import split_unit, stated_unit
from firedamp.site import Channel, Site
from firedamp.site.clock import NEVER
from firedamp.site.units import same_unit

_LONGEST = 400
_CACHED = 20_000
_LOOKALIKES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-") | dict.fromkeys("\u200b\u00ad", ""))


def normal(text: str) -> str:
    """A name without its case, its padding, or the dashes and spaces that a word processor puts in."""
    return " ".join(unicodedata.normalize("NFKC", text[:_LONGEST]).translate(_LOOKALIKES).casefold().split())


def letters_of(heading: str) -> str:
    """A heading without its unit, case, spaces and punctuation: `sensorid` for `Sensor_ID`."""
    return re.sub(r"[\W_]", "", normal(split_unit(heading)[0]))


class Claim(NamedTuple):
    tag: str
    key: str
    unit: str | None
    pick: int | None
    """Which of the columns of this name the channel asks for, counted from 1."""


class Names:
    def __init__(self, site: Site, not_units: Sequence[str] = ()) -> None:
        """`not_units` are the headings that only seem to state a unit."""
        self.site = site
        self._not_units = set(map(normal, not_units))
        self._measures = list(dict.fromkeys(channel.measures for channel in site.channels.values()))
        self._known: dict[str, list[tuple[str, str, int | None]]] = defaultdict(list)
        self._instruments: dict[tuple[str, str], list[str]] = defaultdict(list)
        self._claims: dict[str, list[Claim]] = {}
        for tag, channel in site.channels.items():
            for name in (tag, *channel.aliases):
                self._known[normal(name)].append((tag, name, None))
            for name in channel.columns:
                if picked := re.fullmatch(r"(.+?) ?#([1-9]\d{0,3})", name):
                    self._known[normal(picked[1])].append((tag, picked[1], int(picked[2])))
                if qualified := re.fullmatch(r"(.+?)@(.+)", name):
                    self._known[normal(qualified[1])].append((tag, qualified[1], None))
                    self._instruments[tag, normal(qualified[1])].append(qualified[2])

    def instruments(self, claim: Claim) -> tuple[str, ...]:
        """The instruments whose rows the channel asks for, as in `Flow@Flare 1`; none if it takes every row."""
        return tuple(self._instruments.get((claim.tag, claim.key), ()))

    def claims(self, heading: str) -> list[Claim]:
        """The channels that go by this heading, with or without its unit."""
        if heading not in self._claims:
            if len(self._claims) > _CACHED:
                self._claims.clear()
            self._claims[heading] = [self._with_unit(claim, heading) for claim in self._by_name(heading)]
        return self._claims[heading]

    def _by_name(self, heading: str) -> list[Claim]:
        name, unit = split_unit(heading)
        if whole := self._lookup(heading, unit if unit and len(unit) > 1 else None):  # "Flow (C)" may be line C
            return whole
        if unit is not None and (bracketed := self._lookup(name, unit)):
            return bracketed
        name, _, unit = name.replace("\n", " ").rpartition(" ")
        claims = self._lookup(name.rstrip(", "), unit) if len(unit) > 1 or unit == "%" else []
        return [claim for claim in claims if same_unit(self.site.channels[claim.tag], unit) is not None]

    def _with_unit(self, claim: Claim, heading: str) -> Claim:
        channel = self.site.channels[claim.tag]
        if normal(heading) in self._not_units:
            return claim._replace(unit=None)
        if claim.unit and same_unit(channel, claim.unit) is not None:
            return claim
        stated = stated_unit(heading, channel.measures)
        return claim._replace(unit=stated[1]) if stated else claim

    def suffixed(self, heading: str) -> list[Claim]:
        """The channels that a heading such as `TE-201_DEGC` names, if it is no channel's own."""
        found = []
        if heading[:1].isalpha() and not self.claims(heading) and normal(heading).startswith(tuple(self._known)):
            for measures in self._measures:
                if stated := stated_unit(heading, measures):
                    found += [one for one in self._lookup(*stated) if self.site.channels[one.tag].measures == measures]
        return found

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
        for tag, column, claim in self._suffixed_columns(headings):
            if tag not in named and tag not in picked:
                named[tag][column] = claim
        for tag, columns in named.items():
            if tag not in picked and len(columns) > 1 and not self._span_a_rename(tag, columns):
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

    def _span_a_rename(self, tag: str, columns: dict[int, Claim]) -> bool:
        """Whether each column has another of the channel's tags, as in an export of the time before and after."""
        tags = {normal(name) for name in (tag, *self.site.channels[tag].was)}
        return len(tags.intersection(claim.key for claim in columns.values())) == len(columns)

    def _suffixed_columns(self, headings: Sequence[str]) -> list[tuple[str, int, Claim]]:
        """Those in their channel's unit first, since a logger may write both `T_DEGC` and `T_DEGF`."""
        found = [(claim.tag, column, claim) for column, text in enumerate(headings) for claim in self.suffixed(text)]
        return sorted(found, key=lambda entry: not same_unit(self.site.channels[entry[0]], entry[2].unit or ""))


def check_unit(
    site: Site, tag: str, unit: str, line: int, span: tuple[int, int] | None = None, *, line_is_header: bool = False
) -> bool:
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
        remedy = "Correct the channel's `unit`, or export the file in that unit"
        if line_is_header:
            remedy += ". If the heading only seems to state a unit, list it in [files] not_units (--not-units)"
        raise FileError(f"{cause}. {remedy}", line=line)
    return any(verdicts.values())


def _in_unit(channel: Channel, unit: str) -> Channel:
    if unit == channel.unit:
        return channel
    fields = {name: getattr(channel, name) for name in Channel.model_fields}  # a copy would keep the cached scale
    fields["unit"] = unit
    return Channel.model_construct(**fields)
