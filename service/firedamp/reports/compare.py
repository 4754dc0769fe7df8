"""How two statements differ. Both are JSON values, since one may have been written by another release."""

from collections.abc import Iterator, Mapping
from math import isclose
from typing import Any, NamedTuple

TOTALS = ("reductions_tco2e", "baseline_tco2e", "project_tco2e", "creditable_tonnes")
TOLERANCE = 1e-9
ABSENT: Any = object()

_BINDING = (*TOTALS, "site", "protocol", "from", "to", "vintages", "balances")


class Mismatch(NamedTuple):
    path: str
    stated: Any
    computed: Any
    binding: bool
    """True for the figures on which credit rests. Another release may word or arrange the rest differently."""


def mismatches(stated: Mapping[str, Any], computed: Mapping[str, Any]) -> Iterator[Mismatch]:
    """Every difference: the totals first, then the terms from the inputs upwards, then the rest."""
    for key in _BINDING:
        yield from _differences(key, stated.get(key, ABSENT), computed.get(key, ABSENT), binding=True)
    before, after = terms_of(stated), terms_of(computed)
    for symbol in reversed(before | after):
        first, second = before.get(symbol), after.get(symbol)
        was, now = (term["value"] if term else ABSENT for term in (first, second))
        yield from _differences(f"term {symbol}", was, now, binding=bool(first and second))
        if first and second:
            yield from _differences(f"term {symbol}", first | {"value": 0}, second | {"value": 0}, binding=False)
    for key in {**stated, **computed}:
        if key not in (*_BINDING, "terms"):
            yield from _differences(key, stated.get(key, ABSENT), computed.get(key, ABSENT), binding=False)


def figures_differ(stated: Mapping[str, Any], computed: Mapping[str, Any]) -> bool:
    return any(mismatch.binding for mismatch in mismatches(stated, computed))


def terms_of(statement: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {term["symbol"]: term for term in statement["terms"]}


def same(first: Any, second: Any) -> bool:
    """Equal, and numbers so to within the rounding of their sums."""
    if isinstance(first, int | float) and isinstance(second, int | float):
        return isclose(first, second, rel_tol=TOLERANCE, abs_tol=TOLERANCE)
    return bool(first == second)


def _differences(path: str, first: Any, second: Any, binding: bool) -> Iterator[Mismatch]:
    if isinstance(first, dict) and isinstance(second, dict):
        for key in first | second:
            yield from _differences(f"{path}.{key}", first.get(key, ABSENT), second.get(key, ABSENT), binding)
    elif isinstance(first, list) and isinstance(second, list):
        if len(first) != len(second):
            yield Mismatch(f"the number of {path}", len(first), len(second), binding)
        else:
            for number, pair in enumerate(zip(first, second, strict=True), start=1):
                yield from _differences(f"{path}[{number}]", *pair, binding)
    elif not same(first, second):
        yield Mismatch(path, first, second, binding)
