import os
import shutil

import pytest

from firedamp.local.kafka import QUICK_START
from tests.servers import running

pytest_plugins = ["tests.stack"]

# Whatever the shell has set for a real installation must not steer a test, or be steered by one.
for name in [name for name in os.environ if name.startswith("FIREDAMP_")]:
    del os.environ[name]

# No broker of a test lives long enough to repay Java's optimising compiler, and no test has use for BLAS's threads.
os.environ["JAVA_TOOL_OPTIONS"] = f"{os.environ.get('JAVA_TOOL_OPTIONS', '')} {QUICK_START}"
os.environ["OPENBLAS_NUM_THREADS"] = "1"

_QUICK = tuple(f"tests/{folder}/" for folder in ("protocols", "quantify", "site", "ingest/files"))


def pytest_collection_modifyitems(items):
    """The quick files come last, so that no process is left alone with a slow one."""
    items.sort(key=lambda item: item.nodeid.startswith(_QUICK))


@pytest.fixture(scope="session")
def servers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("servers")
    with running(folder) as servers:
        yield servers
    for data in ("kafka", "postgres"):  # the logs stay
        shutil.rmtree(folder / data, ignore_errors=True)


@pytest.fixture
def settings(servers):
    with servers.settings() as settings:
        yield settings


@pytest.fixture(scope="module")
def module_settings(servers):
    with servers.settings() as settings:
        yield settings
