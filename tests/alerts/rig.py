"""A site in the real database whose clock the test sets, and whose worker passes the test runs."""

import itertools
import time
from contextlib import aclosing
from types import SimpleNamespace

import numpy as np
import pytest

from firedamp.alerts import monitor, waiting
from firedamp.rollup.worker import refresh_site
from firedamp.site import clock
from firedamp.site.clock import HOUR, MINUTE, SECOND
from firedamp.store import alerts, rows, sites, stale, writing
from tests.pipeline import T0, Store, document

_numbers = itertools.count(1)


def flare(hours):
    """Healthy readings: 400 scfm at 60 % on the whole, and never the same twice running."""
    wobble = np.where(np.round(hours * 4) % 2, 1, -1)
    return {"FT": 400.0 + wobble, "AT": 60 + wobble / 10, "TE": 1500.0 + wobble}


class Rig:
    """Times are hours after T0."""

    def __init__(self, store, monkeypatch):
        self.store, self.monitor, self.now, self.waited_s = store, monitor.Monitor(announce=True), T0, 0.0
        monkeypatch.setattr(clock, "now", lambda: self.now)
        monkeypatch.setattr(monitor, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + self.waited_s))

    async def apply(self, given=None, **changes):
        self.site = f"site-{next(_numbers)}"
        given = (given or document(self.site, commenced="2025-02-01")) | {"id": self.site} | changes
        self.stored = (await self.store(sites.save, given, "tests"))[0]

    async def write(self, series):
        ids = self.stored.channel_ids
        made = [rows.make(ids[tag], times, values, rows.GOOD) for tag, (times, values) in series.items()]
        await self.store(writing.write, np.concatenate(made))

    async def send(self, start, end, *, now=None, **changes):
        """Readings every 15 minutes of `[start, end)`, and a pass just after the last. None leaves a tag out."""
        hours = np.arange(start, end, 0.25)
        times = T0 + (hours * HOUR).astype(np.int64)
        values = {tag: value for tag, value in (flare(hours) | changes).items() if value is not None}
        await self.write({tag: (times, np.broadcast_to(value, len(times))) for tag, value in values.items()})
        self.now = int(times[-1]) + MINUTE if now is None else T0 + round(now * HOUR)
        return await self.work()

    async def live(self, start, end, **changes):
        """The same, with time for the worker to decide that it was no backfill."""
        await self.send(start, end, **changes)
        return await self.settle()

    async def settle(self):
        self.waited_s += monitor.SETTLE_S
        return await self.work() if self.site in self.monitor.settled() else await self.open()

    async def tick(self, hours):
        """The worker's clock, with no reading."""
        self.now, self.waited_s = T0 + round(hours * HOUR) + SECOND, self.waited_s + monitor.SETTLE_S
        await self.store(stale.mark, self.site)
        return await self.work()

    async def work(self):
        failures = monitor.FAILURES._value.get()
        await self.store(refresh_site, self.site, monitor=self.monitor)
        assert monitor.FAILURES._value.get() == failures
        return await self.open()

    async def sweep(self):
        await self.store(waiting.sweep, self.now, announce=True)
        return await self.open()

    async def open(self):
        return {(alert.kind, alert.subject): alert for alert in await self.store(alerts.page, [self.site])}

    async def events(self):
        """All that the webhook would be told, as (event, kind)."""
        return await self.store.sql(
            "SELECT substr(body::json ->> 'event', 7), kind FROM webhook_outbox o JOIN alerts a ON a.id = alert "
            f"WHERE a.site = '{self.site}' AND recipient IS NULL ORDER BY o.id"
        )


def at(hours):
    return clock.to_datetime(T0 + round(hours * HOUR))


@pytest.fixture
async def rig(module_settings, monkeypatch):
    async with aclosing(Store(module_settings)) as store:
        rig = Rig(store, monkeypatch)
        await rig.apply()
        yield rig
