"""From a backlog in Kafka to committed rows: the consumer against bare COPY and against a plain consumer."""

import time
from collections import deque
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import Any, NamedTuple

import asyncpg
import numpy as np
from aiokafka import AIOKafkaProducer

from benchmarks import mines
from benchmarks.mines import CADENCE, TAGS
from benchmarks.results import Results, require
from benchmarks.rig import Applied, Bench, Rig, copy, deployment, until
from benchmarks.versions import PRESENT, Version
from firedamp.store import rows as bulk
from firedamp.store.rows import Rows

_SITES = 100
_SLOTS = 2_504  # 5 million readings, after gaps
_SINGLE_SLOTS = 501  # a million
_NO_WORSE = 1 / 1.1
_COPY_ROWS = 50_000
_REPEAT_AFTER_SLOTS = 30

# Changes if a reading is lost, altered, or stored under another time or channel.
_CHECKSUM = """
SELECT count(*), sum((value * 100)::int8 * channel * ((date_part('epoch', time)::int8 / 120) % 997 + 1))::int8
FROM readings
"""


async def check_rows(sql: "asyncpg.Connection[Any]", rows: Rows) -> None:
    weights = rows["channel"] * (rows["time"] // CADENCE % 997 + 1)
    sent = len(rows), int(((rows["value"] * 100).round().astype(np.int64) * weights).sum())
    (stored,) = await sql.fetch(_CHECKSUM)
    require(tuple(stored) == sent, f"sent rows and checksum {sent}, and found {tuple(stored)}")
    strays = await sql.fetchval("SELECT (SELECT count(*) FROM rejected) + (SELECT count(*) FROM conflicts)")
    require(strays == 0, f"found {strays} rejects and conflicts")


class Run(NamedTuple):
    readings: int
    seconds: float
    client_cpu_s: float
    postgres_cpu_s: float
    peak_mb: float = 0

    @property
    def rate(self) -> float:
        return self.readings / self.seconds


class Backlog:
    """What the gateways of many mines sent while the consumer was down. Each run gets a new database."""

    def __init__(self, bench: Bench, slots: int) -> None:
        self._bench = bench
        end = mines.this_slot()
        self._logs = [mines.log(number, end - slots * CADENCE, end) for number in range(_SITES)]

    @asynccontextmanager
    async def _deployment(self, version: Version = PRESENT) -> AsyncIterator[tuple[Rig, list[Applied], Rows]]:
        """Gives the rows in order of arrival, and afterwards checks that the database holds just those."""
        async with deployment(self._bench, version) as rig:
            sites = await rig.apply(mines.document(number, mines.days_ago(200)) for number in range(_SITES))
            rows = np.concatenate([log.rows(stored.channel_ids) for log, stored in zip(self._logs, sites, strict=True)])
            yield rig, sites, rows.take(rows["time"].argsort(kind="stable"))
            await check_rows(rig.sql, rows)

    async def bare_copy(self) -> Run:
        """The buffers are made beforehand, each sorted by key as the index likes it."""
        async with self._deployment() as (rig, _, rows):
            batches = (rows[first : first + _COPY_ROWS] for first in range(0, len(rows), _COPY_ROWS))
            buffers = [bulk.copy_buffer(bulk.by_key(batch)) for batch in batches]
            await rig.rest()
            began, own_s, postgres_s = time.monotonic(), time.process_time(), rig.postgres_cpu_s
            for buffer in buffers:
                await copy(rig.sql, buffer)
            return Run(
                len(rows), time.monotonic() - began, time.process_time() - own_s, rig.postgres_cpu_s - postgres_s
            )

    async def consume(self, size: int, version: Version = PRESENT, *, repeats: float = 0, plain: bool = False) -> Run:
        """Timed from when the consumer has joined its group until its last commit."""
        async with self._deployment(version) as (rig, sites, rows):
            records = await _produce(rig, self._messages(sites, size, repeats))
            await rig.rest()
            with rig.launch("plain", "benchmarks.plain_consumer") if plain else rig.launch("consumer") as consumer:

                async def drained() -> bool:
                    require(consumer.pid, f"the consumer ended: {consumer.output()[-2000:]!r}")
                    if plain:
                        lines = consumer.output().splitlines()
                        return sum(int(line[7:]) for line in lines if line.startswith(b"stored ")) == len(rows)
                    return bool(await rig.sql.fetchval("SELECT sum(next_offset) FROM kafka_offsets") == records)

                consumer.wait_until(lambda: b"consuming" in consumer.output())
                began, own_s, postgres_s = time.monotonic(), consumer.cpu_s, rig.postgres_cpu_s
                await until(drained, "the consumer")
                spent = time.monotonic() - began, consumer.cpu_s - own_s, rig.postgres_cpu_s - postgres_s
                return Run(len(rows), *spent, consumer.peak_mb)

    def _messages(self, sites: Sequence[Applied], size: int, repeats: float) -> Iterator[tuple[int, bytes]]:
        """Each mine's number and message, in order of time. A share of them, picked at random, comes again."""
        random = np.random.default_rng(0)
        again: deque[list[tuple[int, bytes]]] = deque()
        for instant in self._logs[0].time.tolist():
            due = [
                (number, message)
                for number, (log, stored) in enumerate(zip(self._logs, sites, strict=True))
                for message in log.between(instant, instant + 1).messages(stored.id, size)
            ]
            again.append([due[n] for n in np.flatnonzero(random.random(len(due)) < repeats)])
            yield from due
            if len(again) > _REPEAT_AFTER_SLOTS:
                yield from again.popleft()
        for due in again:
            yield from due


async def _produce(rig: Rig, messages: Iterator[tuple[int, bytes]]) -> int:
    """Fill the topic, with each mine on one partition. Whole batches are sent only because that is quicker."""
    topic, count = rig.settings.kafka_topic, 0
    async with AIOKafkaProducer(
        bootstrap_servers=rig.settings.kafka_bootstrap, acks="all", compression_type="lz4", max_batch_size=256 * 1024
    ) as producer:
        batches = [producer.create_batch() for _ in range(rig.settings.kafka_partitions)]
        sent = []
        for number, message in messages:
            partition, count = number % len(batches), count + 1
            while batches[partition].append(key=b"mine-%04d" % number, value=message, timestamp=None) is None:
                sent.append(await producer.send_batch(batches[partition], topic, partition=partition))
                batches[partition] = producer.create_batch()
        for partition, batch in enumerate(batches):
            sent.append(await producer.send_batch(batch, topic, partition=partition))
        for confirmation in sent:
            await confirmation
    return count


def _report(results: Results, name: str, runs: Mapping[Version, Run], gain: float | None = None) -> Run:
    results.rate(name, {version: run.rate for version, run in runs.items()}, "readings/s", gain=gain)
    client_us = {version: run.client_cpu_s / run.readings * 1e6 for version, run in runs.items()}
    results.cost("  processor time of the client", client_us, "µs/reading")
    run = runs[PRESENT]
    results.add("  processor time of PostgreSQL", run.postgres_cpu_s / run.readings * 1e6, "µs/reading")
    return run


async def measure(bench: Bench, results: Results, scale: float) -> None:
    slots = max(10, round(_SLOTS * scale))
    whole = Backlog(bench, slots)
    tenth = Backlog(bench, slots // 10)
    million = Backlog(bench, max(10, round(_SINGLE_SLOTS * scale)))
    ten = len(TAGS) // 2

    bare = await whole.bare_copy()
    results.heading(f"Kafka backlog to committed rows: {bare.readings:,} readings")
    _report(results, "Bare binary COPY", {PRESENT: bare})
    runs = {version: await whole.consume(ten, version) for version in bench.versions}
    usual = _report(results, "Consumer, 10 readings a message", runs, gain=_NO_WORSE)
    results.add("  against COPY", usual.rate / bare.rate, "×", ("at least", 0.5))
    runs = {PRESENT: await whole.consume(ten, repeats=0.1)}
    repeated = _report(results, "Consumer, with 10 % of the messages sent again", runs)
    results.add("  against COPY", repeated.rate / bare.rate, "×")
    runs = {version: await million.consume(1, version) for version in bench.versions}
    single = _report(results, "Consumer, one reading a message", runs, gain=1.5)
    results.add("  against COPY", single.rate / bare.rate, "×")
    runs = {PRESENT: await tenth.consume(ten, plain=True)}
    plain = _report(results, "Plain aiokafka and executemany, a tenth of the backlog", runs)
    results.add("Consumer against the plain consumer", usual.rate / plain.rate, "×", ("at least", 4))
    small = await tenth.consume(ten)
    results.memory("consumer, a tenth of the backlog", small.peak_mb)
    results.memory("consumer, the worst of the other runs", max(run.peak_mb for run in (usual, repeated, single)))
    results.growth("consumer, ten times the backlog", small.peak_mb, usual.peak_mb)
