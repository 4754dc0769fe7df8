"""The bytes of a file, unpacked if it is gzipped, within the size limits."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, BinaryIO

from firedamp.ingest.files import limits
from firedamp.ingest.files.errors import FileError, FileTooLarge, NoRows, NotReadings

_CHUNK_BYTES = limits.MB // 4
_NO_READINGS = {
    b"%PDF-": "a PDF; export the readings as CSV or xlsx",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}
_FOREIGN = {
    b"\x1f\x8b": "gzipped twice; unpack it once",
    b"\xfd7zXZ": "packed with xz; unpack it, or use gzip",
    b"BZh9": "packed with bzip2; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or use gzip",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it",
    b"PAR1": "a Parquet file; export it as CSV",
    b'"TOB': "a binary Campbell table; convert it to TOA5",
}


class Source:
    """Several passes may read it at once, each from its own position."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.size = file.seek(0, io.SEEK_END)
        file.seek(0)
        self.gzipped = file.read(2) == b"\x1f\x8b"
        self._check_size(self.size)
        self.packed_parts = 0
        """What the parts of a workbook unpack to."""
        self._gunzipped = 0
        self._repeated = 0
        self.head = next(self.chunks(), (b"", 0.0))[0]
        if not self.head:
            raise NoRows("the file is empty")
        for magic, kind in _NO_READINGS.items():
            if self.head.startswith(magic):
                raise NotReadings(f"the file is {kind}")
        for magic, kind in _FOREIGN.items():
            if self.head.startswith(magic):
                raise FileError(f"the file is {kind}")

    @property
    def unpacked_size(self) -> int:
        """As far as it has been read."""
        return max(self.size, self._gunzipped, self.packed_parts, self._repeated)

    def count_unpacked(self, size: int) -> None:
        """For a format in which a few bytes can ask for a cell to be repeated a million times."""
        self._repeated += size
        if self._repeated > min(limits.WORKBOOK_BYTES, max(limits.SMALL_BYTES, limits.EXPANSION * self.size)):
            raise FileTooLarge("the file's cells are too many for its size; save it as CSV")

    def chunks(self) -> Iterator[tuple[bytes, float]]:
        """The unpacked bytes from the start, each piece with the share of the file read so far."""
        cursor = _Cursor(self._file)
        stream = gzip.GzipFile(fileobj=cursor, mode="rb") if self.gzipped else cursor
        total = 0
        try:
            while chunk := stream.read(_CHUNK_BYTES):
                total += len(chunk)
                self._gunzipped = max(self._gunzipped, total)
                self._check_size(total)
                if total > max(limits.SMALL_BYTES, limits.EXPANSION * cursor.position):
                    raise FileTooLarge(f"the file unpacks to over {limits.EXPANSION} times its size; send it unpacked")
                yield chunk, min(cursor.position / max(self.size, 1), 1.0)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise FileError(f"the gzip file is damaged or cut short ({error})") from error

    @contextmanager
    def unpacked(self, limit: int) -> Iterator[IO[bytes]]:
        """The bytes as one seekable file."""
        if not self.gzipped:
            yield self._file
            return
        with TemporaryFile() as copy:
            for chunk, _ in self.chunks():
                copy.write(chunk)
                if copy.tell() > limit:
                    raise FileTooLarge(f"the file unpacks to over {limit // limits.MB:,} MB")
            yield copy

    @staticmethod
    def _check_size(size: int) -> None:
        if size > limits.FILE_BYTES:
            raise FileTooLarge(f"the file holds over {limits.FILE_BYTES // limits.MB:,} MB; split it")


class _Cursor:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.position = 0

    def seek(self, position: int, /) -> None:
        self.position = position

    def read(self, size: int, /) -> bytes:
        self._file.seek(self.position)
        data = self._file.read(size)
        self.position += len(data)
        return data


def name_of(origin: Path | BinaryIO, name: str | None) -> str:
    return name or (origin.name or str(origin) if isinstance(origin, Path) else "file")


@contextmanager
def opened(origin: Path | BinaryIO, name: str) -> Iterator[Source]:
    """Opens a path or borrows a stream, and puts the file's name on every FileError raised meanwhile."""
    try:
        if isinstance(origin, Path):
            with open_path(origin) as file:
                yield Source(file)
        else:
            yield Source(origin)
    except FileError as error:
        error.file = name
        raise


def open_path(path: Path) -> IO[bytes]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise FileError(f"cannot be opened: {error.strerror}") from error
    if file.seekable():
        return file
    with file:  # a pipe, as from `<(zcat ...)`
        copy = TemporaryFile()  # noqa: SIM115 - the caller closes it
        while copy.tell() <= limits.FILE_BYTES and (chunk := file.read(_CHUNK_BYTES)):
            copy.write(chunk)
        return copy
