"""The manual's page of findings, made from the protocols' tables of checks.

`python -m firedamp.protocols.catalogue > docs/finding-codes.md` renews it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import isfinite
from typing import get_args

from firedamp.protocols.common.checks.thresholds import ROLES, Role
from firedamp.protocols.faults import Level
from firedamp.protocols.findings import Check
from firedamp.protocols.pricing import RELEASE_UNUSED
from firedamp.protocols.registry import get, names

_INTRODUCTION = """\
# Every finding

[Findings](findings.md) says what the four levels mean, and how to release a hold. This page lists each code with its
threshold and the sections that it rests on. A protocol that is not named beside a code does not make that check. Where
a protocol gives no figure, the threshold is our judgment of what a verifier would question.

The page is made from the table of checks by `python -m firedamp.protocols.catalogue`.
"""
_ROLES = """\
## What a sound instrument shows

The checks of sensors judge a channel by its role. A flow is in m³/h, or kg/h from a mass meter; methane is a fraction;
N2O is in mg/m³, temperature in K, pressure in atm, power in kW and acid in t/h. "Coarse" is how long an instrument with
wide steps may keep one value.
"""


def page() -> str:
    sections: dict[Check, list[str]] = defaultdict(list)
    for protocol in map(get, names()):
        for check in protocol.checks:
            sections[check].append(f"`{protocol.id}`: {protocol.sections[check.topic]}")
    sections[RELEASE_UNUSED].append("every protocol")
    parts = [_INTRODUCTION]
    for level in get_args(Level):
        checks = sorted((check for check in sections if check.level == level), key=lambda check: check.code)
        rows = [(f"`{check.code}`", check.rule, "<br>".join(sections[check])) for check in checks]
        parts.append(f"## Level `{level}`\n\n{_table(('Code', 'When it is raised', 'Section'), rows)}")
    roles = [(role.what, "; ".join(_limits(role)), role.why) for role in ROLES.values()]
    parts.append(f"{_ROLES}\n{_table(('Role', 'Limits', 'Why'), roles)}")
    return "\n".join(parts)


def _limits(role: Role) -> Iterator[str]:
    if isfinite(role.least):
        yield f"at least {role.least:,}"
    if isfinite(role.most):
        yield f"at most {role.most:,}"
    if role.above:
        yield f"up to {role.above} × its usual level"
    if role.below:
        yield f"down to 1/{role.below} of its usual level"
    yield f"coarse: {role.coarse_hours} h"


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |\n" for line in lines)


if __name__ == "__main__":
    print(page(), end="")
