"""The statement: a period's reductions, with every figure behind them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import floor
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from firedamp.protocols.faults import Level, Raised
from firedamp.protocols.terms import Definition, Expr, Ref, Terms
from firedamp.quantify.drift import AS_METERED, Scenario
from firedamp.quantify.grid import Period

GapCause = Literal["no-reading", "bad-quality", "out-of-range", "excluded"]
Treatment = Literal["window-mean", "confidence-limit", "other-substitute", "not-operating", "operating", "none"]
Cell = str | float | int | None


class Term(BaseModel):
    symbol: str
    name: str
    value: float
    unit: str
    equation: str = Field(description="The protocol's equation, table or section.")
    formula: str | None = Field(description="How the value follows from its inputs; null for a given value.")
    inputs: list[str] = Field(
        description="Symbols of other terms, or where a value comes from: `rollup:COLUMN`, `channel:TAG`, `site:KEY`, "
        "`record:KIND`, `table:NAME`, `protocol:WHERE` or `period`."
    )
    role: Literal["reductions", "baseline", "project"] | None = Field(
        None, description="Marks the statement's three totals, whatever their symbols are under the protocol."
    )


class Window(BaseModel):
    """The measured values, while the device operated, on which a substitute rests."""

    hours: float = Field(description="On each side of the gap.")
    values: int
    mean: float | None
    standard_deviation: float | None


class Gap(BaseModel):
    """A run of missing slots of one channel, at its whole length."""

    tag: str
    start: str
    hours: float
    rule: str = Field(description="In the protocol's own words; see `treatment`.")
    value: float | None = Field(None, description="The substitute, in the channel's unit.")
    low: float | None = Field(None, description="Where a protocol fills a gap twice: the lower value.")
    high: float | None = None
    treatment: Treatment | None = Field(None, description="The kind of rule, by one name under every protocol.")
    cause: GapCause = Field("no-reading", description="Why most of it is missing.")
    causes: dict[GapCause, float] = Field({}, description="Its hours within the period, by cause.")
    window: Window | None = None


class ChannelSummary(BaseModel):
    """A channel's slots in the period, as metered and in its own unit."""

    tag: str
    unit: str
    valid_hours: float
    lowest: float | None = None
    mean: float | None = None
    highest: float | None = None


class Disputed(BaseModel):
    """A channel's unsettled conflicts in the period."""

    tag: str
    first: str
    last: str
    instants: int = Field(description="How many have two different good values.")
    difference: float = Field(description="The widest spread for one instant, as a share of the greater value.")


class Unread(BaseModel):
    """Rows of a file that could not be read."""

    source: str
    rows: int
    reason: str


class Loss(BaseModel):
    """Something that was not credited."""

    cause: str
    stream: str | None = None
    tag: str | None = Field(None, description="The channel at fault, if one is.")
    start: str
    end: str
    hours: float
    tco2e: float | None = Field(description="The reductions forgone; null if nothing measured gives a basis.")
    estimated: bool = Field(description="True if the gas was not measured. An estimate never enters the reductions.")
    detail: str


class Released(BaseModel):
    """Who lifted a hold, and why."""

    name: str
    reason: str
    attachments: list[str] = Field(description="The SHA-256 of each document that is the evidence.")


class Finding(BaseModel):
    """Something that a verifier must know about the period."""

    code: str
    level: Level = Field(
        description="`excluded`: left out of the reductions. `held`: in the reductions, but not creditable. "
        "`due`: paperwork is missing, so the statement is provisional. `note`: no effect."
    )
    subject: str = Field(description="The channel, stream, device, record or setting concerned.")
    start: str
    end: str
    tco2e: float = Field(description="The tonnes at stake in this finding alone. Findings can overlap.")
    section: str
    message: str
    remedy: str
    record: str | None = Field(description="The kind of record that would end it, if one would.")
    released: Released | None = Field(description="Set if a release has lifted this hold.")


class Table(BaseModel):
    """Figures that the protocol asks to be reported."""

    title: str
    columns: list[str]
    rows: list[list[Cell]]


class Statement(BaseModel):
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    site: str
    protocol: str
    start: str = Field(alias="from", description="A date (local midnight) or a time.")
    end: str = Field(alias="to", description="Excluded.")
    baseline_tco2e: float
    project_tco2e: float
    reductions_tco2e: float
    held_tco2e: float = Field(description="The part of the reductions that is in doubt, with overlaps counted once.")
    creditable_tonnes: int = Field(description="The reductions less what is held, rounded down, and never below zero.")
    findings: list[Finding] = Field(description="By level, and then by the tonnes at stake.")
    provisional: list[str] = Field(description="The messages of the findings that are due.")
    terms: list[Term] = Field(description="The tree of terms, each listed once. The first is its root, the reductions.")
    gaps: list[Gap]
    channels: list[ChannelSummary]
    conflicts: list[Disputed]
    unreadable: list[Unread]
    losses: list[Loss]
    warnings: list[str] = Field(description="The messages of the findings that are not released.")
    vintages: dict[str, float] = Field(description="The reductions by calendar year.")
    days: list[dict[str, Cell]] = Field(description="Credited quantities per local day and stream.")
    tables: list[Table]
    balances: list[dict[str, Any]] = Field(description="Records that open the next period with this one's balances.")
    details: dict[str, Any] = Field(description="What else the protocol states; see its page.")


def creditable(reductions_tco2e: float, held_tco2e: float) -> int:
    return max(0, floor(reductions_tco2e - held_tco2e))


@dataclass
class Result:
    """A protocol's figures for a period, without the explanations. A running total needs no more than this."""

    period: Period
    terms: Terms
    baseline: Expr
    project: Expr
    reductions: Expr
    """Each of the three is a term."""
    scenario: Scenario = AS_METERED
    """The drift corrections that are applied."""
    provisional: list[str] = field(default_factory=list, kw_only=True)
    held_tco2e: float = field(default=0.0, kw_only=True)
    cautious: Self | None = field(default=None, kw_only=True)
    """If anything is held: the same figures with all of it at its cautious value."""
    raised: list[Raised] = field(default_factory=list, kw_only=True)
    """What the checks found, notes apart."""
    assessment: Any = field(default=None, kw_only=True, repr=False, compare=False)
    """What `explain` goes on from. The engine sets these last five; a protocol does not."""

    @property
    def creditable_tonnes(self) -> int:
        return creditable(self.reductions.value, self.held_tco2e)

    @property
    def root(self) -> str:
        return _symbol(self.reductions)


def _symbol(total: Expr) -> str:
    reference = total.formula[0]
    if not isinstance(reference, Ref):
        raise TypeError("the baseline, the project's emissions and the reductions must each be a term")
    return reference.name


@dataclass
class Explanation:
    """What a protocol adds to a result to make it a statement."""

    gaps: list[Gap] = field(default_factory=list)
    losses: list[Loss] = field(default_factory=list)
    vintages: dict[int, float] = field(default_factory=dict)
    tables: list[Table] = field(default_factory=list)
    balances: list[dict[str, Any]] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)


def list_terms(result: Result) -> list[Term]:
    """The terms from the root downwards, then those that only inform."""
    terms = {symbol: _term(definition) for symbol, definition in result.terms.definitions.items()}
    terms[_symbol(result.baseline)].role = "baseline"
    terms[_symbol(result.project)].role = "project"
    terms[result.root].role = "reductions"
    order = [result.root]
    seen = set(order)
    for symbol in order:
        fresh = [name for name in terms[symbol].inputs if name in terms and name not in seen]
        order += fresh
        seen.update(fresh)
    return [terms[symbol] for symbol in order] + [term for symbol, term in terms.items() if symbol not in seen]


def _term(definition: Definition) -> Term:
    references = [part for part in definition.formula if isinstance(part, Ref) and part.kind != "month"]
    names = [ref.name if ref.kind == "term" else f"rollup:{ref.name}" for ref in references]
    text = "".join(part if isinstance(part, str) else part.name for part in definition.formula)
    return Term(
        symbol=definition.symbol,
        name=definition.name,
        value=definition.value,
        unit=definition.unit,
        equation=definition.equation,
        formula=text or None,
        inputs=list(dict.fromkeys([*names, *definition.sources])) or [f"protocol:{definition.equation}"],
    )


def split_by_year(result: Result, columns: Iterable[str]) -> dict[int, float]:
    """The reductions by calendar year, in proportion to the sum of `columns`, or to days if that is zero."""
    names = list(columns)
    sheet = result.terms.daily
    years = result.period.years()
    weights = {}
    for year, part in years.items():
        rows = sheet.between(part.start, part.end)
        weights[year] = max(0.0, sum(rows.total(name) for name in names))
    if not sum(weights.values()):
        weights = {year: part.days for year, part in years.items()}
    whole = sum(weights.values())
    return {year: result.reductions.value * weight / whole if whole else 0.0 for year, weight in weights.items()}
