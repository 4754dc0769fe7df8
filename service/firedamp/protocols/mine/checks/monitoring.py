"""Chapter 6: what must be measured, where, and how often."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import Any

from firedamp.protocols.common.eligibility import during
from firedamp.protocols.common.instruments import in_service
from firedamp.protocols.findings import Fault, Review, check
from firedamp.protocols.mine.document import PIPELINE, Line, MineSite
from firedamp.protocols.mine.parameters import (
    ACR,
    AIR_MINUTES,
    CONDITION_MINUTES,
    GAS_MINUTES,
    METERS_AGREE_WITHIN,
    RICHEST_AIR_REFERENCE,
)
from firedamp.protocols.mine.records import MineFieldCheck
from firedamp.protocols.mine.rollup import OVER_CAPACITY, PARTLY_RUNNING
from firedamp.quantify.ranges import Range, merge, overlaps
from firedamp.site.clock import MINUTE, NEVER, ceil_day

MineReview = Review[MineSite, Any]


def _air_tags(site: MineSite) -> set[str]:
    """The flows and concentrations of ventilation air, its exhaust and its cooling air."""
    tags: set[str | None] = set()
    for line in site.lines_by_source.get("VA", []):
        stream = line.stream
        tags |= {stream.flow, stream.methane, stream.exhaust}
        if stream.cooling_air:
            tags.add(stream.cooling_air.flow)
    return {tag for tag in tags if tag}


def _cadences(review: MineReview, tag: str, over_minutes: float) -> Iterator[tuple[float, int, int]]:
    """Each longer interval, in minutes, at which a channel is logged while the figures rest on it, and when."""
    channel = review.site.channels[tag]
    installed, removed = channel.service(review.site.zone)
    changes = channel.cadences(review.site.zone)
    for (since, cadence), (until, _) in pairwise([*changes, (NEVER, 0)]):
        start, end = max(since, installed), min(until, removed)
        if cadence / MINUTE > over_minutes and start < end and review.bears_on(start, end):
            yield cadence / MINUTE, start, end


@check(
    "logged-too-seldom",
    "held",
    "monitoring",
    rule=f"Mine gas is logged less often than every {GAS_MINUTES} minutes, its temperature or pressure less than "
    f"hourly, or ventilation air less often than every {AIR_MINUTES} minutes (ACR: {ACR.longest_air_minutes}).",
    remedy="Log the channel more often and correct its `every`, or release the hold with the registry's variance.",
    of_document=True,
)
def logged_too_seldom(review: MineReview) -> Iterator[Fault]:
    site = review.site
    air = _air_tags(site)
    for tag, role in site.roles.items():
        if tag in air:
            longest = site.rules.longest_air_minutes
        elif role in ("flow", "methane"):
            longest = GAS_MINUTES
        else:
            longest = CONDITION_MINUTES
        if role == "signal":
            continue
        for minutes, start, end in _cadences(review, tag, longest):
            message = f"{tag} is logged every {minutes:g} minutes, and must be at least every {longest}."
            forfeits = review.forfeit(start, end, review.uses[tag].streams)
            section = site.section("monitoring")
            yield Fault(tag, message, *during(review.period, start, end), forfeits, section=section)


@check(
    "air-logged-seldom",
    "note",
    "monitoring",
    rule=f"Ventilation air is logged less often than the {AIR_MINUTES} minutes that ACR's section 6.4 demands, but "
    f"within the {ACR.longest_air_minutes} minutes of its equations and its Table 6.",
    remedy=f"Log it every {AIR_MINUTES} minutes, or ask ACR which of its two figures holds.",
    of_document=True,
)
def air_logged_seldom(review: MineReview) -> Iterator[Fault]:
    site = review.site
    for tag in sorted(_air_tags(site)):
        minutes = max((minutes for minutes, _, _ in _cadences(review, tag, AIR_MINUTES)), default=0)
        if AIR_MINUTES < minutes <= site.rules.longest_air_minutes:
            message = (
                f"{tag} is logged every {minutes:g} minutes. The equations allow that, "
                f"but the section on monitoring says that it must be recorded every {AIR_MINUTES}."
            )
            yield Fault(tag, message, section=site.section("monitoring", "ventilation-air"))


@check(
    "signal-unsuitable",
    "held",
    "operating",
    rule="A flare's signal is no thermocouple, or a device other than a pipeline has its own gas meter as its signal.",
    remedy="Name a thermocouple, a status or an output as the device's `operating`.",
    of_document=True,
)
def signal_unsuitable(review: MineReview) -> Iterator[Fault]:
    site = review.site
    for name, device in site.devices.items():
        tag = device.operating
        start, end = device.service(site.zone)
        if tag is None or not site.streams_to(name):
            continue
        if device.kind.endswith("flare") and site.channels[tag].measures != "temperature":
            message = f"The operation of {name} must be shown by a thermocouple, not by {tag}."
        elif site.roles.get(tag) == "flow" and device.kind != PIPELINE:
            message = f"{tag} shows that gas flows to {name}, not that it is destroyed."
        else:
            continue
        if review.bears_on(start, end):
            forfeits = review.forfeit(start, end, site.streams_to(name))
            yield Fault(name, message, *during(review.period, start, end), forfeits)


def _origin(site: MineSite, line: Line, role: str) -> object:
    """What an instrument's reading is of."""
    return frozenset(line.stream.to) if role == "exhaust" else site.source_of(line.name)


def _shared(review: MineReview, *roles: str) -> Iterator[tuple[str, list[str], list[Range]]]:
    """Each instrument that stands for the gas of two origins at once, with the streams and the time."""
    site = review.site
    users: dict[tuple[str, str], list[Line]] = defaultdict(list)
    for line in site.lines.values():
        for role, tag in site.inputs(line).items():
            if role in roles:
                users[tag, role].append(line)
    for (tag, role), lines in users.items():
        names = set()
        stretches = []
        for one, other in combinations(lines, 2):
            starts, ends = zip(one.stream.service(site.zone), other.stream.service(site.zone), strict=True)
            start, end = max(starts), min(ends)
            if _origin(site, one, role) != _origin(site, other, role) and start < end and review.bears_on(start, end):
                names |= {one.name, other.name}
                stretches.append((start, end))
        if names:
            yield tag, sorted(names), merge(stretches)


@check(
    "analyser-shared",
    "held",
    "monitoring",
    rule="One analyser serves two kinds of source, or the exhausts of two oxidisers. Each must be measured apart.",
    remedy="Give each source its own analyser, ahead of the point where their gas mixes.",
    of_document=True,
)
def analyser_shared(review: MineReview) -> Iterator[Fault]:
    for tag, names, stretches in _shared(review, "methane", "exhaust"):
        message = f"{tag} gives the concentration of {' and '.join(names)}, which must be measured separately."
        forfeits = [forfeit for start, end in stretches for forfeit in review.forfeit(start, end, names)]
        yield Fault(tag, message, forfeits=forfeits, section=review.site.section("monitoring"))


@check(
    "conditions-shared",
    "note",
    "monitoring",
    rule="One thermometer or pressure gauge serves two kinds of source.",
    remedy="Give each source its own, beside its flow meter.",
    of_document=True,
)
def conditions_shared(review: MineReview) -> Iterator[Fault]:
    for tag, names, _ in _shared(review, "temperature", "pressure"):
        message = f"{tag} serves {' and '.join(names)}, which must be measured separately."
        yield Fault(tag, message, section=review.site.section("monitoring"))


@check(
    "reference-gas-too-rich",
    "due",
    "instruments",
    rule=f"A ventilation air analyser's closing check used gas of more than {RICHEST_AIR_REFERENCE:.0%} methane.",
    remedy="Check the analyser again on leaner gas.",
)
def reference_gas_too_rich(review: MineReview) -> Iterator[Fault]:
    site = review.site
    air = _air_tags(site)
    if not air:
        return
    for instrument in in_service(site, review.period):
        window = instrument.rules.field_check
        if instrument.tag not in air or window is None:
            continue
        opens, closes = instrument.check_window(window)
        references = [
            visit.record.reference_methane or 0.0
            for visit in instrument.visits
            if isinstance(visit.record, MineFieldCheck) and opens <= visit.time < closes
        ]
        if references and min(references) > RICHEST_AIR_REFERENCE:
            message = f"{instrument.tag} was checked on gas of more than {RICHEST_AIR_REFERENCE:.0%} methane."
            yield Fault(instrument.tag, message, record="field-check")


@check(
    "cooling-capacity-exceeded",
    "held",
    "monitoring",
    rule="The cooling air meter has a gap, and on some day its mean was above the capacity that fills the gap.",
    remedy="Correct the capacity in the stream's `cooling_air`.",
)
def cooling_capacity_exceeded(review: MineReview) -> Iterator[Fault]:
    site = review.site
    for line in site.lines_by_source.get("VA", []):
        cooling = line.stream.cooling_air
        if cooling is None or cooling.flow is None:
            continue
        days = review.days
        at_capacity = days[line.column("credited_hours")] * cooling.capacity_per_hour
        if (days[line.column(f"cooling_air_{line.unit}")] > at_capacity * (1 + METERS_AGREE_WITHIN)).any():
            for gap in days.spans("gap"):
                if gap.owner == cooling.flow:
                    message = f"{cooling.flow} has read more than the intake's capacity, which fills this gap in it."
                    forfeits = review.forfeit(gap.start, gap.end, [line.name])
                    yield Fault(cooling.flow, message, gap.start, gap.end, forfeits)


@check(
    "supplement-exceeds-source",
    "held",
    "monitoring",
    rule=f"A day's supplemental gas is over {METERS_AGREE_WITHIN:.0%} more than all that the stream from which it is "
    "drawn metered.",
    remedy="Check both meters and their units, or correct `drawn_from`.",
)
def supplement_exceeds_source(review: MineReview) -> Iterator[Fault]:
    site = review.site
    for name, source in site.lines.items():
        drawn = site.drawn_from(name)
        if not drawn:
            continue
        days = review.days
        metered = days[source.column(source.ch4)] + days[source.column(f"supplied_{source.ch4}")]
        taken = sum(days[line.column(line.ch4)] for line in drawn)
        whole = days[source.column("excluded_hours")] == 0
        starts = days.starts[whole & (taken > metered * (1 + METERS_AGREE_WITHIN))].tolist()
        names = [line.name for line in drawn]
        for start, end in merge((day, ceil_day(day + 1, site.zone)) for day in starts):
            message = f"More methane was metered in {' and '.join(names)} than in {name}, from which it is drawn."
            yield Fault(name, message, start, min(end, review.period.end), review.forfeit(start, end, names))


@check(
    "capacity-exceeded",
    "held",
    "monitoring",
    rule="While some devices behind a shared meter are stopped, the flow at some moment exceeds the capacity of those "
    "that run. All of that stop is held.",
    remedy="Correct the devices' `capacity_scfm`, or release the hold with evidence that they took all the gas.",
)
def capacity_exceeded(review: MineReview) -> Iterator[Fault]:
    if not any(line.stream.automatic_shutoff for line in review.site.lines.values()):
        return
    for first, last in review.stretches:
        spans = review.evidence.ledger(first, last).spans("shared-meter")
        for name in dict.fromkeys(span.owner for span in spans):
            over = [(span.start, span.end) for span in spans if span.owner == name and span.label == OVER_CAPACITY]
            for stop in spans:
                if stop.owner == name and stop.label == PARTLY_RUNNING and overlaps(over, stop.start, stop.end):
                    message = f"While a device behind {name} was stopped, more gas flowed than the others can take."
                    forfeits = review.forfeit(stop.start, stop.end, [name])
                    yield Fault(name, message, stop.start, stop.end, forfeits)


@check(
    "capacity-undeclared",
    "note",
    "monitoring",
    rule="Gas is credited while some devices behind a shared meter are stopped, and a device there has no capacity.",
    remedy="Give each of the devices its `capacity_scfm`.",
)
def capacity_undeclared(review: MineReview) -> Iterator[Fault]:
    site = review.site
    for name in dict.fromkeys(span.owner for span in review.days.spans("shared-meter")):
        line = site.lines[name]
        if unknown := [each for each in line.stream.to if site.devices[each].capacity_per_hour(line.unit) is None]:
            message = (
                f"At times only some devices behind {name} ran, and nothing shows that they could take all its gas: "
                f"no capacity is given for {', '.join(unknown)}."
            )
            yield Fault(name, message, section=site.section("monitoring"))


CHECKS = (
    logged_too_seldom,
    air_logged_seldom,
    signal_unsuitable,
    analyser_shared,
    conditions_shared,
    reference_gas_too_rich,
    cooling_capacity_exceeded,
    supplement_exceeds_source,
    capacity_exceeded,
    capacity_undeclared,
)
