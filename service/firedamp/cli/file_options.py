"""Every key of a site document's `[files]` table as a flag, for each command that reads files."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from firedamp.cli.errors import CommandError, listed
from firedamp.site.errors import explain
from firedamp.site.files import FileSettings

FILES_HELP = "Readings: CSV, TSV, TOA5 or workbooks, gzipped or not, or folders or zip archives of them."
_PANEL = "Where the file leaves it open (these override the site's files table)"


def with_file_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Put the flags in place of the command's keyword-only parameter `file_settings: FileSettings`."""

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        given = {name: value for name in FileSettings.model_fields if (value := arguments.pop(name)) not in (None, [])}
        try:
            file_settings = FileSettings(**given)
        except ValidationError as error:
            faults = [(_flag(problem.path), problem.message) for problem in explain(error, given).problems]
            raise CommandError(listed("the options are not valid", faults)) from None
        command(**arguments, file_settings=file_settings)

    own = inspect.signature(command, eval_str=True).parameters
    parameters = [parameter for name, parameter in own.items() if name != "file_settings"]
    for name, field in FileSettings.model_fields.items():
        repeats = " May be repeated." if field.annotation == list[str] | None else ""
        option = typer.Option(_flag(name), help=f"{field.description}{repeats}", rich_help_panel=_PANEL)
        annotation = Annotated[field.annotation, option]  # type: ignore[name-defined]
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
