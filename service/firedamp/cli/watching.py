"""`firedamp import --watch`: follows a folder into which a logger or an FTP server drops files.

A file that has grown is sent again from its first line, since its header, its order of day and month, and the hour that
the clocks repeat can only be read from the whole. The service keeps a repeated reading once.
"""

import hashlib
import json
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, NamedTuple

from firedamp.cli.client import Api, Refused
from firedamp.cli.errors import CommandError, explain
from firedamp.cli.sending import DateOrders, Receipt, is_about_the_file, upload
from firedamp.cli.terminal import say, warn
from firedamp.ingest.files.errors import says_no_rows
from firedamp.ingest.files.growing import copy_whole_part
from firedamp.ingest.files.members import files_in
from firedamp.site.files import FileSettings

RETRY_REFUSED_S = 15 * 60
"""The site document may have been mended, or a later file may have settled the order of the dates."""
FINISHED_S = 10 * 60
"""A file that has not changed for this long is no longer in the middle of a line."""
RESENT_BYTES_PER_S = 20_000
"""A large file that grows is sent less often: one of 40 MB twice an hour."""
_WRONG_SETTINGS = (401, 403, 404)


class _Version(NamedTuple):
    size: int
    modified_ns: int


class _Sent(NamedTuple):
    """What the service has acknowledged of a file."""

    version: _Version
    sha256: str
    held_back: bool


@dataclass
class _Seen:
    version: _Version
    since: float
    not_before: float = 0.0
    refused: _Version | None = None
    said: str = ""


class Journal:
    """What has been sent, kept outside the folder so that a restart does not send it all again. It may be lost."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.sent: dict[str, _Sent] = {}
        try:
            entries = json.loads(path.read_bytes())
            self.sent = {name: _Sent(_Version(*version), *rest) for name, (version, *rest) in entries.items()}
        except FileNotFoundError:
            pass
        except (ValueError, TypeError, AttributeError):
            raise CommandError(f"{path} is not a list of sent files; remove it, or give another --state") from None
        path.parent.mkdir(parents=True, exist_ok=True)
        self.save()  # a place that cannot be written should show now

    def save(self) -> None:
        draft = self._path.with_name(f"{self._path.name}.{os.getpid()}.tmp")
        with draft.open("w", encoding="utf-8") as file:
            json.dump(self.sent, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)


def default_state(api: Api, site: str, folder: Path) -> Path:
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    key = hashlib.sha256(os.fsencode(f"{api.http.base_url}\n{site}\n{folder.resolve()}")).hexdigest()[:16]
    return home / "firedamp" / f"watch-{key}.json"


class Watcher:
    def __init__(
        self,
        api: Api,
        site: str,
        folder: Path,
        settings: FileSettings,
        state: Path,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        if not folder.is_dir():
            raise CommandError(f"--watch: {folder} is not a folder")
        if state.resolve().is_relative_to(folder.resolve()) and not state.name.startswith("."):
            raise CommandError("--state must lie outside the watched folder, or have a name that begins with a dot")
        self._api = api
        self._site = site
        self._folder = folder
        self._settings = settings
        self._clock = clock
        self._journal = Journal(state)
        self._seen: dict[str, _Seen] = {}
        self._has_worked = False
        self._outage_causes: set[str] = set()

    def run(self, interval_s: float) -> None:
        say(f"Watching {self._folder} for {self._site}. Stop with Ctrl-C.")
        while True:
            self.look()
            time.sleep(interval_s)

    def look(self) -> None:
        """Sends what is new. In an outage it returns, and the next look takes up the same files."""
        try:
            paths = files_in(self._folder)
            orders = DateOrders(paths, self._settings)
            names = {path.relative_to(self._folder).as_posix(): path for path in paths}
            self._seen = {name: seen for name, seen in self._seen.items() if name in names}
            for name, path in names.items():
                self._look_at(name, path, orders)
        except (CommandError, OSError) as error:
            if isinstance(error, Refused) and error.status in _WRONG_SETTINGS and not self._has_worked:
                raise
            cause = explain(error) or str(error)
            if cause not in self._outage_causes:
                warn(f"{cause}; trying again until it works")
            self._outage_causes.add(cause)

    def _look_at(self, name: str, path: Path, orders: DateOrders) -> None:
        try:
            status = path.stat()
        except FileNotFoundError:  # renamed, as an upload is when it is complete
            return
        version = _Version(status.st_size, status.st_mtime_ns)
        now = self._clock()
        if name not in self._seen:
            self._seen[name] = _Seen(version, now)
            return
        seen = self._seen[name]
        at_rest = version == seen.version
        if not at_rest:
            seen.version = version
            seen.since = now
        finished = now - seen.since >= FINISHED_S
        keep_last_line = finished and self._settings.last_line == "keep"
        sent = self._journal.sent.get(name)
        if sent and sent.version == version and not (sent.held_back and keep_last_line):
            if sent.held_back and finished:
                advice = "If this logger never ends its last line, give --last-line keep"
                self._tell(seen, f"{name}: its last line has no line end and was not imported. {advice}")
            return
        if now < seen.not_before and seen.refused in (None, version):
            return
        try:
            with TemporaryFile() as copy:
                held_back = copy_whole_part(path, copy, at_rest=at_rest, last_line_is_whole=keep_last_line)
                if path.stat().st_mtime_ns != version.modified_ns and keep_last_line:
                    return
                self._send(name, path, copy, _Sent(version, _sha256(copy), held_back), orders, at_rest)
        except (Refused, OSError) as error:
            if isinstance(error, Refused) and not (is_about_the_file(error) or error.status == 500):
                raise
            # One file that cannot be read, or that the server fails on, must not hold up the others.
            seen.refused = version
            seen.not_before = now + RETRY_REFUSED_S
            cause = explain(error) or str(error)
            if not says_no_rows(cause):  # a logger begins each file with its header
                self._tell(seen, cause if name in cause else f"{name}: {cause}", label="Error")

    def _send(self, name: str, path: Path, copy: IO[bytes], part: _Sent, orders: DateOrders, at_rest: bool) -> None:
        size = copy.seek(0, os.SEEK_END)
        if not size and not at_rest:
            return
        earlier = self._journal.sent.get(name)
        if size and (earlier is None or earlier.sha256 != part.sha256):
            receipt = orders.applied(
                path,
                lambda settings: upload(self._api, self._site, name, copy, settings, lambda *_: None, growing=True),
            )
            self._has_worked = True
            self._outage_causes.clear()
            seen = self._seen[name]
            seen.refused = None
            seen.not_before = self._clock() + size // RESENT_BYTES_PER_S
            self._report(name, receipt, seen)
        self._journal.sent[name] = part
        self._journal.save()

    def _report(self, name: str, receipt: Receipt, seen: _Seen) -> None:
        report = receipt["file"] or {}
        until = f", up to {report['last']}" if report.get("last") else ""
        say(f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} {name}: readings accepted: {receipt['accepted']:,}{until}")
        remarks = [*report.get("notes", ()), *report.get("passed_over", ())]
        if receipt["rejected"]:
            remarks.append(f"not accepted: {receipt['rejected']:,}; they are kept in the site's list of rejects")
        if remarks:
            self._tell(seen, f"{name}: {'; '.join(remarks)}")

    @staticmethod
    def _tell(seen: _Seen, text: str, label: str = "Warning") -> None:
        if text != seen.said:
            warn(text, label)
        seen.said = text


def _sha256(file: IO[bytes]) -> str:
    file.seek(0)
    digest = hashlib.sha256()
    while chunk := file.read(1 << 20):
        digest.update(chunk)
    return digest.hexdigest()
