"""A zip file that someone else made. Nothing in it is unpacked under its own name, and nothing is read unbounded.

Refused are a member that is there twice, is encrypted, is a link or has an odd path, any compression but deflate, and
whatever is past the limits below.
"""

import csv
import hashlib
import io
import os
import re
import stat
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO

from firedamp.reports.bundle.manifest import BundleError
from firedamp.site import SiteError, parse_document

MIB = 1024 * 1024
MOST_MEMBERS = 11_100  # 1,000 channels and 10,000 attachments
JSON_BYTES = 128 * MIB
ALWAYS_BYTES = 32 * MIB
MOST_EXPANSION = 200
"""Beyond `ALWAYS_BYTES`, a bundle may unpack to this many times its size. Readings unpack to about ten times."""

_PART = r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}"
_NAME = re.compile(rf"(?:{_PART}/)?{_PART}|{_PART}/")
_ENCRYPTED = 1
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, OSError, OverflowError, ValueError


@contextmanager
def _undamaged(what: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise BundleError(f"{what}: {str(error)[:200] or 'it is cut short'}") from None


class Archive:
    def __init__(self, source: BinaryIO) -> None:
        with _undamaged("not a readable zip file"):
            size = source.seek(0, os.SEEK_END)
            self._zip = zipfile.ZipFile(source)
        infos = self._zip.infolist()
        if len(infos) > MOST_MEMBERS:
            raise BundleError(f"the zip has {len(infos):,} members; a bundle has at most {MOST_MEMBERS:,}")
        seen: set[str] = set()
        for info in infos:
            _check_member(info, seen)
        # zipfile never gives more of a member than its declared size, so these sizes can be relied on.
        if (unpacked := sum(info.file_size for info in infos)) > max(ALWAYS_BYTES, MOST_EXPANSION * size):
            raise BundleError(f"the zip would unpack to {unpacked // MIB:,} MiB, over {MOST_EXPANSION} times its size")
        self.sizes = {info.filename: info.file_size for info in infos if not info.is_dir()}

    def chunks(self, name: str) -> Iterator[bytes]:
        with self._open(name) as member:
            yield from iter(lambda: member.read(MIB), b"")

    def sha256(self, name: str) -> str:
        digest = hashlib.sha256()
        for chunk in self.chunks(name):
            digest.update(chunk)
        return digest.hexdigest()

    def json(self, name: str) -> dict[str, Any]:
        if self.sizes.get(name, 0) > JSON_BYTES:
            raise BundleError(f"{name} is larger than {JSON_BYTES // MIB} MiB")
        text = b"".join(self.chunks(name))
        if not text.lstrip().startswith(b"{"):
            raise BundleError(f"{name} is not a JSON object")
        try:
            return parse_document(text)
        except SiteError as error:
            path, message = error.problems[0]
            raise BundleError(f"{name}: {path[:200]} {message}" if path else f"{name}: {message}") from None

    def table(self, name: str, columns: Sequence[str]) -> Iterator[tuple[int, dict[str, str]]]:
        """Each row of a CSV member, with its line number."""
        with self._open(name) as member, io.TextIOWrapper(member, "utf-8", newline="") as text:
            reader = csv.reader(iter(lambda: text.readline(MIB), ""), strict=True)
            try:
                if next(reader, None) != list(columns):
                    raise csv.Error(f"should read {','.join(columns)}")
                for row in reader:
                    if len(row) != len(columns):
                        raise csv.Error(f"should have {len(columns)} cells")
                    yield reader.line_num, dict(zip(columns, row, strict=True))
            except csv.Error as error:
                raise BundleError(f"{name}, line {reader.line_num or 1}: {error}") from None

    @contextmanager
    def _open(self, name: str) -> Iterator[Any]:
        if name not in self.sizes:
            raise BundleError(f"{name[:200]} is missing")
        with _undamaged(f"{name} is damaged"), self._zip.open(name) as member:
            yield member


def _check_member(info: zipfile.ZipInfo, seen: set[str]) -> None:
    name = info.orig_filename
    if not _NAME.fullmatch(name) or stat.S_ISLNK(info.external_attr >> 16):
        raise BundleError(f"the member {name[:200]!r} is a link, or has a path that no bundle uses")
    if name.lower() in seen:
        raise BundleError(f"{name} is in the zip twice")
    seen.add(name.lower())
    # zipfile bounds what one read may expand to only for deflate.
    if info.flag_bits & _ENCRYPTED or info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise BundleError(f"{name} is encrypted, or packed by another method than deflate")
