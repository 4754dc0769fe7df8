from firedamp.alerts.live import device_states, latest_readings
from firedamp.site.clock import HOUR, MINUTE, now
from firedamp.store import readings, rows, writing
from tests import pipeline


async def test_a_reading_from_the_future_is_not_the_latest_and_lights_no_flare(settings):
    async with pipeline.opened(settings) as store:
        stored, present = await store.site("ahead"), now()
        times = [present - MINUTE, present + 20 * HOUR]
        await store(writing.write, rows.make(stored.channel_ids["TE"], times, [80, 1500], rows.GOOD))
        await store(writing.write, rows.make(stored.channel_ids["FT"], [present + MINUTE], [400], rows.GOOD))
        shown = latest_readings(stored.site, await store(readings.latest, stored.channel_ids), present)
    assert {tag: reading.value for tag, reading in shown.items()} == {"FT": 400, "TE": 80}
    assert [device.state for device in device_states(stored.site, shown, present)] == ["off"]
