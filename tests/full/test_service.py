"""Closing and the worker, while an administrator compresses and decompresses."""

import gzip

import pytest

from firedamp.store import sites
from tests import cases
from tests.full.test_compression import COMPRESS, DECOMPRESS
from tests.reports.support import dates
from tests.reports.test_closing import CLEAN, Site
from tests.servers import execute

TONNES = pytest.approx(cases.expected(CLEAN)["reductions_tco2e"], rel=1e-9)


@pytest.fixture
def site(stack, request):
    """One whose readings are late rows in compressed chunks, in part."""
    site = Site(stack, request.node.callspec.id, cases.document(CLEAN))
    header, *lines = gzip.decompress(cases.readings_path(CLEAN).read_bytes()).splitlines(keepends=True)
    for part in (lines[:300] + lines[400:], lines[300:400]):
        execute(stack.settings.database_url, COMPRESS)
        site.post("readings", files={"file": ("readings.csv", b"".join([header, *part]))})
        stack.settle(site.id)
    return site


@pytest.fixture
def once_in_a_snapshot(stack, monkeypatch):
    """Runs a statement from another session, after the next snapshot has begun and before it reads a reading."""
    load = sites.load
    statements = []

    async def loading(conn, *arguments):
        stored = await load(conn, *arguments)
        if statements and await conn.get_isolation_level() == "REPEATABLE READ":
            execute(stack.settings.database_url, statements.pop())
        return stored

    monkeypatch.setattr(sites, "load", loading)
    yield statements.append
    assert not statements


@pytest.mark.parametrize("by_hand", [COMPRESS, DECOMPRESS], ids=["recompressed", "decompressed"])
def test_a_period_closes_whole(site, once_in_a_snapshot, by_hand):
    once_in_a_snapshot(by_hand)
    period = site.post("periods", dates(CLEAN))

    assert period["reductions_tco2e"] == TONNES
    assert site.verified(period)["reductions_tco2e"] == TONNES


@pytest.mark.parametrize("by_hand", [COMPRESS], ids=["asked"])
def test_a_statement_and_a_preview_are_refused_rather_than_wrong(site, once_in_a_snapshot, by_hand):
    once_in_a_snapshot(by_hand)
    assert site.request("GET", "reductions", params=dates(CLEAN)).status_code == 503
    assert site.get("reductions", **dates(CLEAN))["reductions_tco2e"] == TONNES

    once_in_a_snapshot(DECOMPRESS)
    record = {"kind": "calibration", "channel": "FT-101", "time": "2025-06-01"}
    assert site.request("POST", "records", json=record, params={"dry_run": True}).status_code == 503
    assert site.request("POST", "records", json=record, params={"dry_run": True}).is_success
