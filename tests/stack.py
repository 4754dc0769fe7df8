"""The service as its users meet it: the API on a real port, with a consumer and a worker.

Each role has a thread and an event loop of its own in the test's process, which starts far sooner than three
processes would. Tests of signals and crashes start real ones with `stack.env`.
"""

import asyncio
import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path

import httpx
import pytest

from tests.servers import wait_for

ROLES = {"consumer": "firedamp.ingest.consumer", "worker": "firedamp.rollup.worker"}


class Role:
    """Runs `await run(settings, stop)` on a thread."""

    def __init__(self, run, settings):
        self._loop = asyncio.new_event_loop()
        self._stop = asyncio.Event()
        self._error = None
        self._thread = threading.Thread(target=self._main, args=(run, settings), daemon=True)
        self._thread.start()

    def _main(self, run, settings):
        try:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(run(settings, self._stop))
        except BaseException as error:
            self._error = error

    def check(self):
        if self._error is not None:
            raise AssertionError("a role of the stack died") from self._error

    def ask_to_stop(self):
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stop.set)

    def join(self):
        self._thread.join(60)
        assert not self._thread.is_alive(), "a role of the stack did not stop"
        self.check()


class Stack:
    """`client` is an httpx client with `key`, an admin's; `env` is the environment for the `firedamp` command."""

    def __init__(self, settings, url, roles):
        self.settings, self.url, self._roles = settings, url, roles
        self.key = self.new_key("admin", name="tests")
        self.client = self.client_for(self.key)
        given = settings.model_dump(exclude_defaults=True, exclude_none=True) | {"url": url, "api_key": self.key}
        self.env = os.environ | {f"FIREDAMP_{name.upper()}": str(value) for name, value in given.items()}

    def client_for(self, key):
        # No TLS here, and loading the system's certificates would cost each client a tenth of a second.
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        return httpx.Client(base_url=self.url, headers=headers, timeout=120, verify=False, trust_env=False)

    def on_database(self, work):
        """The result of `await work(database)`."""
        from firedamp.store.database import Database

        async def run():
            database = Database(self.settings)
            try:
                return await work(database)
            finally:
                await database.close()

        return wait_for(run())

    def in_transaction(self, work):
        """The result of `await work(conn)`."""

        async def run(database):
            async with database.transaction() as conn:
                return await work(conn)

        return self.on_database(run)

    def new_key(self, scope, sites=None, name=None):
        """The secret of a new key."""
        from firedamp.store import keys

        return self.in_transaction(lambda conn: keys.create(conn, name or scope, [scope], sites, "tests"))[1]

    def apply(self, document, **changes):
        """Store a site from a path, a text or a dict, with top-level keys changed (as `id="other"`); returns its id."""
        from firedamp.site import parse_document

        if not isinstance(document, dict):
            document = parse_document(document.read_bytes() if isinstance(document, Path) else document)
        document = document | changes
        reply = self.client.put(f"/v1/sites/{document['id']}", json=document)
        assert reply.is_success, reply.text
        return document["id"]

    def run(self, *arguments, **options):
        """Run the `firedamp` command against this stack, as a process."""
        command = [sys.executable, "-m", "firedamp", *map(str, arguments)]
        return subprocess.run(command, **{"env": self.env, "capture_output": True, "text": True} | options)

    def settle(self, site=None, timeout_s=120):
        """Wait until all that Kafka now holds is stored, and the worker has nothing left for the site (or for any)."""
        from sqlalchemy import exists, select, true

        from firedamp.ingest.lag import Lag
        from firedamp.store.stale import stale

        deadline = time.monotonic() + timeout_s
        marked = select(exists().select_from(stale).where(true() if site is None else stale.c.site == site))

        def still_waiting(what):
            self.check()
            assert time.monotonic() < deadline, f"after {timeout_s} s, {what}"

        async def wait(database):
            lag = Lag(self.settings, database)
            try:
                while not await lag.wait(site, 2):
                    still_waiting("Kafka still holds messages that are not stored")
            finally:
                await lag.close()
            while "worker" in self._roles:
                async with database.transaction() as conn:
                    if not await conn.scalar(marked):
                        return
                still_waiting("the worker still has stale marks")
                await asyncio.sleep(0.02)

        self.on_database(wait)

    def check(self):
        for role in self._roles.values():
            role.check()


@contextmanager
def running(settings, roles=tuple(ROLES)):
    """A Stack of the API and these other roles. It has no request limit, unless `settings` was given one."""
    from firedamp.api import server

    if "rate_limit" not in settings.model_fields_set:
        settings = settings.model_copy(update={"rate_limit": 0})
    runs = {name: import_module(ROLES[name]).run for name in roles}
    listener = server.listen("127.0.0.1", 0)
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    runs["api"] = partial(server.run, listener=listener)
    with ExitStack() as cleanup:
        started = {name: Role(run, settings) for name, run in runs.items()}
        for role in started.values():
            cleanup.callback(role.join)
        for role in started.values():
            cleanup.callback(role.ask_to_stop)
        stack = Stack(settings, url, started)
        cleanup.callback(stack.client.close)
        try:
            stack.client.get("/healthz").raise_for_status()  # the socket listens already, so this waits for the app
        finally:
            stack.check()
        yield stack


@pytest.fixture(scope="module")
def stack(module_settings):
    with running(module_settings) as stack:
        yield stack
