"""Telling whether a site's rollups are still the ones that were read before."""

from typing import NamedTuple

import numpy as np
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.quantify.ranges import Range
from firedamp.quantify.readings import Instants
from firedamp.site.clock import to_instant
from firedamp.store.database import driver
from firedamp.store.rows import POSTGRES_EPOCH, timestamp, unpack

# xmin names the transaction that wrote a row. A restored server can give that number again, hence the hash.
_READ = """
SELECT array_send(array_agg(time ORDER BY time)),
       array_send(array_agg(hash_array_extended(quantities, xmin::text::int8) ORDER BY time)),
       (SELECT min(start) FROM stale WHERE site = $1),
       (SELECT max("end") FROM stale WHERE site = $1)
FROM rollups_daily WHERE site = $1 AND scenario = '' AND time >= $2 AND time < $3
"""


class RowVersions(NamedTuple):
    days: Instants
    versions: Instants
    """For each day's row, a number that changes whenever the row is written."""
    stale: Range | None
    """Around all of the site's readings that are newer than its rollups."""

    def between(self, start: int, end: int) -> bytes:
        days = slice(*self.days.searchsorted((start, end)))
        return self.days[days].tobytes() + self.versions[days].tobytes()

    def is_stale(self, start: int, end: int) -> bool:
        return self.stale is not None and self.stale[0] < end and self.stale[1] > start


async def read(conn: AsyncConnection, site: str, start: int, end: int) -> RowVersions:
    """Of the days that start in `[start, end)`."""
    ((days, versions, first, last),) = await (await driver(conn)).fetch(_READ, site, timestamp(start), timestamp(end))
    stale = (to_instant(first), to_instant(last) + 1) if first else None
    if days is None:
        return RowVersions(np.empty(0, np.int64), np.empty(0, np.int64), stale)
    return RowVersions(unpack(days, np.int64) + POSTGRES_EPOCH, unpack(versions, np.int64), stale)
