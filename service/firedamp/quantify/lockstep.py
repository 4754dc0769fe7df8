"""One run of a calculation for many points of a series at once.

A running total applies the same equations to periods that differ only in their end. Given a `Varying` end, those
equations run unchanged, and each figure that depends on the end has one value for each point. Wherever the points would
go different ways, as at an `if` that holds for only some of them, the run is given up and each group is run again on
its own. A point therefore gets just what a run for that point alone gives it.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn, TypeGuard, cast

import numpy as np
from numpy.typing import NDArray

from firedamp.quantify.readings import Floats, Instants, Mask


class Parting(Exception):
    """The points go different ways: those in `some` and the others, or with None each its own."""

    def __init__(self, some: Mask | None = None) -> None:
        self.some = some


def _part(*_: object, **__: object) -> NoReturn:
    raise Parting


def _arithmetic(apply: Callable[[Any, Any], Any], *, reflected: bool = False) -> Callable[["Varying", Any], Any]:
    def method(self: "Varying", other: Any) -> Any:
        theirs = _values(other)
        return varying(apply(theirs, self.values) if reflected else apply(self.values, theirs))

    return method


def _comparison(holds: Callable[[Any, Any], Mask]) -> Callable[["Varying", Any], bool]:
    def method(self: "Varying", other: Any) -> bool:
        outcome = holds(self.values, _values(other))
        count = np.count_nonzero(outcome)
        if 0 < count < len(outcome):
            raise Parting(outcome)
        return bool(count)

    return method


def _divide(dividend: Any, divisor: Any) -> Any:
    if not np.all(divisor):
        raise Parting  # so that a run for one point raises what plain numbers do
    return dividend / divisor


def _values(number: object) -> Any:
    if isinstance(number, Varying):
        return number.values
    if isinstance(number, int | float | np.number):
        return number
    raise Parting


class Varying:
    """A number that is not the same at all points. It takes arithmetic and comparisons; all else parts the points."""

    __slots__ = ("values",)
    __array_ufunc__ = None  # NumPy's own numbers then leave their arithmetic with this one to it

    def __init__(self, values: NDArray[Any]) -> None:
        self.values = values

    __add__ = __radd__ = _arithmetic(operator.add)
    __mul__ = __rmul__ = _arithmetic(operator.mul)
    __sub__ = _arithmetic(operator.sub)
    __rsub__ = _arithmetic(operator.sub, reflected=True)
    __truediv__ = _arithmetic(_divide)
    __rtruediv__ = _arithmetic(_divide, reflected=True)
    __floordiv__ = _arithmetic(operator.floordiv)
    __lt__ = _comparison(operator.lt)
    __le__ = _comparison(operator.le)
    __gt__ = _comparison(operator.gt)
    __ge__ = _comparison(operator.ge)
    __eq__ = _comparison(operator.eq)
    __ne__ = _comparison(operator.ne)

    def __neg__(self) -> Any:
        return varying(-self.values)

    def __abs__(self) -> Any:
        return varying(np.abs(self.values))

    def __floor__(self) -> Any:
        return varying(np.floor(self.values))

    def __bool__(self) -> bool:
        return self != 0

    __float__ = __int__ = __index__ = __hash__ = __array__ = __repr__ = __format__ = _part


class _Apart:
    __getattr__ = __getitem__ = __array__ = __bool__ = __len__ = _part


APART: Any = _Apart()
"""Stands for something that only a run for one point has. Any use of it parts the points."""


def varying(values: NDArray[Any]) -> Any:
    """One value for each point, as a number that the equations can use: a plain one if they are all the same."""
    if values[0] == values[-1] and (values == values[0]).all():
        return values[0].item()
    return Varying(values)


def varies(number: object) -> TypeGuard[Varying]:
    return isinstance(number, Varying)


def latest(end: int | Varying) -> int:
    """The greatest value of an end that may vary."""
    return int(end.values.max()) if isinstance(end, Varying) else end


def as_float(number: Any) -> float:
    """`float`, for a number that may vary."""
    return number if type(number) is Varying else float(number)  # type: ignore[return-value]


def at_each(function: Callable[..., float], *numbers: float) -> float:
    """A function of plain numbers, such as `math.pow`, for numbers that may vary."""
    if not any(map(varies, numbers)):
        return function(*numbers)
    columns = (column.tolist() for column in np.broadcast_arrays(*map(_values, numbers)))
    return cast(float, varying(np.array(list(map(function, *columns)))))


def run(figures: Callable[[int], Sequence[float]], ends: Sequence[int]) -> Floats:
    """One row of `figures(end)` for each of `ends`, which ascend. `figures` must be pure."""
    instants = np.array(ends)
    rows: Floats = np.empty((len(ends), 0))
    for points, found in _runs(figures, instants):
        if not rows.size:
            rows = np.empty((len(ends), len(found)))
        for number, figure in enumerate(found):
            rows[points, number] = _values(figure)
    return rows


def _runs(figures: Callable[[int], Sequence[float]], ends: Instants) -> Iterator[tuple[Any, Sequence[float]]]:
    """Each group of points that keeps together, the earliest first, with its figures."""
    waiting = [np.arange(len(ends))]
    while waiting:
        points = waiting.pop()
        some = None
        try:
            found = figures(varying(ends[points]))
        except Parting as parting:
            some = parting.some
        except (TypeError, AttributeError):
            # Something took the end for a plain number, unless a run for one point fails too.
            if len(points) == 1:
                raise
        else:
            yield points, found
            continue
        groups = np.split(points, len(points)) if some is None else [points[some], points[~some]]
        waiting += sorted(groups, key=lambda group: -group[0])
