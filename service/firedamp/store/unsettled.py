"""What awaits a person at each site."""

from typing import NamedTuple

from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.quantify.evidence import Unreadable
from firedamp.site.clock import to_instant
from firedamp.store.database import driver

_REJECTS = """
SELECT site, count(*), min(received), '' FROM rejected
WHERE status = 'open' AND site IN (SELECT id FROM sites) GROUP BY site
"""
_STRAYS = "SELECT count(*) FROM rejected WHERE status = 'open' AND NOT EXISTS (SELECT FROM sites WHERE id = site)"
_CONFLICTS = """
SELECT c.site, count(*), min(received), '' FROM conflicts JOIN channels c ON c.id = channel
WHERE correction IS NULL GROUP BY c.site
"""
# The first loss names the pile, so one that comes just after an acknowledgement gets an alert of its own.
_EXPIRED = """
SELECT s.id, sum(next_offset - first_offset)::int8, min(noticed), 'loss ' || min(lost.id)
FROM kafka_expired lost JOIN sites s ON s.id = coalesce(lost.site, s.id) AND s.created <= noticed
WHERE NOT EXISTS (SELECT FROM alerts WHERE site = s.id AND kind = 'data-expired' AND acknowledged >= noticed)
GROUP BY s.id
"""
# The origin of a file's row reads "file NAME, sheet SHEET, line 7, TAG".
_UNREADABLE = """
SELECT source, size, (SELECT reason FROM rejected WHERE id = first)
FROM (SELECT regexp_replace(origin, '^file |, (sheet |line [0-9]).*$', '', 'g') AS source,
             count(*) AS size, min(id) AS first
      FROM rejected WHERE site = $1 AND status = 'open' AND kind = 'file' GROUP BY 1) AS sources
ORDER BY first
"""
_OF_SITES_IN_USE = """
SELECT * FROM ({}) AS piles (site, size, since, name) WHERE site IN (SELECT id FROM sites WHERE archived IS NULL)
"""


class Pile(NamedTuple):
    site: str
    size: int
    since: int
    name: str


async def _piles(conn: AsyncConnection, query: str) -> list[Pile]:
    rows = await (await driver(conn)).fetch(_OF_SITES_IN_USE.format(query))
    return [Pile(site, size, to_instant(since), name) for site, size, since, name in rows]


async def rejects(conn: AsyncConnection) -> list[Pile]:
    return await _piles(conn, _REJECTS)


async def conflicts(conn: AsyncConnection) -> list[Pile]:
    return await _piles(conn, _CONFLICTS)


async def expired(conn: AsyncConnection) -> list[Pile]:
    """The messages lost since the site last acknowledged a loss. A loss on the shared topic is every site's."""
    return await _piles(conn, _EXPIRED)


async def unreadable(conn: AsyncConnection, site: str) -> list[Unreadable]:
    """The open rejects of each of a site's files, with the first one's reason.

    Refused messages are left out, so that a statement is the same from files and from Kafka. Closing warns of them.
    """
    return [Unreadable(*row) for row in await (await driver(conn)).fetch(_UNREADABLE, site)]


async def strays(conn: AsyncConnection) -> int:
    """How many open rejects name no site, or an unknown one."""
    count: int = await (await driver(conn)).fetchval(_STRAYS)
    return count


async def try_lock(conn: AsyncConnection) -> bool:
    """Whether this transaction is now the only one that sweeps."""
    query = "SELECT pg_try_advisory_xact_lock(hashtextextended('firedamp sweep', 0))"
    return bool(await (await driver(conn)).fetchval(query))
