"""Withdrawing an import, so that its site is as if the file had never come.

Its readings stop standing by the withdrawal's row alone. Only where something else has happened at one of its instants
must that instant be worked out again.
"""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime, timedelta

from sqlalchemy import insert, select
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.store import audit, channels, imports, instants, sites
from firedamp.store.database import driver, storable
from firedamp.store.imports import Import
from firedamp.store.instants import Arrival, Corrected, Outcome
from firedamp.store.standing import NOT_WITHDRAWN, standing
from firedamp.store.writing import AUTOMATIC

_AT_ONCE = timedelta(days=7)
_IN_WINDOW = "channel = $1 AND time >= $2 AND time < $3"

_WINDOWS = """
SELECT DISTINCT channel, date_bin($4, time, $2)
FROM (SELECT channel, time FROM arrivals UNION ALL SELECT channel, time FROM corrections) AS eventful
WHERE channel = ANY($1) AND time BETWEEN $2 AND $3
ORDER BY 1, 2
"""

_FIRST = f"SELECT time, import_id, value, quality, received FROM {standing(_IN_WINDOW)}"

_LATER = f"""
SELECT time, nullif(import_id, 0), nullif(value, 'NaN'), quality, received FROM arrivals
WHERE {_IN_WINDOW} AND {NOT_WITHDRAWN} ORDER BY id
"""

_CORRECTIONS = f"""
SELECT time, id, value, automatic, created,
       id IN (SELECT correction FROM conflicts WHERE {_IN_WINDOW} AND correction IS NOT NULL)
FROM standing_corrections WHERE {_IN_WINDOW} ORDER BY id
"""

_SUCCEED = """
INSERT INTO successors (channel, time, import_id, value, quality, received)
SELECT $1, * FROM unnest($2::timestamptz[], $3::int4[], $4::float8[], $5::int2[], $6::timestamptz[])
"""

_CORRECT = f"""
INSERT INTO corrections (channel, time, value, created, automatic, name, reason, actor)
SELECT $1, *, {AUTOMATIC} FROM unnest($2::timestamptz[], $3::float8[], $4::timestamptz[])
"""

# A conflict is only a view of values that `arrivals` keeps, so it may go.
_END_CONFLICTS = """
DELETE FROM conflicts WHERE channel = $1 AND time = ANY($2)
  AND (time, value) NOT IN (SELECT * FROM unnest($3::timestamptz[], $4::float8[]))
"""

_DISPUTE = """
INSERT INTO conflicts (channel, time, standing, value, received, correction)
SELECT $1, * FROM unnest($2::timestamptz[], $3::float8[], $4::float8[], $5::timestamptz[], $6::int8[])
ON CONFLICT (channel, time, value)
DO UPDATE SET standing = excluded.standing, received = excluded.received, correction = excluded.correction
"""


class AlreadyWithdrawn(Exception):
    pass


async def withdraw(conn: AsyncConnection, site: str, import_id: int, *, name: str, reason: str, actor: str) -> Import:
    """The import must be one of the site's. Raises AlreadyWithdrawn."""
    revision = await sites.lock(conn, site) + 1
    # The consumer holds an import while it stores its rows, and a channel while it stores a second value.
    await conn.execute(select(imports.imports.c.id).filter_by(id=import_id).with_for_update())
    channel_ids = list((await channels.ids(conn, site)).values())
    await channels.lock(conn, channel_ids)
    found = await imports.get(conn, site, import_id)
    assert found is not None
    if found.withdrawn:
        raise AlreadyWithdrawn(f"import {import_id} was withdrawn already, by {found.withdrawn_by}")

    for channel, start in await (await driver(conn)).fetch(_WINDOWS, channel_ids, found.first, found.last, _AT_ONCE):
        outcomes = await _work_out(conn, import_id, channel, start)
        await _apply(conn, import_id, channel, outcomes)
    signed = {"revision": revision, "name": storable(name), "reason": storable(reason)}
    await conn.execute(insert(imports.import_withdrawals).values(import_id=import_id, actor=actor, **signed))
    await imports.dismiss_rejects(conn, import_id)
    await sites.revise(conn, site, revision)
    about = {"import": import_id, "file": found.name, "sha256": found.sha256}
    await audit.log(conn, actor, "import.withdraw", site, about | signed)
    withdrawn = await imports.get(conn, site, import_id)
    assert withdrawn is not None
    return withdrawn


async def _work_out(conn: AsyncConnection, import_id: int, channel: int, start: datetime) -> dict[datetime, Outcome]:
    raw = await driver(conn)
    window = channel, start, start + _AT_ONCE
    sent: dict[datetime, list[Arrival]] = defaultdict(list)
    for query in (_FIRST, _LATER):
        for time, *arrival in await raw.fetch(query, *window):
            sent[time].append(Arrival(*arrival))
    corrections: dict[datetime, list[Corrected]] = defaultdict(list)
    for time, *correction in await raw.fetch(_CORRECTIONS, *window):
        corrections[time].append(Corrected(*correction))
    return {
        time: instants.without(import_id, arrivals, corrections[time])
        for time, arrivals in sent.items()
        if (len(arrivals) > 1 or time in corrections) and any(each.import_id == import_id for each in arrivals)
    }


async def _apply(conn: AsyncConnection, import_id: int, channel: int, outcomes: Mapping[datetime, Outcome]) -> None:
    raw = await driver(conn)
    successors = [(time, *each.successor) for time, each in outcomes.items() if each.successor]
    automatic = [(time, a.value, a.received) for time, each in outcomes.items() if (a := each.automatic)]
    disputes = [(time, *dispute) for time, each in outcomes.items() for dispute in each.disputes]
    await raw.execute(
        "INSERT INTO lapsed_corrections (correction, import_id) SELECT unnest($1::int8[]), $2",
        [correction for each in outcomes.values() for correction in each.lapsed],
        import_id,
    )
    await raw.execute(
        _END_CONFLICTS,
        channel,
        list(outcomes),
        [time for time, each in outcomes.items() for _ in each.disputes],
        [dispute.value for each in outcomes.values() for dispute in each.disputes],
    )
    for statement, rows in ((_SUCCEED, successors), (_CORRECT, automatic), (_DISPUTE, disputes)):
        if rows:
            await raw.execute(statement, channel, *zip(*rows, strict=True))
