"""What opens and closes each kind of alert, and what must not."""

import numpy as np
import pytest

from firedamp.alerts import gaps, monitor
from firedamp.ingest.post import Destination, judge
from firedamp.rollup.worker import refresh_site
from firedamp.site.clock import DAY, HOUR, MINUTE
from firedamp.store import alerts, audit, corrections, offsets, rejected, rollup_state, sites
from tests import cases
from tests.alerts.rig import at
from tests.pipeline import T0, document

# 400 scfm at 60 %, 0.0423 lb/scf, 0.000454 t/lb, 99.5 % destroyed, and a GWP of 25 less the CO2 of burning it.
FLARE_TCO2E_PER_HOUR = 400 * 60 * 0.6 * 0.0423 * 0.000454 * 0.995 * (25 - 2.744)


def with_channels(**channels):
    made = document("any", commenced="2025-02-01")
    made["channels"] = {tag: channel | channels.get(tag, {}) for tag, channel in made["channels"].items()}
    return made


async def test_a_silent_channel_counts_down_through_its_tiers_and_closes_with_a_reading(rig):
    assert await rig.live(-24, 0) == {}
    assert await rig.live(0, 0.75, AT=None) == {}

    (alert,) = (await rig.live(0.75, 1.25, AT=None)).values()
    assert (alert.kind, alert.subject, alert.severity, alert.since) == ("channel-silent", "AT", "warning", at(0))
    assert (alert.next_tier_at, alert.forfeits_at) == (at(6), at(168))
    assert (alert.hours_to_next_tier, alert.hours_to_forfeit) == (4.98, 166.98)
    assert alert.estimated
    assert alert.tco2e_per_hour == pytest.approx(FLARE_TCO2E_PER_HOUR, rel=1e-3)

    (later,) = (await rig.live(1.25, 7, AT=None)).values()
    assert (later.id, later.next_tier_at) == (alert.id, at(24))

    await rig.store(alerts.acknowledge, rig.site, alert.id, "night shift")
    (last,) = (await rig.live(7, 150, AT=None)).values()
    assert (last.id, last.since, last.next_tier_at, last.severity) == (alert.id, at(0), None, "critical")
    assert last.acknowledged is None

    # Until the window after the gap has filled, its substitute rests on too few values.
    assert [(alert.kind, alert.code) for alert in (await rig.live(150, 150.25)).values()] == [
        ("hold", "substitute-thin")
    ]
    assert await rig.live(150.25, 222) == {}
    events = [event for event, kind in await rig.events() if kind == "channel-silent"]
    assert events == ["opened", "acknowledged", "escalated", "closed"]


async def test_a_silent_site_is_one_alert_and_its_return_raises_no_others(rig):
    await rig.live(-24, 0)
    assert await rig.tick(0.7) == {}

    (alert,) = (await rig.tick(0.8)).values()
    assert (alert.kind, alert.since, alert.next_tier_at, alert.forfeits_at) == ("site-silent", at(0), at(6), at(168))
    assert alert.tco2e_per_hour == pytest.approx(FLARE_TCO2E_PER_HOUR, rel=1e-3)
    assert (await rig.tick(30))["site-silent", ""].next_tier_at is None

    assert await rig.live(30, 30.25, AT=None, TE=None) == {}
    assert await rig.live(30.25, 30.5) == {}
    assert await rig.events() == [("opened", "site-silent"), ("closed", "site-silent")]


async def test_a_gateway_that_sends_only_nulls_is_a_silent_site(rig):
    await rig.live(-24, 0)
    assert set(await rig.live(0, 2, FT=np.nan, AT=np.nan, TE=np.nan)) == {("site-silent", "")}


async def test_a_reading_stamped_ahead_does_not_hide_a_silence(rig):
    await rig.live(-24, 0)
    await rig.send(10, 10.25, now=0)
    assert set(await rig.tick(2)) == {("site-silent", "")}


async def test_a_backfill_raises_nothing_for_the_faults_that_it_holds_or_the_order_it_comes_in(rig):
    await rig.send(-96, -72, now=0)
    await rig.send(-72, -48, now=0, TE=70)
    await rig.send(-48, -24, now=0, AT=None)
    for others in (("AT", "TE"), ("FT", "TE"), ("FT", "AT")):
        await rig.send(-24, 0, now=0, **dict.fromkeys(others))

    assert await rig.settle() == {}
    assert await rig.events() == []


async def test_a_history_that_ends_long_ago_is_one_alert_once_it_has_stopped_coming(rig):
    assert await rig.send(-96, -72, now=0, AT=None, TE=70) == {}
    assert set(await rig.settle()) == {("site-silent", "")}


async def test_gas_to_a_device_that_is_off_is_priced_and_closes_when_it_relights(rig):
    await rig.live(-24, 0)

    (alert,) = (await rig.send(0, 0.25, TE=80)).values()
    assert (alert.kind, alert.subject, alert.severity, alert.since) == ("device-off", "flare", "critical", at(0))
    assert not alert.estimated
    assert alert.tco2e_per_hour == pytest.approx(FLARE_TCO2E_PER_HOUR, rel=1e-2)

    # The flow of a slot comes before its signal.
    assert set(await rig.send(0.25, 0.5, AT=None, TE=None)) == {("device-off", "flare")}
    assert (await rig.live(0.25, 80, TE=np.arange(319) % 2 + 80))["device-off", "flare"].since == at(0)
    assert await rig.send(80, 80.25) == {}
    assert await rig.events() == [("opened", "device-off"), ("closed", "device-off")]


async def test_a_stopped_plant_raises_nothing(rig):
    await rig.live(-24, 0)
    assert await rig.live(0, 60, FT=0, AT=58, TE=70) == {}


async def test_a_missing_signal_is_one_alert_with_its_cost(rig):
    await rig.live(-24, 0)
    assert await rig.live(0, 0.5, TE=None) == {}

    (alert,) = (await rig.live(0.5, 2, TE=None)).values()
    assert (alert.kind, alert.subject, alert.since, alert.forfeits_at) == ("signal-missing", "flare", at(0), None)
    assert alert.tco2e_per_hour == pytest.approx(FLARE_TCO2E_PER_HOUR, rel=1e-3)


async def test_a_device_that_keeps_tripping_opens_two_alerts_and_no_more(rig):
    await rig.live(-24, 0)
    for hour in np.arange(0, 2, 0.5):
        await rig.send(hour, hour + 0.25, TE=80)
        await rig.send(hour + 0.25, hour + 0.5)

    assert (await rig.open())["device-off", "flare"].cleared is not None
    assert await rig.send(2, 3) == {}
    assert [event for event, _ in await rig.events()] == ["opened", "closed"] * 2


async def test_a_sensor_out_of_range_is_told_from_a_spike_and_keeps_its_alert_when_it_falls_silent(rig):
    await rig.live(-24, 0)
    assert await rig.send(0, 0.25, AT=140) == {}
    assert await rig.send(0.25, 0.5) == {}

    (alert,) = (await rig.send(0.5, 1, AT=140)).values()
    assert (alert.kind, alert.subject, alert.forfeits_at) == ("sensor-out-of-range", "AT", at(168.5))
    assert [later.id for later in (await rig.live(1, 5, AT=None)).values()] == [alert.id]


async def test_a_sensor_is_stuck_after_four_hours_until_it_moves(rig):
    await rig.live(-24, 0)
    assert await rig.live(0, 3.75, AT=61.5) == {}

    (alert,) = (await rig.live(3.75, 7.25, AT=61.5)).values()
    assert (alert.kind, alert.subject) == ("sensor-stuck", "AT")
    assert at(0) <= alert.since <= at(1)
    assert "61.5 %" in alert.detail
    assert set(await rig.send(7.25, 7.5)) == {("hold", "AT")}


@pytest.mark.parametrize(
    ("channels", "values"),
    [
        ({"TE": {"measures": "status", "unit": ""}}, {"TE": 1}),
        ({"TE": {"hold": "1h"}}, {"TE": 1500 + np.arange(288) // 48}),
        ({"FT": {"unit": "scf", "totalizer": True}}, {"FT": 123456, "AT": 60}),
    ],
    ids=["status", "held", "counter at rest"],
)
async def test_what_may_stand_still_is_not_stuck(rig, channels, values):
    await rig.apply(with_channels(**channels), devices={"flare": {"kind": "boiler", "operating": "TE"}})
    assert await rig.live(-72, 0, **values) == {}


async def test_a_check_is_due_then_overdue_until_its_record_comes(rig):
    await rig.apply(commenced="2024-12-15")  # the first quarter ends with 15 March
    assert await rig.live(-24, 0) == {}

    (alert,) = (await rig.live(0, 48)).values()
    assert (alert.title, alert.severity) == ("Inspection due for AT, FT, TE", "warning")
    assert alert.due.isoformat() == "2025-03-16T00:00:00-04:00"
    assert (await rig.live(48, 360))["check-due", "inspection"].severity == "critical"

    done = [{"kind": "inspection", "channel": tag, "time": "2025-03-16T08:00"} for tag in ("AT", "FT", "TE")]
    await rig.store(sites.add_records, rig.site, done, "tests")
    assert await rig.work() == {}


async def test_rejects_and_conflicts_wait_until_someone_settles_them(rig):
    await rig.live(-2, 0)
    await rig.write({"FT": ([T0 - HOUR], [7.0])})
    await rig.store(rejected.keep, [rejected.Reject(rig.site, "test", b"%d" % n, "no JSON") for n in range(3)])

    found = await rig.sweep()
    assert {kind: alert.count for (kind, _), alert in found.items()} == {"rejects-waiting": 3, "conflicts-waiting": 1}
    await rig.work()
    after_a_pass = await rig.settle()
    assert after_a_pass.pop(("hold", "FT")).code == "readings-conflict"
    assert after_a_pass == found

    await rig.store(rejected.dismiss, rig.site, None, "noise", "tests")
    assert set(await rig.sweep()) == {("conflicts-waiting", ""), ("hold", "FT")}
    await rig.store(corrections.add, rig.site, "FT", T0 - HOUR, 401.0, name="A", reason="logger", actor="tests")
    await rig.work()
    await rig.settle()
    assert await rig.sweep() == {}


async def test_the_alert_for_rejects_names_their_causes(rig):
    await rig.live(-2, 0)
    stored = await rig.store(sites.load, rig.site)
    bodies = [b"modbus,site=elsewhere FT=1 1740830400\n" * 2, *(b"modbus FT=1 9000000%02d" % n for n in range(5))]
    for body in bodies:
        await rig.store(rejected.keep, judge(Destination.of_stored(stored), body, "test")[1])

    detail = (await rig.sweep())["rejects-waiting", ""].detail
    assert detail.count("Cause: ") == 2
    assert f"Cause: site: 'elsewhere' was sent where only '{rig.site}' may be; make the sender's `site`" in detail
    assert "Cause: time: 900000004 is before 2000" in detail


async def test_expired_data_stays_open_until_it_is_acknowledged(rig):
    await rig.store(offsets.note_expired, ("own", 0), rig.site, 10, 25)
    await rig.store(offsets.note_expired, ("other", 0), "another", 0, 1000)
    (alert,) = (await rig.sweep()).values()
    assert (alert.kind, alert.count, alert.severity) == ("data-expired", 15, "critical")

    await rig.store(alerts.acknowledge, rig.site, alert.id, "day shift")
    await rig.store(offsets.note_expired, ("shared", 0), None, 25, 26)
    (following,) = (await rig.sweep()).values()
    assert (following.count, following.acknowledged) == (1, None)

    await rig.store(alerts.acknowledge, rig.site, following.id, "day shift")
    assert await rig.sweep() == {}
    assert [entry.action for entry in await rig.store(audit.page, rig.site)].count("alert.acknowledge") == 2

    await rig.apply()
    assert await rig.sweep() == {}  # a site that came later lost nothing


async def test_an_ordinary_pass_builds_no_statement(rig, monkeypatch):
    await rig.live(-24, 0)
    monkeypatch.setattr("firedamp.alerts.site_state.SiteState._losses", None)
    for hour in np.arange(0, 1.25, 0.25):
        assert await rig.send(hour, hour + 0.25) == {}


async def test_a_check_that_fails_does_not_stop_the_total(rig, monkeypatch):
    await rig.live(-24, 0)
    rig.now = T0 + MINUTE
    await rig.write({"FT": ([T0], [400.0])})
    monkeypatch.setattr(gaps, "silent_site", lambda _: 1 / 0)
    failures = monitor.FAILURES._value.get()

    await rig.store(refresh_site, rig.site)

    assert (await rig.store(rollup_state.totals, [rig.site]))[0].last_reading == T0
    assert monitor.FAILURES._value.get() == failures + 1


@pytest.mark.parametrize(
    ("name", "meter", "signal", "device"),
    [
        ("carb-vam", "AT-401", "XS-401", "oxidiser"),
        ("vmr0002-venting", "FT-201", "ZS-202", "grid"),
        ("carb-livestock-modelled", "FT-301", "JT-301", "engine-1"),
        ("car-nitric-tertiary", "AT-202", "XS-200", "plant"),
    ],
)
async def test_every_kind_of_site_is_watched(rig, name, meter, signal, device):
    readings, channels = cases.readings(name), cases.document(name)["channels"]
    end = int(readings[meter].time[-1]) // HOUR * HOUR - 2 * HOUR

    async def until(hours, without=None):
        sent = {tag: series.between(end - 3 * DAY, end + hours * HOUR) for tag, series in readings.items()}
        sent |= {tag: series for tag, series in readings.items() if channels[tag]["every"] == "sample"}
        if without:
            sent[without] = sent[without].between(0, end)
        await rig.apply(cases.document(name))
        await rig.write({tag: series[:2] for tag, series in sent.items()})
        rig.now = end + hours * HOUR + MINUTE
        await rig.work()
        return {key: alert for key, alert in (await rig.settle()).items() if alert.kind not in ("check-due", "hold")}

    assert await until(2) == {}
    assert ("site-silent", "") in await rig.tick((rig.now - T0) / HOUR + 2)
    assert set(await until(2, meter)) == {("channel-silent", meter)}
    (alert,) = (await until(2, signal)).values()
    assert (alert.kind, alert.subject) == ("signal-missing", device)
    assert alert.tco2e_per_hour > 0


async def test_a_daily_meter_has_until_the_next_noon(rig):
    given = cases.document("carb-livestock-metered") | {"timezone": "UTC", "commenced": "2025-02-01", "records": []}
    given["channels"]["FT-401"] = {"measures": "flow", "unit": "scf", "every": "1d"}
    await rig.apply(given)
    await rig.write({"FT-401": (T0 - 12 * HOUR - DAY * np.arange(1, 4), [250_000, 251_000, 249_000])})

    async def until(hours):
        times = np.arange(T0 - 84 * HOUR, T0 + hours * HOUR, 15 * MINUTE)
        steady = {"XS-401": 1, "TE-402": 70, "AT-401": 60 + times // HOUR % 2}
        await rig.write({tag: (times, np.broadcast_to(value, len(times))) for tag, value in steady.items()})
        rig.now = T0 + hours * HOUR
        await rig.work()
        return set(await rig.settle())

    assert await until(23) == set()
    assert await until(25) == {("channel-silent", "FT-401")}


async def test_a_channel_that_has_slowed_is_not_silent_between_its_readings(rig):
    await rig.apply(with_channels(AT={"changes": [{"from": at(0).isoformat(), "every": "4h"}]}))
    await rig.live(-24, 0.25)
    seldom = ("hold", "AT")  # the protocol asks for a reading every 15 minutes
    assert set(await rig.live(0.25, 6.75, AT=None)) == {seldom}  # its slot ends at 08:00, one hour after T0
    assert set(await rig.live(6.75, 7.5, AT=None)) == {seldom, ("channel-silent", "AT")}
