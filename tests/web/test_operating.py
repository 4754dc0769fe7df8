"""The dashboard in Chromium, as an operator who changes things."""

import io
import json
import re
import zipfile

import pytest
from playwright.sync_api import expect

from firedamp import protocols
from firedamp.site import parse_document
from tests import cases
from tests.web.visitor import SITE, confirm, downloaded, items, local, message, press, send, slots, total

NOON = local("2025-03-01T12:00")


@pytest.fixture(scope="module")
def operator(stack):
    return stack.new_key("operate")


def test_an_ambiguous_file_asks_for_its_setting_and_is_stored_only_on_request(stack, visit, operator):
    site = stack.apply(SITE, id="upload")
    text = b"time,FT-1,AT-1,TE-1,<i>spare</i>\n04/03/2025 10:00,500,60,1500,1\n04/03/2025 10:15,510,61,1500,1\n"
    page = visit("sites/upload", key=operator, refusals="422")
    page.get_by_role("link", name="Upload a file").click()
    page.get_by_label("File of readings").set_input_files({"name": "log.csv", "mimeType": "text/csv", "buffer": text})

    expect(page.get_by_label("Date order")).to_be_focused()
    page.get_by_label("Date order").select_option("dmy")
    press(page, "Check again")
    expect(page.locator(".facts")).to_contain_text("4 Mar 2025, 10:00 – 10:15")
    expect(page.locator(".facts")).to_contain_text("<i>spare</i>")
    stack.settle(site)
    assert items(stack, site, "readings") == []

    press(page, "Import 6 readings")
    page.get_by_role("region", name="Upload readings").get_by_role("link", name="Show those days").click()
    stack.settle(site)
    assert [reading["value"] for reading in items(stack, site, "readings", tag="FT-1")] == [500, 510]
    expect(page.locator("#total")).to_have_text(total(stack, site, "from=2025-03-04&to=2025-03-05"))


def test_a_record_is_refused_at_its_field_then_added_then_withdrawn(stack, visit, operator):
    site = stack.apply(SITE, id="records")
    page = visit("sites/records/records", key=operator, refusals="422")
    press(page, "Enter a record")
    form = page.get_by_role("dialog")
    form.get_by_label("Kind").select_option("field-check")
    form.get_by_label("Channel").select_option("FT-1")
    form.get_by_label("Time, date").fill("2025-03-02")
    form.get_by_label("Time, time of day").fill("09:30")
    form.get_by_label("Drift").fill("a little")
    press(form, "Add record")
    expect(form.get_by_label("Drift")).to_have_attribute("aria-invalid", "true")
    form.get_by_label("Drift").fill("1.5%")
    press(form, "Add record")

    expect(page.get_by_role("row").filter(has_text="Field check")).to_contain_text("1.5%")
    (posted,) = items(stack, site, "records")
    assert posted["record"] == {"kind": "field-check", "channel": "FT-1", "time": "2025-03-02T09:30", "drift": "1.5%"}

    press(page, "Withdraw")
    expect(form).to_contain_text("The tonnes stay as they are.")
    confirm(page, "Withdraw", "Wrong meter")
    expect(page.get_by_role("row").filter(has_text="Withdrawn")).to_contain_text("Wrong meter")

    press(page, "Upload a sheet")
    sheet = b"kind,from,to,used_mwh\nelectricity,2025-03-01,2025-04-01,12.5\n"
    form.get_by_label("File", exact=True).set_input_files(
        {"name": "power.csv", "mimeType": "text/csv", "buffer": sheet}
    )
    press(form, "Add records")
    expect(page.get_by_role("row").filter(has_text="Electricity")).to_contain_text("Used (MWh) 12.5")


def test_a_dairys_monthly_record_starts_from_the_groups_of_the_last(stack, visit, operator):
    document = cases.document("carb-livestock-metered")
    groups = [record for record in document["records"] if record["kind"] == "monthly"][-1]["head"]
    site = stack.apply(document)
    page = visit(f"sites/{site}/records", key=operator)
    expect(page.get_by_role("table")).to_be_visible()
    press(page, "Enter a record")
    form = page.get_by_role("dialog")
    form.get_by_label("Kind").select_option("monthly")
    form.get_by_label("Month", exact=True).fill("2025-06")
    form.get_by_label("Temperature (°C)").fill("-3.5")
    for row in range(1, len(groups) + 1):
        form.get_by_label(f"Head {row}, value").fill("1200")
    press(form, "Add record")
    expect(form).to_have_count(0)
    expected = {"kind": "monthly", "month": "2025-06", "temperature_c": -3.5, "head": dict.fromkeys(groups, 1200)}
    assert [posted["record"] for posted in items(stack, site, "records")] == [expected]


def test_every_kind_of_record_has_a_labelled_input_for_each_of_its_keys(visit):
    lay_out = """async (text) => {
        const root = JSON.parse(text);
        const { alternatives, objectFields } = await import("./static/forms/schema.js");
        return alternatives({ anyOf: root.properties.records.items.oneOf }, root).map((model) => {
            const fields = document.body.appendChild(objectFields(model, { root }).element);
            const inputs = [...fields.querySelectorAll("[name]")];
            const labelled = inputs.filter((input) => input.labels.length || input.ariaLabel);
            return [Object.keys(model.properties), [...new Set(labelled.map((input) => input.name))]];
        });
    }"""
    page = visit()
    for name in protocols.names():
        kinds = page.evaluate(lay_out, json.dumps(protocols.get(name).site_model.model_json_schema()))
        assert kinds
        for keys, inputs in kinds:
            assert inputs == keys


def test_a_conflict_is_settled_and_its_alert_acknowledged(stack, visit, operator):
    site = stack.apply(SITE, id="conflict")
    send(stack, site, [message(NOON)])
    send(stack, site, [message(NOON, FT=650)])
    page = visit("sites/conflict/alerts", key=operator)
    alert = page.get_by_role("listitem").filter(has=page.get_by_role("link", name="Review"))
    press(alert, "Acknowledge")
    expect(alert).to_contain_text("Acknowledged by operate")
    alert.get_by_role("link", name="Review").click()

    press(page.get_by_role("row").filter(has_text="1 Mar 2025, 12:00:00 MST"), "Settle")
    form = page.get_by_role("dialog")
    form.get_by_label("Use the later value, 650 scfm").check()
    form.get_by_label("Your name").fill("Shift lead")
    form.get_by_label("Reason").fill("The logger's own file says so")
    press(form, "Settle")
    expect(page.get_by_text("No conflicts")).to_be_visible()
    assert [(c["tag"], c["value"], c["name"]) for c in items(stack, site, "corrections")] == [
        ("FT-1", 650, "Shift lead")
    ]


def test_rejects_are_replayed_once_the_site_is_mended_or_else_dismissed_and_purged(stack, visit, operator):
    site = stack.apply(SITE, id="rejects")
    send(stack, site, [message(NOON, PT=14.7)])
    send(stack, site, [message(NOON, **{"<b>XX</b>": 1})])
    page = visit("sites/rejects/data", key=operator)
    rows = page.get_by_role("region", name="Rejects").locator("tbody tr")
    expect(rows).to_have_count(2)
    pressure = {"PT-1": {"measures": "pressure", "unit": "psia", "every": "15m"}}
    stack.apply(SITE, id=site, channels=parse_document(SITE)["channels"] | pressure)

    press(page, "Replay all")
    expect(rows).to_have_count(1)
    expect(rows).to_contain_text("<b>XX</b>")
    assert [reading["value"] for reading in items(stack, site, "readings", tag="PT-1")] == [14.7]

    press(rows, "Dismiss")
    page.get_by_label("Reason").fill("A test tag")
    press(page.get_by_role("dialog"), "Dismiss")
    expect(page.get_by_text("No rejects")).to_be_visible()
    assert [reject["note"] for reject in items(stack, site, "rejected", status="dismissed")] == ["A test tag"]
    expect(page.get_by_role("button", name="Purge dismissed")).to_have_count(0)

    page = visit("sites/rejects/data", key=stack.key)
    press(page, "Purge dismissed")
    page.get_by_label("Your name").fill("Site manager")
    page.get_by_label("Reason").fill("Only a test")
    press(page.get_by_role("dialog"), "Purge")
    expect(page.get_by_role("button", name="Purge dismissed")).to_have_count(0)
    assert [reject["status"] for reject in items(stack, site, "rejected", status="all")] == ["replayed"]


def test_a_period_is_reviewed_closed_and_restated_after_a_late_reading(stack, visit, operator):
    site, day = stack.apply(SITE, id="periods"), "from=2025-03-01&to=2025-03-02"
    send(stack, site, [message(time) for time in slots(NOON, 2)])
    page = visit("sites/periods/periods", key=operator)
    press(page, "Close a period")
    form = page.get_by_role("dialog")
    expect(form.get_by_label("First day")).to_have_value("2025-03-01")
    form.get_by_label("Last day").fill("2025-03-01")
    press(form, "Review")
    expect(form).to_contain_text(re.compile("could object.*electricity"))
    assert items(stack, site, "periods") == []
    press(form, "Close with these warnings")
    period = page.get_by_role("region", name="1 Mar 2025")
    expect(period).to_contain_text(frozen := total(stack, site, day))

    send(stack, site, [message(local("2025-03-01T14:00"))])
    press(period, "Causes and revisions")
    expect(period).to_contain_text(f"Today it would come to {total(stack, site, day)}")
    expect(period.get_by_role("listitem").first).to_contain_text("1 late reading")
    press(period, "Restate")
    form.get_by_label("Reason").fill("The gateway caught up")
    press(form, "Restate")

    expect(period.get_by_role("row").filter(has_text="The gateway caught up")).to_contain_text(total(stack, site, day))
    first = period.get_by_role("row").filter(has_text="Revision 1")
    expect(first).to_contain_text(frozen)
    name, bundle = downloaded(page, first.get_by_role("button", name="Bundle"))
    assert name == "periods_2025-03-01_2025-03-02_r1.zip"
    assert "manifest.json" in zipfile.ZipFile(io.BytesIO(bundle)).namelist()
    assert downloaded(page, first.get_by_role("button", name="Workbook"))[1].startswith(b"PK")
    assert downloaded(page, first.get_by_role("button", name="Report"))[1].startswith(b"%PDF")
