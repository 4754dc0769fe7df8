"""A commented site document to start from, made from a protocol's `starter.toml`.

`$name` stands for a value. The lines between `#if NAME` and `#end` are kept only if NAME is one of the parts wanted,
and such blocks may nest.
"""

from collections.abc import Collection
from string import Template

from firedamp.protocols.common.parameters import read_text


def render(package: str | None, parts: Collection[str | None] = (), **values: object) -> str:
    lines = []
    wanted = [True]
    for line in read_text(package, "starter.toml").splitlines(keepends=True):
        if line.startswith("#if "):
            wanted.append(wanted[-1] and line.removeprefix("#if ").strip() in parts)
        elif line.strip() == "#end":
            wanted.pop()
        elif wanted[-1]:
            lines.append(line)
    return Template("".join(lines)).substitute(values)
