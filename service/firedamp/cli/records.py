"""`firedamp records`."""

from pathlib import Path
from typing import Annotated

import typer

from firedamp.cli.file_options import with_file_settings
from firedamp.cli.terminal import say
from firedamp.site.files import FileSettings

app = typer.Typer(help="Add records: energy use, field checks, herd counts and the like.", no_args_is_help=True)


@app.command("import")
@with_file_settings
def import_records(
    site: Annotated[str, typer.Argument(help="The site's id.")],
    file: Annotated[Path, typer.Argument(help="A spreadsheet or CSV file with a record in each row.")],
    *,
    file_settings: FileSettings,
) -> None:
    """Add a file's records through the API: all of them or, if one is wrong, none."""
    from firedamp.cli.client import Api

    with file.open("rb") as source, Api.connect() as api:
        added = api.request(
            "POST",
            api.site_path(site, "records"),
            params=file_settings.model_dump(exclude_none=True),
            files={"file": (file.name, source)},
            repeatable=True,
        ).json()
    say(f"{file}: records added: {added['added']:,}; already there: {added['repeated']:,}.")
