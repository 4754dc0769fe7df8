"""Readings that do not count, and what they still show; counts that were mended; signals that come too seldom."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from firedamp.protocols.common.checks.history import History, doubted, duration, episodes, flow_meters, histories
from firedamp.protocols.common.checks.thresholds import ROLES, SCREENING
from firedamp.protocols.common.explain import substituted_time
from firedamp.protocols.findings import Fault, Review, check
from firedamp.quantify.gas import PROOF_EVERY
from firedamp.quantify.ledger import Ledger, Span
from firedamp.quantify.ranges import Range, intersect, merge, overlaps, subtract
from firedamp.quantify.screening import Flaw
from firedamp.quantify.totalizers import JUMP
from firedamp.site.clock import NEVER

_FEWEST_CHANGES = SCREENING["out_of_range"]["fewest_changes"]
_SIDES = {"below": Flaw.BELOW_RANGE.label, "above": Flaw.ABOVE_RANGE.label}
_WHERE = {
    Flaw.BELOW_RANGE.label: "below its range",
    Flaw.ABOVE_RANGE.label: "above its range",
    Flaw.IMPOSSIBLE.label: "outside the range of any such instrument",
}
_MENDED = {
    "jump": "jumped by more than can have passed, which counts as a gap",
    "stray": "left its line and came back, which counts as a gap",
    "catch-up": "stood still and then caught up, so what it made up is spread over that time",
}


def _out_of_range(ledger: Ledger) -> dict[str, list[Span]]:
    """By channel: where slots are missing because of the values that were read."""
    spans = defaultdict(list)
    for span in ledger.spans("flaw"):
        if span.label in _WHERE:
            spans[span.owner].append(span)
    return spans


def _time(spans: Sequence[Span]) -> list[Range]:
    return merge((span.start, span.end) for span in spans)


def _about(review: Review[Any, Any], tag: str, spans: Sequence[Span]) -> str:
    """The mean of what was read, as a phrase; empty for a totalizer's refused counts."""
    slots = sum(span.amounts[0] for span in spans)
    if not slots:
        return ""
    mean = float(f"{sum(span.amounts[2] for span in spans) / slots:.5g}")
    return f" (about {mean:,.10g} {review.site.channels[tag].unit}".rstrip() + ")"


def _substituted(history: History, tag: str) -> list[Range]:
    """Where a substitute stood in for a channel, or for the standard flow that needs it."""
    review = history.review
    used = review.remembered(("substituted", history.start), lambda: substituted_time(history.days))
    return merge(span for owner in (tag, *flow_meters(review, tag)) for span in used[owner])


def _earning_less(review: Review[Any, Any], tag: str, spans: Sequence[Span]) -> list[Span]:
    labels = [_SIDES[side] for side in ROLES[review.uses[tag].role].earns_less]
    return [span for span in spans if span.label in labels]


@check(
    "substitute-contradicted",
    "held",
    "monitoring",
    rule="A gap was filled although its readings lay beyond the range on the side that earns less: a flow or a methane "
    "reading below it; an exhaust, an outlet or a gas temperature above it. A marker such as -9999 shows nothing.",
    remedy="If the readings are true, widen the channel's `range`, or give a meter at rest a `cutoff`. If the "
    "instrument had failed, release the hold with evidence of that.",
)
def substitute_contradicted(review: Review[Any, Any]) -> Iterator[Fault]:
    for history in histories(review):
        for tag, spans in _out_of_range(history.days).items():
            if tag not in review.uses or not (against := _earning_less(review, tag, spans)):
                continue
            for during in episodes(review, intersect(_time(against), _substituted(history, tag))):
                own = [span for span in against if overlaps(during, span.start, span.end)]
                where = _WHERE[own[0].label]
                about = _about(review, tag, [span for span in own if span.label == own[0].label])
                message = f"{tag} read {where}{about} for {duration(during)}, and the substitute earns more than that."
                yield doubted(review, tag, message, during, substitutes=True)


@check(
    "substitute-for-scale-fault",
    "held",
    "monitoring",
    rule=f"A gap was filled whose readings are impossible or above the range, and change at least {_FEWEST_CHANGES} "
    "times in a row of slots. The instrument then works on another scale than the declared one. A constant marker or a "
    "lone glitch is only missing.",
    remedy="Correct the channel's `unit` or `range`, under `changes` if that holds from a date.",
)
def substitute_for_scale_fault(review: Review[Any, Any]) -> Iterator[Fault]:
    for history in histories(review):
        for tag, spans in _out_of_range(history.days).items():
            if tag not in review.uses:
                continue
            high = [span for span in spans if span.label != Flaw.BELOW_RANGE.label]
            moving = _time([span for span in high if span.amounts[1] >= _FEWEST_CHANGES])
            if not moving:
                continue
            faulty = [stretch for stretch in _time(high) if overlaps(moving, *stretch)]
            faulty = subtract(faulty, _time(_earning_less(review, tag, spans)))  # those are held already
            for during in episodes(review, intersect(faulty, _substituted(history, tag))):
                about = _about(review, tag, [span for span in high if overlaps(during, span.start, span.end)])
                message = (
                    f"{tag} read out of range{about} for {duration(during)} and kept moving, as on another scale. "
                    "A substitute stands in for those readings."
                )
                yield doubted(review, tag, message, during, substitutes=True)


@check(
    "readings-out-of-range",
    "note",
    "monitoring",
    rule="Slots of a channel are missing because their readings lie outside its range, or cannot come from an "
    "instrument of its kind.",
    remedy="If the instrument was sound, correct the channel's `unit`, `range` or `cutoff`.",
)
def readings_out_of_range(review: Review[Any, Any]) -> Iterator[Fault]:
    for tag, spans in sorted(_out_of_range(review.days).items()):
        if review.site.channels[tag].measures == "other":
            continue
        told = [span for span in spans if span.amounts[0] or span.label != Flaw.IMPOSSIBLE.label]
        parts = []
        for label, where in _WHERE.items():
            if own := [span for span in told if span.label == label]:
                parts.append(f"{where}{_about(review, tag, own)} for {duration(_time(own))}")
        if parts:
            time = _time(told)
            yield Fault(tag, f"{tag} read {' and '.join(parts)}. That time counts as missing.", time[0][0], time[-1][1])


@check(
    "count-irregular",
    "note",
    "monitoring",
    rule=f"A totalizer's count jumps by over {JUMP:g} times its highest pace of the day before and after, strays and "
    "comes back, or freezes and catches up.",
    remedy="Keep a record of the cause, such as a new meter. If a jump was real gas, set the channel's `max_step`.",
)
def count_irregular(review: Review[Any, Any]) -> Iterator[Fault]:
    found = defaultdict(list)
    for span in review.days.spans("count"):
        if span.label in _MENDED:
            found[span.owner, span.label].append(span)
    for (tag, verdict), spans in sorted(found.items()):
        time = _time(spans)
        message = f"The count of {tag} {_MENDED[verdict]}: {duration(time)} in all, from {review.when(time[0][0])}."
        yield Fault(tag, message, time[0][0], time[-1][1])


@check(
    "signal-too-slow",
    "excluded",
    "operating",
    rule="A device's operating signal is declared slower than hourly. Only the hours that have a reading are credited.",
    remedy="Log the signal at least hourly, and declare that cadence.",
    of_document=True,
)
def signal_too_slow(review: Review[Any, Any]) -> Iterator[Fault]:
    site = review.site
    devices = defaultdict(list)
    for name, device in site.devices.items():
        if device.operating in review.uses:
            devices[device.operating].append(name)
    for tag, names in devices.items():
        cadences = site.channels[tag].cadences(site.zone)
        ends = [*(start for start, _ in cadences[1:]), NEVER]
        slow = [(start, end) for (start, cadence), end in zip(cadences, ends, strict=True) if cadence > PROOF_EVERY]
        if not slow:
            continue
        slow = intersect(merge(slow), merge(site.devices[name].service(site.zone) for name in names))
        slow = intersect(slow, [site.channels[tag].service(site.zone)])
        for start, end in intersect(slow, [(review.period.start, review.period.end)]):
            message = (
                f"{tag} shows the operation of {' and '.join(names)} less often than hourly, "
                "so only the hours that have a reading count as operating."
            )
            yield Fault(tag, message, start, end, tco2e=0.0, loss_cause="signal-missing")
