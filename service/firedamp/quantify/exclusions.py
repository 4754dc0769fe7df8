"""Readings that people have excluded."""

from collections import defaultdict

import numpy as np

from firedamp.quantify.drift import AS_METERED, DriftCorrection, Scenario
from firedamp.quantify.ranges import Range, merge
from firedamp.quantify.readings import Instants, Mask
from firedamp.quantify.timing import stamps_ends
from firedamp.site import Site
from firedamp.site.records import Exclusion


def restorations(site: Site) -> list[DriftCorrection]:
    """One for each excluded stretch of a channel. Exclusions that touch or overlap make one stretch."""
    spans: dict[str, list[Range]] = defaultdict(list)
    for exclusion in site.exclusions:
        spans[exclusion.channel].append(exclusion.span(site.zone))
    return [
        DriftCorrection(tag, start, end, 0.0, restores=True)
        for tag in sorted(spans)
        for start, end in merge(spans[tag])
    ]


def records_behind(site: Site, stretch: DriftCorrection) -> list[Exclusion]:
    return [
        exclusion
        for exclusion in site.exclusions
        if exclusion.channel == stretch.tag and stretch.start <= site.instant(exclusion.start) < stretch.end
    ]


def with_restored(site: Site, *stretches: DriftCorrection) -> Site:
    """The site without the records that exclude these stretches."""
    lifted = {id(exclusion) for stretch in stretches for exclusion in records_behind(site, stretch)}
    return site.amended(records=tuple(record for record in site.records if id(record) not in lifted))


def is_excluded(site: Site, tag: str, time: Instants, scenario: Scenario = AS_METERED) -> Mask:
    """Which of a channel's sorted readings are excluded. One that marks an interval's end goes with that interval."""
    excluded = np.zeros(len(time), bool)
    for stretch in restorations(site):
        if stretch.tag == tag and stretch not in scenario:
            if stamps_ends(site, site.channels[tag]):
                first, last = time.searchsorted((stretch.start, stretch.end), "right")
            else:
                first, last = time.searchsorted((stretch.start, stretch.end), "left")
            excluded[first:last] = True
    return excluded
