"""`firedamp decline`."""

import json
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from firedamp.cli.errors import CommandError, listed
from firedamp.cli.file_options import with_file_settings
from firedamp.cli.site import read_site
from firedamp.cli.terminal import say, table, warn
from firedamp.site import Problem, Site
from firedamp.site.clock import format_instant
from firedamp.site.errors import suggest
from firedamp.site.files import FileSettings
from firedamp.site.units import KPA_PER_ATM, Measures, parse_quantity

if TYPE_CHECKING:
    from firedamp.protocols.common.decline import CurveForm
    from firedamp.protocols.common.decline_fit import Fit, Vent

app = typer.Typer(help="Work out an abandoned mine's decline curve.", no_args_is_help=True)

_EACH = "Give one for all vents, or one for each."
_CHART_COLUMNS = 64
_CHART_ROWS = 12
_LOWEST_AIR_ATM = 0.4
_HIGHEST_AIR_ATM = 1.4


@app.command()
@with_file_settings
def fit(
    document: Annotated[Path, typer.Argument(metavar="SITE", help="The site document, with the surveys' channels.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="The surveys' readings.")],
    flow: Annotated[list[str], typer.Option(metavar="TAG", help="A vent's natural flow. Repeat it to add vents up.")],
    barometer: Annotated[str, typer.Option(metavar="TAG", help="The barometric pressure.")],
    mean_pressure: Annotated[str, typer.Option(help='The site\'s annual mean, such as "14.2 psia" or "978 hPa".')],
    methane: Annotated[list[str] | None, typer.Option(metavar="TAG", help=f"The concentration. {_EACH}")] = None,
    methane_flow: Annotated[bool, typer.Option("--methane-flow", help="The flows are of the methane alone.")] = False,
    temperature: Annotated[list[str] | None, typer.Option(metavar="TAG", help=f"For an actual flow. {_EACH}")] = None,
    pressure: Annotated[
        list[str] | None, typer.Option(metavar="TAG", help=f"For an actual flow, if not the barometer's. {_EACH}")
    ] = None,
    mine: Annotated[str | None, typer.Option(help="Which mine, if the site has several.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the fit as JSON.")] = False,
    *,
    file_settings: FileSettings,
) -> None:
    """Fit a mine's own coefficients to surveys of its natural flow. Needs no server, and changes nothing."""
    from firedamp.ingest.files import describe, read_file
    from firedamp.protocols.common import decline_fit
    from firedamp.quantify.readings import merge

    site = read_site(document)
    form = _form(site, mine)
    if bool(methane) == methane_flow:
        raise CommandError("give either --methane TAG, or --methane-flow if the flows are of the methane alone")
    vents = _vents(site, barometer, flow, methane or [], temperature or [], pressure or [])
    mean_atm = _mean_atm(mean_pressure)
    readers = [read_file(path, site, settings=file_settings) for path in files]
    readings, conflicts = merge(batch for reader in readers for batch in reader.batches())
    for reader in readers:
        if reader.report.unreadable or reader.report.notes:
            warn("\n".join(describe(reader.report)))
    for tag, count in conflicts.items():
        warn(f"{tag}: {count:,} values differ from an earlier one for the same instant; the first stands")
    try:
        result = decline_fit.fit(site, form, readings, vents, barometer, mean_atm)
    except decline_fit.FitError as error:
        raise CommandError(f"cannot fit a curve: {error}") from None
    if as_json:
        typer.echo(json.dumps(_as_json(site, result), indent=2))
    else:
        _show(site, result)


def _form(site: Site, mine: str | None) -> "CurveForm":
    from firedamp.protocols.common.decline import HasCurves

    forms = site.curve_forms() if isinstance(site, HasCurves) else {}
    if not forms:
        raise CommandError(f"{site.id} has no abandoned mine for which {site.protocol} allows coefficients of its own")
    if mine is None and len(forms) == 1:
        return next(iter(forms.values()))
    if mine not in forms:
        raise CommandError(f"--mine must name one of the site's mines; {suggest(mine or '', forms)}")
    return forms[mine]


def _mean_atm(text: str) -> float:
    try:
        atm = parse_quantity("pressure", text)
    except ValueError as error:
        raise CommandError(f"--mean-pressure: {error}") from None
    if not _LOWEST_AIR_ATM < atm < _HIGHEST_AIR_ATM:
        raise CommandError(f"--mean-pressure: {text!r} is not near one atmosphere")
    return atm


def _vents(
    site: Site, barometer: str, flows: list[str], methane: list[str], temperature: list[str], pressure: list[str]
) -> "list[Vent]":
    from firedamp.protocols.common.decline_fit import Vent

    options: dict[Measures, list[str]] = {
        "flow": flows,
        "methane": methane,
        "temperature": temperature,
        "pressure": pressure,
    }
    faults = list(site.check_channel("--barometer", barometer, "pressure"))
    if len(set(flows)) < len(flows):
        faults.append(Problem("--flow", "names a channel twice"))
    for measures, tags in options.items():
        if len(tags) not in (0, 1, len(flows)):
            faults.append(Problem(f"--{measures}", "must be given once, or once for each --flow"))
        for tag in tags:
            faults += site.check_channel(f"--{measures}", tag, measures, samples=measures == "methane")
    for tag in flows if not faults else []:
        if site.channels[tag].basis == "mass":
            faults.append(Problem("--flow", f"{tag} measures mass, and the curve is one of volume"))
        if site.channels[tag].basis == "actual" and not temperature:
            faults.append(Problem("--temperature", f"is required, as {tag} is an actual flow"))
    if faults:
        raise CommandError(listed("the options do not fit the site's channels", faults))
    return [Vent(*tags) for tags in zip_longest(*(t * len(flows) if len(t) == 1 else t for t in options.values()))]


def _as_json(site: Site, result: "Fit") -> dict[str, Any]:
    form = result.form
    surveys = [
        {
            "from": format_instant(point.start, site.zone),
            "to": format_instant(point.end, site.zone),
            "hours": point.hours,
            f"t_{form.time_unit}s": point.t,
            "slope_per_kpa": point.slope_per_atm / KPA_PER_ATM,
            "correlation": point.correlation,
            "rate": point.rate,
            "fitted_rate": result.rate(point.t),
        }
        for point in result.points
    ]
    return {
        "b": result.b,
        f"di_per_{form.time_unit}": result.di,
        "unit": form.unit,
        "initial_rate": form.initial_rate,
        "rms_error": result.rms_error,
        "surveys": surveys,
        "warnings": result.warnings,
    }


def _show(site: Site, result: "Fit") -> None:
    form = result.form
    say(f"Methane flow in {form.unit}, from {form.initial_rate:,.6g} at the closure on {form.closed}.\n")
    header = [
        "Survey from",
        "Hours",
        f"t, {form.time_unit}s",
        "Slope per kPa",
        "r",
        "At mean pressure",
        "Fitted",
        "Error",
    ]
    rows = [
        [
            format_instant(point.start, site.zone)[:10],
            str(point.hours),
            f"{point.t:,.2f}",
            f"{point.slope_per_atm / KPA_PER_ATM:,.2f}",
            "" if point.correlation is None else f"{point.correlation:.2f}",
            f"{point.rate:,.1f}",
            f"{result.rate(point.t):,.1f}",
            f"{result.rate(point.t) / point.rate - 1:+.1%}" if point.rate else "",
        ]
        for point in result.points
    ]
    table(header, rows)
    say("\n" + _chart(result))
    say(f"\nb = {result.b:.6g}\ndi_per_{form.time_unit} = {result.di:.6g}\n")
    say(f"The root mean square error is {result.rms_error:,.2f} {form.unit}. {form.advice}")
    for warning in result.warnings:
        warn(warning)


def _chart(result: "Fit") -> str:
    """The curve as dots and the surveys as circles, from half the first survey's time to a little past the last."""
    first, last = result.points[0].t / 2, result.points[-1].t * 1.1
    step = (last - first) / (_CHART_COLUMNS - 1)
    marks = [(first + column * step, result.rate(first + column * step), ".") for column in range(_CHART_COLUMNS)]
    marks += [(point.t, max(point.rate, 0.0), "o") for point in result.points]
    top = max(rate for _, rate, _ in marks)
    cells = [[" "] * _CHART_COLUMNS for _ in range(_CHART_ROWS)]
    for t, rate, mark in marks:
        cells[round((1 - rate / top) * (_CHART_ROWS - 1))][round((t - first) / step)] = mark
    labels = [f"{top:,.0f}", *[""] * (_CHART_ROWS - 2), "0"]
    lines = [f"{label:>9} |{''.join(row)}".rstrip() for label, row in zip(labels, cells, strict=True)]
    end = f"{last:,.1f} {result.form.time_unit}s since closure"
    return "\n".join(
        [*lines, f"{'':>9} +{'-' * _CHART_COLUMNS}", f"{'':>11}{first:<12,.1f}{end:>{_CHART_COLUMNS - 12}}"]
    )
