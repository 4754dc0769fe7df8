"""Answers that hold for as long as one view of the evidence does, so that a series of totals works them out once."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from firedamp.quantify.evidence import Evidence

T = TypeVar("T")

_ANSWERS: WeakKeyDictionary[Evidence, dict[Hashable, Any]] = WeakKeyDictionary()


def remembered(evidence: Evidence, question: Hashable, work: Callable[[], T]) -> T:
    answers = _ANSWERS.setdefault(evidence, {})
    if question not in answers:
        answers[question] = work()
    answer: T = answers[question]
    return answer
