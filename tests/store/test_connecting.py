"""The URLs and the poolers that administrators bring."""

import asyncio
import os
import shutil
import socket
import ssl
import subprocess
import sys
from contextlib import aclosing
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import trustme
from pydantic import ValidationError

from firedamp.local.ports import HOST
from firedamp.local.postgres import Postgres
from firedamp.settings import Settings, SettingsError
from firedamp.store.connecting import connect
from firedamp.store.database import is_outage
from firedamp.store.migrate import upgrade
from tests.deploy import flare
from tests.pgbouncer import pgbouncer
from tests.pipeline import opened
from tests.up import up, variables

OURS = {
    "application_name": "firedamp",
    "TimeZone": "UTC",
    "jit": "off",
    "default_transaction_isolation": "read committed",
    "idle_in_transaction_session_timeout": "10min",
    "tcp_keepalives_idle": "20",
}


async def shown(url, *names):
    session = await connect(Settings(database_url=url))
    try:
        return {name: await session.fetchval("SELECT current_setting($1)", name) for name in names}
    finally:
        await session.close()


@pytest.mark.parametrize(
    "query",
    [
        "connect_timeout=10",
        "connect_timeout=0&",
        "channel_binding=prefer&gssencmode=disable&sslsni=1&sslcompression=0&sslcertmode=allow",
        "application_name=mine&fallback_application_name=other&client_encoding=auto",
        "load_balance_hosts=random&target_session_attrs=read-write&requiressl=0",
        "jit=on&timezone=Asia/Tokyo&options=-c%20jit%3Don",
        "options=-c%20default_transaction_isolation%3Dserializable",
    ],
)
async def test_a_url_for_libpq_connects_and_our_settings_hold(module_settings, query):
    assert await shown(f"{module_settings.database_url}?{query}", *OURS) == OURS


async def test_other_parameters_are_settings_of_the_session(module_settings):
    url = f"{module_settings.database_url}?search_path=mine,public&options=-c%20work_mem%3D9MB"

    assert await shown(url, "search_path", "work_mem") == {"search_path": "mine,public", "work_mem": "9MB"}


async def test_keepalives_are_set_on_our_end_of_the_link(module_settings):
    query = "keepalives=1&keepalives_idle=31&keepalives_interval=7&keepalives_count=4&tcp_user_timeout=9000"
    session = await connect(Settings(database_url=f"{module_settings.database_url}?{query}"))
    link = session._transport.get_extra_info("socket")
    options = socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL, socket.TCP_KEEPCNT, socket.TCP_USER_TIMEOUT

    assert link.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
    assert [link.getsockopt(socket.IPPROTO_TCP, option) for option in options] == [31, 7, 4, 9000]
    await session.close()


async def test_a_silent_server_is_left_for_the_next_after_connect_timeout(module_settings):
    direct = urlsplit(module_settings.database_url)
    with socket.create_server((HOST, 0)) as silent:
        netloc = f"{direct.netloc.rpartition('@')[0]}@{HOST},{direct.hostname}"
        query = f"connect_timeout=2&port={silent.getsockname()[1]},{direct.port or 5432}"

        assert await shown(direct._replace(netloc=netloc, query=query).geturl(), *OURS) == OURS


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("sslmode=require&channel_binding=require", "channel_binding is not supported unless it is disable or prefer"),
        ("gssencmode=require", "gssencmode is not supported"),
        ("require_auth=scram-sha-256", "require_auth is not supported"),
        ("sslcrldir=/etc/crl", "sslcrldir is not supported"),
        ("sslcertmode=require", "sslcertmode is not supported"),
        ("hostaddr=127.0.0.1", "hostaddr is not supported"),
        ("oauth_client_secret=hush", "oauth_client_secret is not supported"),
        ("sslmode=require&sslrootcert=system", "sslrootcert=system needs sslmode=verify-full"),
        ("ssl=true&sslmode=disable", "ssl=true contradicts sslmode=disable"),
        ("sslmod=verify-full", "there is no parameter sslmod"),
        ("sslmode=verify", "sslmode must be one of"),
        ("ssl_min_protocol_version=1.3", "ssl_min_protocol_version must be one of"),
        ("connect_timeout=10s", "connect_timeout must be a whole number"),
        ("port=fivefour", "port must be a whole number"),
        ("port=2", "port is given twice"),
        ("password=hush-other", "password is given twice"),
        ("password=a&hush", "must look like NAME=VALUE"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(query, said):
    with pytest.raises(ValidationError, match=said) as raised:
        Settings(database_url=f"postgresql://firedamp:hush@{HOST}:1/firedamp?{query}")
    assert "hush" not in str(raised.value)


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("pgbouncer=true", "pgbouncer: unrecognized"),
        ("work_mem=lots", "work_mem: invalid value"),
        ("options=-c%20nothing%3D1", "options: unrecognized"),
        ("sslmode=verify-full&sslrootcert=/no/ca.pem", "sslrootcert: cannot read the file /no/ca.pem"),
        ("sslmode=require&sslcert=/no/client.pem", "sslcert: cannot read"),
        (f"sslmode=require&sslrootcert={__file__}", "sslrootcert or sslcrl: the file holds no certificate"),
        (f"sslmode=require&sslcert={__file__}", "sslcert, sslkey or sslpassword"),
        ("keepalives_count=999999", "keepalives_count: the operating system"),
    ],
)
async def test_what_fails_on_connecting_is_named_and_retried(module_settings, query, said):
    with pytest.raises(SettingsError, match=f"FIREDAMP_DATABASE_URL: {said}") as raised:
        await shown(f"{module_settings.database_url}?{query}")
    assert is_outage(raised.value)


@pytest.mark.parametrize("command", ["migrate", "keys list", "worker"])
def test_a_command_names_the_setting_and_the_parameter(module_settings, command):
    url = f"{module_settings.database_url}?channel_binding=require"
    env = os.environ | variables(module_settings) | {"FIREDAMP_DATABASE_URL": url}
    result = subprocess.run([sys.executable, "-m", "firedamp", *command.split()], env=env, capture_output=True)

    assert result.returncode == 1
    assert b"FIREDAMP_DATABASE_URL: channel_binding is not supported" in result.stderr
    assert b"Traceback" not in result.stderr


async def test_the_authorities_of_the_system_vouch_for_a_server_by_its_name(tmp_path, monkeypatch):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    with Postgres(tmp_path) as server:
        certificate = shutil.copy(tmp_path / "server.pem", server.data)
        os.chown(certificate, server.data.stat().st_uid, -1)
        Path(certificate).chmod(0o600)  # noqa: ASYNC240
        server.config |= {"ssl": "on", "ssl_cert_file": "server.pem", "ssl_key_file": "server.pem"}
        server.restart()
        url = f"{server.url}?sslrootcert=system"

        with pytest.raises(ssl.SSLCertVerificationError):
            await shown(url)
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        assert await shown(url, "ssl") == {"ssl": "on"}
        with pytest.raises(ssl.SSLCertVerificationError, match="mismatch"):
            await shown(url.replace(HOST, "localhost"))


async def test_through_pgbouncer_our_settings_hold_and_we_know_our_process(settings):
    with pgbouncer(settings.database_url, "session") as url:
        for _ in range(2):  # the second gets a session that the pooler has reset
            assert await shown(url, *OURS) == OURS
        session = await connect(Settings(database_url=url))
        assert session.get_server_pid() == await session.fetchval("SELECT pg_backend_pid()")
        await session.close()

        async with opened(Settings(database_url=url)) as store, aclosing(store.database.listen("news")) as heard:
            assert await anext(heard) is None
            await store.sql("NOTIFY news, 'through'")
            assert await asyncio.wait_for(anext(heard), 60) == "through"


def test_all_the_roles_work_through_pgbouncer(servers, settings, tmp_path):
    with (
        servers.database() as empty,
        pgbouncer(empty, "session") as url,
        up(tmp_path, "--port", 0, env=variables(settings) | {"FIREDAMP_DATABASE_URL": url}) as service,
        service.client() as client,
    ):
        flare.create(client, "north")
        flare.send(client, "north", 0)

        assert flare.total(client, "north", hours=1) > 0


async def test_pgbouncer_in_transaction_mode_is_refused(module_settings):
    with pgbouncer(module_settings.database_url, "transaction") as url:
        for _ in range(2):
            with pytest.raises(SettingsError, match="FIREDAMP_DATABASE_URL: the pooler is in transaction mode"):
                await upgrade(Settings(database_url=url))
