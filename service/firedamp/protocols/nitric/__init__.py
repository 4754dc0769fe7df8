"""The Climate Action Reserve's Nitric Acid Production Project Protocol, version 2.1."""

import json
from collections.abc import Sequence

from firedamp.protocols.base import Protocol
from firedamp.protocols.common import balances, drift, starter
from firedamp.protocols.common import eligibility as shared_eligibility
from firedamp.protocols.common import records as shared_records
from firedamp.protocols.common.checks import SENSORS
from firedamp.protocols.duties import Duty
from firedamp.protocols.figures import Figure
from firedamp.protocols.findings import Use
from firedamp.protocols.nitric import (
    calculation,
    campaigns,
    consistency,
    eligibility,
    inputs,
    levels,
    quality,
    recurring,
    report,
    representative,
    rollup,
)
from firedamp.protocols.nitric.calculation import NitricResult
from firedamp.protocols.nitric.document import STREAM, NitricSite
from firedamp.protocols.nitric.gaps import outages_behind
from firedamp.protocols.nitric.parameters import SECTIONS
from firedamp.protocols.statement import Explanation
from firedamp.quantify.drift import DriftCorrection
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.forfeits import Forfeit
from firedamp.quantify.frame import Frame
from firedamp.quantify.gaps import Tier
from firedamp.quantify.grid import Period
from firedamp.quantify.ledger import Ledger
from firedamp.quantify.ranges import Range


class NitricAcid(Protocol[NitricSite, NitricResult]):
    id = "car-nitric-acid-2.1"
    title = "Climate Action Reserve Nitric Acid Production Project Protocol, version 2.1"
    site_model = NitricSite
    activities = ("secondary", "tertiary")
    sections = SECTIONS
    checks = (
        *SENSORS,
        shared_eligibility.crediting_ended,
        shared_eligibility.ineligible,
        shared_eligibility.eligibility_in_doubt,
        shared_eligibility.before_commencement,
        shared_eligibility.report_fields_empty,
        shared_records.record_repeated,
        shared_records.record_overruled,
        shared_records.record_from_future,
        shared_records.record_too_long,
        *balances.CHECKS,
        *drift.CHECKS,
        *eligibility.CHECKS,
        *representative.CHECKS,
        *inputs.CHECKS,
        *quality.CHECKS,
        *recurring.CHECKS,
        *consistency.CHECKS,
        *levels.CHECKS,
    )

    def roll_up(self, site: NitricSite, frame: Frame) -> None:
        rollup.roll_up(site, frame)

    def calculate(self, site: NitricSite, evidence: Evidence, period: Period) -> NitricResult:
        return calculation.calculate(site, evidence, period)

    def explain(self, site: NitricSite, evidence: Evidence, result: NitricResult) -> Explanation:
        return report.explain(site, evidence, result)

    def figures(self, site: NitricSite) -> list[Figure]:
        return rollup.figures(site)

    def starter(self, activity: str | None, site_id: str) -> str:
        activity = activity or self.activities[0]
        return starter.render(__package__, [activity], activity=activity, site_id=json.dumps(site_id))

    def uses(self, site: NitricSite) -> dict[str, Use]:
        roles = {site.cems.flow.channel: "stack-flow", site.production.acid: "acid"}
        if site.cems.inlet_n2o:
            roles[site.cems.inlet_n2o.channel] = "inlet-n2o"
        roles[site.cems.n2o.channel] = "stack-n2o" if site.activity == "secondary" else "outlet-n2o"
        others = dict.fromkeys(site.burner_tags, "burner")
        for device in site.devices.values():
            others.setdefault(
                device.operating, "status" if site.channels[device.operating].measures == "status" else "burner"
            )
        if site.cems.temperature and site.cems.pressure and site.channels[site.cems.flow.channel].basis == "actual":
            others.setdefault(site.cems.temperature, "gas-temperature")
            others.setdefault(site.cems.pressure, "gas-pressure")
        return {tag: Use(role, (STREAM,)) for tag, role in (others | roles).items()}

    def relies_on(self, site: NitricSite, result: NitricResult) -> list[Range]:
        """Baseline sampling, the earlier part of a campaign that ends, and the look-back of each substitute."""
        spans = calculation.measured_spans(site, result.period)
        look_backs = [used.outage.rests_on for used in outages_behind(result.history, spans)]
        return [(start, min(end, result.period.end)) for start, end in [*spans, *look_backs] if start < end]

    def forfeit(self, site: NitricSite, rows: Ledger, forfeit: Forfeit) -> None:
        """Only for what the rows show. `Stretch` reads the forfeits themselves."""
        if forfeit.part in ("all", "operation"):
            rollup.forfeit(rows)

    def corrections(self, site: NitricSite) -> list[DriftCorrection]:
        return drift.corrections_to_store(site)

    def duties(self, site: NitricSite, period: Period) -> list[Duty]:
        return quality.duties(site)

    def watched(self, site: NitricSite) -> dict[str, Sequence[Tier]]:
        """No channel has tiers: a monitor's gap is filled however long it is, and a signal's never."""
        return dict.fromkeys([*(monitor.channel for monitor in site.monitors.values()), *site.signals], ())

    def reporting_period(self, site: NitricSite, now: int, closed_until: int | None) -> Period:
        return campaigns.reporting_period(site, now, closed_until)


PROTOCOL = NitricAcid()
