"""`firedamp up` as a user has it: installed from the wheel, outside the checkout."""

import os
import signal
import socket
import stat
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import tests.up
from firedamp.local.ports import HOST, free_port
from tests.up import eventually, variables

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The folder that the wheel is installed in. Its dependencies are those of the tests."""
    folder = tmp_path_factory.mktemp("installed")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    install = ["install", "--quiet", "--no-deps", "--no-index", "--target", folder / "site", *folder.glob("*.whl")]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    return folder / "site"


@pytest.fixture
def up(installed, tmp_path):
    def start(*arguments, **env):
        program = [installed / "bin" / "firedamp"]
        return tests.up.up(tmp_path, *arguments, env=env | {"PYTHONPATH": str(installed)}, program=program)

    return start


def processes(data):
    """The command of each process that works in the folder or logs to it, by process number."""
    found = {}
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if any((entry / link).readlink().is_relative_to(data) for link in ("cwd", "fd/1")):
                found[int(entry.name)] = (entry / "cmdline").read_text().replace("\0", " ").strip()
    return found


def role(data, name):
    return {pid for pid, command in processes(data).items() if command.endswith(f"firedamp {name}")}


def test_the_wheel_holds_every_file_of_the_package_and_the_migrations(installed):
    def files(folder):
        return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc"}

    expected = files(ROOT / "service" / "firedamp") | {"migrations" / name for name in files(ROOT / "migrations")}

    assert files(installed / "firedamp") == expected


def test_the_demo_runs_on_private_servers_and_a_second_start_finds_its_data_after_a_kill(up):
    port = free_port()
    with up("--demo", "--port", port) as first:
        env = first.ready()
        assert list(env) == ["FIREDAMP_URL", "FIREDAMP_API_KEY", "FIREDAMP_KAFKA_BOOTSTRAP", "FIREDAMP_DATABASE_URL"]
        assert stat.S_IMODE((first.data / "env").stat().st_mode) == 0o600
        total = eventually(lambda: max(0, first.curl()["baseline_tco2e"]))
        eventually(lambda: first.curl()["baseline_tco2e"] > total)

        with up("--port", free_port()) as rival:
            assert rival.child.wait(60) == 1
            assert "another `firedamp up` is running" in rival.output
        assert first.ready() == env

        first.end(signal.SIGKILL)

    # Started at once, and from a shell that has read DIR/env.
    with up("--port", port, **env) as second:
        assert second.ready() == env
        assert eventually(lambda: any(site["reductions_tco2e"] for site in second.curl()["sites"]))

        assert second.end(signal.SIGINT) == 0
        assert processes(second.data) == {}
        assert not (second.data / "env").exists()


def test_on_named_servers_it_starts_none_and_restarts_a_role_that_dies(up, settings):
    with up("--port", 0, **variables(settings)) as running:
        assert running.ready()["FIREDAMP_DATABASE_URL"] == settings.database_url
        assert len(processes(running.data)) == 3

        (worker,) = role(running.data, "worker")
        os.kill(worker, signal.SIGKILL)
        eventually(lambda: role(running.data, "worker") - {worker})
        assert "worker ended" in running.output

        assert running.end(signal.SIGTERM) == 0
        assert processes(running.data) == {}


@pytest.mark.parametrize("starting", ["initdb", "kafka.Kafka"])
def test_a_signal_during_the_start_leaves_no_process(up, starting):
    with up("--port", 0) as running:
        eventually(lambda: starting in str(processes(running.data)) or "curl" in running.output)

        assert running.end(signal.SIGTERM) == 0
        assert processes(running.data) == {}
        assert "Traceback" not in running.output


def test_a_busy_port_is_refused_before_anything_starts(up):
    with socket.create_server((HOST, 0)) as other, up("--port", other.getsockname()[1]) as refused:
        assert refused.child.wait(60) == 1
        assert "Address already in use. Choose another with --port." in refused.output
        assert not (refused.data / "postgres").exists()
