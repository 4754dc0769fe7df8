import json
import re
import signal
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import httpx
import pytest

from firedamp.api import deps, limits
from tests.api.sample import CSV, NOON, problem, stored
from tests.stack import running

MESSAGE = {"time": NOON, "values": {"FT-101": 1}}


def assert_unavailable(reply, what):
    assert what in problem(reply, 503)
    assert int(reply.headers["retry-after"]) > 0


def test_the_docs_load_everything_from_this_server(service):
    with service.client_for(None) as client:
        links = re.findall(r'(?:src|href)="(?!data:)([^"]+)"', client.get("/docs").text)
        assert len(links) == 3
        assert all(client.get(f"/{link}").status_code == 200 for link in links)
        upload = client.get("/openapi.json").json()["paths"]["/v1/sites/{site}/readings"]["post"]
    assert upload["x-scope"] == "ingest"
    assert {"dry_run", "date_order"} <= {parameter["name"] for parameter in upload["parameters"]}


@pytest.mark.parametrize(
    ("method", "path", "status"), [("GET", "/v2", 404), ("DELETE", "/v1/me", 405), ("GET", "/v1/sites/%00", 400)]
)
def test_the_frameworks_own_refusals_are_problems_with_security_headers(service, method, path, status):
    reply = service.client.request(method, path)
    problem(reply, status)
    assert reply.headers["x-content-type-options"] == "nosniff"
    assert "default-src 'self'" in reply.headers["content-security-policy"]
    assert reply.headers["cache-control"] == "no-store"


def test_a_body_other_than_readings_has_the_smaller_limit(service, site):
    reply = service.client.post(f"/v1/sites/{site}/corrections", json={"reason": "x" * limits.DOCUMENT_BYTES})
    assert "4 MiB" in problem(reply, 413)


def test_a_body_that_stops_arriving_is_given_up(service, site, monkeypatch):
    monkeypatch.setattr(limits, "BODY_IDLE_S", 0.1)
    head = f"POST /v1/sites/{site}/readings HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {service.key}\r\n"
    with socket.create_connection(("127.0.0.1", urlsplit(service.url).port), timeout=30) as connection:
        connection.sendall(f"{head}Content-Length: 100\r\n\r\n[".encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 408")


def test_a_key_past_its_rate_is_told_when_to_return_and_others_are_not_held_up(service):
    with running(service.settings.model_copy(update={"rate_limit": 0.01}), []) as slow:
        assert slow.client.get("/v1/me").status_code == 200
        refused = slow.client.get("/v1/me")
        problem(refused, 429)
        assert 1 <= int(refused.headers["retry-after"]) <= 100
        with slow.client_for(service.key) as other:
            assert other.get("/v1/me").status_code == 200


def test_a_keys_allowance_fills_again_up_to_the_burst(monkeypatch):
    limiter = limits.RateLimiter(2)

    def admitted(now_s):
        monkeypatch.setattr(limits, "monotonic", lambda: now_s)
        for count in range(100):
            try:
                limiter.spend("key")
            except limits.Problem:
                return count
        return None

    assert [admitted(now_s) for now_s in (0, 0.4, 3, 1000)] == [20, 0, 6, 20]


def test_without_kafka_posts_are_not_acknowledged_and_reads_go_on(service, site):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        silent.listen()
        changes = {"kafka_bootstrap": f"127.0.0.1:{silent.getsockname()[1]}", "kafka_timeout_s": 0.3}
        with running(service.settings.model_copy(update=changes), []) as cut_off:
            path = f"/v1/sites/{site}/readings"
            assert_unavailable(cut_off.client.post(path, json=MESSAGE), "Kafka")
            assert_unavailable(cut_off.client.post(path, content=CSV), "Kafka")
            assert_unavailable(cut_off.client.get("/readyz"), "Kafka")
            assert cut_off.client.get(path).status_code == 200
            assert cut_off.client.get("/healthz").status_code == 200


def test_a_database_that_does_not_answer_counts_as_down(service, monkeypatch):
    monkeypatch.setattr(deps, "PROMPT_S", 0.2)

    async def ask_while_locked(conn):
        await conn.exec_driver_sql("LOCK TABLE api_keys")
        return service.client.get("/v1/me")

    assert_unavailable(service.in_transaction(ask_while_locked), "database")


def test_the_api_process_logs_json_keeps_sites_out_of_metrics_and_stops_despite_an_open_stream(service, site):
    command = [sys.executable, "-m", "firedamp", "api", "--port", "0"]
    with subprocess.Popen(command, env=service.env, stderr=subprocess.PIPE, text=True) as process:
        try:
            port = next(line["port"] for line in map(json.loads, process.stderr) if "port" in line)
            url, headers = f"http://127.0.0.1:{port}", {"Authorization": f"Bearer {service.key}"}
            with httpx.Client(base_url=url, headers=headers, timeout=60) as client:
                posted = client.post(f"/v1/sites/{site}/readings", json=MESSAGE)
                metrics = client.get("/metrics", headers={"Authorization": ""}).text
                with client.stream("GET", f"/v1/sites/{site}/live") as stream:
                    assert stream.status_code == 200
                    process.send_signal(signal.SIGTERM)
                    stream.read()  # raises if the server gives up waiting and drops the connection
            log = [json.loads(line) for line in process.stderr]
            assert process.wait() == 0
        finally:
            process.kill()
    assert 'method="POST",route="/v1/sites/{site}/readings",status="202"} 1.0' in metrics
    assert site not in metrics
    (line,) = [line for line in log if line.get("request_id") == posted.headers["x-request-id"]]
    assert (line["path"], line["status"], line["key"].split()[0]) == (f"/v1/sites/{site}/readings", 202, "tests")
    assert service.key not in str(log)
    assert not [line for line in log if line["level"] == "error"]
    assert stored(service, site) == {(NOON, "FT-101"): 1}
