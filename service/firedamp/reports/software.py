"""Which software worked a figure out."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

_ENGINE = ("site", "quantify", "protocols")


@cache
def software() -> str:
    """The release, and a digest of the calculation's code and factor tables: builds of one release can differ."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for path in sorted(path for folder in _ENGINE for path in (package / folder).rglob("*")):
        if path.suffix in (".py", ".toml", ".csv"):
            digest.update(path.relative_to(package).as_posix().encode() + b"\0" + path.read_bytes())
    return f"{version('firedamp')}+{digest.hexdigest()[:10]}"
