"""A site's readings, as rows to copy, as messages to send, and as the engine takes them."""

from collections.abc import Iterator, Mapping
from math import isclose
from typing import Any, NamedTuple

import numpy as np
import orjson

from benchmarks.results import require
from firedamp import protocols
from firedamp.quantify.evidence import MemoryEvidence
from firedamp.quantify.readings import Floats, Instants, Series
from firedamp.site import Site, clock
from firedamp.store import rows as bulk
from firedamp.store.rows import GOOD, Rows


class Log(NamedTuple):
    """One row of `values` for each time and one column for each tag. NaN was never sent."""

    tags: list[str]
    time: Instants
    values: Floats

    def between(self, start: int, end: int) -> "Log":
        first, last = self.time.searchsorted((start, end))
        return Log(self.tags, self.time[first:last], self.values[first:last])

    def rows(self, channel_ids: Mapping[str, int]) -> Rows:
        slot, column = np.nonzero(~np.isnan(self.values))
        ids = np.array([channel_ids[tag] for tag in self.tags])
        return bulk.make(ids[column], self.time[slot], self.values[slot, column], GOOD)

    def series(self) -> dict[str, Series]:
        return {
            tag: Series(self.time[sent], column[sent], sent[sent])
            for tag, column, sent in zip(self.tags, self.values.T, ~np.isnan(self.values.T), strict=True)
        }

    def messages(self, site: str, size: int | None = None) -> Iterator[bytes]:
        """One message for each time, or several of up to `size` readings."""
        size = size or len(self.tags)
        for time, row in zip(self.time.tolist(), self.values.tolist(), strict=True):
            stamp = clock.to_datetime(time)
            sent = [(tag, value) for tag, value in zip(self.tags, row, strict=True) if value == value]
            for first in range(0, len(sent), size):
                yield orjson.dumps({"site": site, "time": stamp, "values": dict(sent[first : first + size])})

    def check_total(self, site: Site, total: Mapping[str, Any]) -> None:
        """A total from the API must be what the engine makes of these readings in memory, as `firedamp calc` would."""
        evidence = MemoryEvidence(protocols.build_engine(site), self.series(), clock.now())
        result = protocols.calculate(evidence, *(clock.parse_instant(total[end], site.zone) for end in ("from", "to")))
        require(result.baseline.value > 0, f"{site.id} has no credited gas")
        for name, term in ("baseline_tco2e", result.baseline), ("reductions_tco2e", result.reductions):
            agree = isclose(total[name], term.value, rel_tol=1e-9)
            require(agree, f"{site.id} shows {name} {total[name]}, and its readings give {term.value}")
