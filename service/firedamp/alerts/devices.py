"""Gas that flows and earns nothing, because its device is off or cannot be shown to operate."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

from firedamp.alerts.site_state import SiteState
from firedamp.protocols.statement import Loss
from firedamp.quantify.ledger import Ledger
from firedamp.site import Site
from firedamp.site.clock import DAY, MINUTE, floor_day, parse_instant
from firedamp.store.alerts import Condition, Kind

_CAUSES: dict[str, Kind] = {"device-off": "device-off", "signal-missing": "signal-missing"}
_OFF_FOR = 10 * MINUTE  # a flare that relights by itself does so sooner
_FURTHEST_BACK = 366 * DAY


class Waste(NamedTuple):
    condition: Condition
    missing: list[str]
    """The operating signals that it lacks."""


class _Run(NamedTuple):
    """The latest unbroken loss of one stream and cause."""

    start: int
    end: int
    measured: bool
    signal: str


def wasted_gas(state: SiteState, failing: Collection[str]) -> Iterator[Waste]:
    """One condition for each device, or group behind one meter, however many streams feed it.

    `failing` names the channels whose gaps are too long to be a reading that is merely on its way.
    """
    site = state.site
    starts: dict[tuple[Kind, tuple[str, ...]], dict[str, int]] = defaultdict(dict)
    for (stream, kind), run in _runs(state.ledger).items():
        devices = _devices(site, stream, run.signal)
        standing = state.standing.get((kind, _subject(devices)))
        if run.end <= _known_until(state, stream, _signals(site, devices), failing):
            continue
        if standing or (_has_gas(state, stream, run, failing) and run.end - run.start >= _OFF_FOR):
            starts[kind, devices][stream] = _start(state, stream, kind, run, standing)
    for (kind, devices), streams in starts.items():
        since = min(streams.values())
        signals = _signals(site, devices)
        named = " or ".join(devices)
        detail = f"The gas in {', '.join(sorted(streams))} has earned nothing since {state.local(since)}"
        missing = [tag for tag in signals if tag in failing and kind == "signal-missing"]
        if missing:
            title = f"Gas is flowing with no operating signal from {named}"
            detail += f", for want of {', '.join(missing)}"
        elif kind == "device-off" and signals:  # a vent has no signal, and is meant to be "off"
            title = f"Gas is flowing while {named} is off"
        else:
            continue
        yield Waste(Condition(kind, _subject(devices), "critical", title, f"{detail}.", since), missing)


def _devices(site: Site, stream: str, signal: str) -> tuple[str, ...]:
    """Those behind a stream. Where the site declares no streams, the loss names the signal."""
    if stream in site.streams:
        return tuple(sorted(site.streams[stream].to))
    return tuple(sorted(name for name, device in site.devices.items() if device.operating == signal))


def _subject(devices: Collection[str]) -> str:
    return ", ".join(devices)


def _signals(site: Site, devices: Collection[str]) -> list[str]:
    return [signal for name in devices if (signal := site.devices[name].operating)]


def _runs(ledger: Ledger) -> dict[tuple[str, Kind], _Run]:
    runs: dict[tuple[str, Kind], _Run] = {}
    for span in sorted((span for span in ledger.spans("loss") if span.label in _CAUSES), key=lambda span: span.start):
        key = span.owner, _CAUSES[span.label]
        run = _Run(span.start, span.end, bool(span.amounts), span.tag)
        if (before := runs.get(key)) and before.end >= span.start:
            run = _Run(before.start, max(before.end, run.end), before.measured or run.measured, run.signal)
        runs[key] = run
    return runs


def _known_until(state: SiteState, stream: str, signals: list[str], failing: Collection[str]) -> int:
    """The last instant for which the stream's flow and signals have had time to come."""
    tags = [*state.meters([stream]), *signals]
    return min([state.edge, *(state.gaps[tag] - 1 for tag in tags if tag in state.gaps and tag not in failing)])


def _has_gas(state: SiteState, stream: str, run: _Run, failing: Collection[str]) -> bool:
    """Whether gas was measured, or would have been but for another instrument than the meter."""
    if run.measured:
        return True
    others = [tag for tag in failing if stream in state.streams_of(tag)]
    return bool(others) and not any(tag in state.gaps for tag in state.meters([stream]))


def _start(state: SiteState, stream: str, kind: Kind, run: _Run, standing: Condition | None) -> int:
    if run.start >= state.start + DAY:
        return run.start
    if standing:
        return min(standing.since, run.start)
    first = floor_day(state.start - _FURTHEST_BACK, state.site.zone)
    return _runs(state.evidence.ledger(first, state.evidence.covered[1]))[stream, kind].start


def price_waste(state: SiteState, condition: Condition) -> Condition:
    """The mean rate of each stream's latest such loss in the statement; of a measured one if there is any."""
    site = state.site
    losses = defaultdict[str, list[Loss]](list)
    for loss in state.losses_since(condition.since):
        stream = loss.stream or ""
        feeds = stream not in site.streams or _subject(_devices(site, stream, "")) == condition.subject
        if feeds and loss.cause == condition.kind:
            losses[stream].append(loss)
    latest = []
    for stream, own in losses.items():
        lag = max((state.allowed_silence(tag) for tag in state.meters([stream])), default=0)
        if parse_instant(own[-1].end, site.zone) > state.edge - lag:
            latest.append(max(reversed(own), key=lambda loss: not loss.estimated))
    if not latest:
        return condition
    rate = sum((loss.tco2e or 0.0) / loss.hours for loss in latest)
    return condition._replace(tco2e_per_hour=rate, estimated=any(loss.estimated for loss in latest))
