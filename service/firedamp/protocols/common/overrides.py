"""A site's own values in place of the protocol's. What one earns beyond the protocol's needs an approval.

Where the document has a key for it, such as an efficiency's `source`, the approval is named there. Any other is
recorded as a release of the hold, which carries a name, a reason and the approval as an attachment.
"""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from firedamp.protocols.common.eligibility import during
from firedamp.protocols.common.site import MethaneSite, ProjectSite
from firedamp.protocols.findings import Fault, Forfeit, Review, check
from firedamp.site.clock import add_months, local_date
from firedamp.site.model import Efficiency

_PLACEHOLDER = re.compile(
    r"\W*((approval|test) )?"
    r"(none|no|n/?a|tb[acd]|todo|unknown|pending|requested|applied for|to follow|not (yet )?(approved|tested))\W*",
    re.IGNORECASE,
)


def is_named(approval: str) -> bool:
    """Whether a key that should name an approval or a test does so."""
    return any(character.isalnum() for character in approval) and not _PLACEHOLDER.fullmatch(approval)


@check(
    "gwp-unapproved",
    "held",
    "gwp",
    rule="The site's GWP of methane is above the protocol's, which its page gives. The excess is held.",
    remedy="Correct `gwp`, or release the hold with the registry's rule that sets your value.",
    of_document=True,
)
def gwp_unapproved(review: Review[MethaneSite, Any]) -> Iterator[Fault]:
    gwp = review.site.gwp
    highest = review.site.shared.overrides.highest_gwp
    if gwp > highest:
        message = f"The site takes the GWP of methane as {gwp:g}, where the protocol supports {highest:g}."
        yield Fault("gwp", message, amend=lambda site: site.amended(gwp=highest))


@check(
    "efficiency-unapproved",
    "held",
    "efficiency",
    rule="A destruction efficiency is above the protocol's default, and names no test or approval. The excess is held.",
    remedy="Name the test and its approval in the efficiency's `source`, or take the default.",
    of_document=True,
)
def efficiency_unapproved(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    needs = review.site.shared.overrides.efficiency_approval
    for name, test in _above_default(review.site):
        if not is_named(test.source):
            why = f"names no `source`; it needs {needs}"
            yield from _at_default(review, name, test, *test.service(review.site.zone), why)


@check(
    "efficiency-test-expired",
    "held",
    "efficiency",
    rule="Such an efficiency rests on a test that is older than the protocol allows. A test dates from its `from`.",
    remedy="Have the device tested again, and add the result with its `from`.",
)
def efficiency_test_expired(review: Review[ProjectSite, Any]) -> Iterator[Fault]:
    site = review.site
    months = site.shared.overrides.efficiency_test_months
    if months is None:
        return
    for name, test in _above_default(site):
        if is_named(test.source):
            # A test without a date applies from the device's first day, so it can be no newer than that.
            first_used = max(site.begins, site.devices[name].service(site.zone)[0])
            tested = local_date(site.instant(test.start) if test.start else first_used, site.zone)
            expired = add_months(tested, months)
            why = f"rests on a test that was current only until {expired}"
            yield from _at_default(review, name, test, site.instant(expired), test.service(site.zone)[1], why)


def _above_default(site: ProjectSite) -> Iterator[tuple[str, Efficiency]]:
    for name, device in site.devices.items():
        for test in device.efficiency:
            if test.value > site.efficiency_without_approval(name):
                yield name, test


def _at_default(
    review: Review[ProjectSite, Any], device: str, test: Efficiency, start: int, end: int, why: str
) -> Iterator[Fault]:
    """The fault that gives a device its default efficiency from `start` to `end`."""
    site = review.site
    if start >= end or not review.bears_on(start, end):
        return
    default = site.efficiency_without_approval(device)
    forfeits = []
    for name, stream in site.streams.items():
        if device in stream.to:
            ceiling = 1.0
            if site.shared.overrides.lowest_of_stopped_devices:
                ceiling = min(map(partial(_best_efficiency, site), stream.to))
            if default < ceiling:
                forfeits.append(Forfeit(name, start, end, "efficiency", default / min(test.value, ceiling)))
    message = f"The efficiency of {device}, {test.value:g}, is above the usual {default:g} and {why}."
    if forfeits:
        yield Fault(device, message, *during(review.period, start, end), forfeits=forfeits)


def _best_efficiency(site: ProjectSite, device: str) -> float:
    """The most that a meter in front of this device can have been given, whichever test applied."""
    return max([site.default_efficiency(device), *(test.value for test in site.devices[device].efficiency)])


CHECKS = (gwp_unapproved, efficiency_unapproved, efficiency_test_expired)
