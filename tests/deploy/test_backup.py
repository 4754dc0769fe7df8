"""The backup and restore of docs/deployment.md."""

import os
import secrets
import subprocess
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import asyncpg
import pytest

from firedamp.local.binaries import postgres_programs
from tests.deploy import flare
from tests.servers import execute
from tests.up import up, variables

RESTORE = Path(__file__).parents[2] / "deploy" / "restore.sh"
READINGS = "SELECT channel, time, value, quality FROM readings ORDER BY 1, 2"


def run(*command):
    path = f"{postgres_programs()}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.fixture
def owned_database(servers):
    """Makes empty databases that an ordinary user owns, as in production. Gives a superuser's URL and the owner's."""
    user, password = f"firedamp_test_{secrets.token_hex(6)}", secrets.token_hex(16)
    execute(servers.database_url, f"CREATE ROLE {user} LOGIN PASSWORD '{password}'")

    def make():
        url = urlsplit(databases.enter_context(servers.database()))
        execute(servers.database_url, f"ALTER DATABASE {url.path[1:]} OWNER TO {user}")
        return url.geturl(), url._replace(netloc=f"{user}:{password}@{url.netloc.rpartition('@')[2]}").geturl()

    with ExitStack() as databases:
        yield make
    execute(servers.database_url, f"DROP ROLE {user}")


def test_a_restored_database_catches_up_on_what_came_after_its_backup(owned_database, settings, tmp_path):
    dump = tmp_path / "firedamp.dump"
    (_, original), (as_superuser, restored) = owned_database(), owned_database()

    def service(url):
        return up(tmp_path, "--port", 0, env=variables(settings) | {"FIREDAMP_DATABASE_URL": url})

    with service(original) as before, before.client() as client:
        key = before.ready()["FIREDAMP_API_KEY"]
        flare.create(client, "north")
        flare.send(client, "north", 0)
        backed_up = flare.total(client, "north", hours=1)
        run("pg_dump", "--format=custom", "--file", dump, original)
        flare.send(client, "north", 1)
        total = flare.total(client, "north", hours=2)
    assert total > backed_up > 0

    run(RESTORE, dump, as_superuser)
    assert len(execute(restored, READINGS)) == 20

    # Kafka's group has committed both hours, and nobody resets it.
    with service(restored) as after, after.client() as client:
        assert after.ready()["FIREDAMP_API_KEY"] == key
        assert flare.total(client, "north", hours=2) == pytest.approx(total, rel=1e-9)
    assert execute(restored, READINGS) == execute(original, READINGS)
    with pytest.raises(asyncpg.RestrictViolationError):
        execute(restored, "DELETE FROM readings")
    with pytest.raises(AssertionError, match="The database is not empty"):
        run(RESTORE, dump, as_superuser)
