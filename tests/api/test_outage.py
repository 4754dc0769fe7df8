"""Posts while the database is down, silent, busy or read-only."""

import asyncio
import json
import threading
from base64 import urlsafe_b64encode
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from firedamp.api import deps, directory
from firedamp.ingest import forwarded, message
from firedamp.store import keys, prompt, schema
from firedamp.store.directory import Lookups
from firedamp.store.rejected import Reject
from tests.api.sample import CSV, DOCUMENT, LATER, NOON, items, problem, stored
from tests.proxy import Proxy
from tests.servers import execute
from tests.stack import running
from tests.up import eventually

MESSAGE = {"time": NOON, "values": {"FT-101": 1}}
READINGS = "/v1/sites/north-gob/readings"


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(directory, "_COMPARE_EVERY_S", 0.1)


def whole_copy(stack):
    """Wait until the API has compared all of its keys and sites with the database."""

    def compared():
        lines = stack.client.get("/metrics").text.splitlines()
        return any(line.startswith("firedamp_outage_grace_seconds") and float(line.split()[1]) for line in lines)

    eventually(compared)


@pytest.fixture(scope="module")
def service(service):
    whole_copy(service)  # at once, since the metric is that of the API which was started last
    return service


@contextmanager
def altered(servers, settings, change, back):
    name = urlsplit(settings.database_url).path[1:]
    end_sessions = f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{name}'"
    execute(servers.database_url, f"ALTER DATABASE {name} {change}", end_sessions)
    try:
        yield
    finally:
        execute(servers.database_url, end_sessions, f"ALTER DATABASE {name} {back}", end_sessions)


def down(servers, settings):
    return altered(servers, settings, "ALLOW_CONNECTIONS false", "ALLOW_CONNECTIONS true")


def test_what_existed_before_an_outage_decides_during_it_and_nothing_is_lost(servers, settings):
    with running(settings, []) as first:
        first.apply(DOCUMENT)
        first.apply(DOCUMENT, id="other")
        gateway = first.new_key("ingest", ["north-gob"])
        reader = first.new_key("read")
        past = datetime.now(UTC) - timedelta(seconds=1)
        _, expired = first.in_transaction(lambda conn: keys.create(conn, "old", ["ingest"], None, "t", expires=past))
        leaked, revoked = first.in_transaction(lambda conn: keys.create(conn, "leaked", ["ingest"], None, "t"))
    with running(settings, []) as stack:

        def post(key, path=READINGS, body=MESSAGE):
            return stack.client.post(path, json=body, headers={"Authorization": f"Bearer {key}"})

        whole_copy(stack)
        stack.in_transaction(lambda conn: keys.revoke(conn, leaked.id, "t"))
        for _ in range(2):  # by the second lookup the announcement has been followed up
            stack.client.get("/v1/me").raise_for_status()
        with down(servers, settings):
            assert post(gateway).json()["accepted"] == 1
            for _ in range(2):
                partly = post(gateway, body={"time": LATER, "values": {"FT-101": 2, "XX-1": 3}})
                assert (partly.status_code, partly.json()["rejected"]) == (202, 1)
            assert "expired" in problem(post(expired), 401)
            assert "scope" in problem(post(reader), 403)
            assert "does not cover" in problem(post(gateway, "/v1/sites/other/readings"), 403)
            for unknown in (post(revoked), post("fd_guess"), post(stack.key, "/v1/sites/new/readings")):
                assert "database" in problem(unknown, 503)
            assert "database" in problem(stack.client.post(READINGS, content=CSV), 503)
            assert "database" in problem(stack.client.get("/v1/me"), 503)
            assert "database is unavailable" in stack.client.get("/readyz").raise_for_status().json()["warning"]
        eventually(lambda: stack.client.get("/readyz").json() == {"status": "ok"})
        problem(post(revoked), 401)
    with running(settings, ["consumer"]) as stack:
        assert stored(stack, "north-gob") == {(NOON, "FT-101"): 1, (LATER, "FT-101"): 2}
        (reject,) = items(stack, "/v1/sites/north-gob/rejected")
        assert reject["origin"].startswith("post by ingest")
        assert json.loads(reject["preview"])["values"]["XX-1"] == 3


def test_posts_and_readiness_end_with_the_grace(servers, settings):
    with running(settings.model_copy(update={"outage_grace_s": 0.5}), []) as stack:
        stack.apply(DOCUMENT)
        stack.client.post(READINGS, json=MESSAGE).raise_for_status()
        with down(servers, settings):
            eventually(lambda: stack.client.get("/readyz").status_code == 503)
            refused = stack.client.post(READINGS, json=MESSAGE)
            assert "database" in problem(refused, 503)
            assert int(refused.headers["retry-after"]) > 0
            assert stack.client.get("/healthz").status_code == 200
        eventually(lambda: stack.client.post(READINGS, json=MESSAGE).status_code == 202)

        execute(settings.database_url, "ALTER TABLE api_keys RENAME TO elsewhere")
        assert "firedamp migrate" in problem(stack.client.get("/readyz"), 503)


def test_a_process_is_not_ready_before_its_releases_last_migration(settings):
    execute(settings.database_url, "UPDATE alembic_version SET version_num = '0010'")
    with running(settings, []) as stack:
        assert "firedamp migrate" in problem(stack.client.get("/readyz"), 503)
        assert "firedamp migrate" in problem(stack.client.post(READINGS, json=MESSAGE), 503)
        execute(settings.database_url, f"UPDATE alembic_version SET version_num = '{schema.latest_revision()}'")
        assert stack.client.get("/readyz").status_code == 200


async def test_posts_go_on_behind_a_stalled_link(settings, monkeypatch):
    monkeypatch.setattr(directory, "POST_WAIT_S", 0.2)
    address = urlsplit(settings.database_url)
    proxy = await Proxy().open(address.hostname, address.port)
    loop = asyncio.get_running_loop()

    def scenario():
        with running(
            settings.model_copy(update={"database_url": proxy.instead_of(settings.database_url)}), []
        ) as stack:
            stack.apply(DOCUMENT)
            whole_copy(stack)
            stack.client.post(READINGS, json=MESSAGE).raise_for_status()
            proxy.flowing.clear()
            try:
                for values in ({"FT-101": 1}, {"XX-1": 1}):
                    assert stack.client.post(READINGS, json={"time": NOON, "values": values}).status_code == 202
                assert "warning" in stack.client.get("/readyz").raise_for_status().json()
            finally:
                loop.call_soon_threadsafe(proxy.flowing.set)
            eventually(lambda: stack.client.get("/readyz").json() == {"status": "ok"})

    try:
        await asyncio.to_thread(scenario)
    finally:
        await proxy.aclose()


@pytest.mark.parametrize("table", ["api_keys", "rejected"])
def test_posts_go_on_while_a_table_is_locked(service, site, table, monkeypatch):
    monkeypatch.setattr(directory, "POST_WAIT_S", 0.2)
    monkeypatch.setattr(prompt, "_TIMEOUT_S", 0.2)
    monkeypatch.setattr(prompt, "_PAUSE_S", 0)
    path = f"/v1/sites/{site}/readings"
    service.client.post(path, json=MESSAGE).raise_for_status()

    async def post_while_locked(conn):
        await conn.exec_driver_sql(f"LOCK TABLE {table}")
        return service.client.post(path, json={"time": LATER, "values": {"FT-101": 2, "XX-1": 3}})

    assert service.in_transaction(post_while_locked).status_code == 202
    assert len(stored(service, site)) == 2
    assert len(items(service, f"/v1/sites/{site}/rejected")) == 1


def test_a_revocation_that_was_heard_counts_though_the_lookup_after_it_is_held_up(service, site, monkeypatch):
    monkeypatch.setattr(directory, "POST_WAIT_S", 0.1)
    monkeypatch.setattr(deps, "PROMPT_S", 0.3)
    secret = service.new_key("ingest")
    post = partial(service.client.post, f"/v1/sites/{site}/readings", headers={"Authorization": f"Bearer {secret}"})
    eventually(lambda: post(json=MESSAGE).status_code == 202)
    find = Lookups.find
    held_up = threading.Event()

    async def find_slowly(lookups, digests, sites):
        if digests:
            held_up.set()
            await asyncio.sleep(1)
        return await find(lookups, digests, sites)

    monkeypatch.setattr(Lookups, "find", find_slowly)
    service.in_transaction(lambda conn: keys.revoke(conn, secret[3:15], "t"))
    assert held_up.wait(60)
    assert post(json=MESSAGE).status_code in (401, 503)


def test_a_read_only_database_refuses_revoked_keys_and_large_rejects_wait_in_kafka(servers, settings):
    messages = [{"time": 1_772_366_400 + second, "values": {"XX-" + "1" * 100: second}} for second in range(8_000)]
    with running(settings, []) as stack:
        stack.apply(DOCUMENT)
        gateway = {"Authorization": f"Bearer {stack.new_key('ingest')}"}
        execute(settings.database_url, "UPDATE api_keys SET revoked = now() WHERE name = 'tests'")
        setting = "default_transaction_read_only"
        with altered(servers, settings, f"SET {setting} = on", f"RESET {setting}"):
            assert stack.client.post(READINGS, json=messages, headers=gateway).json()["rejected"] == len(messages)
            eventually(lambda: stack.client.post(READINGS, json=MESSAGE).status_code == 401)
    with running(settings, ["consumer"]) as stack:
        path = "/v1/sites/north-gob/rejected"
        parts = [stack.client.get(f"{path}/{reject['id']}/payload").content for reject in items(stack, path)]
    assert len(parts) > 1
    assert [json.loads(line) for part in parts for line in part.splitlines()] == messages


def test_a_revocation_and_a_new_document_count_at_once_in_another_process(service, site, monkeypatch):
    monkeypatch.setattr(directory, "POST_WAIT_S", deps.PROMPT_S)
    path = f"/v1/sites/{site}/readings"
    new_tag = {"time": NOON, "values": {"XX-1": 1}}
    with running(service.settings, []) as other:
        assert other.client.post(path, json=new_tag).json()["accepted"] == 0
        channel = 'XX-1 = { measures = "temperature", unit = "degF", every = "15m" }'
        service.apply(DOCUMENT.replace("[channels]", f"[channels]\n{channel}"), id=site)
        assert other.client.post(path, json=new_tag).json()["accepted"] == 1
        # With no announcement, as an older release's command does it.
        execute(service.settings.database_url, f"UPDATE api_keys SET revoked = now() WHERE id = '{other.key[3:15]}'")
        problem(other.client.post(path, json=new_tag), 401)


def test_a_consumer_that_ignores_the_header_finds_no_readings_in_a_forwarded_reject():
    theirs = json.dumps({"site": "another", **MESSAGE}).encode()
    (value,) = forwarded.encode([Reject("north-gob", "post", theirs, "another site")])
    (decoded,) = message.decode(value)
    assert (type(decoded), decoded.site) == (message.Unreadable, "north-gob")


def test_a_forwarded_reject_is_known_by_what_it_holds_and_not_by_what_it_claims():
    """Or a gateway on the shared topic could take the place of another's open reject, and so erase it."""

    def read(payload, **claims):
        (value,) = forwarded.encode([Reject("north-gob", "post", payload, "no such tag")])
        record = SimpleNamespace(headers=[forwarded.HEADER], value=json.dumps(json.loads(value) | claims).encode())
        return forwarded.read(record).messages

    theirs = read(json.dumps(MESSAGE).encode())
    assert len(theirs) == 1
    assert theirs.isdisjoint(read(b"x", fingerprints=[urlsafe_b64encode(each).decode() for each in theirs]))
