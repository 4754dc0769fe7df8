"""A period's gaps, each with its rule and substitute."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firedamp.protocols.nitric.history import History
from firedamp.protocols.nitric.secondary import sampling_span
from firedamp.protocols.nitric.site import NitricSite, Quantity
from firedamp.protocols.nitric.substitution import Outage
from firedamp.protocols.statement import Gap
from firedamp.quantify.grid import Period
from firedamp.quantify.tracing import TracedGap
from firedamp.site.clock import HOUR


class Filled(NamedTuple):
    """An outage, and which of its two values were used."""

    quantity: Quantity
    outage: Outage
    low: bool
    high: bool


def outages(history: History, start: int, end: int, sampling: bool = False) -> list[Filled]:
    """The missing hours that overlap `[start, end)`, in order of time."""
    tertiary, filled = history.site.activity == "tertiary", []
    for quantity, channel in history.timeline(start, end).channels.items():
        low, high = sampling or (tertiary and quantity != "outlet"), not sampling and quantity != "inlet"
        filled += [Filled(quantity, o, low, high) for o in channel.outages if o.start < end and o.end > start]
    return sorted(filled, key=lambda item: item.outage.start)


def sampling_outages(history: History) -> list[Filled]:
    site = history.site
    return outages(history, *sampling_span(site, site.baseline), sampling=True) if site.baseline else []


def as_gap(site: NitricSite, period: Period, filled: Filled) -> Gap:
    outage, tag = filled.outage, site.monitors[filled.quantity].channel
    low, high = outage.low / site.size(tag), outage.high / site.size(tag)
    availability = " to ".join(dict.fromkeys(f"{share:.2%}" for share in outage.availability))
    rule = f"{outage.rule}; {outage.run_hours} h missing{' so far' * outage.is_open}, availability {availability}"
    gap = Gap(tag=tag, start=period.stamp(outage.start), hours=outage.hours, rule=rule)
    if filled.low and filled.high and low != high:
        gap.low, gap.high = low, high
    else:
        gap.value = low if filled.low else high
    return gap


def list_gaps(history: History, period: Period, filled: list[Filled], signals: list[TracedGap]) -> list[Gap]:
    site = history.site
    gaps = [(item.outage.start, as_gap(site, period, item)) for item in filled]
    gaps += _within_hours(history, period)
    for gap in signals:
        rule = _signal_rule(site, gap.tag)
        gaps.append((gap.start, Gap(tag=gap.tag, start=period.stamp(gap.start), hours=gap.hours, rule=rule)))
    return [gap for _, gap in sorted(gaps, key=lambda pair: (pair[0], pair[1].tag))]


def _within_hours(history: History, period: Period) -> Iterator[tuple[int, Gap]]:
    """Missing slots in good hours. Only the first and the last hour of a run of slots can be good."""
    site, timeline = history.site, history.timeline(period.start, period.end)
    channels = {monitor.channel: timeline.channels[quantity] for quantity, monitor in site.monitors.items()}
    for span in history.hours(period.start, period.end).spans("substituted"):
        channel = channels[span.owner]
        for hour in dict.fromkeys(timeline.hour_of(np.array([span.start, span.end - 1])).tolist()):
            if channel.good[hour]:
                start, end = max(span.start, int(timeline.edges[hour])), min(span.end, int(timeline.edges[hour + 1]))
                gap = Gap(tag=span.owner, start=period.stamp(start), hours=(end - start) / HOUR, rule="hourly value")
                gap.value = float(channel.low[hour]) / site.size(span.owner)
                yield start, gap


def _signal_rule(site: NitricSite, tag: str) -> str:
    if tag == site.devices[site.plant].operating:
        return "counts as operating" if site.activity == "secondary" else "counts as not operating"
    if tag in site.burner.model_dump().values():
        return "counts as outside the AOC"
    return "flow counts as missing" if tag in (site.cems.temperature, site.cems.pressure) else "earns nothing"
