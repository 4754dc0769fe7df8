from firedamp.store import audit, keys
from tests.pipeline import opened


async def test_a_key_is_stored_hashed_and_works_until_revoked(settings):
    async with opened(settings) as store:
        key, secret = await store(keys.create, "gateway", ["ingest"], ["north"], "tester")
        assert secret[-20:] not in str(
            await store.sql("SELECT api_keys::text, audit_log::text FROM api_keys, audit_log")
        )
        assert await store(keys.find, secret) == key
        assert await store(keys.find, secret + "0") is None
        assert [scope for scope in keys.SCOPES if key.allows(scope)] == ["ingest"]
        assert key.may_see("north") and not key.may_see("south")

        revoked = await store(keys.revoke, key.id, "tester")
        assert await store(keys.find, secret) is None
        assert await store(keys.revoke, key.id, "tester") == revoked
        assert await store(keys.revoke, "\0", "tester") is None
        assert [entry.action for entry in await store(audit.page)] == ["key.create", "key.revoke"]
