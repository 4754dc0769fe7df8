"""From a protocol's figures to creditable tonnes: the checks are made, and what they find is excluded or held."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from firedamp.protocols.base import Protocol
from firedamp.protocols.faults import Level, Raised
from firedamp.protocols.findings import Check, Review
from firedamp.protocols.releases import divide
from firedamp.protocols.scope import applicable, scope
from firedamp.protocols.statement import Result
from firedamp.quantify.cautious import CautiousEvidence
from firedamp.quantify.drift import Scenario
from firedamp.quantify.engine import Engine
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.exclusions import restorations, with_restored
from firedamp.quantify.forfeits import Forfeit, merge_forfeits
from firedamp.quantify.grid import Period, ceil_slot, floor_slot
from firedamp.quantify.lazy import cached_property
from firedamp.quantify.restored import RestoredEvidence
from firedamp.site import Site
from firedamp.site.clock import HOUR, NEVER

_ROUNDING = 1e-12  # the same rows, added up in another order
_RECENT_VIEWS = 4


def _noise(result: Result) -> float:
    return _ROUNDING * max(1.0, abs(result.baseline.value))


class Assessment:
    """One period of one site."""

    def __init__(self, protocol: Protocol[Any, Any], evidence: Evidence, period: Period) -> None:
        self.protocol = protocol
        self.source = evidence
        self.site = evidence.site
        self.period = period
        self.uses, self.streams = scope(protocol, self.site)
        self._calculated: dict[Hashable, tuple[Result, Sequence[Raised]]] = {}
        """Cautious results by the identity of their holds, which are kept so that it stays theirs."""
        self._views: dict[Hashable, tuple[Evidence, Sequence[Raised], Sequence[Raised]]] = {}
        """Likewise, the latest cautious views, which one point of a series after another asks for."""
        self._restored: dict[Scenario, Evidence] = {}

    @cached_property
    def exclusions(self) -> list[Raised]:
        review: Review[Any, Any] = Review(self.site, self.source, self.period, self.uses, self.streams)
        return self.raise_all(review, self._checks(review, "excluded"))

    @cached_property
    def evidence(self) -> Evidence:
        """The evidence on which the reductions rest."""
        return self._reductions[0]

    @cached_property
    def review(self) -> Review[Any, Any]:
        evidence, result = self._reductions
        earlier = self.protocol.relies_on(evidence.site, result)
        return Review(evidence.site, evidence, self.period, self.uses, self.streams, result, earlier)

    @cached_property
    def _doubts(self) -> list[Raised]:
        """What the `held` checks find. A doubted input is only a note unless its cautious value lowers the figure.

        One that raises it would offset another hold. Those that change nothing alone may still do so together, as on
        the side of a lesser-of rule that does not yet bind.
        """
        doubts = self.raise_all(self.review, self._checks(self.review, "held"))
        result = self._reductions[1]
        lowering, neutral = [], []
        for doubt in doubts:
            if (
                doubt.fault.amend is None
                or doubt.forfeits
                or (change := self._reductions_with([doubt]) - result.reductions.value) < -_noise(result)
            ):
                lowering.append(doubt)
            elif change <= _noise(result):
                neutral.append(doubt)
        if neutral and self._reductions_with(lowering + neutral) < self._reductions_with(lowering) - _noise(result):
            lowering += neutral
        holds = {id(doubt) for doubt in lowering}
        return [doubt if id(doubt) in holds else replace(doubt, level="note") for doubt in doubts]

    def _reductions_with(self, holds: Sequence[Raised]) -> float:
        return (self._cautious(holds, self.period) if holds else self._reductions[1]).reductions.value

    @cached_property
    def holds(self) -> list[Raised]:
        """Released parts included."""
        return [part for doubt in self._doubts if doubt.level == "held" for part in divide(self.review, doubt)]

    @cached_property
    def notes(self) -> list[Raised]:
        harmless = [doubt for doubt in self._doubts if doubt.level == "note" and not doubt.fault.only_if_held]
        return [*harmless, *self.raise_all(self.review, self._checks(self.review, "note"))]

    @cached_property
    def result(self) -> Result:
        result = self._reductions[1]
        due = self.raise_all(self.review, self._checks(self.review, "due"))
        result.held_tco2e = self.held(self.holds)
        if standing := [hold for hold in self.holds if hold.release is None]:
            result.cautious = self._cautious(standing, self.period)
        result.raised = [*self.exclusions, *self.holds, *due]
        result.provisional = list(dict.fromkeys(raised.sentence for raised in due))
        return result

    def until(self, end: int) -> Result:
        """The figures from the period's start to `end`, under the exclusions and holds of the whole period."""
        period = Period(self.site.zone, self.period.start, end)
        _, result = self._without(period, [raised for raised in self.exclusions if raised.start < end])
        result.held_tco2e = self.held([hold for hold in self.holds if hold.start < end], result)
        return result

    def held(self, holds: Sequence[Raised], result: Result | None = None) -> float:
        """The reductions less what the same equations give with every hold that is not released, all at once."""
        return self.at_stake([hold for hold in holds if hold.release is None], result)

    def at_stake(self, holds: Sequence[Raised], result: Result | None = None) -> float:
        """The same, whether the holds are released or not.

        A doubted input has one value for the whole period. Where only some of its time is still held, the results
        with and without it are weighted by the gas of that time.
        """
        if not holds:
            return 0.0
        result = result or self._reductions[1]
        shares: dict[int, float] = defaultdict(float)
        for hold in holds:
            if hold.fault.amend or not hold.fault.forfeits:
                shares[id(hold.fault)] += hold.share
        cautious = 0.0
        below = 0.0
        for level in sorted({1.0, *(min(share, 1.0) for share in shares.values())} - {0.0}):
            lifted = [hold for hold in holds if shares.get(id(hold.fault), 1.0) < level]
            cautious += (level - below) * self._cautious(holds, result.period, lifted).reductions.value
            below = level
        held = result.reductions.value - cautious
        return held if held > _noise(result) else 0.0

    def _cautious(self, holds: Sequence[Raised], period: Period, lifted: Sequence[Raised] = ()) -> Result:
        """The figures with these holds at their cautious values, and with only the forfeits of those `lifted`."""
        key = tuple(id(hold) for hold in holds), tuple(id(hold) for hold in lifted)
        if period == self.period and key in self._calculated:
            return self._calculated[key][0]
        exclusions = self.exclusions if self.evidence is not self.source else []
        whole = [hold for hold in holds if not any(hold is other for other in lifted)]
        view = self._view([*exclusions, *whole], [*exclusions, *holds])
        result: Result = self.protocol.calculate(view.site, view, period)
        if period == self.period:
            self._calculated[key] = result, holds
        return result

    def cost(self, exclusions: Sequence[Raised]) -> float:
        """What these exclusions alone take from the reductions."""
        return self._as_metered.reductions.value - self._without(self.period, exclusions)[1].reductions.value

    def discard(self) -> None:
        """Free all that was worked out, which refers back to this and would otherwise await the garbage collector."""
        vars(self.review).clear()
        vars(self).clear()

    def raise_all(self, review: Review[Any, Any], checks: Iterable[Check]) -> list[Raised]:
        raised = []
        for check in checks:
            for fault in check.find(review):
                start = self.period.start if fault.start in (None, -NEVER) else fault.start
                end = self.period.end if fault.end in (None, NEVER) else fault.end
                assert start is not None and end is not None
                section = fault.section or self.protocol.section(self.site, check.topic)
                remedy = fault.remedy or check.remedy
                raised.append(
                    Raised(check.code, check.level, section, remedy, fault, start, max(start, end), fault.forfeits)
                )
        return raised

    def _checks(self, review: Review[Any, Any], level: Level) -> Sequence[Check]:
        if review.site is self.site:
            return applicable(self.protocol, self.site, level)
        return [check for check in self.protocol.checks if check.level == level]

    @cached_property
    def _as_metered(self) -> Result:
        result: Result = self.protocol.calculate(self.site, self.source, self.period)
        return result

    @cached_property
    def _reductions(self) -> tuple[Evidence, Result]:
        return self._without(self.period, self.exclusions)

    def _without(self, period: Period, exclusions: Sequence[Raised]) -> tuple[Evidence, Result]:
        """The figures without what is excluded. Leaving out a time that emitted more than it saved gains nothing."""
        whole = self._as_metered if period == self.period else self.protocol.calculate(self.site, self.source, period)
        exclusions = [raised for raised in exclusions if raised.fault.tco2e is None]
        if not exclusions:
            return self.source, whole
        view = self._view(exclusions, exclusions)
        rest = self.protocol.calculate(view.site, view, period)
        if rest.reductions.value > max(whole.reductions.value, 0.0):
            return self.source, whole
        return view, rest

    def _view(self, doubts: Sequence[Raised], forfeiting: Sequence[Raised]) -> Evidence:
        """The evidence with the cautious inputs of `doubts`, and without the time of `forfeiting`."""
        key = tuple(map(id, doubts)), tuple(map(id, forfeiting))
        known = self._views.pop(key, None) or (self._new_view(doubts, self._forfeits(forfeiting)), doubts, forfeiting)
        self._views[key] = known
        if len(self._views) > _RECENT_VIEWS:
            del self._views[next(iter(self._views))]
        return known[0]

    def _new_view(self, doubts: Sequence[Raised], forfeits: Sequence[Forfeit]) -> Evidence:
        site = self.site
        for fault in {id(doubt.fault): doubt.fault for doubt in doubts}.values():
            if fault.amend:
                site = fault.amend(site)
        cautions = frozenset((doubt.code, doubt.fault.subject) for doubt in doubts if doubt.fault.doubts_subject)
        source = self._source_under(site)
        return CautiousEvidence(source, site, forfeits, cautions, partial(self.protocol.forfeit, self.site))

    def _source_under(self, amended: Site) -> Evidence:
        """The evidence, with the readings that the amended site no longer excludes."""
        restored = frozenset(restorations(self.site)) - frozenset(restorations(amended))
        if not restored:
            return self.source
        if restored not in self._restored:
            site = with_restored(self.site, *restored)
            known = self.source.engine
            engine = Engine(site, partial(self.protocol.roll_up, site), known.tiers, known.corrections)
            self._restored[restored] = RestoredEvidence(self.source, engine, restored)
        return self._restored[restored]

    def _forfeits(self, doubts: Sequence[Raised]) -> list[Forfeit]:
        forfeits = [forfeit for doubt in doubts for forfeit in (*doubt.forfeits, *self._tainted_substitutes(doubt))]
        return merge_forfeits(map(self._in_whole_rows, merge_forfeits(forfeits)))

    def _tainted_substitutes(self, doubt: Raised) -> Iterator[Forfeit]:
        """The gaps whose windows hold readings that are in doubt."""
        if doubt.fault.distrusts is None:
            return
        for start, end in self.review.stretches:
            for gap in self.source.ledger(start, end).spans("gap"):
                if gap.owner == doubt.fault.distrusts and gap.fill:
                    first, last = gap.fill.start - gap.fill.window, gap.fill.end + gap.fill.window
                    for stream in {f.stream for f in doubt.forfeits if f.start < last and f.end > first}:
                        yield Forfeit(stream, gap.start, gap.end, "substitutes")

    def _in_whole_rows(self, forfeit: Forfeit) -> Forfeit:
        """Widened to whole hours, and to whole slots of a stream that is metered less often."""
        zone = self.site.zone
        start, end = forfeit.start, forfeit.end
        for length in (self._flow_cadences.get(forfeit.stream, HOUR), HOUR):
            if start > -NEVER:
                start = floor_slot(zone, length, start)
            if end < NEVER:
                end = ceil_slot(zone, length, end)
        return forfeit._replace(start=start, end=end)

    @cached_property
    def _flow_cadences(self) -> dict[str, int]:
        channels = self.site.channels
        return {name: channels[stream.flow].cadence or HOUR for name, stream in self.site.streams.items()}
