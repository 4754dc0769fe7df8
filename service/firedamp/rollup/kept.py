"""What a process keeps from one question to the next: rollups, and slots that were worked out from readings.

Whenever readings change, the worker writes the daily rows of their time anew. A value is kept together with the
versions of those rows, and is given only to a snapshot that sees the same versions. Other snapshots get it
only once its own has proved to have missed no readings.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import Lock
from typing import NamedTuple

import numpy as np

from firedamp.quantify.evidence import K
from firedamp.quantify.lasting import Sized
from firedamp.quantify.ledger import Ledger
from firedamp.store.chunks import Snapshot

_MOST_BYTES = 48 << 20
_ENTRY_BYTES = 2_000
_SPAN_BYTES = 300


class KeptRows(NamedTuple):
    ledger: Ledger

    @classmethod
    def of(cls, rows: Ledger) -> "KeptRows":
        rows.values.flags.writeable = False
        return cls(rows)

    @classmethod
    def by_column(cls, rows: Ledger) -> "KeptRows":
        """For long stretches, of which equations take whole columns."""
        return cls.of(Ledger(rows.columns, rows.starts, np.asfortranarray(rows.values), rows.parts))

    @property
    def nbytes(self) -> int:
        return self.ledger.values.nbytes + _SPAN_BYTES * sum(map(len, self.ledger.parts))


class _Entry(NamedTuple):
    versions: bytes
    read_in: Snapshot
    value: Sized
    size: int


class Kept:
    """Up to a number of bytes, less what was used longest ago. Any thread may use it."""

    def __init__(self, most_bytes: int) -> None:
        self._free = most_bytes
        self._entries: OrderedDict[Hashable, _Entry] = OrderedDict()
        self._lock = Lock()

    def get(self, key: Hashable, versions: bytes, work: Callable[[], K], snapshot: Snapshot, *, may_keep: bool) -> K:
        with self._lock:
            entry = self._entries.get(key)
            if entry and entry.versions == versions and (entry.read_in.whole or entry.read_in is snapshot):
                self._entries.move_to_end(key)
                return entry.value  # type: ignore[return-value]
        value = work()
        if may_keep:
            self._put(key, _Entry(versions, snapshot, value, _ENTRY_BYTES + len(versions) + value.nbytes))
        return value

    def _put(self, key: Hashable, entry: _Entry) -> None:
        with self._lock:
            if outdated := self._entries.pop(key, None):
                self._free += outdated.size
            self._entries[key] = entry
            self._free -= entry.size
            while self._free < 0:
                self._free += self._entries.popitem(last=False)[1].size


KEPT = Kept(_MOST_BYTES)
