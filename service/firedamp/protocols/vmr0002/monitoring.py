"""Meters and signals whose faults pay only under this methodology's equations."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from firedamp.protocols.common.checks.history import duration, episodes
from firedamp.protocols.common.checks.low_flow import TIMES_UNDER_LIMIT, UNEXPLAINED, low_hours, usual
from firedamp.protocols.common.eligibility import during
from firedamp.protocols.findings import Fault, Forfeit, Review, check
from firedamp.protocols.vmr0002.document import VmrSite
from firedamp.protocols.vmr0002.years import VmrResult
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.readings import Floats

_BURNS_NOTHING = ("gas-grid", "vehicle-fuel", "reject")


@check(
    "low-flow-pays",
    "held",
    "monitoring",
    rule="The decline curve may bind, so that less gas would earn more. An operating use has under "
    f"1/{TIMES_UNDER_LIMIT} of its usual methane for an hour, {UNEXPLAINED}. It gives up its usual share of the curve.",
    remedy="Correct the readings or their unit, or release the hold with evidence that the flow was turned down.",
)
def low_flow_pays(review: Review[VmrSite, VmrResult]) -> Iterator[Fault]:
    site = review.site
    period = review.result.counted
    best_t = sum(_rates_t(review.days, name).max(initial=0.0) for name in site.streams) * period.hours
    if review.result.terms["amm_dc_t"].value >= best_t:
        return
    hours = review.evidence.ledger(period.start, period.end, "hour")
    rates = {name: _rates_t(hours, name) for name in site.streams}
    all_uses = usual(np.sum(list(rates.values()), axis=0))
    for name in site.streams:
        for low in episodes(review, low_hours(site, hours, rates, name, list(rates), TIMES_UNDER_LIMIT)):
            share = min(1.0, usual(rates[name]) / all_uses)
            message = (
                f"For {duration(low)} {name} has far less methane than usual in {site.streams[name].flow} and "
                f"{site.streams[name].methane}, and the curve is granted for that time without its project emissions."
            )
            forfeits = [Forfeit(name, start, end, "all", share) for start, end in low]
            yield Fault(name, message, low[0][0], low[-1][1], forfeits)


def _rates_t(rows: Ledger, name: str) -> Floats:
    """Tonnes of methane per measured hour of operation, in each row."""
    hours = rows[f"{name}:measured_hours"]
    rates: Floats = rows[f"{name}:operating_ch4_t"] / np.where(hours > 0, hours, np.inf)
    return rates


@check(
    "signal-unsuitable",
    "held",
    "operating",
    rule="A use that burns the gas on site has a gas meter as its operating signal. Its gas earns nothing.",
    remedy="Name a thermocouple, a status or an output as the device's `operating`.",
    of_document=True,
)
def signal_unsuitable(review: Review[VmrSite, Any]) -> Iterator[Fault]:
    site = review.site
    meters = {stream.flow for stream in site.streams.values()}
    for name, stream in site.streams.items():
        use = site.use(name)
        start, end = use.service(site.zone)
        if use.operating in meters and use.kind not in _BURNS_NOTHING and review.bears_on(start, end):
            message = f"{use.operating} shows that gas flows to {stream.to[0]}, not that it is destroyed."
            yield Fault(stream.to[0], message, *during(review.period, start, end), review.forfeit(start, end, [name]))


CHECKS = (low_flow_pays, signal_unsuitable)
