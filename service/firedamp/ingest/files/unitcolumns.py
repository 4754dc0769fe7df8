"""The columns of a wide table that hold the unit of another, and the lines above it that do."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from firedamp.ingest.files.grid import Row
from firedamp.ingest.files.names import letters_of
from firedamp.ingest.files.tables import Feed
from firedamp.site import Site
from firedamp.site.units import is_unit, same_unit

UNIT_HEADING = re.compile(
    r"(?:(?:eng|engineering)?units?(?:ofmeasure(?:ment)?|abbreviation|name|symbol)?|uom|eu|einheit|unit[éà]|unidad)\d*"
)


def with_units_above(feeds: list[Feed], preamble: Sequence[Row], site: Site) -> list[Feed]:
    """`Flow unit: scfh` above the header is the unit of the file's only flow, unless its heading has one."""
    stated = {}
    for row in preamble:
        label, *rest = re.split(r" ?[:=\t][\t ]*", "\t".join(row.texts())[:200], maxsplit=1)
        if rest and (owner := re.fullmatch(r"(.+?)units?", letters_of(label))):
            stated[owner[1]] = row.line, rest[0]
    kinds = [site.channels[feed.tag].measures for feed in feeds]
    found = []
    for feed, measures in zip(feeds, kinds, strict=True):
        owns = [letters_of(feed.name), letters_of(feed.tag)]
        if kinds.count(measures) == 1:
            owns.append(measures)
        units = tuple(stated[own] for own in owns if own in stated and is_unit(measures, stated[own][1]))
        found.append(replace(feed, units=feed.units or units[:1]))
    return found


def with_unit_columns(
    feeds: list[Feed], header: Row, data: Sequence[Row], timed: Collection[int], site: Site
) -> list[Feed]:
    """`FT-101 Unit` is that of FT-101. A plain `Unit` is that of the value beside it or, if alone, of what it fits."""
    taken = {*timed, *(feed.column for feed in feeds)}
    keys = {column: letters_of(text) for column, text in enumerate(header.texts()) if column not in taken}
    plain = [column for column, key in keys.items() if UNIT_HEADING.fullmatch(key) or not key]

    def cells(column: int) -> set[str]:
        return {row.text(column) for row in data} - {""}

    def holds_units(column: int, feed: Feed) -> bool:  # "Unit" may also be the number of a flare
        return any(same_unit(site.channels[feed.tag], text) is not None for text in cells(column))

    def fits(column: int, feed: Feed) -> bool:
        return any(is_unit(site.channels[feed.tag].measures, text) for text in cells(column))

    plain = [column for column in plain if any(holds_units(column, feed) for feed in feeds)]
    units_lead = bool(plain) and plain[0] - 1 in timed and plain[-1] + 1 < len(header.texts())

    def column_for(feed: Feed) -> int | None:
        owns = {letters_of(feed.name), letters_of(feed.tag)} - {""}
        for column, key in keys.items():
            rests = {rest for own in owns for rest in (key.removeprefix(own), key.removesuffix(own))} - {key}
            if any(map(UNIT_HEADING.fullmatch, rests)):
                return column
        after = feed.column + 1
        if after in keys and re.search(r"units?$", keys[after]) and fits(after, feed):  # "Flow unit"
            return after
        beside = feed.column - 1 if units_lead else after
        if len(plain) == 1:
            fitting = [other for other in feeds if fits(plain[0], other)]
            neighbours = [other for other in fitting if abs(other.column - plain[0]) == 1]
            if fitting:
                return plain[0] if feed in (neighbours[:1] or fitting) else None
        if beside in keys and beside not in plain and beside + 1 in plain and fits(beside + 1, feed):
            return beside + 1 if re.match(r"qual|status|flag|valid", keys[beside]) else None
        return beside if beside in plain else None

    return [replace(feed, unit_column=column_for(feed)) for feed in feeds]
