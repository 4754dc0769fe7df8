"""How a check is written.

    @check("mine-flooded", "excluded", "activity", rule="A flooded mine is ineligible.", remedy="Correct `flooded`.")
    def flooded(review: Review[MineSite, MineResult]) -> Iterator[Fault]:
        if review.site.flooded:
            yield Fault("flooded", "The mine is flooded.", forfeits=review.forfeit())

A check is pure, and reads the site, its records and the ledger. It runs after every reading, so it reads days, hours
only where the days give cause, and never a period's readings. It tests what the site alone settles first: one
that returns before it asks for the period, the evidence or the result is not called for that site again.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Generic, NamedTuple, TypeVar
from zoneinfo import ZoneInfo

from firedamp.protocols.faults import Fault, Level
from firedamp.protocols.figures import Figure
from firedamp.protocols.statement import Result
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.forfeits import Forfeit
from firedamp.quantify.grid import Period
from firedamp.quantify.lazy import cached_property
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range, merge, overlaps
from firedamp.site import Site
from firedamp.site.clock import NEVER, to_datetime

__all__ = ["Check", "Fault", "Forfeit", "Level", "Review", "Use", "check"]

T = TypeVar("T")
S_co = TypeVar("S_co", bound=Site, covariant=True)
R_co = TypeVar("R_co", bound=Result, covariant=True)


class Use(NamedTuple):
    """What a channel does under the protocol."""

    role: str
    """A table of `common/data/roles.toml`, such as `gas-flow`, `exhaust` or `flame`."""
    streams: tuple[str, ...]
    """The streams whose credit rests on it, by the names that they have in the ledger."""


class Streams(NamedTuple):
    """The streams that the ledger has, and where it keeps their gas."""

    gas_columns: Mapping[str, str | None]
    """By stream, as `Review.gas_column` gives it."""
    figures: Sequence[Figure]
    """Those of credited gas and methane."""

    @classmethod
    def of(cls, figures: Sequence[Figure]) -> "Streams":
        first = {(figure.stream, figure.role): figure.column for figure in reversed(figures)}
        names = dict.fromkeys(figure.stream for figure in figures)
        gas_columns = {name: first.get((name, "gas")) or first.get((name, "volume")) for name in names}
        return cls(gas_columns, [figure for figure in figures if figure.role in ("gas", "volume")])


class Review(Generic[S_co, R_co]):
    """One period of one site, as the checks see it."""

    def __init__(
        self,
        site: S_co,
        evidence: Evidence,
        period: Period,
        uses: Mapping[str, Use],
        streams: Streams,
        result: R_co | None = None,
        earlier: Sequence[Range] = (),
    ) -> None:
        self._site = site
        self.evidence = evidence
        self.period = period
        self.uses = uses
        self._streams = streams
        self._result = result
        self._answers: dict[Hashable, Any] = {}
        self.stretches = merge([(period.start, period.end), *earlier])
        """The period, and the time before it whose readings enter its figures."""

    @property
    def site(self) -> S_co:
        return self._site

    @property
    def result(self) -> R_co:
        """The figures before any hold. An `excluded` check has none, since they depend on it."""
        if self._result is None:
            raise RuntimeError("a check that excludes, or that judges the document alone, cannot read the result")
        return self._result

    @cached_property
    def days(self) -> Ledger:
        """The period's daily rows, as metered."""
        return self.evidence.ledger(self.period.start, self.period.end)

    @cached_property
    def streams(self) -> list[str]:
        """The streams that the ledger has."""
        return list(self._streams.gas_columns)

    @property
    def figures(self) -> Sequence[Figure]:
        """The figures of the streams' credited gas and methane."""
        return self._streams.figures

    def remembered(self, question: Hashable, work: Callable[[], T]) -> T:
        """An answer that several checks need, worked out once."""
        if question not in self._answers:
            self._answers[question] = work()
        answer: T = self._answers[question]
        return answer

    def gas_column(self, stream: str) -> str | None:
        """The column with a stream's credited methane or N2O, or failing that its credited gas."""
        return self._streams.gas_columns.get(stream)

    def bears_on(self, start: int, end: int) -> bool:
        """Whether the figures rest on any of that time."""
        return overlaps(self.stretches, start, end)

    def forfeit(self, start: int = -NEVER, end: int = NEVER, streams: Iterable[str] | None = None) -> list[Forfeit]:
        """All the credit of `streams`, or of every stream, in that time."""
        return [Forfeit(stream, start, end) for stream in (self.streams if streams is None else streams)]

    def when(self, instant: int) -> str:
        """An instant for a message: the local date, with the time unless that is midnight."""
        return _when(instant, self.site.zone)


@lru_cache(maxsize=1024)  # mostly the start of a period
def _when(instant: int, zone: ZoneInfo) -> str:
    return f"{to_datetime(instant, zone):%Y-%m-%d %H:%M}".removesuffix(" 00:00")


Find = Callable[[Review[Any, Any]], Iterable[Fault]]


@dataclass(frozen=True)
class Check:
    code: str
    level: Level
    topic: str
    """A key of the protocol's `sections`."""
    rule: str
    """For the manual: when it is raised, with its threshold."""
    remedy: str
    find: Find
    of_document: bool = False
    """It reads only the site and its records, so it is also made when a document is checked or saved."""


def check(
    code: str, level: Level, topic: str, *, rule: str, remedy: str, of_document: bool = False
) -> Callable[[Find], Check]:
    return lambda find: Check(code, level, topic, rule, remedy, find, of_document)
