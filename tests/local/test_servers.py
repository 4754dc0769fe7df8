import socket
import stat

import asyncpg
import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from firedamp.local.files import LocalError
from firedamp.local.kafka import Kafka
from firedamp.local.ports import HOST, remembered_port
from firedamp.local.postgres import Postgres
from tests.servers import execute


@pytest.fixture
def folder(tmp_path):
    """Closed to other users, and with a name that configuration files and shells stumble over."""
    folder = tmp_path / "Zeche Königsborn, 'Nord'"
    folder.mkdir(mode=0o700)
    return folder


def test_postgres_keeps_its_address_and_commits_through_a_kill(folder):
    with Postgres(folder) as server:
        url = server.url
        execute(url, "CREATE EXTENSION timescaledb", "CREATE TABLE kept AS SELECT 7 AS value")
        server.kill()
        with pytest.raises(ConnectionRefusedError):
            execute(url, "SELECT 1")
        server.config["work_mem"] = "5MB"
        server.start()

        query = "SELECT value, current_setting('work_mem'), current_setting('fsync') FROM kept"
        assert tuple(execute(url, query)[0]) == (7, "5MB", "on")
        with pytest.raises(asyncpg.InvalidPasswordError):
            execute(url.replace("@", "0@"), "SELECT 1")

        server.config["work_mem"] = "plenty"
        with pytest.raises(LocalError, match='invalid value for parameter "work_mem"'):
            server.restart()
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700


async def test_kafka_keeps_its_address_and_acknowledged_messages_through_a_kill(folder):
    with Kafka(folder) as server:
        bootstrap = server.bootstrap
        async with AIOKafkaProducer(bootstrap_servers=bootstrap, acks="all") as producer:
            await producer.send_and_wait("kept", b"7")
        server.kill()
        server.start()

        async with AIOKafkaConsumer("kept", bootstrap_servers=bootstrap, auto_offset_reset="earliest") as consumer:
            assert (await consumer.getone()).value == b"7"


def test_a_remembered_port_is_given_up_only_when_it_is_taken(tmp_path):
    port = remembered_port(tmp_path / "port")

    assert remembered_port(tmp_path / "port") == port
    with socket.create_server((HOST, port)):
        assert remembered_port(tmp_path / "port") != port
