"""Opening one connection to PostgreSQL: the URL, and the settings of our sessions."""

from typing import Any

import asyncpg

from firedamp.settings import Settings, SettingsError

CONNECT_TIMEOUT_S = 5

_SESSION = {
    "application_name": "firedamp",
    "timezone": "UTC",
    "jit": "off",
    # A generic plan cannot exclude chunks, so it would lock every one of them.
    "plan_cache_mode": "force_custom_plan",
    # The locks of a client that has vanished must not hold up its successor for long.
    "idle_in_transaction_session_timeout": "10min",
    "tcp_keepalives_idle": "20",
    "tcp_keepalives_interval": "5",
    "tcp_keepalives_count": "3",
}


async def connect(settings: Settings) -> "asyncpg.Connection[Any]":
    # asyncpg reads the URL itself, because it knows libpq's sslmode and sslrootcert and SQLAlchemy does not.
    try:
        return await asyncpg.connect(
            settings.database_url,
            timeout=CONNECT_TIMEOUT_S,
            command_timeout=settings.database_timeout_s,
            server_settings=_SESSION,
        )
    except asyncpg.ClientConfigurationError as error:
        raise SettingsError(f"FIREDAMP_DATABASE_URL: {error}") from error
