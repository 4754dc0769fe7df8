"""A post with no options skips the framework. Its reply must be the route's own."""

import gzip
import json

import pytest

from tests.api.sample import NOON

MESSAGE = json.dumps({"time": NOON, "values": {"FT-101": 1}}).encode()
LINE = b"gas FT-101=1,XX-1=2 1772366400\n"
BODIES = [MESSAGE, LINE, gzip.compress(MESSAGE), b"", b"{", b" " * 30_000 + MESSAGE]


def assert_same(client, site, body, headers):
    def post(**params):
        reply = client.post(f"/v1/sites/{site}/readings", content=body, headers=headers, params=params)
        steady = {name: value for name, value in reply.headers.items() if name not in ("date", "x-request-id")}
        return reply.status_code, steady, reply.content

    assert post() == post(growing="false")


@pytest.mark.parametrize("media_type", ["application/json", "text/plain"])
def test_each_kind_of_body(service, site, media_type):
    for body in BODIES:
        assert_same(service.client, site, body, {"Content-Type": media_type})


def test_each_refusal(service, site):
    keys = [service.new_key("read"), service.new_key("ingest", ["elsewhere"]), "unknown"]
    for header in ["", "Bearer", f"Basic {service.key}", f"bearer  {service.key}", *(f"Bearer {key}" for key in keys)]:
        assert_same(service.client, site, MESSAGE, {"Authorization": header})
    assert_same(service.client, "no-such-site", MESSAGE, {})
    assert_same(service.client, site, MESSAGE, {"Content-Encoding": "br"})
