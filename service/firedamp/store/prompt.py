"""Writes that a post must not wait for."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable
from functools import partial

from sqlalchemy.ext.asyncio import AsyncConnection

from firedamp.settings import Settings
from firedamp.store import disk, keys
from firedamp.store.database import Database, is_outage

log = logging.getLogger(__name__)

_POOL_SIZE = 2
_TIMEOUT_S = 1.5
_PAUSE_S = 10.0


class PromptWrites:
    """Has connections of its own. After a failure it does not try for a while, so few posts wait for the timeout."""

    def __init__(self, settings: Settings) -> None:
        self._db = Database(settings.model_copy(update={"database_pool_size": _POOL_SIZE}))
        self._failed = -math.inf
        self._noting: set[str] = set()

    async def attempt(self, work: Callable[[AsyncConnection], Awaitable[object]]) -> bool:
        """Whether `work` is known to have been committed. False if the database is away, busy or read-only."""
        if time.monotonic() - self._failed < _PAUSE_S:
            return False
        try:
            async with asyncio.timeout(_TIMEOUT_S), self._db.transaction() as conn:
                await work(conn)
        except Exception as error:
            if not is_outage(error):
                raise
            self._failed = time.monotonic()
            disk.note_if_full(error)
            log.warning("the database is not taking a post's writes", extra={"error": repr(error)})
            return False
        return True

    async def note_use(self, key_id: str) -> None:
        """Of a key's requests that come together, only the first writes."""
        if key_id in self._noting:
            return
        self._noting.add(key_id)
        try:
            await self.attempt(partial(keys.note_use, key_id=key_id))
        finally:
            self._noting.remove(key_id)

    async def close(self) -> None:
        await self._db.close()
