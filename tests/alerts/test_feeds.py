from contextlib import aclosing

from firedamp.api import feeds
from firedamp.store import keys, rollup_state


async def test_a_client_that_does_not_read_holds_nobody_up_and_then_gets_only_the_newest_state(rig, monkeypatch):
    monkeypatch.setattr(feeds, "KEEP_ALIVE_S", 0.1)
    key, _ = await rig.store(keys.create, "reader", ["read"], None, "tests")
    version = 0

    async def read(_):
        return b"%d" % version

    async def until(events, wanted):
        while await anext(events) != b"event: state\ndata: %d\n\n" % wanted:
            pass

    hub = feeds.Feeds(rig.store.database, read)
    try:
        async with aclosing(hub.events("a", key)) as slow, aclosing(hub.events("a", key)) as quick:
            await until(slow, 0)
            for version in (1, 2, 3):
                await rig.store.sql(f"NOTIFY {rollup_state.CHANNEL}, 'a'")
                await until(quick, version)

            assert await anext(slow) == b"event: state\ndata: 3\n\n"
    finally:
        await hub.close()
