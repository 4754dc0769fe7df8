"""Opening one connection to PostgreSQL, directly or through a pooler, and the settings of our sessions."""

import asyncio
import os
import random
import socket
import ssl
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import asyncpg

from firedamp import database_url
from firedamp.database_url import SYSTEM_AUTHORITIES, DatabaseUrl
from firedamp.settings import Settings, SettingsError

CONNECT_TIMEOUT_S = 5

# A pooler refuses all but a few settings at the start, so the others are set once the connection is open.
_AT_START = {"application_name": "firedamp"}
_SESSION = {
    "timezone": "UTC",
    "jit": "off",
    # Writers look again once they have a lock, and the worker's reads must follow a chunk that has moved.
    "default_transaction_isolation": "read committed",
    # A generic plan cannot exclude chunks, so it would lock every one of them.
    "plan_cache_mode": "force_custom_plan",
    # The locks of a client that has vanished must not hold up its successor for long.
    "idle_in_transaction_session_timeout": "10min",
    "tcp_keepalives_idle": "20",
    "tcp_keepalives_interval": "5",
    "tcp_keepalives_count": "3",
}
_SET = "SELECT set_config(name, value, false) FROM unnest($1::text[], $2::text[]) AS setting (name, value)"

_FILES = ("sslrootcert", "sslcert", "sslkey", "sslcrl")
_TCP_OPTIONS = {
    "keepalives_idle": "TCP_KEEPIDLE",
    "keepalives_interval": "TCP_KEEPINTVL",
    "keepalives_count": "TCP_KEEPCNT",
    "tcp_user_timeout": "TCP_USER_TIMEOUT",
}
_POOLER_PROBE_S = 1

_session_poolers: set[str] = set()
"""The URLs whose pooler has been seen to keep a session for each client."""


class UnusableUrl(SettingsError, OSError):
    """The URL does not work as it is. To a running role it is an outage, which an administrator can end."""

    def __init__(self, problem: object) -> None:
        super().__init__(f"FIREDAMP_DATABASE_URL: {problem}")


if TYPE_CHECKING:
    _Driver = asyncpg.Connection[Any]
else:
    _Driver = asyncpg.Connection


class Session(_Driver):
    backend_pid: int | None = None

    def get_server_pid(self) -> int:
        """The process on the server, where a pooler would give a number of its own."""
        return self.backend_pid or super().get_server_pid()


async def connect(settings: Settings) -> Session:
    """A session on the first of the URL's servers that will have us."""
    url = database_url.parse(settings.database_url)
    *earlier, last = random.sample(url.servers, len(url.servers)) if url.shuffled else url.servers
    for server in earlier:
        try:
            return await _start(settings, url, server)
        except (OSError, asyncpg.TargetServerAttributeNotMatched, asyncpg.CannotConnectNowError):
            continue
    return await _start(settings, url, last)


async def _start(settings: Settings, url: DatabaseUrl, server: str) -> Session:
    timeout_s = max(url.numbers.get("connect_timeout", 0), 0) or CONNECT_TIMEOUT_S
    address = url.of_server(server, **_files(url))
    async with asyncio.timeout(timeout_s):
        session = await _open(settings, address, timeout_s)
    try:
        _keep_alive(session, url.numbers)
        async with asyncio.timeout(timeout_s + _POOLER_PROBE_S):
            if not await _is_served_by(session, session.get_server_pid()):
                session.backend_pid = await _backend_pid(session)
                await _refuse_shared_sessions(settings, address, session)
            await _configure(session, url.server_settings)
    except BaseException:
        session.terminate()
        raise
    return session


async def _open(settings: Settings, address: str, timeout_s: float) -> Session:
    try:
        return await asyncpg.connect(
            address,
            timeout=timeout_s,
            command_timeout=settings.database_timeout_s,
            server_settings=_AT_START,
            connection_class=Session,
        )
    except (asyncpg.ClientConfigurationError, asyncpg.FeatureNotSupportedError) as error:
        raise UnusableUrl(error) from error
    except (asyncpg.SyntaxOrAccessError, asyncpg.DataError, asyncpg.ProtocolViolationError) as error:
        if "options=" not in address:
            raise
        raise UnusableUrl(f"options: {error}") from error
    except ssl.SSLError as error:
        if getattr(error, "library", None) == "X509":
            raise UnusableUrl("sslrootcert or sslcrl: the file holds no certificate in PEM form") from error
        if "PEM lib" in str(error):
            raise UnusableUrl("sslcert, sslkey or sslpassword: they give no certificate and key in PEM form") from error
        raise


def _files(url: DatabaseUrl) -> dict[str, str]:
    """The files of TLS by their parameters. The driver would not say which of them it cannot read."""
    if url.for_driver.get("sslmode") == "disable":
        return {}
    files = {name: url.for_driver[name] for name in _FILES if name in url.for_driver}
    if files.get("sslrootcert") == SYSTEM_AUTHORITIES:
        bundle = cast("str | None", ssl.get_default_verify_paths().cafile)
        if bundle is None:
            raise UnusableUrl("sslrootcert=system: no authorities found; install ca-certificates or set SSL_CERT_FILE")
        files["sslrootcert"] = bundle
    for name, path in files.items():
        if not (Path(path).is_file() and os.access(path, os.R_OK)):
            raise UnusableUrl(f"{name}: cannot read the file {path}")
    return files


def _keep_alive(session: Session, numbers: dict[str, int]) -> None:
    link = cast(Any, session)._transport.get_extra_info("socket")  # the driver has no public way to its socket
    if link.family == socket.AF_UNIX:
        return
    link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, numbers.get("keepalives", 1) != 0)
    for name, option in _TCP_OPTIONS.items():
        if numbers.get(name, 0) > 0:
            try:
                link.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), numbers[name])
            except (AttributeError, OSError) as error:
                raise UnusableUrl(f"{name}: the operating system does not take {numbers[name]}") from error


async def _is_served_by(session: Session, pid: int) -> bool:
    """Not a prepared statement, which would fail behind the very poolers that this is to find."""
    return await session.execute(f"SELECT WHERE pg_backend_pid() = {pid:d}") == "SELECT 1"


async def _backend_pid(session: Session) -> int:
    await session.execute("BEGIN")
    pid: int = await (await session.prepare("SELECT pg_backend_pid()", name="")).fetchval()
    await session.execute("COMMIT")
    return pid


async def _refuse_shared_sessions(settings: Settings, address: str, session: Session) -> None:
    """In transaction mode a pooler lends our idle session to the next client, so we play that client."""
    if address in _session_poolers:
        return
    pid = session.get_server_pid()
    other = await _open(settings, address, CONNECT_TIMEOUT_S)
    try:
        async with asyncio.timeout(_POOLER_PROBE_S):
            lent = await _is_served_by(other, pid)
    except TimeoutError:  # the pool is full, so our session is not to be had
        lent = False
    finally:
        other.terminate()
    if lent or not await _is_served_by(session, pid):
        raise UnusableUrl(
            "the pooler is in transaction mode, which loses a session's settings, statements and notifications; "
            "give Firedamp pool_mode = session, or connect directly"
        )
    _session_poolers.add(address)


async def _configure(session: Session, from_url: dict[str, str]) -> None:
    for name, value in from_url.items():
        try:
            await session.execute(_SET, [name], [value])
        except (asyncpg.SyntaxOrAccessError, asyncpg.DataError, asyncpg.CantChangeRuntimeParamError) as error:
            raise UnusableUrl(f"{name}: {error}") from error
    await session.execute(_SET, list(_SESSION), list(_SESSION.values()))
