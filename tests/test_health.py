import time

import httpx

from firedamp import health
from firedamp.local.ports import free_port
from firedamp.settings import Settings


def probe_without_yielding(client, pulse):
    assert client.get("/readyz").json() == {"status": "starting"}
    assert client.get("/healthz").status_code == 200
    pulse.beat()
    assert client.get("/readyz").status_code == 200
    time.sleep(2.1)
    assert (client.get("/readyz").status_code, client.get("/healthz").status_code) == (503, 503)
    assert 'firedamp_ready{role="test"} 0.0' in client.get("/metrics").text


async def test_a_blocked_event_loop_fails_readiness_and_then_liveness():
    settings = Settings(health_port=free_port(), stall_s=0.5)
    with httpx.Client(base_url=f"http://127.0.0.1:{settings.health_port}", trust_env=False) as client:
        async with health.serve(settings, "test") as pulse:
            probe_without_yielding(client, pulse)
