"""One site's rollups as a pass sees them: what it has read, with what it has recomputed and not yet written."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

from firedamp.quantify.evidence import K
from firedamp.quantify.grid import Step
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range, intersect, merge, subtract
from firedamp.site.clock import NEVER

Table = tuple[Step, str]
"""A step and the key of a scenario."""

_SPAN_BYTES = 300
_ROW_BYTES = 80


class SiteRows:
    def __init__(self, columns: Mapping[str, int]) -> None:
        self._columns = columns
        self._ledgers: dict[Table, Ledger] = {}
        self._known: dict[Table, list[Range]] = {}
        self._used: dict[Table, list[Range]] = defaultdict(list)
        self._changed: dict[Table, list[Range]] = defaultdict(list)
        self._lasting: dict[tuple[Hashable, int, int], Any] = {}
        self._lasting_used: set[Hashable] = set()

    def lasting(self, key: Hashable, start: int, end: int, work: Callable[[], K]) -> K:
        """What `work` gives, or gave in an earlier pass if no row of `[start, end)` has been recomputed since."""
        question = key, start, end
        self._lasting_used.add(question)
        if question not in self._lasting:
            self._lasting[question] = work()
        answer: K = self._lasting[question]
        return answer

    def lacking(self, table: Table, start: int, end: int) -> list[Range]:
        """What must be fetched and added before `[start, end)` can be read."""
        self._used[table].append((start, end))
        return subtract([(start, end)], self._known.get(table, []))

    def read(self, table: Table, start: int, end: int) -> Ledger:
        ledger = self._ledgers.get(table)
        return Ledger.empty(self._columns) if ledger is None else ledger.between(start, end)

    def add(self, table: Table, start: int, end: int, rows: Ledger) -> None:
        """These are all the rows that start in `[start, end)`."""
        if (old := self._ledgers.get(table)) is not None:
            rows = Ledger.chain(self._columns, [old.between(-NEVER, start), rows, old.between(end, NEVER)])
        self._ledgers[table] = rows
        self._known[table] = merge([*self._known.get(table, []), (start, end)])

    def change(self, table: Table, start: int, end: int, rows: Ledger) -> None:
        """As `add`, for rows that are yet to be written."""
        self.add(table, start, end, rows)
        self._used[table].append((start, end))
        self._changed[table].append((start, end))
        for key, first, last in list(self._lasting):
            if first < end and last > start:
                del self._lasting[key, first, last]

    def take_changes(self) -> Iterator[tuple[Table, Ledger]]:
        changed, self._changed = self._changed, defaultdict(list)
        for table, ranges in changed.items():
            for start, end in merge(ranges):
                yield table, self.read(table, start, end)

    def __len__(self) -> int:
        return sum(map(len, self._ledgers.values()))

    def trim(self) -> int:
        """Forget what this pass has not needed, as the next is unlikely to. Returns about how many bytes remain."""
        self._lasting = {question: kept for question, kept in self._lasting.items() if question in self._lasting_used}
        self._lasting_used.clear()
        size: int = sum(kept.nbytes for kept in self._lasting.values())
        for table, known in list(self._known.items()):
            kept = intersect(known, self._used[table])
            if not kept:
                del self._known[table], self._ledgers[table]
                continue
            if kept != known:
                self._known[table] = kept
                self._ledgers[table] = Ledger.chain(self._columns, (self.read(table, *span) for span in kept)).copy()
            ledger = self._ledgers[table]
            size += ledger.values.nbytes + _ROW_BYTES * len(ledger) + _SPAN_BYTES * sum(map(len, ledger.parts))
        self._used.clear()
        return size
