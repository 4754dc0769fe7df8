"""Rejects of a post that travel through Kafka, because the database did not take them.

The refused bytes are wrapped, so a consumer that does not know the header keeps the record as a reject too, and can
never take it for readings.
"""

from collections.abc import Iterable, Iterator

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from firedamp.ingest.fetched import Record
from firedamp.ingest.intake import as_line, fingerprints
from firedamp.ingest.line_protocol import Precision
from firedamp.ingest.message import split
from firedamp.site import SITE_ID_PATTERN
from firedamp.store.database import storable
from firedamp.store.rejected import Reject

HEADER = ("firedamp-refused", b"1")

_PART_BYTES = 448 * 1024  # in base64, and with its reason, still under a broker's default of 1 MiB


class _Forwarded(BaseModel):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    site: str = Field(pattern=SITE_ID_PATTERN)
    origin: str
    reason: str
    refused: bytes
    precision: Precision | None


def encode(rejects: Iterable[Reject]) -> list[bytes]:
    """The values of their Kafka records. One that is too large for a record becomes several rejects."""
    return [_wrapped(part) for reject in rejects for part in _small_enough(reject)]


def _small_enough(reject: Reject) -> Iterator[Reject]:
    if len(reject.payload) <= _PART_BYTES:
        yield reject
        return
    parts = list(_parts(reject.payload))
    for number, part in enumerate(parts, start=1):
        origin = f"{reject.origin}, part {number} of {len(parts)}"
        yield reject._replace(origin=origin, payload=part)


def _wrapped(reject: Reject) -> bytes:
    forwarded = _Forwarded.model_validate(
        {
            "site": reject.site,
            "origin": storable(reject.origin),
            "reason": storable(reject.reason),
            "refused": reject.payload,
            "precision": reject.precision,
        }
    )
    return forwarded.model_dump_json().encode()


def _parts(payload: bytes) -> Iterator[bytes]:
    """Whole messages, a line each, so that every part can be replayed. Only one that fills a part alone is cut."""
    lines = b"\n".join(map(as_line, split(payload)))
    start = 0
    while start < len(lines):
        end = start + _PART_BYTES
        if end < len(lines):
            end = lines.rfind(b"\n", start, end) + 1 or end
        yield lines[start:end]
        start = end


def read(record: Record) -> Reject | None:
    """The reject that a record of the shared topic carries, if it carries one."""
    if HEADER not in record.headers:
        return None
    try:
        sent = _Forwarded.model_validate_json(record.value or b"")
    except ValidationError:
        return None
    # Not taken from the record, which any gateway could send: they decide which open reject this one may replace.
    messages = frozenset(fingerprints(split(sent.refused), sent.site, sent.precision))
    return Reject(sent.site, sent.origin, sent.refused, sent.reason, precision=sent.precision, messages=messages)
