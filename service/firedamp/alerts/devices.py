"""Gas that flows and earns nothing, because its device is off or cannot be shown to operate."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from firedamp.alerts.scene import Scene
from firedamp.quantify.ledger import Ledger, Span
from firedamp.site.clock import DAY, MINUTE, floor_day
from firedamp.store.alerts import Finding

_OFF_FOR = 10 * MINUTE  # a flare that relights by itself does so sooner
_FURTHEST_BACK = 366 * DAY


class _Run(NamedTuple):
    """The latest unbroken loss of one stream and cause."""

    start: int
    end: int
    measured: bool
    signal: str


def wasted_gas(scene: Scene, failing: Collection[str]) -> Iterator[Finding]:
    """`failing` names the channels whose gaps are too long to be a reading that is merely on its way."""
    for (stream, cause), run in _runs(scene.ledger).items():
        if run.end <= _known_until(scene, stream, failing):
            continue
        standing = scene.standing.get(("device-off" if cause == "device-off" else "signal-missing", stream))
        if not (standing or run.measured or _is_metered(scene, stream, failing)):
            continue
        since = _start(scene, stream, cause, run, standing)
        signals = [run.signal] if run.signal else signals_of(scene, stream)
        if cause == "device-off":
            if signals and (standing or run.end - since >= _OFF_FOR):
                yield _device_off(scene, stream, signals, since)
        elif missing := [tag for tag in signals if tag in failing]:
            title = f"No operating signal while {stream} flows"
            detail = f"Without {', '.join(missing)}, the gas since {scene.local(since)} earns nothing."
            yield Finding("signal-missing", stream, "critical", title, detail, since)


def signals_of(scene: Scene, stream: str) -> list[str]:
    """The operating signals of a stream's devices. A site that declares no streams has all its devices on one."""
    site = scene.site
    names = site.streams[stream].to if stream in site.streams else site.devices
    return [signal for name in names if (signal := site.devices[name].operating)]


def _device_off(scene: Scene, stream: str, signals: list[str], since: int) -> Finding:
    site = scene.site
    behind = site.streams[stream].to if stream in site.streams else site.devices
    devices = " or ".join(name for name in behind if site.devices[name].operating in signals)
    detail = f"Gas has flowed in {stream} since {scene.local(since)} with the device off, and earns nothing."
    return Finding("device-off", stream, "critical", f"Gas is flowing while {devices} is off", detail, since)


def _runs(ledger: Ledger) -> dict[tuple[str, str], _Run]:
    runs: dict[tuple[str, str], _Run] = {}
    spans: list[Span] = [span for span in ledger.spans("loss") if span.label in ("device-off", "signal-missing")]
    for span in sorted(spans, key=lambda span: span.start):
        run = _Run(span.start, span.end, bool(span.amounts), str(span.facts[0]))
        if (before := runs.get((span.owner, span.label))) and before.end >= span.start:
            run = _Run(before.start, max(before.end, run.end), before.measured or run.measured, run.signal)
        runs[span.owner, span.label] = run
    return runs


def _known_until(scene: Scene, stream: str, failing: Collection[str]) -> int:
    """The last instant for which all that the stream's state rests on has had time to come."""
    declared = scene.site.streams.get(stream)
    tags = [declared.flow, *signals_of(scene, stream)] if declared else scene.watched
    return min([scene.edge, *(scene.gaps[tag] - 1 for tag in tags if tag in scene.gaps and tag not in failing)])


def _is_metered(scene: Scene, stream: str, failing: Collection[str]) -> bool:
    """Whether the flow is known although its gas is not, as when the analyser is out too."""
    declared = scene.site.streams.get(stream)
    return declared is not None and declared.flow not in scene.gaps and declared.methane in failing


def _start(scene: Scene, stream: str, cause: str, run: _Run, standing: Finding | None) -> int:
    if run.start >= scene.start + DAY:
        return run.start
    if standing:
        return min(standing.since, run.start)
    return _runs(
        scene.evidence.ledger(floor_day(scene.start - _FURTHEST_BACK, scene.site.zone), scene.evidence.covered[1])
    )[stream, cause].start


def price_stream(scene: Scene, finding: Finding) -> Finding:
    """The mean rate of the statement's latest such loss; of a measured one if there is any."""
    losses = [x for x in scene.losses_since(finding.since) if (x.stream, x.cause) == (finding.subject, finding.kind)]
    if not losses:
        return finding
    loss = max(reversed(losses), key=lambda loss: not loss.estimated)
    return finding._replace(tco2e_per_hour=(loss.tco2e or 0.0) / loss.hours, estimated=loss.estimated)
