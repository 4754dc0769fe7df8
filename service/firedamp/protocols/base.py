"""What a protocol provides. The consumer, the store, the worker and the API know protocols only through this."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from datetime import date
from functools import cache
from inspect import getmodule
from typing import Generic, TypeVar

from firedamp.protocols.common import destruction, drift, instruments, starter
from firedamp.protocols.common.checks import SENSORS, SUBSTITUTES
from firedamp.protocols.common.paperwork import PAPERWORK
from firedamp.protocols.common.site import MethaneSite
from firedamp.protocols.common.worksheet import Worksheet
from firedamp.protocols.duties import Duty
from firedamp.protocols.figures import Figure
from firedamp.protocols.findings import Check, Use
from firedamp.protocols.statement import Explanation, Result
from firedamp.quantify.drift import DriftCorrection, Scenario
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.forfeits import Forfeit
from firedamp.quantify.frame import Frame
from firedamp.quantify.gaps import TIERS, Tier
from firedamp.quantify.grid import Period
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range
from firedamp.quantify.streams import Columns, forfeit_sums
from firedamp.site import Site
from firedamp.site.clock import add_months, local_date, midnight

S = TypeVar("S", bound=Site)
R = TypeVar("R", bound=Result)
M = TypeVar("M", bound=MethaneSite)


class Protocol(ABC, Generic[S, R]):
    """A protocol works in two stages.

    `roll_up` does what can be decided slot by slot, and sums the outcome into the ledger. `calculate` applies what
    belongs to a period (caps, lesser-of rules, records) to those sums. Both are pure.
    """

    id: str
    title: str
    site_model: type[S]
    activities: Sequence[str] = ()
    tiers: Sequence[Tier] = ()
    """The tiers that `roll_up` passes to `fill_gaps`. They bound how far a late reading can reach."""
    checks: Sequence[Check] = ()
    """The table of checks: the shared ones that apply, and the protocol's own."""
    sections: Mapping[str, str] = {}
    """For the topic of each of its checks, where the protocol speaks of it: "CARB 6.2"."""

    @abstractmethod
    def roll_up(self, site: S, frame: Frame) -> None:
        """Add the site's quantities and spans to the frame.

        A slot's outcome may depend on its neighbours within `frame.margin` and on `fill_gaps`, and on nothing further
        away. Of the records it may read only the kinds that say `affects_rollups`.
        """

    @abstractmethod
    def calculate(self, site: S, evidence: Evidence, period: Period) -> R:
        """The period's figures. It runs after every reading and for every point of a series, so it must be quick.

        It never raises for want of readings or records: it resolves the doubt towards fewer credits and says so.
        """

    @abstractmethod
    def explain(self, site: S, evidence: Evidence, result: R) -> Explanation:
        """The gaps, losses, warnings and reported quantities behind a result."""

    @abstractmethod
    def figures(self, site: S) -> list[Figure]:
        """What the rollups show."""

    @abstractmethod
    def starter(self, activity: str | None, site_id: str) -> str:
        """A commented site document, in TOML, that is valid as it stands."""

    def section(self, site: S, topic: str) -> str:
        """What a finding on that topic cites at this site."""
        return self.sections[topic]

    def uses(self, site: S) -> Mapping[str, Use]:
        """The channels on which the figures rest, by tag. The shared checks of sensors look at these."""
        return {}

    def relies_on(self, site: S, result: R) -> list[Range]:
        """The time before the period whose readings enter its figures, such as a baseline campaign."""
        return []

    def forfeit(self, site: S, rows: Ledger, forfeit: Forfeit) -> None:
        """Change `rows`, hours or days that lie wholly inside the forfeit, in place, so that it earns nothing.

        Forfeits can overlap. A protocol may leave the rows alone and read `evidence.forfeits` in `calculate`.
        """

    def corrections(self, site: S) -> list[DriftCorrection]:
        """The drift corrections among which `calculate` may choose."""
        return []

    def duties(self, site: S, period: Period) -> list[Duty]:
        """Each instrument's next check and calibration, given the whole current reporting period."""
        return []

    def watched(self, site: S) -> dict[str, Sequence[Tier]]:
        """The channels whose silence costs credit, each with the tiers that may fill its gaps."""
        tags: dict[str, Sequence[Tier]] = {d.operating: () for d in site.devices.values() if d.operating}
        for stream in site.streams.values():
            tags |= {
                tag: self.tiers for tag in (stream.flow, stream.methane, stream.temperature, stream.pressure) if tag
            }
        return {tag: tiers for tag, tiers in tags.items() if site.channels[tag].cadence}

    def reporting_period(self, site: S, now: int, closed_until: int | None) -> Period:
        """The whole reporting period that holds `now`: a year, counted from the last closed period or the start."""
        anchor = site.commenced if closed_until is None else local_date(closed_until, site.zone)
        years = max(0, _whole_years(anchor, local_date(now, site.zone)))
        start, end = (midnight(add_months(anchor, 12 * n), site.zone) for n in (years, years + 1))
        return Period(site.zone, max(start, closed_until or start), end)


class GasDestruction(Protocol[M, R]):
    """A protocol under which metered methane goes to devices that destroy it.

    As it stands it rolls up each stream in scf, fills gaps from the usual table, corrects drift, knows each
    instrument's duties and makes every shared check. A simple protocol adds only `equations`.
    """

    tiers: Sequence[Tier] = TIERS
    checks: Sequence[Check] = (*SENSORS, *SUBSTITUTES, *PAPERWORK)

    @abstractmethod
    def equations(self, sheet: Worksheet[M]) -> R:
        """The period's figures under the worksheet's drift corrections."""

    def worksheet(self, site: M, evidence: Evidence, period: Period, scenario: Scenario) -> Worksheet[M]:
        return Worksheet(site, evidence, period, scenario)

    def roll_up(self, site: M, frame: Frame) -> None:
        destruction.roll_up(site, frame, self.tiers)

    def calculate(self, site: M, evidence: Evidence, period: Period) -> R:
        @cache
        def under(scenario: Scenario) -> R:
            return self.equations(self.worksheet(site, evidence, period, scenario))

        corrections = drift.bearing_on(site, evidence, period.start, period.end)
        return under(drift.lowest(corrections, lambda scenario: under(scenario).reductions.value))

    def explain(self, site: M, evidence: Evidence, result: R) -> Explanation:
        return destruction.explain(site, evidence, result, self.tiers)

    def figures(self, site: M) -> list[Figure]:
        return [figure for name in site.streams for figure in destruction.figures(site, Columns(name))]

    def starter(self, activity: str | None, site_id: str) -> str:
        package = getattr(getmodule(self), "__package__", None)
        return starter.render(package, [activity], id=site_id, protocol=self.id, title=self.title)

    def uses(self, site: M) -> Mapping[str, Use]:
        return destruction.uses(site, site.streams)

    def forfeit(self, site: M, rows: Ledger, forfeit: Forfeit) -> None:
        forfeit_sums(rows, Columns(forfeit.stream), forfeit)

    def corrections(self, site: M) -> list[DriftCorrection]:
        return drift.corrections_to_store(site)

    def duties(self, site: M, period: Period) -> list[Duty]:
        return instruments.duties(site, period, self.sections["instruments"])


def _whole_years(start: date, end: date) -> int:
    years = end.year - start.year
    return years - (add_months(start, 12 * years) > end)
