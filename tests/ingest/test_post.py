import json
import socket

import numpy as np
import pytest

from firedamp.ingest.lag import Lag
from firedamp.ingest.post import Destination, accept
from firedamp.ingest.producer import KafkaUnavailable, Producer
from firedamp.quantify.readings import Series
from firedamp.site.clock import MINUTE
from firedamp.store import channels, conflicts, rejected
from firedamp.store.prompt import PromptWrites
from tests.pipeline import T0, consuming, message, opened


async def test_posts_and_file_batches_are_pending_until_stored(settings):
    async with opened(settings) as store:
        await store.site("north")
        (known,) = await store(channels.of_sites, ["north"], {})
        writes, producer, lag = PromptWrites(settings), Producer(settings), Lag(settings, store.database)
        body = json.dumps([message(None, 0, FT=1, XX=2), message("south", 1, FT=3, AT=4)]).encode()
        for _ in range(2):
            receipt = await accept(writes, producer, Destination.of(known), body, "http:gateway")
        await writes.close()
        assert (receipt.accepted, receipt.rejected) == (1, 3)
        assert [(problem.message, problem.tag) for problem in receipt.problems] == [(1, "XX"), (2, None)]
        (reject,) = await store(rejected.page, "north")
        kept = (await store(rejected.get, "north", reject.id)).payload
        assert [json.loads(line)["values"] for line in kept.splitlines()] == [{"XX": 2}, {"FT": 3, "AT": 4}]
        assert await store(rejected.get, "south", reject.id) is None

        series = Series(T0 + np.array([5, 6, 7, 5]) * MINUTE, np.array([1, np.nan, 3, 4]), np.array([1, 1, 0, 1], bool))
        assert await producer.send_batch("north", {"AT": series}) == 4
        assert await lag.backlog("north") == 3
        assert not await lag.wait("north", 0.1)
        async with consuming(settings):
            assert await lag.wait("north", 60)
        assert await lag.backlog() == 0
        assert (await store.values("north"), await store.values("north", "AT")) == ({0: 1}, {5: 1})
        assert [each.value for each in await store(conflicts.page, "north")] == [4]
        await producer.check()
        await producer.close()
        await lag.close()


@pytest.mark.parametrize("silent", [False, True])
async def test_sending_fails_distinctly_when_the_broker_refuses_or_says_nothing(module_settings, silent):
    with socket.socket() as broker:
        broker.bind(("127.0.0.1", 0))
        if silent:
            broker.listen()
        away = {"kafka_bootstrap": f"127.0.0.1:{broker.getsockname()[1]}", "kafka_timeout_s": 0.3}
        producer = Producer(module_settings.model_copy(update=away))
        with pytest.raises(KafkaUnavailable):
            await producer.send("north", [message("north", 0, FT=1)])
        await producer.close()
