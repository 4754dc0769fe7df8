"""Under every protocol, a fault never raises the creditable tonnes, and healthy readings are never held.

Each test draws its faults from a generator that is seeded by the sample's name. `ROUNDS=20 pytest …` draws more.
"""

import os
import zlib
from functools import cache

import numpy as np
import pytest

from firedamp import protocols
from firedamp.protocols.common.checks.thresholds import ROLES
from firedamp.quantify.readings import Series
from firedamp.site.clock import DAY, HOUR, NEVER, format_instant
from tests.protocols import samples
from tests.protocols.samples import healthy

pytestmark = [pytest.mark.usefixtures("made_up_protocol"), pytest.mark.parametrize("name", samples.HEALTHY)]
ROUNDS = int(os.environ.get("ROUNDS", "1"))


@pytest.fixture
def random(name, request):
    return np.random.default_rng(zlib.crc32(request.node.name.encode()))


@cache
def creditable(name):
    result = healthy(name).result()
    assert result.creditable_tonnes > 0 and result.held_tco2e == 0
    return result.creditable_tonnes


def uses(site):
    return protocols.get(site.protocol).uses(site)


def analogue(site):
    return [tag for tag in uses(site) if site.channels[tag].cadence and site.channels[tag].measures != "status"]


def stretch(random, sample, least_hours):
    """Some whole hours of the period, at least so many and at most half of it."""
    start, end = sample.period
    hours = (end - start) // HOUR
    length = int(random.integers(least_hours, max(least_hours, hours // 2) + 1))
    first = start + int(random.integers(0, hours - length + 1)) * HOUR
    return first, first + length * HOUR


def assert_no_gain(name, faulty, what):
    result = faulty.result()
    found = [(raised.code, raised.fault.subject) for raised in result.raised]
    assert result.creditable_tonnes <= creditable(name), (what, found)


def described(sample, *words, during):
    return (*words, *(format_instant(instant, sample.site.zone) for instant in during))


def test_a_forfeited_gap_never_pays(name, random):
    sample = healthy(name)
    for _ in range(2 * ROUNDS):
        during, faulty = stretch(random, sample, 1), sample
        for tag in sample.readings:
            faulty = faulty.changed(tag, *during, np.nan)
        assert_no_gain(name, faulty, described(sample, during=during))


def test_a_device_that_is_switched_off_never_pays(name, random):
    sample = healthy(name)
    site = sample.site
    for tag in [device.operating for device in site.devices.values() if device.operating] * ROUNDS:
        during = stretch(random, sample, 1)
        off = 60.0 if site.channels[tag].measures == "temperature" else 0.0
        if site.channels[tag].totalizer:
            off = lambda counts: counts[:1]  # noqa: E731
        assert_no_gain(name, sample.changed(tag, *during, off), described(sample, tag, during=during))


def test_a_repeated_record_never_pays(name, random):
    sample = healthy(name)
    records = sample.document.get("records", [])
    for kind in dict.fromkeys(record["kind"] for record in records):
        alike = [record for record in records if record["kind"] == kind]
        for number in random.permutation(len(alike))[:ROUNDS]:
            assert_no_gain(name, sample.with_records(alike[number]), alike[number])


def test_a_channel_that_is_scaled_for_a_time_never_pays(name, random):
    sample = healthy(name)
    for tag in analogue(sample.site) * ROUNDS:
        factor = random.choice([100, 1000, 0.01, 0.001])
        during = stretch(random, sample, 6)
        faulty = sample.changed(tag, *during, lambda values, factor=factor: values * factor)
        assert_no_gain(name, faulty, described(sample, tag, factor, during=during))


def test_a_frozen_channel_never_pays(name, random):
    sample = healthy(name)
    for tag in analogue(sample.site) * ROUNDS:
        least = 9 * max(sample.site.channels[tag].cadence, HOUR) // HOUR
        during = stretch(random, sample, max(least, int(ROLES[uses(sample.site)[tag].role].coarse_hours) + 2))
        values = sample.readings[tag].between(*during).value
        if len(values):
            value = values[0] if sample.site.channels[tag].totalizer else random.choice([values.min(), values.max()])
            assert_no_gain(name, sample.changed(tag, *during, value), described(sample, tag, value, during=during))


def test_a_period_that_is_cut_in_two_earns_no_more(name, random):
    sample = healthy(name)
    start, end = sample.period
    zone = sample.site.zone
    days = [format_instant(instant, zone)[:10] for instant in range(start + DAY + 2 * HOUR, end, DAY)]
    cuts = [day for day in days if day.endswith("-01")] or days
    for cut in random.choice(cuts, ROUNDS).tolist():
        first = sample._replace(end=cut).state()
        second = sample.with_records(*first["balances"])._replace(start=cut).state()
        # A part that emitted more than it saved shows that as negative reductions, since no credit is below zero.
        parts = [part["creditable_tonnes"] + min(0, part["reductions_tco2e"]) for part in (first, second)]
        assert sum(parts) < creditable(name) + 1, cut


def test_noisy_healthy_readings_are_never_held(name, random):
    sample = healthy(name)
    site = sample.site
    for _ in range(ROUNDS):
        noisy = sample
        for tag in analogue(site):
            channel = site.channels[tag]
            if not channel.totalizer:
                size = 0.02 if channel.measures in ("flow", "methane", "n2o", "power") else 0.001
                noisy = noisy.changed(tag, -NEVER, NEVER, lambda values, size=size: wander(random, values, size))
            time, value, good = noisy.readings[tag]
            draws = random.random(len(time))
            # About 0.2 % are dropped, and never over 0.4 %: where less gas earns more, more than 0.5 % is a fault.
            kept = draws > (min(0.002, np.quantile(draws, 0.004)) if channel.cadence < HOUR else 0)
            noisy = noisy._replace(readings=noisy.readings | {tag: Series(time[kept], value[kept], good[kept])})
        result = noisy.result()
        # Where less gas earns more, what a dropout gains is held, and that costs the site nothing.
        assert not [each.sentence for each in result.raised if each.level == "held" and each.code != "dropouts-pay"]


def wander(random, values, size):
    """With white noise and a slow swing, as a logger rounds them: to four figures."""
    swing = np.sin(np.arange(len(values)) / random.uniform(20, 200) + random.uniform(0, 7))
    noisy = values * (1 + size * (swing + random.normal(0, 0.5, len(values))))
    return noisy.round(3 - int(np.log10(np.abs(values).max() or 1)))
