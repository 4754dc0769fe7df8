"""The ledger around a period, as the checks of sensors read it."""

from collections.abc import Iterable, Iterator, Sequence
from math import inf
from typing import Any, Literal

import numpy as np

from firedamp.protocols.common.checks.thresholds import ROLES, SCREENING, Role
from firedamp.protocols.findings import Fault, Forfeit, Review
from firedamp.quantify.frame import runs
from firedamp.quantify.lazy import cached_property
from firedamp.quantify.ledger import HIGHEST, LOWEST, Ledger
from firedamp.quantify.ranges import Range, merge
from firedamp.quantify.readings import Floats, Instants, Mask
from firedamp.site.clock import DAY, HOUR, ceil_day, floor_day

_HISTORY = SCREENING["history_days"] * DAY
_APART = SCREENING["apart_hours"] * HOUR


class History:
    """The days of one of a review's stretches, with some weeks on either side."""

    def __init__(self, review: Review[Any, Any], start: int, end: int) -> None:
        self.review = review
        self.start = start
        self.end = end
        self.days = review.evidence.ledger(start, end)
        self.tags = [tag for tag, _ in analogue_channels(review)]

    @cached_property
    def valid_hours(self) -> Floats:
        """By day, with a column for each of `tags`. So are `lowest` and `highest`."""
        return self.days.across(self.tags, ":valid_hours")

    @cached_property
    def lowest(self) -> Floats:
        """NaN on a day without a value."""
        return np.where(self.valid_hours > 0, self.days.across(self.tags, LOWEST), np.nan)

    @cached_property
    def highest(self) -> Floats:
        return np.where(self.valid_hours > 0, self.days.across(self.tags, HIGHEST), np.nan)

    @cached_property
    def extremes(self) -> dict[str, tuple[float, float]]:
        """Each of `tags`' lowest and highest value of all the days; infinity and its negative if it has none."""
        lowest = np.fmin.reduce(self.lowest, initial=inf).tolist()
        highest = np.fmax.reduce(self.highest, initial=-inf).tolist()
        return dict(zip(self.tags, zip(lowest, highest, strict=True), strict=True))

    def hours(self, days: Mask, margin: int = 0, including: Mask | None = None) -> Iterator[Ledger]:
        """The hourly rows of each run of `days`, widened by whole days, that bears on the figures.

        With `including`, only the stretches that include one of those days.
        """
        if not np.count_nonzero(days):
            return
        zone = self.review.site.zone
        starts = self.days.starts
        widened = [
            (floor_day(int(starts[first]) - margin, zone), ceil_day(int(starts[last - 1]) + 1 + margin, zone))
            for first, last in runs(days)
        ]
        for start, end in merge(widened):
            if including is not None and not including[slice(*starts.searchsorted((start, end)))].any():
                continue
            if self.review.bears_on(start, end):
                yield self.review.evidence.ledger(max(start, self.start), min(end, self.end), "hour")


def histories(review: Review[Any, Any]) -> list[History]:
    def load() -> list[History]:
        zone = review.site.zone
        ranges = [(floor_day(a - _HISTORY, zone), ceil_day(b + _HISTORY, zone)) for a, b in review.stretches if a < b]
        return [history for span in merge(ranges) if len((history := History(review, *span)).days)]

    return review.remembered("histories", load)


def analogue_channels(review: Review[Any, Any]) -> list[tuple[str, Role]]:
    """The channels in use that measure a quantity in every slot."""

    def find() -> Iterator[tuple[str, Role]]:
        for tag, use in review.uses.items():
            channel = review.site.channels[tag]
            if channel.cadence and channel.measures != "status":
                yield tag, ROLES[use.role]

    return review.remembered("analogue", lambda: list(find()))


def flow_meters(review: Review[Any, Any], tag: str) -> list[str]:
    """The meters of the gas that a channel serves."""
    if ROLES[review.uses[tag].role].gas:
        return [tag]
    streams = set(review.uses[tag].streams)
    return [other for other, use in review.uses.items() if ROLES[use.role].gas and streams.intersection(use.streams)]


def share_flowing(review: Review[Any, Any], tag: str, rows: Ledger) -> Floats:
    """The share of each row in which gas flowed past a channel. A substitute that is credited counts as a flow."""
    shares = np.zeros(len(rows))
    for meter in flow_meters(review, tag):
        due = rows[f"{meter}:due_hours"]
        valid = rows[f"{meter}:valid_hours"]
        flowing = rows[f"{meter}:working_hours"] + (due - valid) * (credited_gas(review, meter, rows) > 0)
        if ROLES[review.uses[meter].role].while_operating:
            flowing = np.minimum(flowing, rows[f"{review.uses[meter].streams[0]}:operating_hours"])
        own = flowing / np.where(due > 0, due, np.inf)
        if (review.site.channels[meter].cadence or 0) > HOUR:
            # The row in which a long slot starts has all of it.
            own = own[np.maximum.accumulate(np.where(due > 0, np.arange(len(rows)), 0))]
        shares = np.maximum(shares, own)
    return shares


def credited_gas(review: Review[Any, Any], tag: str, rows: Ledger) -> Floats:
    """In each row, the credited gas of the streams that a channel serves."""
    columns = [column for stream in review.uses[tag].streams if (column := review.gas_column(stream))]
    return sum((rows[column] for column in columns), np.zeros(len(rows)))


def hour_ends(review: Review[Any, Any], tag: str, rows: Ledger) -> Instants:
    """Where each hourly row ends, or the channel's slot that starts in it if that is longer."""
    return rows.starts + max(HOUR, review.site.channels[tag].cadence or 0)


def stretches(rows: Ledger, mask: Mask, ends: Instants) -> list[Range]:
    """The time of the rows in `mask`."""
    return merge((int(rows.starts[first]), int(ends[last - 1])) for first, last in runs(mask))


def with_neighbours(mask: Mask, possible: Mask) -> Mask:
    """`mask`, and those rows next to it that are `possible`, in which its fault may have begun or ended."""
    beside = np.zeros_like(mask)
    beside[1:] |= mask[:-1]
    beside[:-1] |= mask[1:]
    return mask | (beside & possible)


def episodes(review: Review[Any, Any], doubtful: Iterable[Range]) -> Iterator[list[Range]]:
    """The doubtful stretches that bear on the figures, in groups that lie well apart."""
    group: list[Range] = []
    for start, end in merge(span for span in doubtful if review.bears_on(*span)):
        if group and start - group[-1][1] >= _APART:
            yield group
            group = []
        group.append((start, end))
    if group:
        yield group


def doubted(
    review: Review[Any, Any], tag: str, message: str, during: Sequence[Range], *, substitutes: bool = False
) -> Fault:
    """The fault of a channel whose readings, or only whose substitutes, are in doubt in those stretches."""
    use = review.uses[tag]
    part: Literal["all", "substitutes", "operation", "delivered"] = "all"
    if substitutes:
        part = "substitutes"
    elif ROLES[use.role].operation:
        part = "operation"
    elif use.role == "delivered":
        part = "delivered"
    forfeits = [Forfeit(stream, start, end, part) for stream in use.streams for start, end in during]
    return Fault(tag, message, during[0][0], during[-1][1], forfeits, distrusts=None if substitutes else tag)


def duration(during: Iterable[Range]) -> str:
    hours = round(sum(end - start for start, end in during) / HOUR, 1)
    return "one hour" if hours == 1 else f"{hours:,g} hours"


def reading(review: Review[Any, Any], tag: str, value: float) -> str:
    return f"{value:,.7g} {review.site.channels[tag].unit}".strip()
