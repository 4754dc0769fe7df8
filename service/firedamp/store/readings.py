"""The readings hypertable, and reading it back. `store.writing` fills it, and `store.standing` says what counts."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal, NamedTuple

import numpy as np
from sqlalchemy import Column, DateTime, Double, Integer, SmallInteger, Table
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.quantify.readings import Series
from firedamp.site.clock import CLOCK_TOLERANCE, NEVER, now, to_instant
from firedamp.store.database import driver, metadata, stamp
from firedamp.store.rows import BAD, GOOD, POSTGRES_EPOCH, UNCERTAIN, timestamp, unpack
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
