"""Rules for records of any kind: those that are missing, counted twice, overruled or impossibly dated."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from datetime import date
from typing import Any, TypeVar

from firedamp.protocols.common.amendments import Amend, changing, without
from firedamp.protocols.common.eligibility import counted, during
from firedamp.protocols.common.site import ProjectSite
from firedamp.protocols.findings import Fault, Review, check
from firedamp.protocols.terms import Expr, Terms
from firedamp.quantify.grid import Period
from firedamp.quantify.ranges import Range, merge, subtract
from firedamp.site import Record, Site
from firedamp.site.clock import DAY, NEVER, add_months, floor_day, format_instant, local_date, to_datetime
from firedamp.site.records import Event, IntervalRecord, Release

LONGEST_MONTHS = 24
"""No protocol has a longer reporting period, so a record of amounts that is longer may well have the wrong year."""
FUTURE_GRACE = DAY
"""A date may have been written in another time zone."""

_REMARKS = ("note", "attachments")
_WITHDRAW = "Withdraw the record that is wrong, or release the hold with evidence that it is right."

R = TypeVar("R", bound=IntervalRecord)


def in_period(site: Site, kind: type[R], period: Period) -> list[R]:
    """The records of one class that touch the period."""
    touching = [record for start, end, record in _intervals(site) if max(start, period.start) < min(end, period.end)]
    return [record for record in touching if isinstance(record, kind)]


def _intervals(site: Site) -> list[tuple[int, int, IntervalRecord]]:
    def place() -> list[tuple[int, int, IntervalRecord]]:
        return [(*record.span(site.zone), record) for record in site.records if isinstance(record, IntervalRecord)]

    return site.remembered("intervals", place)


def shared_by_days(
    terms: Terms, period: Period, record: IntervalRecord, symbol: str, value: float, unit: str, equation: str, name: str
) -> Expr:
    """The period's share of an amount that a record gives for all of its days."""
    start, end = record.span(period.zone)
    name = f"{name}, {format_instant(start, period.zone)} to {format_instant(end, period.zone)}"
    source = f"record:{record.kind}"
    share = period.share_of(start, end)
    if share == 1:
        return terms.given(symbol, value, unit, equation, name, source)
    whole = terms.given(f"recorded_{symbol}", value, unit, equation, name, source)
    part = terms.given(f"share_{symbol}", share, "fraction", equation, "Share of its days in the period", "period")
    return terms.define(symbol, whole * part, unit, equation, f"{name}: the period's share")


def uncovered(period: Period, records: Iterable[IntervalRecord]) -> list[Range]:
    """The stretches of the period that none of the records covers."""
    return subtract([(period.start, period.end)], merge(record.span(period.zone) for record in records))


def missing(review: Review[ProjectSite, Any], kinds: Iterable[str]) -> Iterator[Fault]:
    """One fault for each stretch that no record of one of these kinds covers."""
    site = review.site
    for kind in kinds:
        period = counted(site, review.period)
        covered = merge((start, end) for start, end, record in _intervals(site) if record.kind == kind)
        for start, end in subtract([(period.start, period.end)], covered):
            stretch = f"the time from {review.when(start)}"
            if end < review.period.end:
                stretch += f" to {review.when(end)}"
            message = f"No {kind} record covers {stretch}, so nothing is yet deducted for it."
            yield Fault(kind, message, start, end, record=kind)


@check(
    "record-missing",
    "due",
    "records",
    rule="Some of the period has no record of a kind that the protocol requires, such as its electricity.",
    remedy="Enter the record. If there was nothing to record, enter 0.",
)
def record_missing(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    return missing(review, review.site.shared.records.required)


@check(
    "record-expected",
    "note",
    "records",
    rule="Some of the period has no record of a kind that many projects need, such as a mine's fuel.",
    remedy="Enter the record. If there was nothing to record, enter 0.",
)
def record_expected(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    return missing(review, review.site.shared.records.expected)


@check(
    "record-repeated",
    "held",
    "records",
    rule="A record says the same as an earlier one. What the repetition earns is held.",
    remedy=_WITHDRAW,
)
def record_repeated(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    for first, *repeats in _alike(review.site):
        if repeats and _concerns(review, first):
            message = f"{_named(review, first)} is entered {len(repeats) + 1} times."
            yield Fault(first.kind, message, *_time_in_period(review, first), amend=without(repeats))


@check(
    "records-overlap",
    "held",
    "records",
    rule="Two records claim an amount that earns, such as generation, for the same time. Only the lower rate counts.",
    remedy="Correct the dates, or release the hold with evidence that the records are of different meters.",
)
def records_overlap(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    site = review.site
    claims: dict[tuple[str, Hashable], list[IntervalRecord]] = defaultdict(list)
    for record, *_ in _alike(site):
        for key in site.shared.records.earning.get(record.kind, ()):
            if isinstance(record, IntervalRecord) and getattr(record, key) and _concerns(review, record):
                claims[key, _about(record)].append(record)
    for (key, _), records in claims.items():
        yield from _overlaps(review, key, records)


def _overlaps(review: Review[ProjectSite, Any], key: str, records: list[IntervalRecord]) -> Iterator[Fault]:
    zone = review.site.zone
    claimed: list[Range] = []
    for record in sorted(records, key=lambda record: getattr(record, key) / Period(zone, *record.span(zone)).days):
        span = record.span(zone)
        alone = subtract([span], claimed)
        twice = [(start, end) for start, end in subtract([span], alone) if review.bears_on(start, end)]
        claimed = merge([*claimed, span])
        if twice:
            amount = getattr(record, key) * _share_in(review, alone) / _share_in(review, [span])
            message = f"{_named(review, record)} gives `{key}` for time for which another record gives it too."
            yield Fault(record.kind, message, twice[0][0], twice[-1][1], amend=changing(record, **{key: amount}))


def _share_in(review: Review[ProjectSite, Any], stretches: list[Range]) -> float:
    """The days of these stretches on which the figures rest."""
    zone = review.site.zone
    outside = subtract(stretches, review.stretches)
    return sum(Period(zone, *stretch).days for stretch in subtract(stretches, outside))


@check(
    "record-overruled",
    "held",
    "records",
    rule="A record replaces an earlier one and changes one of its values. What the change earns is held.",
    remedy=_WITHDRAW,
)
def record_overruled(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    site = review.site
    versions: dict[Hashable, list[Record]] = defaultdict(list)
    for record in site.records:
        if keys := site.shared.records.replaced.get(record.kind):
            versions[record.kind, _values(site, record, keys)].append(record)
    for *earlier, latest in versions.values():
        for record in earlier:
            if _concerns(review, record) or _concerns(review, latest):
                yield from _changes(review, record, latest)


def _changes(review: Review[ProjectSite, Any], earlier: Record, latest: Record) -> Iterator[Fault]:
    """Giving a value that the earlier record left open, such as an event's end, changes nothing."""
    for name, field in type(earlier).model_fields.items():
        key = field.alias or name
        value = getattr(earlier, name)
        if name in _REMARKS or value is None:
            continue
        if isinstance(value, dict):
            value = (getattr(latest, name) or {}) | value
        if _plain(review.site, value) != _plain(review.site, getattr(latest, name)):
            message = f"{_named(review, earlier)} is replaced by a later one with another `{key}`."
            yield Fault(earlier.kind, message, amend=changing(latest, **{name: value}))


@check(
    "record-from-future",
    "held",
    "records",
    rule="A record of something that was done or measured is dated more than a day ahead. It counts for nothing. "
    "Once a period is over, a record of its energy that reaches into the future is taken to end today.",
    remedy="Withdraw the record, and enter it with its true date.",
)
def record_from_future(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    site = review.site
    now = review.evidence.now
    if _latest_date(site) > now + FUTURE_GRACE:
        for record in site.records:
            dated = _dated(site, record)
            if dated is not None and dated > now + FUTURE_GRACE:
                yield Fault(record.kind, f"{_named(review, record)} lies in the future.", amend=without([record]))
    # A running total may well rest on an estimate for the whole year. A period that is over may not.
    if review.period.end + FUTURE_GRACE < now:
        period = counted(site, review.period)
        for amounts in _measured_amounts(site, period):
            start, end = amounts.span(site.zone)
            if end > now + FUTURE_GRACE:
                message = f"{_named(review, amounts)} spreads its amounts over time that is still to come."
                yield Fault(amounts.kind, message, amend=_confined(site, amounts, start, floor_day(now, site.zone)))


@check(
    "record-too-long",
    "held",
    "records",
    rule=f"A record spreads an amount over more than {LONGEST_MONTHS} months, as a wrong year would. "
    "All of it is taken to fall in the period.",
    remedy="Correct the dates, or enter one record for each year.",
)
def record_too_long(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    site = review.site
    if not any(_is_too_long(site, start, end) for start, end, _ in _intervals(site)):
        return
    period = counted(site, review.period)
    for record in _measured_amounts(site, period):
        start, end = record.span(site.zone)
        if _is_too_long(site, start, end):
            share = period.share_of(start, end)
            message = f"{_named(review, record)} is so long that only {share:.0%} of it falls in the period."
            yield Fault(record.kind, message, amend=_confined(site, record, *during(period, start, end)))


def _is_too_long(site: Site, start: int, end: int) -> bool:
    return end > site.instant(add_months(local_date(start, site.zone), LONGEST_MONTHS)) + DAY


def _measured_amounts(site: ProjectSite, period: Period) -> Iterator[IntervalRecord]:
    """The period's records that say how much of something there was in some time."""
    for record in in_period(site, IntervalRecord, period):
        if record.kind not in site.shared.records.forecast and _has_amount(record):
            yield record


def _confined(site: ProjectSite, record: IntervalRecord, start: int, end: int) -> Amend:
    """All of a record's costs fall in `[start, end)`, and of what it earns only that time's share."""
    share = Period(site.zone, start, end).share_of(*record.span(site.zone))
    earned = {key: getattr(record, key) * share for key in site.shared.records.earning.get(record.kind, ())}
    return changing(record, start=to_datetime(start, site.zone), end=to_datetime(end, site.zone), **earned)


def _has_amount(record: Record) -> bool:
    return any(isinstance(value, float) and value for _, value in record)


def _alike(site: ProjectSite) -> list[list[Record]]:
    return site.remembered("alike", lambda: _group_alike(site))


def _group_alike(site: ProjectSite) -> list[list[Record]]:
    """The records in groups that say the same. Kinds in which a later one replaces an earlier cannot count twice."""
    rules = site.shared.records
    groups: dict[Hashable, list[Record]] = defaultdict(list)
    for record in site.records:
        # Saying twice that an instrument was tested, or that a hold is released, adds nothing.
        if record.kind not in rules.replaced and not hasattr(record, "channel") and not isinstance(record, Release):
            groups[record.kind, _values(site, record, rules.repeated.get(record.kind))].append(record)
    return list(groups.values())


def _values(site: Site, record: Record, keys: Iterable[str] | None) -> Hashable:
    """The values of some of a record's keys, or of all but its remarks, in a form that ignores how they were spelt."""
    fields = type(record).model_fields
    return tuple(
        _plain(site, getattr(record, name))
        for name, field in fields.items()
        if (name not in _REMARKS if keys is None else (field.alias or name) in keys)
    )


def _plain(site: Site, value: object) -> Hashable:
    if isinstance(value, date):
        return site.instant(value)
    if isinstance(value, dict):
        return frozenset((key, _plain(site, item)) for key, item in value.items())
    if isinstance(value, tuple):
        return tuple(sorted(value))
    return value


def _about(record: Record) -> Hashable:
    """What a record's amounts are of: its kind, and its fuel if it has one."""
    return record.kind, getattr(record, "fuel", "").casefold()


def _dated(site: Site, record: Record) -> int | None:
    """When something was done or measured. A stretch of time, which may be planned, has no such date."""
    if isinstance(year := getattr(record, "year", None), int):
        return site.instant(date(year, 1, 1))
    for key in ("time", "date", "month"):
        if isinstance(moment := getattr(record, key, None), date):
            return site.instant(moment)
    return None


def _latest_date(site: Site) -> int:
    dates = (_dated(site, record) for record in site.records)
    return site.remembered("latest date", lambda: max((each for each in dates if each is not None), default=-NEVER))


def _concerns(review: Review[ProjectSite, Any], record: Record) -> bool:
    """Whether a record can bear on the period. One with a single date may do so long afterwards."""
    if isinstance(record, IntervalRecord):
        return review.bears_on(*record.span(review.site.zone))
    dated = review.site.instant(record.start) if isinstance(record, Event) else _dated(review.site, record)
    return dated is None or dated < review.period.end


def _time_in_period(review: Review[ProjectSite, Any], record: Record) -> tuple[int, int]:
    if isinstance(record, IntervalRecord):
        return during(review.period, *record.span(review.site.zone))
    return review.period.start, review.period.end


def _named(review: Review[ProjectSite, Any], record: Record) -> str:
    """A record as the subject of a sentence."""
    name = f"The {record.kind} record"
    if owner := getattr(record, "channel", None) or getattr(record, "stream", None):
        name += f" of {owner}"
    if isinstance(record, IntervalRecord):
        start, end = record.span(review.site.zone)
        return f"{name} from {review.when(start)} to {review.when(end)}"
    if isinstance(record, Event):
        return f"{name} from {review.when(review.site.instant(record.start))}"
    dated = _dated(review.site, record)
    return name if dated is None else f"{name} dated {review.when(dated)}"


CHECKS = (
    record_missing,
    record_expected,
    record_repeated,
    records_overlap,
    record_overruled,
    record_from_future,
    record_too_long,
)
