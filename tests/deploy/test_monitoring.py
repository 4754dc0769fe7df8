"""The SQL views, the Grafana dashboard's queries and the Prometheus rules."""

import json
import re
import secrets
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args
from urllib.parse import urlsplit

import asyncpg
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from firedamp.store.alerts import Kind
from tests import cases
from tests.pipeline import document
from tests.servers import execute
from tests.up import eventually

ROOT = Path(__file__).parents[2]
DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboard.json").read_text("utf-8"))
QUERIES = {panel["title"]: target["rawSql"] for panel in DASHBOARD["panels"] for target in panel["targets"]}
QUERIES |= {v["name"]: v["query"] for v in DASHBOARD["templating"]["list"] if v["type"] == "query"}
PROMETHEUS = ROOT / "deploy/prometheus"
RULES = [rule for group in yaml.safe_load((PROMETHEUS / "rules.yaml").read_text())["groups"] for rule in group["rules"]]
OPERATIONS = (ROOT / "docs/operations.md").read_text("utf-8")
SITES = {"carb-drainage-clean": "FT-101", "car-nitric-secondary": "FT-101"}


@pytest.fixture(scope="module")
def reader(stack):
    """The URL of a role made by reader.sql, on a database that holds a mine, a nitric acid plant and an alert."""
    for name in SITES:
        stack.apply(cases.document(name))
        messages = [{"time": time, "values": values} for time, values in cases.rows(name)[-400:]]
        stack.client.post(f"/v1/sites/{name}/readings", json=messages).raise_for_status()
    stack.settle()
    eventually(lambda: stack.client.get("/v1/alerts").json()["items"])

    url, role, password = stack.settings.database_url, f"reader_{secrets.token_hex(6)}", secrets.token_hex(16)
    script = (ROOT / "deploy/grafana/reader.sql").read_text().replace("firedamp_reader", role)
    execute(url, *script.split(";\n")[:-1], f"ALTER ROLE {role} PASSWORD '{password}'")
    parts = urlsplit(url)
    yield parts._replace(netloc=f"{role}:{password}@{parts.netloc.rpartition('@')[2]}").geturl()
    execute(url, f"DROP OWNED BY {role}", f"DROP ROLE {role}")


def expanded(query, site):
    """With its variables and macros replaced as Grafana's PostgreSQL data source does."""
    for macro, text in {
        "${site:sqlstring}": f"'{site}'",
        "${tag:sqlstring}": f"'{SITES[site]}'",
        "$__timeFilter(time)": "time BETWEEN '2010-01-01T00:00:00Z' AND '2040-01-01T00:00:00Z'",
        "$__timeGroupAlias(time, $__interval)": 'floor(extract(epoch from time)/600)*600 AS "time"',
    }.items():
        query = query.replace(macro, text)
    return query


@pytest.mark.parametrize("title", QUERIES)
def test_each_query_of_the_dashboard_gives_the_reader_rows(reader, title):
    for site in SITES:
        rows = execute(reader, expanded(QUERIES[title], site))
        assert rows
        if "time" in dict(rows[0]):
            assert any(row[-1] is not None for row in rows)


@pytest.mark.parametrize(
    "statement", ["SELECT * FROM api_keys", "SELECT * FROM rejected", "DELETE FROM reporting.alerts"]
)
def test_the_reader_can_do_nothing_else(reader, statement):
    with pytest.raises(asyncpg.InsufficientPrivilegeError):
        execute(reader, "SET default_transaction_read_only = off", statement)


@pytest.mark.parametrize("step", ["hour", "day"])
@pytest.mark.parametrize("site", SITES)
def test_the_views_agree_with_the_api(stack, reader, site, step):
    first, last = cases.rows(site)[-300][0][:10], cases.rows(site)[-1][0][:10]
    params = {"from": first, "to": last, "step": step}
    served = stack.client.get(f"/v1/sites/{site}/rollups", params=params).json()["items"]
    view = {"hour": "streams_hourly", "day": "streams_daily"}[step]
    where = f"site = '{site}' AND date >= '{first}' AND date < '{last}'"
    rows = execute(reader, f"SELECT * FROM reporting.{view} WHERE {where} ORDER BY time, stream")

    shared = sorted(served[0].keys() & dict(rows[0]).keys() - {"time", "date"})
    assert len(shared) >= 5
    assert [[row[key] for key in shared] for row in rows] == [[row[key] for key in shared] for row in served]


def test_readings_have_their_correction_and_the_unit_in_which_they_were_sent(stack, reader):
    given = document("units")
    given["channels"]["TE"]["changes"] = [{"from": "2025-03-01T07:15", "unit": "degC"}]
    stack.apply(given)
    times = ["2025-03-01T12:00:00Z", "2025-03-01T12:15:00Z", "2025-03-01T12:30:00Z"]
    messages = [{"time": time, "values": {"TE": 900}} for time in times]
    stack.client.post("/v1/sites/units/readings", json=messages).raise_for_status()
    stack.settle("units")
    for time, value in ((times[1], 1), (times[1], 2), (times[2], None)):
        correction = {"tag": "TE", "time": time, "value": value, "name": "A", "reason": "the chart recorder"}
        stack.client.post("/v1/sites/units/corrections", json=correction).raise_for_status()

    query = "SELECT value, unit, corrected, sent_value FROM reporting.readings WHERE site = 'units' ORDER BY time"
    rows = [tuple(row) for row in execute(reader, query)]
    assert rows == [(900, "degF", False, 900), (2, "degC", True, 900), (None, "degC", True, 900)]


def test_the_manual_has_every_view_and_column(reader):
    query = "SELECT table_name, column_name FROM information_schema.columns WHERE table_schema = 'reporting'"
    names = {name for row in execute(reader, query) for name in row}
    assert {"readings", "totals"} <= names
    assert {name for name in names if f"`{name}`" not in OPERATIONS} == set()


def test_each_metric_in_a_rule_is_exported_and_each_that_is_exported_is_in_the_manual(stack, reader):
    families = list(text_string_to_metric_families(stack.client.get("/metrics").text))  # the roles share a process
    used = {name for rule in RULES for name in re.findall(r"firedamp_\w+", rule["expr"])}
    labels = {name for rule in RULES for name in re.findall(r'(\w+)=~?"', rule["expr"])} - {"job"}

    assert used
    assert used <= {sample.name for family in families for sample in family.samples}
    assert labels <= {label for family in families for sample in family.samples for label in sample.labels}
    own = {family.name for family in families if re.fullmatch(r"firedamp_\w+(?<!_created)", family.name)}
    assert {name for name in own if f"`{name}" not in OPERATIONS} == set()


def test_the_manual_says_what_to_do_about_each_alert():
    names = [*get_args(Kind), *(rule["alert"] for rule in RULES)]
    assert [name for name in names if f"| `{name}` |" not in OPERATIONS] == []


@pytest.mark.parametrize("arguments", [("check", "rules", "rules.yaml"), ("test", "rules", "rules.test.yaml")])
def test_promtool_accepts_the_rules(arguments):
    promtool = shutil.which("promtool", path=Path(sys.executable).parent) or "promtool"
    done = subprocess.run([promtool, *arguments], cwd=PROMETHEUS, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
