"""A link to a server that can go silent without closing anything."""

import asyncio
from contextlib import suppress
from functools import partial
from urllib.parse import urlsplit

HOST = "127.0.0.1"


class Proxy:
    """Listens on loopback at `port`. Nothing passes while `flowing` is clear."""

    def __init__(self):
        self.flowing = asyncio.Event()
        self.flowing.set()
        self.passed = 0
        """How many requests and replies, roughly."""
        self._pumps = set()
        self._servers = []

    async def open(self, host, port):
        self.port = await self.forward(host, port)
        return self

    async def forward(self, host, port):
        """Lead to one more server, and return the port for it. All of them go silent together."""
        self._servers.append(server := await asyncio.start_server(partial(self._serve, (host, port)), HOST, 0))
        return server.sockets[0].getsockname()[1]

    def instead_of(self, url):
        """`url`, leading here."""
        parts = urlsplit(url)
        login, at, _ = parts.netloc.rpartition("@")
        return parts._replace(netloc=f"{login}{at}{HOST}:{self.port}").geturl()

    def admit_only_new(self):
        """Let new connections through, while the stalled ones stay so. Returns the event that would free those."""
        stalled, self.flowing = self.flowing, asyncio.Event()
        self.flowing.set()
        return stalled

    def cut(self):
        """Close every connection, and lose what is on its way."""
        for pump in self._pumps:
            pump.cancel()

    async def aclose(self):
        for server in self._servers:
            server.close()
        self.cut()
        await asyncio.sleep(0.05)

    async def _serve(self, target, reader, writer):
        try:
            answers, server = await asyncio.open_connection(*target)
        except OSError:
            writer.close()
            return
        for ends in ((reader, server), (answers, writer)):
            self._pumps.add(pump := asyncio.create_task(self._pump(*ends, self.flowing)))
            pump.add_done_callback(self._pumps.discard)

    async def _pump(self, reader, writer, flowing):
        try:
            while True:
                data = b""
                with suppress(OSError):
                    data = await reader.read(65536)
                await flowing.wait()
                if not data or writer.is_closing():
                    return
                writer.write(data)
                self.passed += 1
        finally:
            writer.close()
