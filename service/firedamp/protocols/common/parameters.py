"""Reading the TOML files that come with a protocol."""

import tomllib
from importlib.resources import files
from typing import Any


def read_text(package: str | None, name: str) -> str:
    return files(package or __name__).joinpath(name).read_text("utf-8")


def read_toml(package: str | None, name: str = "parameters.toml") -> dict[str, Any]:
    return tomllib.loads(read_text(package, name))
