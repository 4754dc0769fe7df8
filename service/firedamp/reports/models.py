"""Closed periods as the API shows them."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from firedamp.protocols import Finding
from firedamp.store.periods import Revision

Document = Literal["bundle", "workbook", "report"]


class Dated(BaseModel):
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    site: str
    start: str = Field(alias="from", description="A date, which means midnight at the site.")
    end: str = Field(alias="to", description="Excluded.")


class Preview(Dated):
    """What closing would freeze."""

    baseline_tco2e: float
    project_tco2e: float
    reductions_tco2e: float
    held_tco2e: float
    creditable_tonnes: int
    findings: list[Finding]
    warnings: list[str] = Field(description="What a verifier could object to. None of it blocks the closing.")
    pending: bool = Field(description="True while readings still await the worker, so the figures may move.")


class PeriodSummary(Revision, Dated):
    """A closed period, with the figures of its latest revision."""

    id: int
    difference_tco2e: float = Field(description="The reductions as they would be worked out today, less these.")
    held_difference_tco2e: float = Field(description="The same for what is held, which a release lowers.")
    creditable_difference_tonnes: int = Field(description="The same for the creditable tonnes.")


class Cause(BaseModel):
    """Something that has happened since the latest revision."""

    kind: Literal[
        "late-readings", "withdrawn-imports", "corrections", "records", "balances", "site-version", "software"
    ]
    count: int = Field(description="Of readings, imports, corrections, records or versions.")
    detail: str


class TermChange(BaseModel):
    symbol: str
    name: str
    unit: str
    closed: float | None = Field(description="Null if the revision has no such term.")
    current: float | None


class Difference(BaseModel):
    """The latest revision against the period as it would be worked out today."""

    changed: bool = Field(description="Whether a total, what is held, a term, a vintage or a balance differs.")
    baseline_tco2e: float = Field(description="Today's, as are the next four.")
    project_tco2e: float
    reductions_tco2e: float
    held_tco2e: float
    creditable_tonnes: int
    difference_tco2e: float = Field(description="Today's reductions less the revision's.")
    held_difference_tco2e: float = Field(description="What is held today, less what the revision held.")
    creditable_difference_tonnes: int = Field(description="Today's creditable tonnes less the revision's.")
    from_readings_tco2e: float = Field(
        description="The part of `difference_tco2e` due to readings, withdrawn imports, corrections and software."
    )
    from_site_tco2e: float = Field(description="The part due to the site document and records.")
    terms: list[TermChange]
    causes: list[Cause]


class ClosedRevision(Revision):
    statement: dict[str, Any] = Field(description="The statement, exactly as it was frozen.")


class PeriodDetail(PeriodSummary):
    """A closed period with its history."""

    statement: dict[str, Any] = Field(description="The latest revision's statement, exactly as it was frozen.")
    revisions: list[Revision] = Field(description="First to last.")
    difference: Difference
