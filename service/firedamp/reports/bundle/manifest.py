"""The bundle's members and its manifest. docs/reporting.md describes both."""

from datetime import UTC, datetime
from typing import Annotated, Literal, NamedTuple

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

FORMAT: Literal["firedamp-bundle"] = "firedamp-bundle"
VERSION: Literal[2] = 2
READABLE_VERSIONS = (1, 2)
"""Version 1 has no attachments and no list of imports."""

MANIFEST = "manifest.json"
GUIDE = "README.txt"
SITE = "site.json"
RECORDS = "records.json"
STATEMENT = "statement.json"
CORRECTIONS = "corrections.csv"
CONFLICTS = "conflicts.csv"
UNREADABLE = "unreadable.json"
FINDINGS = "findings.csv"
TOTALS = "daily-totals.csv"
IMPORTS = "imports.json"
ATTACHMENTS = "attachments.json"
ATTACHMENT_FOLDER = "attachments/"

CORRECTION_COLUMNS = ("id", "tag", "time", "value", "automatic", "name", "reason", "actor", "created")
CONFLICT_COLUMNS = ("id", "tag", "time", "standing", "value", "received", "correction")
FINDING_COLUMNS = (
    "level",
    "code",
    "subject",
    "start",
    "end",
    "tco2e",
    "section",
    "message",
    "remedy",
    "released_by",
    "release_reason",
    "attachments",
)
TOTAL_COLUMNS = ("tag", "date", "readings", "sum")

PERIOD_DAYS = 10 * 366
"""The longest period that can be closed."""

Time = Annotated[AwareDatetime, Field(ge=datetime(1799, 1, 1, tzinfo=UTC), le=datetime(2201, 1, 1, tzinfo=UTC))]
Digest = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]


class BundleError(Exception):
    """A bundle that cannot be read, as opposed to one that can be read and is wrong."""


class Heading(BaseModel):
    """All that the manifest says, but for the list of files."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True, frozen=True)

    format: Literal["firedamp-bundle"] = FORMAT
    version: Literal[1, 2] = VERSION
    site: str
    start: Time = Field(alias="from")
    end: Time = Field(alias="to")
    revision: int = Field(ge=1)
    reason: str | None
    previous_manifest_sha256: Digest | None
    actor: str
    now: Time
    software: str
    site_version: int
    site_revision: int
    warnings: list[str]
    extent: tuple[Time, Time] | None
    ranges: list[tuple[Time, Time]] = Field(max_length=10_000)


class Manifest(Heading):
    readings: dict[str, str]
    files: dict[str, Digest]


class Seal(NamedTuple):
    """A manifest and its own digest, which stands for the whole bundle."""

    manifest: Manifest
    sha256: str


def inert(text: str) -> str:
    """Text that no spreadsheet takes for a formula. To get it back, drop one leading apostrophe."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@", "'")) or text[:1].isspace() else text
