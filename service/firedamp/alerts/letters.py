"""What e-mail says. It is plain text, and what a user named stays on its own line of ours."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime

from pydantic import BaseModel

from firedamp.store.alerts import Alert

_MOST_ALERTS = 100


class Letter(BaseModel):
    subject: str
    text: str

    @classmethod
    def of(cls, subject: str, lines: Iterable[str]) -> "Letter":
        return cls(subject=subject, text="".join(f"{in_one_line(line)}\n" for line in lines))


def in_one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def site_label(site_id: str, name: str) -> str:
    return f"{name} ({site_id})" if name else site_id


def dashboard_link(dashboard_url: str | None, site_id: str) -> list[str]:
    return [f"{dashboard_url.rstrip('/')}/#/sites/{site_id}"] if dashboard_url else []


def of_alerts(alerts: Sequence[Alert], names: Mapping[str, str], dashboard_url: str | None) -> Letter:
    """One message for alerts that came together, the gravest first. `names` has the name of each of their sites."""
    ranked = sorted(alerts, key=lambda alert: (alert.closed is not None, alert.severity != "critical", alert.id))
    first = ranked[0]
    state = "Ended" if first.closed else first.severity.capitalize()
    place = f"{len(names)} sites" if len(names) > 1 else names[first.site] or first.site
    subject = f"{state} at {place}: {first.title}"
    if len(ranked) > 1:
        subject += f", and {len(ranked) - 1:,} more"
    shown = ranked[:_MOST_ALERTS]
    lines = []
    for site in dict.fromkeys(alert.site for alert in shown):
        lines += [f"Site: {site_label(site, names[site])}", *dashboard_link(dashboard_url, site), ""]
        for alert in shown:
            if alert.site == site:
                lines += [*_describe(alert), ""]
    if len(ranked) > len(shown):
        lines.append(f"The dashboard has {len(ranked) - len(shown):,} more.")
    return Letter.of(subject, lines)


def _describe(alert: Alert) -> Iterator[str]:
    yield f"{alert.severity.capitalize()}: {alert.title}"
    yield f"  {alert.detail}"
    yield f"  Since {_minute(alert.since)}."
    if alert.closed:
        yield f"  It ended at {_minute(alert.closed)}, before this message could be sent."
        return
    if alert.tco2e_per_hour:
        yield f"  At risk: {'about ' if alert.estimated else ''}{alert.tco2e_per_hour:,.2f} tCO2e an hour."
    if alert.held_tco2e:
        yield f"  Held: {alert.held_tco2e:,.2f} tCO2e."
    if alert.forfeits_at:
        yield f"  Too long for any substitute from {_minute(alert.forfeits_at)}."
    if alert.remedy:
        yield f"  Remedy: {alert.remedy}"


def _minute(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M %Z}"


def trial(site_id: str, name: str, actor: str, dashboard_url: str | None) -> Letter:
    lines = [
        f"Site: {site_label(site_id, name)}",
        *dashboard_link(dashboard_url, site_id),
        "",
        f"This site's alerts come to this address. The key {actor} asked for this test.",
    ]
    return Letter.of(f"Test message for {name or site_id}", lines)
