import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.web.visitor import TIMEOUT_MS, Visitor

OFF_THE_NETWORK = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


@pytest.fixture(scope="module")
def browser():
    """One for each module: Playwright runs an event loop on this thread, which other modules' tests could not share."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "the dashboard's tests need chromium on PATH"
    expect.set_options(timeout=TIMEOUT_MS)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=OFF_THE_NETWORK) as it:
        yield it


@pytest.fixture
def visit(browser, stack):
    """Signs in at an address and gives the page. Afterwards, checks what every visit must hold to."""
    visitors = []

    def visit(address="", key=stack.key, url=stack.url, **options):
        visitors.append(visitor := Visitor(browser, url, key, **options))
        return visitor.sign_in(address)

    yield visit
    for visitor in visitors:
        visitor.leave()
