"""The steps that are the same under every protocol."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from pydantic import ValidationError

from firedamp.protocols.figures import figure_rows
from firedamp.protocols.registry import get, names
from firedamp.protocols.statement import Result, Statement, list_terms
from firedamp.quantify.engine import Engine
from firedamp.quantify.evidence import Evidence
from firedamp.quantify.grid import Period
from firedamp.site import Problem, Site, SiteError
from firedamp.site.clock import format_instant, local_date
from firedamp.site.errors import explain as explain_error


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
    if problems := list(dict.fromkeys(site.problems())):
        raise SiteError(problems)
    return site


def build_engine(site: Site) -> Engine:
    protocol = get(site.protocol)
    return Engine(site, partial(protocol.roll_up, site), protocol.tiers, protocol.corrections(site))


def calculate(evidence: Evidence, start: int, end: int) -> Result:
    """The figures for `[start, end)`."""
    site = evidence.site
    result: Result = get(site.protocol).calculate(site, evidence, Period(site.zone, start, end))
    return result


def explain(evidence: Evidence, result: Result) -> Statement:
    """A result as a whole statement."""
    site, period = evidence.site, result.period
    protocol = get(site.protocol)
    explanation = protocol.explain(site, evidence, result)
    daily = [figure for figure in protocol.figures(site) if figure.in_statement]
    sheet = result.terms.daily
    dates = [local_date(start, site.zone).isoformat() for start in sheet.starts.tolist()]
    simulated = ["This site is simulated: its readings are not real."] * site.simulated
    return Statement.model_construct(
        site=site.id,
        protocol=site.protocol,
        start=format_instant(period.start, site.zone),
        end=format_instant(period.end, site.zone),
        baseline_tco2e=result.baseline.value,
        project_tco2e=result.project.value,
        reductions_tco2e=result.reductions.value,
        creditable_tonnes=result.creditable_tonnes,
        provisional=result.provisional,
        terms=list_terms(result),
        gaps=explanation.gaps,
        losses=explanation.losses,
        warnings=list(dict.fromkeys([*simulated, *protocol.findings(site), *explanation.warnings])),
        vintages={str(year): tonnes for year, tonnes in explanation.vintages.items()},
        days=figure_rows(daily, sheet, {"date": dates}),
        tables=explanation.tables,
        balances=explanation.balances,
        details=explanation.details,
    )


def state(evidence: Evidence, start: int, end: int) -> Statement:
    """The statement for `[start, end)`."""
    return explain(evidence, calculate(evidence, start, end))
