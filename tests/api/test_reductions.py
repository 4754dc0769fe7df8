"""The statement, series, rollups and all-sites routes."""

import asyncio
import csv
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection

import pytest

from firedamp.api import limits
from firedamp.queries import fleet
from tests import cases, pipeline
from tests.stack import running

CASE = "carb-drainage-gaps"
SITE = f"/v1/sites/{CASE}"
PERIOD = {"from": "2025-10-13", "to": "2025-11-22"}
AUTUMN = {"from": "2025-11-01", "to": "2025-11-04"}
TONNES_PER_SLOT = 800 * 15 * 0.5 * 0.0423 * 0.000454 * (25 - 0.995 * 2.744 - 0.005 * 25)


@pytest.fixture(scope="module")
def client(stack):
    stack.apply(cases.EXAMPLES / f"{CASE}.toml")
    assert stack.client.post(f"{SITE}/readings", content=cases.readings_path(CASE).read_bytes()).status_code == 202
    stack.settle(CASE)
    return stack.client


def get(client, path, **query):
    reply = client.get(path, params=query)
    assert reply.status_code == 200, reply.text
    return reply.json()


def test_hours_add_up_to_days_of_24_and_25_hours(client):
    hours = get(client, f"{SITE}/rollups", step="hour", only="gob-flare", **AUTUMN)["items"]
    days = get(client, f"{SITE}/rollups", step="day", only="gob-flare", **AUTUMN)["items"]
    assert [day["hours"] for day in days] == [24, 25, 24]
    assert {"2025-11-02T01:00:00-04:00", "2025-11-02T01:00:00-05:00"} <= {hour["time"] for hour in hours}
    for day in days:
        for key in ("volume_scf", "ch4_scf", "operating_hours"):
            assert day[key] == pytest.approx(sum(hour[key] for hour in hours if hour["date"] == day["date"]))
        assert day["share_measured"] + day["share_substituted"] + day["share_excluded"] == pytest.approx(1)
    assert days[0]["share_substituted"] == pytest.approx(5.25 / 24)  # FT-101 is out from 18:45


def test_an_hours_concentration_is_weighted_by_flow(client):
    rows = [values for time, values in cases.rows(CASE) if time.startswith("2025-10-14T06")]
    reply = get(client, f"{SITE}/rollups", step="hour", only="gob-engine", **{"from": "2025-10-14T06:00"}, limit=1)
    (column,) = [column for column in reply["columns"] if column["role"] == "concentration"]
    weighted = sum(row["FT-201"] * row["AT-201"] for row in rows) / sum(row["FT-201"] for row in rows)
    assert reply["items"][0][column["key"]] == pytest.approx(weighted / (1 if column["unit"] == "%" else 100))


def test_a_channels_availability_shows_its_gap(client):
    days = get(client, f"{SITE}/rollups", by="channel", only="AT-201", **{"from": "2025-10-23", "to": "2025-10-25"})
    assert [(day["availability"], day["mean"] is None) for day in days["items"]] == [(13 / 24, False), (0, True)]


@pytest.mark.parametrize("route", ["rollups", "reductions/series"])
def test_pages_and_csv_hold_the_same_rows(client, route):
    query = AUTUMN | {"step": "hour"}
    whole = get(client, f"{SITE}/{route}", **query)["items"]
    paged, cursor = [], ""
    while cursor is not None:
        page = get(client, f"{SITE}/{route}", **query, limit=20, cursor=cursor)
        paged, cursor = paged + page["items"], page["next"]
    cases.assert_close(paged, whole)
    text = client.get(f"{SITE}/{route}", params=query | {"format": "csv", "limit": 20}).text
    assert [row["time"] for row in csv.DictReader(text.splitlines())] == [row["time"] for row in whole]
    assert client.get(f"{SITE}/{route}", params=query | {"cursor": "12"}).status_code == 422


def test_each_point_of_the_series_is_the_protocol_applied_so_far(client):
    points = get(client, f"{SITE}/reductions/series", step="hour", **PERIOD)["items"]
    assert len(points) == 40 * 24 + 1
    for point in points[::240]:
        wanted = cases.state(cases.document(CASE), cases.readings(CASE), PERIOD["from"], point["to"])
        assert point["reductions_tco2e"] == pytest.approx(wanted["reductions_tco2e"], rel=1e-9)


@pytest.mark.parametrize(
    ("query", "field"),
    [({"from": "2025-11-02", "to": "2025-11-01"}, "to"), ({"from": "soon"}, "from"), ({"from": "1900-01-01"}, "to")],
)
def test_a_bad_range_names_its_end(client, query, field):
    reply = client.get(f"{SITE}/reductions", params=query)
    assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, field)


def post_slot(stack, site, slots_ago):
    moment = datetime.now(UTC) - slots_ago * timedelta(minutes=15)
    message = {"time": moment.isoformat(), "values": {"FT": 800, "AT": 50, "TE": 1400}}
    assert stack.client.post(f"/v1/sites/{site}/readings", json=message).status_code == 202
    stack.settle(site)


def test_the_running_total_rises_and_the_sum_covers_the_keys_sites(stack, client):
    commenced = (datetime.now(UTC) - timedelta(days=400)).date()
    for site in ("east", "west"):
        stack.apply(pipeline.document(site, commenced=commenced.isoformat()))
        post_slot(stack, site, 1)
    post_slot(stack, "east", 0)
    east = get(client, "/v1/sites/east/reductions")
    assert east["reductions_tco2e"] == pytest.approx(2 * TONNES_PER_SLOT)
    assert east["from"].startswith(f"{commenced.year + 1}-{commenced.month:02}")
    with stack.client_for(stack.new_key("read", ["east", "west"])) as limited:
        both = get(limited, "/v1/reductions")
    assert [site["site"] for site in both["sites"]] == ["east", "west"]
    assert both["reductions_tco2e"] == pytest.approx(3 * TONNES_PER_SLOT)
    dated = get(client, "/v1/reductions", **PERIOD)
    assert dated["reductions_tco2e"] == pytest.approx(cases.expected(CASE)["reductions_tco2e"])


def test_the_fleet_comes_whole_unless_a_page_is_asked_for(stack, client):
    for number in range(3):
        stack.apply(pipeline.document(f"fleet-{number}"))
    whole = get(client, "/v1/reductions", **PERIOD)
    assert whole["next"] is None
    pages, cursor = [], ""
    while cursor is not None:
        pages.append(get(client, "/v1/reductions", **PERIOD, limit=2, cursor=cursor))
        cursor = pages[-1]["next"]
    assert len(pages) > 1
    assert [site["site"] for page in pages for site in page["sites"]] == sorted(site["site"] for site in whole["sites"])
    assert sum(page["creditable_tonnes"] for page in pages) == whole["creditable_tonnes"] > 0
    for query, field in ({"cursor": pages[0]["next"]}, "limit"), ({"limit": 2, "cursor": "?"}, "cursor"):
        reply = client.get("/v1/reductions", params=query)
        assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, field)


def test_a_long_fleet_query_gives_way_to_others_and_ends_when_its_caller_leaves(settings, monkeypatch):
    begun = []
    calculated = fleet.calculated

    async def slowly(*arguments):
        begun.append(time.monotonic())
        await asyncio.sleep(0.2)
        return await calculated(*arguments)

    monkeypatch.setattr(fleet, "calculated", slowly)
    sites, callers = 20, limits.QUERIES.per_site
    with running(settings, []) as stack, ExitStack() as connections:
        for number in range(sites):
            stack.apply(pipeline.document(f"fleet-{number}"))
        for _ in range(callers):
            connection = HTTPConnection(stack.client.base_url.host, stack.client.base_url.port)
            connections.callback(connection.close)
            connection.request("GET", "/v1/reductions?from=2025-10-13&to=2025-10-14", headers=stack.client.headers)
        while len(begun) < callers:
            time.sleep(0.01)
        assert len(get(stack.client, "/v1/reductions")["sites"]) == sites
        connections.close()
        while time.monotonic() - begun[-1] < 1:
            time.sleep(0.05)
    assert len(begun) < callers * (sites - 1)


def test_a_statement_says_when_readings_await_the_worker(settings):
    with running(settings, roles=["consumer"]) as stack:
        stack.apply(pipeline.document("idle"))
        post_slot(stack, "idle", 0)
        assert get(stack.client, "/v1/sites/idle/reductions")["pending"]
        assert get(stack.client, "/v1/reductions")["pending"]


def test_the_worker_returns_to_a_site_that_sends_nothing(settings):
    with running(settings.model_copy(update={"worker_clock_s": 0.1}), roles=["worker"]) as stack:
        stack.apply(pipeline.document("silent"))
        passes, deadline = set(), time.monotonic() + 60
        while len(passes - {None}) < 3:
            assert time.monotonic() < deadline
            passes.add(stack.in_transaction(last_pass))


async def last_pass(conn):
    return (await conn.exec_driver_sql("SELECT computed FROM rollup_state")).scalar()
