"""Answers that a series of totals, or each pass of the worker, would otherwise work out again."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from firedamp.quantify.evidence import Evidence
from firedamp.site import Site

T = TypeVar("T")

_ANSWERS: WeakKeyDictionary[Evidence, dict[Hashable, Any]] = WeakKeyDictionary()


def remembered(evidence: Evidence, question: Hashable, work: Callable[[], T]) -> T:
    """An answer that holds for as long as this view of the evidence does."""
    answers = _ANSWERS.setdefault(evidence, {})
    if question not in answers:
        answers[question] = work()
    answer: T = answers[question]
    return answer


def last_answer(site: Site, question: str, instant: int, work: Callable[[], T]) -> T:
    """An answer that follows from the site and an instant. Only the last is kept, since users may ask for any."""
    kept: dict[str, tuple[int, T]] = site.remembered("last answers", dict)
    known = kept.get(question)
    if known is None or known[0] != instant:
        known = kept[question] = instant, work()
    return known[1]
