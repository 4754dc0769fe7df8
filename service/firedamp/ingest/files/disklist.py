"""A sequence that is written once and read any number of times, on disk once it outgrows a few megabytes."""

import pickle
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile
from typing import Generic, TypeVar

from firedamp.ingest.files.limits import MB

T = TypeVar("T")


class DiskList(Generic[T]):
    """The file has no name, so pickle only ever loads what this process wrote."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(8 * MB)  # noqa: SIM115 - it lives as long as the list
        self._starts: list[int] = []

    def append(self, item: T) -> None:
        self._starts.append(self._file.seek(0, 2))
        pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, index: int) -> T:
        self._file.seek(self._starts[index])
        item: T = pickle.load(self._file)
        return item

    def __iter__(self) -> Iterator[T]:
        return (self[index] for index in range(len(self)))

    def __del__(self) -> None:
        self._file.close()
