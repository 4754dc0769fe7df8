"""The eligibility rules that a program can check. A finding never stops a calculation."""

from collections.abc import Iterator
from datetime import date
from math import isclose

from firedamp.protocols.livestock.document import LivestockSite
from firedamp.protocols.livestock.farm import LAND
from firedamp.protocols.livestock.parameters import CAR
from firedamp.protocols.livestock.records import HerdChange
from firedamp.quantify.grid import Period
from firedamp.site.clock import HOUR, add_months, local_date, midnight

Finding = tuple[str, str]
"""A sentence without its full stop, and the topic whose section it cites."""


def findings(site: LivestockSite) -> list[str]:
    """What the site document alone shows."""
    found = [*_project(site), *_baseline(site), *_shares(site), *_monitoring(site)]
    return [f"{text} ({site.rules.cite(topic)})." for text, topic in found] + list(_capcoa(site))


def period_findings(site: LivestockSite, period: Period) -> list[str]:
    found = [*(_car_period if site.rules is CAR else _carb_period)(site, period)]
    if period.start < midnight(site.commenced, site.zone):
        found.append((f"The project commenced on {site.commenced}; the time before that is left out", "start"))
    return [f"{text} ({site.rules.cite(topic)})." for text, topic in found]


def _project(site: LivestockSite) -> Iterator[Finding]:
    facts, start = site.eligibility, site.commenced
    if not facts.in_united_states:
        yield "The project must be in the United States or its territories", "place"
    if facts.required_by_law:
        yield "The law requires this destruction, and nothing has been deducted for that", "mandate"
    months = site.rules.pick(car=6, carb=9)
    if facts.first_loaded and start > add_months(facts.first_loaded, months):
        yield f"The project commenced over {months} months after the digester was first loaded", "start"
    if site.rules is CAR:
        if facts.listed and facts.listed > add_months(start, 6):
            yield "The project was submitted over six months after its start", "listing"
        if site.gwp != 21:
            yield f"The site takes a GWP of {site.gwp:g}, where the protocol prints 21", "project"
    else:
        if facts.tribal_land and not facts.immunity_waived:
            yield "A project on tribal land needs a waiver of sovereign immunity", "place"
        if start <= date(2006, 12, 31):
            yield "The project must have commenced after 2006-12-31", "start"


def _capcoa(site: LivestockSite) -> Iterator[str]:
    facts = site.eligibility
    if not facts.capcoa:
        return
    if site.rules is not CAR:
        yield "CAPCOA's GHG Rx takes livestock projects under CAR's protocol 4.0, not under this one."
    if site.state != "California":
        yield "The project must be in California (CAPCOA GHG Rx, condition 1)."
    earliest = date(2005 if facts.rule_2301 else 2007, 1, 1)
    if site.commenced < earliest:
        yield f"The project must have commenced on or after {earliest} (CAPCOA GHG Rx, condition 2)."


def _baseline(site: LivestockSite) -> Iterator[Finding]:
    facts, start = site.eligibility, site.commenced
    new_farm = facts.farm_since is not None and add_months(facts.farm_since, 24) > start
    if site.greenfield:
        if site.rules is CAR and (facts.anaerobic_since or (facts.farm_since and not new_farm)):
            yield "A greenfield farm must be under two years old and have had no manure system", "greenfield"
        proof = site.rules.pick(
            car="nothing would have barred a lagoon", carb="CARB finds lagoons common practice there"
        )
        yield f"A greenfield baseline holds only if {proof}", "greenfield"
        return
    if site.rules is CAR and new_farm:
        yield "A farm under two years old takes the greenfield baseline", "greenfield"
    used = {name for group in site.herd.values() for name, share in group.baseline.items() if share}
    lagoons = {name: system for name, system in site.systems.items() if name in used and system.retention_days}
    if not lagoons:
        yield "The baseline has no anaerobic system", "lagoon"
    for name, lagoon in lagoons.items():
        if lagoon.depth_m and site.rules.pick(car=lagoon.depth_m <= 1, carb=lagoon.depth_m < 1):
            yield f"{name} must be {site.rules.pick(car='over', carb='at least')} 1 m deep", "lagoon"
    needed = max(add_months(facts.first_loaded or start, -60), facts.farm_since or date.min)
    if site.rules is CAR and facts.anaerobic_since and facts.anaerobic_since > needed:
        yield f"The anaerobic system must have been in use since {needed}", "lagoon"


def _shares(site: LivestockSite) -> Iterator[Finding]:
    owners = [(name, group.baseline, group.project) for name, group in site.herd.items()]
    owners += [(f"{c.group} from {c.start}", c.baseline or {}, c.project or {}) for c in site.records_of(HerdChange)]
    for name, baseline, project in owners:
        for case, shares, topic in (("baseline", baseline, "anaerobic"), ("project", project, "other systems")):
            if shares and not isclose(whole := sum(shares.values()), 1, abs_tol=1e-6):
                yield f"The {case} shares of {name} add up to {whole:g}, not 1", topic
    if not isclose(whole := sum(effluent.share for effluent in site.effluent.values()), 1, abs_tol=1e-6):
        yield f"The effluent shares add up to {whole:g}, not 1", "pond"
    for name, effluent in site.effluent.items():
        if not site.rules.models_effluent_monthly and effluent.kind != LAND and not site.mcf_row(effluent):
            yield f"The protocol counts effluent in ponds only, so {name} adds no emissions", "pond"
    for name, group in site.herd.items():
        if group.b0 is not None and group.b0 != site.rules.tables.categories[site.category(name)]["b0"]:
            allowed = site.rules.pick(car="the table's value or an assay", carb="the table's value")
            yield f"The site gives {name} its own B0, where the protocol takes {allowed}", "b0"


def _monitoring(site: LivestockSite) -> Iterator[Finding]:
    for tag in site.flow_tags:
        if not site.channels[tag].scale.amount and (site.channels[tag].cadence or 0) > HOUR // 4:
            yield f"{tag} must be recorded every 15 minutes, or totalised", "monitoring"
    for name, device in site.devices.items():
        if device.safety_shutoff and site.rules.waives_signal:
            yield f"{name} counts as operating without a signal, so its safety shut-off must be verified", "monitoring"
        elif device.operating is None:
            yield f"{name} has no operating signal, so no gas on its meter counts as destroyed", "monitoring"
        elif (site.channels[device.operating].cadence or 0) > HOUR:
            yield f"The operation of {name} must be recorded at least hourly", "monitoring"
        if device.operating in site.flow_tags and device.kind != "pipeline-injection":
            yield f"{device.operating} shows that gas flows to {name}, not that it is destroyed", "monitoring"
        if device.safety_shutoff and not site.rules.waives_signal:
            yield f"A safety shut-off does not excuse {name} from its hourly signal", "monitoring"
        if any(not tested.source for tested in device.efficiency):
            need = site.rules.pick(car="a yearly test by an accredited tester", carb="prior written approval")
            yield f"The efficiency of {name} names no `source`; it needs {need}", "bde table"


def _car_period(site: LivestockSite, period: Period) -> Iterator[Finding]:
    if period.last_day >= add_months(period.first_day, 12):
        yield "A reporting period may last 12 months at most", "period"
    renewal, expiry = site.eligibility.renewal_requested, add_months(site.commenced, 120)
    if period.last_day >= add_months(site.commenced, 240):
        yield "The period runs past the second crediting period", "crediting"
    elif period.last_day >= expiry and not (renewal and add_months(expiry, -6) <= renewal < expiry):
        yield f"Crediting ended on {expiry}, unless renewal was asked for in the six months before", "crediting"


def _carb_period(site: LivestockSite, period: Period) -> Iterator[Finding]:
    start, end = max(period.first_day, site.commenced), local_date(period.end, site.zone)
    if start == site.commenced:
        if not add_months(start, 6) <= end <= add_months(start, 24):
            yield "The first reporting period must last 6 to 24 months", "period"
        if site.eligibility.listed and site.eligibility.listed > end:
            yield (
                "The project was listed after its first period ended; it must be listed by its first report",
                "listing",
            )
    elif end != add_months(start, 12):
        yield "A reporting period after the first must last 12 months", "period"
    if period.last_day >= add_months(site.commenced, 120):
        yield "The project is over ten years old, and crediting lasts ten reporting periods", "crediting"
