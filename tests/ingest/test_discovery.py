"""Sites' topics come and go, and the consumer goes on finding them."""

import pytest
from prometheus_client import REGISTRY

from tests.pipeline import administering, consuming, eventually, message, opened, produce


@pytest.fixture
async def store(settings):
    async with opened(settings) as store:
        for site in ("north", "south"):
            await store.site(site)
        yield store


async def delete(settings, site):
    topic = f"{settings.kafka_topic}.{site}"

    async def gone():
        return topic not in await admin.list_topics()

    async with administering(settings) as admin:
        await admin.delete_topics([topic])
        await eventually(gone)


async def arrives(store, site, minute):
    async def stored():
        return minute in await store.values(site)

    await produce(store.settings, message(site, minute, FT=1), site=site)
    await eventually(stored)


def reconnections():
    return REGISTRY.get_sample_value("firedamp_consumer_retries_total", {"server": "kafka"}) or 0


async def test_a_topic_that_is_deleted_and_made_again_neither_hides_new_ones_nor_costs_the_client(store, settings):
    before = reconnections()
    async with consuming(settings):
        for minute in range(8):
            await arrives(store, "north", minute)
            await delete(settings, "north")
        await arrives(store, "south", 0)
    assert reconnections() == before
