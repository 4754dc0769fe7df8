"""All that we use of aiokafka's private parts, for want of public ones.

A new release may move them, so pyproject.toml has an upper bound. tests/ingest/test_aiokafka_private.py says whether
the bound can be raised.
"""

import asyncio
import logging
import random
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext
from enum import Enum
from functools import partial
from typing import Any, TypeVar

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.conn import CloseReason, create_conn
from aiokafka.consumer import fetcher
from aiokafka.consumer.fetcher import FetchResult, PartitionRecords
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords, _MemoryRecordsPy

from firedamp.ingest.hedging import first_answer

log = logging.getLogger("aiokafka.client")  # whose repeats are held back

Client = TypeVar("Client", AIOKafkaConsumer, AIOKafkaProducer, AIOKafkaAdminClient)

_NO_LEADER = -1
_FIRST_FORMAT_WITH_HEADERS = 2
_NOT_A_BROKER = -1
_HEAD_START_S = 0.4  # more than a fetch waits, since a connection answers in order
_OVERDUE_S = 0.5
_RETRY_S = 0.1
# A broker closes a connection whose token has expired, and one address may lead to another broker each time.
_TRIES_EACH = 2


def harden(client: Client) -> Client:
    """Make a client that has not started bear a silent broker. Returns the same client."""
    network = client.client if isinstance(client, AIOKafkaProducer) else client._client
    network.__class__ = _Network
    network.adopt(every_topic=not isinstance(client, AIOKafkaProducer), resend=isinstance(client, AIOKafkaAdminClient))
    return client


class _Network(AIOKafkaClient):  # type: ignore[misc]
    """aiokafka's network layer, less its ways of waiting out the whole request timeout on one silent broker.

    What any broker can answer is asked of a second one if the first is slow. What only one can answer is given up as
    soon as the cluster has given up that broker, and aiokafka then asks its successor.
    """

    _get_conn_lock = nullcontext()  # aiokafka has one lock for all brokers; `_get_conn` has a task for each

    def adopt(self, *, every_topic: bool, resend: bool) -> None:
        """`resend` is for a client that does not itself try again when its connection closes."""
        self._resend = resend
        self._every_topic = every_topic
        self._connecting: dict[tuple[int, int], asyncio.Task[Any]] = {}
        self._last_to_answer: int | None = None

    async def bootstrap(self) -> None:
        metadata = await first_answer(self.hosts * _TRIES_EACH, self._ask_address, _HEAD_START_S)
        if metadata is None:
            raise errors.KafkaConnectionError(f"Unable to bootstrap from {self._bootstrap_servers}")
        self.cluster.update_metadata(metadata)
        if len(metadata.brokers) > 1:
            await self._ask_any([])  # to learn of one that answers
        self._sync_task = asyncio.create_task(self._md_synchronizer())

    async def _ask_address(self, address: tuple[str, int, int]) -> Any:
        host, port, _ = address
        try:
            connection = await create_conn(
                host,
                port,
                client_id=self._client_id,
                request_timeout_ms=self._request_timeout_ms,
                security_protocol=self._security_protocol,
                ssl_context=self._ssl_context,
                sasl_mechanism=self._sasl_mechanism,
                sasl_plain_username=self._sasl_plain_username,
                sasl_plain_password=self._sasl_plain_password,
                sasl_oauth_token_provider=self._sasl_oauth_token_provider,
            )
            try:
                metadata = await connection.send(MetadataRequest([]))
            finally:
                connection.close()
        except (OSError, errors.KafkaError) as error:
            log.error("Unable to use the broker at %s:%s: %r", host, port, error)
            return None
        if not metadata.brokers:
            # A broker refuses a token in a reply that aiokafka does not read, and then answers with nothing.
            cause = "has refused the OAuth token" if self._sasl_oauth_token_provider else "is still starting"
            log.error("The broker at %s:%s names no brokers; most likely it %s", host, port, cause)
            return None
        return metadata

    async def _metadata_update(self, cluster: Any, topics: Collection[str] | None) -> bool:
        # A consumer names a topic when it misses one, and from then on would never hear of any other.
        metadata = await self._ask_any(list(topics) if topics and not self._every_topic else None)
        if metadata is None:
            log.error("Unable to update metadata from any broker")
            return False
        cluster.update_metadata(metadata)
        return True

    async def _ask_any(self, topics: list[str] | None) -> Any:
        # Or asking after a deleted topic would make it anew, with the broker's settings in place of ours.
        request = MetadataRequest(topics, allow_auto_topic_creation=False)
        nodes = [broker.nodeId for broker in self.cluster.brokers()]
        random.shuffle(nodes)  # one that is cut off from the others answers too, with old news
        return await first_answer(nodes * _TRIES_EACH, partial(self._ask_node, request), _HEAD_START_S)

    async def _ask_node(self, request: MetadataRequest, node: int) -> Any:
        if (connection := await self._get_conn(node)) is None:
            return None
        try:
            metadata = await connection.send(request)
        except (OSError, errors.KafkaError) as error:
            log.warning("Unable to request metadata from broker %s: %r", node, error)
            return None
        if not metadata.brokers:
            return None
        self._last_to_answer = node
        return metadata

    def get_random_node(self) -> Any:
        known = self.cluster.broker_metadata(self._last_to_answer)
        return self._last_to_answer if known else super().get_random_node()

    async def _get_conn(self, node_id: int, *, group: int = ConnectionGroup.DEFAULT) -> Any:
        key = node_id, group
        if connection := self._open_connection(key):
            return connection
        task = self._connecting.get(key)
        if task is None or task.done():
            task = self._connecting[key] = asyncio.create_task(super()._get_conn(node_id, group=group))
        with self._awaiting(node_id):
            await asyncio.wait([task])
        if not task.cancelled():
            task.result()
        return self._open_connection(key)

    def _open_connection(self, key: tuple[int, int]) -> Any:
        connection = self._conns.get(key)
        return connection if connection and connection.connected() else None

    async def send(self, node_id: int, request: Any, *, group: int = ConnectionGroup.DEFAULT) -> Any:
        with self._awaiting(node_id):
            try:
                return await super().send(node_id, request, group=group)
            except errors.KafkaConnectionError:
                if not self._resend:
                    raise
                return await super().send(node_id, request, group=group)

    @contextmanager
    def _awaiting(self, node: int) -> Iterator[None]:
        """While a broker keeps us waiting, keep asking whether it still belongs to the cluster."""
        timer: asyncio.TimerHandle

        def overdue() -> None:
            nonlocal timer
            timer = self._loop.call_later(_OVERDUE_S, overdue)
            if self.cluster.broker_metadata(node):
                self.force_metadata_update()
            else:
                self._give_up(node)

        timer = self._loop.call_later(_OVERDUE_S, overdue)
        try:
            yield
        finally:
            timer.cancel()

    def _give_up(self, node: int) -> None:
        for group in ConnectionGroup:
            if task := self._connecting.get((node, group)):
                task.cancel()
            if connection := self._open_connection((node, group)):
                connection.close(reason=CloseReason.CONNECTION_TIMEOUT)

    async def close(self) -> None:
        for task in self._connecting.values():
            task.cancel()
        await super().close()


def has_leader(consumer: AIOKafkaConsumer, partition: TopicPartition) -> bool:
    """By the metadata that the consumer holds; it sends no request."""
    return consumer._client.cluster.leader_for_partition(partition) not in (None, _NO_LEADER)


async def all_partitions(consumer: AIOKafkaConsumer) -> list[TopicPartition]:
    """Of every topic, as the brokers have them now. The public `topics()` drops the partitions."""
    cluster = await consumer._client.fetch_all_metadata()
    return [
        TopicPartition(topic, number)
        for topic in cluster.topics()
        for number in cluster.partitions_for_topic(topic) or ()
    ]


async def committed_offsets(
    consumer: AIOKafkaConsumer, partitions: Collection[TopicPartition]
) -> dict[TopicPartition, int]:
    """The group's, for the partitions that have one. The public `committed` sends a request for each."""
    found = await consumer._coordinator.fetch_committed_offsets(list(partitions))
    return {tp: committed.offset for tp, committed in found.items()}


async def refresh_metadata(consumer: AIOKafkaConsumer) -> None:
    await consumer._client.force_metadata_update()


def answering_broker(admin: AIOKafkaAdminClient) -> int:
    """The id of the broker that last answered a hardened client."""
    return int(admin._client.get_random_node())


class Edge(Enum):
    """A place in a partition, as the timestamp and the isolation level that ask for it."""

    START = -2, 0
    END = -1, 0
    READABLE_END = -1, 1
    """Where the oldest open transaction begins, or else the end."""


async def offsets_at(
    consumer: AIOKafkaConsumer, edge: Edge, partitions: Collection[TopicPartition]
) -> dict[TopicPartition, int]:
    """Ask until each partition has answered, but for those that have no leader or have been deleted.

    The public calls would wait for those too, and know only the consumer's own isolation level.
    """
    found: dict[TopicPartition, int] = {}
    while True:
        by_leader = defaultdict(list)
        for tp in partitions:
            if tp not in found and has_leader(consumer, tp):
                by_leader[consumer._client.cluster.leader_for_partition(tp)].append(tp)
        asked = [_ask_leader(consumer, edge, leader, led) for leader, led in by_leader.items()]
        for answered in await asyncio.gather(*asked):
            found |= answered
        if all(tp in found or not has_leader(consumer, tp) for tp in partitions):
            return found
        await asyncio.sleep(_RETRY_S)
        await refresh_metadata(consumer)


async def _ask_leader(
    consumer: AIOKafkaConsumer, edge: Edge, leader: int, partitions: list[TopicPartition]
) -> dict[TopicPartition, int]:
    """Leaves out each partition for which asking again may help."""
    timestamp, isolation = edge.value
    by_topic = defaultdict(list)
    for tp in partitions:
        by_topic[tp.topic].append((tp.partition, timestamp))
    try:
        reply = await consumer._client.send(leader, OffsetRequest(_NOT_A_BROKER, isolation, list(by_topic.items())))
    except errors.KafkaError as error:
        if error.retriable:
            return {}
        raise
    found = {}
    for topic, answers in reply.topics:
        for number, code, _, offset in answers:
            fault = errors.for_code(code)
            if fault is errors.NoError:
                found[TopicPartition(topic, number)] = offset
            elif not fault.retriable:
                raise fault(f"partition {number} of {topic}")
    return found


def pace_metadata(consumer: AIOKafkaConsumer, pause_s: Callable[[], float]) -> None:
    """Wait `pause_s()` before each refresh of the metadata.

    While a partition has no leader, aiokafka asks the brokers for one in a loop without any pause.
    """
    update = consumer._client._metadata_update

    async def paced(*arguments: object) -> object:
        if seconds := pause_s():
            await asyncio.sleep(seconds)
        return await update(*arguments)

    consumer._client._metadata_update = paced


def deliver_bare_records(consumer: AIOKafkaConsumer) -> None:
    """Have a started consumer give records as its parser makes them: with offset, key, value and headers.

    Copying each into a ConsumerRecord is a quarter of all the work on a message of one reading.
    """
    fetcher.MemoryRecords = _FetchedBytes
    consumer._fetcher._records = _BareBuffers(consumer._fetcher._records)


class _BareBuffers(OrderedDict[TopicPartition, Any]):
    def __setitem__(self, partition: TopicPartition, fetched: Any) -> None:
        if isinstance(fetched, FetchResult):
            records = fetched._partition_records
            records.__class__ = _BareRecords
            records._records_iterator = records.unpack_whatever_the_headers()
        super().__setitem__(partition, fetched)


class _BareRecords(PartitionRecords):  # type: ignore[misc]
    _records: Any
    _aborted_transactions: list[tuple[int, int]]

    def __iter__(self) -> Any:
        return self._records_iterator

    def _consumer_record(self, partition: TopicPartition, record: Any) -> Any:
        return record

    def unpack_whatever_the_headers(self) -> Iterator[Any]:
        """A broker takes a header whose name is not UTF-8, and aiokafka's parser would never get past it."""
        aborted = list(self._aborted_transactions)
        try:
            yield from self._unpack_records()
        except UnicodeDecodeError:
            undelivered = self.next_fetch_offset
            self._records = _LenientBatches(self._records.data)
            self._aborted_transactions = aborted
            self._aborted_producers: set[int] = set()
            yield from (record for record in self._unpack_records() if record.offset >= undelivered)


class _FetchedBytes:
    """aiokafka's quick parser, and the bytes that it does not give back."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        parser = MemoryRecords(data)
        self.has_next = parser.has_next
        self.next_batch = parser.next_batch
        self.size_in_bytes = parser.size_in_bytes


class _LenientBatches(_MemoryRecordsPy):  # type: ignore[misc]
    def next_batch(self) -> Any:
        data = self._next_slice
        batch = super().next_batch()
        return _LenientBatch(data) if data[self.MAGIC_OFFSET] >= _FIRST_FORMAT_WITH_HEADERS else batch


class _LenientBatch(_DefaultRecordBatchPy):  # type: ignore[misc]
    _buffer: bytearray

    def __iter__(self) -> Any:
        super().__iter__()  # unpacks it
        self._buffer = _LenientText(self._buffer)
        return self


class _LenientText(bytearray):
    def __getitem__(self, place: Any) -> Any:
        part = super().__getitem__(place)
        return _LenientText(part) if isinstance(place, slice) else part

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)
