"""The site document's `[eligibility]`, and what its facts bar (sections 2.2 to 3.4)."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from firedamp.protocols.common.site import Bar
from firedamp.protocols.nitric.parameters import COUNTRIES, NEW_PLANT_CUT_OFF, RESTART_CUT_OFF
from firedamp.site import Site
from firedamp.site.base import Day, Model
from firedamp.site.clock import add_months, local_date
from firedamp.site.records import Interval

_PLANTS = "section 2.2"
_MONTHS_TO_SUBMIT = 6
_MONTHS_IDLE = 24


class Eligibility(Model):
    """Facts that decide eligibility. A rule whose fact is left out is not checked."""

    country: Annotated[str, Field(pattern=r"^[A-Z]{2}$")] | None = Field(None, description="ISO 3166 code.")
    submitted: Day | None = Field(None, description="When the project was submitted for listing.")
    renewal_requested: Day | None = None
    regulated_from: Day | None = Field(None, description="When a law, permit or cap first covers the plant's N2O.")
    built: Day | None = None
    permit_applied: Day | None = Field(None, description="When the construction permit was applied for.")
    idle: tuple[Interval, ...] = Field((), max_length=100, description="Long times out of operation.")
    upgraded: Day | None = Field(None, description="The last upgrade or move before the project.")
    nscr_last_run: Day | None = Field(None, description="The last day on which an NSCR from before the project ran.")
    crediting_from: Day | None = Field(None, description="The first project's start, after a change of technology.")
    other_technology_in_place: bool = False

    def bars(self, site: Site, activity: str, has_nscr: bool) -> Iterator[Bar]:
        yield from self._plant_bars(site)
        had_nscr = self.nscr_last_run is not None and self.nscr_last_run >= RESTART_CUT_OFF
        if activity == "secondary" and (had_nscr or has_nscr):
            message = f"A plant that has run NSCR since {RESTART_CUT_OFF} cannot have a secondary project."
            yield Bar("eligibility.nscr_last_run", message, _PLANTS)
        if activity == "tertiary" and had_nscr and not has_nscr:
            message = f'NSCR has run since {RESTART_CUT_OFF}, so it must stay in service as an "existing-nscr" device.'
            yield Bar("eligibility.nscr_last_run", message, _PLANTS, settled=False)
        if self.other_technology_in_place:
            message = "A project may have only one abatement technology; the other must be removed."
            yield Bar("eligibility.other_technology_in_place", message, _PLANTS)
        if self.country and self.country not in COUNTRIES:
            yield Bar("eligibility.country", "The plant is not in the United States or its territories.", "section 3.1")
        if self.submitted and self.submitted > add_months(site.commenced, _MONTHS_TO_SUBMIT):
            message = "The project was submitted more than six months after its start."
            yield Bar("eligibility.submitted", message, "section 3.2")
        if self.crediting_from and self.crediting_from > site.commenced:
            message = "The crediting period cannot start later than the project."
            yield Bar("eligibility.crediting_from", message, "section 3.3", settled=False)
        if self.regulated_from:
            message = f"No credit can be issued from {self.regulated_from}, when the N2O became regulated."
            yield Bar("eligibility.regulated_from", message, "section 3.4.1", start=site.instant(self.regulated_from))

    def _plant_bars(self, site: Site) -> Iterator[Bar]:
        """The protocol's summary words these two rules otherwise than section 2.2 does, so they are only held."""
        for idle in self.idle:
            stopped, restarted = (local_date(instant, site.zone) for instant in idle.span(site.zone))
            if restarted > RESTART_CUT_OFF and restarted >= add_months(stopped, _MONTHS_IDLE):
                message = f"The plant was restarted on {restarted} after 24 months or more out of operation."
                yield Bar("eligibility.idle", message, _PLANTS, settled=False)
        permitted = self.permit_applied and self.permit_applied < NEW_PLANT_CUT_OFF
        if self.built and self.built > NEW_PLANT_CUT_OFF and not permitted:
            message = f"The plant was built after {NEW_PLANT_CUT_OFF}, with no permit applied for before that day."
            yield Bar("eligibility.built", message, _PLANTS, settled=False)
