import os
import shutil

import pytest

from tests.servers import running

pytest_plugins = ["tests.stack"]

# Whatever the shell has set for a real installation must not steer a test, or be steered by one.
for name in [name for name in os.environ if name.startswith("FIREDAMP_")]:
    del os.environ[name]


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
