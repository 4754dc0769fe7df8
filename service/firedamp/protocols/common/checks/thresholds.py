"""The data behind the shared checks: the roles that a channel can have, and the thresholds."""

import tomllib
from importlib.resources import files
from math import inf
from typing import Any, NamedTuple


class Role(NamedTuple):
    """A table of `data/roles.toml`, which explains the fields."""

    what: str
    why: str
    gas: bool = False
    operation: bool = False
    stops: bool = False
    alone: bool = False
    coarse_hours: float = 24
    least: float = -inf
    most: float = inf
    above: float | None = None
    below: float | None = None


def _load(name: str) -> dict[str, Any]:
    return tomllib.loads((files("firedamp.protocols.common") / "data" / name).read_text("utf-8"))


ROLES = {name: Role(**table) for name, table in _load("roles.toml").items()}
SCREENING = _load("screening.toml")
