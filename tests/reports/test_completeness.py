"""Closing counts the readings outside its snapshot, and never freezes fewer."""

import pytest

from firedamp.reports import closing
from tests import cases
from tests.reports.support import dates
from tests.reports.test_closing import CLEAN, Site
from tests.servers import execute

PAST_THE_TRIGGERS = "SET session_replication_role = replica"
HIDE = """
WITH gone AS (DELETE FROM readings WHERE time >= '2025-06-03 10:00Z' AND time < '2025-06-04 10:00Z' RETURNING *)
INSERT INTO hidden SELECT * FROM gone
"""
PUT_BACK = "WITH back AS (DELETE FROM hidden RETURNING *) INSERT INTO readings SELECT * FROM back"


def test_a_period_is_never_closed_short(stack, monkeypatch):
    site = Site.of_case(stack, CLEAN)
    url = stack.settings.database_url
    execute(url, "CREATE TABLE hidden (LIKE readings)")
    ask = closing.ask
    short = iter([True, True, True, True, False])

    async def ask_while_a_day_is_hidden(*arguments, **options):
        if next(short):
            execute(url, PAST_THE_TRIGGERS, HIDE)
        try:
            return await ask(*arguments, **options)
        finally:
            execute(url, PUT_BACK)

    monkeypatch.setattr(closing, "ask", ask_while_a_day_is_hidden)
    reply = site.request("POST", "periods", json=dates(CLEAN))
    assert reply.status_code == 503, reply.text
    assert "readings of FT-101 in the period, but only" in reply.json()["detail"]
    assert site.get("periods")["items"] == []

    period = site.post("periods", dates(CLEAN))
    assert site.verified(period)["reductions_tco2e"] == pytest.approx(cases.expected(CLEAN)["reductions_tco2e"])
