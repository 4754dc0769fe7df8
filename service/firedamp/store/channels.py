"""Channels: the number under which each tag's readings are stored, and what ingestion must know of a site."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from sqlalchemy import (
    ARRAY,
    Boolean,
    Column,
    ForeignKey,
    Integer,
    Table,
    Text,
    UniqueConstraint,
    insert,
    select,
    update,
)
from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.site import Channel
from firedamp.store.database import driver, metadata

channels = Table(
    "channels",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("site", Text, ForeignKey("sites.id"), nullable=False),
    Column("tag", Text, nullable=False),
    Column("aliases", ARRAY(Text), nullable=False),
    Column("active", Boolean, nullable=False),
    UniqueConstraint("site", "tag"),
)


class SiteChannels(NamedTuple):
    site: str
    version: int
    timezone: str
    ids: dict[str, int]
    aliases: dict[str, list[str]]


async def declare(conn: AsyncConnection, site: str, declared: Mapping[str, Channel]) -> None:
    """Follow a new document. A tag that leaves it keeps its number and readings, in case it comes back."""
    known = {row.tag: row for row in await conn.execute(select(channels).where(channels.c.site == site))}
    for tag, row in known.items():
        aliases = declared[tag].aliases if tag in declared else []
        if (row.active, row.aliases) != (tag in declared, aliases):
            await conn.execute(
                update(channels).where(channels.c.id == row.id).values(active=tag in declared, aliases=aliases)
            )
    new = [
        {"site": site, "tag": tag, "aliases": channel.aliases, "active": True}
        for tag, channel in declared.items()
        if tag not in known
    ]
    if new:
        await conn.execute(insert(channels), new)


async def ids(conn: AsyncConnection, site: str) -> dict[str, int]:
    """Every tag that the site has ever had."""
    rows = await conn.execute(select(channels.c.tag, channels.c.id).where(channels.c.site == site))
    return {row.tag: row.id for row in rows}


async def in_use(conn: AsyncConnection, site: str) -> dict[str, int]:
    """The tags of the site's present document."""
    rows = await conn.execute(select(channels.c.tag, channels.c.id).filter_by(site=site, active=True))
    return {row.tag: row.id for row in rows}


async def of_sites(conn: AsyncConnection, sites: Collection[str], held: Mapping[str, int]) -> list[SiteChannels]:
    """Those of `sites` that exist, unless the caller already holds their current version."""
    rows = await (await driver(conn)).fetch(
        """SELECT s.id, s.version, s.timezone, array_agg(c.tag), array_agg(c.id),
                  array_agg(array_to_string(c.aliases, E'\\n'))
           FROM unnest($1::text[], $2::int4[]) AS asked (site, version)
           JOIN sites s ON s.id = asked.site AND s.version <> asked.version
           JOIN channels c ON c.site = s.id AND c.active
           GROUP BY s.id""",
        list(sites),
        [held.get(site, 0) for site in sites],
    )
    return [
        SiteChannels(
            site,
            version,
            timezone,
            dict(zip(tags, numbers, strict=True)),
            {tag: names.split("\n") for tag, names in zip(tags, aliases, strict=True) if names},
        )
        for site, version, timezone, tags, numbers, aliases in rows
    ]


async def lock(conn: AsyncConnection, channel_ids: Collection[int]) -> None:
    """Take turns at deciding which value stands on these channels. Plain inserts do not wait for this."""
    await (await driver(conn)).execute(
        "SELECT FROM channels WHERE id = ANY($1::int4[]) ORDER BY id FOR NO KEY UPDATE", list(channel_ids)
    )
