"""An operator's first day on an empty installation. All is done in the browser, with the key that `up` prints."""

import hashlib
import io
import re
import zipfile
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.smtp import mail_server
from tests.stack import running
from tests.web.setting_up import site_from_file
from tests.web.visitor import ZONE, choose_file, confirm, downloaded, press, shown_key

QUARTER = timedelta(minutes=15)
CERTIFICATE = b"%PDF-1.4 Field check of the flow meter: 1.5 % high"


@pytest.fixture(scope="module")
def smtp(tmp_path_factory):
    with mail_server(tmp_path_factory.mktemp("mail")) as server:
        yield server


@pytest.fixture(scope="module")
def stack(module_settings, smtp):
    with running(module_settings.model_copy(update=smtp.settings | {"worker_clock_s": 2})) as stack:
        yield stack


def logger_file(start, quarters, scfm):
    rows = [
        f"{(start + n * QUARTER).isoformat()},{scfm + n * 7 % 41},{58 + n * 3 % 17 / 4},{1480 + n * 5 % 37}\n"
        for n in range(quarters)
    ]
    return "".join(["time,Gas flow (scfm),CH4 (%),Flare temp (degF)\n", *rows]).encode()


def open_tab(page, name):
    page.get_by_role("navigation", name="Site").get_by_role("link", name=name).click()


def test_a_first_day_needs_no_terminal(stack, visit, smtp, tmp_path):
    # The logger ran for two days, and has been out since.
    first_day = datetime.now(ZONE).date() - timedelta(days=4)
    start = datetime.combine(first_day, datetime.min.time(), ZONE).astimezone(UTC)
    right = logger_file(start, 192, scfm=480)
    wrong = logger_file(start + 180 * QUARTER, 60, scfm=880)

    page = visit()
    form = page.get_by_role("dialog")
    expect(page.get_by_text("No sites yet")).to_be_visible()
    site_from_file(page, "North gob", ("north.csv", right))
    stack.settle()  # only waits, so that the total is not read while it grows
    page.get_by_role("link", name="All sites").click()
    page.get_by_role("region", name="Sites", exact=True).get_by_role("link", name="North gob").click()
    earned = page.locator("#total").inner_text()
    assert float(earned.replace(",", "")) > 100

    open_tab(page, "Data")
    choose_file(page, "File of readings", "south.csv", wrong)
    press(page, "Import 180 readings")
    expect(page.get_by_role("button", name="Settle in bulk")).to_be_visible()
    open_tab(page, "Overview")
    expect(page.locator("#total")).not_to_have_text(earned)
    open_tab(page, "Data")
    press(page.get_by_role("region", name="Imported files").get_by_role("row").filter(has_text="south.csv"), "Withdraw")
    assert confirm(page, "Withdraw", "The south site's file") == earned
    expect(page.get_by_text("No conflicts")).to_be_visible()
    open_tab(page, "Overview")
    expect(page.locator("#total")).to_have_text(earned)

    open_tab(page, "Records")
    press(page, "Enter a record")
    form.get_by_label("Kind").select_option("field-check")
    form.get_by_label("Channel").select_option(index=1)
    form.get_by_label("Time, date").fill(str(first_day + timedelta(days=1)))
    form.get_by_label("Drift").fill("1.5%")
    choose_file(form, "Evidence", "certificate.pdf", CERTIFICATE)
    press(form, "Add record")
    expect(page.get_by_role("row").filter(has_text="Field check")).to_contain_text("certificate.pdf")

    open_tab(page, "Alerts")
    press(page, "Add recipients")
    form.get_by_label("Recipients").fill("shift@example.com")
    form.get_by_label("They get").select_option("critical")
    press(form, "Save")
    expect(page.get_by_role("region", name="Open alerts")).to_contain_text("The site has gone silent")
    seen = 1
    while "The site has gone silent" not in smtp.wait(seen)[seen - 1].get_body("plain").get_content():
        seen += 1
    assert "North gob" in smtp.messages[seen - 1]["Subject"]
    assert smtp.envelopes[seen - 1] == ["shift@example.com"]

    open_tab(page, "Periods")
    press(page, "Close a period")
    press(form, "Review")
    press(form, re.compile("^Close "))
    expect(page.get_by_role("region").filter(has_text="Revision 1")).to_contain_text(earned)
    press(page, "Give a verifier access")
    press(form, "Make the key")
    address = page.get_by_role("group", name="Address").inner_text()
    key = shown_key(page)

    verifier = visit(address.removeprefix(f"{stack.url}/#/"), key=key)
    name, bundle = downloaded(verifier, verifier.get_by_role("button", name="Bundle"))
    offered = verifier.get_by_role("main").get_by_role("button")
    expect(offered).to_have_text(["Bundle", "Workbook", "Report", "Details and revisions"])
    with stack.client_for(key) as client:
        me = client.get("/v1/me").json()
    assert (me["scopes"], me["sites"]) == (["read"], ["north-gob"])
    assert (datetime.fromisoformat(me["expires"]) - datetime.now(UTC)).days == 89

    (tmp_path / name).write_bytes(bundle)
    verdict = stack.run("verify", tmp_path / name)
    assert verdict.returncode == 0, verdict.stdout + verdict.stderr
    assert "576 readings" in verdict.stdout
    archive = zipfile.ZipFile(io.BytesIO(bundle))
    members = [archive.read(member) for member in archive.namelist()]
    assert CERTIFICATE in members
    assert any(hashlib.sha256(right).hexdigest().encode() in member for member in members)
