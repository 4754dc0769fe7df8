"""Checking a bundle: its digests first, and then its statement, by working it out again from the readings."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO, TypeVar

from pydantic import BaseModel, ValidationError

from firedamp import protocols
from firedamp.ingest.spool import temporary_spool
from firedamp.protocols import Statement
from firedamp.protocols.statement import Unread
from firedamp.quantify.evidence import Unreadable
from firedamp.reports import compare
from firedamp.reports.bundle import manifest as names
from firedamp.reports.bundle.archive import Archive
from firedamp.reports.bundle.attachments import Index, attachment_faults
from firedamp.reports.bundle.evidence import BundleEvidence
from firedamp.reports.bundle.manifest import BundleError, Digest, Manifest, Seal, inert
from firedamp.reports.bundle.rows import DayTotal
from firedamp.reports.bundle.writer import summaries
from firedamp.reports.software import software
from firedamp.site import Site, SiteError
from firedamp.site.clock import to_instant

M = TypeVar("M", bound=BaseModel)

_ROUNDING = 1e-13
_LONGEST_SHOWN = 120


class _Posted(BaseModel):
    record: dict[str, Any]


class _Records(BaseModel):
    records: list[_Posted]


class _Term(BaseModel, strict=True):
    symbol: str
    value: float


class _Finding(BaseModel, strict=True):
    code: str
    level: str
    subject: str
    tco2e: float


class _Unreadable(BaseModel):
    unreadable: list[Unread]


class _Import(BaseModel):
    name: str
    sha256: Digest


class _Imports(BaseModel):
    imports: list[_Import]


class _Stated(BaseModel):
    """As much of a statement's shape as comparing it needs."""

    terms: list[_Term]
    findings: list[_Finding] = []


@dataclass
class Verdict:
    seal: Seal
    files: list[str] = field(default_factory=list)
    """What is wrong with the manifest or the files."""
    figures: list[str] = field(default_factory=list)
    """Where the statement does not follow from the readings."""
    notes: list[str] = field(default_factory=list)
    """Differences in wording or layout from a statement that other software wrote."""
    statement: Statement | None = None
    """As recomputed; None if it could not be."""
    predates_findings: bool = False
    """Whether the bundle was closed without checks, so that the findings in `statement` are only today's."""
    attachments: Index = field(default_factory=Index)
    readings: int = 0
    corrected: int = 0

    @property
    def verified(self) -> bool:
        return self.statement is not None and not self.files and not self.figures


def verify(source: BinaryIO, digest: str | None = None) -> Verdict:
    """Raises BundleError for what is no bundle at all. `digest` is the manifest's, from outside the bundle."""
    archive = Archive(source)
    verdict = Verdict(Seal(_manifest(archive), archive.sha256(names.MANIFEST)))
    if digest is not None and digest != verdict.seal.sha256:
        verdict.files.append(f"{names.MANIFEST} does not have the digest given, {digest}")
    verdict.files += _file_faults(archive, verdict.seal.manifest)
    try:
        _recompute(archive, verdict)
    except BundleError as error:
        if str(error) not in verdict.files:
            verdict.files.append(str(error))
    return verdict


def _manifest(archive: Archive) -> Manifest:
    fields = archive.json(names.MANIFEST)
    if fields.get("format") != names.FORMAT:
        raise BundleError(f"{names.MANIFEST} is not that of a Firedamp bundle")
    if (version := fields.get("version")) not in names.READABLE_VERSIONS:
        raise BundleError(
            f"the bundle has format version {_shown(version)}, and this Firedamp reads up to version {names.VERSION}; "
            "a later release may read it"
        )
    manifest = _validated(Manifest, names.MANIFEST, fields)
    if not (
        manifest.start < manifest.end <= manifest.now and (manifest.end - manifest.start).days <= names.PERIOD_DAYS
    ):
        raise BundleError(
            f"{names.MANIFEST}: the period must last at most {names.PERIOD_DAYS:,} days and end before `now`"
        )
    return manifest


def _validated(model: type[M], name: str, fields: dict[str, Any]) -> M:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        raise BundleError(f"{name}: {'.'.join(map(str, fault['loc']))[:200]}: {fault['msg']}") from None


def _file_faults(archive: Archive, manifest: Manifest) -> Iterator[str]:
    for name, digest in manifest.files.items():
        try:
            if archive.sha256(name) != digest:
                yield f"{name} does not match its digest in the manifest"
        except BundleError as error:
            yield str(error)
    for name in sorted(archive.sizes.keys() - manifest.files.keys() - {names.MANIFEST}):
        yield f"{name} is not listed in the manifest"


def _site(archive: Archive, manifest: Manifest) -> Site:
    posted = _validated(_Records, names.RECORDS, archive.json(names.RECORDS))
    try:
        site = protocols.load_site(archive.json(names.SITE), [item.record for item in posted.records])
    except SiteError as error:
        path, message = error.problems[0]
        raise BundleError(f"{names.SITE} with {names.RECORDS} is not valid: {path[:200]}: {message}") from None
    if site.id != manifest.site:
        raise BundleError(f"{names.SITE} is that of {site.id}, not of the manifest's site")
    if manifest.readings.keys() != site.channels.keys() or len(set(manifest.readings.values())) != len(site.channels):
        raise BundleError(f"{names.MANIFEST} does not give each channel of {names.SITE} its own file of readings")
    return site


def _unreadable(archive: Archive) -> list[Unreadable]:
    if names.UNREADABLE not in archive.sizes:  # a bundle that predates findings has none
        return []
    listed = _validated(_Unreadable, names.UNREADABLE, archive.json(names.UNREADABLE)).unreadable
    return [Unreadable(each.source, each.rows, each.reason) for each in listed]


def _check_attachments(archive: Archive, verdict: Verdict, site: Site) -> None:
    manifest = verdict.seal.manifest
    if manifest.version > 1:
        verdict.attachments = _validated(Index, names.ATTACHMENTS, archive.json(names.ATTACHMENTS))
        _validated(_Imports, names.IMPORTS, archive.json(names.IMPORTS))
    verdict.files += attachment_faults(verdict.attachments, manifest, archive.sizes, site)


def _recompute(archive: Archive, verdict: Verdict) -> None:
    manifest = verdict.seal.manifest
    stated = archive.json(names.STATEMENT)
    if len(_validated(_Stated, names.STATEMENT, stated).terms) != len(compare.terms_of(stated)):
        raise BundleError(f"{names.STATEMENT} lists a term twice")
    with temporary_spool() as spool:
        try:
            site = _site(archive, manifest)
            _check_attachments(archive, verdict, site)
            evidence = BundleEvidence(site, manifest, archive, spool, _unreadable(archive))
            verdict.statement = protocols.state(evidence, to_instant(manifest.start), to_instant(manifest.end))
        except (ArithmeticError, LookupError, MemoryError, ValueError) as error:
            # No stored site leads here, but a document and manifest made up to do so can.
            raise BundleError(f"the statement cannot be worked out from this bundle: {error!r}") from None
    verdict.readings = evidence.count
    verdict.corrected = evidence.corrected
    strict = manifest.software == software()
    verdict.predates_findings = not strict and compare.predates_findings(stated) and names.FINDINGS not in archive.sizes
    computed = verdict.statement.model_dump(mode="json")
    if verdict.predates_findings:
        mismatches = list(compare.mismatches_before_findings(stated, computed))
    else:
        mismatches = [*compare.mismatches(stated, computed), *compare.finding_mismatches(stated, computed)]
    for path, first, second, binding in mismatches:
        found = verdict.figures if binding or strict else verdict.notes
        found.append(f"{path[:200]}: stated {_shown(first)}, recomputed {_shown(second)}")
    if strict and not mismatches:
        verdict.files += _summary_faults(manifest, _validated(Statement, names.STATEMENT, stated))
    verdict.files += _total_faults(archive, manifest, evidence)


def _summary_faults(manifest: Manifest, statement: Statement) -> Iterator[str]:
    if names.FINDINGS not in manifest.files:
        return
    for name, chunks in summaries(statement).items():
        if manifest.files.get(name) != hashlib.sha256(b"".join(chunks)).hexdigest():
            yield f"{name} does not say what {names.STATEMENT} does"


def _total_faults(archive: Archive, manifest: Manifest, evidence: BundleEvidence) -> Iterator[str]:
    """The totals show the day of a change, and catch one that leaves every figure as it was."""
    files = {inert(tag): name for tag, name in manifest.readings.items()}
    left = {(inert(tag), day): total for tag, days in evidence.totals.items() for day, total in days.items()}
    for line, row in archive.table(names.TOTALS, names.TOTAL_COLUMNS):
        try:
            name = files[row["tag"]]
            count = int(row["readings"])
            total = float(row["sum"])
        except (KeyError, ValueError):
            raise BundleError(f"{names.TOTALS}, line {line}: needs one of the site's tags and two numbers") from None
        found = left.pop((row["tag"], row["date"]), DayTotal())
        if found.readings != count or not abs(found.sum - total) <= _ROUNDING * found.size:
            yield (
                f"{name}, {row['date'][:20]}: {found.readings:,} readings add up to {found.sum:.15g}, "
                f"but {names.TOTALS} has {count:,} and {total:.15g}"
            )
    for tag, day in left:
        yield f"{files[tag]}, {day}: has readings, but {names.TOTALS} has none"


def _shown(value: Any) -> str:
    text = "nothing" if value is compare.ABSENT else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST_SHOWN else f"{text[: _LONGEST_SHOWN - 1]}…"
