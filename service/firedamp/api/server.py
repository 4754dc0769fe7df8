"""The API role: the app behind uvicorn."""

import asyncio
import logging
import socket
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import uvicorn

from firedamp.api import limits
from firedamp.api.app import create_app
from firedamp.settings import Settings

log = logging.getLogger(__name__)

GRACE_S = 20
"""How long requests in flight may take to finish once the server is told to stop."""
SWITCH_INTERVAL_S = 0.0005
"""The event loop waits this long for each thread that calculates, at every system call. Python's default is 5 ms."""


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # the caller turns signals into `stop`, as for the other roles


def listen(host: str, port: int) -> socket.socket:
    listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    # asyncio leaves Nagle's algorithm on for a socket made like this, which would add 40 ms to every reply.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


async def run(settings: Settings, stop: asyncio.Event, listener: socket.socket | None = None) -> None:
    """Serve until `stop` is set, then finish the requests in flight."""
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(limits.THREADS))
    app = create_app(settings)
    server = _Server(
        uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            ws="none",
            lifespan="on",
            timeout_keep_alive=75,  # longer than load balancers keep an idle connection, so that they close it first
            timeout_graceful_shutdown=GRACE_S,
        )
    )

    async def await_stop() -> None:
        await stop.wait()
        app.state.streams.end()
        server.should_exit = True

    watcher = asyncio.create_task(await_stop())
    try:
        with listener or listen(settings.host, settings.port) as bound:
            log.info("listening", extra={"host": bound.getsockname()[0], "port": bound.getsockname()[1]})
            await server.serve([bound])
    finally:
        watcher.cancel()
