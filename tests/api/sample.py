"""A small site, and the fixtures that the tests of the API and its commands share."""

import itertools

import pytest

from tests.stack import running

DOCUMENT = """
id = "north-gob"
timezone = "America/New_York"
protocol = "carb-mmc-2014"
activity = "drainage"
commenced = 2025-06-01
gwp = 25

[channels]
FT-101 = { measures = "flow", unit = "acfm", every = "15m", range = [0, 3000] }
AT-101 = { measures = "methane", unit = "%", every = "15m" }
TT-101 = { measures = "temperature", unit = "degF", every = "15m" }
PT-101 = { measures = "pressure", unit = "psia", every = "15m" }
TE-201 = { measures = "temperature", unit = "degF", every = "15m" }

[devices.flare]
kind = "enclosed-flare"
operating = "TE-201"

[streams.gob-1]
source = "post-mining-gob-well"
flow = "FT-101"
methane = "AT-101"
temperature = "TT-101"
pressure = "PT-101"
to = ["flare"]
"""

NOON = "2026-03-01T12:00:00Z"
LATER = "2026-03-01T12:15:00Z"
CSV = f"time,FT-101,AT-101\n{NOON},412.5,61.2\n{LATER},410,61\n".encode()
FIELD_CHECK = {"kind": "field-check", "channel": "FT-101", "time": "2026-03-01T09:00", "drift": 0.01}

_numbers = itertools.count(1)


@pytest.fixture(scope="module")
def service(module_settings):
    """The API and a consumer."""
    with running(module_settings, ["consumer"]) as stack:
        yield stack


@pytest.fixture
def site(service):
    """The id of a new site."""
    return service.apply(DOCUMENT, id=f"site-{next(_numbers)}")


def items(stack, path, **params):
    """A whole list, once the consumer has caught up."""
    stack.settle()
    found = []
    while True:
        reply = stack.client.get(path, params=params)
        assert reply.status_code == 200, reply.text
        found += reply.json()["items"]
        if reply.json()["next"] is None:
            return found
        params["cursor"] = reply.json()["next"]


def stored(stack, site, **params):
    return {(r["time"], r["tag"]): r["value"] for r in items(stack, f"/v1/sites/{site}/readings", **params)}


def problem(reply, status):
    """The detail of a reply that must be a problem document with this status."""
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    assert reply.json()["status"] == status
    return reply.json()["detail"]
