"""One channel's readings as CSV, a block at a time, and their control totals."""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firedamp.quantify.readings import Floats, Instants, Series
from firedamp.reports.bundle.manifest import BundleError
from firedamp.site.clock import DAY, NEVER, SECOND

HEADER = b"time,value,quality,received\n"

_LONGEST_LINE = 200
_FAULT_CODE = 1e20  # loggers write faults as huge numbers, which would drown a day's sum
_TIME = rb"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,6})?Z"
_NUMBER = rb"-?\d{1,30}(?:\.\d{0,30})?(?:[eE][-+]?\d{1,3})?"
_ROWS = re.compile(rb"(?:%b,(?:%b)?,(?:good|uncertain|bad),%b\n)*+" % (_TIME, _NUMBER, _TIME))


class Sent(NamedTuple):
    """Readings as they came, in order of time. A null value is NaN, and `quality` holds words."""

    time: Instants
    value: Floats
    quality: NDArray[np.str_]
    received: Instants


class DayTotal(NamedTuple):
    readings: int = 0
    sum: float = 0.0
    size: float = 0.0
    """The sum without signs, which bounds the rounding of `sum`."""


Totals = dict[str, DayTotal]
"""By UTC date."""


def tally(totals: Totals, time: Instants, value: Floats) -> None:
    """Add a block of readings to a channel's totals."""
    days = time // DAY
    counted = np.where(np.abs(value) < _FAULT_CODE, value, 0.0)
    for first, last in pairwise([*np.flatnonzero(np.diff(days, prepend=-NEVER)).tolist(), len(days)]):
        day = str(np.datetime64(int(days[first]), "D"))
        part = counted[first:last]
        count, total, size = totals.get(day, DayTotal())
        totals[day] = DayTotal(count + len(part), total + math.fsum(part.tolist()), size + float(np.abs(part).sum()))


def encode(sent: Sent) -> bytes:
    values = ["" if math.isnan(value) else repr(value) for value in sent.value.tolist()]
    # Readings arrive in batches, so there are few distinct times of arrival.
    arrivals, arrival = np.unique(sent.received // SECOND * SECOND, return_inverse=True)
    columns = _stamps(sent.time).tolist(), values, sent.quality.tolist(), _stamps(arrivals)[arrival].tolist()
    return "".join(f"{line}\n" for line in map(",".join, zip(*columns, strict=True))).encode()


def _stamps(instants: Instants) -> NDArray[np.str_]:
    times = instants.astype("datetime64[us]")
    return np.datetime_as_string(times, "us" if (instants % SECOND).any() else "s", "UTC")


def decode(name: str, chunks: Iterable[bytes]) -> Iterator[Series]:
    """A file's readings in blocks. Raises BundleError, naming the first line that is no reading or is out of order."""
    line = 1
    previous = -NEVER
    for block in _whole_lines(name, chunks):
        if line == 1:
            if not block.startswith(HEADER):
                raise BundleError(f"{name}, line 1: should read {HEADER.decode().strip()}")
            block = block[len(HEADER) :]
            line = 2
        if not block:
            continue
        match = _ROWS.match(block)
        if (sound := match.end() if match else 0) < len(block):
            line += block.count(b"\n", 0, sound)
            raise BundleError(f"{name}, line {line}: is not a time, a value, a quality and a time of arrival")
        series = _parse(name, line, block)
        if len(backwards := np.flatnonzero(np.diff(series.time, prepend=previous) <= 0)):
            raise BundleError(f"{name}, line {line + backwards[0]}: its time is not after that of the line before")
        line = line + len(series.time)
        previous = int(series.time[-1])
        yield series


def _parse(name: str, line: int, block: bytes) -> Series:
    cells = block[:-1].replace(b"Z", b"").replace(b"\n", b",").decode().split(",")
    try:
        time = np.array(cells[0::4], "datetime64[us]").astype(np.int64)
    except ValueError as error:
        raise BundleError(f"{name}, at or after line {line}: {error}") from None
    value = np.array([float(cell) if cell else math.nan for cell in cells[1::4]])
    if len(infinite := np.flatnonzero(np.isinf(value))):
        raise BundleError(f"{name}, line {line + infinite[0]}: the value is too large a number")
    return Series(time, value, np.array([cell == "good" for cell in cells[2::4]]))


def _whole_lines(name: str, chunks: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    for chunk in chunks:
        block, ending, rest = (rest + chunk).rpartition(b"\n")
        if len(rest) > _LONGEST_LINE:
            raise BundleError(f"{name} has a line of over {_LONGEST_LINE} bytes, which no reading needs")
        if ending:
            yield (block + ending).replace(b"\r\n", b"\n")
    if rest:
        yield rest + b"\n"
