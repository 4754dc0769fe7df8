"""Fan-out for the event streams: one database listener for the process, and one reader for each watched site."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime

from prometheus_client import Gauge

from firedamp.store import keys, rollup_state
from firedamp.store.database import Database
from firedamp.store.keys import Key

log = logging.getLogger(__name__)

CLIENTS = Gauge("firedamp_live_clients", "Event streams that are open")

KEEP_ALIVE_S = 10.0
_KEY_CHECK_S = 2.0
_RETRY_S = 1.0
_BETWEEN_STATES_S = 0.2
_READS_AT_ONCE = 4  # after a reconnect every site is read again, and requests need the pool too


@dataclass(eq=False)
class _Client:
    """It has no queue: a state that it has not taken yet is replaced by the next."""

    key_id: str
    state: bytes = b""
    revoked: bool = False
    woken: asyncio.Event = field(default_factory=asyncio.Event)


@dataclass
class _Feed:
    clients: set[_Client]
    changed: asyncio.Event
    reader: asyncio.Task[None]


def _longest_wait_s(key: Key) -> float:
    if key.expires is None:
        return KEEP_ALIVE_S
    return min(KEEP_ALIVE_S, (key.expires - datetime.now(UTC)).total_seconds())


class Feeds:
    """`read` gives a site's state as one line of JSON. Nothing connects before the first client comes."""

    def __init__(self, db: Database, read: Callable[[str], Awaitable[bytes]]) -> None:
        self._db = db
        self._read = read
        self._feeds: dict[str, _Feed] = {}
        self._chores: list[asyncio.Task[None]] = []
        self._reading = asyncio.Semaphore(_READS_AT_ONCE)

    async def events(self, site: str, key: Key) -> AsyncIterator[bytes]:
        """The bytes of one client's stream."""
        client = _Client(key.id)
        with self._subscribed(site, client), CLIENTS.track_inprogress():
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(_longest_wait_s(key)):
                        await client.woken.wait()
                client.woken.clear()
                if client.revoked:
                    yield b'event: revoked\ndata: {"detail": "the key has been revoked"}\n\n'
                    return
                if key.status == "expired":  # under the same name, on which clients already stop
                    yield b'event: revoked\ndata: {"detail": "the key has expired"}\n\n'
                    return
                state = client.state
                client.state = b""
                yield b"event: state\ndata: %b\n\n" % state if state else b": keep-alive\n\n"

    @contextmanager
    def _subscribed(self, site: str, client: _Client) -> Iterator[None]:
        if not self._chores:
            self._chores = [asyncio.create_task(self._listen()), asyncio.create_task(self._check_keys())]
        if site not in self._feeds:
            self._feeds[site] = _Feed(set(), asyncio.Event(), asyncio.create_task(self._follow(site)))
        feed = self._feeds[site]
        feed.clients.add(client)
        feed.changed.set()
        try:
            yield
        finally:
            feed.clients.remove(client)
            if not feed.clients:
                feed.changed.set()

    async def _follow(self, site: str) -> None:
        """Ends by itself when the last client has left, as cancelling a query would cost its connection."""
        feed = self._feeds[site]
        while await feed.changed.wait() and feed.clients:
            feed.changed.clear()
            try:
                async with self._reading:
                    state = await self._read(site)
            except Exception as error:
                log.warning("cannot read a site's live state; retrying", extra={"site": site, "error": repr(error)})
                feed.changed.set()
                await asyncio.sleep(_RETRY_S)
                continue
            for client in feed.clients:
                client.state = state
                client.woken.set()
            await asyncio.sleep(_BETWEEN_STATES_S)
        del self._feeds[site]

    async def _listen(self) -> None:
        async for site in self._db.listen(rollup_state.CHANNEL):
            for name in self._feeds if site is None else self._feeds.keys() & {site}:
                self._feeds[name].changed.set()

    async def _check_keys(self) -> None:
        while True:
            await asyncio.sleep(_KEY_CHECK_S)
            clients = [client for feed in self._feeds.values() for client in feed.clients]
            if not clients:
                continue
            try:
                async with self._db.transaction() as conn:
                    unrevoked = await keys.unrevoked(conn, {client.key_id for client in clients})
            except Exception as error:
                log.warning("cannot check the keys of event streams", extra={"error": repr(error)})
                continue
            for client in clients:
                if client.key_id not in unrevoked:
                    client.revoked = True
                    client.woken.set()

    async def close(self) -> None:
        tasks = [*self._chores, *(feed.reader for feed in self._feeds.values())]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
