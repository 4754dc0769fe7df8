"""Delivering the outbox to the webhook: signed, at least once, and in order for each alert."""

import asyncio
import hmac
import logging
import ssl
import time

import httpx
from prometheus_client import Counter

from firedamp.settings import Settings, SettingsError
from firedamp.store import outbox
from firedamp.store.database import Database
from firedamp.store.outbox import Delivery

log = logging.getLogger(__name__)

ATTEMPTS = Counter("firedamp_webhook_attempts", "Attempts to deliver an event", ["outcome"])

TIMEOUT_S = 10.0
_LEASE_S = 60.0  # a worker that dies while it sends leaves its events to the others after this long
_POLL_S = 0.5
_AT_ONCE = 8


def check(settings: Settings) -> None:
    """Refuse a webhook that could never work. The address may hold a token, so no message quotes it."""
    if not settings.webhook_url:
        return
    settings.require("webhook_secret")
    try:
        url = httpx.URL(settings.webhook_url)
        sound = url.scheme in ("http", "https") and bool(url.host) and (url.port or 0) < 2**16
    except httpx.InvalidURL:
        sound = False
    if not sound:
        raise SettingsError("FIREDAMP_WEBHOOK_URL must look like https://HOST/PATH")


def signature(secret: str, timestamp: int, body: bytes) -> str:
    mac = hmac.new(secret.encode(), b"%d.%b" % (timestamp, body), "sha256").hexdigest()
    return f"t={timestamp},v1={mac}"


async def run(settings: Settings, db: Database) -> None:
    """Until it is cancelled. No connection to the database is held while the receiver is awaited."""
    url = settings.webhook_url
    secret = settings.webhook_secret
    if not (url and secret):
        return
    authorities = await asyncio.to_thread(ssl.create_default_context)
    async with httpx.AsyncClient(verify=authorities, timeout=None, trust_env=False) as client:
        while True:
            taken = False
            try:
                async with db.transaction() as conn:
                    due = await outbox.lease(conn, _AT_ONCE, _LEASE_S)
                failures = await asyncio.gather(*(_post(client, url, secret, delivery) for delivery in due))
                if due:
                    await _record(db, dict(zip(due, failures, strict=True)))
                taken = None in failures
            except Exception as error:
                log.warning("cannot use the webhook's outbox; retrying", extra={"error": repr(error)})
            if not taken:
                await asyncio.sleep(_POLL_S)


async def _post(client: httpx.AsyncClient, url: str, secret: str, delivery: Delivery) -> str | None:
    """Why the receiver did not take the event; None if it did. Its reply's body is never read."""
    body = delivery.body.encode()
    headers = {
        "Content-Type": "application/json",
        "User-Agent": "firedamp",
        "Firedamp-Signature": signature(secret, int(time.time()), body),
    }
    try:
        async with asyncio.timeout(TIMEOUT_S), client.stream("POST", url, content=body, headers=headers) as reply:
            return None if reply.is_success else f"HTTP {reply.status_code}"
    except TimeoutError:
        return f"no reply in {TIMEOUT_S:g} s"
    except (httpx.HTTPError, OSError) as error:
        return repr(error)


async def _record(db: Database, failures: dict[Delivery, str | None]) -> None:
    async with db.transaction() as conn:
        for delivery, failure in failures.items():
            ATTEMPTS.labels("failed" if failure else "delivered").inc()
            if failure is None:
                await outbox.remove(conn, [delivery.id])
                continue
            wait_s = outbox.retry_after_s(delivery.attempt)
            await outbox.postpone(conn, [delivery.id], wait_s, failure)
            extra = {"error": failure, "attempt": delivery.attempt, "retry_in_s": wait_s}
            log.warning("the webhook's receiver did not take an event", extra=extra)
