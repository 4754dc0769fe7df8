"""A private PgBouncer before a test's database, with all but its mode left at the defaults."""

import os
import pwd
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote, urlsplit

from firedamp.local.ports import HOST, remembered_port
from firedamp.local.process import Process

PROGRAM = shutil.which("pgbouncer") or "/usr/sbin/pgbouncer"


@contextmanager
def pgbouncer(url, mode):
    """The URL of the same database through a pooler in `mode`."""
    direct = urlsplit(url)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        port = remembered_port(folder / "port")
        (folder / "users.txt").write_text(f'"{unquote(direct.username)}" "{unquote(direct.password or "")}"\n')
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host={direct.hostname} port={direct.port or 5432}\n"
            f"[pgbouncer]\nlisten_addr = {HOST}\nlisten_port = {port}\nunix_socket_dir =\n"
            f"auth_type = scram-sha-256\nauth_file = {folder / 'users.txt'}\npool_mode = {mode}\n"
        )
        user = pwd.getpwnam("nobody") if os.geteuid() == 0 else None  # it refuses to run as root
        if user:
            os.chown(folder, user.pw_uid, user.pw_gid)
        process = Process("pgbouncer", folder)
        process.launch([PROGRAM, folder / "pgbouncer.ini"], user=user)
        try:
            process.wait_until(lambda: b"process up" in process.output())
            yield direct._replace(netloc=f"{direct.netloc.rpartition('@')[0]}@{HOST}:{port}").geturl()
        finally:
            process.kill()
