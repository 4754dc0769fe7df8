import pytest

from tests.protocols.samples import made_up_registered


@pytest.fixture(scope="module")
def made_up_protocol():
    with made_up_registered():
        yield
