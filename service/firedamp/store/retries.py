"""Which messages each reject holds, so that one that is sent again is known, in whatever batch it comes."""

import zlib
from collections.abc import Collection, Iterable, Mapping

from sqlalchemy import BigInteger, Column, ForeignKey, Index, LargeBinary, Table
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.store.database import driver, metadata

# Sites share these locks, because one batch may name thousands of sites and the server's lock table is small.
_LOCKS = 32

rejected_messages = Table(
    "rejected_messages",
    metadata,
    Column("reject", BigInteger, ForeignKey("rejected.id"), primary_key=True),
    Column("fingerprint", LargeBinary, primary_key=True),
    Index("rejected_messages_fingerprint", "fingerprint"),
)


async def take_turn(conn: AsyncConnection, sites: Iterable[str | None]) -> None:
    """Wait for others who are keeping rejects of these sites. The turn lasts until the transaction ends."""
    locks = sorted({zlib.crc32(ascii(site).encode()) % _LOCKS for site in sites})  # in one order, so no deadlock
    await (await driver(conn)).execute(
        "SELECT pg_advisory_xact_lock(hashtext('firedamp rejects'), lock) FROM unnest($1::int4[]) AS lock", locks
    )


async def waiting(conn: AsyncConnection, messages: Collection[bytes]) -> set[bytes]:
    """Those of the messages that an open reject holds."""
    rows = await (await driver(conn)).fetch(
        """SELECT held.fingerprint FROM rejected_messages held JOIN rejected ON rejected.id = held.reject
           WHERE held.fingerprint = ANY($1::bytea[]) AND status = 'open'""",
        list(messages),
    )
    return {row["fingerprint"] for row in rows}


async def outgrown(conn: AsyncConnection, messages: Collection[bytes]) -> int | None:
    """The id of an open reject that holds some of these messages and no others, if there is one."""
    reject_id: int | None = await (await driver(conn)).fetchval(
        """SELECT id FROM rejected,
                  LATERAL (SELECT count(*) AS messages FROM rejected_messages WHERE reject = id) AS held,
                  (SELECT reject, count(*) AS messages FROM rejected_messages
                   WHERE fingerprint = ANY($1::bytea[]) GROUP BY reject) AS shared
           WHERE id = shared.reject AND status = 'open' AND held.messages = shared.messages
           ORDER BY held.messages DESC, id LIMIT 1""",
        list(messages),
    )
    return reject_id


async def note(conn: AsyncConnection, held: Mapping[int, Collection[bytes]]) -> None:
    """Record the messages that these rejects hold, by the reject's id."""
    pairs = [(reject_id, message) for reject_id, messages in held.items() for message in messages]
    if pairs:
        await (await driver(conn)).execute(
            """INSERT INTO rejected_messages (reject, fingerprint) SELECT * FROM unnest($1::int8[], $2::bytea[])
               ON CONFLICT DO NOTHING""",
            *zip(*pairs, strict=True),
        )
