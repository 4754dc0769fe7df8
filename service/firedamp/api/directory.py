"""The process's copy of the keys and of the sites' channels, which lets posts go on while the database is away.

While the database answers, the copy is never trusted: each request waits for a lookup that began after it arrived.
Requests that arrive together share one lookup.
"""

import asyncio
import logging
import math
import time
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from prometheus_client import Gauge

from firedamp.api.problems import AwaitsMigration
from firedamp.ingest.post import Destination
from firedamp.settings import Settings
from firedamp.store import channels, directory, schema
from firedamp.store.database import Database, is_outage
from firedamp.store.keys import Key

log = logging.getLogger(__name__)

GRACE_LEFT = Gauge("firedamp_outage_grace_seconds", "How much longer posts would be taken without the database")

POST_WAIT_S = 1.0
"""How long a post waits for the database before the copy decides."""
_POST_WAIT_IN_SILENCE_S = 0.05
_STATEMENT_TIMEOUT_S = 3.0
_RETRY_S = 0.05
_COMPARE_EVERY_S = 1.0
_RENEWED_AT_ONCE = 200
_POOL_SIZE = 2


@dataclass
class _Lookup:
    digests: set[bytes] = field(default_factory=set)
    sites: set[str] = field(default_factory=set)
    ended: asyncio.Event = field(default_factory=asyncio.Event)
    ended_or_late: asyncio.Event = field(default_factory=asyncio.Event)
    timer: asyncio.TimerHandle | None = None
    error: Exception | None = None

    async def outcome(self) -> None:
        await self.ended.wait()
        if self.error is not None:
            raise self.error.with_traceback(None)  # or it would gather the frames of every request that waited


class Directory:
    """Make it on the event loop. Only lookups change the copy, one after another, so it never steps back."""

    def __init__(self, settings: Settings) -> None:
        self._grace_s = settings.outage_grace_s
        settings = settings.model_copy(
            update={"database_pool_size": _POOL_SIZE, "database_timeout_s": _STATEMENT_TIMEOUT_S}
        )
        self._db = Database(settings)
        self._lookups = directory.Lookups(settings, self._on_key_change, self._on_site_change)
        self._keys: dict[bytes, Key] = {}
        self._key_texts: dict[bytes, str] = {}
        self._announced: dict[bytes, float] = {}  # when we heard of a change that no lookup has followed up
        self._sites: dict[str, Destination] = {}
        self._tokens: dict[str, str] = {}
        self._next: _Lookup | None = None
        self._wanted = asyncio.Event()
        self._migrated = False
        self._silent = False
        self._summary: object = None
        self._compared = -math.inf
        self._tasks = [asyncio.create_task(self._look_up_in_turn()), asyncio.create_task(self._keep_whole())]
        GRACE_LEFT.set_function(self.grace_left_s)

    def key(self, digest: bytes) -> Key | None:
        """The key, unless it is unknown or revoked. It may have expired."""
        return self._keys.get(digest)

    def site(self, site_id: str) -> Destination | None:
        return self._sites.get(site_id)

    def may_decide(self, digest: bytes, site_id: str) -> bool:
        """Whether the copy may stand in for the database on a post with this key to this site."""
        known = digest in self._keys and digest not in self._announced and site_id in self._sites
        return known and self.grace_left_s() > 0

    def grace_left_s(self) -> float:
        """How much longer the copy may stand in for the database."""
        return max(0.0, self._compared + self._grace_s - time.monotonic())

    async def confirm(self, digests: Iterable[bytes] = (), sites: Iterable[str] = ()) -> None:
        """Bring these up to date, or raise what the database did."""
        await self._join(digests, sites).outcome()

    async def confirm_promptly(self, digests: Iterable[bytes] = (), sites: Iterable[str] = ()) -> bool:
        """As `confirm`, but False if the database is away or slow."""
        lookup = self._join(digests, sites)
        await lookup.ended_or_late.wait()
        if not lookup.ended.is_set() or (lookup.error is not None and is_outage(lookup.error)):
            return False
        await lookup.outcome()
        return True

    def _join(self, digests: Iterable[bytes], sites: Iterable[str]) -> _Lookup:
        """The next lookup. One that is under way may have missed a revocation."""
        if self._next is None:
            self._next = _Lookup()
            wait_s = _POST_WAIT_IN_SILENCE_S if self._silent else POST_WAIT_S
            self._next.timer = asyncio.get_running_loop().call_later(wait_s, self._late, self._next)
            self._wanted.set()
        self._next.digests.update(digests)
        self._next.sites.update(sites)
        return self._next

    def _on_key_change(self, digest: bytes) -> None:
        self._announced[digest] = time.monotonic()
        self._join([digest], [])

    def _on_site_change(self, site_id: str) -> None:
        self._join([], [site_id])

    def _late(self, lookup: _Lookup) -> None:
        self._silent = True
        lookup.ended_or_late.set()

    async def _look_up_in_turn(self) -> None:
        while await self._wanted.wait():
            self._wanted.clear()
            lookup = self._next
            self._next = None
            assert lookup is not None
            assert lookup.timer is not None
            began = time.monotonic()
            try:
                await self._check_migrated()
                await self._renew(lookup.digests, lookup.sites)
            except Exception as error:
                lookup.error = error
            self._silent = lookup.error is not None and time.monotonic() - began > POST_WAIT_S
            lookup.timer.cancel()
            lookup.ended.set()
            lookup.ended_or_late.set()
            if lookup.error is not None:
                await asyncio.sleep(_RETRY_S)

    async def _check_migrated(self) -> None:
        if not self._migrated:
            async with self._db.transaction() as conn:
                self._migrated = await schema.is_migrated(conn)
        if not self._migrated:
            raise AwaitsMigration

    async def _renew(self, digests: Collection[bytes], sites: Collection[str]) -> None:
        began = time.monotonic()
        was_connected = self._lookups.connected
        try:
            found = await self._lookups.find(digests, sites)
        except Exception:
            if not was_connected:
                raise
            found = await self._lookups.find(digests, sites)  # one lost connection is no outage
        for digest in digests:
            self._renew_key(digest, found.keys.get(digest))
            if self._announced.get(digest, math.inf) < began:
                del self._announced[digest]
        for site in sites:
            if site not in found.tokens:
                self._sites.pop(site, None)
                self._tokens.pop(site, None)
        if changed := self._changed(found.tokens):
            async with self._db.transaction() as conn:
                for known in await channels.of_sites(conn, changed, {}):
                    self._sites[known.site] = Destination.of(known)
                    self._tokens[known.site] = found.tokens[known.site]

    def _renew_key(self, digest: bytes, text: str | None) -> None:
        if text is None:
            self._keys.pop(digest, None)
            self._key_texts.pop(digest, None)
        elif text != self._key_texts.get(digest):
            self._keys[digest] = Key.model_validate_json(text)
            self._key_texts[digest] = text

    def _changed(self, tokens: Mapping[str, str]) -> list[str]:
        return [site for site, token in tokens.items() if self._tokens.get(site) != token]

    async def _keep_whole(self) -> None:
        """An outage must also find the keys and sites that no request has named lately as they were just before it."""
        failing = False
        while True:
            try:
                await self._compare()
                if failing:
                    log.info("keys and sites are checked against the database again")
                failing = False
            except Exception as error:
                if not failing:
                    about = {"error": repr(error), "grace_left_s": round(self.grace_left_s())}
                    log.warning("cannot check keys and sites against the database", extra=about)
                failing = True
            await asyncio.sleep(_COMPARE_EVERY_S)

    async def _compare(self) -> None:
        began = time.monotonic()
        digests: list[bytes] = []
        sites: list[str] = []
        await self.confirm()  # keeps the connection that hears of changes open
        async with self._db.transaction() as conn:
            summary = await directory.summary(conn)
            if summary != self._summary:
                digests = list(await directory.unrevoked_digests(conn) ^ self._keys.keys())
                tokens = await directory.tokens(conn)
                sites = [*self._changed(tokens), *(self._tokens.keys() - tokens.keys())]
        for start in range(0, max(len(digests), len(sites)), _RENEWED_AT_ONCE):
            part = slice(start, start + _RENEWED_AT_ONCE)
            await self.confirm(digests[part], sites[part])
        self._summary = summary
        self._compared = began

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._lookups.close()
        await self._db.close()
