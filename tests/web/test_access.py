"""Keys, evidence and e-mail in Chromium."""

import hashlib
import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.smtp import mail_server
from tests.stack import running
from tests.web.visitor import PHONE, SITE, choose_file, downloaded, items, press, shown_key, sign, stuck_site

MARKUP = "<img src=x> Prüfer"


@pytest.fixture(scope="module")
def smtp(tmp_path_factory):
    with mail_server(tmp_path_factory.mktemp("mail")) as server:
        yield server


@pytest.fixture(scope="module")
def stack(module_settings, smtp):
    with running(module_settings.model_copy(update=smtp.settings)) as stack:
        yield stack


def test_a_key_is_made_used_and_revoked(stack, visit):
    site = stack.apply(SITE, id="keyed")
    last_day = datetime.now(UTC).date() + timedelta(days=10)
    page = visit(**PHONE)
    page.get_by_role("link", name="Keys").click()
    press(page, "Make a key")
    form = page.get_by_role("dialog")
    form.get_by_label("Held by").fill(MARKUP)
    form.get_by_label("Operate:").check()
    press(form, "Make the key")
    expect(form).to_contain_text("Choose the key's sites")
    form.get_by_label(site).check()
    form.get_by_label("Other sites").fill("nowhere")
    form.get_by_label("Expires").select_option("day")
    form.get_by_label("Last day").fill(str(last_day))
    press(form, "Make the key")
    expect(page.get_by_role("dialog", name="The new key").locator(".warn").last).to_contain_text("nowhere")
    key = shown_key(page)

    row = page.get_by_role("row").filter(has_text=MARKUP)
    expect(row.locator(".caution")).to_contain_text("nowhere")
    expect(row.locator("[data-title='Last used']")).to_have_text("Never")
    assert key not in page.content()
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
    with stack.client_for(key) as holder:
        me = holder.get("/v1/me").json()
        assert (set(me["scopes"]), set(me["sites"])) == ({"read", "ingest", "operate"}, {site, "nowhere"})
        assert me["expires"] == f"{last_day}T18:15:00Z"  # midnight in the browser's zone
        page.reload()
        expect(row.locator("[data-title='Last used']")).to_contain_text(":")
        press(row, "Revoke")
        press(form, "Revoke")
        expect(row).to_contain_text("Revoked")
        assert holder.get("/v1/me").status_code == 401
    expect(page.locator("main img")).to_have_count(0)


def test_an_admin_of_one_site_is_offered_no_keys(stack, visit):
    site = stack.apply(SITE, id="confined")
    page = visit("keys", key=stack.new_key("admin", [site]))
    expect(page.get_by_text("Keys are managed by an admin of all sites")).to_be_visible()
    expect(page.get_by_role("link", name="Keys")).to_have_count(0)
    page.goto(f"{stack.url}/#/sites/{site}/periods")
    expect(page.get_by_role("main").get_by_role("button")).to_have_text(["Close a period"])


def test_a_release_carries_its_evidence_and_a_file_taken_off_the_form_is_never_sent(stack, visit):
    site = stuck_site(stack, "evidence")
    address = f"sites/{site}/readiness?from=2025-03-01&to=2025-03-04"
    page = visit(address, key=stack.new_key("operate"))
    press(page.get_by_role("listitem").filter(has_text="sensor-stuck"), "Release")
    form = page.get_by_role("dialog")
    sign(form, "The orifice meter agrees")
    content = b"<script>document.title = 1</script>"
    choose_file(form, "Evidence", f"{MARKUP}.html", content)
    choose_file(form, "Evidence", "empty.pdf", b"")
    choose_file(form, "Evidence", "payslip.pdf", b"private")
    press(form, "Release")
    expect(form).to_contain_text("The file “empty.pdf” is empty.")
    press(form, "Remove empty.pdf")
    press(form, "Remove payslip.pdf")
    press(form, "Release")
    expect(form).to_have_count(0)
    sha256 = hashlib.sha256(content).hexdigest()
    assert [file["sha256"] for file in items(stack, site, "attachments")] == [sha256]

    reader = visit(address, key=stack.new_key("read"))
    name, saved = downloaded(reader, reader.get_by_role("button", name=f"{MARKUP}.html"))
    assert (name.endswith(" Prüfer.html"), saved) == (True, content)
    reader.get_by_role("link", name="Records").click()
    expect(reader.get_by_role("region", name="Evidence")).to_contain_text(sha256)
    expect(reader.get_by_role("main").get_by_role("button")).to_have_text([f"{MARKUP}.html", "Download"])
    expect(reader.locator("main img")).to_have_count(0)


def test_recipients_are_saved_and_tried_and_the_mail_servers_refusal_is_shown(stack, visit, smtp):
    site = stack.apply(SITE, id="mailed")
    page = visit(f"sites/{site}/alerts", key=stack.new_key("operate"), refusals="422")
    press(page, "Add recipients")
    form = page.get_by_role("dialog")
    form.get_by_label("Recipients").fill("ann@example.com\nbob")
    press(form, "Save")
    expect(form.get_by_label("Recipients")).to_have_attribute("aria-invalid", "true")
    form.get_by_label("Recipients").fill('"Shift, night" <ann@example.com>; Day shift <bob@example.com>\n')
    form.get_by_label("They get").select_option("critical")
    form.get_by_label("A weekly summary").check()
    press(form, "Save")
    card = page.get_by_role("region", name="E-mail")
    expect(card).to_contain_text(re.compile("ann@example.com, bob@example.com.*Critical alerts only.*On Mondays"))

    smtp.unknown_users.add("bob@example.com")
    press(card, "Send a test")
    expect(card).to_contain_text(re.compile("message for ann@example.com. Not sent: bob@example.com.*No such user"))
    assert ["ann@example.com"] in smtp.envelopes
