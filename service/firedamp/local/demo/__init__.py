"""Simulated sites. They are applied through the API and send through Kafka, as real ones would."""

import asyncio
import logging
from contextlib import suppress
from datetime import date
from zoneinfo import ZoneInfo

import httpx

from firedamp import protocols
from firedamp.ingest.producer import KafkaUnavailable, Producer
from firedamp.local.demo import simulation
from firedamp.local.demo.plants import PLANTS
from firedamp.local.demo.records import records
from firedamp.local.demo.simulation import TICK
from firedamp.settings import Settings
from firedamp.site import Site, clock
from firedamp.site.clock import DAY, MINUTE, SECOND

log = logging.getLogger(__name__)

SITES = tuple(PLANTS)

_BATCH = 8 * DAY


class _Gateway:
    def __init__(self, site: Site, sent_until: int, api: httpx.AsyncClient, producer: Producer) -> None:
        self._site = site
        self._sent_until = sent_until
        self._api = api
        self._producer = producer
        self._recorded: date | None = None

    async def catch_up(self) -> None:
        site = self._site
        now = clock.now()
        if (today := clock.local_date(now, site.zone)) != self._recorded:
            reply = await self._api.post(f"/v1/sites/{site.id}/records", json=records(site, today))
            if reply.is_client_error:  # someone has changed the site's document, which is no reason to stop sending
                log.warning("the simulated records were refused", extra={"site": site.id, "reply": reply.text})
            else:
                reply.raise_for_status()
            self._recorded = today
        while (start := self._sent_until) < now:
            end = min(now, start + _BATCH)
            await self._producer.send_batch(site.id, simulation.readings(site, start, end, live=now - start < MINUTE))
            self._sent_until = end


async def _connect(site_id: str, api: httpx.AsyncClient, producer: Producer) -> _Gateway | None:
    """Apply the site unless it is there, and find where its readings end. None if a real site has taken its id."""
    path = f"/v1/sites/{site_id}"
    document = simulation.document(site_id, clock.now())
    reply = await api.get(path)
    if reply.status_code == httpx.codes.NOT_FOUND:
        (await api.put(path, json=document)).raise_for_status()
    elif (stored := reply.raise_for_status().json()["document"]).get("simulated"):
        document["commenced"] = stored["commenced"]
    else:
        log.warning("a site that is not simulated has this id, so nothing is sent for it", extra={"site": site_id})
        return None
    site = protocols.load_site(document)
    start = site.instant(site.commenced)
    for total in (await api.get("/v1/reductions")).raise_for_status().json()["sites"]:
        if total["site"] == site_id and total["last_reading"]:
            # The last batch may have been cut short.
            start = max(start, clock.parse_instant(total["last_reading"], ZoneInfo("UTC")) - _BATCH)
    return _Gateway(site, start, api, producer)


async def run(settings: Settings, stop: asyncio.Event) -> None:
    """Send what is missing up to the present, then keep sending until `stop` is set."""
    settings.require("api_key", "kafka_bootstrap")
    headers = {"Authorization": f"Bearer {settings.api_key}"}
    producer = Producer(settings)
    gateways: dict[str, _Gateway | None] = {}
    async with httpx.AsyncClient(base_url=settings.url, headers=headers, timeout=30, trust_env=False) as api:
        try:
            while not stop.is_set():
                try:
                    for site_id in SITES:
                        if site_id not in gateways:
                            gateways[site_id] = await _connect(site_id, api, producer)
                        if gateway := gateways[site_id]:
                            await gateway.catch_up()
                except (httpx.HTTPError, KafkaUnavailable) as error:
                    log.warning("cannot send simulated data; retrying", extra={"error": repr(error)})
                with suppress(TimeoutError):
                    async with asyncio.timeout((TICK - clock.now() % TICK) / SECOND + 0.01):
                        await stop.wait()
        finally:
            await producer.close()
