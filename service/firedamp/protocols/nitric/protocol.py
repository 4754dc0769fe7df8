"""The protocol as the rest of Firedamp sees it."""

import json
from collections.abc import Sequence
from importlib.resources import files

from firedamp.protocols.base import Duty, Figure, Protocol
from firedamp.protocols.nitric import calculation, campaigns, eligibility, explanation, quality, rollup
from firedamp.protocols.nitric.calculation import NitricResult
from firedamp.protocols.nitric.site import NitricSite
from firedamp.protocols.statement import Explanation
from firedamp.quantify.drift import DriftCorrection
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.frame import Frame
from firedamp.quantify.gaps import Tier
from firedamp.quantify.grid import Period


class NitricAcid(Protocol[NitricSite, NitricResult]):
    id = "car-nitric-acid-2.1"
    title = "Climate Action Reserve Nitric Acid Production Project Protocol, version 2.1"
    site_model = NitricSite
    activities = ("secondary", "tertiary")

    def roll_up(self, site: NitricSite, frame: Frame) -> None:
        rollup.roll_up(site, frame)

    def calculate(self, site: NitricSite, evidence: Evidence, period: Period) -> NitricResult:
        return calculation.calculate(site, evidence, period)

    def explain(self, site: NitricSite, evidence: Evidence, result: NitricResult) -> Explanation:
        return explanation.explain(site, evidence, result)

    def figures(self, site: NitricSite) -> list[Figure]:
        return rollup.figures(site)

    def starter(self, activity: str | None, site_id: str) -> str:
        template = files(__package__).joinpath(f"{activity or self.activities[0]}.toml").read_text("utf-8")
        return template.replace('"SITE"', json.dumps(site_id), 1)

    def findings(self, site: NitricSite) -> list[str]:
        return list(eligibility.findings(site))

    def corrections(self, site: NitricSite) -> list[DriftCorrection]:
        return calculation.corrections(site)

    def duties(self, site: NitricSite, period: Period) -> list[Duty]:
        return quality.duties(site)

    def watched(self, site: NitricSite) -> dict[str, Sequence[Tier]]:
        """No channel has tiers: a monitor's gap is filled however long it is, and a signal's never."""
        return dict.fromkeys([*(monitor.channel for monitor in site.monitors.values()), *site.signals], ())

    def reporting_period(self, site: NitricSite, now: int, closed_until: int | None) -> Period:
        return campaigns.reporting_period(site, now, closed_until)


PROTOCOL = NitricAcid()
