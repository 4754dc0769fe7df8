"""The ledger: additive quantities per hour or day, and the stretches of time that need explaining."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from firedamp.quantify.lazy import cached_property
from firedamp.quantify.readings import Floats, Instants

LOWEST = ":lowest"
HIGHEST = ":highest"
"""The endings of the only columns that do not add up. They are 0 in a row in which their channel has no value."""


class Fill(NamedTuple):
    """What a row of the missing-data table gives a gap, in the channel's unit."""

    start: int
    end: int
    """The whole gap, of which a span may hold only a part."""
    window: int
    """How much time on each side of the gap gives the value."""
    tier: int
    """The number of the table's row."""
    low: float | None
    high: float | None
    """None if the window holds fewer than two values."""
    values: int = 0
    """How many values the window holds."""
    mean: float | None = None
    deviation: float | None = None


class Span(NamedTuple):
    """A run of slots. Rows hold their own part of it, and parts that touch and agree in all but `amounts` are joined.

    | kind          | owner   | label                      | also                                                  |
    | ------------- | ------- | -------------------------- | ----------------------------------------------------- |
    | `gap`         | channel | `fillable` or `unfillable` | `fill`, if it is fillable                             |
    | `flaw`        | channel | why its readings are void  | unless flagged bad: slots, changes and sum of values  |
    | `count`       | channel | a `totalizers.Verdict`     |                                                       |
    | `substituted` | channel | the stream credited for it |                                                       |
    | `loss`        | stream  | the cause                  | `tag`; as its one amount the gas, if that is measured |

    A protocol may add kinds of its own.
    """

    kind: str
    owner: str
    label: str
    start: int
    end: int
    amounts: tuple[float, ...] = ()
    tag: str = ""
    """The channel at fault, if one is."""
    fill: Fill | None = None

    def over(self, start: int, end: int, amounts: tuple[float, ...]) -> "Span":
        """The same, for another time."""
        return Span(self.kind, self.owner, self.label, start, end, amounts, self.tag, self.fill)


def join(spans: Iterable[Span]) -> list[Span]:
    """Join the parts of each span. Those of one kind, owner and label must come in order of time."""
    joined: list[Span] = []
    latest: dict[object, int] = {}
    for span in spans:
        key = span.kind, span.owner, span.label, span.tag, len(span.amounts), span.fill and span.fill.start
        position = latest.get(key)
        if position is not None and (before := joined[position]).end == span.start:
            amounts = tuple(a + b for a, b in zip(before.amounts, span.amounts, strict=True))
            joined[position] = span.over(before.start, span.end, amounts)
        else:
            latest[key] = len(joined)
            joined.append(span)
    return joined


@lru_cache(maxsize=256)
def _extremes_among(columns: tuple[str, ...]) -> tuple[Instants, ...]:
    """The numbers of the channels' `valid_hours`, of their `lowest`, and of their `highest`."""
    numbers = {name: number for number, name in enumerate(columns)}
    tags = [name.removesuffix(LOWEST) for name in columns if name.endswith(LOWEST)]
    endings = ":valid_hours", LOWEST, HIGHEST
    return tuple(np.array([numbers[tag + ending] for tag in tags], np.int64) for ending in endings)


@dataclass
class Ledger:
    """One row per stretch of time, in order, and one column per `owner:quantity`. Time without readings has no row.

    No field is ever assigned to. It is not frozen only because that would treble the cost of making one.
    """

    columns: Mapping[str, int]
    starts: Instants
    values: Floats
    parts: Sequence[Sequence[Span]]
    """Each row's parts of spans."""

    @classmethod
    def empty(cls, columns: Mapping[str, int]) -> "Ledger":
        return cls(columns, np.empty(0, np.int64), np.empty((0, len(columns))), [])

    @classmethod
    def chain(cls, columns: Mapping[str, int], ledgers: Iterable["Ledger"]) -> "Ledger":
        """Ledgers that follow each other, as one."""
        filled = [ledger for ledger in ledgers if len(ledger)]
        if len(filled) < 2:
            return filled[0] if filled else cls.empty(columns)
        starts, values = np.concatenate([x.starts for x in filled]), np.concatenate([x.values for x in filled])
        return cls(columns, starts, values, [parts for ledger in filled for parts in ledger.parts])

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, column: str) -> Floats:
        return self.values[:, self.columns[column]]

    def across(self, owners: Iterable[str], ending: str) -> Floats:
        """One quantity, such as `:valid_hours`, of several owners: a copy with a column for each."""
        return self.values.take([self.columns[owner + ending] for owner in owners], axis=1)

    def total(self, column: str) -> float:
        return float(self._totals[self.columns[column]])

    @cached_property
    def _totals(self) -> Floats:
        totals: Floats = self.values.sum(axis=0)
        return totals

    def total_between(self, column: str, start: int, end: int) -> float:
        """Of the rows that start in `[start, end)`."""
        if (start, end) not in self._rows_between:  # equations ask for many columns of each month
            self._rows_between[start, end] = slice(*self.starts.searchsorted((start, end)).tolist())
        return float(np.add.reduce(self.values[self._rows_between[start, end], self.columns[column]]))

    @cached_property
    def _rows_between(self) -> dict[tuple[int, int], slice]:
        return {}

    def between(self, start: int, end: int) -> "Ledger":
        """The rows that start in `[start, end)`."""
        first, last = self.starts.searchsorted((start, end)).tolist()
        return Ledger(self.columns, self.starts[first:last], self.values[first:last], self.parts[first:last])

    def fold(self, edges: Instants) -> "Ledger":
        """Add the rows up into the longer ones that `edges` bound."""
        if not len(self):
            return self
        index = edges.searchsorted(self.starts, "right") - 1
        firsts = (index != np.concatenate(([-1], index[:-1]))).nonzero()[0]
        groups = (self.parts[first:last] for first, last in pairwise([*firsts.tolist(), len(self)]))
        parts = [join(chain.from_iterable(group)) if any(group) else [] for group in groups]
        values = np.add.reduceat(self.values, firsts)
        valid_hours, lowest, highest = _extremes_among(tuple(self.columns))
        valid = self.values.take(valid_hours, axis=1) > 0
        for own, extreme in ((lowest, np.fmin), (highest, np.fmax)):
            folded = extreme.reduceat(np.where(valid, self.values.take(own, axis=1), np.nan), firsts)
            values[:, own] = np.where(np.isnan(folded), 0.0, folded)
        return Ledger(self.columns, edges[index[firsts]], values, parts)

    def copy(self) -> "Ledger":
        """The same rows, whose values may be changed."""
        return Ledger(self.columns, self.starts, self.values.copy(), self.parts)

    def adding(self, columns: Mapping[str, Floats]) -> "Ledger":
        """This ledger with further columns, such as those that a statement derives for the workbook."""
        own = self.values.shape[1]
        names = {**self.columns, **{name: number for number, name in enumerate(columns, own)}}
        values = np.empty_like(self.values, shape=(len(self), own + len(columns)))
        values[:, :own] = self.values
        values[:, own:] = np.array(list(columns.values())).reshape(len(columns), len(self)).T
        return Ledger(names, self.starts, values, self.parts)

    def spans(self, kind: str) -> list[Span]:
        """The joined spans of one kind, cut at the ledger's ends."""
        if kind not in self._joined:
            self._joined[kind] = join([span for span in self._all_parts if span.kind == kind])
        return list(self._joined[kind])

    @cached_property
    def _all_parts(self) -> list[Span]:
        return list(chain.from_iterable(self.parts))

    @cached_property
    def _joined(self) -> dict[str, list[Span]]:
        return {}
