"""Connections to PostgreSQL, and telling an outage from a fault of ours."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext
from typing import Any, cast

import asyncpg
from sqlalchemy import Column, DateTime, MetaData, event, exc, func
from sqlalchemy.ext.asyncio import AsyncConnection, create_async_engine
from sqlalchemy.pool import ConnectionPoolEntry

from firedamp.settings import Settings
from firedamp.store.chunks import unmoved
from firedamp.store.connecting import CONNECT_TIMEOUT_S, connect

log = logging.getLogger(__name__)

metadata = MetaData()

_PING_EVERY_S = 5

# SQLSTATE prefixes: connection, read-only, timed-out transaction, log-in, no such database, deadlock, privilege,
# resources, lock or state, shutdown or cancellation, system error.
_OUTAGES = ("08", "25006", "25P03", "25P04", "28", "3D", "40", "42501", "53", "55", "57", "58")

# Behind a stalled link the server never hears that we gave up, and the retry would wait on our own locks. The age of
# the transaction tells that session from a later one with the same process id.
_END_ABANDONED = """
SELECT pg_terminate_backend(pid) FROM pg_stat_activity
WHERE pid = $1 AND usename = current_user AND application_name = 'firedamp'
  AND xact_start < now() - make_interval(secs => $2)
"""
UNDEFINED_TABLE = "42P01"
"""The SQLSTATE of a database that awaits its migration."""


def stamp(name: str) -> Column[Any]:
    """A column that holds when its row was written."""
    return Column(name, DateTime(timezone=True), nullable=False, server_default=func.now())


def storable(text: str) -> str:
    """`text` with the two things that PostgreSQL cannot hold, NUL and lone surrogates, written as escapes."""
    return text.replace("\0", "\\x00").encode(errors="backslashreplace").decode()


def is_outage(error: BaseException) -> bool:
    """Whether the database is away or refusing work, so that the same request may succeed later."""
    if isinstance(error, OSError | exc.TimeoutError | asyncpg.TargetServerAttributeNotMatched):
        return True
    if isinstance(error, asyncpg.InternalClientError):  # its state after the server ends a session between statements
        return True
    if isinstance(error, exc.DBAPIError) and error.connection_invalidated:
        return True
    if isinstance(error, asyncpg.PostgresError):
        return (error.sqlstate or "").startswith(_OUTAGES)
    if isinstance(error, asyncpg.InterfaceError):
        return "closed" in str(error)
    return error.__cause__ is not None and is_outage(error.__cause__)


async def _raw(conn: AsyncConnection) -> "asyncpg.Connection[Any]":
    return cast("asyncpg.Connection[Any]", (await conn.get_raw_connection()).driver_connection)


async def driver(conn: AsyncConnection) -> "asyncpg.Connection[Any]":
    """The asyncpg connection under `conn`, inside the same transaction."""
    raw = await _raw(conn)
    if not raw.is_in_transaction():
        await conn.exec_driver_sql("SELECT 1")  # SQLAlchemy sends BEGIN only with its first statement
    return raw


def _note_return(_: object, entry: ConnectionPoolEntry) -> None:
    entry.info["returned"] = time.monotonic()


def _hang_up(adapted: Any, _: ConnectionPoolEntry) -> None:
    """A polite close waits for the server, which on a stalled link takes the whole timeout for each connection."""
    adapted.driver_connection.terminate()


class Database:
    """A pool of connections. Nothing connects before it is used, and no statement waits for ever."""

    def __init__(self, settings: Settings) -> None:
        settings.require("database_url")
        self._settings = settings
        self._abandoned: dict[int, float] = {}
        self._unanswered = -math.inf
        self.engine = create_async_engine(
            "postgresql+asyncpg://",
            async_creator=self._connect,
            pool_size=settings.database_pool_size,
            max_overflow=settings.database_pool_size,
            pool_timeout=settings.database_timeout_s,
            pool_use_lifo=True,
        )
        event.listen(self.engine.sync_engine, "checkin", _note_return)
        event.listen(self.engine.sync_engine, "close", _hang_up)

    async def _connect(self) -> "asyncpg.Connection[Any]":
        raw = await connect(self._settings)
        try:
            for pid, since in list(self._abandoned.items()):
                await raw.execute(_END_ABANDONED, pid, time.monotonic() - since, timeout=CONNECT_TIMEOUT_S)
                self._abandoned.pop(pid, None)
        except BaseException:
            raw.terminate()
            raise
        return raw

    def transaction(self) -> AbstractAsyncContextManager[AsyncConnection]:
        """Commit when the block ends, or roll back if it raises."""
        return self._begin()

    def snapshot(self) -> AbstractAsyncContextManager[AsyncConnection]:
        """Read only; every statement sees the same moment. Trust what it read only once the block has ended."""
        return self._begin(isolation_level="REPEATABLE READ", postgresql_readonly=True)

    def rehearsal(self) -> AbstractAsyncContextManager[AsyncConnection]:
        """As a snapshot, but it may write, and all that it writes is rolled back."""
        return self._begin(commit=False, isolation_level="REPEATABLE READ")

    @asynccontextmanager
    async def _begin(self, *, commit: bool = True, **options: Any) -> AsyncIterator[AsyncConnection]:
        async with self.engine.connect() as conn:
            # While it lay in the pool the server may have restarted, or the link gone silent under another connection.
            while (raw := await _raw(conn)).is_closed() or conn.info.get("returned", math.inf) < self._unanswered:
                await conn.invalidate()
            if options:
                await conn.execution_options(**options)
            pid = raw.get_server_pid()
            await conn.begin()
            try:
                async with unmoved(conn) if options else nullcontext():
                    yield conn
                await (conn.commit() if commit else conn.rollback())
            except BaseException as error:
                if not isinstance(error, Exception) or is_outage(error) or raw.is_closed():
                    # A rollback would wait for ever on a stalled connection. After a failover, too, only a new
                    # connection reaches the server that takes writes.
                    self._abandoned[pid] = time.monotonic()
                    raw.terminate()
                    await conn.invalidate()
                if isinstance(error, TimeoutError | asyncio.CancelledError):  # a caller's own timeout cancels
                    self._unanswered = time.monotonic()
                raise

    async def listen(self, channel: str) -> AsyncGenerator[str | None]:
        """Yield the payload of each NOTIFY, and None after each (re)connect, since some may have been missed."""
        while True:
            heard: asyncio.Queue[str | None] = asyncio.Queue()
            raw = None
            try:
                raw = await self._connect()
                raw.add_termination_listener(lambda _, heard=heard: heard.put_nowait(None))
                await raw.add_listener(channel, lambda *event, heard=heard: heard.put_nowait(event[-1]))
                yield None
                while (payload := await _next_payload(raw, heard)) is not None:
                    yield payload
            except Exception as error:
                log.warning("cannot listen to the database", extra={"channel": channel, "error": repr(error)})
            finally:
                if raw is not None:
                    raw.terminate()
            await asyncio.sleep(1)

    async def close(self) -> None:
        await self.engine.dispose()


async def _next_payload(raw: "asyncpg.Connection[Any]", heard: asyncio.Queue[str | None]) -> str | None:
    while True:
        try:
            async with asyncio.timeout(_PING_EVERY_S):
                return await heard.get()
        except TimeoutError:
            await raw.execute("SELECT 1", timeout=_PING_EVERY_S)  # a stalled connection is as silent as a quiet one
