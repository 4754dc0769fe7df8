"""The files in a folder or a zip archive, each opened in turn."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from shutil import copyfileobj
from tempfile import SpooledTemporaryFile
from typing import IO, BinaryIO, cast
from zipfile import ZipFile, ZipInfo

from firedamp.ingest.files import limits
from firedamp.ingest.files.errors import FileError, FileTooLarge
from firedamp.ingest.files.formats import is_zipped, kind_of
from firedamp.ingest.files.sheets import refusing_damage
from firedamp.ingest.files.source import Source, open_path, opened

# What operating systems, spreadsheets and file transfers leave beside the files. The last are still being written.
_LITTER = re.compile(
    r"\..*|~\$.*|__MACOSX|thumbs\.db|desktop\.ini|.*\.(?:tmp|part|partial|filepart|crdownload)", re.IGNORECASE
)


@dataclass(frozen=True)
class Member:
    name: str
    open: Callable[[], AbstractContextManager[Source]]
    named: bool
    """The user named this very file, rather than the folder or the archive that holds it."""


def files_in(folder: Path) -> list[Path]:
    """The files in a folder and in those under it, in the order of their names. Links to folders are not followed."""

    def refuse(error: OSError) -> None:
        raise error

    found = []
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not _LITTER.fullmatch(name)]
        found += [path for name in names if not _LITTER.fullmatch(name) and (path := Path(parent, name)).is_file()]
    return sorted(found)


def members_of(origins: Iterable[tuple[Path | BinaryIO, str]]) -> Iterator[Member]:
    """Each member can be opened until the next is asked for."""
    for origin, name in origins:
        if isinstance(origin, Path) and origin.is_dir():
            paths = files_in(origin)
            if not paths:
                raise _about(name, FileError("the folder holds no files"))
            for path in paths:
                yield from _file_or_archive(path, f"{name}/{path.relative_to(origin).as_posix()}", named=False)
        else:
            yield from _file_or_archive(origin, name, named=True)


def _file_or_archive(origin: Path | BinaryIO, name: str, *, named: bool) -> Iterator[Member]:
    with ExitStack() as stack:
        try:
            file = stack.enter_context(open_path(origin)) if isinstance(origin, Path) else origin
            archive = _archive(file, stack)
        except FileError as error:
            raise _about(name, error) from None
        if archive is None:
            yield Member(name, partial(opened, cast(BinaryIO, file), name), named)
        else:
            yield from archive.members(name)


def _archive(file: IO[bytes], stack: ExitStack) -> "_Archive | None":
    try:
        source = Source(file)
    except FileError:
        return None  # it is raised again when the member is opened
    if not is_zipped(source):
        return None
    with refusing_damage("zip archive or workbook"):
        archive = ZipFile(stack.enter_context(source.unpacked(limits.FILE_BYTES)))
        return _Archive(archive, source.size) if kind_of(archive) == "files" else None


class _Archive:
    """Its limits count what its members unpack to, so that gzipped files and workbooks inside it count in full."""

    def __init__(self, archive: ZipFile, size: int) -> None:
        self._archive = archive
        self._size = size
        parts = [part for part in archive.infolist() if not part.is_dir() and not _is_litter(part.filename)]
        self._parts = sorted(parts, key=lambda part: part.filename)
        if not parts:
            raise FileError("the zip archive holds no files")
        if len(parts) > limits.ZIP_FILES:
            raise FileTooLarge(f"the zip archive holds over {limits.ZIP_FILES:,} files; split it")
        self._unpacked = 0
        self._count(sum(part.file_size for part in parts))

    def _count(self, size: int) -> None:
        self._unpacked += size
        if self._unpacked > limits.FILE_BYTES:
            raise FileTooLarge(f"the zip archive unpacks to over {limits.FILE_BYTES // limits.MB:,} MB; split it")
        if self._unpacked > max(limits.SMALL_BYTES, limits.EXPANSION * self._size):
            raise FileTooLarge(f"the zip archive unpacks to over {limits.EXPANSION} times its size; unpack it")

    def members(self, name: str) -> Iterator[Member]:
        for part in self._parts:
            full_name = f"{name}/{part.filename[:200]}"
            yield Member(full_name, partial(self._opened, part, full_name), named=False)

    @contextmanager
    def _opened(self, part: ZipInfo, name: str) -> Iterator[Source]:
        with SpooledTemporaryFile(8 * limits.MB) as copy:  # a member's name never becomes a path
            try:
                with refusing_damage("zip archive"), self._archive.open(part) as packed:
                    copyfileobj(packed, copy)
            except FileError as error:
                raise _about(name, error) from None
            with opened(cast(BinaryIO, copy), name) as source:
                try:
                    yield source
                finally:
                    self._count(max(source.unpacked_size - part.file_size, 0))


def _is_litter(name: str) -> bool:
    return any(_LITTER.fullmatch(part) for part in PurePosixPath(name.replace("\\", "/")).parts if part != "..")


def _about(name: str, error: FileError) -> FileError:
    error.file = name
    return error
