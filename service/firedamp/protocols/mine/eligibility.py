"""The eligibility rules that a site document can be checked against. They warn, and never stop a calculation."""

from collections.abc import Iterator
from datetime import date

from firedamp.protocols.mine.document import PIPELINE, Line, Mine, MineSite
from firedamp.protocols.mine.records import MinedThrough
from firedamp.site.clock import HOUR, MINUTE, NEVER, add_months, format_instant

Finding = tuple[str, str]
"""What a verifier may question, and the topic whose section says so."""

_CARB_OPENED = date(2007, 1, 1)
_START_UP_MONTHS = 9
_HIGHEST_M, _LOWEST_M = 150, -50
_NITROGEN_RISE = 0.05
_UNITED_STATES = ("us", "usa", "united states", "united states of america")


def cited(site: MineSite, text: str, topic: str) -> str:
    return f"{text} ({site.rules.name} {site.cite(topic)})."


def findings(site: MineSite) -> list[str]:
    found = [*_project(site), *_devices(site), *_left_out(site), *_cadences(site), *_gas_analyses(site)]
    found += (finding for name, mine in site.mines.items() for finding in _mine(site, name, mine))
    found += (finding for line in site.lines.values() for finding in _stream(site, line))
    return [cited(site, *finding) for finding in found]


def _project(site: MineSite) -> Iterator[Finding]:
    if site.rules.name == "CARB":
        if site.commenced < _CARB_OPENED:
            yield "The project must have commenced after 31 December 2006", "start"
        if site.activity == "abandoned" and len(site.mines) > 1 and not site.central_meter:
            yield "Several abandoned mines may form one project only with a central meter (`central_meter`)", "activity"


def _mine(site: MineSite, name: str, mine: Mine) -> Iterator[Finding]:
    abandoned, carb = site.activity == "abandoned", site.rules.name == "CARB"
    if mine.country.casefold().replace(".", "") not in _UNITED_STATES:
        yield f"The mine {name} must be in the United States", "location"
    if mine.mineral.casefold() not in (minerals := ("coal",) if abandoned else ("coal", "trona")):
        yield f"The mine {name} must be a {' or '.join(minerals)} mine", "location"
    statuses = ["abandoned"] if abandoned else ["active", "intermittent", "temporarily-idle"]
    if mine.status and mine.status not in statuses + ["non-producing"] * (not carb and not abandoned):
        yield f"The mine {name} is {mine.status}, which this activity does not allow", "location"
    if mine.method and (mine.method in ("surface", "mountaintop-removal")) != (site.activity == "surface"):
        yield f"The mining method of {name}, {mine.method}, does not belong to this activity", "location"
    elif mine.method == "mountaintop-removal":
        yield f"Mountaintop removal makes the mine {name} ineligible", "activity"
    if mine.stimulated:
        yield f"Stimulating the gas flow with CO2, steam or another fluid makes the mine {name} ineligible", "activity"
    if mine.destruction_required:
        yield f"Only destruction beyond what the law requires at {name} is eligible; none was deducted", "additionality"
    if carb and mine.tribal_land and not mine.immunity_waived:
        yield f"The mine {name} is on tribal land, which needs a waiver of sovereign immunity", "location"
    if abandoned:
        yield from _abandoned(site, name, mine)


def _abandoned(site: MineSite, name: str, mine: Mine) -> Iterator[Finding]:
    if site.rules.name == "CARB":
        if mine.flooded:
            yield f"Flooded mines and sections, as at {name}, are ineligible", "activity"
    else:
        if mine.pumped_for_methane:
            yield f"Pumping water only to get methane makes the mine {name} ineligible", "activity"
        if mine.reclassified and mine.closed and site.commenced > add_months(mine.closed, _START_UP_MONTHS):
            yield f"A reclassified project must start within nine months of the abandonment of {name}", "crediting"
    if mine.coefficients and not mine.coefficients.approval:
        yield (
            f"The coefficients of {name} need the Executive Officer's written approval; name it in `approval`",
            "baseline",
        )


def _devices(site: MineSite) -> Iterator[Finding]:
    start_up = site.instant(add_months(site.commenced, -_START_UP_MONTHS))
    for name, device in site.devices.items():
        inherited = device.from_drainage_project and site.activity == "abandoned"
        if device.qualifying and device.start and site.instant(device.start) < start_up and not inherited:
            yield f"The device {name} ran before the project's nine months of start-up, so cannot qualify", "activity"
        signal = site.channels.get(device.operating or "")
        if signal and device.kind.endswith("flare") and signal.measures != "temperature":
            yield f"The operation of {name} must be shown by a thermocouple, not by {device.operating}", "operating"
        elif site.roles.get(device.operating or "") == "flow" and device.kind != PIPELINE:
            yield f"{device.operating} shows that gas flows to {name}, not that it is destroyed", "operating"
        if any(not test.source for test in device.efficiency):
            yield (
                f"The tested efficiency of {name} needs {site.rules.efficiency_approver}; name it in `source`",
                "project",
            )


def _left_out(site: MineSite) -> Iterator[Finding]:
    for name, stream in site.streams.items():
        if site.bars_injection(stream.to[0]):
            yield f"Pipeline injection is ineligible here, so the gas of {name} counts on neither side", "additionality"
        elif stream.source == "new-surface-well" and site.pipeline_sources:
            yield f"A mine that fed a pipeline while active must not draw on new wells, as {name} does", "quantifying"


def _stream(site: MineSite, line: Line) -> Iterator[Finding]:
    name, stream = line.name, line.stream
    if line.eligible_until != NEVER:
        since = f" from {format_instant(line.eligible_until, site.zone)}" if line.eligible_until > site.begins else ""
        why, topic = "its source is ineligible", "activity"
        if stream.fed_non_qualifying:
            why = "it fed a non-qualifying device in the year before the project"
        elif site.piped_from(stream.source) == line.eligible_until:
            why, topic = "of pipeline injection at this mine", "quantifying"
        yield f"The gas of {name} is charged to the project but earns nothing{since}, because {why}", topic
    if not line.qualifying and not line.in_baseline:
        yield f"The device of {name} does not qualify, but has no baseline as it was idle in the prior year", "baseline"
    if not stream.within_mine_plan:
        yield f"The gas of {name} comes from outside the mine plan; `ineligible_from` leaves it out", "boundaries"
    gob = line.activity == "drainage" and stream.source == "post-mining-gob-well"
    if stream.above_seam_m is not None and line.activity != "ventilation-air" and not gob:
        if stream.above_seam_m < _LOWEST_M:
            yield f"The gas of {name} comes from more than 50 m below the seam", "boundaries"
        if stream.above_seam_m > _HIGHEST_M and line.activity != "surface":
            yield f"The gas of {name} comes from more than 150 m above the seam", "boundaries"


def _cadences(site: MineSite) -> Iterator[Finding]:
    air = {tag for line in site.lines.values() if line.source == "VA" for tag in site.inputs(line).values()}
    for tag, role in site.roles.items():
        longest, topic = HOUR, "operating" if role == "signal" else "monitoring"
        if role in ("flow", "methane", "exhaust", "cooling"):
            longest = (site.rules.longest_air_minutes if tag in air or role == "cooling" else 15) * MINUTE
        if (site.channels[tag].cadence or 0) > longest:
            yield f"{tag} must be logged at least every {longest // MINUTE} minutes", topic


def _gas_analyses(site: MineSite) -> Iterator[Finding]:
    for record in site.records_of(MinedThrough):
        if record.shown_by != "gas-analysis":
            continue
        n2_before, n2_after = record.nitrogen_before, record.nitrogen_after
        o2_before, o2_after = record.oxygen_before, record.oxygen_after
        subject = f"The gas analysis of {record.stream}"
        if n2_before is None or n2_after is None or o2_before is None or o2_after is None:
            yield f"{subject} could not be checked, as its record lacks nitrogen or oxygen figures", "baseline"
        elif round(n2_after - n2_before, 9) < _NITROGEN_RISE:
            yield f"{subject} does not show nitrogen up by five percentage points", "baseline"
        elif o2_after > o2_before and o2_after * n2_before >= n2_after * o2_before:
            yield f"{subject} shows oxygen rising in step with nitrogen, as from a leak", "baseline"
