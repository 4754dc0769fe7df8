"""Meters and devices: how often they are read, what shows that gas is destroyed, and output against gas."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from firedamp.protocols.common import energy
from firedamp.protocols.findings import Check, Fault, Forfeit, check
from firedamp.protocols.livestock import columns, gaps
from firedamp.protocols.livestock.checks.support import FarmReview
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.farm import GENERATORS
from firedamp.protocols.livestock.parameters import CONSTANTS, T_PER_SCF, THRESHOLDS
from firedamp.quantify.frame import runs
from firedamp.quantify.ranges import intersect, merge
from firedamp.quantify.readings import Floats, Mask
from firedamp.site.clock import HOUR, MINUTE, NEVER

_KWH_PER_MWH = 1000
_MWH_PER_SCF = T_PER_SCF * energy.MWH_PER_T_CH4


def _feeding(site: LivestockSite, device: str) -> list[str]:
    return [name for name, stream in site.streams.items() if device in stream.to]


def methane_metered_t(review: FarmReview, start: int, end: int) -> float:
    gas = review.result.gas
    return float(gas.added("high").methane[gas.days.touching(start, end)].sum()) * T_PER_SCF


@check(
    "flow-read-too-seldom",
    "held",
    "monitoring",
    rule=f"A flow rate is recorded less often than every {CONSTANTS.flow_minutes} minutes, and is not totalised.",
    remedy="Record it more often, or send the volume of each interval, in a unit such as scf. Release the hold if each "
    "value is the mean of its whole interval.",
    of_document=True,
)
def flow_read_too_seldom(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    for name, stream in site.streams.items():
        channel = site.channels[stream.flow]
        if channel.scale.amount:
            continue
        cadences = [*channel.cadences(site.zone), (NEVER, 0)]
        longest = CONSTANTS.flow_minutes * MINUTE
        slow = merge((start, end) for (start, cadence), (end, _) in pairwise(cadences) if cadence > longest)
        for start, end in intersect(intersect(slow, [site.in_service(name)]), review.stretches):
            message = f"{stream.flow} must be recorded every {CONSTANTS.flow_minutes} minutes, or totalised."
            yield Fault(stream.flow, message, start, end, review.forfeit(start, end, [name]))


@check(
    "channel-silent",
    "note",
    "substitution",
    rule="A meter, an analyser or an operating signal has a gap that no valid reading has closed yet.",
    remedy="Restore the channel. A gap can be filled only once it has ended.",
)
def channel_silent(review: FarmReview) -> Iterator[Fault]:
    for gap in gaps.trace(review.site, review.evidence, review.result) if review.result.months else ():
        if gap.state == "open":
            message = f"{gap.tag} has had no valid reading since {review.period.stamp(gap.start)}."
            yield Fault(gap.tag, message, max(gap.start, review.period.start))


@check(
    "flow-as-operating-signal",
    "held",
    "operating",
    rule="A device other than a pipeline has a gas meter as its operating signal. It then counts as not operating.",
    remedy="Give the device a thermocouple, its output or a status contact as `operating`.",
    of_document=True,
)
def flow_as_operating_signal(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    for name, device in site.devices.items():
        start, end = device.service(site.zone)
        if device.kind == device.pipeline or site.is_waived(device):
            continue
        if device.operating in site.flow_tags and review.bears_on(start, end):
            forfeits = [Forfeit(stream, start, end, "operation") for stream in _feeding(site, name)]
            message = f"{device.operating} shows that gas flows to {name}, not that it is destroyed."
            yield Fault(name, message, forfeits=forfeits)


@check(
    "operation-undocumented",
    "note",
    "operating",
    rule="A device has no operating signal, so its gas counts as not destroyed; or it relies on a safety shut-off.",
    remedy="Record the device's operation at least hourly. Have a safety shut-off verified.",
    of_document=True,
)
def operation_undocumented(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    for name, device in site.devices.items():
        if site.is_waived(device):
            yield Fault(name, f"{name} counts as operating without a signal, so its safety shut-off must be verified.")
            continue
        if device.safety_shutoff:
            yield Fault(name, f"A safety shut-off does not excuse {name} from its hourly signal.")
        if device.operating is None:
            yield Fault(name, f"{name} has no operating signal, so no gas on its meter counts as destroyed.")


@check(
    "output-contradicts-gas",
    "held",
    "monitoring",
    rule=f"In a day, generators give over {energy.BEST_ELECTRICAL_EFFICIENCY:.0%} of the heat in the methane metered "
    f"to them, or under {THRESHOLDS.least_electrical_efficiency:.0%} of that in the methane credited to them alone.",
    remedy="Check the units of the meter, the analyser and the power channel. Release the hold if another fuel was "
    "burnt.",
)
def output_contradicts_gas(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    gas = review.result.gas
    groups: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
    for name, device in site.devices.items():
        signal = device.operating
        streams = tuple(_feeding(site, name))
        if streams and device.kind in GENERATORS and signal and site.channels[signal].measures == "power":
            groups[streams][name] = signal
    for streams, generators in groups.items():
        tags = list(dict.fromkeys(generators.values()))
        mwh = np.sum([_mwh(review, tag) for tag in tags], axis=0)
        # A part day may hold a slow meter's slot without the output that goes with it, or the other way round.
        judged = gas.reporting & (gas.days.shares == 1)
        for stream in streams:
            judged &= gas.sheet[f"{stream}:{columns.MISSING_HOURS}"] == 0
        metered = gas.added("high", streams).methane * _MWH_PER_SCF
        credited = np.sum([gas.sheet[f"{stream}:ch4_scf"] for stream in streams], axis=0) * _MWH_PER_SCF
        # Starting and stopping burn gas for nothing, so a day with little running says little.
        ran = np.max([gas.sheet[f"{stream}:operating_hours"] for stream in streams], axis=0) >= THRESHOLDS.low_gas_hours
        too_much = judged & ran & (mwh > energy.BEST_ELECTRICAL_EFFICIENCY * metered)
        yield from _contradicted(review, tags, streams, too_much, mwh, metered)
        if all(device in generators for stream in streams for device in site.streams[stream].to):
            too_little = judged & ran & (mwh < THRESHOLDS.least_electrical_efficiency * credited)
            yield from _contradicted(review, tags, streams, too_little, mwh, credited)


def _mwh(review: FarmReview, tag: str) -> Floats:
    """A power channel's energy on each day."""
    channel = review.site.channels[tag]
    kwh = review.result.gas.sheet[f"{tag}:value_hours"] * channel.scale.scale
    if channel.scale.amount:
        kwh = kwh * HOUR / (channel.cadence or HOUR)
    return kwh / _KWH_PER_MWH


def _contradicted(
    review: FarmReview, tags: list[str], streams: tuple[str, ...], days: Mask, mwh: Floats, heat: Floats
) -> Iterator[Fault]:
    meters = ", ".join(review.site.streams[stream].flow for stream in streams)
    for first, last in runs(days):
        start, end = review.result.gas.days.span(first, last)
        message = (
            f"{', '.join(tags)} shows {mwh[first:last].sum():,.2f} MWh from methane with {heat[first:last].sum():,.2f} "
            f"MWh of heat, by {meters}. No generator has that efficiency."
        )
        yield Fault(tags[0], message, start, end, review.forfeit(start, end, streams))


@check(
    "capacity-exceeded",
    "held",
    "monitoring",
    rule="A device behind a shared meter is off, and the flow is above the `capacity_scfm` of those that operate. The "
    "gas of that time counts as not destroyed.",
    remedy="Correct `capacity_scfm`, or release the hold with evidence that the gas was destroyed.",
)
def capacity_exceeded(review: FarmReview) -> Iterator[Fault]:
    for name in review.site.meters:
        during = [(s.start, s.end) for s in review.result.gas.sheet.spans("over-capacity") if s.owner == name]
        if during:
            hours = sum(end - start for start, end in during) / HOUR
            message = f"For {hours:,g} hours, {name} carried more gas than its operating devices can destroy."
            forfeits = [Forfeit(name, start, end, "operation") for start, end in during]
            yield Fault(name, message, during[0][0], during[-1][1], forfeits)


@check(
    "stop-raises-efficiency",
    "held",
    "monitoring",
    rule="Under CAR, the least efficient device behind a shared meter is off, the others have no `capacity_scfm`, and "
    f"the flow stays above {THRESHOLDS.unchanged_flow:.0%} of what they usually take with it. The gain in efficiency "
    "is held.",
    remedy="Check the stopped device's signal, and give each device behind the meter its `capacity_scfm`.",
)
def stop_raises_efficiency(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    sheet = review.result.gas.sheet
    for name, device in dict.fromkeys((span.owner, span.label) for span in sheet.spans("raised-by-stop")):
        together = [span for span in sheet.spans("running-together") if (span.owner, span.label) == (name, device)]
        hours = sum(span.end - span.start for span in together) / HOUR
        others = [other for other in site.streams[name].to if other != device]
        if hours < THRESHOLDS.shared_running_hours or all(site.devices[other].capacity_scfm for other in others):
            continue
        usual_scf_an_hour = sum(span.amounts[0] for span in together) / hours
        forfeits = []
        for span in sheet.spans("raised-by-stop"):
            if (span.owner, span.label) == (name, device):
                scf, destroyed, with_device = span.amounts
                if scf > THRESHOLDS.unchanged_flow * usual_scf_an_hour * (span.end - span.start) / HOUR:
                    forfeits.append(Forfeit(name, span.start, span.end, "efficiency", with_device / destroyed))
        if forfeits:
            message = f"{device} is shown as off while {name} carries as much gas as when it runs beside the others."
            yield Fault(device, message, forfeits[0].start, forfeits[-1].end, forfeits)


@check(
    "capacity-undocumented",
    "note",
    "monitoring",
    rule="Gas was credited on a shared meter while one of its devices was off, and a device has no `capacity_scfm`.",
    remedy="Give each device behind the meter its `capacity_scfm`.",
)
def capacity_undocumented(review: FarmReview) -> Iterator[Fault]:
    site = review.site
    for name in dict.fromkeys(span.owner for span in review.result.gas.sheet.spans("one-stopped")):
        if unrated := [device for device in site.streams[name].to if site.devices[device].capacity_scfm is None]:
            message = (
                f"{name} ran with a device stopped, so the others must be shown to have had the capacity for its flow. "
                f"None is given for {', '.join(unrated)}."
            )
            yield Fault(name, message)


def unless_waived(too_slow: Check) -> Check:
    """The shared check of slow operating signals, less the signals that a safety shut-off makes unnecessary."""

    def find(review: FarmReview) -> Iterator[Fault]:
        return (fault for fault in too_slow.find(review) if fault.subject in review.site.signal_tags)

    return replace(too_slow, find=find)


CHECKS = (
    flow_read_too_seldom,
    channel_silent,
    flow_as_operating_signal,
    operation_undocumented,
    output_contradicts_gas,
    capacity_exceeded,
    stop_raises_efficiency,
    capacity_undocumented,
)
