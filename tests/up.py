"""Running `firedamp up` from a test."""

import json
import os
import re
import shlex
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx


def eventually(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    return result


def variables(settings):
    """The environment that names a test's own database, topic and group."""
    names = ("database_url", "kafka_bootstrap", "kafka_topic", "kafka_group")
    return {f"FIREDAMP_{name.upper()}": getattr(settings, name) for name in names}


class Up:
    def __init__(self, child, data, output):
        self.child, self.data, self._output = child, data, output

    @property
    def output(self):
        return self._output.read_text()

    def ready(self):
        """Wait for the start, and return what DIR/env holds."""
        eventually(lambda: "curl" in self.output or self.child.poll() is not None)
        assert self.child.poll() is None, self.output
        return dict(line.split("=", 1) for line in (self.data / "env").read_text().splitlines())

    def client(self):
        env = self.ready()
        key = {"Authorization": f"Bearer {env['FIREDAMP_API_KEY']}"}
        return httpx.Client(base_url=env["FIREDAMP_URL"], headers=key, timeout=60, trust_env=False)

    def curl(self):
        """Run the line that was printed."""
        command = shlex.split(re.search(r"curl .*", self.output)[0])
        return json.loads(subprocess.check_output([*command, "--noproxy", "*", "--fail"]))

    def end(self, number):
        self.child.send_signal(number)
        return self.child.wait(120)


@contextmanager
def up(folder, *arguments, env, program=(sys.executable, "-m", "firedamp")):
    """Start it in `folder`, with its data below that."""
    data, output = folder / "my data", folder / f"output-{time.time_ns()}"
    command = [*program, "up", "--data", data.name, *map(str, arguments)]
    with output.open("w") as file:
        child = subprocess.Popen(command, cwd=folder, env=os.environ | env, stdout=file, stderr=file)
    try:
        yield Up(child, data, output)
    finally:
        child.terminate()
        child.wait(120)
