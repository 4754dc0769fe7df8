"""A site as a pass leaves it. The checks read this, and it reads the ledger rows that the running total has loaded."""

from collections.abc import Iterable, Mapping

from firedamp import protocols
from firedamp.alerts.silence import allowed_silence
from firedamp.protocols.statement import Loss, Result
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period
from firedamp.quantify.lazy import cached_property
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.tracing import trace_gaps
from firedamp.site.clock import DAY, floor_day, parse_instant, to_datetime
from firedamp.store.alerts import Condition, Key


class SiteState:
    """`result` is the running total's, and `standing` has the open alerts."""

    def __init__(self, evidence: Evidence, result: Result, standing: Mapping[Key, Condition]) -> None:
        site = evidence.site
        self.evidence = evidence
        self.result = result
        self.standing = standing
        self.site = site
        self.now = evidence.now
        self.protocol = protocols.get(site.protocol)
        self.edge = min(self.now, evidence.covered[1] - 1)
        """The last instant that readings speak of. Channels are judged as of then, so one outage is one alert."""
        self.watched = {
            tag: tiers
            for tag, tiers in self.protocol.watched(site).items()
            if evidence.extent and self._in_service(tag)
        }

    def _in_service(self, tag: str) -> bool:
        installed, removed = self.site.channels[tag].service(self.site.zone)
        return installed <= self.edge and self.now < removed

    def cadence(self, tag: str) -> int:
        """How often a channel's readings are due at present; zero for spot samples."""
        return self.site.channels[tag].cadence_at(self.now, self.site.zone)

    def allowed_silence(self, tag: str) -> int:
        return allowed_silence(self.cadence(tag))

    @cached_property
    def start(self) -> int:
        """Where `ledger` starts."""
        return floor_day(self.edge - DAY - max(map(self.allowed_silence, self.watched)), self.site.zone)

    @cached_property
    def ledger(self) -> Ledger:
        return self.evidence.ledger(self.start, self.evidence.covered[1])

    @cached_property
    def gaps(self) -> dict[str, int]:
        """For each watched channel that has no value at the edge, when its gap began."""
        starts = {
            span.owner: span.start
            for span in self.ledger.spans("gap")
            if span.start <= self.edge < span.end and span.owner in self.watched
        }
        if older := [tag for tag, start in starts.items() if start < self.start + DAY]:
            period = Period(self.site.zone, self.start, self.evidence.covered[1])
            for gap in trace_gaps(self.evidence, self.ledger, period, older, self.protocol.tiers):
                if gap.start <= self.edge < gap.end:
                    starts[gap.tag] = gap.start
        return starts

    def streams_of(self, tag: str) -> list[str]:
        return [
            name
            for name, stream in self.site.streams.items()
            if tag in (stream.flow, stream.methane, stream.temperature, stream.pressure)
        ]

    def meters(self, streams: Iterable[str]) -> list[str]:
        """The flow meters of these streams; where the site declares none of them, every one that is watched."""
        own = [self.site.streams[name].flow for name in streams if name in self.site.streams]
        return own or [tag for tag in self.watched if self.site.channels[tag].measures == "flow"]

    @cached_property
    def _losses(self) -> list[Loss]:
        """Costs most of a statement."""
        evidence = self.result.assessment.evidence
        return self.protocol.explain(evidence.site, evidence, self.result).losses

    def losses_since(self, since: int) -> Iterable[Loss]:
        """The streams' losses that have a figure and end after `since`, in order."""
        for loss in self._losses:
            if loss.stream and loss.tco2e is not None and parse_instant(loss.end, self.site.zone) > since:
                yield loss

    def local(self, instant: int) -> str:
        return f"{to_datetime(instant, self.site.zone):%Y-%m-%d %H:%M %Z}"
