"""The code that is measured: this working tree, or an earlier commit of it."""

import io
import os
import subprocess
import tarfile
from pathlib import Path
from typing import NamedTuple

from firedamp.local.files import LocalError

ROOT = Path(__file__).parents[1]
_PRODUCT = "service", "migrations"


class Version(NamedTuple):
    name: str
    tree: Path
    commit: str | None = None

    @property
    def environment(self) -> dict[str, str]:
        """Under it, `python -m firedamp` runs this version, with the packages that are installed now."""
        return os.environ | {"PYTHONPATH": os.pathsep.join([str(self.tree / "service"), str(ROOT)])}


PRESENT = Version("present", ROOT)


def _git(*arguments: str) -> bytes:
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=False)
    if done.returncode:
        raise LocalError(f"git {arguments[0]}: {done.stderr.decode(errors='replace').strip()}")
    return done.stdout


def checked_out(revision: str, folder: Path) -> Version:
    """Unpack the product as it was at `revision` into `folder`."""
    try:
        commit = _git("rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}").decode().strip()
    except LocalError as error:
        raise LocalError(f"{revision!r} is no commit of this clone ({error})") from error
    with tarfile.open(fileobj=io.BytesIO(_git("archive", commit, *_PRODUCT))) as archive:
        archive.extractall(folder, filter="data")
    return Version(commit[:7], folder, commit)
