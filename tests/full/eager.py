"""A pytest plugin under which every reading is compressed as soon as it is committed.

With it, tests that know nothing of compression read, repeat, correct and withdraw compressed readings.
"""

from collections import Counter
from contextlib import asynccontextmanager

import pytest

from firedamp.store import compression
from firedamp.store.database import Database, driver

_WROTE_READINGS = """
SELECT bool_or(relation = to_regclass('readings')) AND NOT bool_or(relation = to_regclass('compressions'))
FROM pg_locks WHERE pid = pg_backend_pid() AND mode = 'RowExclusiveLock'
"""
_outcomes = Counter()


@pytest.fixture(scope="session", autouse=True)
def _compress_at_once():
    transaction = Database.transaction

    @asynccontextmanager
    async def compressing(database, *arguments, **options):
        async with transaction(database, *arguments, **options) as conn:
            yield conn
            raw = await driver(conn)
            wrote = await raw.fetchval(_WROTE_READINGS)
        if wrote:
            _outcomes.update(await compression.compress_due(database, 1e-9))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Database, "transaction", compressing)
        patch.setattr(compression, "_LATE_ROWS", 1)
        yield
    assert _outcomes["done"], "nothing was compressed; is this the full edition of TimescaleDB?"
    assert not _outcomes["failed"]


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"chunks compressed along the way: {dict(_outcomes)}")
