"""Records as they come from Kafka, decoded a slice at a time."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

from aiokafka import TopicPartition

from firedamp.ingest.intake import site_of
from firedamp.ingest.message import Decoded, PlainMessage, decode, decode_plain

# The previous batch is being written meanwhile, and each of its round trips waits for the event loop.
_SLICE_BYTES = 32_000


class Record(Protocol):
    offset: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes]]


Fetched = Mapping[TopicPartition, Sequence[Record]]


class Slice(NamedTuple):
    """Consecutive records of one partition. The usual kind is a plain message in each, which is taken in bulk."""

    partition: TopicPartition
    owner: str | None
    """The one site that the topic may speak for."""
    records: Sequence[Record]
    plain: Sequence[PlainMessage]
    """One for each record, or none at all."""
    decoded: Sequence[Sequence[Decoded]]
    """Each record's messages, unless they are plain."""
    sites: Sequence[str | None]
    """That of each message."""

    def one_by_one(self) -> Iterator[tuple[Record, Sequence[Decoded], str | None]]:
        """Each record with its messages, and the site of those that name none."""
        for record, messages in zip(self.records, self.decoded or [[each] for each in self.plain], strict=True):
            yield record, messages, self.owner or _key(record)


def size_bytes(records: Sequence[Record]) -> int:
    """Never 0, so that it can divide."""
    return max(1, sum([len(record.value or b"") for record in records]))


def slices(partition: TopicPartition, owner: str | None, records: Sequence[Record]) -> Iterator[Slice]:
    payloads = [record.value or b"" for record in records]
    step = max(1, len(records) * _SLICE_BYTES // max(1, sum(map(len, payloads))))
    for start in range(0, len(records), step):
        yield _decoded(partition, owner, records[start : start + step], payloads[start : start + step])


def _decoded(partition: TopicPartition, owner: str | None, records: Sequence[Record], payloads: list[bytes]) -> Slice:
    has_headers = any([record.headers for record in records])  # noqa: C419 (a generator takes twice as long)
    if not has_headers and (plain := decode_plain(payloads)):
        sites = [message.get("site") or owner or _key(record) for message, record in zip(plain, records, strict=True)]
        return Slice(partition, owner, records, plain, (), sites)
    decoded = list(map(decode, payloads))
    sites = []
    for record, messages in zip(records, decoded, strict=True):
        default = owner or _key(record)
        sites += [site_of(message, default) for message in messages]
    return Slice(partition, owner, records, (), decoded, sites)


def _key(record: Record) -> str | None:
    return record.key.decode(errors="replace") if record.key else None
