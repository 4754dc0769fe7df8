"""Holds as alerts, and what a worker's pass reads for them."""

import numpy as np
import pytest

from firedamp import protocols
from firedamp.rollup.evidence import ask
from firedamp.site.clock import DAY, HOUR
from firedamp.store import corrections, readings, rollup_state, sites
from tests.alerts.rig import at
from tests.pipeline import T0

STUCK = ("sensor-stuck", "AT")
HELD = ("hold", "AT")


def release(code, subject, reason="Checked against the chart"):
    days = {"from": "2025-02-01", "to": "2025-04-01"}
    return {"kind": "release", "code": code, "subject": subject, "name": "Manager", "reason": reason, **days}


async def total(rig):
    return (await rig.store(rollup_state.totals, [rig.site]))[0].total


async def test_a_stuck_run_is_one_alert_as_it_grows_and_then_a_hold_until_it_is_released(rig):
    await rig.live(-24, 0)
    first = (await rig.live(0, 7, AT=61.5))[STUCK]
    for hour in np.arange(7, 9, 0.25):
        (alert,) = (await rig.send(hour, hour + 0.25, AT=61.5)).values()
        assert alert.id == first.id
    assert alert.held_tco2e > first.held_tco2e > 0
    assert (alert.code, alert.since) == ("sensor-stuck", at(0))

    (held,) = (await rig.send(9, 9.25)).values()
    assert (held.kind, held.code, held.subject) == ("hold", "sensor-stuck", "AT")
    assert held.held_tco2e == pytest.approx((await total(rig)).held_tco2e)
    assert "release the hold" in held.remedy
    assert (await rig.live(9.25, 12))[HELD].id == held.id

    for _ in range(2):  # the second time, the alert is one that recurs
        (record,) = await rig.store(sites.add_records, rig.site, [release("sensor-stuck", "AT")], "tests")
        assert await rig.work() == {}
        assert (await total(rig)).held_tco2e == 0
        await rig.store(sites.withdraw_record, rig.site, record.id, "Too hasty", "tests")
        assert set(await rig.work()) == {HELD}


async def test_a_backfill_in_pieces_opens_one_alert_when_it_has_ended(rig):
    await rig.live(40, 48)
    for start in (16, 0, 24, 8):
        assert await rig.send(start, start + 8, now=48, AT=61.5) == {}
    assert await rig.send(32, 40, now=48) == {}
    (alert,) = (await rig.settle()).values()
    assert "for 32 hours" in alert.detail
    assert await rig.events() == [("opened", "hold")]


async def test_a_conflict_wakes_the_worker_and_holds_its_hour_until_it_is_settled(rig):
    await rig.live(-24, 0)
    await rig.write({"FT": ([T0 - 5 * HOUR], [200.0])})
    assert (await rig.store(rollup_state.basis, rig.site))[1]
    await rig.work()
    alert = (await rig.settle())["hold", "FT"]
    running = await total(rig)
    assert alert.code == "readings-conflict"
    assert alert.held_tco2e == running.held_tco2e == pytest.approx(running.reductions_tco2e / 24, rel=0.01)

    await rig.store(corrections.add, rig.site, "FT", T0 - 5 * HOUR, 399.0, name="A", reason="Chart", actor="tests")
    await rig.work()
    assert (await total(rig)).held_tco2e == 0
    assert await rig.settle() == {}


async def test_a_reading_dated_ahead_counts_when_its_time_comes(rig):
    await rig.live(-24, 0)
    before = await total(rig)
    await rig.send(0.5, 2, now=0)
    assert (await total(rig)).reductions_tco2e == pytest.approx(before.reductions_tco2e)

    async def codes():
        answer = await ask(rig.store.database, rig.site, lambda e: protocols.state(e, T0 - DAY, T0 + DAY))
        return {finding.code for finding in answer.value.findings}

    assert "readings-in-future" in await codes()
    await rig.tick(2)
    assert (await total(rig)).reductions_tco2e >= before.reductions_tco2e * 25.4 / 24
    assert "readings-in-future" not in await codes()


async def test_a_pass_reads_only_the_readings_near_a_new_one_whatever_is_held(rig, monkeypatch):
    await rig.send(-480, -300)
    await rig.send(-300, -250, AT=61.5)
    await rig.write({"FT": ([T0 - 400 * HOUR], [200.0])})
    assert len(await rig.live(-250, 0)) == 2
    starts = []
    series, of_sites = readings.series, readings.of_sites

    async def noting(conn, ids, start, end):
        starts.append(start)
        return await series(conn, ids, start, end)

    async def noting_each(conn, wanted):
        starts.extend(each.start for each in wanted)
        return await of_sites(conn, wanted)

    monkeypatch.setattr(readings, "series", noting)
    monkeypatch.setattr(readings, "of_sites", noting_each)
    await rig.send(0, 0.25)
    await rig.send(0.25, 1.25)
    await rig.tick(1.5)
    assert (await total(rig)).held_tco2e > 0
    assert min(starts) > T0 - DAY
