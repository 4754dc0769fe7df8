"""Whatever the order and batching, with the worker running in between, the database ends at what `calc` gives."""

import copy

import numpy as np
import pytest

from firedamp import protocols
from firedamp.quantify import grid
from firedamp.quantify.engine import VERSION
from firedamp.quantify.frame import Extent, Frame
from firedamp.quantify.readings import Series
from firedamp.rollup import worker
from firedamp.rollup.batch import HOURS, Passes
from firedamp.rollup.evidence import ask
from firedamp.rollup.memory import Memory
from firedamp.site.clock import DAY, HOUR, MINUTE, parse_instant, to_datetime
from firedamp.store import corrections, rollup_state, rows, sites, writing
from tests import cases, pipeline
from tests.quantify import unruly

START = parse_instant("2025-10-20T00:00Z", None)  # the clocks go back two weeks later
DAYS = 26
GAP_HOURS = [0.25, 1, 5.75, 6, 13, 24, 24.25, 80, 168, 168.25, 230]
LEVELS = {"FT": 800, "AT": 55, "TT": 70, "PT": 15, "TE": 1400, "FQ": 9000, "AT2": 60}


MEMORY = Memory()


async def refresh_site(conn, site):
    """As one worker that lives on, and so relies on what it remembers."""
    await worker.refresh_site(conn, site, passes=Passes(memory=MEMORY))


@pytest.fixture
async def store(module_settings):
    async with pipeline.opened(module_settings) as store:
        yield store


def random_site(random, name):
    def every(*choices):
        return str(random.choice(choices))

    checks = [
        {"kind": "field-check", "channel": tag, "time": f"2025-{day}T10:20", "drift": drift}
        for tag, day, drift in [("FT", "10-25", 0.01), ("FT", "10-30", 0.08), ("FT", "11-01", 0), ("AT", "11-06", 0.07)]
    ]
    checks.append({"kind": "calibration", "channel": "FT", "time": "2025-10-31T10:20"})
    return {
        "id": name,
        "timezone": every("America/New_York", "America/St_Johns"),
        "protocol": "carb-mmc-2014",
        "activity": "drainage",
        "commenced": "2025-01-01",
        "gwp": 25,
        "stamps": every("start", "start", "end"),
        "channels": {
            "FT": {"measures": "flow", "unit": "acfm", "every": "15m", "range": [0, 3000]},
            "AT": {"measures": "methane", "unit": "%", "every": every("15m", "10m")},
            "TT": {"measures": "temperature", "unit": "degF", "every": every("15m", "1h")},
            "PT": {"measures": "pressure", "unit": "psia", "every": every("1h", "4h")},
            "TE": {"measures": "temperature", "unit": "degF", "every": every("15m", "6m")},
            "FQ": {"measures": "flow", "unit": "scf", "every": "15m", "totalizer": True, "rollover": 1e6},
            "AT2": {"measures": "methane", "unit": "%", "every": "1h"},
            "XS": {"measures": "status", "every": "15m", "hold": "1h"},
        },
        "devices": {
            "flare": {"kind": "enclosed-flare", "operating": "TE"},
            "engine": {"kind": "lean-burn-engine", "operating": "XS"},
        },
        "streams": {
            "a": {"source": "post-mining-gob-well", "flow": "FT", "methane": "AT", "to": "flare"}
            | {"temperature": "TT", "pressure": "PT"},
            "b": {"source": "post-mining-gob-well", "flow": "FQ", "methane": "AT2", "to": "engine"},
        },
        "records": checks if random.random() < 0.5 else [],
    }


def random_readings(random, site):
    readings = {}
    for tag, channel in site.channels.items():
        time = np.arange(START, START + DAYS * DAY, 45 * MINUTE if tag == "XS" else channel.cadence)
        value = LEVELS[tag] * random.normal(1, 0.05, len(time)) if tag in LEVELS else random.random(len(time)) < 0.97
        value = np.cumsum(value) % 1e6 if channel.totalizer else value.astype(float)
        if tag == "TE":
            value[random.random(len(time)) < 0.02] = 300
        keep = np.ones(len(time), bool)
        for hours in random.choice(GAP_HOURS[:5] if tag in ("TE", "XS") else GAP_HOURS, 3):
            start = START + random.integers(-DAY, DAYS * DAY)
            keep &= (time < start) | (time >= start + hours * HOUR)
        readings[tag] = Series(time[keep], value[keep], random.random(keep.sum()) > 0.002)
    return readings


def random_batches(random, stored, readings):
    """Stretches of all channels and of single ones, lone readings, repeats, and nulls that the values supersede."""
    table = np.concatenate(
        [rows.make(stored.channel_ids[tag], s.time, s.value, s.good * rows.GOOD) for tag, s in readings.items()]
    )
    first, last = table["time"].min(), table["time"].max()
    label = np.sort(random.integers(first, last, 5)).searchsorted(table["time"])
    for number in range(6, 14):
        start, hours = random.integers(first, last), random.choice([1, 8, 30, 200])
        of_channel = table["channel"] == random.choice(table["channel"])
        label[of_channel & (table["time"] >= start) & (table["time"] < start + hours * HOUR)] = number
    label[random.integers(len(table), size=4)] = range(14, 18)
    nulls = random.choice(table[table["quality"] == rows.GOOD], 5)
    batches = [table[label == number] for number in range(18)]
    batches += [batches[random.integers(18)], rows.make(nulls["channel"], nulls["time"], [np.nan] * 5, rows.BAD)]
    return [batches[number] for number in random.permutation(len(batches))]


async def deliver(store, random, stored, readings):
    for batch in random_batches(random, stored, readings):
        for part in rows.by_chunks(batch):
            await store(writing.write, part)
        if random.random() < 0.8:
            await store(refresh_site, stored.site.id)
    await store(refresh_site, stored.site.id)


def one_pass(site, readings, scenario):
    """Every hour from one frame over all the readings, so that no decision about what to load enters."""
    extent = Extent.of(readings)
    hours = grid.edges(site.zone, HOUR, *extent.covered(site))
    frame = Frame(site, readings, (extent.first - 9 * DAY, extent.last + 9 * DAY), extent, hours, scenario)
    with np.errstate(invalid="ignore"):
        protocols.get(site.protocol).roll_up(site, frame)
    return frame.ledger()


async def assert_settled(store, document, readings, *periods):
    site = protocols.load_site(document)

    def compare(evidence):
        for scenario in evidence.engine.scenarios:
            stored, wanted = evidence.ledger(*evidence.covered, "hour", scenario), one_pass(site, readings, scenario)
            assert stored.starts.tolist() == wanted.starts.tolist()
            np.testing.assert_allclose(stored.values[:, : len(wanted.columns)], wanted.values, rtol=1e-9, atol=1e-9)
            assert [[span[:5] for span in row] for row in stored.parts] == [
                [span[:5] for span in row] for row in wanted.parts
            ]
        for period in periods:
            statement = protocols.state(evidence, *(parse_instant(end, site.zone) for end in period))
            cases.assert_close(statement.model_dump(mode="json"), cases.state(document, readings, *period))

    assert not (await ask(store.database, site.id, compare)).pending


@pytest.mark.parametrize("seed", range(4))
async def test_any_order_then_corrections_then_a_new_document(store, seed):
    random = np.random.default_rng(seed)
    document = random_site(random, f"random-{seed}")
    stored, _ = await store(sites.save, document, "tester")
    readings = random_readings(random, stored.site)
    periods = ("2025-10-18", "2025-11-17"), ("2025-10-29T07:20", "2025-11-03T15:00")
    await deliver(store, random, stored, readings)
    await assert_settled(store, document, readings, *periods)

    for value in (None, 1e-3, None, 20.0):
        tag = str(random.choice(["FT", "AT", "TE", "PT"]))
        series = readings[tag]
        # Half of them beside the channel's longest gap, whose tier or window they then alter.
        position = np.diff(series.time).argmax() if random.random() < 0.5 else random.integers(len(series.time))
        series.value[position], series.good[position] = value, value is not None
        await store(
            corrections.add, stored.site.id, tag, int(series.time[position]), value, name="n", reason="r", actor="a"
        )
        await store(refresh_site, stored.site.id)
    await assert_settled(store, document, readings, periods[0])

    document = copy.deepcopy(document)
    document["channels"]["FT"]["range"] = [0, 880]
    await store(sites.save, document, "tester")
    await store(refresh_site, stored.site.id)
    await assert_settled(store, document, readings, periods[0])


@pytest.mark.parametrize("seed", range(2))
async def test_any_order_of_what_unruly_loggers_send(store, seed):
    random = np.random.default_rng(seed)
    document = unruly.document(random, f"unruly-{seed}")
    stored, _ = await store(sites.save, document, "tester")
    readings = unruly.readings(random, stored.site)
    await deliver(store, random, stored, readings)
    await assert_settled(store, document, readings)

    # A count that ends or begins a standstill decides the verdict on all of it.
    for tag in ("COUNT", "KWH") * 2:
        series = readings[tag]
        position = random.choice(np.flatnonzero(np.diff(np.diff(series.value) == 0))) + random.integers(1, 3)
        value = float(random.choice([0, series.value[position] + 50]))
        series.value[position], series.good[position] = value, True
        time = int(series.time[position])
        await store(corrections.add, stored.site.id, tag, time, value, name="n", reason="r", actor="a")
        await store(refresh_site, stored.site.id)
    await assert_settled(store, document, readings, ("2025-10-18", "2025-11-17"))


async def test_a_late_reading_reaches_a_gap_inside_a_long_exclusion(store):
    exclusion = {"kind": "exclusion", "channel": "FT", "from": "2025-10-22", "to": "2025-11-01"}
    document = pipeline.document("excluded", records=[exclusion | {"name": "n", "reason": "r"}])
    stored, _ = await store(sites.save, document, "tester")
    time = np.arange(START, START + 14 * DAY, 15 * MINUTE)
    random = np.random.default_rng(0)
    readings = {tag: Series(time, random.normal(LEVELS[tag], 2, len(time)), time > 0) for tag in ("FT", "AT", "TE")}
    sent = (time < START + 5 * DAY) | (time > START + 7 * DAY)
    readings["FT"] = Series(*(column[sent] for column in readings["FT"]))
    for late in (False, True):
        for tag, series in readings.items():
            part = (series.time // HOUR == (START + 9 * DAY) // HOUR) == late
            await store(
                writing.write, rows.make(stored.channel_ids[tag], series.time[part], series.value[part], rows.GOOD)
            )
        await store(refresh_site, "excluded")
    await assert_settled(store, document, readings, ("2025-10-20", "2025-11-03"))


@pytest.mark.parametrize("standstill", ["reads-zero", "freezes"])
async def test_a_count_that_recovers_mends_the_days_before(store, standstill):
    document = pipeline.document(standstill)
    document["channels"]["FT"] = {"measures": "flow", "unit": "scf", "every": "15m", "totalizer": True}
    stored, _ = await store(sites.save, document, "tester")
    time = np.arange(START, START + 6 * DAY, 15 * MINUTE)
    counts = 1e6 + np.cumsum(np.random.default_rng(0).normal(6000, 300, len(time)))
    counts[200:480] = 0 if standstill == "reads-zero" else counts[199]
    counts[150:180] = np.nan  # a gap whose window reaches into the standstill
    values = {"FT": counts, "AT": np.full(len(time), 55.0), "TE": np.full(len(time), 1400.0)}
    readings = {tag: Series(time, value, ~np.isnan(value)) for tag, value in values.items()}
    for part in np.split(np.arange(len(time)), [300, 480, 481, 482]):
        for tag, sent in readings.items():
            quality = sent.good[part] * rows.GOOD
            await store(writing.write, rows.make(stored.channel_ids[tag], time[part], sent.value[part], quality))
        await store(refresh_site, standstill)
        so_far = {tag: sent.between(START, time[part[-1]] + 1) for tag, sent in readings.items()}
        await assert_settled(store, document, so_far)
    await assert_settled(store, document, readings, ("2025-10-20", "2025-10-26"))


@pytest.mark.parametrize(
    "name", ["carb-vam", "vmr0002-venting", "car-livestock-modelled", "carb-livestock-metered", "car-nitric-tertiary"]
)
async def test_any_order_under_the_other_protocols(store, name):
    document, readings, expected = cases.document(name), cases.readings(name), cases.expected(name)
    stored, _ = await store(sites.save, document, "tester")
    await deliver(store, np.random.default_rng(0), stored, readings)
    await assert_settled(store, document, readings, (expected["from"], expected["to"]))


async def steady_site(store, name, days):
    stored = await store.site(name)
    time = np.arange(START, START + days * DAY, 15 * MINUTE)
    for tag, value in {"FT": 800, "AT": 55, "TE": 1400}.items():
        await store(writing.write, rows.make(stored.channel_ids[tag], time, [value] * len(time), rows.GOOD))
    await store(refresh_site, name)
    return stored


async def test_a_new_reading_recomputes_its_hours_and_not_history(store):
    stored = await steady_site(store, "steady", 60)
    await store(writing.write, rows.make(stored.channel_ids["FT"], [START + 60 * DAY], [800], rows.GOOD))
    before = HOURS.collect()[0].samples[0].value
    await store(refresh_site, "steady")
    assert 1 <= HOURS.collect()[0].samples[0].value - before <= 3


async def test_a_reading_late_in_an_hour_leaves_the_hour_before_alone(store):
    stored = await steady_site(store, "sparing", 1)
    time = START + DAY + np.arange(4) * 15 * MINUTE
    for tag, values in {"FT": [800] * 4, "AT": [55] * 3, "TE": [1400] * 4}.items():
        await store(writing.write, rows.make(stored.channel_ids[tag], time[: len(values)], values, rows.GOOD))
    await store(refresh_site, "sparing")
    await store(writing.write, rows.make(stored.channel_ids["AT"], time[3:], [55], rows.GOOD))
    before = HOURS.collect()[0].samples[0].value
    await store(refresh_site, "sparing")
    assert HOURS.collect()[0].samples[0].value - before == 1


async def test_a_mark_made_during_a_pass_survives_it(store):
    stored = await steady_site(store, "raced", 1)
    flow = stored.channel_ids["FT"]
    await store(writing.write, rows.make(flow, [START + DAY], [800], rows.GOOD))
    async with store.database.transaction() as conn:
        await refresh_site(conn, "raced")
        await store(writing.write, rows.make(flow, [START + 2 * DAY], [800], rows.GOOD))
    assert (await store(rollup_state.basis, "raced"))[1]
    assert await store.sql("SELECT start FROM stale WHERE site = 'raced'") == [(to_datetime(START + 2 * DAY),)]


async def test_rollups_of_an_outdated_document_are_never_shown(store):
    await steady_site(store, "outdated", 1)

    def reductions(evidence):
        return protocols.calculate(evidence, START, START + DAY).reductions.value

    assert (await ask(store.database, "outdated", reductions)).value > 0
    document = pipeline.document("outdated")
    document["channels"]["TE"]["range"] = [0, 1000]
    await store(sites.save, document, "tester")
    assert await ask(store.database, "outdated", reductions) == (0, True)


async def test_two_workers_never_hold_one_site(settings):
    async with pipeline.opened(settings) as store:
        await store.site("one"), await store.site("two")
        async with store.database.transaction() as first, store.database.transaction() as second:
            assert [await rollup_state.claim(each, VERSION, 1) for each in (first, second)] == [["one"], ["two"]]
            assert await store(rollup_state.claim, VERSION, 5) == []
        assert await store(rollup_state.claim, VERSION, 5) == ["one", "two"]
