"""Renamed tags. A channel keeps its number, and with it its readings, conflicts and corrections."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Column, ForeignKey, Integer, Table, Text, insert, select, update
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.site import Channel, Problem, SiteError
from firedamp.site.clock import to_instant
from firedamp.store import readings, writing
from firedamp.store import rows as bulk
from firedamp.store.channels import channels
from firedamp.store.database import driver, metadata
from firedamp.store.standing import NOT_WITHDRAWN, standing

renames = Table(
    "renames",
    metadata,
    Column("channel", Integer, ForeignKey("channels.id"), primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("was", Text, nullable=False),
)

_IN_WINDOW = "channel = $1 AND time >= $2 AND time < $3"
_SENT = f"""
SELECT time, value, quality, coalesce(import_id, 0), 0 AS turn FROM {standing(_IN_WINDOW)}
UNION ALL SELECT time, value, quality, import_id, id FROM arrivals WHERE {_IN_WINDOW} AND {NOT_WITHDRAWN}
ORDER BY turn
"""

_COPY_CORRECTIONS = """
WITH copied AS (
    INSERT INTO corrections (channel, time, value, automatic, name, reason, actor)
    SELECT $2, time, value, false, name, reason, actor FROM standing_corrections
    WHERE channel = $1 AND NOT automatic ORDER BY id
    RETURNING id, time
)
UPDATE conflicts SET correction = copied.id FROM copied
WHERE channel = $2 AND conflicts.time = copied.time AND correction IS NULL
  AND NOT EXISTS (SELECT FROM conflicts old
                  WHERE old.channel = $1 AND old.time = copied.time AND old.correction IS NULL)
"""


def _former(channel: Any) -> list[str]:
    """The `was` of a channel in a document that may not be valid."""
    was = channel.get("was", []) if isinstance(channel, dict) else []
    return [name for name in (was if isinstance(was, list) else [was]) if isinstance(name, str)]


def with_earlier_names(document: Mapping[str, Any], previous: Mapping[str, Any]) -> Mapping[str, Any]:
    """The document with each channel's former tags from the version before, so that it alone tells a chain of renames.

    A channel that takes one of its former tags again is renamed back, as when an older document is applied.
    """
    declared = document.get("channels")
    before = {tag: _former(channel) for tag, channel in previous.get("channels", {}).items()}
    if not isinstance(declared, dict) or not any(before.values()):
        return document
    taken = {name for tag, channel in declared.items() for name in (tag, *_former(channel))}
    completed = dict(declared)
    for tag, channel in declared.items():
        own = {tag, *_former(channel)}
        inherited = []
        for old, older in before.items():
            if old in own or (old not in taken and own.intersection(older)):
                inherited += [name for name in (*older, old) if name not in taken]
        if inherited and isinstance(channel, dict):
            taken.update(inherited)
            completed[tag] = channel | {"was": [*inherited, *_former(channel)]}
    return {**document, "channels": completed}


def with_advice(error: SiteError, document: Mapping[str, Any], posted: Sequence[Mapping[str, Any]]) -> SiteError:
    """The error, with what to do about a posted record whose channel is gone. Its author sees no such record."""
    own = document.get("records")
    first = len(own) + 1 if isinstance(own, list) else 1
    advice = {
        f"records[{number}].channel": (
            f"a posted {record['kind']} record names {tag}, which this document lacks; if it has a new tag, give that "
            f'channel was = "{tag}", or else withdraw the record first'
        )
        for number, record in enumerate(posted, start=first)
        if (tag := record.get("channel"))
    }
    return SiteError(
        Problem(path, advice.get(path, message) if message.startswith("there is no channel") else message)
        for path, message in error.problems
    )


def check_reuse(
    declared: Mapping[str, Channel], previous: Mapping[str, Any], records: Sequence[Mapping[str, Any]]
) -> None:
    """Raise SiteError if a former tag passes to another channel, and would take the first one's records along."""
    owners = {name: tag for tag, channel in declared.items() for name in (tag, *channel.was)}
    named = {record.get("subject" if record["kind"] == "release" else "channel") for record in records}
    for tag, channel in previous.get("channels", {}).items():
        for former in named.intersection(_former(channel)):
            if former in owners and owners[former] != owners.get(tag):
                message = (
                    f"{former} was the tag of {tag}, and posted records still name it; choose another tag, or first "
                    f"withdraw those records and post them for {tag}"
                )
                raise SiteError([Problem(f"channels.{owners[former]}", message)])


async def follow(
    conn: AsyncConnection, site: str, version: int, declared: Mapping[str, Channel], previous: Mapping[str, Any]
) -> None:
    """Give each renamed channel its new tag, before `channels.declare`. Raises SiteError."""
    known = {row.tag: row for row in await conn.execute(select(channels).where(channels.c.site == site))}
    before = previous.get("channels", {})
    for tag, channel in declared.items():
        rows = [known[name] for name in (tag, *reversed(channel.was)) if name in known]
        if not channel.was or not rows:
            continue
        in_use = [row for row in rows if row.active]
        if len(in_use) > 1:
            message = (
                f"{in_use[0].tag} and {in_use[1].tag} are both channels at present; to join them, first apply a "
                f"version without {in_use[1].tag}"
            )
            raise SiteError([Problem(f"channels.{tag}.was", message)])
        heir = (in_use or rows)[0]
        joined_already = _former(before.get(heir.tag))
        for row in rows:
            if row is not heir and row.tag not in joined_already:
                await _join(conn, row.id, heir.id)
        if heir.tag != tag:
            await _exchange(conn, version, heir, tag, known.get(tag))


async def _exchange(conn: AsyncConnection, version: int, heir: Any, tag: str, holder: Any) -> None:
    """`holder` is a channel out of use that has the wanted tag, if there is one. It gets the heir's old tag."""

    async def name(channel: int, text: str) -> None:
        await conn.execute(update(channels).where(channels.c.id == channel).values(tag=text))

    if holder:
        await name(holder.id, "")  # no tag is empty
    await name(heir.id, tag)
    await conn.execute(insert(renames).values(channel=heir.id, version=version, was=heir.tag))
    if holder:
        await name(holder.id, heir.tag)
        await conn.execute(insert(renames).values(channel=holder.id, version=version, was=tag))


async def _join(conn: AsyncConnection, source: int, heir: int) -> None:
    """Where `was` comes after the rename itself, the old tag's readings are stored again under the new one."""
    extent = await readings.extent(conn, {"": source})
    if extent is None:
        return
    raw = await driver(conn)
    for start in range(extent[0], extent[1] + 1, bulk.CHUNK):
        if sent := await raw.fetch(_SENT, source, bulk.timestamp(start), bulk.timestamp(start + bulk.CHUNK)):
            time, value, quality, import_id, _ = zip(*sent, strict=True)
            rows = bulk.make(heir, [to_instant(each) for each in time], np.array(value, np.float64), quality)
            rows["import_id"] = import_id
            await writing.write(conn, rows, expect_repeats=True)
    await raw.execute(_COPY_CORRECTIONS, source, heir)
    # They are open under the new tag now, and nobody could settle them under the old one.
    await raw.execute("DELETE FROM conflicts WHERE channel = $1 AND correction IS NULL", source)


async def ids_at(conn: AsyncConnection, site: str, version: int) -> dict[str, int]:
    """The channels by the tags that they had in one version of the document."""
    present = await conn.execute(select(channels.c.id, channels.c.tag).where(channels.c.site == site))
    tags = {row.id: row.tag for row in present}
    since = select(renames).join(channels).where(channels.c.site == site, renames.c.version > version)
    for rename in await conn.execute(since.order_by(renames.c.version.desc())):
        tags[rename.channel] = rename.was
    # A channel that was made later, under a tag that a rename had freed, gives way to the older one.
    return {tags[channel]: channel for channel in sorted(tags, reverse=True)}
