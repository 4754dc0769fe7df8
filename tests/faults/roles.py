"""The service's processes, as a fault sees them."""

import asyncio
import os
import sys

from benchmarks.versions import PRESENT, ROOT
from firedamp.local.ports import HOST, free_port
from firedamp.local.process import Process


def environment(version, settings):
    """For a process of that version with these settings, and none that the shell has."""
    inherited = {name: value for name, value in version.environment.items() if not name.startswith("FIREDAMP_")}
    return inherited | {f"FIREDAMP_{name.upper()}": str(value) for name, value in settings.items()}


class Role:
    """One process of the service, with its links to the `database` and, unless it is a worker, to `kafka`."""

    def __init__(self, name, folder, version=PRESENT):
        self.name = name
        self.kind = name.partition("-")[0]
        self.version = version
        self.process = Process(name, folder)
        self.port = free_port()
        self.url = f"http://{HOST}:{self.port}"
        self.command = [sys.executable, "-m", "firedamp", self.kind]
        self.database = self.kafka = None
        self.settings = {"port" if self.kind == "api" else "health_port": self.port}
        self.wanted = False
        """Whether it should be running, since nothing but a fault may end it."""

    async def start(self):
        # TCP keep-alive would tell the servers that the last process is gone, but a silent proxy answers for it.
        for link in filter(None, (self.database, self.kafka)):
            link.cut()
        env = environment(self.version, self.settings)
        await asyncio.to_thread(self.process.launch, self.command, env=env, cwd=ROOT)
        self.wanted = True

    async def kill(self):
        self.wanted = False
        await asyncio.to_thread(self.process.kill)

    def signal(self, number):
        os.kill(self.process.pid, number)

    async def terminate(self):
        """Send SIGTERM and return the exit status, which is -9 if it had to be killed in the end."""
        self.wanted, child = False, self.process._child
        await asyncio.to_thread(self.process.stop)
        return child.returncode
