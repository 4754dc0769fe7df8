"""How far a consumer has come in its partitions, and whether it has stopped coming further."""

import logging
import time
from collections.abc import Collection, Mapping
from typing import NamedTuple

from aiokafka import TopicPartition

log = logging.getLogger(__name__)

Offsets = Mapping[TopicPartition, int]

_MISSES_IN_A_ROW = 3


class Stalled(Exception):
    """The broker has records for us, and the client is not delivering them."""


class Progress:
    """For each partition, the offset up to which the database has its records, and the one that Kafka was told."""

    def __init__(self) -> None:
        self._stored: dict[TopicPartition, int] = {}
        self._committed: dict[TopicPartition, int] = {}

    def restart(self, starts: Offsets, committed: Offsets) -> None:
        self._stored = dict(starts)
        self._committed = dict(committed)

    def note_stored(self, offsets: Offsets) -> None:
        self._stored.update(offsets)

    def note_committed(self, offsets: Offsets) -> None:
        self._committed.update(offsets)

    def ever_committed(self, partitions: Collection[TopicPartition]) -> list[TopicPartition]:
        return [tp for tp in partitions if tp in self._committed]

    def uncommitted(self, assigned: Collection[TopicPartition]) -> dict[TopicPartition, int]:
        return {
            tp: offset for tp, offset in self._stored.items() if tp in assigned and self._committed.get(tp) != offset
        }

    def behind(self, ends: Offsets) -> list[TopicPartition]:
        return [tp for tp, end in ends.items() if end > self._stored.get(tp, 0)]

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


class DiscoveryCheck:
    """Finds a client that has stopped learning of new topics and partitions."""

    def __init__(self) -> None:
        self._misses: dict[TopicPartition, int] = {}

    def compare(self, existing: set[TopicPartition], followed: set[TopicPartition]) -> None:
        """Raises Stalled. Leave the client time for a refresh between calls."""
        self._misses = {tp: self._misses.get(tp, 0) + 1 for tp in existing - followed}
        for tp, misses in self._misses.items():
            if misses >= _MISSES_IN_A_ROW:
                raise Stalled(f"the client does not find partition {tp.partition} of {tp.topic}")


class OpenTransactions:
    """Times each transaction that keeps a partition from being read further, and logs one that outlasts `stall_s`."""

    def __init__(self, stall_s: float) -> None:
        self._stall_s = stall_s
        self._since: dict[tuple[TopicPartition, int], float] = {}
        self.overdue: set[tuple[TopicPartition, int]] = set()
        """Each such partition, with the transaction's first offset."""

    def longest_s(self, readable: Offsets, ends: Offsets) -> float:
        """How long the oldest has been seen open; 0 if there is none."""
        now = time.monotonic()
        held = [(tp, offset) for tp, offset in readable.items() if offset < ends[tp]]
        self._since = {place: self._since.get(place, now) for place in held}
        overdue = {place for place, since in self._since.items() if now - since > self._stall_s}
        for tp, offset in overdue - self.overdue:
            facts = {**tp._asdict(), "offset": offset, "messages": ends[tp] - offset}
            log.warning("an open transaction holds up a partition", extra=facts)
        self.overdue = overdue
        return now - min(self._since.values(), default=now)
