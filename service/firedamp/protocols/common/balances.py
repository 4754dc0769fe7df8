"""Balances: records that carry a figure from one period into the next. Closing a period posts them."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, ClassVar, TypeVar

from firedamp.protocols.common.amendments import without
from firedamp.protocols.common.site import ProjectSite
from firedamp.protocols.findings import Fault, Review, check
from firedamp.quantify.evidence import Evidence
from firedamp.site import Record
from firedamp.site.base import Moment

_ROUNDING = 1e-6
"""A balance that was copied from a statement may have lost digits."""


class Balance(Record):
    may_open_project: ClassVar[bool] = False
    """Whether there can be anything to carry on the day of commencement, as with the solids in a lagoon."""

    date: Moment

    def account(self, site: Any) -> Hashable:
        """What it is the balance of, if a site has several of its kind: a stream, say, or a campaign."""
        return None

    def running_total(self) -> float | None:
        """For a balance that can only grow within its account: how much it has come to."""
        return None

    def is_empty(self) -> bool:
        return not any(isinstance(value, float | dict) and value for _, value in self)


B = TypeVar("B", bound=Balance)


def opening(site: ProjectSite, balances: Iterable[B], start: int) -> tuple[int, B | None]:
    """The latest balance up to `start`, with its instant; failing that, the project's start and None.

    Of two with the same date, the one entered later stands.
    """
    since = site.begins
    latest = None
    for balance in balances:
        dated = site.instant(balance.date)
        if dated <= start and (latest is None or dated >= since):
            since = dated
            latest = balance
    return since, latest


def can_roll_forward(evidence: Evidence, since: int, start: int) -> bool:
    """Whether the readings go back far enough to bring a balance from `since` to `start`."""
    return since >= start or (evidence.extent is not None and evidence.covered[0] <= since)


@check(
    "balance-before-commencement",
    "held",
    "start",
    rule="A balance is dated on or before the day of commencement, when the project had nothing to carry.",
    remedy="Withdraw the record, or correct its date or `commenced`.",
    of_document=True,
)
def before_commencement(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    site = review.site
    for balance in site.records_of(Balance):
        dated = site.instant(balance.date)
        if dated <= site.begins and not balance.may_open_project and not balance.is_empty():
            message = (
                f"The {balance.kind} record is dated {review.when(dated)}, and the project commenced on "
                f"{site.commenced}, so what it carries is from before the project."
            )
            yield Fault(balance.kind, message, amend=without([balance]))


@check(
    "balance-falls",
    "held",
    "records",
    rule="A running total is lower than an earlier one. The earlier one stands.",
    remedy="Withdraw the record that is wrong. A balance is the total so far, not one period's part of it.",
)
def balance_falls(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    site = review.site
    highest: dict[Hashable, float] = defaultdict(float)
    for balance in sorted(site.records_of(Balance), key=lambda balance: site.instant(balance.date)):
        total = balance.running_total()
        dated = site.instant(balance.date)
        if total is None or dated > review.period.start:
            continue
        account = balance.kind, balance.account(site)
        if total < highest[account] * (1 - _ROUNDING):
            message = (
                f"The {balance.kind} record dated {review.when(dated)} has a total of {total:,.1f}, "
                f"which is less than an earlier one's {highest[account]:,.1f}."
            )
            yield Fault(balance.kind, message, amend=without([balance]))
        highest[account] = max(highest[account], total)


CHECKS = (before_commencement, balance_falls)
