"""What the private Kafka and the private PostgreSQL have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Self

from firedamp.local.ports import HOST, remembered_port
from firedamp.local.process import Process


class Server(ABC):
    """A server on loopback with its data in `folder/NAME`. It keeps its port and data through stops and kills.

    `config` holds settings in the server's own terms. They override ours, and are read at each start.
    """

    def __init__(self, process: Process, config: Mapping[str, object] | None) -> None:
        self.process = process
        self.config = dict(config or {})
        self.data = process.folder / process.name

    def _port_file(self, name: str) -> Path:
        return self.process.folder / "run" / f"{name}.port"

    def _remembered_port(self, name: str) -> int:
        with self.process.vacated():
            return remembered_port(self._port_file(name))

    def was_at(self, address: str) -> bool:
        """Whether a bootstrap address or a database URL is where this server last listened."""
        file = self._port_file(self.process.name)
        return file.exists() and address.rpartition("@")[2].partition("/")[0] == f"{HOST}:{int(file.read_text())}"

    @cached_property
    def port(self) -> int:
        return self._remembered_port(self.process.name)

    @abstractmethod
    def launch(self) -> None:
        """Fetch the programs and make the data folder if need be, then start the process without waiting for it."""

    @abstractmethod
    def is_ready(self) -> bool: ...

    def wait_until_ready(self) -> None:
        self.process.wait_until(self.is_ready)

    def start(self) -> None:
        try:
            if self.process.pid is None:
                self.launch()
            self.wait_until_ready()
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        self.process.stop()

    def kill(self) -> None:
        self.process.kill()

    def restart(self) -> None:
        self.stop()
        self.start()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
