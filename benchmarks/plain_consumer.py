"""The consumer that one would write in an afternoon: aiokafka, `json` and `executemany`, a transaction a batch."""

import asyncio
import json
from datetime import datetime

import asyncpg
from aiokafka import AIOKafkaConsumer

from firedamp.settings import Settings

_INSERT = "INSERT INTO readings (channel, time, value, quality) VALUES ($1, $2, $3, 192) ON CONFLICT DO NOTHING"
_BATCH_RECORDS = 2_000


async def main() -> None:
    settings = Settings()
    sql = await asyncpg.connect(settings.database_url)
    ids = {(site, tag): channel for site, tag, channel in await sql.fetch("SELECT site, tag, id FROM channels")}
    async with AIOKafkaConsumer(
        settings.kafka_topic,
        bootstrap_servers=settings.kafka_bootstrap,
        group_id=settings.kafka_group,
        enable_auto_commit=False,
        auto_offset_reset="earliest",
    ) as consumer:
        print("consuming", flush=True)
        while True:
            rows = []
            for records in (await consumer.getmany(timeout_ms=200, max_records=_BATCH_RECORDS)).values():
                for record in records:
                    message = json.loads(record.value)
                    time = datetime.fromisoformat(message["time"])
                    rows += [(ids[message["site"], tag], time, value) for tag, value in message["values"].items()]
            if rows:
                async with sql.transaction():
                    await sql.executemany(_INSERT, rows)
                await consumer.commit()
                print(f"stored {len(rows)}", flush=True)


if __name__ == "__main__":
    asyncio.run(main())
