"""Arithmetic that remembers how it was done.

A protocol writes each equation once, with these values in place of floats. That gives the figure, the statement's tree
of terms and the workbook's live formulas, which therefore cannot disagree.
"""

import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from firedamp.quantify.ledger import Ledger
from firedamp.quantify.lockstep import Varying, as_float, at_each
from firedamp.site.clock import add_months, midnight

_COMPARISON, _SUM, _PRODUCT, _ATOM = range(4)


class Ref(NamedTuple):
    """In a formula: a term's cell, or a column of the daily sheet (`month` is its column of numbers like 202603)."""

    kind: Literal["term", "column", "month"]
    name: str


Formula = tuple[str | Ref, ...]
"""Spreadsheet syntax, without the leading `=`. The strings are ours; users' text occurs only in references."""


@dataclass(slots=True)
class Expr:
    """It is never changed. It is not frozen only because that would double the cost of each operation."""

    value: float
    formula: Formula
    binding: int = _ATOM

    def __add__(self, other: "Operand") -> "Expr":
        return _infix(self, " + ", other, _SUM, operator.add)

    def __radd__(self, other: float) -> "Expr":
        return lift(other) + self

    def __sub__(self, other: "Operand") -> "Expr":
        return _infix(self, " - ", other, _SUM, operator.sub)

    def __rsub__(self, other: float) -> "Expr":
        return lift(other) - self

    def __mul__(self, other: "Operand") -> "Expr":
        return _infix(self, " * ", other, _PRODUCT, operator.mul)

    def __rmul__(self, other: float) -> "Expr":
        return lift(other) * self

    def __truediv__(self, other: "Operand") -> "Expr":
        return _infix(self, " / ", other, _PRODUCT, operator.truediv)

    def __rtruediv__(self, other: float) -> "Expr":
        return lift(other) / self

    def __pow__(self, other: "Operand") -> "Expr":
        return _call("POWER", at_each(math.pow, self.value, lift(other).value), self, other)


Operand = Expr | float


def lift(operand: Operand) -> Expr:
    """A plain number as a constant that is printed in the formula."""
    if isinstance(operand, Expr):
        return operand
    if isinstance(operand, Varying):
        return Expr(as_float(operand), ())  # a series shows no formulas
    value = float(operand)
    return _constant(value, math.copysign(1, value))


@lru_cache(maxsize=1024)
def _constant(value: float, _sign: float) -> Expr:
    """Without the sign, the cache would take -0.0 for 0.0."""
    text = repr(value).removesuffix(".0").upper()
    return Expr(value, (f"({text})" if value < 0 else text,))


def _infix(left: Expr, sign: str, operand: Operand, binding: int, apply: Callable[[float, float], float]) -> Expr:
    right = operand if isinstance(operand, Expr) else lift(operand)
    first = left.formula if left.binding >= binding else ("(", *left.formula, ")")
    second = right.formula if right.binding > binding else ("(", *right.formula, ")")
    value = apply(left.value, right.value)
    return Expr(value if type(value) is float else as_float(value), (*first, sign, *second), binding)


def _call(function: str, value: float, *arguments: Operand) -> Expr:
    parts: list[str | Ref] = []
    for argument in arguments:
        parts.append(", ")
        parts += lift(argument).formula
    parts[0] = f"{function}("
    return Expr(value, (*parts, ")"))


def total(operands: Iterable[Operand]) -> Expr:
    """The sum; zero if there is nothing to add."""
    terms = [operand if isinstance(operand, Expr) else lift(operand) for operand in operands]
    if len(terms) < 2:
        return terms[0] if terms else lift(0)
    parts: list[str | Ref] = []
    for term in terms:
        parts.append(" + ")
        parts += term.formula
    return Expr(sum(term.value for term in terms), tuple(parts[1:]), _SUM)


def minimum(*operands: Operand) -> Expr:
    return _call("MIN", min(lift(operand).value for operand in operands), *operands)


def maximum(*operands: Operand) -> Expr:
    return _call("MAX", max(lift(operand).value for operand in operands), *operands)


def exp(operand: Operand) -> Expr:
    return _call("EXP", at_each(math.exp, lift(operand).value), operand)


def above(left: Operand, right: Operand) -> Expr:
    """A condition for `choose`: left > right."""
    return _infix(lift(left), " > ", right, _COMPARISON, operator.gt)


def at_least(left: Operand, right: Operand) -> Expr:
    """A condition for `choose`: left >= right."""
    return _infix(lift(left), " >= ", right, _COMPARISON, operator.ge)


def choose(condition: Expr, if_so: Operand, otherwise: Operand) -> Expr:
    return _call("IF", lift(if_so if condition.value else otherwise).value, condition, if_so, otherwise)


def ratio(numerator: Operand, denominator: Expr) -> Expr:
    """The quotient, or zero where the denominator is not above zero."""
    quotient = _infix(lift(numerator), " / ", denominator, _PRODUCT, lambda a, b: a / b if b > 0 else 0.0)
    return choose(above(denominator, 0), quotient, 0)


def column_sum(column: str, value: float) -> Expr:
    """The sum of a column of the daily sheet, which is `value`."""
    return Expr(value, _sum_of(column))


# A fleet's sites have the same few symbols and columns, and each pass of the worker refers to them all again.
@lru_cache(maxsize=4096)
def _reference(symbol: str) -> Formula:
    return (Ref("term", symbol),)


@lru_cache(maxsize=1024)
def _sum_of(column: str) -> Formula:
    return "SUM(", Ref("column", column), ")"


@lru_cache(maxsize=1024)
def _monthly_sum_of(column: str, month: date) -> Formula:
    return "SUMIFS(", Ref("column", column), ", ", Ref("month", "month"), f", {month.year * 100 + month.month})"


@lru_cache(maxsize=1024)
def _time_of(month: date, zone: ZoneInfo) -> tuple[int, int]:
    return midnight(month, zone), midnight(add_months(month, 1), zone)


class Definition(NamedTuple):
    symbol: str
    name: str
    value: float
    unit: str
    equation: str
    formula: Formula
    """Empty for a given value."""
    sources: tuple[str, ...]


class Terms:
    """The terms of one statement. `daily` is the period's daily ledger, which the workbook shows and formulas sum."""

    def __init__(self, daily: Ledger, zone: ZoneInfo) -> None:
        self.daily = daily
        self._zone = zone
        self.definitions: dict[str, Definition] = {}

    def __getitem__(self, symbol: str) -> Expr:
        return Expr(self.definitions[symbol].value, _reference(symbol))

    def __contains__(self, symbol: str) -> bool:
        return symbol in self.definitions

    def given(self, symbol: str, value: float, unit: str, equation: str, name: str, *sources: str) -> Expr:
        """A value that enters from outside the workbook's formulas.

        Each source reads `site:KEY`, `record:KIND`, `table:NAME`, `channel:TAG`, `protocol:WHERE` or `period`.
        """
        if not sources:
            raise ValueError(f"{symbol} needs a source")
        return self._add(Definition(symbol, name, as_float(value), unit, equation, (), sources))

    def define(self, symbol: str, expr: Operand, unit: str, equation: str, name: str, *sources: str) -> Expr:
        """A computed term. Its inputs are what `expr` refers to, and any further `sources`."""
        expr = expr if isinstance(expr, Expr) else lift(expr)
        return self._add(Definition(symbol, name, expr.value, unit, equation, expr.formula, sources))

    def column(self, column: str, month: date | None = None) -> Expr:
        """The sum of a column of the sheet, over the period or over the calendar month that starts on `month`."""
        if month is None:
            return column_sum(column, self.daily.total(column))
        return Expr(self.daily.total_between(column, *_time_of(month, self._zone)), _monthly_sum_of(column, month))

    def _add(self, definition: Definition) -> Expr:
        known = self.definitions.setdefault(definition.symbol, definition)
        if known is not definition and known != definition:
            raise ValueError(f"{definition.symbol} is defined twice, and differently")
        return Expr(definition.value, _reference(definition.symbol))
