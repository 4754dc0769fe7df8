"""Readings in bulk, as one NumPy record array, and their form in PostgreSQL's binary COPY."""

from collections.abc import Iterator
from datetime import datetime
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firedamp.site.clock import DAY, SECOND, to_datetime

# Qualities, as in OPC.
GOOD = 192
UNCERTAIN = 64
BAD = 0

NO_IMPORT = 0
"""The `import_id` of a reading that no file has brought."""

ROW = np.dtype([("channel", "i4"), ("import_id", "i4"), ("time", "i8"), ("quality", "i2"), ("value", "f8")], align=True)
Rows = NDArray[np.void]
Number = TypeVar("Number", bound=np.generic)

CHUNK = 7 * DAY  # of the readings hypertable; chunks are counted from 1970
POSTGRES_EPOCH = 946_684_800 * SECOND
_FIRST = -700_000 * DAY  # after the year 1
_LAST = 2_900_000 * DAY  # before the year 9999

# A transaction holds several locks on each chunk it touches, and the server's lock table is shared and small.
_CHUNKS_PER_TRANSACTION = 16

COPY_COLUMNS = ("channel", "time", "quality", "value")  # the value is last, as it may be null
_ARRAY_HEAD_BYTES = 20
_COPY_HEAD = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_COPY_TAIL = b"\xff\xff"


def make(channel: ArrayLike, time: ArrayLike, value: ArrayLike, quality: ArrayLike) -> Rows:
    """Rows in order of arrival. A value of None or NaN is a null, and a null is never good."""
    values = np.asarray(value, np.float64)
    rows = np.empty(len(values), ROW)
    rows["channel"] = channel
    rows["import_id"] = NO_IMPORT
    rows["time"] = time
    rows["value"] = values
    rows["quality"] = quality
    null = ~np.isfinite(values)
    rows["value"][null] = np.nan
    rows["quality"][null] = BAD
    return rows


def by_key(rows: Rows) -> Rows:
    """Sorted by channel and time; rows of one instant stay in order of arrival."""
    return rows.take(np.lexsort((rows["time"], rows["channel"])))


def firsts(rows: Rows) -> NDArray[np.bool_]:
    """Which of the sorted rows are the first of their channel and instant."""
    first = np.ones(len(rows), bool)
    first[1:] = (np.diff(rows["time"]) != 0) | (np.diff(rows["channel"]) != 0)
    return first


def runs(channel: NDArray[np.int32], time: NDArray[np.int64], gap: int) -> tuple[list[int], list[int], list[int]]:
    """Channel, first and last time of each stretch of sorted readings that lie at most `gap` apart."""
    breaks = np.flatnonzero((np.diff(channel) != 0) | (np.diff(time) > gap))
    first, last = np.append(0, breaks + 1), np.append(breaks, len(time) - 1)
    return channel[first].tolist(), time[first].tolist(), time[last].tolist()


def by_chunks(rows: Rows, most: int = _CHUNKS_PER_TRANSACTION) -> Iterator[Rows]:
    """The rows in parts that each touch at most `most` chunks, keeping their order within a part."""
    chunk = rows["time"] // CHUNK
    if len(rows) == 0 or np.ptp(chunk) < most:
        yield rows
        return
    part = np.unique(chunk, return_inverse=True)[1] // most
    order = np.argsort(part, kind="stable")
    yield from np.split(rows.take(order), np.flatnonzero(np.diff(part[order])) + 1)


@cache
def _copy_row(columns: tuple[str, ...]) -> np.dtype[np.void]:
    fields = [field for name in columns for field in ((f"{name}_size", ">i4"), (name, ROW[name].newbyteorder(">")))]
    return np.dtype([("fields", ">i2"), *fields])


def copy_buffer(rows: Rows, columns: tuple[str, ...] = COPY_COLUMNS) -> memoryview:
    """The rows as the input of COPY in binary format."""
    packed = np.empty(len(rows), _copy_row(columns))
    packed["fields"] = len(columns)
    for name in columns:
        packed[f"{name}_size"] = ROW[name].itemsize
        packed[name] = rows[name] - POSTGRES_EPOCH if name == "time" else rows[name]
    body = packed.view(np.uint8)
    if (null := np.isnan(rows["value"])).any():
        packed["value_size"][null] = -1  # a null has a size and no bytes
        keep = np.ones((len(rows), packed.itemsize), bool)
        keep[null, -ROW["value"].itemsize :] = False
        body = body[keep.ravel()]
    return memoryview(b"".join((_COPY_HEAD, body.data, _COPY_TAIL)))


def unpack(array: bytes | None, kind: type[Number]) -> NDArray[Number]:
    """The elements of `array_send(...)` of a one-dimensional array without nulls."""
    if array is None:
        return np.empty(0, kind)
    return np.frombuffer(array, _element(np.dtype(kind)), offset=_ARRAY_HEAD_BYTES)["element"].astype(kind)


@cache
def _element(kind: np.dtype[np.generic]) -> np.dtype[np.void]:
    return np.dtype([("size", ">i4"), ("element", kind.newbyteorder(">"))])


def timestamp(instant: int) -> datetime:
    """An instant as a query's bound; one beyond the calendar, such as NEVER, becomes its end."""
    return to_datetime(max(_FIRST, min(int(instant), _LAST)))
