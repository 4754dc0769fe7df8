"""deploy/compose-database.sh. A stand-in for `docker` runs the container's commands on a private server."""

import os
import subprocess
from pathlib import Path
from urllib.parse import urlsplit

import yaml

from firedamp.local.binaries import postgres_programs
from firedamp.local.postgres import Postgres
from firedamp.settings import Settings
from firedamp.store.migrate import upgrade
from tests.servers import execute, wait_for

DEPLOY = Path(__file__).parents[2] / "deploy"
DOCKER = """#!/bin/sh
[ "$1 $2" = "compose --file" ] && [ -f "$3" ] || exit 125
shift 3
if [ "$1 $2 $3" = "exec -T timescaledb" ]; then shift 3; exec "$@"; fi
echo "$*" >> "$0.log"
"""
ADD = "INSERT INTO readings (channel, time, value, quality) VALUES (1, clock_timestamp(), {}, 192)"


def test_a_backup_is_restored_and_a_failure_costs_neither_the_database_nor_the_last_backup(tmp_path):
    docker, dump, cut = tmp_path / "docker", tmp_path / "monday's.dump", tmp_path / "cut.dump"
    docker.write_text(DOCKER)
    docker.chmod(0o755)
    with Postgres(tmp_path) as server:
        url = urlsplit(server.url)
        path = os.pathsep.join(map(str, (tmp_path, postgres_programs(), os.environ["PATH"])))
        env = {"PATH": path, "PGHOST": url.hostname, "PGPORT": str(url.port), "PGPASSWORD": url.password}

        def script(*arguments):
            return subprocess.run([DEPLOY / "compose-database.sh", *arguments], env=env, capture_output=True, text=True)

        def values():
            return [value for (value,) in execute(server.url, "SELECT value FROM readings ORDER BY time")]

        wait_for(upgrade(Settings(database_url=server.url)))
        execute(server.url, ADD.format(1))
        assert script("backup", dump).returncode == 0
        backed_up = dump.read_bytes()
        execute(server.url, ADD.format(2))

        cut.write_bytes(backed_up[: len(backed_up) // 3])
        assert script("restore", cut).returncode != 0
        assert values() == [1, 2]

        restored = script("restore", dump)
        assert restored.returncode == 0, restored.stderr
        assert values() == [1]
        ((kept,),) = execute(server.url, "SELECT datname FROM pg_database WHERE datname LIKE 'firedamp_%'")
        assert kept in restored.stdout

    assert script("backup", dump).returncode != 0
    assert dump.read_bytes() == backed_up
    assert list(tmp_path.glob("*.dump.*")) == []

    *starts, stop = (tmp_path / "docker.log").read_text().splitlines()
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert starts == ["up --detach --wait timescaledb"] * 2
    assert set(stop.split()) == {"stop", *services.keys() - {"kafka", "timescaledb", "migrate"}}
