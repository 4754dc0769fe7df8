"""Writing a bundle, member by member, so that memory does not grow with the period."""

import csv
import hashlib
import io
import json
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain
from typing import Any, BinaryIO

from pydantic_core import to_jsonable_python

from firedamp.protocols import Finding, Statement
from firedamp.reports.bundle import manifest as names
from firedamp.reports.bundle import rows
from firedamp.reports.bundle.attachments import Index
from firedamp.reports.bundle.manifest import Heading, Manifest, Seal, inert

_GUIDE = """\
{site}, from {start} up to {end}

Creditable tonnes    {creditable_tonnes:>16,}
Held (tCO2e)         {held_tco2e:>16,.3f}
Reductions (tCO2e)   {reductions_tco2e:>16,.3f}

This is a Firedamp audit bundle, format version 2. It holds one reporting period's statement and all that it rests on.

    firedamp verify BUNDLE.zip --digest DIGEST

checks every file and works the statement out again from the readings. It needs no server. DIGEST is the SHA-256 of
manifest.json, as printed in the period's report.

manifest.json     the period, the software, the warnings at closing and the SHA-256 of every other file
statement.json    the reductions, with each finding, term, gap and loss
findings.csv      what the checks found, with the tonnes at stake, and who released a hold and why
site.json         the site document: channels and their units, devices, streams, settings
records.json      the records posted beside the document, and those withdrawn
readings/         one file per channel: times in UTC, values as sent, in the channel's unit
corrections.csv   values that count in place of readings; of two for one reading, the later line stands
conflicts.csv     differing values that came for a time already filled; an unsettled one can hold tonnes
unreadable.json   the rows of the site's files that could not be read
daily-totals.csv  the number and the sum of each channel's readings, by UTC day
attachments/      the certificates, approvals and invoices that the records name, each with its SHA-256 in its name
attachments.json  who attached each and when, and any that a record names and the site did not have
imports.json      the name and SHA-256 of each file of readings that was imported, and whether it was withdrawn
"""
_PLAIN_FILE = 0o100644 << 16  # a zip keeps the Unix mode in the upper half of its attributes


@dataclass(frozen=True)
class Contents:
    document: dict[str, Any]
    records: Sequence[dict[str, Any]]
    """Those in force, each under the key `record` beside who posted it."""
    withdrawn: Sequence[dict[str, Any]]
    statement: Statement
    tags: Sequence[str]
    readings: Callable[[str], Iterable[rows.Sent]]
    corrections: Iterable[dict[str, Any]]
    conflicts: Iterable[dict[str, Any]]
    imports: Sequence[dict[str, Any]]
    attachments: Index
    attachment: Callable[[str], Iterable[bytes]]
    """An attachment's bytes, by its SHA-256."""


def write_bundle(target: BinaryIO, heading: Heading, contents: Contents) -> Seal:
    files = {tag: _file_name(number, tag) for number, tag in enumerate(contents.tags, start=1)}
    totals: dict[str, rows.Totals] = {tag: {} for tag in files}
    members: dict[str, Iterable[bytes]] = {
        **summaries(contents.statement),
        names.STATEMENT: [_json(contents.statement)],
        names.SITE: [_json(contents.document)],
        names.RECORDS: [_json({"records": contents.records, "withdrawn": contents.withdrawn})],
        **{name: _readings(contents.readings(tag), totals[tag]) for tag, name in files.items()},
        names.CORRECTIONS: _table(names.CORRECTION_COLUMNS, contents.corrections),
        names.CONFLICTS: _table(names.CONFLICT_COLUMNS, contents.conflicts),
        names.UNREADABLE: [_json({"unreadable": contents.statement.unreadable})],
        names.TOTALS: _table(names.TOTAL_COLUMNS, _total_rows(totals)),  # lazy, so it follows the readings
        names.IMPORTS: [_json({"imports": contents.imports})],
        names.ATTACHMENTS: [_json(contents.attachments)],
        **{each.member: contents.attachment(each.sha256) for each in contents.attachments.attachments},
    }
    with zipfile.ZipFile(target, "w") as archive:
        digests = {name: _add(archive, name, heading.now, chunks) for name, chunks in members.items()}
        manifest = Manifest(**dict(heading), readings=files, files=digests)
        return Seal(manifest, _add(archive, names.MANIFEST, heading.now, [_json(manifest)]))


def summaries(statement: Statement) -> dict[str, Iterable[bytes]]:
    """The members that repeat a part of the statement for a person to read."""
    return {
        names.GUIDE: [_GUIDE.format_map(dict(statement)).encode()],
        names.FINDINGS: _table(names.FINDING_COLUMNS, map(_finding_row, statement.findings)),
    }


def _finding_row(finding: Finding) -> dict[str, Any]:
    released = finding.released
    return dict(finding) | {
        "released_by": released and released.name,
        "release_reason": released and released.reason,
        "attachments": released and " ".join(released.attachments),
    }


def _file_name(number: int, tag: str) -> str:
    """The number keeps apart tags that differ only in case or in characters that a file name cannot have."""
    plain = re.sub(r"[^A-Za-z0-9_-]+", "_", tag).strip("_")[:60]
    return f"readings/{number:02}-{plain or 'channel'}.csv"


def _add(archive: zipfile.ZipFile, name: str, time: datetime, chunks: Iterable[bytes]) -> str:
    info = zipfile.ZipInfo(name, time.astimezone(UTC).timetuple()[:6])
    # An attachment that packs too well would make the bundle fail the check on how far it expands.
    info.compress_type = zipfile.ZIP_STORED if name.startswith(names.ATTACHMENT_FOLDER) else zipfile.ZIP_DEFLATED
    info.external_attr = _PLAIN_FILE
    digest = hashlib.sha256()
    with archive.open(info, "w", force_zip64=name.startswith("readings/")) as member:
        for chunk in chunks:
            digest.update(chunk)
            member.write(chunk)
    return digest.hexdigest()


def _json(value: object) -> bytes:
    return json.dumps(to_jsonable_python(value), indent=1, ensure_ascii=False, allow_nan=False).encode() + b"\n"


def _readings(batches: Iterable[rows.Sent], totals: rows.Totals) -> Iterator[bytes]:
    yield rows.HEADER
    for sent in batches:
        if len(sent.time):
            rows.tally(totals, sent.time, sent.value)
            yield rows.encode(sent)


def _total_rows(totals: dict[str, rows.Totals]) -> Iterator[dict[str, Any]]:
    for tag, days in totals.items():
        yield from ({"tag": tag, "date": day, **total._asdict()} for day, total in days.items())


def _table(columns: Sequence[str], items: Iterable[dict[str, Any]]) -> Iterator[bytes]:
    for cells in chain([columns], ([_cell(item[column]) for column in columns] for item in items)):
        line = io.StringIO()
        csv.writer(line).writerow(cells)
        yield line.getvalue().removesuffix("\r\n").encode() + b"\n"


def _cell(value: object) -> object:
    if isinstance(value, str):
        return inert(value)
    return str(value).lower() if isinstance(value, bool) else to_jsonable_python(value)
