"""Runs TypeScript's `checkJs` on each JavaScript file that biome.json does not leave out. `npm run lint` calls it.

TypeScript would also check a file that is left out as soon as another imports it, and would guess its types so narrowly
that sound calls fail. So the check runs on a copy, in which such a file is only the names that it exports, untyped.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path
from tempfile import TemporaryDirectory

_EXPORT = re.compile(r"^export (?:async )?(?:function\*?|const|let|class) ([\w$]+)", re.MULTILINE)


def left_out() -> set[Path]:
    patterns = json.loads(Path("biome.json").read_text())["files"]["includes"]
    return {Path(pattern[1:]) for pattern in patterns if pattern.startswith("!")}


def javascript_files() -> Iterator[Path]:
    """All of them, except in the folders that git ignores."""
    ignored = [line[:-1] for line in Path(".gitignore").read_text().splitlines() if line.endswith("/")]
    for folder, subfolders, names in os.walk("."):
        subfolders[:] = [name for name in subfolders if not any(fnmatch(name, skip) for skip in [".git", *ignored])]
        yield from (Path(folder, name) for name in names if name.endswith((".js", ".mjs", ".cjs")))


def untyped_exports(source: str) -> str:
    """A capitalised name is a type as well, since it may be a class. Others cannot be: `number` is a type already."""
    names = _EXPORT.findall(source)
    declarations = [f"export const {name}: any;" for name in names]
    declarations += [f"export type {name} = any;" for name in names if name[0].isupper()]
    return "\n".join([*declarations, "export {};"])


def main() -> int:
    unchecked = left_out()
    checked = []
    with TemporaryDirectory() as folder:
        for path in javascript_files():
            copy = folder / path
            copy.parent.mkdir(parents=True, exist_ok=True)
            if path in unchecked:
                copy.with_suffix(".d.ts").write_text(untyped_exports(path.read_text()))
            else:
                shutil.copy(path, copy)
                checked.append(str(path))
        if not checked:
            return 0
        config = json.loads(Path("tsconfig.json").read_text()) | {"files": checked}
        Path(folder, "tsconfig.json").write_text(json.dumps(config))
        return subprocess.run(["tsc", "--pretty", "false"], cwd=folder).returncode


if __name__ == "__main__":
    sys.exit(main())
