"""How two statements differ. Both are JSON values, since one may have been written by another release."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from math import isclose
from typing import Any, NamedTuple

from firedamp.protocols import creditable

TOTALS = ("reductions_tco2e", "baseline_tco2e", "project_tco2e", "held_tco2e", "creditable_tonnes")
TOLERANCE = 1e-9
ABSENT: Any = object()

_BINDING = (*TOTALS, "site", "protocol", "from", "to", "vintages", "balances")
_GAINED = ("held_tco2e", "findings", "channels", "conflicts", "unreadable")
_GAINED_BY_ITEMS = {"terms": ("role",), "gaps": ("treatment", "cause", "causes", "window"), "losses": ("tag",)}


class Mismatch(NamedTuple):
    path: str
    stated: Any
    computed: Any
    binding: bool
    """True for the figures on which credit rests. Another release may word or arrange the rest differently."""


def predates_findings(statement: Mapping[str, Any]) -> bool:
    """Whether a release wrote it that made no checks, and so held nothing."""
    return "findings" not in statement and "held_tco2e" not in statement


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


def finding_mismatches(stated: Mapping[str, Any], computed: Mapping[str, Any]) -> Iterator[Mismatch]:
    """Differences in the tonnes at stake, by level, code and subject. Wording and order do not matter."""
    before, after = _tonnes_at_stake(stated), _tonnes_at_stake(computed)
    for name in before | after:
        yield from _differences(f"finding {name}", before.get(name, 0.0), after.get(name, 0.0), binding=True)


def _tonnes_at_stake(statement: Mapping[str, Any]) -> dict[str, float]:
    tonnes: dict[str, float] = defaultdict(float)
    for finding in statement.get("findings", []):
        level = "released" if finding.get("released") else finding["level"]
        tonnes[f"{finding['code']} of {finding['subject']} ({level})"] += finding["tco2e"]
    return tonnes


def mismatches_before_findings(stated: Mapping[str, Any], computed: Mapping[str, Any]) -> Iterator[Mismatch]:
    """The same for a statement that predates findings. It answers for its reductions, and not for today's checks."""
    unchecked = _without_gained_keys(computed) | {"creditable_tonnes": creditable(computed["reductions_tco2e"], 0.0)}
    # A mended rule can change what is carried forward, or the side of a lesser-of rule that does not bind.
    totals = {f"term {term['symbol']}" for term in computed["terms"] if term["role"]}
    for mismatch in mismatches(stated, unchecked):
        of_term = mismatch.path.startswith("term ") and mismatch.path not in totals
        of_balance = mismatch.path.removeprefix("the number of ").startswith("balances")
        yield mismatch._replace(binding=False) if of_term or of_balance else mismatch


def figures_differ(stated: Mapping[str, Any], computed: Mapping[str, Any]) -> bool:
    if predates_findings(stated):
        computed = _without_gained_keys(computed) | {"held_tco2e": computed["held_tco2e"]}
        stated = {**stated, "held_tco2e": 0.0}
    return any(mismatch.binding for mismatch in mismatches(stated, computed))


def _without_gained_keys(computed: Mapping[str, Any]) -> dict[str, Any]:
    """`computed` without the keys that statements and the items of their lists gained together with findings."""
    kept = {key: value for key, value in computed.items() if key not in _GAINED}
    for key, gained in _GAINED_BY_ITEMS.items():
        kept[key] = [{name: value for name, value in item.items() if name not in gained} for item in computed[key]]
    return kept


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
