"""How far a consumer has come in its partitions, and whether it has stopped coming further."""

import time
from collections.abc import Collection, Mapping
from typing import NamedTuple

from aiokafka import TopicPartition

Offsets = Mapping[TopicPartition, int]


class Stalled(Exception):
    """The broker has records for us, and the client is not delivering them."""


class Progress:
    """For each partition, the offset up to which the database has its records, and the one that Kafka was told."""

    def __init__(self) -> None:
        self._stored: dict[TopicPartition, int] = {}
        self._committed: dict[TopicPartition, int] = {}

    def restart(self, starts: Offsets) -> None:
        self._stored = dict(starts)
        self._committed = {}

    def note_stored(self, offsets: Offsets) -> None:
        self._stored.update(offsets)

    def note_committed(self, offsets: Offsets) -> None:
        self._committed.update(offsets)

    def uncommitted(self, assigned: Collection[TopicPartition]) -> dict[TopicPartition, int]:
        return {
            tp: offset for tp, offset in self._stored.items() if tp in assigned and self._committed.get(tp) != offset
        }

    def lag(self, ends: Offsets) -> int:
        return sum(max(0, end - self._stored.get(tp, 0)) for tp, end in ends.items())


class _Awaited(NamedTuple):
    offset: int
    since: float


class StallDetector:
    """Finds a client whose fetches keep coming back empty while a partition has records that it does not deliver."""

    def __init__(self, stall_s: float) -> None:
        self._stall_s = stall_s
        self._last_empty_fetch = 0.0
        self._awaited: dict[TopicPartition, _Awaited] = {}

    def note_empty_fetch(self) -> None:
        self._last_empty_fetch = time.monotonic()

    def check(self, expected: Offsets, ends: Offsets) -> None:
        """Raises Stalled."""
        before = self._awaited
        self._awaited = {}
        for tp, end in ends.items():
            if end <= expected.get(tp, end):
                continue
            awaited = before.get(tp)
            if awaited is None or awaited.offset != expected[tp]:
                awaited = _Awaited(expected[tp], time.monotonic())
            if self._last_empty_fetch - awaited.since > self._stall_s:
                raise Stalled(f"nothing comes from partition {tp.partition} of {tp.topic}")
            self._awaited[tp] = awaited
