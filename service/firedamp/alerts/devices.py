"""Gas that flows and earns nothing, because its device is off or cannot be shown to operate."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

from firedamp.alerts.scene import Scene
from firedamp.protocols.statement import Loss
from firedamp.quantify.ledger import Ledger
from firedamp.site import Site
from firedamp.site.clock import DAY, MINUTE, floor_day, parse_instant
from firedamp.store.alerts import Finding, Kind

_CAUSES: dict[str, Kind] = {"device-off": "device-off", "signal-missing": "signal-missing"}
_OFF_FOR = 10 * MINUTE  # a flare that relights by itself does so sooner
_FURTHEST_BACK = 366 * DAY


class Waste(NamedTuple):
    finding: Finding
    missing: list[str]
    """The operating signals that it lacks."""


class _Run(NamedTuple):
    """The latest unbroken loss of one stream and cause."""

    start: int
    end: int
    measured: bool
    signal: str


def wasted_gas(scene: Scene, failing: Collection[str]) -> Iterator[Waste]:
    """One finding for each device, or group behind one meter, however many streams feed it.

    `failing` names the channels whose gaps are too long to be a reading that is merely on its way.
    """
    site = scene.site
    starts: dict[tuple[Kind, tuple[str, ...]], dict[str, int]] = defaultdict(dict)
    for (stream, kind), run in _runs(scene.ledger).items():
        devices = _devices(site, stream, run.signal)
        standing = scene.standing.get((kind, _subject(devices)))
        if run.end <= _known_until(scene, stream, _signals(site, devices), failing):
            continue
        if standing or (_has_gas(scene, stream, run, failing) and run.end - run.start >= _OFF_FOR):
            starts[kind, devices][stream] = _start(scene, stream, kind, run, standing)
    for (kind, devices), streams in starts.items():
        since, signals, named = min(streams.values()), _signals(site, devices), " or ".join(devices)
        detail = f"The gas in {', '.join(sorted(streams))} has earned nothing since {scene.local(since)}"
        missing = [tag for tag in signals if tag in failing and kind == "signal-missing"]
        if missing:
            title = f"Gas is flowing with no operating signal from {named}"
            detail += f", for want of {', '.join(missing)}"
        elif kind == "device-off" and signals:  # a vent has no signal, and is meant to be "off"
            title = f"Gas is flowing while {named} is off"
        else:
            continue
        yield Waste(Finding(kind, _subject(devices), "critical", title, f"{detail}.", since), missing)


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
        key, run = (span.owner, _CAUSES[span.label]), _Run(span.start, span.end, bool(span.amounts), str(span.facts[0]))
        if (before := runs.get(key)) and before.end >= span.start:
            run = _Run(before.start, max(before.end, run.end), before.measured or run.measured, run.signal)
        runs[key] = run
    return runs


def _known_until(scene: Scene, stream: str, signals: list[str], failing: Collection[str]) -> int:
    """The last instant for which the stream's flow and signals have had time to come."""
    tags = [*scene.meters([stream]), *signals]
    return min([scene.edge, *(scene.gaps[tag] - 1 for tag in tags if tag in scene.gaps and tag not in failing)])


def _has_gas(scene: Scene, stream: str, run: _Run, failing: Collection[str]) -> bool:
    """Whether gas was measured, or would have been but for another instrument than the meter."""
    if run.measured:
        return True
    others = [tag for tag in failing if stream in scene.streams_of(tag)]
    return bool(others) and not any(tag in scene.gaps for tag in scene.meters([stream]))


def _start(scene: Scene, stream: str, kind: Kind, run: _Run, standing: Finding | None) -> int:
    if run.start >= scene.start + DAY:
        return run.start
    if standing:
        return min(standing.since, run.start)
    first = floor_day(scene.start - _FURTHEST_BACK, scene.site.zone)
    return _runs(scene.evidence.ledger(first, scene.evidence.covered[1]))[stream, kind].start


def price_waste(scene: Scene, finding: Finding) -> Finding:
    """The mean rate of each stream's latest such loss in the statement; of a measured one if there is any."""
    site, losses = scene.site, defaultdict[str, list[Loss]](list)
    for loss in scene.losses_since(finding.since):
        stream = loss.stream or ""
        feeds = stream not in site.streams or _subject(_devices(site, stream, "")) == finding.subject
        if feeds and loss.cause == finding.kind:
            losses[stream].append(loss)
    latest = []
    for stream, own in losses.items():
        lag = max((scene.patience(tag) for tag in scene.meters([stream])), default=0)
        if parse_instant(own[-1].end, site.zone) > scene.edge - lag:
            latest.append(max(reversed(own), key=lambda loss: not loss.estimated))
    if not latest:
        return finding
    rate = sum((loss.tco2e or 0.0) / loss.hours for loss in latest)
    return finding._replace(tco2e_per_hour=rate, estimated=any(loss.estimated for loss in latest))
