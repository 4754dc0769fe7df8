"""A first site document, drafted from a logger's files. It prints nothing, so a command or a form can use it.

N2O suggests a nitric acid plant, lean methane ventilation air, and most other columns a mine's drainage gas. What a
column measures is told by its unit and its name, or by the letters of its tag. The sign of operation is a thermometer
that reads over 200 °C, a status named for a flame or an engine, or a power output. All else comes from the protocol's
starting document.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from firedamp.ingest.draft.document import Draft, write
from firedamp.ingest.draft.guesses import guess_channels
from firedamp.ingest.draft.roles import choose_starter
from firedamp.ingest.draft.survey import survey
from firedamp.site.files import FileSettings

__all__ = ["Draft", "draft_site"]


def draft_site(
    files: Sequence[tuple[Path | BinaryIO, str]],
    *,
    site_id: str,
    protocol: str | None = None,
    activity: str | None = None,
    zone: str | None = None,
    settings: FileSettings | None = None,
) -> Draft:
    """`files` are paths or streams with their names. `zone` is the user's, for files that name none.

    Without a protocol or an activity, the one whose starting document best fits the columns is taken.
    Raises FileError, or SiteError for an unknown protocol.
    """
    found = survey(files, settings or FileSettings(), zone)
    starter = choose_starter(guess_channels(found.columns, metric=False), site_id, protocol, activity)
    return write(found, guess_channels(found.columns, metric=starter.is_metric), starter)
