"""How reporting periods and campaigns meet (section 7.4)."""

from typing import NamedTuple

from firedamp.protocols.nitric.document import NitricSite
from firedamp.protocols.nitric.records import Reported
from firedamp.quantify.grid import Period
from firedamp.site.clock import NEVER, add_months, local_date, midnight


class Part(NamedTuple):
    """A reporting period's part of one campaign."""

    start: int
    end: int
    campaign_start: int
    """No later than `start`."""
    is_final: bool
    """Whether it reaches the campaign's end."""

    @property
    def calculated_from(self) -> int:
        """The period that ends a campaign recalculates all of it."""
        return self.campaign_start if self.is_final else self.start


def split(site: NitricSite, period: Period) -> list[Part]:
    """The period from the project's start on, by campaign. There is always at least one part, which may be empty.

    The stop between two campaigns goes with the earlier, unless the period starts in it.
    """
    start = max(period.start, site.begins)
    end = max(period.end, start)
    runs = [run for run in site.campaigns if run.end > start]
    parts = []
    for run, following in zip(runs, [*(run.start for run in runs[1:]), NEVER], strict=True):
        cut = min(end, following)
        parts.append(Part(start, cut, min(start, run.start), cut >= run.end))
        if cut == end:
            break
        start = cut
    return parts


def last_reported(site: NitricSite, part: Part) -> Reported | None:
    """The campaign's latest balance from no later than the part's start."""
    records = [r for r in site.records_of(Reported) if part.campaign_start < site.instant(r.date) <= part.start]
    return max(reversed(records), key=lambda record: site.instant(record.date), default=None)


def reporting_period(site: NitricSite, now: int, closed_until: int | None) -> Period:
    """What is not yet closed of the campaign that holds `now`. One with no end on record is given whole years."""
    moment = max(now, site.begins, closed_until or site.begins)
    runs = [run for run in site.campaigns if run.end > (closed_until or site.begins)]
    number = max((n for n, run in enumerate(runs) if run.start <= moment), default=0)
    run = runs[number]
    start = closed_until if closed_until and closed_until > site.begins and number == 0 else run.start
    if run.end != NEVER:
        return Period(site.zone, start, runs[number + 1].start)
    day = local_date(start, site.zone)
    years = 1
    while (end := midnight(add_months(day, 12 * years), site.zone)) <= moment:
        years += 1
    return Period(site.zone, start, end)
