"""Alerts and the event stream as a client meets them, with a receiver of our own for the webhook."""

import hashlib
import hmac
import itertools
import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest

from firedamp.alerts import webhook
from firedamp.api import feeds
from firedamp.settings import Settings, SettingsError
from firedamp.store import keys, outbox
from tests.api.sample import problem
from tests.pipeline import document
from tests.servers import execute
from tests.stack import running
from tests.up import eventually

SECRET = "a secret of the tests"
SLOT_S = 900

_numbers = itertools.count(1)


class Receiver(ThreadingHTTPServer):
    """`answers` holds the statuses to give a site's next events; None never answers."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.posts, self.answers, self.closing = [], {}, threading.Event()

    def of(self, site):
        return [(body["event"], status) for body, status, *_ in self.posts if body["alert"]["site"] == site]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        raw = self.rfile.read(int(self.headers["Content-Length"]))
        body = json.loads(raw)
        status = (self.server.answers.get(body["alert"]["site"]) or [204]).pop(0)
        self.server.posts.append((body, status, raw, self.headers))
        if status is None:
            self.server.closing.wait()
        else:
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def receiver():
    with Receiver() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


@pytest.fixture(scope="module")
def stack(module_settings, receiver):
    hook = {"webhook_url": f"http://127.0.0.1:{receiver.server_port}/hook", "webhook_secret": SECRET}
    with running(module_settings.model_copy(update=hook)) as stack:
        yield stack


class Flare:
    """A site that began two days ago, with a healthy reading in the slot before this one."""

    def __init__(self, stack):
        self.stack, self.slot = stack, int(time.time()) // SLOT_S * SLOT_S
        commenced = time.strftime("%Y-%m-%d", time.gmtime(self.slot - 2 * 86400))
        self.id = stack.apply(document(f"flare-{next(_numbers)}", commenced=commenced))
        self.path = f"/v1/sites/{self.id}"
        self.send(-1)
        stack.settle(self.id)

    def send(self, slots, **values):
        message = {"time": self.slot + slots * SLOT_S, "values": {"FT": 400, "AT": 60, "TE": 1500} | values}
        self.stack.client.post(f"{self.path}/readings", json=message).raise_for_status()

    def alerts(self, **params):
        return self.stack.client.get(f"{self.path}/alerts", params=params).json()["items"]

    @contextmanager
    def events(self, client=None):
        with (client or self.stack.client).stream("GET", f"{self.path}/live") as reply:
            assert reply.headers["content-type"].startswith("text/event-stream")
            yield (line for line in reply.iter_lines() if line)


@pytest.fixture
def flare(stack):
    return Flare(stack)


def state(lines, wanted=lambda _: True):
    """The next state that is `wanted`."""
    deadline = time.monotonic() + 60
    for line in lines:
        assert time.monotonic() < deadline
        if line.startswith("data: ") and wanted(found := json.loads(line.removeprefix("data: "))):
            return found
    pytest.fail("the stream ended")


def shown(found):
    return {reading["tag"]: (reading["value"], reading["unit"], reading["valid"]) for reading in found["readings"]}


def test_alerts_are_listed_paged_and_acknowledged_by_those_who_may(stack, flare):
    flare.send(0, TE=80, unknown=1)
    eventually(lambda: len(flare.alerts()) == 2)

    first = stack.client.get(f"{flare.path}/alerts", params={"limit": 1}).json()
    (second,) = flare.alerts(cursor=first["next"])
    assert first["items"][0]["id"] > second["id"]
    other = Flare(stack)
    with stack.client_for(stack.new_key("operate", [other.id])) as stranger:
        assert stranger.get("/v1/alerts").json()["items"] == []
        problem(stranger.post(f"{other.path}/alerts/{second['id']}/acknowledge"), 404)
    with stack.client_for(stack.new_key("operate", [flare.id], name="control room")) as operator:
        assert [alert["id"] for alert in operator.get("/v1/alerts").json()["items"]] == [
            first["items"][0]["id"],
            second["id"],
        ]
        seen = operator.post(f"{flare.path}/alerts/{second['id']}/acknowledge").json()
    assert seen["acknowledged_by"].startswith("control room")
    assert stack.client.post(f"{flare.path}/alerts/{second['id']}/acknowledge").json() == seen
    log = stack.client.get(f"{flare.path}/audit").json()["items"]
    assert [entry["detail"]["id"] for entry in log if entry["action"] == "alert.acknowledge"] == [second["id"]]

    stack.client.post(f"{flare.path}/rejected/dismiss", json={"reason": "a typing error"})
    (closed,) = eventually(lambda: flare.alerts(status="closed"))
    assert (closed["kind"], len(flare.alerts()), len(flare.alerts(status="all"))) == ("rejects-waiting", 1, 2)
    line = 'firedamp_alerts_tco2e_per_hour{kind="device-off"} 6.1'
    eventually(lambda: line in stack.client.get("/metrics").text)


def test_the_webhook_is_signed_and_retried_in_order_while_the_worker_goes_on(stack, flare, receiver, monkeypatch):
    monkeypatch.setattr(webhook, "TIMEOUT_S", 1.0)
    monkeypatch.setattr(outbox, "_FIRST_WAIT_S", 0.1)
    receiver.answers[flare.id] = [None, 500, 307]

    flare.send(0, TE=80)
    (alert,) = eventually(flare.alerts)
    stack.client.post(f"{flare.path}/alerts/{alert['id']}/acknowledge")
    correction = {"tag": "TE", "time": alert["since"], "value": 1500, "name": "A", "reason": "a loose wire"}
    stack.client.post(f"{flare.path}/corrections", json=correction).raise_for_status()

    eventually(lambda: len(receiver.of(flare.id)) == 6)
    opening = [("alert.opened", status) for status in (None, 500, 307, 204)]
    assert receiver.of(flare.id) == [*opening, ("alert.acknowledged", 204), ("alert.closed", 204)]
    posts = [post for post in receiver.posts if post[0]["alert"]["site"] == flare.id]
    assert len({body["id"] for body, *_ in posts}) == 3
    assert posts[0][0]["alert"] == alert
    for _, _, raw, headers in posts:
        parts = dict(part.split("=") for part in headers["Firedamp-Signature"].split(","))
        assert parts["v1"] == hmac.new(SECRET.encode(), parts["t"].encode() + b"." + raw, hashlib.sha256).hexdigest()
        assert abs(time.time() - int(parts["t"])) < 300
    eventually(lambda: not execute(stack.settings.database_url, "SELECT FROM webhook_outbox"))


@pytest.mark.parametrize(
    ("url", "secret", "named"),
    [("http://127.0.0.1/token", None, "SECRET"), ("token", "s", "URL"), ("http://127.0.0.1:x/token", "s", "URL")],
)
def test_a_webhook_that_cannot_work_is_refused_without_being_quoted(url, secret, named):
    with pytest.raises(SettingsError, match=f"FIREDAMP_WEBHOOK_{named}") as refusal:
        webhook.check(Settings(webhook_url=url, webhook_secret=secret))
    assert "token" not in str(refusal.value)


def test_the_stream_follows_the_latest_measured_reading_the_total_and_the_alerts(stack, flare):
    with flare.events() as lines:
        first = state(lines)
        assert shown(first) == {"FT": (400, "scfm", True), "AT": (60, "%", True), "TE": (1500, "degF", True)}
        assert [device["state"] for device in first["devices"]] == ["on"]

        flare.send(0, TE=80, AT=140)
        assert shown(off := state(lines, lambda found: found["devices"][0]["state"] == "off"))["AT"] == (
            140,
            "%",
            False,
        )

        flare.send(-2, FT=111)
        late = state(lines, lambda found: found["total"]["reductions_tco2e"] > first["total"]["reductions_tco2e"])
        assert shown(late) == shown(off)
        assert (
            late["total"]["reductions_tco2e"] == stack.client.get(f"{flare.path}/reductions").json()["reductions_tco2e"]
        )

        flare.send(0, TE=80, AT=140, unknown=1)
        (alert,) = state(lines, lambda found: found["alerts"])["alerts"]
        stack.client.post(f"{flare.path}/alerts/{alert['id']}/acknowledge")
        state(lines, lambda found: found["alerts"][0]["acknowledged"])


def test_a_stream_keeps_alive_through_an_outage_of_the_database(servers, stack, flare, monkeypatch):
    monkeypatch.setattr(feeds, "KEEP_ALIVE_S", 0.2)
    name = urlsplit(stack.settings.database_url).path[1:]
    with flare.events() as lines:
        state(lines)
        try:
            execute(
                servers.database_url,
                f"ALTER DATABASE {name} ALLOW_CONNECTIONS false",
                f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}'",
            )
            assert len(list(itertools.islice((line for line in lines if line == ": keep-alive"), 6))) == 6
        finally:
            execute(servers.database_url, f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
        flare.send(0, FT=555)
        state(lines, lambda found: shown(found)["FT"][0] == 555)


def test_clients_share_one_listener_and_only_the_revoked_one_is_ended(stack, flare):
    listening = """SELECT FROM pg_stat_activity WHERE datname = current_database()
                   AND (query ILIKE 'LISTEN%firedamp_site%' OR state = 'idle in transaction')"""
    with stack.client_for(stack.new_key("read")) as client, flare.events(client) as doomed, flare.events() as lines:
        state(doomed), state(lines)
        eventually(lambda: len(execute(stack.settings.database_url, listening)) <= 1)

        key_id = client.get("/v1/me").json()["id"]
        stack.in_transaction(lambda conn: keys.revoke(conn, key_id, "tests"))

        assert list(doomed)[-2] == "event: revoked"
        flare.send(0, FT=555)
        state(lines, lambda found: shown(found)["FT"][0] == 555)
    eventually(lambda: "firedamp_live_clients 0.0" in stack.client.get("/metrics").text)
