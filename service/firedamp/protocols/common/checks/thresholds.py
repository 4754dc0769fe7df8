"""The data behind the shared checks: the roles that a channel can have, and the thresholds."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from firedamp.protocols.common.parameters import read_toml


class Role(NamedTuple):
    """A table of `data/roles.toml`, which explains the fields."""

    what: str
    why: str
    gas: bool = False
    while_operating: bool = False
    operation: bool = False
    stops: bool = False
    alone: bool = False
    per_source: bool = False
    coarse_hours: float = 24
    least: float = -inf
    most: float = inf
    above: float | None = None
    below: float | None = None
    earns_less: Sequence[str] = ()


ROLES = {name: Role(**table) for name, table in read_toml("firedamp.protocols.common", "data/roles.toml").items()}
SCREENING = read_toml("firedamp.protocols.common", "data/screening.toml")
