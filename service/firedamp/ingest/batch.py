"""What a fetch from Kafka leaves to be written, and the ways of dividing it."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from firedamp.ingest.intake import Target
from firedamp.store.offsets import Partition
from firedamp.store.rejected import Reject
from firedamp.store.rows import ROW, Rows, by_chunks

_OVERHEAD_BYTES = 1_000  # roughly, of the Python objects around a load or a reject
_NO_ROWS: Rows = np.empty(0, ROW)


class Refused(NamedTuple):
    reject: Reject
    import_id: int | None = None


class Load(NamedTuple):
    """Rows in order of arrival, and rejects."""

    rows: Rows
    refused: list[Refused]

    @property
    def size(self) -> int:
        return len(self.rows) + len(self.refused)

    @property
    def memory_bytes(self) -> int:
        payloads = sum(len(each.reject.payload) for each in self.refused)
        return self.rows.nbytes + payloads + _OVERHEAD_BYTES * (1 + len(self.refused))

    def cut(self, size: int) -> tuple["Load", "Load"]:
        """The first `size` rows and rejects, and the rest."""
        rejects = max(0, size - len(self.rows))
        return Load(self.rows[:size], self.refused[:rejects]), Load(self.rows[size:], self.refused[rejects:])

    def by_chunks(self) -> list["Load"]:
        """Parts that one transaction each can write. The rejects go with the last."""
        *earlier, last = by_chunks(self.rows)
        return [*(Load(rows, []) for rows in earlier), Load(last, self.refused)]


def joined(loads: Collection[Load]) -> Load:
    rows = np.concatenate([_NO_ROWS, *(load.rows for load in loads)])
    return Load(rows, [each for load in loads for each in load.refused])


class Source(NamedTuple):
    """One partition's records in a batch."""

    first_offset: int
    sites: Collection[str | None]


class Batch(NamedTuple):
    load: Load
    records: int
    offsets: dict[Partition, int]
    """Where each partition goes on after this batch."""
    sources: Mapping[Partition, Source]
    targets: Mapping[str, Target]

    def by_site(self, load: Load) -> dict[str | None, Load]:
        """A part of this batch, divided. Rejects may be of an unknown site, or of None."""
        sites = list(self.targets)
        numbers = {channel: n for n, site in enumerate(sites) for channel in self.targets[site].ids.values()}
        channels, which = np.unique(load.rows["channel"], return_inverse=True)
        owners = np.array([numbers[channel] for channel in channels.tolist()], np.int32)[which]
        order = np.argsort(owners, kind="stable")
        rows: dict[str | None, Rows] = {}
        for indices in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            if len(indices):
                rows[sites[owners[indices[0]]]] = load.rows.take(indices)
        refused: dict[str | None, list[Refused]] = defaultdict(list)
        for each in load.refused:
            refused[each.reject.site].append(each)
        return {site: Load(rows.get(site, _NO_ROWS), refused.get(site, [])) for site in {*rows, *refused}}

    def starts(self, site: str | None) -> dict[Partition, int]:
        """The offsets from which to read again so as to get all that this batch has of a site."""
        own = {tp: source.first_offset for tp, source in self.sources.items() if site in source.sites}
        if site is None or not own:
            return {tp: source.first_offset for tp, source in self.sources.items()}
        return own
