"""The readings hypertable, and reading it back. `store.writing` fills it, and `store.standing` says what counts."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from sqlalchemy import Column, DateTime, Double, Integer, SmallInteger, Table
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.quantify.ranges import Range
from firedamp.quantify.readings import Series
from firedamp.site.clock import CLOCK_TOLERANCE, NEVER, now, to_instant
from firedamp.store.database import driver, metadata, stamp
from firedamp.store.rows import BAD, CHUNK, GOOD, POSTGRES_EPOCH, UNCERTAIN, timestamp, unpack
from firedamp.store.standing import standing

Quality = Literal["good", "uncertain", "bad"]
QUALITIES: dict[int, Quality] = {GOOD: "good", UNCERTAIN: "uncertain", BAD: "bad"}

readings = Table(
    "readings",
    metadata,
    Column("channel", Integer, primary_key=True),
    Column("quality", SmallInteger, nullable=False, comment="As in OPC: 192 good, 64 uncertain, 0 bad or no value"),
    Column("time", DateTime(timezone=True), primary_key=True),
    Column("value", Double),
    stamp("received"),
    Column("import_id", Integer),
)

_IN_RANGE = "channel = asked.channel AND time >= $2 AND time < $3"

# Each channel comes back as a few binary arrays: a row at a time, Python would be ten times slower than the server.
_SERIES = f"""
SELECT r.*, c.*
FROM unnest($1::int4[]) WITH ORDINALITY AS asked (channel, position),
LATERAL (SELECT array_send(array_agg(time)), array_send(array_agg(coalesce(value, 'NaN'))),
                array_send(array_agg(time) FILTER (WHERE quality <> {GOOD}))
         FROM {standing(_IN_RANGE)}) AS r,
LATERAL (SELECT array_send(array_agg(time)), array_send(array_agg(coalesce(value, 'NaN')))
         FROM (SELECT DISTINCT ON (time) time, value FROM standing_corrections
               WHERE $4 AND channel = asked.channel AND time >= $2 AND time < $3
               ORDER BY time, id DESC) AS last) AS c
ORDER BY asked.position
"""

_AT = "TIMESTAMPTZ 'epoch' + asked.{} * INTERVAL '1 microsecond'"
# The bounds of all the ranges together let the planner leave out chunks.
_IN_OWN_RANGE = f"""channel = asked.channel AND time >= $4 AND time < $5
                    AND time >= {_AT.format("first")} AND time < {_AT.format("last")}"""
_OF_SITES = f"""
WITH asked AS (SELECT * FROM unnest($1::int4[], $2::int8[], $3::int8[]) AS asked (channel, first, last))
SELECT r.*, c.*
FROM (SELECT array_send(array_agg(found.channel)), array_send(array_agg(time)),
             array_send(array_agg(coalesce(value, 'NaN'))), array_send(array_agg(quality))
      FROM asked, LATERAL (SELECT channel, time, value, quality FROM {standing(_IN_OWN_RANGE)} OFFSET 0) AS found) AS r,
     (SELECT array_agg(DISTINCT channel) FROM corrections WHERE channel = ANY($1) AND time >= $4 AND time < $5) AS c
"""

_WITH_CORRECTION = """
SELECT r.channel, r.time, r.value, r.quality, r.received, c.id IS NOT NULL, c.value FROM ({}) AS r
LEFT JOIN LATERAL (SELECT id, value FROM standing_corrections WHERE channel = r.channel AND time = r.time
                   ORDER BY id DESC LIMIT 1) AS c ON true
ORDER BY r.time, r.channel
"""

_PAGE = _WITH_CORRECTION.format(f"""
SELECT standing.* FROM unnest($1::int4[]) AS asked (channel),
LATERAL {standing(f"{_IN_RANGE} AND (time > $4 OR channel > $5::int8)", "ORDER BY time LIMIT $6")}
ORDER BY standing.time, standing.channel LIMIT $6
""")

_LATEST = _WITH_CORRECTION.format(f"""
SELECT standing.* FROM unnest($1::int4[]) AS asked (channel),
LATERAL {standing("channel = asked.channel AND time < $2", "ORDER BY time DESC LIMIT 1")}
""")

_EXTENT = f"""
SELECT min((SELECT time FROM {standing(_IN_RANGE, "ORDER BY time LIMIT 1")})),
       max((SELECT time FROM {standing(_IN_RANGE, "ORDER BY time DESC LIMIT 1")}))
FROM unnest($1::int4[]) AS asked (channel)
"""


class Reading(NamedTuple):
    """A reading as sent, and what counts in its place if it has been corrected."""

    tag: str
    channel: int
    time: int
    value: float | None
    quality: Quality
    received: datetime
    corrected: bool
    corrected_value: float | None

    @property
    def effective(self) -> float | None:
        """The value that a calculation starts from; None if there is no good one."""
        if self.corrected:
            return self.corrected_value
        return self.value if self.quality == "good" else None


class Wanted(NamedTuple):
    channel_ids: Mapping[str, int]
    start: int
    end: int


async def series(
    conn: AsyncConnection, channel_ids: Mapping[str, int], start: int, end: int, *, corrected: bool = True
) -> dict[str, Series]:
    """Each tag's readings in `[start, end)`, by time, with corrections applied unless `corrected` is false."""
    raw = await driver(conn)
    rows = await raw.fetch(_SERIES, list(channel_ids.values()), timestamp(start), timestamp(end), corrected)
    return {tag: _series(*row) for tag, row in zip(channel_ids, rows, strict=True)}


def _series(
    times: bytes | None, values: bytes | None, unsound: bytes | None, fix_times: bytes | None, fixes: bytes | None
) -> Series:
    time = unpack(times, np.int64)
    value = unpack(values, np.float64)
    if (time[1:] < time[:-1]).any():
        order = np.argsort(time, kind="stable")
        time = time[order]
        value = value[order]
    good = np.ones(len(time), bool)
    if unsound:
        good[time.searchsorted(unpack(unsound, np.int64))] = False
    if fixes:
        fixed = time.searchsorted(unpack(fix_times, np.int64))
        value[fixed] = unpack(fixes, np.float64)
        good[fixed] = ~np.isnan(value[fixed])
    return Series(time + POSTGRES_EPOCH, value, good)


async def of_sites(conn: AsyncConnection, wanted: Sequence[Wanted]) -> list[dict[str, Series]]:
    """As `series`, for each of `wanted`. Short ranges that begin in the same chunk share a query."""
    by_chunk: dict[int, list[Wanted]] = defaultdict(list)
    for each in wanted:
        by_chunk[each.start // CHUNK].append(each)
    found: dict[int, Series] = {}
    for together in by_chunk.values():
        found |= await _by_channel(conn, together)
    return [{tag: found[channel] for tag, channel in each.channel_ids.items()} for each in wanted]


async def _by_channel(conn: AsyncConnection, wanted: Sequence[Wanted]) -> dict[int, Series]:
    asked = sorted((channel, each.start, each.end) for each in wanted for channel in each.channel_ids.values())
    channels, starts, ends = zip(*asked, strict=True)
    raw = await driver(conn)
    ((ids, times, values, qualities, corrected),) = await raw.fetch(
        _OF_SITES, channels, starts, ends, timestamp(min(starts)), timestamp(max(ends))
    )
    channel, time = unpack(ids, np.int32), unpack(times, np.int64) + POSTGRES_EPOCH
    order = np.lexsort((time, channel))
    time, value, good = time[order], unpack(values, np.float64)[order], unpack(qualities, np.int16)[order] == GOOD
    cuts = pairwise([*channel[order].searchsorted(channels).tolist(), len(order)])
    found = {own: Series(time[a:b], value[a:b], good[a:b]) for own, (a, b) in zip(channels, cuts, strict=True)}
    for each in wanted if corrected else ():
        if tags := {tag: own for tag, own in each.channel_ids.items() if own in corrected}:
            found |= {tags[tag]: own for tag, own in (await series(conn, tags, each.start, each.end)).items()}
    return found


async def silences(
    conn: AsyncConnection, channel_ids: Mapping[str, int], first: int, last: int, longest: int
) -> list[Range]:
    """Between the readings at `first` and `last`: the times of any two in a row that lie more than `longest` apart."""
    found = []
    while last - first > longest:
        if near := await extent(conn, channel_ids, first + 1, first + longest + 1):
            first = near[1]
        else:
            later = await extent(conn, channel_ids, first + longest + 1, last)
            found.append((first, later[0] if later else last))
            first = found[-1][1]
    return found


async def extent(
    conn: AsyncConnection, channel_ids: Mapping[str, int], start: int = -NEVER, end: int = NEVER
) -> tuple[int, int] | None:
    """The times of the first and the last reading of these channels in `[start, end)`."""
    raw = await driver(conn)
    ((first, last),) = await raw.fetch(_EXTENT, list(channel_ids.values()), timestamp(start), timestamp(end))
    return None if first is None else (to_instant(first), to_instant(last))


async def latest(conn: AsyncConnection, channel_ids: Mapping[str, int], before: int = NEVER) -> dict[str, Reading]:
    """The last reading measured (not the last received) on each channel that has one. None is from the future."""
    before = min(before, now() + CLOCK_TOLERANCE)
    return {reading.tag: reading for reading in await _fetch(conn, _LATEST, channel_ids, timestamp(before))}


async def page(
    conn: AsyncConnection,
    channel_ids: Mapping[str, int],
    start: int = -NEVER,
    end: int = NEVER,
    *,
    after: tuple[int, ...] | None = None,
    limit: int,
) -> list[Reading]:
    """Readings as sent, in order of `(time, channel)`, which is also the form of `after`."""
    time, channel = after or (-NEVER, 0)
    return await _fetch(
        conn, _PAGE, channel_ids, timestamp(max(start, time)), timestamp(end), timestamp(time), channel, limit
    )


async def _fetch(conn: AsyncConnection, query: str, channel_ids: Mapping[str, int], *args: Any) -> list[Reading]:
    tags = {channel: tag for tag, channel in channel_ids.items()}
    return [
        Reading(tags[channel], channel, to_instant(time), value, QUALITIES[quality], *rest)
        for channel, time, value, quality, *rest in await (await driver(conn)).fetch(query, list(tags), *args)
    ]
