"""Shares of a process's connections and threads, so that no kind of work, no site and no key can take them all.

A small post takes no turn. Larger ones have two shares that no other work can use.
"""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from contextvars import ContextVar
from typing import NamedTuple

from prometheus_client import Counter as Metric

from firedamp.api import limits
from firedamp.api.problems import RETRY_AFTER_S, Problem

REFUSED = Metric("firedamp_share_refusals", "Requests answered 503 because no turn came free", ["share"])

Turn = AbstractAsyncContextManager[None]


class Caller(NamedTuple):
    key_id: str
    site: str | None
    """Requests that are about no one site count as one site."""


class Share:
    """Turns for one kind of work. A free one goes to whoever holds the fewest, and then to who has waited longest."""

    def __init__(self, work: str, size: limits.ShareSize) -> None:
        self._work = work
        self._size = size
        self._of_site: Counter[str | None] = Counter()
        self._of_key: Counter[str] = Counter()
        self._waiting: dict[asyncio.Event, Caller] = {}

    @asynccontextmanager
    async def turn(self, caller: Caller, wait_s: float | None) -> AsyncIterator[None]:
        """Raises a 503 if no turn comes within `wait_s`."""
        granted = asyncio.Event()
        self._waiting[granted] = caller
        try:
            self._grant()
            try:
                async with asyncio.timeout(wait_s):
                    await granted.wait()
            except TimeoutError:
                if not granted.is_set():
                    raise self._refusal(caller) from None
            yield
        finally:
            if granted.is_set():
                self._of_site -= Counter([caller.site])
                self._of_key -= Counter([caller.key_id])
                self._grant()
            else:
                del self._waiting[granted]

    def _grant(self) -> None:
        while self._of_key.total() < self._size.in_all:
            free = [event for event, caller in self._waiting.items() if self._has_room(caller)]
            if not free:
                return
            chosen = min(free, key=lambda event: self._held(self._waiting[event]))
            caller = self._waiting.pop(chosen)
            self._of_site[caller.site] += 1
            self._of_key[caller.key_id] += 1
            chosen.set()

    def _has_room(self, caller: Caller) -> bool:
        return self._of_site[caller.site] < self._size.per_site and self._of_key[caller.key_id] < self._size.per_key

    def _held(self, caller: Caller) -> int:
        return self._of_site[caller.site] + self._of_key[caller.key_id]

    def _refusal(self, caller: Caller) -> Problem:
        REFUSED.labels(self._work).inc()
        if self._of_site[caller.site] >= self._size.per_site:
            whose = " for this site" if caller.site else " for all sites at once"
        elif self._of_key[caller.key_id] >= self._size.per_key:
            whose = " for this key"
        else:
            whose = ""
        detail = f"the server is busy with other {self._work}{whose}; send the request again shortly"
        return Problem(503, detail, headers={"Retry-After": str(RETRY_AFTER_S)})


class Shares:
    def __init__(self, wait_s: float) -> None:
        self.wait_s = wait_s
        self.queries = Share("queries", limits.QUERIES)
        self.documents = Share("documents", limits.DOCUMENTS)
        self.uploads = Share("uploads", limits.UPLOADS)
        self.batches = Share("batches of messages", limits.BATCHES)
        self.large_posts = Share("large posts", limits.LARGE_POSTS)


class Turns(NamedTuple):
    """What one request may wait for. Take one turn at a time, and hold none while waiting for a client or a role."""

    shares: Shares
    caller: Caller

    def query(self) -> Turn:
        return self.shares.queries.turn(self.caller, self.shares.wait_s)

    def rest_of_query(self) -> Turn:
        """For a reply that has begun, and can therefore not be refused."""
        return self.shares.queries.turn(self.caller, None)

    def document(self) -> Turn:
        return self.shares.documents.turn(self.caller, self.shares.wait_s)

    def upload(self) -> Turn:
        return self.shares.uploads.turn(self.caller, self.shares.wait_s)

    def change(self, dry_run: bool) -> Turn:
        """A preview calculates the site's tonnes twice; the change itself must not wait behind queries."""
        return self.query() if dry_run else self.upload()

    def batch(self) -> Turn:
        return self.shares.batches.turn(self.caller, self.shares.wait_s)

    def large_post(self) -> Turn:
        return self.shares.large_posts.turn(self.caller, self.shares.wait_s)


querying: ContextVar[Turns | None] = ContextVar("querying", default=None)
"""Set in a request that took a query's turn, so that a streamed reply can take one for each batch."""
