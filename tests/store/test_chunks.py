"""What compression would do to TimescaleDB's catalogue, done by hand. tests/full has the real thing."""

import pytest
from sqlalchemy import text

from firedamp.store import compression, rows, writing
from firedamp.store.chunks import COMPRESSED, PARTIAL, ChunksMoved
from firedamp.store.database import is_outage
from tests.pipeline import T0, opened
from tests.servers import execute

LATE = COMPRESSED | PARTIAL
OURS = "INSERT INTO compressions (chunk) VALUES (gen_random_uuid())"


def becomes(status):
    return f"UPDATE _timescaledb_catalog.chunk SET status = {status}"


@pytest.fixture
async def store(module_settings):
    async with opened(module_settings) as store:
        await store(writing.write, rows.make(1, [T0], [1.0], rows.GOOD))
        yield store
        await store.sql(becomes(0))


async def during(store, begin, status, *transactions, error=None):
    await store.sql(becomes(status))
    async with begin() as conn:
        await conn.execute(text("SELECT 1"))
        for statements in transactions:
            execute(store.settings.database_url, "BEGIN", *statements, "COMMIT")
        if error:
            raise error


@pytest.mark.parametrize("kind", ["snapshot", "rehearsal"])
@pytest.mark.parametrize(
    ("status", "transactions"),
    [
        pytest.param(LATE, [[becomes(COMPRESSED)]], id="recompressed"),
        pytest.param(LATE, [[becomes(COMPRESSED)], [becomes(LATE)]], id="recompressed, then late rows again"),
        pytest.param(LATE, [[becomes(COMPRESSED)], [becomes(LATE), OURS]], id="recompressed, then by a worker"),
        pytest.param(COMPRESSED, [[becomes(0)]], id="decompressed"),
        pytest.param(COMPRESSED, [[becomes(COMPRESSED)]], id="rewritten"),
        pytest.param(0, [[becomes(COMPRESSED)]], id="compressed"),
    ],
)
async def test_a_snapshot_fails_if_somebody_moved_a_chunk(store, kind, status, transactions):
    with pytest.raises(ChunksMoved) as raised:
        await during(store, getattr(store.database, kind), status, *transactions)
    assert is_outage(raised.value)


@pytest.mark.parametrize(
    ("status", "statements"),
    [
        pytest.param(COMPRESSED, [becomes(LATE)], id="late rows"),
        pytest.param(0, [becomes(COMPRESSED), OURS], id="compressed by a worker"),
        pytest.param(LATE, [becomes(COMPRESSED), becomes(LATE), OURS], id="recompressed by a worker"),
        pytest.param(LATE, [becomes(COMPRESSED), "ROLLBACK"], id="rolled back"),
        pytest.param(LATE, ["SELECT FROM _timescaledb_catalog.chunk FOR UPDATE"], id="locked"),
    ],
)
async def test_a_snapshot_ends_as_it_would_have_if_nothing_can_be_missing(store, status, statements):
    with pytest.raises(LookupError, match="of its own"):
        await during(store, store.database.snapshot, status, statements, error=LookupError("an error of its own"))


async def test_an_error_that_missing_readings_may_have_caused_is_not_believed(store):
    with pytest.raises(ChunksMoved):
        await during(store, store.database.snapshot, COMPRESSED, [becomes(0)], error=LookupError("no such reading"))


async def test_nothing_is_due_before_its_time_or_where_there_is_no_compression(store):
    assert await compression.compress_due(store.database, 35) == []


async def test_a_round_that_fails_is_logged_and_counted(module_settings, caplog):
    failed = compression.ATTEMPTS.labels("failed")
    before = failed._value.get()
    async with opened(module_settings.model_copy(update={"database_url": f"{module_settings.database_url}x"})) as away:
        assert await compression.compress_due(away.database, 35) == ["failed"]
    assert failed._value.get() == before + 1
    assert "cannot find the readings to compress" in caplog.text
