"""The steps that are the same under every protocol."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from pydantic import ValidationError

from firedamp.protocols.assessment import Assessment
from firedamp.protocols.data_quality import describe_gaps, list_conflicts, list_unreadable, summarise_channels
from firedamp.protocols.figures import figure_rows
from firedamp.protocols.findings import Review
from firedamp.protocols.pricing import exclusion_losses, list_findings, price
from firedamp.protocols.registry import get, names
from firedamp.protocols.statement import Finding, Result, Statement, creditable, list_terms
from firedamp.quantify import lockstep
from firedamp.quantify.engine import Engine
from firedamp.quantify.evidence import Evidence, MemoryEvidence
from firedamp.quantify.grid import Period
from firedamp.site import Problem, Site, SiteError
from firedamp.site.clock import format_instant, local_date, now
from firedamp.site.errors import explain as explain_error
from firedamp.site.renames import with_present_tags
from firedamp.site.sharing import shared_channels


def load_site(document: Mapping[str, Any], records: Iterable[Mapping[str, Any]] = ()) -> Site:
    """Validate a site document together with the records posted since; raises SiteError."""
    name = document.get("protocol")
    if not isinstance(name, str):
        raise SiteError([Problem("protocol", f"is required; choose from {', '.join(names())}")])
    whole = dict(document)
    own = whole.get("records", [])
    if isinstance(own, list | tuple):
        whole["records"] = [*own, *records]
    try:
        site: Site = get(name).site_model.model_validate(whole)
    except ValidationError as error:
        raise explain_error(error, whole) from None
    site = site.model_copy(update={"channels": shared_channels(site.channels)})
    if any(channel.was for channel in site.channels.values()):
        site = site.amended(records=with_present_tags(site.records, site.channels))
    if (refusal := SiteError(site.problems())).problems:
        raise refusal
    return site


def build_engine(site: Site) -> Engine:
    protocol = get(site.protocol)
    return Engine(site, partial(protocol.roll_up, site), protocol.tiers, protocol.corrections(site))


def _assess(evidence: Evidence, start: int, end: int) -> Assessment:
    site = evidence.site
    return Assessment(get(site.protocol), evidence, Period(site.zone, start, end))


def calculate(evidence: Evidence, start: int, end: int) -> Result:
    """The figures for `[start, end)`, with what is excluded left out and what is held stated."""
    assessment = _assess(evidence, start, end)
    assessment.result.assessment = assessment
    return assessment.result


class Totals(NamedTuple):
    baseline_tco2e: float
    project_tco2e: float
    reductions_tco2e: float
    held_tco2e: float

    @property
    def creditable_tonnes(self) -> int:
        return creditable(self.reductions_tco2e, self.held_tco2e)


def running(evidence: Evidence, start: int, ends: Sequence[int], checked_until: int | None = None) -> list[Totals]:
    """The figures from `start` to each of `ends`, which ascend.

    The checks are made once, up to `checked_until` or else the last of the ends.
    """
    if not ends:
        return []
    assessment = _assess(evidence, start, ends[-1] if checked_until is None else checked_until)

    def totals(end: int) -> Totals:
        result = assessment.until(end)
        return Totals(result.baseline.value, result.project.value, result.reductions.value, result.held_tco2e)

    return list(map(Totals._make, lockstep.run(totals, ends).tolist()))


def findings_of(result: Result) -> list[Finding]:
    """A result's findings with their tonnes, for less than a statement costs."""
    return list_findings(result.period, price(result.assessment))


def document_warnings(site: Site) -> list[str]:
    """What the checks find in a document and its records alone, taken over the project's first year."""
    protocol = get(site.protocol)
    period = protocol.reporting_period(site, site.instant(site.commenced), None)
    assessment = Assessment(protocol, MemoryEvidence(build_engine(site), {}, now()), period)
    review: Review[Site, Result] = Review(site, assessment.source, period, assessment.uses, assessment.streams)
    raised = assessment.raise_all(review, [check for check in protocol.checks if check.of_document])
    return list(dict.fromkeys(each.sentence for each in raised))


def explain(evidence: Evidence, result: Result) -> Statement:
    """A result of `calculate` as a whole statement."""
    site = evidence.site
    period = result.period
    protocol = get(site.protocol)
    assessment: Assessment = result.assessment
    explanation = protocol.explain(assessment.evidence.site, assessment.evidence, result)
    metered = evidence.ledger(period.start, period.end, "day", result.scenario)
    describe_gaps(metered, period, explanation.gaps, {device.operating or "" for device in site.devices.values()})
    priced = price(assessment)
    standing = [raised.sentence for raised, _ in priced if raised.release is None]
    daily = [figure for figure in protocol.figures(site) if figure.in_statement]
    sheet = result.terms.daily
    dates = [local_date(start, site.zone).isoformat() for start in sheet.starts.tolist()]
    return Statement.model_construct(
        site=site.id,
        protocol=site.protocol,
        start=format_instant(period.start, site.zone),
        end=format_instant(period.end, site.zone),
        baseline_tco2e=result.baseline.value,
        project_tco2e=result.project.value,
        reductions_tco2e=result.reductions.value,
        held_tco2e=result.held_tco2e,
        creditable_tonnes=result.creditable_tonnes,
        findings=list_findings(period, priced),
        provisional=result.provisional,
        terms=list_terms(result),
        gaps=explanation.gaps,
        channels=list(summarise_channels(evidence, evidence.ledger(period.start, period.end))),
        conflicts=list(list_conflicts(evidence, period)),
        unreadable=list_unreadable(evidence),
        losses=[*explanation.losses, *exclusion_losses(period, priced)],
        warnings=list(dict.fromkeys(standing)),
        vintages={str(year): tonnes for year, tonnes in explanation.vintages.items()},
        days=figure_rows(daily, sheet, {"date": dates}),
        tables=explanation.tables,
        balances=explanation.balances,
        details=explanation.details,
    )


def state(evidence: Evidence, start: int, end: int) -> Statement:
    """The statement for `[start, end)`."""
    return explain(evidence, calculate(evidence, start, end))
