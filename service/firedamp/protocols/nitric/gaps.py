"""A period's gaps, each with its rule and substitute."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firedamp.protocols.nitric.baseline import sampling_span
from firedamp.protocols.nitric.document import NitricSite, Quantity
from firedamp.protocols.nitric.history import History
from firedamp.protocols.nitric.missing_data import Outage
from firedamp.protocols.nitric.timeline import timeline
from firedamp.protocols.statement import Gap
from firedamp.quantify.grid import Period
from firedamp.quantify.ranges import Range
from firedamp.quantify.tracing import TracedGap
from firedamp.site.clock import HOUR


class UsedOutage(NamedTuple):
    """An outage, and which of its two values were used."""

    quantity: Quantity
    outage: Outage
    low: bool
    high: bool


def outages(history: History, start: int, end: int) -> list[UsedOutage]:
    """The missing hours that overlap `[start, end)`, in order. Time before the project is baseline sampling."""
    site = history.site
    sampling = end <= site.begins
    used = []
    for quantity, channel in timeline(history, start, end).channels.items():
        low = sampling or (site.activity == "tertiary" and quantity != "outlet")
        high = not sampling and quantity != "inlet"
        used += [UsedOutage(quantity, o, low, high) for o in channel.outages if o.start < end and o.end > start]
    return sorted(used, key=lambda item: item.outage.start)


def outages_behind(history: History, spans: list[Range]) -> list[UsedOutage]:
    return [used for span in spans for used in outages(history, *span)]


def sampling_outages(history: History) -> list[UsedOutage]:
    site = history.site
    return outages(history, *sampling_span(site, site.baseline)) if site.baseline else []


def as_gap(site: NitricSite, period: Period, filled: UsedOutage) -> Gap:
    outage = filled.outage
    tag = site.monitors[filled.quantity].channel
    low = outage.low / site.size(tag)
    high = outage.high / site.size(tag)
    availability = " to ".join(dict.fromkeys(f"{share:.2%}" for share in outage.availability))
    missing = "missing so far" if outage.is_open else "missing"
    rule = f"{outage.rule}; {outage.run_hours} h {missing}, availability {availability}"
    gap = Gap(tag=tag, start=period.stamp(outage.start), hours=outage.hours, rule=rule)
    if filled.low and filled.high and low != high:
        gap.low = low
        gap.high = high
    else:
        gap.value = low if filled.low else high
    return gap


def list_gaps(history: History, period: Period, filled: list[UsedOutage], signals: list[TracedGap]) -> list[Gap]:
    site = history.site
    gaps = [(item.outage.start, as_gap(site, period, item)) for item in filled]
    gaps += _within_hours(history, period)
    for gap in signals:
        listed = Gap(tag=gap.tag, start=period.stamp(gap.start), hours=gap.hours, rule=_signal_rule(site, gap.tag))
        if gap.tag == site.status and site.activity == "secondary":
            listed.treatment = "operating"
        gaps.append((gap.start, listed))
    return [gap for _, gap in sorted(gaps, key=lambda pair: (pair[0], pair[1].tag))]


def _within_hours(history: History, period: Period) -> Iterator[tuple[int, Gap]]:
    """Missing slots in good hours. Only the first and the last hour of a run of slots can be good."""
    site = history.site
    hours = timeline(history, period.start, period.end)
    channels = {monitor.channel: hours.channels[quantity] for quantity, monitor in site.monitors.items()}
    for span in history.hours(period.start, period.end).spans("substituted"):
        channel = channels[span.owner]
        for hour in dict.fromkeys(hours.hour_of(np.array([span.start, span.end - 1])).tolist()):
            if channel.good[hour]:
                start = max(span.start, int(hours.edges[hour]))
                end = min(span.end, int(hours.edges[hour + 1]))
                gap = Gap(tag=span.owner, start=period.stamp(start), hours=(end - start) / HOUR, rule="hourly value")
                gap.value = float(channel.low[hour]) / site.size(span.owner)
                yield start, gap


def _signal_rule(site: NitricSite, tag: str) -> str:
    if tag == site.status:
        return "counts as operating" if site.activity == "secondary" else "counts as not operating"
    if tag in site.burner_tags:
        return "counts as outside the AOC"
    return "flow counts as missing" if tag in (site.cems.temperature, site.cems.pressure) else "earns nothing"
