import asyncio

import pytest

from firedamp.site import SiteError
from firedamp.store import records, sites
from tests.pipeline import document, opened


@pytest.fixture
async def store(module_settings):
    async with opened(module_settings) as store:
        yield store


def check(channel="AT", drift=0.01):
    return {"kind": "field-check", "channel": channel, "time": "2025-03-01", "drift": drift}


async def test_only_a_changed_document_makes_a_version_and_channels_keep_their_numbers(store):
    first = await store.site("versions", "X")
    assert await store(sites.save, document("versions", "X"), "tester") == (first, False)
    without, again = await store.site("versions"), await store.site("versions", "X")
    assert (without.version, again.version) == (2, 3)
    assert "X" not in without.channel_ids
    assert again.channel_ids == first.channel_ids
    assert await store(sites.document, "versions", 2) == document("versions")
    assert [each.version for each in await store(sites.versions, "versions", after=1)] == [2, 3]
    assert await store.sql("SELECT start FROM stale WHERE site = 'versions'") == [(None,)] * 3


async def test_racing_changes_each_get_their_own_revision(store):
    saved = await asyncio.gather(*(store.site("race", name=str(number)) for number in range(4)))
    await asyncio.gather(*(store(sites.add_records, "race", [check(drift=n / 100)], "tester") for n in range(4)))
    assert sorted(each.version for each in saved) == [1, 2, 3, 4]
    stored = await store(sites.load, "race")
    assert (stored.revision, len(stored.site.records)) == (8, 4)


async def test_a_document_and_its_records_stay_valid_together(store):
    await store.site("valid", "X")
    with pytest.raises(SiteError, match="no channel 'Y'"):
        await store(sites.add_records, "valid", [check("X"), check("Y")], "tester")
    assert await store(records.page, "valid") == []
    (added,) = await store(sites.add_records, "valid", [check("X")], "tester")
    with pytest.raises(SiteError, match="record names X, which this document lacks"):
        await store.site("valid")

    assert await store(sites.withdraw_record, "valid", added.id, "wrong meter", "tester")
    assert not await store(sites.withdraw_record, "valid", added.id, "again", "tester")
    assert (await store.site("valid")).records == []
    assert (await store(sites.load, "valid", 2)).records == [check("X")]
    assert [each.withdrawn_reason for each in await store(records.page, "valid")] == ["wrong meter"]


async def test_posting_records_again_adds_nothing(store):
    await store.site("twice")
    first = await store(sites.add_records, "twice", [check(), check()], "tester")
    second = await store(sites.add_records, "twice", [check(), check("FT"), check()], "tester")
    assert [each.new for each in first + second] == [True, True, False, True, False]
    assert [second[0].id, second[2].id] == [each.id for each in first]


async def test_a_rolled_back_version_is_not_served_from_the_cache(store):
    with pytest.raises(ZeroDivisionError):
        async with store.database.transaction() as conn:
            await sites.save(conn, document("undone", name="never"), "tester")
            raise ZeroDivisionError
    assert (await store.site("undone", name="kept")).site.name == "kept"
