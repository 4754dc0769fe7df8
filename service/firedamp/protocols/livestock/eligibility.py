"""The facts of chapter 3 that bar a project. Those that a registry may overrule are not settled, and are only held."""

from collections.abc import Iterator
from datetime import date

from firedamp.protocols.common.site import Bar
from firedamp.protocols.livestock.farm import Eligibility
from firedamp.protocols.livestock.parameters import CAR, CONSTANTS, Rules
from firedamp.site.clock import add_months


def bars(rules: Rules, facts: Eligibility, commenced: date, state: str | None, greenfield: bool) -> Iterator[Bar]:
    if not facts.in_united_states:
        yield Bar(
            "in_united_states", "The project must be in the United States or its territories.", rules.section("place")
        )
    if commenced < rules.earliest_start:
        yield Bar(
            "commenced", f"The project must have commenced on or after {rules.earliest_start}.", rules.section("start")
        )
    doubts = list(_project(rules, facts, commenced))
    if rules.limits_ages:
        doubts += _ages(facts, commenced, greenfield)
    for key, message, topic in doubts:
        yield Bar(key, message, rules.section(topic), settled=False)
    if facts.capcoa:
        for message, where in _capcoa(rules, facts, commenced, state):
            yield Bar("capcoa", message, where, settled=False)


def _project(rules: Rules, facts: Eligibility, commenced: date) -> Iterator[tuple[str, str, str]]:
    """Each doubt as its key, its message and the topic of its section."""
    if facts.required_by_law:
        yield "required_by_law", "The law requires this destruction, and no excess over that is shown.", "mandate"
    if rules.needs_immunity_waiver and facts.tribal_land and not facts.immunity_waived:
        yield "tribal_land", "A project on tribal land needs a waiver of sovereign immunity.", "place"
    if facts.first_loaded and commenced > add_months(facts.first_loaded, rules.start_up_months):
        message = f"The project commenced over {rules.start_up_months} months after the digester was first loaded."
        yield "first_loaded", message, "start"


def _ages(facts: Eligibility, commenced: date, greenfield: bool) -> Iterator[tuple[str, str, str]]:
    if facts.listed and facts.listed > add_months(commenced, CONSTANTS.listing_months):
        yield "listed", "The project was submitted over six months after its start.", "listing"
    new_farm = facts.farm_since is not None and add_months(facts.farm_since, CONSTANTS.greenfield_months) > commenced
    if greenfield:
        if facts.anaerobic_since or (facts.farm_since and not new_farm):
            message = "A greenfield farm must be under two years old and have had no manure system."
            yield "greenfield", message, "greenfield"
        return
    if new_farm:
        yield "farm_since", "A farm under two years old takes the greenfield baseline.", "greenfield"
    needed = max(add_months(facts.first_loaded or commenced, -CONSTANTS.lagoon_months), facts.farm_since or date.min)
    if facts.anaerobic_since and facts.anaerobic_since > needed:
        yield "anaerobic_since", f"The anaerobic system must have been in use since {needed}.", "lagoon"


def _capcoa(rules: Rules, facts: Eligibility, commenced: date, state: str | None) -> Iterator[tuple[str, str]]:
    if rules is not CAR:
        yield "CAPCOA's GHG Rx takes livestock projects under CAR's protocol 4.0 only.", "CAPCOA GHG Rx"
    if state != "California":
        yield "The project must be in California.", "CAPCOA GHG Rx, condition 1"
    earliest = date(CONSTANTS.rule_2301_first_year if facts.rule_2301 else CONSTANTS.capcoa_first_year, 1, 1)
    if commenced < earliest:
        yield f"The project must have commenced on or after {earliest}.", "CAPCOA GHG Rx, condition 2"
