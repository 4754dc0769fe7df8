"""An upgrade under load: an earlier release's roles, the migration, and the present roles beside and after them."""

import asyncio
import json
import re
import sys
import time
from collections import Counter
from contextlib import asynccontextmanager

import httpx

from benchmarks.versions import PRESENT, ROOT, checked_out
from firedamp.local.process import run_tool
from tests import cases, servers
from tests.faults.audit import PERIOD, audit, calc_arguments, recovered, settled, summary
from tests.faults.cluster import Cluster
from tests.faults.load import sending
from tests.faults.roles import Role, environment

_KINDS = "api", "consumer", "worker"
_WATCH_S = 15
"""How long each step is watched, other than the one with both releases at work."""

_MOST_RECOMPUTES = 2
"""The new engine works out each hour once. Live and late readings add some, but far from as many again."""

_ALERTS = "/v1/alerts"
_SITE = "/v1/sites/posts-1"
_READS = (
    "/v1/sites",
    "/v1/reductions",
    _ALERTS,
    "/v1/audit",
    *(
        f"{_SITE}/{route}"
        for route in ("reductions", "reductions/series", "rollups", "readings", "rejected", "periods")
    ),
)

_NEW_ALERTS = "SELECT FROM alerts WHERE kind = 'hold' AND closed IS NULL"
_COMPRESSES = "SELECT compression_enabled FROM timescaledb_information.hypertables WHERE hypertable_name = 'readings'"
_COMPRESS = "SELECT compress_chunk(chunk) FROM show_chunks('readings') AS chunk"


class TwoReleases(Cluster):
    """One role of each kind from each release. The earlier one makes the database, and its roles start first."""

    def __init__(self, folder, release, server_url):
        super().__init__(folder, timeouts={})
        self.release = release
        self.old = [Role(f"{kind}-old", folder, release) for kind in _KINDS]
        self.new = [Role(f"{kind}-new", folder) for kind in _KINDS]
        self.roles = self.old + self.new
        self.api = self.new[0]
        self.consumers = [role for role in self.roles if role.kind == "consumer"]
        self.workers = [role for role in self.roles if role.kind == "worker"]
        self.balanced = [self.old[0]]
        self._server_url = server_url

    def serving(self):
        return self.balanced

    async def firedamp(self, version, *arguments):
        """Run a command of that version, and return what it printed."""
        command = [sys.executable, "-m", "firedamp", *arguments]
        env = environment(version, {"database_url": self.url})
        return await asyncio.to_thread(run_tool, f"run `firedamp {arguments[0]}`", command, env=env, cwd=ROOT)

    def _first_roles(self):
        return self.old

    async def _new_database(self):
        if not self._server_url:
            return await super()._new_database()
        return self._cleanup.enter_context(servers.Servers(None, self._server_url, None).database())

    async def _link_database(self, role):
        return self.url

    async def _install(self):
        await self.firedamp(self.release, "migrate")
        printed = await self.firedamp(self.release, "keys", "create", "faults", "--scope", "admin")
        (key,) = [line for line in printed.splitlines() if line.startswith("fd_")]
        return key


class Upgrade:
    """The steps, in order. `found` gathers the broken promises."""

    def __init__(self, cluster, load):
        self.cluster = cluster
        self.load = load
        self.found = []
        self._late = {}

    async def store_history(self, weeks):
        """One day in the middle stays with each gateway, to come while both releases are at work."""
        async with self.step(f"{self.cluster.release.name} stores {weeks} weeks of history"):
            for gateway in self.load.gateways:
                gateway.upload(gateway.backlog(days=weeks * 3))
                self._late[gateway] = gateway.backlog(days=1)
                gateway.upload(gateway.backlog(days=weeks * 4))
            await recovered(self.cluster, self.load)
            ((compresses,),) = await self.cluster.sql(_COMPRESSES)
            if compresses:
                async with self.load.at_rest():  # or compressing may deadlock with a write
                    await settled(self.cluster)
                    print(f"  {len(await self.cluster.sql(_COMPRESS))} chunks compressed")

    async def start_too_early(self, *, stay):
        """The new roles need not work yet, but must wait and do no harm. The API must not ask for requests."""
        cluster = self.cluster
        async with self.step("the new roles start before the migration", excused=cluster.new):
            for role in cluster.new:
                await role.start()
            for role in cluster.new:
                await cluster.until(f"{role.name} answers", lambda role=role: cluster.status(role))
            await asyncio.sleep(_WATCH_S)
            for role in cluster.new:
                if await cluster.status(role) == 200:
                    self.found.append(f"{role.name} is ready before the migration")
            await self.load.stored_from_now()
        if not stay:
            await self._stop(*cluster.new)

    async def migrate(self):
        async with self.step("firedamp migrate, while the old roles run", excused=self.cluster.new):
            began = time.monotonic()
            retries = (await self.cluster.firedamp(PRESENT, "migrate")).count("tried again")
            print(f"  the command took {time.monotonic() - began:.1f} s, and began again {retries} times")
            await asyncio.sleep(_WATCH_S)
            await self.load.stored_from_now()

    async def run_together(self, together_s):
        cluster = self.cluster
        async with self.step("both releases run side by side"):
            ((hours,),) = await cluster.sql("SELECT count(*) FROM rollups_hourly")
            written = -await self._hours_written()
            for role in cluster.new:
                if not role.wanted:
                    await role.start()
                await cluster.answers(role, 200)
            cluster.balanced.append(cluster.api)
            setbacks = await self._engine_setbacks(together_s / 2)
            for gateway, messages in self._late.items():
                gateway.upload(messages)
            setbacks += await self._engine_setbacks(together_s / 2)
            written += await self._hours_written()
            print(f"  the workers wrote {written:,.0f} hourly rollups, of {hours:,} that there were")
            print(f"  a site went back to the older engine {setbacks} times")
            if setbacks or written > _MOST_RECOMPUTES * hours + self._live_hours(together_s):
                self.found.append("the workers of the two releases erase each other's rollups")
            self.found += await audit(cluster, self.load)
            await self._audit_old_api()

    def _live_hours(self, seconds):
        """A generous bound on the hours that are written for live readings: some for each site in each second."""
        return 20 * len(self.load.gateways) * seconds

    async def _hours_written(self):
        running = [role for role in self.cluster.workers if role.wanted]
        return sum([await self.cluster.metric(role, "firedamp_worker_hours_total") for role in running])

    async def _engine_setbacks(self, watch_s):
        """How often, in that time, a site's rollups are seen to go back to an older engine."""
        setbacks, before = 0, {}
        deadline = time.monotonic() + watch_s
        async with self.cluster.connection() as connection:
            while time.monotonic() < deadline:
                engines = dict(await connection.fetch("SELECT site, engine FROM rollup_state"))
                setbacks += sum(engines[site] < engine for site, engine in before.items())
                before = engines
                await asyncio.sleep(0.1)
        return setbacks

    async def _audit_old_api(self):
        """It must give its own release's figures, and never make something else of the new engine's rollups."""
        cluster, gateway = self.cluster, self.load.posting[0]
        async with self.load.at_rest():
            await settled(cluster)
            wanted = json.loads(await cluster.firedamp(cluster.release, *calc_arguments(cluster.folder, gateway)))
            reply = await cluster.client.get(f"{cluster.old[0].url}{_SITE}/reductions", params=PERIOD)
        try:
            cases.assert_close(reply.json(), wanted, "statement", subset=True)
        except AssertionError as difference:
            self.found.append(f"the old API differs from its own calc: {str(difference)[:300]}")

    async def stop_old_roles(self):
        for role in self.cluster.old:
            async with self.step(f"{role.name} stops"):
                await self._stop(role)
                await self.load.stored_from_now()
        await recovered(self.cluster, self.load)

    async def _stop(self, *roles):
        self.cluster.balanced = [api for api in self.cluster.balanced if api not in roles]
        for role, status in zip(roles, await asyncio.gather(*(role.terminate() for role in roles)), strict=True):
            if status != 0:
                self.found.append(f"{role.name} ended with status {status} on SIGTERM")

    @asynccontextmanager
    async def step(self, title, excused=()):
        """Report what the step did to the posts, to storage and to each role. The `excused` need not serve."""
        print(f"{time.strftime('%X')} {title}", flush=True)
        began, replies = time.time(), self.load.replies()
        logged = {role: len(_log(role)) for role in self.cluster.roles}
        yield
        posts = ", ".join(f"{count} × {kind}" for kind, count in sorted((self.load.replies() - replies).items()))
        print(f"  posts: {posts}; the longest wait for storage: {await self.load.stored_since(began):.1f} s")
        for role in self.cluster.roles:
            if role.wanted:
                await self._report(role, excused=role in excused)
            for complaint, count in _complaints(_log(role)[logged[role] :]).most_common(5):
                print(f"    {role.name} logged {count} × {complaint}", flush=True)

    async def _report(self, role, *, excused):
        ready = await self.cluster.client.get(f"{role.url}/readyz")
        print(f"  {role.name}: {'ready' if ready.is_success else ready.text[:200]}")
        if role.kind != "api":
            return
        failed = {path: status for path in _READS if (status := await self._read(role, path)) != httpx.codes.OK}
        if excused:
            print(f"    {len(failed)} of {len(_READS)} reads failed", *sorted(set(failed.values())))
            failed = {path: status for path, status in failed.items() if status != httpx.codes.SERVICE_UNAVAILABLE}
        elif failed.keys() == {_ALERTS} and role.version is not PRESENT and await self.cluster.sql(_NEW_ALERTS):
            print(f"    {_ALERTS} fails, as docs/upgrading.md says, since there are alerts of a kind that it lacks")
            return
        self.found += [f"{role.name} answered {status} at {path}" for path, status in failed.items()]

    async def _read(self, api, path):
        """The status. An old API may fail once on each connection, whose prepared statements the migration outdated."""
        tries = 1 if api.version is PRESENT else self.cluster.settings.database_pool_size
        for _ in range(tries):
            reply = await self.cluster.client.get(api.url + path, params=PERIOD if path.startswith(_SITE) else None)
            if reply.is_success:
                break
        return reply.status_code


def _log(role):
    return role.process.log.read_text().splitlines() if role.process.log.exists() else []


def _complaints(lines):
    """How often each warning and error was logged, with the start of its cause."""
    complaints = Counter()
    for line in lines:
        entry = json.loads(line) if line.startswith("{") else {"level": "error", "message": line}
        if entry["level"] != "info":
            raised = re.findall(r"^[\w.]*[a-z]: .*", entry.get("exception", ""), re.MULTILINE)
            cause = entry.get("error") or "".join(raised[-1:])
            complaints[f"{entry['message'][:120]} {cause[:160]}".strip()] += 1
    return complaints


async def run(options, folder):
    """Returns what went wrong."""
    release = checked_out(options.upgrade_from, folder / "release")
    began = time.monotonic()
    async with TwoReleases(folder, release, options.database) as cluster, sending(cluster, options.seed) as load:
        upgrade = Upgrade(cluster, load)
        await upgrade.store_history(options.weeks)
        await upgrade.start_too_early(stay=options.migrate_late)
        await upgrade.migrate()
        await upgrade.run_together(options.together)
        await upgrade.stop_old_roles()
        found = upgrade.found + await audit(cluster, load)
        print(
            f"\nUpgraded from {release.name} in {(time.monotonic() - began) / 60:.1f} minutes", summary(load), sep="\n"
        )
        return list(dict.fromkeys(found))
