"""What a worker remembers of its sites from one pass to the next. All of it can be lost, or be out of date."""

import time
from collections import OrderedDict
from dataclasses import dataclass
from datetime import datetime
from typing import Generic, NamedTuple, TypeVar
from uuid import UUID

from firedamp.quantify.engine import Engine
from firedamp.rollup.rows import SiteRows
from firedamp.store.sites import StoredSite

T = TypeVar("T")

_MEGABYTE = 1 << 20
_FOR_SITES = 46 * _MEGABYTE
_FOR_ROWS = 28 * _MEGABYTE
_SITE_BYTES = 7_000
_PART_BYTES = 900  # of a channel, a device, a stream or a record
_TAG_BYTES = 500
_IDLE_S = 600.0


class KnownSite(NamedTuple):
    token: UUID
    """It holds while `sites.token` is this."""
    stored: StoredSite
    engine: Engine

    @property
    def size(self) -> int:
        site = self.stored.site
        distinct = {id(channel) for channel in site.channels.values()}  # those declared alike are one object
        parts = sum(map(len, (distinct, site.devices, site.streams, site.records)))
        return _SITE_BYTES + _PART_BYTES * parts + _TAG_BYTES * len(site.channels)


class KnownRows(NamedTuple):
    computed: datetime
    """They hold while `rollup_state.computed` is this, which a rollback or another worker's pass ends."""
    rows: SiteRows


@dataclass(slots=True)
class _Entry(Generic[T]):
    value: T
    size: int
    since: float


class Shelf(Generic[T]):
    """Values by site, up to a number of bytes.

    Sites report in turn, so dropping the least recently used would always drop the next that is needed. When the shelf
    is full, only an idle site makes way.
    """

    def __init__(self, capacity: int) -> None:
        self._free = capacity
        self._entries: OrderedDict[str, _Entry[T]] = OrderedDict()

    def __contains__(self, site: str) -> bool:
        return site in self._entries

    def get(self, site: str) -> T | None:
        entry = self._entries.get(site)
        return None if entry is None else entry.value

    def drop(self, site: str) -> None:
        if entry := self._entries.pop(site, None):
            self._free += entry.size

    def put(self, site: str, value: T, size: int) -> None:
        self.drop(site)
        now = time.monotonic()
        while size > self._free and self._entries:
            oldest, entry = next(iter(self._entries.items()))
            if now - entry.since < _IDLE_S:
                break
            self.drop(oldest)
        if size <= self._free:
            self._entries[site] = _Entry(value, size, now)
            self._free -= size


class Memory:
    """Use it on the event loop only."""

    def __init__(self) -> None:
        self.sites: Shelf[KnownSite] = Shelf(_FOR_SITES)
        self.rows: Shelf[KnownRows] = Shelf(_FOR_ROWS)
        self.lookbacks: dict[str, int] = {}
        """How much further back than its own hours each site's last live pass read readings."""
