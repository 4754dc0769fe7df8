"""`firedamp period`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from firedamp.cli.changes import SiteId
from firedamp.cli.errors import CommandError
from firedamp.cli.terminal import progress, say, table

if TYPE_CHECKING:
    from firedamp.cli.client import Api

app = typer.Typer(help="Close reporting periods, restate them and fetch their documents.", no_args_is_help=True)

PeriodId = Annotated[int, typer.Argument(metavar="PERIOD", min=1, help="The period's id, as `period list` shows it.")]
Bundle = Annotated[Path | None, typer.Option("--out", dir_okay=False, help="Save the audit bundle (zip) here.")]
Workbook = Annotated[Path | None, typer.Option(dir_okay=False, help="Save the workbook (xlsx) here.")]
Report = Annotated[Path | None, typer.Option(dir_okay=False, help="Save the report (PDF) here.")]
Wait = Annotated[float, typer.Option(min=0, max=600, help="Seconds to wait for accepted readings to be rolled up.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the API's reply.")]

_MOST_TERMS = 12


@app.command()
def close(
    site: SiteId,
    start: Annotated[str, typer.Option("--from", metavar="DATE", help="The first day, at the site.")],
    end: Annotated[str, typer.Option("--to", metavar="DATE", help="The day after the last.")],
    bundle: Bundle = None,
    workbook: Workbook = None,
    report: Report = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the figures and warnings; close nothing.")] = False,
    wait: Wait = 300,
) -> None:
    """Freeze a period's statement with all that it rests on. Warnings are recorded and do not block."""
    from firedamp.cli.client import Api

    targets = _targets(bundle, workbook, report)
    dates = {"from": start, "to": end}
    with Api.connect() as api:
        path = api.site_path(site, "periods")
        preview = _slow(api, "Waiting for readings", "GET", f"{path}/preview", params=dates | {"wait": wait})
        _list("A verifier could object to", preview["warnings"])
        if dry_run:
            say(f"{site}, {preview['from']} to {preview['to']}, would close at {_figures(preview)}.")
            return
        period = _slow(api, "Closing", "POST", path, json=dates, params={"wait": wait})
        _list("Also", [warning for warning in period["warnings"] if warning not in preview["warnings"]])
        say(f"Closed {_title(period)}: {_figures(period)}.")
        _save(api, period, period, targets)


@app.command("list")
def list_periods(site: SiteId) -> None:
    """List a site's closed periods, and how far today's figure lies from each."""
    from firedamp.cli.client import Api

    with Api.connect() as api:
        periods = list(api.pages(api.site_path(site, "periods")))
    if not periods:
        say(f"{site} has no closed period.")
        return
    rows = [
        [
            *(str(period[key]) for key in ("id", "from", "to", "revision")),
            *_tonnes(period),
            _shift(period),
            _held(period),
        ]
        for period in periods
    ]
    table(["PERIOD", "FROM", "TO", "REVISION", "tCO2e", "CREDITABLE", "TODAY", "HELD"], rows)


@app.command()
def show(site: SiteId, period: PeriodId, as_json: AsJson = False) -> None:
    """Show a closed period's revisions, how it would come out today, and why."""
    from firedamp.cli.client import Api

    with Api.connect() as api:
        reply = api.request("GET", api.site_path(site, "periods", period))
    if as_json:
        typer.echo(reply.text)
        return
    found = reply.json()
    say(f"{_title(found).replace('period', 'Period', 1)}\n")
    for revision in found["revisions"]:
        say(f"Revision {revision['revision']}: {_figures(revision)}")
        say(f"  {revision['created'][:16].replace('T', ' ')} UTC, by {revision['actor']}")
        if revision["reason"]:
            say(f"  Reason: {revision['reason']}")
        say(f"  Manifest SHA-256: {revision['manifest_sha256']}\n")
    _list("Warnings of the latest revision", found["warnings"])
    _show_difference(found["difference"])


@app.command()
def restate(
    site: SiteId,
    period: PeriodId,
    reason: Annotated[str, typer.Option(help="Why; it is kept with the revision and printed in its report.")],
    bundle: Bundle = None,
    workbook: Workbook = None,
    report: Report = None,
    wait: Wait = 300,
) -> None:
    """Freeze a closed period again from today's data, as a new revision. Earlier revisions stay."""
    from firedamp.cli.client import Api

    targets = _targets(bundle, workbook, report)
    with Api.connect() as api:
        path = api.site_path(site, "periods", period, "revisions")
        found = _slow(api, "Restating", "POST", path, json={"reason": reason}, params={"wait": wait})
        _list("A verifier could object to", found["warnings"])
        previous = found["revisions"][-2]
        say(f"Restated {_title(found)}, as revision {found['revision']}: {_figures(found)}.")
        say(f"Revision {previous['revision']} had {_figures(previous)}.")
        _save(api, found, found, targets)


@app.command()
def download(
    site: SiteId,
    period: PeriodId,
    bundle: Bundle = None,
    workbook: Workbook = None,
    report: Report = None,
    revision: Annotated[int | None, typer.Option(min=1, help="An earlier revision; else the latest.")] = None,
) -> None:
    """Save a closed period's bundle, workbook or report, exactly as made when it was frozen."""
    from firedamp.cli.client import Api

    if not (targets := _targets(bundle, workbook, report)):
        raise CommandError("say what to save, with --out, --workbook or --report")
    with Api.connect() as api:
        parts = ("revisions", revision) if revision else ()
        found = api.request("GET", api.site_path(site, "periods", period, *parts)).json()
        _save(api, {"site": site, "id": period}, found, targets)


def _targets(bundle: Path | None, workbook: Path | None, report: Path | None) -> dict[str, Path]:
    """Checked before anything is frozen, since that cannot be done again."""
    named = {"bundle": bundle, "workbook": workbook, "report": report}
    targets = {document: path for document, path in named.items() if path}
    if len({path.resolve() for path in targets.values()}) < len(targets):
        raise CommandError("--out, --workbook and --report each need a file of their own")
    for path in targets.values():
        if path.exists() and not path.is_file():
            raise CommandError(f"cannot write {path}: it is not an ordinary file")
        try:
            _partial(path).touch()
            _partial(path).unlink()
        except OSError as error:
            raise CommandError(f"cannot write {path}: {error.strerror}") from None
    return targets


def _partial(path: Path) -> Path:
    return path.with_name(f"{path.name}.partial")


def _slow(api: "Api", doing: str, method: str, path: str, **options: Any) -> Any:
    with progress() as bars:
        bars.add_task(doing, total=None)
        return api.request(method, path, **options).json()


def _save(api: "Api", period: dict[str, Any], revision: dict[str, Any], targets: dict[str, Path]) -> None:
    import httpx

    from firedamp.cli.client import Refused

    site = period["site"]
    number = revision["revision"]
    again = f"`firedamp period download {site} {period['id']}`"
    say(f"Manifest SHA-256: {revision['manifest_sha256']}")
    for document, path in targets.items():
        address = api.site_path(site, "periods", period["id"], "revisions", number, document)
        try:
            with api.http.stream("GET", address) as reply, _partial(path).open("wb") as file:
                if not reply.is_success:
                    reply.read()
                    raise Refused(reply)
                file.writelines(reply.iter_bytes())
            _partial(path).replace(path)
        except (Refused, httpx.HTTPError, OSError) as error:
            raise CommandError(f"the {document} is stored but was not saved: {error}; {again} fetches it") from None
        finally:
            _partial(path).unlink(missing_ok=True)
        say(f"Saved the {document} as {path}")
    if not targets:
        say(f"{again} saves its bundle, workbook and report.")


def _show_difference(difference: dict[str, Any]) -> None:
    if difference["changed"]:
        shift = (
            _shift(difference) if difference.get("held_difference_tco2e") else f"{difference['difference_tco2e']:+,.3f}"
        )
        say(f"Today it would come to {_figures(difference)}, a difference of {shift}.\n")
    else:
        say("Today it would come to the same figures.\n")
    _list("Since the latest revision", [cause["detail"] for cause in difference["causes"]])
    if terms := difference["terms"]:
        rows = [
            [
                term["symbol"],
                *("" if term[k] is None else f"{term[k]:,.10g}" for k in ("closed", "current")),
                term["unit"],
            ]
            for term in terms[:_MOST_TERMS]
        ]
        table(["TERM", "CLOSED", "TODAY", "UNIT"], rows)
        if len(terms) > _MOST_TERMS:
            say(f"and {len(terms) - _MOST_TERMS:,} more, which --json lists")


def _list(heading: str, lines: list[str]) -> None:
    if lines:
        say("\n".join([f"{heading}:", *(f"  - {line}" for line in lines), ""]))


def _title(period: dict[str, Any]) -> str:
    return f"period {period['id']} of {period['site']}, {period['from']} to {period['to']}"


def _tonnes(figures: dict[str, Any]) -> tuple[str, str]:
    return f"{figures['reductions_tco2e']:,.3f}", f"{figures['creditable_tonnes']:,}"


def _figures(figures: dict[str, Any]) -> str:
    reductions, creditable = _tonnes(figures)
    held = f", {_held(figures)} held" if figures.get("held_tco2e") else ""
    return f"{reductions} tCO2e ({creditable} creditable{held})"


def _held(figures: dict[str, Any]) -> str:
    return f"{figures.get('held_tco2e', 0):,.3f}"


def _shift(period: dict[str, Any]) -> str:
    shifts = []
    if period["difference_tco2e"]:
        shifts.append(f"{period['difference_tco2e']:+,.3f}")
    if period.get("held_difference_tco2e"):
        shifts.append(f"{period['held_difference_tco2e']:+,.3f} held")
        shifts.append(f"{period['creditable_difference_tonnes']:+,} creditable")
    return ", ".join(shifts) or "the same"
