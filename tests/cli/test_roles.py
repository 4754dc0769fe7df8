import asyncio
import json
import os
import sys

from tests.pipeline import message, opened, produce


async def test_the_consumer_command_stores_logs_json_and_stops_on_sigterm(settings):
    names = ("database_url", "kafka_bootstrap", "kafka_topic", "kafka_group")
    env = os.environ | {f"FIREDAMP_{name.upper()}": getattr(settings, name) for name in names}
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "firedamp", "consumer", env=env, stderr=asyncio.subprocess.PIPE
    )
    try:
        async with opened(settings) as store:
            await store.site("north")
            await produce(settings, message("north", 0, FT=1))
            await store.drained()
            assert await store.values("north") == {0: 1}
    finally:
        process.terminate()
        _, log = await process.communicate()
    assert process.returncode == 0
    assert "consuming" in [json.loads(line)["message"] for line in log.splitlines()]
