"""`firedamp up`: the servers, the schema, a key and the three roles, on loopback."""

import asyncio
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import httpx

from firedamp.ingest.producer import KafkaUnavailable, Producer
from firedamp.local.files import LocalError, locked, write_private
from firedamp.local.kafka import Kafka
from firedamp.local.ports import HOST, check_free, free_port
from firedamp.local.postgres import Postgres
from firedamp.local.process import Process, stop_all
from firedamp.local.server import Server
from firedamp.local.supervisor import Supervisor
from firedamp.settings import Settings
from firedamp.store import keys
from firedamp.store.database import Database
from firedamp.store.migrate import upgrade

_PYTHON = (sys.executable, "-P", "-m")  # -P: nothing in the working directory may pass for a module


def run(data: Path, settings: Settings, *, demo: bool, say: Callable[[str], None]) -> None:
    """Run until Ctrl-C or SIGTERM, then stop everything that was started, last first."""
    data = data.absolute()
    data.mkdir(mode=0o700, parents=True, exist_ok=True)
    busy = f"another `firedamp up` is running on {data}. Stop it, or choose another folder with --data."
    with locked(data / "up.lock", wait_s=1, busy=busy), ExitStack() as started:
        installation = _Installation(data, settings, started, say)
        try:
            with _interruptible():
                installation.start(demo=demo)
                installation.supervisor.run()
        except KeyboardInterrupt:
            say("Stopping...")


@contextmanager
def _interruptible() -> Iterator[None]:
    """A signal to stop raises KeyboardInterrupt, once and only inside this block: the clean-up must run to its end."""
    armed = True

    def interrupt(*_: object) -> None:
        nonlocal armed
        if armed:
            armed = False
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    signal.signal(signal.SIGTERM, interrupt)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as nohup leaves it
        signal.signal(signal.SIGHUP, interrupt)
    try:
        yield
    finally:
        armed = False


class _Installation:
    def __init__(self, data: Path, settings: Settings, started: ExitStack, say: Callable[[str], None]) -> None:
        self.supervisor = Supervisor(say)
        self._data = data
        self._settings = settings
        self._started = started
        self._say = say

    def start(self, *, demo: bool) -> None:
        env_file = self._data / "env"
        env_file.unlink(missing_ok=True)  # it says that we are ready, and a killed run leaves it behind
        self._check_port()
        self._say(f"Starting Firedamp with its data in {self._data}")
        settings = self._start_servers()
        variables = {
            "FIREDAMP_URL": f"http://{HOST}:{settings.port}",
            "FIREDAMP_API_KEY": asyncio.run(_prepare(settings, self._data / "admin.key")),
            "FIREDAMP_KAFKA_BOOTSTRAP": settings.kafka_bootstrap,
            "FIREDAMP_DATABASE_URL": settings.database_url,
        }
        url = variables["FIREDAMP_URL"]
        key = variables["FIREDAMP_API_KEY"]
        total = f"{url}/v1/reductions"
        with httpx.Client(headers={"Authorization": f"Bearer {key}"}, trust_env=False) as client:
            self._start_roles(variables, client)
            if demo:
                from firedamp.local.demo import SITES

                total = f"{url}/v1/sites/{SITES[0]}/reductions"
                simulator = Process("demo", self._data)
                self._started.callback(simulator.stop)
                self._launch(simulator, ["firedamp.local.run_demo"], variables)
                simulator.wait_until(partial(_answers, client, total))

        self._started.callback(env_file.unlink, missing_ok=True)
        write_private(env_file, "".join(f"{name}={value}\n" for name, value in variables.items()))
        self._say(
            f"\nFiredamp is ready{', with simulated sites' if demo else ''}. Ctrl-C stops it.\n\n"
            f"  Dashboard  {url}/\n"
            f"  API docs   {url}/docs\n"
            f"  Admin key  {key}\n"
            f"  Kafka      {settings.kafka_bootstrap}, topic {settings.kafka_topic}\n"
            f"  Settings   {env_file}\n"
            f"  Logs       {self._data / 'logs'}\n\n"
            "The running total:\n\n"
            f"  curl -s -H 'Authorization: Bearer {key}' {total}\n"
        )

    def _check_port(self) -> None:
        port = self._settings.port or free_port()
        self._settings = self._settings.model_copy(update={"port": port})
        with Process("api", self._data).vacated():
            try:
                check_free(port)
            except OSError as error:
                reason = os.strerror(error.errno or 0)
                raise LocalError(f"cannot listen on port {port}: {reason}. Choose another with --port.") from None

    def _start_servers(self) -> Settings:
        """Start a private server for each that the settings do not name, and return settings that name both."""
        kafka = Kafka(self._data)
        postgres = Postgres(self._data)
        named = [(postgres, self._settings.database_url), (kafka, self._settings.kafka_bootstrap)]
        # A shell that has read DIR/env names this folder's own servers, which nobody else will start.
        private: list[Server] = [server for server, address in named if not address or server.was_at(address)]
        for server in private:
            self._started.callback(server.stop)
            server.launch()
            self.supervisor.watch(server.process, server.launch)
        for server in private:
            server.wait_until_ready()
        return self._settings.model_copy(
            update={
                "database_url": postgres.url if postgres in private else self._settings.database_url,
                "kafka_bootstrap": kafka.bootstrap if kafka in private else self._settings.kafka_bootstrap,
            }
        )

    def _start_roles(self, variables: dict[str, str], client: httpx.Client) -> None:
        api, consumer, worker = roles = [Process(name, self._data) for name in ("api", "consumer", "worker")]
        self._started.callback(stop_all, roles)
        own = variables | {"FIREDAMP_HOST": HOST, "FIREDAMP_API_KEY": ""}
        self._launch(api, ["firedamp", "api"], own | {"FIREDAMP_PORT": str(self._settings.port)})
        probes = [(api, f"{variables['FIREDAMP_URL']}/readyz")]
        for role in (consumer, worker):
            port = free_port()
            self._launch(role, ["firedamp", role.name], own | {"FIREDAMP_HEALTH_PORT": str(port)})
            probes.append((role, f"http://{HOST}:{port}/healthz"))
        for role, probe in probes:
            role.wait_until(partial(_answers, client, probe))

    def _launch(self, process: Process, module: list[str], variables: dict[str, str]) -> None:
        launch = partial(process.launch, [*_PYTHON, *module], env=os.environ | variables)
        launch()
        self.supervisor.watch(process, launch)


def _answers(client: httpx.Client, url: str) -> bool:
    try:
        return client.get(url).is_success
    except httpx.TransportError:
        return False


async def _prepare(settings: Settings, key_file: Path) -> str:
    """Make the schema and the topic, and return the admin key: that of the last start, unless it was revoked."""
    await upgrade(settings)
    producer = Producer(settings)
    database = Database(settings)
    try:
        await producer.check()
        secret = await asyncio.to_thread(_read_key, key_file)
        async with database.transaction() as conn:
            if not await keys.find(conn, secret):
                _, secret = await keys.create(conn, "local admin", ["admin"], None, actor="firedamp up")
                write_private(key_file, secret + "\n")
        return secret
    except KafkaUnavailable as error:
        raise LocalError(f"cannot use Kafka (FIREDAMP_KAFKA_BOOTSTRAP): {error}") from None
    finally:
        await producer.close()
        await database.close()


def _read_key(path: Path) -> str:
    return path.read_text().strip() if path.exists() else ""
