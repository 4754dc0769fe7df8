"""No site, key or kind of work takes all of a process's connections and threads."""

import asyncio
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import AsyncExitStack
from itertools import islice

import pytest

from firedamp.api import limits
from firedamp.api.problems import Problem
from firedamp.api.shares import Caller, Share
from tests.api.sample import CSV, DOCUMENT, NOON, problem
from tests.stack import running

SIZE = limits.ShareSize(in_all=4, per_site=2, per_key=3)


async def test_a_site_and_a_key_are_each_held_to_their_part():
    share = Share("queries", SIZE)

    async def take(key, site):
        await held.enter_async_context(share.turn(Caller(key, site), 0))

    for _ in range(2):  # all turns come back
        async with AsyncExitStack() as held:
            await take("ann", "north")
            await take("ann", "north")
            with pytest.raises(Problem, match="queries for this site"):
                await take("bob", "north")
            await take("ann", "south")
            with pytest.raises(Problem, match="queries for this key"):
                await take("ann", "east")
            await take("bob", "east")
            with pytest.raises(Problem, match="other queries;"):
                await take("eve", "west")


async def test_a_free_turn_goes_to_who_holds_fewest_and_a_cancelled_wait_costs_none():
    share = Share("queries", limits.ShareSize(in_all=2, per_site=2, per_key=2))
    served = []

    async def query(key):
        async with share.turn(Caller(key, key), None):
            served.append(key)

    async with share.turn(Caller("ann", "ann"), 0):
        async with share.turn(Caller("ann", "ann"), 0):
            waiting = [asyncio.create_task(query(key)) for key in ("ann", "gone", "bob")]
            await asyncio.sleep(0)
        waiting[1].cancel()  # just after it was granted its turn
        await asyncio.wait(waiting)
    assert served == ["bob", "ann"]


def test_a_sites_24_slow_series_hold_up_no_post_upload_or_other_site(settings):
    flood = 24
    with running(settings.model_copy(update={"busy_wait_s": 0.3}), []) as stack, ThreadPoolExecutor(flood) as threads:
        client = stack.client
        for site in ("busy", "calm"):
            stack.apply(DOCUMENT, id=site)

        async def meanwhile(conn):
            await conn.exec_driver_sql("LOCK TABLE rollup_state")  # which every calculation reads
            queries = [threads.submit(client.get, "/v1/sites/busy/reductions/series?step=hour") for _ in range(flood)]
            for query in islice(as_completed(queries, 60), flood - limits.QUERIES.per_site):
                assert "busy with other queries for this site" in problem(query.result(), 503)
                assert int(query.result().headers["retry-after"]) > 0
            for site in ("busy", "calm"):
                path = f"/v1/sites/{site}/readings"
                assert client.post(path, json={"time": NOON, "values": {"FT-101": 1}}).status_code == 202
                assert client.post(path, content=CSV).status_code == 202
            assert client.get("/v1/sites/calm/readings?format=csv").status_code == 200
            return queries

        queries = stack.in_transaction(meanwhile)
        assert [query.result().status_code for query in queries].count(200) == limits.QUERIES.per_site
