"""Writes the fixture with the code of the release that it runs under. README.md says how to run it."""

import gzip
import hashlib
import json
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from firedamp.local.binaries import postgres_programs
from tests import cases, servers
from tests import stack as stacks

MINE = "carb-drainage-clean"
# A worked case of each family, and the days of it that are sent.
SITES = {
    MINE: ("2025-06-02", "2025-06-05"),
    "acr-vam": ("2025-03-03", "2025-03-05"),
    "vmr0002-sealed": ("2023-01-01", "2023-01-03"),
    "car-livestock-metered": ("2023-02-01", "2023-02-03"),
    "car-nitric-tertiary": ("2025-10-24", "2025-10-25"),
}
VIEWS = ("readings", "channels", "streams_hourly", "streams_daily", "channels_hourly", "channels_daily")


def post(stack, path, body=None):
    reply = stack.client.post(f"/v1/sites/{path}", json=body)
    assert reply.is_success, reply.text
    return reply.json() if reply.content else None


def add_site(stack, site, start, end):
    """The mine's records are posted, and the others' stay in their documents."""
    document = cases.document(site)
    posted = document.pop("records") if site == MINE else []
    stack.apply(document)
    if posted:
        post(stack, f"{site}/records", posted)
    messages = [{"time": when, "values": values} for when, values in cases.rows(site) if start <= when < end and values]
    post(stack, f"{site}/readings", messages)


def operate_the_mine(stack):
    document = stack.client.get(f"/v1/sites/{MINE}").json()["document"]
    stack.apply(document, name="Gob wells, Süd shaft")
    mistaken = {"kind": "field-check", "channel": "FT-101", "time": "2025-06-03T09:00", "drift": 0.31}
    post(stack, f"{MINE}/records", mistaken)
    last = stack.client.get(f"/v1/sites/{MINE}/records").json()["items"][-1]
    post(stack, f"{MINE}/records/{last['id']}/withdraw", {"reason": "Meant for another meter"})

    for when, flow in (("2025-06-02T12:00:00-04:00", 921.4), ("2025-06-03T12:00:00-04:00", 908.2)):
        post(stack, f"{MINE}/readings", {"time": when, "values": {"FT-101": flow}})
    post(stack, f"{MINE}/readings", {"time": "2025-06-02T00:00:00-04:00", "values": {"FT-101": 913.3, "TT-199": 71.6}})
    stack.settle()
    correction = {"tag": "FT-101", "time": "2025-06-02T12:00:00-04:00", "value": 921.4}
    post(stack, f"{MINE}/corrections", correction | {"name": "Shift operator", "reason": "As on the chart recorder"})

    period = post(stack, f"{MINE}/periods", {"from": "2025-06-02", "to": "2025-06-04"})
    struck = {"tag": "AT-101", "time": "2025-06-03T08:15:00-04:00", "value": None}
    post(stack, f"{MINE}/corrections", struck | {"name": "Shift operator", "reason": "Span gas"})
    post(stack, f"{MINE}/periods/{period['id']}/revisions", {"reason": "A reading of span gas was struck out"})
    return period["id"]


def acknowledge_an_alert(stack):
    """Waits until every site's alerts have opened, as silence opens none for a while after old readings."""
    while True:
        alerts = stack.client.get("/v1/alerts").json()["items"]
        if sum(alert["kind"] == "site-silent" for alert in alerts) == len(SITES):
            break
        time.sleep(1)
    (alert,) = [alert for alert in alerts if alert["kind"] == "conflicts-waiting"]
    post(stack, f"{MINE}/alerts/{alert['id']}/acknowledge")


def make_keys(stack):
    keys = {"admin": stack.key, "reader": stack.new_key("read", [MINE]), "revoked": stack.new_key("ingest", name="old")}
    stack.run("keys", "revoke", "old", check=True)
    return keys


def replies(stack, period):
    """What the release answers, by path."""

    def get(path):
        return stack.client.get(path).raise_for_status().json()

    mine = f"/v1/sites/{MINE}"
    lists = ["versions", "versions/1", "records", "corrections", "conflicts?status=all", "rejected"]
    stored = ["/v1/sites", "/v1/audit", *(f"{mine}/{name}" for name in lists)]
    stored += [f"{mine}/periods/{period}/revisions/{number}" for number in (1, 2)]
    stored += [f"/v1/sites/{site}/versions/1" for site in SITES]
    stored += [f"{mine}/readings?tag={tag}&limit=1000" for tag in ("FT-101", "AT-101")]
    statements = [f"/v1/sites/{site}/reductions?from={start}&to={end}" for site, (start, end) in SITES.items()]
    return {
        "stored": {path: get(path) for path in stored},
        "statements": {path: get(path) for path in statements},
        "alerts": get("/v1/alerts")["items"],
    }


def view(url, name):
    rows = servers.execute(url, "SET timezone = 'UTC'", f"SELECT to_json(v) FROM reporting.{name} v")
    return [json.loads(row[0]) for row in rows]


def download(stack, period, document):
    return stack.client.get(f"/v1/sites/{MINE}/periods/{period}/revisions/2/{document}").raise_for_status().content


def main(folder):
    with TemporaryDirectory() as data, servers.running(Path(data)) as both, both.settings() as settings:
        with stacks.running(settings) as stack:
            for site, (start, end) in SITES.items():
                add_site(stack, site, start, end)
            stack.settle()
            period = operate_the_mine(stack)
            acknowledge_an_alert(stack)
            expected = {"keys": make_keys(stack), "period": period}
            stack.settle()
            expected |= replies(stack, period)
            files = {name: download(stack, period, name) for name in ("bundle", "workbook", "report")}
        expected["files"] = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
        expected["views"] = {name: view(settings.database_url, name) for name in VIEWS}
        (folder / "bundle.zip").write_bytes(files["bundle"])
        dump = [postgres_programs() / "pg_dump", "--format=custom", "--compress=9", "--file", folder / "database.dump"]
        subprocess.run([*dump, settings.database_url], check=True)
    (folder / "expected.json.gz").write_bytes(gzip.compress(json.dumps(expected).encode(), mtime=0))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
