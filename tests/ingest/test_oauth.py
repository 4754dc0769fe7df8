"""Getting and renewing tokens. tests/deploy/test_security.py signs in to Kafka with them."""

import asyncio
import re
import time
from types import SimpleNamespace

import pytest
from pydantic import ValidationError

from firedamp.ingest import oauth
from firedamp.settings import Settings
from tests.oauth import TokenEndpoint, unsigned_token
from tests.pipeline import eventually

OAUTH = {"kafka_security_protocol": "SASL_SSL", "kafka_sasl_mechanism": "OAUTHBEARER"}


def tokens(**source):
    return oauth.tokens(Settings(**OAUTH, **source))


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=time.time(), time=lambda: clock.now)
    monkeypatch.setattr(oauth, "time", clock)
    monkeypatch.setattr(oauth, "_shared", {})
    return clock


async def test_clients_share_a_token_which_is_renewed_early_and_serves_while_the_endpoint_is_down(clock, caplog):
    async def renewed():
        return await provider.token() != first

    async def logged():
        return caplog.records

    with TokenEndpoint("service", 100) as endpoint:
        provider = tokens(**endpoint.settings)
        (first,) = set(await asyncio.gather(*(tokens(**endpoint.settings).token() for _ in range(10))))
        assert endpoint.issued == 1

        endpoint.answer = 503, "away"
        clock.now += 60
        assert await provider.token() == first
        await eventually(logged)
        assert await provider.token() == first
        clock.now += 40
        with pytest.raises(oauth.NoToken):
            await provider.token()

        endpoint.answer = None
        clock.now += 2
        await eventually(renewed)


async def test_a_file_is_read_again(clock, tmp_path):
    provider = tokens(kafka_oauth_token_file=tmp_path / "token", kafka_oauth_extensions="logicalCluster=a-1,pool=b")
    for token in ("opaque", unsigned_token("service", clock.now + 1000)):
        (tmp_path / "token").write_text(f"{token}\n")
        assert await provider.token() == token
        clock.now += 60
    assert provider.extensions() == {"logicalCluster": "a-1", "pool": "b"}


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({"kafka_oauth_token_command": "sh -c 'echo no role >&2; exit 3' hunter2"}, "status 3: no role"),
        ({"kafka_oauth_token_command": "echo token: hunter2"}, "a token and nothing else"),
        ({"kafka_oauth_token_command": "true"}, "a token and nothing else"),
        ({"kafka_oauth_token_command": "no-such-program hunter2"}, "no-such-program"),
        ({"kafka_oauth_token_command": f"echo {unsigned_token('service', 1)}"}, "expired"),
        ({"kafka_oauth_token_file": "no-such-file"}, "no-such-file"),
    ],
)
async def test_a_faulty_source_is_explained_without_its_secret(clock, caplog, source, cause):
    with pytest.raises(oauth.NoToken):
        await tokens(**source).token()
    (record,) = caplog.records
    assert cause in record.error and "hunter2" not in record.error


@pytest.mark.parametrize(
    ("answer", "cause"),
    [(None, "401: .*invalid_client"), ((200, "<html>"), "access_token"), ((200, "[]"), "access_token")],
)
async def test_a_faulty_answer_is_explained(clock, caplog, answer, cause):
    with TokenEndpoint("service", 100) as endpoint, pytest.raises(oauth.NoToken):
        endpoint.answer = answer
        await tokens(**endpoint.settings | {"kafka_oauth_client_secret": "hunter2"}).token()
    assert re.search(f"FIREDAMP_KAFKA_OAUTH_TOKEN_URL.*{cause}", caplog.records[-1].error)


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({}, "exactly one of"),
        ({"kafka_oauth_token_command": "a", "kafka_oauth_token_file": "b"}, "exactly one of"),
        ({"kafka_oauth_token_url": "https://login.example.com/token"}, "FIREDAMP_KAFKA_OAUTH_CLIENT_SECRET"),
        ({"kafka_oauth_token_file": "b", "kafka_security_protocol": "SSL"}, "FIREDAMP_KAFKA_SECURITY_PROTOCOL"),
        ({"kafka_oauth_token_file": "b", "kafka_oauth_extensions": "pool"}, "kafka_oauth_extensions"),
    ],
)
def test_incomplete_settings_are_named(given, named):
    with pytest.raises(ValidationError, match=named):
        Settings(**OAUTH | given)
