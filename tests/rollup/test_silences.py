"""A reading from long ago costs what any reading costs, and changes nothing that a full calculation would not."""

from functools import partial

import numpy as np
import pytest

from firedamp import protocols
from firedamp.quantify.engine import Engine
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.quantify.readings import Series, merge
from firedamp.quantify.silences import SilentDays
from firedamp.reports.revision import RevisionRequest, check_bundle, draft_revision, scratch_files
from firedamp.rollup.evidence import ask
from firedamp.rollup.worker import refresh_site
from firedamp.site import clock
from firedamp.site.clock import DAY, HOUR, MINUTE, parse_instant
from firedamp.store import rows, sites, writing
from tests import cases, pipeline
from tests.protocols import samples
from tests.quantify import unruly

VALUES = {"FT": 800.0, "AT": 55.0, "TE": 1400.0}
OF_EACH_KIND = [
    "mine-stuck-flow-meter",
    "mine-exhaust-dead-at-zero",
    "mine-vmr-power-without-gas",
    "livestock-energy-records-missing",
    "livestock-carb-digester-dark",
    "nitric-acid-as-60-percent-solution",
    "nitric-non-compliance",
]


@pytest.fixture
async def store(module_settings):
    async with pipeline.opened(module_settings) as store:
        yield store


def with_stray(readings, instant):
    tag, series = next((tag, series) for tag, series in readings.items() if len(series.time))
    stray = {tag: Series(np.array([instant]), series.value[:1], np.array([True]))}
    return stray, merge([readings, stray])[0]


def in_full(site, readings):
    """Evidence that computes every silent day."""
    evidence = MemoryEvidence(protocols.build_engine(site), readings, clock.now())
    evidence.silent_days = SilentDays(evidence.engine)
    return evidence


def assert_same_rows(found, wanted):
    assert found.starts.tolist() == wanted.starts.tolist()
    np.testing.assert_allclose(found.values, wanted.values, rtol=1e-9, atol=1e-9)
    for one, other in zip(found.parts, wanted.parts, strict=True):
        assert sorted(span[:5] for span in one) == sorted(span[:5] for span in other)


def count_computed(monkeypatch):
    """A list that gains the length of each stretch that is rolled up."""
    computed = []
    roll_up = Engine.roll_up

    def counted(engine, load, extent, step, start, end, *scenario):
        computed.append(end - start)
        return roll_up(engine, load, extent, step, start, end, *scenario)

    monkeypatch.setattr(Engine, "roll_up", counted)
    return computed


async def send(store, stored, readings):
    made = [rows.make(stored.channel_ids[tag], s.time, s.value, s.good * rows.GOOD) for tag, s in readings.items()]
    for part in rows.by_chunks(np.concatenate(made)):
        await store(writing.write, part)
    await store(refresh_site, stored.site.id)


async def hours_stored(store, site):
    return [time for (time,) in await store.sql(f"SELECT time FROM rollups_hourly WHERE site = '{site}' ORDER BY 1")]


@pytest.mark.parametrize("name", OF_EACH_KIND)
async def test_a_reading_dated_1990_costs_a_few_days(store, name, monkeypatch):
    sample = samples.healthy(name)
    stored, _ = await store(sites.save, sample.document | {"id": name}, "tester")
    await send(store, stored, sample.readings)
    before = len(await hours_stored(store, name))
    stray, readings = with_stray(sample.readings, parse_instant("1990-03-01T12:00Z", None))
    computed = count_computed(monkeypatch)
    await send(store, stored, stray)
    start, end = sample.period
    start -= 60 * DAY  # into the silence
    statement = (await ask(store.database, name, lambda evidence: protocols.state(evidence, start, end))).value

    assert len(await hours_stored(store, name)) - before < 24 * 20
    assert sum(computed) < 365 * DAY
    wanted = protocols.state(MemoryEvidence(protocols.build_engine(stored.site), readings, clock.now()), start, end)
    cases.assert_close(statement.model_dump(mode="json"), wanted.model_dump(mode="json"))


@pytest.mark.parametrize("name", OF_EACH_KIND)
def test_repeated_days_are_what_computing_them_gives(name):
    sample = samples.healthy(name)
    site = sample.site
    first = min(int(series.time[0]) for series in sample.readings.values() if len(series.time))
    _, readings = with_stray(sample.readings, first - 300 * DAY)
    quick, full = MemoryEvidence(protocols.build_engine(site), readings, clock.now()), in_full(site, readings)
    assert quick.silent_days.ranges
    for step in ("day", "hour"):
        assert_same_rows(quick.ledger(first - 301 * DAY, first, step), full.ledger(first - 301 * DAY, first, step))
    period = first - 40 * DAY + 90 * MINUTE, sample.period[1]
    cases.assert_close(*(protocols.state(each, *period).model_dump(mode="json") for each in (quick, full)))


@pytest.mark.parametrize("seed", range(2))
def test_so_are_they_beside_totalizers_and_changes_of_cadence(seed):
    random = np.random.default_rng(seed)
    site = protocols.load_site(unruly.document(random, "unruly"))
    early = unruly.readings(random, site)
    readings, _ = merge([early, {tag: each._replace(time=each.time + 110 * DAY) for tag, each in early.items()}])
    quick, full = MemoryEvidence(protocols.build_engine(site), readings, clock.now()), in_full(site, readings)
    assert quick.silent_days.ranges
    assert_same_rows(quick.ledger(*quick.covered, "hour"), full.ledger(*full.covered, "hour"))


async def test_a_period_that_begins_in_a_silence_closes_and_verifies(store, monkeypatch):
    stored = await store.site("closed")
    time = np.append(parse_instant("1990-03-01T12:00Z", None), pipeline.T0 + np.arange(96) * 15 * MINUTE)
    await send(store, stored, {tag: Series(time, np.full(97, value), time > 0) for tag, value in VALUES.items()})
    computed = count_computed(monkeypatch)
    request = RevisionRequest(pipeline.T0 - 20 * DAY, pipeline.T0 + DAY, "tester")
    with scratch_files() as files:
        draft = await ask(store.database, "closed", partial(draft_revision, request=request, files=files), raw=True)
        check_bundle(files["bundle"])
    assert {gap.start[:10] for gap in draft.value.statement.gaps} >= {"1990-03-01"}
    assert sum(computed) < 365 * DAY


async def test_silences_open_and_close_in_any_order(store):
    """A channel is out of service for some days in the middle of one."""
    starts = pipeline.T0 + np.array([0, 50, 53, 100, 125, 150]) * DAY
    stretches = [np.arange(start, start + 6 * HOUR, 15 * MINUTE) for start in starts]
    parts = [{tag: Series(t, np.full(len(t), v), t > 0) for tag, v in VALUES.items()} for t in stretches]
    hours = []
    for name, order in {"forwards": range(6), "from-the-ends": (5, 0, 3, 1, 4, 2)}.items():
        document = pipeline.document(name, "XT")
        document["channels"]["XT"] |= {"from": "2025-03-20T07:00", "until": "2025-03-28"}
        stored, _ = await store(sites.save, document, "tester")
        for count, number in enumerate(order, 1):
            await send(store, stored, parts[number])
            full = in_full(stored.site, merge(parts[each] for each in order[:count])[0])
            for step in ("hour", "day"):
                found = await ask(store.database, name, lambda e, step=step: e.ledger(*e.covered, step))
                assert_same_rows(found.value, full.ledger(*full.covered, step))
        hours.append(await hours_stored(store, name))
        view = f"SELECT sum(valid_hours) FROM reporting.channels_daily WHERE site = '{name}' AND tag = 'FT'"
        assert await store.sql(view) == [(36,)]
    assert hours[0] == hours[1]
    assert 53 * 24 < len(hours[0]) < 62 * 24  # the silences of 3 and 25 days keep their rows
