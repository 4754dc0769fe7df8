"""`firedamp consumer` with a bug put in, to show that the audit finds it."""

import sys

from aiokafka import AIOKafkaConsumer

from firedamp.cli import main
from firedamp.settings import Settings
from firedamp.store import offsets
from firedamp.store.database import Database


def commit_early():
    """Offsets advance as soon as records are fetched: in both places, since the consumer resumes from the lower."""
    fetch, settings = AIOKafkaConsumer.getmany, Settings()
    database = Database(settings)

    async def fetch_and_commit(client, *partitions, **options):
        fetched = await fetch(client, *partitions, **options)
        if ends := {partition: records[-1].offset + 1 for partition, records in fetched.items()}:
            await client.commit(ends)
            async with database.transaction() as conn:
                await offsets.advance(conn, settings.kafka_group, ends)
        return fetched

    AIOKafkaConsumer.getmany = fetch_and_commit


MUTATIONS = {"early-commit": commit_early}

if __name__ == "__main__":
    MUTATIONS[sys.argv[1]]()
    main(["consumer"])
