"""Child processes that never outlive the process that started them."""

import os
import pwd
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from firedamp.local.files import LocalError, locked

Command = Sequence[str | Path]
User = pwd.struct_passwd

_START_TIMEOUT_S = 180
_STOP_TIMEOUT_S = 30
_LOG_LIMIT_BYTES = 50_000_000

# Linux sends the parent-death signal when the *thread* that started a child ends, so one lasting thread starts all.
_parent_thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="children")


def _spawn(command: Command, *, user: User | None, orphaned: signal.Signals, **options: Any) -> subprocess.Popen[bytes]:
    """Start a command in its own session, where Ctrl-C does not reach it: we choose the order of stopping."""
    if setpriv := shutil.which("setpriv"):
        command = [setpriv, "--pdeathsig", orphaned.name, "--", *command]
    if user:
        options |= {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
    return _parent_thread.submit(lambda: subprocess.Popen(command, start_new_session=True, **options)).result()


def _kill(child: subprocess.Popen[bytes]) -> None:
    if child.poll() is None:
        with suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
        child.wait()


def _last_lines(output: bytes) -> str:
    return "\n".join("  " + line[:400] for line in output.decode(errors="replace").splitlines()[-15:])


def run_tool(purpose: str, command: Command, *, stdin: str = "", user: User | None = None, **options: Any) -> str:
    """Run a command to its end and return what it printed. If we are interrupted, it ends with all it started."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with _spawn(command, user=user, orphaned=signal.SIGKILL, **pipes, **options) as child:
        try:
            output, _ = child.communicate(stdin.encode())
        finally:
            _kill(child)
    if child.returncode:
        raise LocalError(f"could not {purpose}. {Path(command[0]).name} said:\n{_last_lines(output)}")
    return output.decode(errors="replace")


@dataclass
class Process:
    """A long-running child that logs to `folder/logs/NAME.log` and can be started again after it ends."""

    name: str
    folder: Path
    stop_signal: signal.Signals = signal.SIGTERM
    orphan_signal: signal.Signals = signal.SIGKILL
    _child: subprocess.Popen[bytes] | None = field(default=None, init=False)
    _log_start: int = field(default=0, init=False)

    @property
    def log(self) -> Path:
        return self.folder / "logs" / f"{self.name}.log"

    @property
    def pid(self) -> int | None:
        """None unless it is running."""
        return self._child.pid if self._child and self._child.poll() is None else None

    def output(self) -> bytes:
        """What it has logged since it was last launched."""
        with self.log.open("rb") as log:
            log.seek(self._log_start)
            return log.read()

    def vacated(self) -> AbstractContextManager[int]:
        """Wait until nothing is left of an earlier run, even of one whose parent was killed.

        The child and its own children inherit this lock, so it is free only when the last of them has ended.
        """
        (self.folder / "run").mkdir(parents=True, exist_ok=True)
        busy = f"an earlier {self.name} is still running on {self.folder}. Stop it first."
        return locked(self.folder / "run" / f"{self.name}.lock", wait_s=_STOP_TIMEOUT_S, busy=busy)

    def launch(
        self,
        command: Command,
        *,
        env: Mapping[str, str] | None = None,
        cwd: Path | None = None,
        user: User | None = None,
    ) -> None:
        self.log.parent.mkdir(parents=True, exist_ok=True)
        with self.vacated() as lock, self.log.open("ab") as log:
            self._log_start = log.tell()
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log, "pass_fds": [lock]}
            self._child = _spawn(command, user=user, orphaned=self.orphan_signal, env=env, cwd=cwd, **streams)

    def wait_until(self, ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _START_TIMEOUT_S
        while not ready():
            if self.pid is None or time.monotonic() > deadline:
                raise LocalError(f"{self.name} did not start. The end of {self.log}:\n{_last_lines(self.output())}")
            time.sleep(0.05)

    def trim_log(self) -> None:
        """Move a large log's content to NAME.log.1. The child appends, so it need not reopen the file."""
        if self.log.exists() and self.log.stat().st_size > _LOG_LIMIT_BYTES:
            shutil.copyfile(self.log, self.log.with_suffix(".log.1"))
            os.truncate(self.log, 0)
            self._log_start = 0

    def kill(self) -> None:
        """End it as a crash would."""
        if self._child:
            _kill(self._child)
            self._child = None
            with self.vacated():
                pass

    def stop(self) -> None:
        stop_all([self])


def stop_all(processes: Sequence[Process]) -> None:
    """Ask them all to stop, then kill those that take too long."""
    children = [(process._child, process.stop_signal) for process in processes if process._child]
    deadline = time.monotonic() + _STOP_TIMEOUT_S
    try:
        for child, stop_signal in children:
            child.send_signal(stop_signal)
        for child, _ in children:
            with suppress(subprocess.TimeoutExpired):
                child.wait(max(0.0, deadline - time.monotonic()))
    finally:
        for process in processes:
            process.kill()
