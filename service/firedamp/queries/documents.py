"""Saving a site document, and saying what becomes of the tags that it no longer has."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.site.clock import local_date
from firedamp.store import channels, readings, sites
from firedamp.store.database import storable
from firedamp.store.sites import StoredSite


class Saved(NamedTuple):
    stored: StoredSite
    changed: bool
    renamed: dict[str, str]
    """The new tag, by the old."""
    dropped: dict[str, str]
    """A warning for each tag whose readings count no more."""


async def save(conn: AsyncConnection, document: Mapping[str, Any], actor: str) -> Saved:
    """Raises SiteError."""
    site_id = storable(str(document.get("id")))
    await sites.lock(conn, site_id)
    before = await channels.in_use(conn, site_id)
    stored, changed = await sites.save(conn, document, actor)
    tags = {channel: tag for tag, channel in stored.channel_ids.items()}
    renamed = {}
    dropped = {}
    for tag, channel in before.items():
        if channel in tags:
            if tags[channel] != tag:
                renamed[tag] = tags[channel]
        elif extent := await readings.extent(conn, {tag: channel}):
            first, last = (local_date(time, stored.site.zone) for time in extent)
            dropped[tag] = (
                f"{tag} is no longer in the document. Its readings from {first} to {last} are kept but count for "
                f'nothing, and new ones are rejected. If it has a new tag, give that channel was = "{tag}".'
            )
    return Saved(stored, changed, renamed, dropped)
