"""Apache Kafka and TimescaleDB, fetched once per user by the machine's own Maven and apt."""

import os
import platform
import shutil
import sys
import sysconfig
from collections.abc import Callable
from pathlib import Path

from firedamp.local.files import LocalError, locked, staged
from firedamp.local.process import run_tool

KAFKA_VERSION = "4.4.0"
POSTGRES_VERSION = "17"
_DEBIAN_SUITE = "trixie"
_POSTGRES_BIN = Path("usr/lib/postgresql", POSTGRES_VERSION, "bin")
_POSTGRES_PROGRAMS = ("postgres", "initdb", "psql", "pg_dump", "pg_restore")
_DEBIAN_PACKAGES = {"java": "default-jre-headless", "mvn": "maven", "mmdebstrap": "mmdebstrap", "patchelf": "patchelf"}

_POM = """\
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>firedamp</groupId><artifactId>local-kafka</artifactId><version>1</version>
  <dependencies>
    <dependency><groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{0}</version></dependency>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka-tools</artifactId><version>{0}</version>
      <exclusions><exclusion><groupId>*</groupId><artifactId>*</artifactId></exclusion></exclusions>
    </dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-api</artifactId><version>2.0.17</version></dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>2.0.17</version></dependency>
  </dependencies>
</project>
"""


def cache_folder() -> Path:
    # Root's PostgreSQL runs as another user, who cannot enter root's home.
    if os.geteuid() == 0:
        return Path("/var/cache/firedamp")
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "firedamp"


def find_tools(*names: str) -> list[str]:
    """The path of each program, or an error with the one command that installs those that are missing."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", os.defpath)])
    found = {name: shutil.which(name, path=path) for name in names}
    if missing := [name for name in names if not found[name]]:
        packages = " ".join(_DEBIAN_PACKAGES[name] for name in missing)
        raise LocalError(
            f"the private servers need {' and '.join(missing)}. On Debian: sudo apt-get install {packages}\n"
            "Elsewhere, use deploy/compose.yaml, or name your own servers in FIREDAMP_KAFKA_BOOTSTRAP and "
            "FIREDAMP_DATABASE_URL."
        )
    return [tool for tool in found.values() if tool]


def cached(folder: Path, title: str, fetch: Callable[[Path], None]) -> Path:
    """Return `folder`, which `fetch` fills first if need be. Of several callers, one fetches and the others wait."""
    if not folder.exists():
        if not folder.parent.exists():
            folder.parent.mkdir(parents=True, exist_ok=True)
            folder.parent.chmod(0o755)
        lock = folder.with_name(folder.name + ".lock")
        with locked(lock, wait_s=1800, busy=f"another process is still fetching {title} into {folder}."):
            if not folder.exists():
                print(f"Fetching {title} into {folder}, once...", file=sys.stderr, flush=True)
                with staged(folder) as partial:
                    partial.chmod(0o755)
                    fetch(partial)
                    os.sync()  # or a power cut could leave the final name on empty files
    return folder


def kafka_class_path() -> str:
    def fetch(partial: Path) -> None:
        _, maven = find_tools("java", "mvn")
        (partial / "pom.xml").write_text(_POM.format(KAFKA_VERSION))
        goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
        options = ["--batch-mode", "--quiet", "-DoutputDirectory=lib", "-DincludeScope=runtime"]
        run_tool("fetch Apache Kafka", [maven, *options, goal], cwd=partial, umask=0o022)

    return str(cached(cache_folder() / f"kafka-{KAFKA_VERSION}", f"Apache Kafka {KAFKA_VERSION}", fetch) / "lib" / "*")


def postgres_programs() -> Path:
    """The folder that holds postgres, initdb, psql, pg_dump and pg_restore."""
    tree = cache_folder() / f"timescaledb-pg{POSTGRES_VERSION}-{_DEBIAN_SUITE}-{platform.machine()}"

    def fetch(partial: Path) -> None:
        mmdebstrap, patchelf = find_tools("mmdebstrap", "patchelf")
        # The extract variant only unpacks archives: no package script runs, and the machine's own packages stay.
        options = ["--mode=chrootless", "--variant=extract", "--format=directory"]
        package = f"--include=postgresql-{POSTGRES_VERSION}-timescaledb"
        run_tool("fetch TimescaleDB", [mmdebstrap, *options, package, _DEBIAN_SUITE, partial], umask=0o022)
        # The programs need the C library that they were built for, which may be newer than the machine's.
        loader = tree / next(partial.glob("usr/lib/*-linux-*/ld-linux*.so*")).relative_to(partial)
        for name in _POSTGRES_PROGRAMS:
            change = ["--set-interpreter", str(loader), "--force-rpath", "--set-rpath", str(loader.parent)]
            run_tool(f"relocate {name}", [patchelf, *change, partial / _POSTGRES_BIN / name])

    return cached(tree, f"PostgreSQL {POSTGRES_VERSION} with TimescaleDB", fetch) / _POSTGRES_BIN
