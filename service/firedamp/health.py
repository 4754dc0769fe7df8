"""The /healthz, /readyz and /metrics server of the consumer and the worker."""

import asyncio
import json
import threading
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, Gauge, generate_latest

from firedamp.settings import Settings, SettingsError

READY = Gauge("firedamp_ready", "1 while the role is making progress or has nothing to do", ["role"])

# A restart cures a blocked event loop but not an outage, so liveness looks only at the loop, and waits longer.
_BLOCKED_AFTER_STALLS = 4


class Pulse:
    """A role's signs of life. It is ready only while it keeps calling `beat`."""

    def __init__(self, stall_s: float) -> None:
        self._stall_s = stall_s
        self._beat: float | None = None
        self._tick = time.monotonic()
        self._trouble: str | None = "starting"
        self._held: str | None = None

    def beat(self) -> None:
        """Work was done, or the servers confirmed that there is none."""
        self._beat = time.monotonic()
        self._trouble = None

    def fail(self, reason: str) -> None:
        """Be unready until the next beat. The reason is served without a key."""
        self._trouble = reason

    def hold(self, reason: str | None) -> None:
        """Be unready, whatever other work is done, until this is called with None."""
        self._held = reason

    def why_unready(self) -> str | None:
        if self._held:
            return self._held
        if self._trouble or self._beat is None:
            return self._trouble
        quiet_s = time.monotonic() - self._beat
        return f"no progress for {quiet_s:.0f} s" if quiet_s > self._stall_s else None

    def why_dead(self) -> str | None:
        blocked_s = time.monotonic() - self._tick
        return f"blocked for {blocked_s:.0f} s" if blocked_s > _BLOCKED_AFTER_STALLS * self._stall_s else None

    async def watch_loop(self) -> None:
        while True:
            self._tick = time.monotonic()
            await asyncio.sleep(min(1, self._stall_s))


def _handler(pulse: Pulse) -> type[BaseHTTPRequestHandler]:
    checks = {"/healthz": pulse.why_dead, "/readyz": pulse.why_unready}

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                self._answer(200, generate_latest(), CONTENT_TYPE_LATEST)
            elif path in checks:
                trouble = checks[path]()
                self._answer(503 if trouble else 200, json.dumps({"status": trouble or "ok"}).encode())
            else:
                self._answer(404, b'{"status": "not found"}')

        def _answer(self, status: int, body: bytes, content_type: str = "application/json") -> None:
            self.send_response(status)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Probes come every few seconds and would drown the log."""

    return Handler


@asynccontextmanager
async def serve(settings: Settings, role: str) -> AsyncIterator[Pulse]:
    """Answer probes on `health_port`, if it is set, from a thread, so that a blocked event loop shows."""
    pulse = Pulse(settings.stall_s)
    READY.labels(role).set_function(lambda: pulse.why_unready() is None)
    if settings.health_port is None:
        yield pulse
        return
    try:
        server = ThreadingHTTPServer((settings.host, settings.health_port), _handler(pulse))
    except OSError as error:
        raise SettingsError(f"cannot listen on FIREDAMP_HEALTH_PORT {settings.health_port}: {error}") from error
    threading.Thread(target=server.serve_forever, args=(0.1,), name="health", daemon=True).start()
    watch = asyncio.create_task(pulse.watch_loop())
    try:
        yield pulse
    finally:
        watch.cancel()
        await asyncio.to_thread(server.shutdown)
        server.server_close()
