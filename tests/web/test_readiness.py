"""Findings in Chromium: what is held, its release, and the records that are missing."""

import re
from datetime import datetime, timedelta
from itertools import product

import pytest
from playwright.sync_api import expect

from tests.web.visitor import PHONE, SITE, ZONE, confirm, items, local, message, press, send, slots, stuck_site

DAYS = "from=2025-03-01&to=2025-03-04"
MARKUP = '<img src=x onerror="document.title=1"><b>Orifice</b> meter agrees'


@pytest.fixture(scope="module")
def operator(stack):
    return stack.new_key("operate")


def assessed(stack, site, query=DAYS):
    return stack.client.get(f"/v1/sites/{site}/findings?{query}").raise_for_status().json()


def finding(page, text):
    return page.get_by_role("region", name="Findings").get_by_role("listitem").filter(has_text=text)


def expect_totals(page, totals):
    expect(page.locator("#creditable")).to_have_text(f"{totals['creditable_tonnes']:,}")
    expect(page.locator("#held")).to_have_text(f"{totals['held_tco2e']:,.2f}")


def release(page, hold, reason="The orifice meter agrees", until=None):
    press(hold, "Release")
    form = page.get_by_role("dialog")
    form.get_by_label("Your name").fill("Shift lead")
    form.get_by_label("Reason").fill(reason)
    if until:
        form.get_by_label("Until").fill(until)
    press(form, "Release")
    return form


def test_a_release_moves_the_tonnes_in_every_open_view_and_its_withdrawal_moves_them_back(stack, visit, operator):
    start = (datetime.now(ZONE) - timedelta(days=4)).replace(hour=0, minute=0, second=0, microsecond=0)
    year = {"from": str(start.date()), "to": str(start.date() + timedelta(days=365))}
    paperwork = [
        {"kind": "electricity", "used_mwh": 0, **year},
        {"kind": "fuel", "fuel": "propane", "unit": "gal", "amount": 0, **year},
    ]
    for tag, kind in product(("FT-1", "AT-1", "TE-1"), ("field-check", "calibration")):
        paperwork.append({"kind": kind, "channel": tag, "time": year["from"], "drift": 0})
    site = stuck_site(stack, "release", start, records=paperwork)
    before = assessed(stack, site, "")
    assert before["held_tco2e"] > 10
    fleet = visit().get_by_role("row").filter(has_text=site)
    expect(fleet.locator("[data-title=Held]")).to_contain_text(f"{before['held_tco2e']:,.2f}")
    overview = visit(f"sites/{site}")
    expect_totals(overview, before)
    expect(overview.locator("path.held-part")).to_have_count(1)
    page = visit(f"sites/{site}/alerts", key=operator)
    page.get_by_role("link", name="See the finding").click()
    hold = finding(page, "sensor-stuck")
    expect(hold.get_by_role("application", name="Flow, FT-1").locator(".band.held")).to_have_count(1)

    expect(release(page, hold, MARKUP)).to_have_count(0)

    expect(hold).to_contain_text(f"Released by Shift lead: {MARKUP}")
    expect(hold.locator(".stake")).to_contain_text(f"{before['held_tco2e']:,.2f}")
    expect(page.locator("main img, main b")).to_have_count(0)
    after = assessed(stack, site, "")
    assert (after["held_tco2e"], after["creditable_tonnes"]) == (0, int(before["reductions_tco2e"]))
    expect_totals(page, after)
    expect(page.get_by_text("Nothing needs doing")).to_be_visible()
    expect_totals(overview, after)
    expect(overview.locator("path.held-part")).to_have_count(0)
    expect(fleet.locator("[data-title=Creditable]")).to_contain_text(f"{after['creditable_tonnes']:,}")

    press(hold, "Withdraw the release")
    confirm(page, "Withdraw", "The other meter was out too")
    expect_totals(page, before)
    expect(hold.get_by_role("button", name="Release", exact=True)).to_be_visible()


def test_part_of_a_hold_is_released_and_a_closed_period_shows_the_difference(stack, visit, operator):
    site = stuck_site(stack, "part")
    before = assessed(stack, site)
    page = visit(f"sites/{site}/periods?{DAYS}", key=operator)
    press(page, "Close a period")
    form = page.get_by_role("dialog")
    press(form, "Review")
    expect(form).to_contain_text(f"{before['held_tco2e']:,.2f} tCO₂e are held")
    press(form, "Close with these warnings")
    expect(form).to_have_count(0)

    page.get_by_role("link", name="Readiness").click()
    release(page, finding(page, "sensor-stuck"), until="2025-03-02T05:00")
    expect(form.get_by_role("alert")).to_contain_text("The end must come after the start")
    form.get_by_label("Until").fill("2025-03-02T08:00")
    press(form, "Release")
    expect(finding(page, "Released by")).to_contain_text("2 Mar 2025, 06:00 – 08:00")
    expect(finding(page, "not creditable")).to_contain_text("2 Mar 2025, 08:00 – 14:00")
    after = assessed(stack, site)
    assert after["held_tco2e"] == pytest.approx(before["held_tco2e"] * 6 / 8, rel=0.05)

    page.get_by_role("link", name="Periods").click()
    period = page.get_by_role("region", name="1 Mar – 3 Mar 2025")
    expect(period).to_contain_text(f"+{after['creditable_tonnes'] - before['creditable_tonnes']} tCO₂e creditable")
    press(period, "Causes and revisions")
    expect(period.locator(".frozen")).to_contain_text("FT-1 read exactly 512.5")
    expect(period.get_by_role("button", name="Restate")).to_be_visible()


def test_a_missing_record_is_entered_from_its_finding(stack, visit, operator):
    site = stuck_site(stack, "missing")
    page = visit(f"sites/{site}/readiness?{DAYS}", key=operator)
    form = page.get_by_role("dialog")
    press(page, "Enter the electricity record")
    expect(form.get_by_label("Used (MWh)")).to_be_focused()
    page.keyboard.insert_text("12.5")
    press(form, "Add record")
    expect(finding(page, "No electricity record")).to_have_count(0)

    press(finding(page, "AT-1 has no calibration"), "Enter the calibration record")
    expect(form.get_by_label("Time, date")).to_be_focused()  # when it was done is not for the page to guess
    form.get_by_label("Time, date").fill("2025-02-20")
    press(form, "Add record")
    expect(finding(page, "AT-1 has no calibration")).to_have_count(0)
    expect(finding(page, "FT-1 has no calibration")).to_have_count(1)
    assert [posted["record"] for posted in items(stack, site, "records")] == [
        {"kind": "electricity", "from": "2025-03-01", "to": "2025-03-04", "used_mwh": 12.5},
        {"kind": "calibration", "channel": "AT-1", "time": "2025-02-20"},
    ]


def test_a_reader_sees_the_hold_and_no_way_to_change_it(stack, visit):
    page = visit(f"sites/{stuck_site(stack, 'reader')}/readiness?{DAYS}", key=stack.new_key("read"), **PHONE)
    expect(finding(page, "sensor-stuck").locator(".band.held")).to_have_count(1)
    assert set(page.locator(".findings button").all_text_contents()) == {"Chart"}
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
    page.get_by_role("link", name="Zoom in Measurements").click()
    expect(page.locator(".chooser")).to_contain_text("2 Mar 2025, 02:00 – 18:00")
    expect(page.locator(".band.held")).to_have_count(1)


def test_an_exclusion_cannot_be_released_and_hundreds_of_findings_can_be_searched(stack, visit, operator):
    idle = {"kind": "release", "code": "sensor-stuck", "from": "2025-03-01", "to": "2025-03-02", "reason": "Checked"}
    records = [idle | {"subject": f"XT-{n}", "name": f"Fitter {n}"} for n in range(300)]
    site = stack.apply(SITE, id="many", commenced="2003-03-01", records=records)
    send(stack, site, [message(time) for time in slots(local("2025-03-01"), 2)])
    found = assessed(stack, site)["findings"]
    page = visit(f"sites/{site}/readiness?{DAYS}", key=operator)
    listed = page.locator(".findings > li")
    expect(listed).to_have_count(25)
    expect(listed.first).to_contain_text(max(found, key=lambda each: each["tco2e"])["message"])
    press(page, f"Show more ({len(found) - 25} left)")
    expect(listed).to_have_count(100)

    page.get_by_label("Find a finding").fill("xt-299")
    expect(listed).to_contain_text(["Fitter 299"])
    press(page, re.compile("^Excluded"))
    expect(page.get_by_text("No finding matches")).to_be_visible()
    page.get_by_label("Find a finding").fill("")
    expect(listed).to_have_count(sum(each["level"] == "excluded" for each in found))
    expect(listed.get_by_role("button", name="Release")).to_have_count(0)


def test_the_statement_gives_each_gaps_cause_the_extremes_and_the_conflicts(stack, visit):
    site = stack.apply(SITE, id="quality")
    times = slots(local("2025-03-01"), 12)
    flows = [2500 if n in (20, 21) else 490 + n % 2 * 20 for n in range(len(times))]
    send(stack, site, [message(time, FT=flow) for time, flow in zip(times, flows, strict=True)])
    send(stack, site, [message(times[0], FT=None, TE=None, AT=66)])
    page = visit(f"sites/{site}/statement?{DAYS}")
    gap = page.get_by_role("region", name="Gaps").get_by_role("row").filter(has_text="Out of range")
    expect(gap).to_contain_text("32 values within 4 h, mean 500, standard deviation 10.2")
    flow = page.get_by_role("region", name="Channels").get_by_role("row").filter(has_text="FT-1")
    expect(flow).to_contain_text(re.compile("490 scfm.*500 scfm.*510 scfm"))
    expect(page.get_by_role("region", name="Conflicts and unreadable rows")).to_contain_text("AT-1")
    expect(page.get_by_text("has no calibration")).to_have_count(0)
    page.get_by_role("link", name="See the findings").click()
    expect(finding(page, "FT-1 has no calibration")).to_be_visible()
