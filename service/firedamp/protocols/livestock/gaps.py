"""A period's gaps, each with the rule that dealt with it."""

from itertools import groupby
from math import isnan

from firedamp.protocols.livestock.calculation import Reductions
from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.missing_data import Limits
from firedamp.protocols.livestock.records import ProposedMethane
from firedamp.protocols.statement import Gap
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.frame import runs
from firedamp.quantify.gaps import TIERS
from firedamp.quantify.tracing import TracedGap, trace_gaps
from firedamp.site.clock import HOUR, add_months, midnight

_TIER_NAMES = dict(zip(TIERS, ("mean-4h", "cl90-24h", "cl95-72h"), strict=True))


def trace(site: LivestockSite, evidence: Evidence, result: Reductions) -> list[TracedGap]:
    tags = [*site.flow_tags, *site.analyser_tags, *site.signal_tags]
    return trace_gaps(evidence, result.gas.sheet, result.gas.period, tags, TIERS)


def list_gaps(site: LivestockSite, result: Reductions, traced: list[TracedGap]) -> list[Gap]:
    signals = site.signal_tags
    found = [
        (gap.start, gap.tag, gap.end, Limits("not-operating") if gap.tag in signals else _rule(site, result, gap))
        for gap in traced
    ]
    gaps = []
    for start, tag, end, (rule, *limits) in sorted([*found, *_unsampled(site, result)]):
        low, high = (None if isnan(limit) else limit for limit in limits)
        value = low if result.binding == "metered" else high
        stamp = result.period.stamp(start)
        gaps.append(Gap(tag=tag, start=stamp, hours=(end - start) / HOUR, rule=rule, value=value, low=low, high=high))
    return gaps


def _rule(site: LivestockSite, result: Reductions, gap: TracedGap) -> Limits:
    """A gap is listed once. If the readings around it may not fill some of it, it takes that part's rule."""
    gas = result.gas
    names = [name for name, stream in site.streams.items() if gap.tag in (stream.flow, stream.methane)]
    spans = [(span.start, span.end) for span in gas.sheet.spans("missing") if span.owner in names]
    for name in names:
        rows = gas.streams[name].without_value if site.rules.drops_days else gas.streams[name].without_sample
        spans += [gas.days.span(first, last) for first, last in runs(rows)]
    if not any(start < gap.end and end > gap.start for start, end in spans):
        if gap.tier and gap.low is not None and gap.high is not None:
            return Limits(_TIER_NAMES[gap.tier], gap.low, gap.high)
        for record in reversed(site.records_of(ProposedMethane)):
            start, end = record.span(site.zone)
            if record.channel == gap.tag and start < gap.end and end > gap.start:
                scale = site.channels[gap.tag].scale.scale
                return Limits("proposed", record.fraction / scale, (record.high or record.fraction) / scale)
    return gas.substitutes.limits(gap.tag)


def _unsampled(site: LivestockSite, result: Reductions) -> list[tuple[int, str, int, Limits]]:
    """The runs of months in which no sample is in force."""
    found = []
    substitutes = result.gas.substitutes
    for tag, samples in substitutes.samples.items():
        scale = site.channels[tag].scale.scale
        for basis, run in groupby(result.months, key=lambda month: samples.in_force(month).basis):
            if basis != "sample":
                months = list(run)
                start, end = midnight(months[0], site.zone), midnight(add_months(months[-1], 1), site.zone)
                _, low, high = samples.in_force(months[0])
                limits = substitutes.limits(tag) if basis == "none" else Limits(basis, low / scale, high / scale)
                found.append((start, tag, end, limits))
    return found
