"""A private PostgreSQL with TimescaleDB."""

import os
import pwd
import secrets
import signal
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from firedamp.local.binaries import postgres_programs
from firedamp.local.files import staged, write_private
from firedamp.local.ports import HOST
from firedamp.local.process import Process, User, run_tool
from firedamp.local.server import Server

# A child enters its working directory before it gives up root. By this name it reaches the data without passing
# through the folders above, which may be closed to it and are not ours to open.
_DATA_FROM_INSIDE = "/proc/self/cwd"

# Not the caller's environment: its PGPORT, locale or library path would change the server.
_ENVIRONMENT = {"PATH": os.defpath, "LC_ALL": "C", "TZ": "UTC"}

# fsync, synchronous_commit and full_page_writes keep their default, which is on.
_DEFAULTS = {
    "listen_addresses": HOST,
    "unix_socket_directories": "",
    "shared_preload_libraries": "timescaledb",
    "timescaledb.telemetry_level": "off",
    "jit": "off",
    "max_connections": 200,
    "max_locks_per_transaction": 256,  # a query locks each chunk that it touches
    "shared_buffers": "512MB",
    "work_mem": "16MB",
    "max_wal_size": "4GB",
}


def _server_user() -> User | None:
    """Who runs the server, if not we: PostgreSQL refuses to run as root."""
    if os.geteuid() != 0:
        return None
    with suppress(KeyError):
        return pwd.getpwnam("postgres")
    return pwd.getpwnam("nobody")


class Postgres(Server):
    """The database `firedamp`, owned by the superuser `firedamp`, whose password is made with the data folder."""

    def __init__(self, folder: Path, config: Mapping[str, object] | None = None) -> None:
        # SIGINT is PostgreSQL's fast shutdown; after SIGTERM it would wait for every client to leave.
        process = Process("postgres", folder.absolute(), stop_signal=signal.SIGINT, orphan_signal=signal.SIGINT)
        super().__init__(process, config)
        self._password_file = process.folder / "postgres.password"

    @property
    def url(self) -> str:
        return f"postgresql://firedamp:{self._password_file.read_text().strip()}@{HOST}:{self.port}/firedamp"

    def launch(self) -> None:
        programs = postgres_programs()
        user = _server_user()
        settings = {**_DEFAULTS, "port": self.port, **self.config}
        if not self.data.exists():
            self._initialise(programs, user)
        if user and self.data.stat().st_uid != user.pw_uid:  # after a copy by root, for example
            run_tool("hand the data to PostgreSQL", ["chown", "-R", f"{user.pw_uid}:{user.pw_gid}", self.data])
        with self.process.vacated():
            # After a crash, the process number in this file may have gone to some other program.
            (self.data / "postmaster.pid").unlink(missing_ok=True)
        options = [f"--{name}={value}" for name, value in settings.items()]
        command = [programs / "postgres", "-D", _DATA_FROM_INSIDE, *options]
        self.process.launch([str(part) for part in command], env=_ENVIRONMENT, cwd=self.data, user=user)

    def is_ready(self) -> bool:
        try:
            return (self.data / "postmaster.pid").read_text().split()[-1:] == ["ready"]
        except FileNotFoundError:
            return False

    def _initialise(self, programs: Path, user: User | None) -> None:
        password = secrets.token_hex(24)
        write_private(self._password_file, password + "\n")
        with staged(self.data) as partial:
            if user:
                os.chown(partial, user.pw_uid, user.pw_gid)

            def run(program: str, *arguments: str, stdin: str = "") -> None:
                command: list[str | Path] = [programs / program, *arguments]
                run_tool("create the database", command, stdin=stdin, user=user, cwd=partial, env=_ENVIRONMENT)

            cluster = ["--username=firedamp", "--locale=C", "--encoding=UTF8", "--auth=reject", "--data-checksums"]
            run("initdb", "-D", _DATA_FROM_INSIDE, *cluster)
            statements = f"ALTER ROLE firedamp PASSWORD '{password}'\nCREATE DATABASE firedamp\n"
            run("postgres", "--single", "-D", _DATA_FROM_INSIDE, "--exit_on_error=on", "postgres", stdin=statements)
            (partial / "pg_hba.conf").write_text(f"host all all {HOST}/32 scram-sha-256\n")
