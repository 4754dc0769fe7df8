"""Gateways that post one message at a time to one API process, beside a bare route that only produces to Kafka."""

import asyncio
import re
import time
from contextlib import AsyncExitStack, closing
from itertools import cycle
from statistics import median
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition

from benchmarks import mines
from benchmarks.results import Results, require
from benchmarks.rig import Bench, Rig, Role, deployment
from benchmarks.versions import PRESENT
from firedamp.local.ports import HOST
from firedamp.site.clock import DAY

_CONNECTIONS = 32
_ROUNDS = 5
_ROUND_S = 3
_LENGTH = re.compile(rb"content-length: *(\d+)", re.IGNORECASE)


class Round(NamedTuple):
    posts: int
    seconds: float
    cpu_s: float


def _requests(rig: Rig, number: int, site: str) -> list[bytes]:
    """Ready-made, because an HTTP client library would take more processor time than the server."""
    end = mines.this_slot()
    head = (
        f"POST /v1/sites/{site}/readings HTTP/1.1\r\nHost: {HOST}\r\nContent-Type: application/json\r\n"
        f"Authorization: {rig.http.headers['Authorization']}\r\nContent-Length: %d\r\n\r\n"
    ).encode()
    return [head % len(body) + body for body in mines.log(number, end - DAY, end).messages(site)]


async def _gateway(port: int, requests: list[bytes], until: float) -> int:
    reader, writer = await asyncio.open_connection(HOST, port)
    with closing(writer):
        for posts, request in enumerate(cycle(requests)):
            if time.monotonic() > until:
                return posts
            writer.write(request)
            head = await reader.readuntil(b"\r\n\r\n")
            length = _LENGTH.search(head)
            body = await reader.readexactly(int(length[1]) if length else 0)
            require(head.startswith(b"HTTP/1.1 202"), f"a post was answered {head[:12]!r} {body!r}")
    return 0


class Target:
    """A server, with a connection and a site for each gateway."""

    def __init__(self, rig: Rig, server: Role, sites: list[str]) -> None:
        self._rig = rig
        self._server = server
        self._requests = [_requests(rig, number, site) for number, site in enumerate(sites)]
        self._rounds: list[Round] = []

    async def load(self, seconds: float) -> None:
        began = time.monotonic()
        cpu_s = self._server.cpu_s
        posts = await asyncio.gather(*(_gateway(self._server.port, own, began + seconds) for own in self._requests))
        self._rounds.append(Round(sum(posts), time.monotonic() - began, self._server.cpu_s - cpu_s))

    @property
    def rate(self) -> float:
        """The first round only warms up the server and Kafka."""
        return median(each.posts / each.seconds for each in self._rounds[1:])

    @property
    def cpu_ms(self) -> float:
        return median(each.cpu_s / each.posts * 1000 for each in self._rounds[1:])

    async def check(self) -> None:
        settings = self._rig.settings
        partitions = [TopicPartition(settings.kafka_topic, number) for number in range(settings.kafka_partitions)]
        async with AIOKafkaConsumer(bootstrap_servers=settings.kafka_bootstrap) as consumer:
            kept = sum((await consumer.end_offsets(partitions)).values())
        acknowledged = sum(each.posts for each in self._rounds)
        require(kept == acknowledged, f"{acknowledged:,} posts were acknowledged, and Kafka has {kept:,}")


async def measure(bench: Bench, results: Results, scale: float) -> None:
    results.heading(f"Posts of one message with 20 readings, from {_CONNECTIONS} connections")
    documents = [mines.document(number, mines.days_ago(200)) for number in range(_CONNECTIONS)]
    sites = [document["id"] for document in documents]
    async with AsyncExitStack() as stack:
        apis = {}
        for version in bench.versions:
            rig = await stack.enter_async_context(deployment(bench, version))
            await rig.apply(documents)
            apis[version] = Target(rig, stack.enter_context(rig.role("api")), sites)
        rig = await stack.enter_async_context(deployment(bench))
        bare = Target(rig, stack.enter_context(rig.role("bare", "benchmarks.bare_route")), sites)
        for _ in range(1 + _ROUNDS):
            for target in (bare, *apis.values()):
                await target.load(max(0.5, _ROUND_S * scale))
        for target in (bare, *apis.values()):
            await target.check()
    results.add("A bare FastAPI route that produces to Kafka", bare.rate, "posts/s")
    results.add("  processor time", bare.cpu_ms, "ms/post")
    results.rate("The API", {version: api.rate for version, api in apis.items()}, "posts/s", gain=4)
    results.add("  against the bare route", apis[PRESENT].rate / bare.rate, "×", ("at least", 0.5))
    results.cost("  processor time", {version: api.cpu_ms for version, api in apis.items()}, "ms/post")
