"""The ledger: additive quantities per hour or day, and the stretches of time that need explaining."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from firedamp.quantify.readings import Floats, Instants


class Span(NamedTuple):
    """A run of slots. Rows hold their own part of it, and parts that touch and agree in all but `amounts` are joined.

    | kind          | owner   | label                      | facts                                                |
    | ------------- | ------- | -------------------------- | ---------------------------------------------------- |
    | `gap`         | channel | `fillable` or `unfillable` | if fillable: start, end, window, tier, low and high  |
    | `substituted` | channel |                            | (credited slots that used a substitute)              |
    | `loss`        | stream  | the cause                  | the channel at fault, if one is                      |

    A protocol may add kinds of its own.
    """

    kind: str
    owner: str
    label: str
    start: int
    end: int
    amounts: tuple[float, ...] = ()
    facts: tuple[str | float | None, ...] = ()


def join(spans: Iterable[Span]) -> list[Span]:
    """Join the parts of each span. Those of one kind, owner and label must come in order of time."""
    joined: list[Span] = []
    latest: dict[object, int] = {}
    for span in spans:
        key = span[:3], span.facts[:2] if span.kind == "gap" else span.facts
        position = latest.get(key)
        if position is not None and (before := joined[position]).end == span.start:
            amounts = tuple(a + b for a, b in zip(before.amounts, span.amounts, strict=True))
            joined[position] = Span(*span[:3], before.start, span.end, amounts, span.facts)
        else:
            latest[key] = len(joined)
            joined.append(span)
    return joined


@dataclass(frozen=True)
class Ledger:
    """One row per stretch of time, in order, and one column per `owner:quantity`. Time without readings has no row."""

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

    def total(self, column: str) -> float:
        return float(self._totals[self.columns[column]])

    @cached_property
    def _totals(self) -> Floats:
        totals: Floats = self.values.sum(axis=0)
        return totals

    def between(self, start: int, end: int) -> "Ledger":
        """The rows that start in `[start, end)`."""
        first, last = self.starts.searchsorted((start, end))
        return Ledger(self.columns, self.starts[first:last], self.values[first:last], self.parts[first:last])

    def fold(self, edges: Instants) -> "Ledger":
        """Add the rows up into the longer ones that `edges` bound."""
        if not len(self):
            return self
        index = edges.searchsorted(self.starts, "right") - 1
        firsts = np.flatnonzero(np.diff(index, prepend=-1))
        groups = pairwise([*firsts.tolist(), len(self)])
        parts = [join(span for row in self.parts[first:last] for span in row) for first, last in groups]
        return Ledger(self.columns, edges[index[firsts]], np.add.reduceat(self.values, firsts), parts)

    def adding(self, columns: Mapping[str, Floats]) -> "Ledger":
        """This ledger with further columns, such as those that a statement derives for the workbook."""
        names = {**self.columns, **{name: self.values.shape[1] + n for n, name in enumerate(columns)}}
        return Ledger(names, self.starts, np.column_stack([self.values, *columns.values()]), self.parts)

    def spans(self, kind: str) -> list[Span]:
        """The joined spans of one kind, cut at the ledger's ends."""
        return [span for span in self._spans if span.kind == kind]

    @cached_property
    def _spans(self) -> list[Span]:
        return join(span for row in self.parts for span in row)
