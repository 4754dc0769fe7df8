"""Instruments that are due for a check."""

from collections import defaultdict
from collections.abc import Iterator

from firedamp.alerts.site_state import SiteState
from firedamp.protocols.duties import Duty
from firedamp.quantify.grid import Period
from firedamp.site.clock import DAY, local_date
from firedamp.store.alerts import Condition, Severity

NOTICE = 14 * DAY
_NAMED = 8


def checks_due(state: SiteState, period: Period) -> Iterator[Condition]:
    """One condition for each kind of check, as one visit sees to all the instruments."""
    owed: dict[str, list[Duty]] = defaultdict(list)
    for duty in sorted(state.protocol.duties(state.site, period), key=lambda duty: (duty.due, duty.tag)):
        if duty.due - NOTICE <= state.now:
            owed[duty.what].append(duty)
    for what, duties in owed.items():
        first = duties[0]
        overdue = duties[0].due <= state.now
        tags = list(dict.fromkeys(duty.tag for duty in duties))
        named = ", ".join(tags[:_NAMED]) + (f" and {len(tags) - _NAMED} more" if len(tags) > _NAMED else "")
        title = f"{what[:1].upper()}{what[1:]} {'overdue' if overdue else 'due'} for {named}"
        last_day = local_date(first.due - 1, state.site.zone)
        detail = f"The last day for {first.tag} is {last_day} ({first.section}). Enter the record once it is done."
        severity: Severity = "critical" if overdue else "warning"
        yield Condition("check-due", what, severity, title, detail, first.due - NOTICE, due=first.due)
