"""Tests that need TimescaleDB's full edition, which the private server is not. `make test-compression` runs them."""

import pytest

from tests.servers import NAMED, execute


@pytest.fixture(scope="session", autouse=True)
def _full_edition(request):
    assert NAMED["FIREDAMP_DATABASE_URL"], (
        "name a server with TimescaleDB's full edition: make test-compression URL=postgresql://…"
    )
    with request.getfixturevalue("servers").settings() as settings:
        ((licence,),) = execute(settings.database_url, "SHOW timescaledb.license")
    assert licence == "timescale", "this server offers no compression"
