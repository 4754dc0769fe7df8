"""Whether the service has recovered, and whether it holds what it acknowledged."""

import asyncio
import csv
import io
import json
import re
from collections import Counter
from contextlib import redirect_stdout, suppress
from datetime import UTC, datetime

import firedamp
from benchmarks.versions import PRESENT
from firedamp.cli import main
from firedamp.ingest.topics import KafkaUnavailable
from tests import cases
from tests.faults.load import COMMENCED, ENDED, document

PERIOD = {"from": COMMENCED.isoformat(), "to": ENDED.isoformat()}

# aiokafka leaves some of its own tasks to fail unobserved in an outage, with our adapter among the frames.
_AIOKAFKAS_OWN_TASK = re.compile(
    r"never retrieved.* defined at \S+/aiokafka/\S+ exception=(Kafka|Request|Node)\w+Error"
)

# A reading with two rows, or with two corrections, appears twice.
_STORED = """
SELECT site, tag, extract(epoch FROM time)::int8, coalesce(corrections.value, readings.value)
FROM readings JOIN channels ON channels.id = channel LEFT JOIN corrections USING (channel, time)
WHERE site IN ({})
"""


async def recovered(cluster, load):
    """Wait until every role is ready and at work, and all that was measured by now is in the totals."""
    await _ready(cluster)
    working = [role for role in cluster.consumers + cluster.workers if role.wanted]
    await asyncio.gather(load.caught_up(), *map(cluster.works, working))
    await settled(cluster)


async def _ready(cluster):
    for role in cluster.roles:
        if role.wanted:
            await cluster.answers(role, 200)


async def settled(cluster):
    async def stored():
        with suppress(KafkaUnavailable):
            return await cluster.lag.wait(None, 5)

    await cluster.until("all that Kafka holds is stored", stored)
    async with cluster.connection() as connection:
        last = await connection.fetchval("SELECT max(id) FROM stale")
        taken = "SELECT NOT EXISTS (SELECT FROM stale WHERE id <= $1)"
        await cluster.until("the workers have caught up", lambda: connection.fetchval(taken, last))


async def audit(cluster, load):
    """The broken promises, in words; none if all is well."""
    async with load.at_rest():
        await settled(cluster)
        found = [*await _readings(cluster, load), *await _rejects(cluster, load), *_replies(load), *_logs(cluster)]
        for gateway in load.gateways:
            found += await _totals(cluster, gateway)
        await _ready(cluster)
    return found


def summary(load):
    """The figures of a run that has been audited."""
    gateways = load.gateways
    replies = ", ".join(f"{count:,} × {kind}" for kind, count in sorted(load.replies().items()))
    return (
        f"{sum(len(gateway.readings) for gateway in gateways):,} readings acknowledged, "
        f"and {sum(len(gateway.garbage) for gateway in gateways):,} bad messages\n"
        f"{sum(gateway.statement['reductions_tco2e'] for gateway in gateways):,.3f} t CO2e by calc, "
        f"with {sum(len(gateway.statement['gaps']) for gateway in gateways):,} gaps\n"
        f"Posts: {replies}; the slowest 503 took {max(gateway.slowest_refusal_s for gateway in load.posting):.1f} s"
    )


def _some(what, culprits):
    return [f"{what}: {len(culprits):,}, such as {min(culprits)}"] if culprits else []


async def _readings(cluster, load):
    rows = await cluster.sql(_STORED.format(", ".join(f"'{gateway.site}'" for gateway in load.gateways)))
    copies, stored = Counter(row[:3] for row in rows), {row[:3]: row[3] for row in rows}
    sent = {(gateway.site, *key): value for gateway in load.gateways for key, value in gateway.readings.items()}
    return [
        *_some("acknowledged readings lost", sent.keys() - stored.keys()),
        *_some("readings stored that were never acknowledged", stored.keys() - sent.keys()),
        *_some("readings stored twice", [key for key, times in copies.items() if times > 1]),
        *_some("readings with another value", [key for key in sent.keys() & stored.keys() if sent[key] != stored[key]]),
        *_some("conflicts", [row[:] for row in await cluster.sql("SELECT channel, time FROM conflicts")]),
    ]


async def _rejects(cluster, load):
    """Each reject must be owed to garbage, and each piece of garbage must be kept."""
    sent = {(gateway.site, mark) for gateway in load.gateways for mark in gateway.garbage}
    kept, unfounded = set(), []
    for site, reason, payload in await cluster.sql("SELECT site, reason, payload FROM rejected"):
        kept |= {(site, mark) for mark in re.findall(r"garbage \d+", payload.decode())}
        if "garbage" not in reason:
            unfounded.append(reason)
    return _some("good messages rejected", unfounded) + _some("bad messages not kept", sent - kept)


def _replies(load):
    """A gateway may be told to come again, and may find the API gone. Nothing else is to be expected."""
    expected = "202", "503", "no connection"
    return [f"posts answered {kind}: {count}" for kind, count in load.replies().items() if kind not in expected]


def _logs(cluster):
    """An outage is a warning. A traceback means that a role took one for a bug, or has one."""

    def ours(line):
        if _AIOKAFKAS_OWN_TASK.search(line):
            return False
        return "Traceback" in line and ("aiokafka" not in line or firedamp.__path__[0] in line)

    return [
        f"tracebacks in {role.process.log}: {count}"
        for role in cluster.roles
        if role.version is PRESENT and (count := sum(map(ours, role.process.log.read_text().splitlines())))
    ]


async def _totals(cluster, gateway):
    """The whole statement, and the worker's running total, against `firedamp calc` on the gateway's own record."""
    wanted = await asyncio.to_thread(_calc, cluster.folder, gateway)

    async def get(path, **query):
        async def probe():
            reply = await cluster.client.get(path, params=query)
            return reply.status_code != 503 and reply.raise_for_status().json()

        return await cluster.until(f"{path} answers", probe)

    served = await get(f"/v1/sites/{gateway.site}/reductions", **PERIOD)
    (running,) = [total for total in (await get("/v1/reductions"))["sites"] if total["site"] == gateway.site]
    figures = {name: wanted[name] for name in ("baseline_tco2e", "project_tco2e", "reductions_tco2e")}
    gateway.statement = wanted
    try:
        cases.assert_close(running, figures, "running total", subset=True)
        cases.assert_close(served, wanted | {"pending": False}, "statement")
    except AssertionError as difference:
        return [f"{gateway.site} differs from calc: {str(difference)[:300]}"]
    return []


def calc_arguments(folder, gateway):
    """Write the gateway's own record into files, and return the arguments that give them to `firedamp`."""
    site, readings = folder / f"{gateway.site}.json", folder / f"{gateway.site}.csv"
    site.write_text(json.dumps(document(gateway.site)))
    with readings.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["tag", "time", "value"])
        for (tag, time_s), value in gateway.readings.items():
            table.writerow([tag, datetime.fromtimestamp(time_s, UTC).isoformat(), value])
    dates = [f"--{end}={date}" for end, date in PERIOD.items()]
    return ["calc", str(site), str(readings), *dates, "--json"]


def _calc(folder, gateway):
    with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
        main(calc_arguments(folder, gateway))
    return json.loads(printed.getvalue())
