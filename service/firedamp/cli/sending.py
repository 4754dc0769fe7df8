"""Files on their way to the upload route, for `firedamp import` with or without `--watch`."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from firedamp.cli.client import Api, Refused
from firedamp.ingest.files import FileError
from firedamp.ingest.files.dateorder import shared_orders
from firedamp.ingest.files.dates import UNSETTLED
from firedamp.site.files import FileSettings

_CHUNK_BYTES = 256 * 1024
_LONGEST_NAME = 255

Step = Callable[[str, float | None], None]
"""Is told what is going on, and how far that has come (0 to 1) if anyone knows."""
Receipt = dict[str, Any]


class DateOrders:
    """The order of day and month in a file that cannot tell, from the others that are imported with it."""

    def __init__(self, paths: Sequence[Path], settings: FileSettings) -> None:
        self._paths = paths
        self._settings = settings

    def applied(self, path: Path, attempt: Callable[[FileSettings], Receipt]) -> Receipt:
        """Makes the attempt, and again with that order if it fails for want of one."""
        try:
            return attempt(self._settings)
        except (FileError, Refused) as error:
            if UNSETTLED not in str(error) or len(self._paths) == 1 or str(path) not in self._orders:
                raise
        return attempt(self._settings.model_copy(update={"date_order": self._orders[str(path)]}))

    @cached_property
    def _orders(self) -> dict[str, str]:
        return shared_orders([(path, str(path)) for path in self._paths], self._settings)


def upload(
    api: Api,
    site: str,
    name: str,
    file: IO[bytes],
    settings: FileSettings,
    step: Step,
    *,
    dry_run: bool = False,
    growing: bool = False,
) -> Receipt:
    options = {"name": name.encode(errors="replace").decode()[-_LONGEST_NAME:], "dry_run": dry_run}
    if growing:
        options["growing"] = True
    response = api.request(
        "POST",
        api.site_path(site, "readings"),
        params=settings.model_dump(exclude_none=True) | options,
        headers={"Content-Type": "application/octet-stream"},
        content=_Body(file, step),
        repeatable=True,
    )
    receipt: Receipt = response.json()
    return receipt


def is_about_the_file(error: Exception) -> bool:
    """As opposed to the key, the site or the server, which would stop the next file too."""
    return isinstance(error, FileError) or (isinstance(error, Refused) and error.status in (400, 413, 422))


class _Body:
    """A file's bytes. Not a generator, because a request that is sent again must read them again."""

    def __init__(self, file: IO[bytes], step: Step) -> None:
        self._file = file
        self._step = step

    def __iter__(self) -> Iterator[bytes]:
        size = 0
        if self._file.seekable():
            size = self._file.seek(0, 2)
            self._file.seek(0)
        sent = 0
        while chunk := self._file.read(_CHUNK_BYTES):
            sent += len(chunk)
            self._step("Sending", sent / max(size, sent))
            yield chunk
        self._step("The server is reading", None)
