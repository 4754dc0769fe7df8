import httpx
import orjson
from aiokafka import AIOKafkaProducer
from prometheus_client import REGISTRY

from firedamp.ingest import topics
from firedamp.ingest.lag import Lag
from firedamp.local.ports import HOST, free_port
from tests.pipeline import consuming, eventually, message, opened, produce


def gauges():
    names = "lag_messages", "open_transaction_seconds"
    return tuple(REGISTRY.get_sample_value(f"firedamp_consumer_{name}") for name in names)


async def test_an_open_transaction_shows_in_the_lag_in_readiness_and_to_closing(settings, caplog):
    async def says(words):
        return words in (await probe.get(f"http://{HOST}:{port}/readyz")).json()["status"]

    async def clear():
        return gauges() == (0, 0) and await says("ok")

    port = free_port()
    await topics.ensure(settings)
    gateway = AIOKafkaProducer(bootstrap_servers=settings.kafka_bootstrap, transactional_id=settings.kafka_group)
    async with (
        opened(settings) as store,
        consuming(settings, stall_s=1, health_port=port),
        gateway,
        httpx.AsyncClient(trust_env=False, verify=False) as probe,
    ):
        await store.site("north")
        lag = Lag(settings, store.database)
        await gateway.begin_transaction()
        await gateway.send_and_wait(settings.kafka_topic, orjson.dumps(message("north", 0, FT=1)), partition=2)
        await produce(settings, *(message("north", minute, FT=1) for minute in (1, 2)), partition=2)

        async def all_counted():
            return gauges()[0] == 3 and await says("open transaction")

        await eventually(all_counted)
        assert gauges()[1] > 1
        assert not await lag.wait("north", 0)
        assert f"open transaction holds up partition 2 of {settings.kafka_topic}" in await lag.why_waiting("north")

        await gateway.abort_transaction()
        assert await lag.wait("north", 60)
        await eventually(clear)
        assert "transaction" not in await lag.why_waiting("north")
        assert await store.values("north") == {1: 1, 2: 1}
        await lag.close()
    assert [record.partition for record in caplog.records if "open transaction" in record.message] == [2]
