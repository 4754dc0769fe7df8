"""The roles on servers that insist on TLS, with SCRAM, OAuth and the ACLs of deploy/kafka-acls.sh in Kafka."""

import asyncio
import json
import os
import shutil
import ssl
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
import trustme
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import TopicAuthorizationFailedError
from cryptography.hazmat.primitives import serialization

from firedamp.ingest import clients, durability, topics
from firedamp.ingest.producer import KafkaUnavailable, Producer
from firedamp.local.binaries import kafka_class_path
from firedamp.local.kafka import Kafka
from firedamp.local.ports import HOST
from firedamp.local.postgres import Postgres
from firedamp.settings import Settings
from firedamp.store.migrate import upgrade
from tests import pipeline
from tests.deploy import flare
from tests.oauth import TokenEndpoint, unsigned_token
from tests.servers import execute, wait_for
from tests.up import eventually, up

ACLS = Path(__file__).parents[2] / "deploy" / "kafka-acls.sh"
LOGIN = 'org.apache.kafka.common.security.scram.ScramLoginModule required username="admin" password="admin-secret";'
UNSIGNED_TOKENS = (
    "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
    'unsecuredLoginStringClaim_sub="broker";'
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds ca.pem, server.pem (a key and certificate that it signed) and other-ca.pem."""
    folder = tmp_path_factory.mktemp("secured")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    issued = authority.issue_cert(HOST)
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
    pkcs8 = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (folder / "server.pem").write_bytes(pkcs8 + issued.cert_chain_pems[0].bytes())
    return folder


@pytest.fixture(scope="module")
def postgres(folder):
    """The URL of a database whose owner is no superuser, and may connect by TLS alone."""
    with Postgres(folder) as server:
        execute(
            server.url, "CREATE ROLE service LOGIN PASSWORD 'service-secret'", "CREATE DATABASE secured OWNER service"
        )
        certificate = shutil.copy(folder / "server.pem", server.data)
        os.chown(certificate, server.data.stat().st_uid, -1)
        Path(certificate).chmod(0o600)
        (server.data / "pg_hba.conf").write_text(f"hostssl all all {HOST}/32 scram-sha-256\n")
        server.config |= {"ssl": "on", "ssl_cert_file": "server.pem", "ssl_key_file": "server.pem"}
        server.restart()
        yield f"postgresql://service:service-secret@{HOST}:{server.port}/secured"


@pytest.fixture(scope="module")
def kafka(folder):
    trust = {"ssl.truststore.type": "PEM", "ssl.truststore.location": folder / "ca.pem"}
    config = {
        "listener.security.protocol.map": "CLIENT:SASL_SSL,CONTROLLER:PLAINTEXT",
        "sasl.enabled.mechanisms": "SCRAM-SHA-512,OAUTHBEARER",
        "listener.name.client.oauthbearer.sasl.jaas.config": UNSIGNED_TOKENS,
        "listener.name.client.oauthbearer.connections.max.reauth.ms": 600_000,  # so connections end with their tokens
        "sasl.mechanism.inter.broker.protocol": "SCRAM-SHA-512",
        "listener.name.client.scram-sha-512.sasl.jaas.config": LOGIN,
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "server.pem",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:admin;User:ANONYMOUS",  # the node itself, on its controller listener
    }
    users = [
        f"--add-scram=SCRAM-SHA-512=[name={name},password={name}-secret]" for name in ("admin", "service", "north")
    ]
    admin = trust | {"security.protocol": "SASL_SSL", "sasl.mechanism": "SCRAM-SHA-512", "sasl.jaas.config": LOGIN}
    (folder / "admin.properties").write_text("".join(f"{name}={value}\n" for name, value in admin.items()))
    # Maven has Kafka's tools, but not the scripts that a release starts them with.
    tool = folder / "bin" / "kafka-acls.sh"
    tool.parent.mkdir()
    java = f"java -XX:TieredStopAtLevel=1 -Dorg.slf4j.simpleLogger.defaultLogLevel=warn -cp '{kafka_class_path()}'"
    tool.write_text(f'#!/bin/sh\nexec {java} org.apache.kafka.tools.AclCommand "$@"\n')
    tool.chmod(0o755)

    with Kafka(folder, config | trust, format_options=users) as server:
        options = ["--bootstrap-server", server.bootstrap, "--command-config", folder / "admin.properties"]
        for grant in (["service", "service"], ["gateway", "north", "north"]):
            subprocess.run([ACLS, *grant, *options], env=os.environ | {"KAFKA_HOME": str(folder)}, check=True)
        untrusted = [
            "--allow-principal",
            "User:untrusted",
            "--topic",
            "untrusted",
            "--operation",
            "Create",
            "--operation",
            "Write",
        ]
        subprocess.run([tool, "--add", *untrusted, *options], check=True)
        wait_for(create_site_topics(login("admin", server.bootstrap, folder)))
        yield {
            "kafka_bootstrap": server.bootstrap,
            "kafka_security_protocol": "SASL_SSL",
            "kafka_sasl_username": "service",
            "kafka_sasl_password": "service-secret",
            "kafka_ssl_ca_file": folder / "ca.pem",
        }


def login(user, bootstrap, folder):
    return {
        "bootstrap_servers": bootstrap,
        "security_protocol": "SASL_SSL",
        "ssl_context": ssl.create_default_context(cafile=folder / "ca.pem"),
        "sasl_mechanism": "SCRAM-SHA-512",
        "sasl_plain_username": user,
        "sasl_plain_password": f"{user}-secret",
    }


async def create_site_topics(options):
    admin = AIOKafkaAdminClient(**options)
    await admin.start()
    await admin.create_topics([NewTopic(f"firedamp.readings.{site}", 1, 1) for site in ("north", "north-gob")])
    await admin.close()


@pytest.fixture(scope="module")
def service(folder, postgres, kafka):
    url = f"{postgres}?sslmode=verify-full&sslrootcert={folder / 'ca.pem'}"
    env = {f"FIREDAMP_{name.upper()}": str(value) for name, value in (kafka | {"database_url": url}).items()}
    with up(folder, "--port", 0, env=env) as running, running.client() as client:
        for site in ("north", "north-gob", "posted"):
            flare.create(client, site)
        yield SimpleNamespace(client=client, database_url=url, logs=running.data / "logs")


@pytest.fixture
def gateway(folder, kafka):
    """How the gateway of the site north signs in."""
    return login("north", kafka["kafka_bootstrap"], folder)


async def produce(options, topic, messages):
    async with AIOKafkaProducer(acks="all", **options) as producer:
        for message in messages:
            await producer.send_and_wait(topic, json.dumps(message).encode())


def test_a_posted_reading_reaches_the_total_and_no_password_reaches_the_logs(service):
    flare.send(service.client, "posted", 0)

    assert flare.total(service.client, "posted", hours=1) > 0
    assert not any("service-secret" in log.read_text() for log in service.logs.iterdir())


async def test_the_service_may_check_each_of_its_topics(service, kafka):
    report = await durability.check(Settings(**kafka))
    assert (len(report.topics), report.unchecked) == (3, [])


def test_a_gateway_speaks_for_its_own_site_and_no_other(service, gateway):
    wait_for(produce(gateway, "firedamp.readings.north", flare.hour("north", 0) + flare.hour("north-gob", 0)))

    assert flare.total(service.client, "north", hours=1) > 0
    eventually(lambda: len(execute(service.database_url, "SELECT 1 FROM rejected")) == 4)
    assert flare.total(service.client, "north-gob", hours=0) == 0


@pytest.mark.parametrize("topic", ["firedamp.readings", "firedamp.readings.north-gob"])
async def test_a_gateway_may_write_to_no_other_topic(service, gateway, topic):
    with pytest.raises(TopicAuthorizationFailedError):
        await produce(gateway, topic, flare.hour("north-gob", 1))


async def test_a_gateway_may_not_read(gateway):
    async with AIOKafkaConsumer("firedamp.readings.north", auto_offset_reset="earliest", **gateway) as consumer:
        with pytest.raises(TopicAuthorizationFailedError):
            await consumer.getone()


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [("kafka_sasl_password", "invalid credentials"), ("kafka_ssl_ca_file", "certificate verify failed")],
)
async def test_kafka_is_not_used_with_a_wrong_password_or_an_unknown_certificate(folder, kafka, wrong, cause, caplog):
    producer = Producer(Settings(**kafka | {wrong: str(folder / "other-ca.pem")}))

    with pytest.raises(KafkaUnavailable):
        await producer.check()
    await producer.close()
    assert cause in caplog.text


def with_oauth(kafka, **source):
    no_password = {"kafka_sasl_username": None, "kafka_sasl_password": None}
    return kafka | no_password | {"kafka_sasl_mechanism": "OAUTHBEARER", "kafka_timeout_s": 60} | source


async def test_every_client_signs_in_with_oauth_and_outlives_its_tokens(folder, kafka, settings):
    life_s = 3
    with TokenEndpoint("admin", life_s, folder / "server.pem") as endpoint:
        own = {"database_url": settings.database_url, "kafka_topic": "oauth", "kafka_group": "oauth"}
        oauth = Settings(**with_oauth(kafka, **endpoint.settings), **own)
        producer = Producer(oauth)
        async with pipeline.opened(oauth) as store, pipeline.consuming(oauth), clients.administering(oauth) as admin:
            await store.site("oauth")
            await admin.list_topics()  # on a connection whose token will have expired by its next request
            for minute in range(3):
                await producer.send("oauth", [pipeline.message("oauth", minute, FT=1)])
                await store.drained()
                await asyncio.sleep(life_s * (minute < 2))
                await producer.check()
            assert len(await store.values("oauth")) == 3
            assert "oauth" in await admin.list_topics()
        await producer.close()
        assert await durability.check(oauth) == (["oauth"], [], [])
    assert endpoint.issued >= 3


async def test_a_token_from_a_file_is_taken_unless_the_broker_refuses_it(kafka, tmp_path, caplog):
    (tmp_path / "good").write_text(unsigned_token("north", time.time() + 600))
    report = await durability.check(Settings(**with_oauth(kafka, kafka_oauth_token_file=tmp_path / "good")))
    assert report.topics == ["firedamp.readings.north"]

    (tmp_path / "token").write_text("not-a-web-token")
    with pytest.raises(KafkaUnavailable):
        await durability.check(Settings(**with_oauth(kafka, kafka_oauth_token_file=tmp_path / "token")))
    assert "refused the OAuth token" in caplog.text


async def test_a_user_who_may_not_read_settings_still_creates_a_safe_topic_and_is_told_it_is_unchecked(folder, kafka):
    command = f"echo {unsigned_token('untrusted', time.time() + 600)}"
    untrusted = Settings(**with_oauth(kafka, kafka_oauth_token_command=command), kafka_topic="untrusted")
    await topics.ensure(untrusted)
    admin = Settings(
        **kafka | {"kafka_sasl_username": "admin", "kafka_sasl_password": "admin-secret"}, kafka_topic="untrusted"
    )

    async def found():
        return (await durability.check(admin)) == (["untrusted"], [], [])

    await pipeline.eventually(found)
    assert await durability.check(untrusted) == (["untrusted"], [], ["untrusted"])


async def test_postgres_is_not_used_without_tls_or_with_an_unknown_certificate(folder, postgres):
    with pytest.raises(Exception, match="no encryption"):
        await upgrade(Settings(database_url=f"{postgres}?sslmode=disable"))
    with pytest.raises(ssl.SSLCertVerificationError):
        await upgrade(Settings(database_url=f"{postgres}?sslmode=verify-full&sslrootcert={folder / 'other-ca.pem'}"))
