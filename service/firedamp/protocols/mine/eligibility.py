"""Chapters 2 and 3: which mines, wells and devices may earn. A fact that the document leaves out meets the rule."""

from collections.abc import Iterator
from typing import Any

from firedamp.protocols.common.site import Bar
from firedamp.protocols.findings import Fault, Review, check
from firedamp.protocols.mine.document import Line, Mine, MineSite
from firedamp.protocols.mine.parameters import HIGHEST_ABOVE_SEAM_M, LOWEST_BELOW_SEAM_M, START_UP_MONTHS
from firedamp.site.clock import NEVER, add_months

_UNITED_STATES = ("us", "usa", "united states", "united states of america")
_COAL = ("coal", "anthracite", "bituminous", "lignite")
_OPEN_PIT = ("surface", "mountaintop-removal")


def bars(site: MineSite) -> Iterator[Bar]:
    """The stated facts that bar credit. A fact in free text, or one that can change with time, is not `settled`."""
    earliest = site.rules.earliest_start
    if earliest and site.commenced < earliest:
        yield Bar("commenced", f"The project must have commenced on or after {earliest}.", site.section("start"))
    several = site.activity == "abandoned" and len(site.mines) > 1
    if several and site.rules.needs_central_meter and not site.central_meter:
        message = "Several abandoned mines may form one project only with a central meter (`central_meter`)."
        yield Bar("central_meter", message, site.section("activity"), settled=False)
    for name, mine in site.mines.items():
        for key, message, topic, settled in _mine(site, name, mine):
            # No meter tells one mine's gas from another's, and the others may be sound.
            yield Bar(f"mines.{name}.{key}", message, site.section(topic), settled and len(site.mines) == 1)
    yield from _older_devices(site)
    for line in site.lines.values():
        yield from _boundaries(site, line)


def _mine(site: MineSite, name: str, mine: Mine) -> Iterator[tuple[str, str, str, bool]]:
    """For each fact: its key, the message, the topic of its section, and whether it is settled."""
    abandoned = site.activity == "abandoned"
    if mine.country.casefold().replace(".", "") not in _UNITED_STATES:
        yield "country", f"The mine {name} must be in the United States.", "location", False
    minerals = _COAL if abandoned else (*_COAL, "trona")
    if not any(mineral in mine.mineral.casefold() for mineral in minerals):
        kind = "coal" if abandoned else "coal or trona"
        yield "mineral", f"The mine {name} must be a {kind} mine.", "location", False
    if mine.status and mine.status not in (["abandoned"] if abandoned else site.rules.active_statuses):
        yield "status", f"The mine {name} is {mine.status}, which this activity does not allow.", "location", False
    if mine.method == "mountaintop-removal":
        yield "method", f"Mountaintop removal makes the mine {name} ineligible.", "activity", True
    elif mine.method and (mine.method in _OPEN_PIT) != (site.activity == "surface"):
        message = f"The mining method of {name}, {mine.method}, does not belong to this activity."
        yield "method", message, "location", False
    if mine.stimulated:
        message = f"Stimulating the gas flow with CO2, steam or another fluid makes the mine {name} ineligible."
        yield "stimulated", message, "activity", True
    if mine.destruction_required:
        message = f"Only destruction beyond what the law requires at {name} is eligible, and that part is unknown."
        yield "destruction_required", message, "additionality", False
    if site.rules.needs_immunity_waiver and mine.tribal_land and not mine.immunity_waived:
        message = f"The mine {name} is on tribal land, which needs a waiver of sovereign immunity."
        yield "immunity_waived", message, "location", False
    if abandoned:
        yield from _abandoned_mine(site, name, mine)


def _abandoned_mine(site: MineSite, name: str, mine: Mine) -> Iterator[tuple[str, str, str, bool]]:
    if site.rules.water_bar == "flooded" and mine.flooded:
        yield "flooded", f"Flooded mines and sections, as at {name}, are ineligible.", "activity", False
    if site.rules.water_bar == "pumped" and mine.pumped_for_methane:
        message = f"Pumping water only to get methane makes the mine {name} ineligible."
        yield "pumped_for_methane", message, "activity", True
    months = site.rules.reclassified_within_months
    if months and mine.reclassified and mine.closed and site.commenced > add_months(mine.closed, months):
        message = f"A reclassified project must start within {months} months of the abandonment of {name}."
        yield "reclassified", message, "crediting", False


def _older_devices(site: MineSite) -> Iterator[Bar]:
    start_up = site.instant(add_months(site.commenced, -START_UP_MONTHS))
    for name, device in site.devices.items():
        inherited = device.from_drainage_project and site.activity == "abandoned"
        if device.qualifying and device.start and site.instant(device.start) < start_up and not inherited:
            message = (
                f"The device {name} ran before the project's {START_UP_MONTHS} months of start-up, so cannot qualify."
            )
            if streams := site.streams_to(name):
                yield Bar(f"devices.{name}.from", message, site.section("activity"), settled=False, streams=streams)


def _boundaries(site: MineSite, line: Line) -> Iterator[Bar]:
    name = line.name
    stream = line.stream
    section = site.section("boundaries")
    streams = (name, *(other.name for other in site.drawn_from(name)))
    # With a date from which the gas is ineligible, the equations already leave it out.
    if not stream.within_mine_plan and line.eligible_until == NEVER:
        message = f"The gas of {name} comes from outside the mine plan."
        yield Bar(f"streams.{name}.within_mine_plan", message, section, streams=streams)
    gob = line.activity == "drainage" and stream.source == "post-mining-gob-well"
    if stream.above_seam_m is None or line.activity == "ventilation-air" or gob:
        return
    key = f"streams.{name}.above_seam_m"
    if stream.above_seam_m < -LOWEST_BELOW_SEAM_M:
        message = f"The gas of {name} comes from more than {LOWEST_BELOW_SEAM_M} m below the seam."
        yield Bar(key, message, section, settled=False, streams=streams)
    if stream.above_seam_m > HIGHEST_ABOVE_SEAM_M and line.activity != "surface":
        message = f"The gas of {name} comes from more than {HIGHEST_ABOVE_SEAM_M} m above the seam."
        yield Bar(key, message, section, settled=False, streams=streams)


@check(
    "source-ineligible",
    "note",
    "eligibility",
    rule="A stream's source is ineligible, or it goes to a pipeline that is. The equations give its gas no credit.",
    remedy="None is needed if the document is right.",
    of_document=True,
)
def source_ineligible(review: Review[MineSite, Any]) -> Iterator[Fault]:
    site = review.site
    for name, stream in site.streams.items():
        if site.bars_injection(stream.to[0]):
            message = f"Pipeline injection is ineligible here, so the gas of {name} counts on neither side."
            yield Fault(name, message, section=site.section("additionality"))
        elif stream.source == "new-surface-well" and site.pipeline_sources:
            message = f"A mine that fed a pipeline while active must not draw on new wells, as {name} does."
            yield Fault(name, message, section=site.section("quantifying"))
    for name, line in site.lines.items():
        if line.eligible_until == NEVER:
            continue
        since = f" from {review.when(line.eligible_until)}" if line.eligible_until > site.begins else ""
        why = "its source is ineligible"
        topic = "activity"
        if line.stream.fed_non_qualifying:
            why = "it fed a non-qualifying device in the year before the project"
        elif site.piped_from(line.stream.source) == line.eligible_until:
            why = "of pipeline injection at this mine"
            topic = "quantifying"
        message = f"The gas of {name} is charged to the project but earns nothing{since}, because {why}."
        yield Fault(name, message, section=site.section(topic))


CHECKS = (source_ineligible,)
