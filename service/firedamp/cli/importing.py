"""`firedamp import`."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from firedamp.cli.errors import CommandError
from firedamp.cli.file_options import FILES_HELP, with_file_settings
from firedamp.cli.terminal import printable, progress, say, warn
from firedamp.site.files import FileSettings

if TYPE_CHECKING:
    from rich.progress import Progress

    from firedamp.cli.client import Api
    from firedamp.cli.sending import Receipt, Step
    from firedamp.site import Site

_WATCHING = "Following a folder"
_MOST_NAMES_SHOWN = 20


@with_file_settings
def import_files(
    site: Annotated[str, typer.Argument(help="The site's id. With --dry-run it may be a local site document.")],
    files: Annotated[list[Path] | None, typer.Argument(help=f"{FILES_HELP} Or files of JSON messages.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how the files are understood; store nothing.")
    ] = False,
    watch: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Import its files as they come or grow.", rich_help_panel=_WATCHING),
    ] = None,
    interval: Annotated[
        float, typer.Option(min=0.1, max=86400, help="Seconds between looks at it.", rich_help_panel=_WATCHING)
    ] = 10,
    state: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to remember what was sent.", rich_help_panel=_WATCHING),
    ] = None,
    *,
    file_settings: FileSettings,
) -> None:
    """Send files of readings through the API. Importing a file twice changes nothing."""
    from firedamp.cli.client import Api
    from firedamp.cli.site import read_site

    is_document = site.endswith((".toml", ".json")) or "/" in site
    if is_document and not dry_run:
        raise CommandError("SITE must be a site's id; a site document serves only with --dry-run")
    if watch:
        if files or dry_run:
            raise CommandError("--watch takes no further files and no --dry-run")
        _watch(site, watch, file_settings, state, interval)
        return
    if not files:
        raise typer.BadParameter("give files to import, or --watch DIR")
    named = _named(files)
    with ExitStack() as stack:
        if is_document:
            handle = partial(_check_locally, read_site(Path(site)))
        else:
            handle = partial(_upload, stack.enter_context(Api.connect()), site, dry_run)
        _import(handle, named, set(files), file_settings, dry_run)


def _watch(site: str, folder: Path, settings: FileSettings, state: Path | None, interval_s: float) -> None:
    from firedamp.cli.client import Api
    from firedamp.cli.watching import Watcher, default_state

    with Api.connect() as api, suppress(KeyboardInterrupt):
        Watcher(api, site, folder, settings, state or default_state(api, site, folder)).run(interval_s)


def _named(given: list[Path]) -> dict[Path, str]:
    """Each file, and each file in a folder, with the name under which it is sent."""
    from firedamp.ingest.files.members import files_in

    named = {}
    for path in given:
        if not path.is_dir():
            path.open("rb").close()  # a mistyped name should not wait behind an hour of uploads
            named[path] = path.name
        elif found := files_in(path):
            named |= {file: file.relative_to(path).as_posix() for file in found}
        else:
            raise CommandError(f"{path}: the folder holds no files")
    return named


def _import(
    handle: Callable[[Path, str, "Step", FileSettings], "Receipt"],
    named: dict[Path, str],
    given: set[Path],
    settings: FileSettings,
    dry_run: bool,
) -> None:
    """A file that is refused does not stop the others."""
    from firedamp.cli.client import Refused
    from firedamp.cli.sending import DateOrders, is_about_the_file
    from firedamp.ingest.files import FileError
    from firedamp.ingest.files.errors import says_no_rows, says_not_readings

    orders = DateOrders(list(named), settings)
    receipts: dict[Path, Receipt] = {}
    empty: dict[Path, str] = {}
    failures = []
    try:
        for path, name in named.items():
            try:
                with progress() as bars:
                    receipts[path] = orders.applied(path, partial(handle, path, name, _stepper(bars, name)))
            except (FileError, Refused) as error:
                if not is_about_the_file(error):
                    raise
                cause = str(error) if name in str(error) else f"{name}: {error}"
                if says_no_rows(cause) or (says_not_readings(cause) and path not in given):
                    empty[path] = cause
                else:
                    warn(cause, label="Error")
                    failures.append(path)
    finally:  # also in an outage, since the user should know what has been stored
        if receipts:
            _summarise(receipts, [cause.partition(". ")[0] for cause in empty.values()], dry_run)
    if not receipts:
        for path, cause in empty.items():
            warn(cause, label="Error")
            failures.append(path)
    if failures and len(named) > 1:
        shown = ", ".join(map(str, failures[:_MOST_NAMES_SHOWN]))
        raise CommandError(f"{len(failures)} of {len(named)} files failed: {shown}")
    if failures:
        raise typer.Exit(1)


def _summarise(receipts: dict[Path, "Receipt"], empty: list[str], dry_run: bool) -> None:
    from firedamp.ingest.files import FileReport, describe
    from firedamp.ingest.files.report import combined

    reports = [FileReport.model_validate(receipt["file"]) for receipt in receipts.values() if receipt["file"]]
    if len(reports) == 1 and not empty:
        say("\n".join(describe(reports[0])))
    elif reports:
        say("\n".join(describe(combined("", reports, empty))))
    else:
        for cause in empty:
            warn(cause)
    for path, receipt in receipts.items():
        if not receipt["file"] and (len(receipts) == 1 or receipt["problems"]):  # a file of JSON messages
            say(str(path))
            for refusal in receipt["problems"]:
                tag = f", {refusal['tag']}" if refusal["tag"] else ""
                say(f"  message {refusal['message']}{tag}: {refusal['reason']}")

    def total(key: str) -> int:
        return sum(receipt.get(key) or 0 for receipt in receipts.values())

    if dry_run:
        if any(receipt.get("conflicts") is not None for receipt in receipts.values()):
            say(f"Readings that would conflict with stored ones: {total('conflicts'):,}.")
        say("Dry run: nothing was stored.")
        return
    say(f"Readings accepted: {total('accepted'):,}.")
    if numbers := [str(receipt["import"]) for receipt in receipts.values() if receipt.get("import")]:
        kept = f"import {numbers[0]}" if len(numbers) == 1 else f"{len(numbers):,} imports"
        say(f"Kept as {kept}. If that was a mistake, see `firedamp imports withdraw`.")
    if total("rejected"):
        warn(f"not accepted: {total('rejected'):,}; they are kept in the site's list of rejects")


def _stepper(bars: "Progress", name: str) -> "Step":

    def step(doing: str, share: float | None) -> None:
        description = f"{doing} {printable(name)}"
        for task in bars.tasks:
            if task.description == description:
                bars.update(task.id, completed=share)
                return
            bars.remove_task(task.id)
        bars.add_task(description, total=None if share is None else 1)

    return step


def _check_locally(site: "Site", path: Path, name: str, step: "Step", settings: FileSettings) -> "Receipt":
    from firedamp.ingest.files import read_file

    reader = read_file(path, site, name=name, settings=settings, on_progress=partial(step, "Reading"), for_storing=True)
    return {"file": reader.check()}


def _upload(
    api: "Api", site: str, dry_run: bool, path: Path, name: str, step: "Step", settings: FileSettings
) -> "Receipt":
    from firedamp.cli.sending import upload

    with path.open("rb") as file:
        return upload(api, site, name, file, settings, step, dry_run=dry_run)
