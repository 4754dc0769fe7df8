"""`firedamp import`."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from firedamp.cli.errors import CommandError
from firedamp.cli.file_options import with_file_settings
from firedamp.cli.terminal import printable, progress, say, warn
from firedamp.site.files import FileSettings

if TYPE_CHECKING:
    from rich.progress import Progress

    from firedamp.cli.client import Api
    from firedamp.site import Site

_CHUNK_BYTES = 256 * 1024

Step = Callable[[str, float | None], None]
"""Is told what is going on, and how far that has come (0 to 1) if anyone knows."""


@with_file_settings
def import_files(
    site: Annotated[str, typer.Argument(help="The site's id. With --dry-run it may be a local site document.")],
    files: Annotated[list[Path], typer.Argument(help="CSV, TSV, TOA5, xlsx or JSON messages, gzipped or not.")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how each file is understood; store nothing.")
    ] = False,
    *,
    file_settings: FileSettings,
) -> None:
    """Send files of readings through the API. Importing a file twice changes nothing."""
    from firedamp.cli.client import Api
    from firedamp.cli.site import read_site

    for file in files:
        file.open("rb").close()  # a mistyped name should not wait behind an hour of uploads
    with ExitStack() as stack:
        if site.endswith((".toml", ".json")) or "/" in site:
            if not dry_run:
                raise CommandError("SITE must be a site's id; a site document serves only with --dry-run")
            handle = partial(_check_locally, read_site(Path(site)), file_settings)
        else:
            api = stack.enter_context(Api.connect())
            options = file_settings.model_dump(exclude_none=True) | {"dry_run": dry_run}
            handle = partial(_upload, api, site, options)
        failures = [file for file in files if not _one_file(handle, file, dry_run)]
    if failures:
        if len(files) > 1:
            raise CommandError(f"{len(failures)} of {len(files)} files failed: {', '.join(map(str, failures))}")
        raise typer.Exit(1)


def _one_file(handle: Callable[[Path, Step], dict[str, Any]], file: Path, dry_run: bool) -> bool:
    """Handle a file and print the outcome. A file that is refused does not stop the others."""
    from firedamp.cli.client import Refused
    from firedamp.ingest.files import FileError, FileReport, describe

    try:
        with progress() as bars:
            receipt = handle(file, _stepper(bars, file))
    except (FileError, Refused) as error:
        if isinstance(error, Refused) and error.status not in (413, 422):
            raise
        warn(str(error), label="Error")
        return False
    say("\n".join(describe(FileReport.model_validate(receipt["file"]))) if receipt["file"] else str(file))
    for refusal in receipt.get("problems", ()):  # of a file of JSON messages
        tag = f", {refusal['tag']}" if refusal["tag"] else ""
        say(f"  message {refusal['message']}{tag}: {refusal['reason']}")
    if dry_run:
        say("Dry run: nothing was stored.")
        return True
    say(f"Readings accepted: {receipt['accepted']:,}.")
    if receipt["rejected"]:
        warn(f"not accepted: {receipt['rejected']:,}; they are kept in the site's list of rejects")
    return True


def _stepper(bars: "Progress", file: Path) -> Step:

    def step(doing: str, share: float | None) -> None:
        description = f"{doing} {printable(file.name)}"
        for task in bars.tasks:
            if task.description == description:
                bars.update(task.id, completed=share)
                return
            bars.remove_task(task.id)
        bars.add_task(description, total=None if share is None else 1)

    return step


def _check_locally(site: "Site", settings: FileSettings, file: Path, step: Step) -> dict[str, Any]:
    from firedamp.ingest.files import read_file

    reader = read_file(file, site, settings=settings, on_progress=partial(step, "Reading"), for_storing=True)
    return {"file": reader.check()}


def _upload(api: "Api", site: str, options: dict[str, Any], file: Path, step: Step) -> dict[str, Any]:
    response = api.request(
        "POST",
        api.site_path(site, "readings"),
        params=options | {"name": file.name.encode(errors="replace").decode()},
        headers={"Content-Type": "application/octet-stream"},
        content=_Body(file, step),
        repeatable=True,
    )
    receipt: dict[str, Any] = response.json()
    return receipt


class _Body:
    """A file's bytes. Not a generator, because a request that is sent again must read them again."""

    def __init__(self, file: Path, step: Step) -> None:
        self._file, self._step = file, step

    def __iter__(self) -> Iterator[bytes]:
        size, sent = self._file.stat().st_size, 0
        with self._file.open("rb") as source:
            while chunk := source.read(_CHUNK_BYTES):
                sent += len(chunk)
                self._step("Sending", sent / max(size, sent))
                yield chunk
        self._step("The server is reading", None)
