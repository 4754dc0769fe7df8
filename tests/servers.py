"""The real Kafka and TimescaleDB that tests share, and a database and topic of their own for each test."""

import asyncio
import os
import secrets
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

import asyncpg
from aiokafka.admin import AIOKafkaAdminClient

from firedamp.local.kafka import Kafka
from firedamp.local.postgres import Postgres

NAMED = {name: os.environ.get(name) for name in ("FIREDAMP_KAFKA_BOOTSTRAP", "FIREDAMP_DATABASE_URL")}


def wait_for(coroutine):
    """Run a coroutine on a loop and thread of its own, so that it works beside a test's loop."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, coroutine).result()


def with_database(url, name):
    return urlsplit(url)._replace(path=f"/{name}").geturl()


def execute(url, *statements):
    """Run each statement on its own and return the last one's rows."""

    async def run():
        connection = await asyncpg.connect(url)
        try:
            return [await connection.fetch(statement) for statement in statements][-1]
        finally:
            await connection.close()

    return wait_for(run())


class Servers:
    """`kafka_bootstrap`, and a `database_url` whose role may create databases."""

    def __init__(self, kafka_bootstrap, database_url, cleanup):
        self.kafka_bootstrap = kafka_bootstrap
        self.database_url = database_url
        self._cleanup = cleanup
        self._template = None

    @contextmanager
    def database(self, template="template0"):
        """The URL of a new database, empty unless it copies a template."""
        name = f"firedamp_test_{secrets.token_hex(6)}"
        execute(self.database_url, f"CREATE DATABASE {name} TEMPLATE {template}")
        try:
            yield with_database(self.database_url, name)
        finally:
            execute(self.database_url, f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")

    @contextmanager
    def settings(self, **overrides):
        """Settings with a new migrated database, and a topic and group that nobody else uses."""
        from firedamp.settings import Settings

        name = f"test-{secrets.token_hex(6)}"
        own = {"kafka_bootstrap": self.kafka_bootstrap, "kafka_topic": f"{name}.readings", "kafka_group": name}
        with self.database(self._migrated_template()) as url:
            try:
                yield Settings(**{"database_url": url, **own, **overrides})
            finally:
                wait_for(self._delete_topics(name))

    def _migrated_template(self):
        from firedamp.settings import Settings
        from firedamp.store.migrate import upgrade

        if self._template is None:
            url = self._cleanup.enter_context(self.database())
            wait_for(upgrade(Settings(database_url=url, kafka_bootstrap=self.kafka_bootstrap)))
            name = urlsplit(url).path[1:]
            # TimescaleDB's scheduler connects to every database that it can, and one in use cannot be copied.
            execute(
                self.database_url,
                f"ALTER DATABASE {name} ALLOW_CONNECTIONS false",
                f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}'",
            )
            self._template = name
        return self._template

    async def _delete_topics(self, prefix):
        admin = AIOKafkaAdminClient(bootstrap_servers=self.kafka_bootstrap)
        try:
            await admin.start()
            if topics := [topic for topic in await admin.list_topics() if topic.startswith(prefix)]:
                await admin.delete_topics(topics)
        finally:
            await admin.close()


@contextmanager
def running(folder):
    """The servers that the environment names, else private ones with their data in `folder`."""
    bootstrap, url = NAMED.values()
    with ExitStack() as cleanup:
        bootstrap = bootstrap or cleanup.enter_context(Kafka(folder)).bootstrap
        url = url or cleanup.enter_context(Postgres(folder)).url
        yield Servers(bootstrap, url, cleanup)
