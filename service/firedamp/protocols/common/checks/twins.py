"""One column, meter or signal that vouches for two."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from firedamp.protocols.common.checks.history import History, analogue_channels, doubted, episodes, histories, stretches
from firedamp.protocols.common.checks.thresholds import ROLES, SCREENING
from firedamp.protocols.findings import Fault, Forfeit, Review, check
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range, intersect, merge, subtract
from firedamp.quantify.readings import Floats, Mask
from firedamp.site.clock import ceil_day

_TWINS = SCREENING["twins"]
METERED_TWICE = "gas-metered-twice"


@check(
    "signal-shared",
    "held",
    "operating",
    rule="Two devices that are in service together name the same operating signal. The gas of both is held.",
    remedy="Give each device its own signal, or dates that do not overlap.",
    of_document=True,
)
def signal_shared(review: Review[Any, Any]) -> Iterator[Fault]:
    site = review.site
    served: dict[str, list[Range]] = defaultdict(list)
    for name, stream in site.streams.items():
        for device in stream.to if name in review.streams else ():
            served[device] += intersect([stream.service(site.zone)], [site.devices[device].service(site.zone)])
    for first, second in combinations(served, 2):
        tag = site.devices[first].operating
        if tag is None or tag != site.devices[second].operating or tag not in review.uses:
            continue
        if during := intersect(intersect(merge(served[first]), merge(served[second])), review.stretches):
            streams = [name for name, stream in site.streams.items() if {first, second} & set(stream.to)]
            forfeits = [Forfeit(s, *span, "operation") for s in streams if s in review.streams for span in during]
            message = f"{tag} is the only sign of operation for both {first} and {second}, and can show only one."
            yield Fault(tag, message, during[0][0], during[-1][1], forfeits)


@check(
    "channel-copied",
    "held",
    "monitoring",
    rule="Two meters, analysers or signals that must each be an instrument of its own read the same column, or have "
    "exactly the same values for a day. What the second one earns is held. Analysers of one source may agree.",
    remedy="End the old channel and its stream with `until`, or give each channel its own column.",
)
def channel_copied(review: Review[Any, Any]) -> Iterator[Fault]:
    channels = review.site.channels
    alone = {tag for tag, role in analogue_channels(review) if role.alone}
    tags = [tag for tag in channels if tag in alone or (tag in review.uses and ROLES[review.uses[tag].role].operation)]
    columns = [column for tag in tags for column in _columns(review, tag)]
    column_shared = len(set(columns)) < len(columns)
    if not column_shared and not any(_may_be_identical(history, alone) for history in histories(review)):
        return
    for first, second in combinations(tags, 2):
        if channels[first].measures != channels[second].measures or _one_would_do(review, first, second):
            continue
        same: list[Range] = []
        if _columns(review, first) & _columns(review, second):
            same = review.stretches
        elif first in alone and second in alone:
            same = [span for history in histories(review) for span in _identical_days(history, first, second)]
        if same:
            together = intersect(_in_use(review, first), _in_use(review, second))
            for during in episodes(review, intersect(same, together)):
                yield doubted(
                    review, second, f"{second} has the same readings as {first}, so they count twice.", during
                )


def _one_would_do(review: Review[Any, Any], first: str, second: str) -> bool:
    """Whether they are analysers of one source's gas, which the protocols let a single instrument measure."""
    uses = review.uses[first], review.uses[second]
    if not all(ROLES[use.role].per_source for use in uses):
        return False
    return len({review.site.source_of(stream) for use in uses for stream in use.streams}) == 1


def _columns(review: Review[Any, Any], tag: str) -> set[str]:
    return {name.casefold() for name in (tag, *review.site.channels[tag].columns)}


def _in_use(review: Review[Any, Any], tag: str) -> list[Range]:
    """When a channel, and a stream that it serves, are in service."""
    site = review.site
    own = [site.channels[tag].service(site.zone)]
    streams = [site.streams[name] for name in review.uses[tag].streams if name in site.streams]
    if not streams:
        return own
    own = intersect(own, merge(stream.service(site.zone) for stream in streams))
    devices = [device for device in site.devices.values() if device.operating == tag]
    if devices and ROLES[review.uses[tag].role].operation:
        return intersect(own, merge(device.service(site.zone) for device in devices))
    return own


def _may_be_identical(history: History, tags: Collection[str]) -> bool:
    """False if on no day any two of the channels vary between the same extremes."""
    numbers = [number for number, tag in enumerate(history.tags) if tag in tags]
    # Equal extremes give an equal mixture of the two, which sorting puts side by side.
    mixed = np.where(history.lowest < history.highest, history.lowest * np.pi + history.highest, np.nan)
    ordered = np.sort(mixed.take(numbers, axis=1))
    return bool(np.count_nonzero(ordered[:, 1:] == ordered[:, :-1]))


def _identical_days(history: History, first: str, second: str) -> list[Range]:
    days = history.days
    same = days[f"{first}:lowest"] < days[f"{first}:highest"]
    for column in ("lowest", "highest", "valid_hours"):
        same &= days[f"{first}:{column}"] == days[f"{second}:{column}"]
    if not same.any():
        return []
    same &= np.isclose(days[f"{first}:value_hours"], days[f"{second}:value_hours"], rtol=1e-9, atol=0)
    return stretches(days, same, np.append(days.starts[1:], history.end))


@check(
    METERED_TWICE,
    "held",
    "monitoring",
    rule=f"For a day, a stream's volume is within {_TWINS['agreement']:.0%} of that of another stream to the same "
    "device, or of the sum of the others, and they move together from hour to hour. If they do so on over "
    f"{_TWINS['share_of_days']:.0%} of a run of such days, all of it is held.",
    remedy="Take a total meter out of the streams, and keep the meter at each device. Release the hold if the meters "
    "are on different pipes.",
)
def gas_metered_twice(review: Review[Any, Any]) -> Iterator[Fault]:
    volumes = {figure.stream: figure.column for figure in review.figures if figure.role == "volume"}
    devices = {name: set(stream.to) for name, stream in review.site.streams.items() if name in volumes and stream.to}
    candidates = [(second, [first]) for first, second in combinations(devices, 2) if devices[first] & devices[second]]
    for name, fed in devices.items():
        if len(parts := [other for other in devices if other != name and devices[other] <= fed]) > 1:
            candidates.append((name, parts))
    found: dict[str, list[Range]] = defaultdict(list)
    for name, others in candidates:
        columns = [volumes[other] for other in others]
        same = [span for history in histories(review) for span in _same_gas(history, volumes[name], columns)]
        for during in episodes(review, subtract(same, merge(found[name]))):
            found[name] += during
            message = (
                f"{name} and {' with '.join(others)} carry the same gas to {', '.join(sorted(devices[name]))} in every "
                "hour, so it seems to be metered twice."
            )
            forfeits = [Forfeit(name, start, end) for start, end in during]
            yield Fault(name, message, during[0][0], during[-1][1], forfeits)


def agree(own: Floats, rest: Floats) -> Mask:
    """Where two volumes are as close as those of two meters on one pipe."""
    close: Mask = np.abs(own - rest) <= _TWINS["agreement"] * own
    return close & (own > 0)


def _same_gas(history: History, column: str, others: Sequence[str]) -> Iterator[Range]:
    def volumes(rows: Ledger) -> tuple[Floats, Floats]:
        return rows[column], np.sum([rows[other] for other in others], axis=0)

    zone = history.review.site.zone
    for hours in history.hours(agree(*volumes(history.days))):
        starts = history.days.between(int(hours.starts[0]), int(hours.starts[-1]) + 1).starts.tolist()
        days = [(start, ceil_day(start + 1, zone)) for start in starts]
        together = []
        for day in days:
            own, rest = volumes(hours.between(*day))
            both = (own > 0) & (rest > 0)
            if both.sum() >= _TWINS["fewest_hours"] and _move_together(own[both], rest[both]):
                together.append(day)
        yield from days if len(together) > max(1, _TWINS["share_of_days"] * len(days)) else together


def _move_together(own: Floats, rest: Floats) -> bool:
    """By their changes from hour to hour, since two wells on one blower share their slow swings.

    Slow swings count only if the two follow them more closely than separate wells can.
    """
    if (own - rest).std() < min(_TWINS["closest"] * own.mean(), _TWINS["of_swing"] * own.std()):
        return True
    rounding = 1e-9 * float(own.mean())
    return bool(np.diff(own - rest).std() <= _TWINS["together"] * np.diff(own).std() + rounding)
