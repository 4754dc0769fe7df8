"""Undoing mistakes in Chromium. Each dialog must promise the tonnes that the service then gives."""

import hashlib
import re
from datetime import datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.web.visitor import (
    PHONE,
    SITE,
    ZONE,
    confirm,
    downloaded,
    items,
    local,
    message,
    press,
    send,
    sign,
    slots,
    stuck_site,
    total,
)

START = (datetime.now(ZONE) - timedelta(days=4)).replace(hour=0, minute=0, second=0, microsecond=0)
MARKUP = "<img src=x> März 100%"


@pytest.fixture(scope="module")
def operator(stack):
    return stack.new_key("operate")


def new_site(stack, site, **changes):
    stack.apply(SITE, id=site, commenced=str(START.date()), **changes)
    send(stack, site, [message(time) for time in slots(START, 2)])
    return site


def settled_total(stack, site):
    stack.settle(site)
    return total(stack, site)


def test_a_file_is_listed_downloaded_and_withdrawn(stack, visit, operator):
    site = new_site(stack, "file")
    before = total(stack, site)
    rows = [f"{time.isoformat()},900,70,1500\n" for time in slots(START, 4)]
    content = "".join(["time,FT-1,AT-1,TE-1\n", *rows]).encode()
    stack.client.post(f"/v1/sites/{site}/readings", params={"name": f"{MARKUP}.csv"}, content=content)
    assert settled_total(stack, site) != before

    reader = visit(f"sites/{site}/data", key=stack.new_key("read"))
    expect(reader.get_by_role("region", name="Conflicts").get_by_role("table")).to_be_visible()
    expect(reader.get_by_role("main").get_by_role("button")).to_have_text(["Download"])
    name, saved = downloaded(reader, reader.get_by_role("button", name="Download"))
    assert (name.endswith(" März 100%.csv"), saved) == (True, content)

    page = visit(f"sites/{site}/data", key=operator)
    row = page.get_by_role("row").filter(has_text=MARKUP)
    expect(row).to_contain_text(re.compile(f"{hashlib.sha256(content).hexdigest()}.*tests"))
    press(row, "Withdraw")
    assert confirm(page, "Withdraw", MARKUP) == before == settled_total(stack, site)
    expect(row).to_contain_text(re.compile(f"Withdrawn by Shift lead.*{MARKUP}"))
    expect(row.get_by_role("button")).to_have_text(["Download"])
    expect(page.get_by_text("No conflicts")).to_be_visible()
    expect(page.locator("main img")).to_have_count(0)


def test_conflicts_are_settled_in_bulk_only_as_previewed(stack, visit, operator):
    site = new_site(stack, "bulk")
    send(stack, site, [message(time, FT=450, AT=55) for time in slots(START, 2)])
    before = total(stack, site)
    page = visit(f"sites/{site}/data", key=operator)
    press(page, "Settle in bulk")
    form = page.get_by_role("dialog")
    form.get_by_label("The value that came last").check()
    expect(form).to_contain_text("This settles 16 conflicts.")

    unanswered = []
    page.route(re.compile("dry_run"), lambda route: unanswered.append(route), times=1)
    with page.expect_request(re.compile("dry_run")):
        form.get_by_label("Channel").select_option("FT-1")
    sign(form)
    press(form, "Settle")
    expect(form).to_contain_text("Nothing was changed")
    assert items(stack, site, "corrections") == []
    unanswered[0].continue_()

    form.get_by_label("Until").fill(f"{START.date()}T01:00")
    expect(form).to_contain_text("This settles 4 conflicts.")
    assert confirm(page, "Settle") == settled_total(stack, site) != before
    assert [(each["tag"], each["value"]) for each in items(stack, site, "corrections")] == [("FT-1", 450)] * 4
    expect(page.get_by_role("region", name="Conflicts").locator("tbody tr")).to_have_count(12)


def drag(page, chart, first, last, touch):
    """Between two shares of the width of the chart's plot."""
    chart.scroll_into_view_if_needed()
    box = chart.locator("svg > svg").evaluate("(plot) => [plot.x.baseVal.value, plot.width.baseVal.value]")
    frame = chart.bounding_box()
    start, end = ({"x": frame["x"] + box[0] + share * box[1], "y": frame["y"] + 60} for share in (first, last))
    if touch:
        screen = page.context.new_cdp_session(page)
        for kind, points in (("touchStart", [start]), ("touchMove", [end]), ("touchEnd", [])):
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    else:
        page.mouse.move(**start)
        page.mouse.down()
        page.mouse.move(**end)
        page.mouse.up()


@pytest.mark.parametrize("device", [{}, PHONE], ids=["mouse", "touch"])
def test_a_stretch_is_excluded_by_dragging_on_its_chart(stack, visit, operator, device):
    site = stack.apply(SITE, id=f"dragged-{len(device)}")
    send(stack, site, [message(time) for time in slots(local("2025-03-01"), 24)])
    page = visit(f"sites/{site}/measurements?from=2025-03-01&to=2025-03-02", key=operator, **device)
    methane = page.get_by_role("application", name="Methane, AT-1")
    expect(methane.locator("path.line")).to_be_attached()
    press(page, "Exclude a stretch")
    drag(page, methane, 11.9 / 24, 6.1 / 24, touch=bool(device))

    form = page.get_by_role("dialog")
    expect(form.get_by_role("application", name="Methane, AT-1").locator(".band")).to_have_count(1)
    assert form.evaluate("(dialog) => dialog.scrollWidth <= dialog.clientWidth")
    confirm(page, "Exclude")
    stretch = {"channel": "AT-1", "from": "2025-03-01T06:00-07:00", "to": "2025-03-01T12:00-07:00"}
    (posted,) = items(stack, site, "records")
    assert posted["record"] == {"kind": "exclusion", "name": "Shift lead", "reason": "It is wrong"} | stretch
    expect(methane.locator(".band.substituted")).to_have_count(1)
    drag(page, methane, 0.5, 0.9, touch=bool(device))
    expect(page.locator(".chooser")).not_to_contain_text("00:00")  # a drag zooms again


def test_a_hold_offers_its_stretch_for_exclusion_and_the_times_can_be_typed(stack, visit, operator):
    site = stuck_site(stack, "doubted", START)
    day = (START + timedelta(days=1)).date()
    page = visit(f"sites/{site}/readiness", key=operator)
    press(page.get_by_role("listitem").filter(has_text="sensor-stuck"), "Exclude")
    form = page.get_by_role("dialog")
    expect(form.get_by_label("Channel")).to_have_value("FT-1")
    form.get_by_label("Until").fill(f"{day}T02:00")
    expect(form).to_contain_text("The end must come after the start.")
    form.get_by_label("Until").fill(f"{day}T16:00")
    assert confirm(page, "Exclude") == settled_total(stack, site)
    expect(page.get_by_role("region", name="Findings")).to_contain_text("readings-excluded")
    expect(page.get_by_role("region", name="Findings")).not_to_contain_text("sensor-stuck")
    assert items(stack, site, "records")[0]["record"]["to"] == f"{day}T16:00"


def test_a_dragged_time_in_a_repeated_hour_keeps_its_offset(visit):
    written = """async ([zone, times]) => {
        const { withOffset } = await import("./static/forms/time.js");
        const { Clock } = await import("./static/lib/clock.js");
        return times.map((time) => withOffset(new Clock(zone), Date.parse(time)));
    }"""
    page = visit()
    for zone, times in {
        "America/Denver": ["2025-11-02T01:30-06:00", "2025-11-02T01:30-07:00"],
        "Asia/Kathmandu": ["2025-11-02T00:00+05:45"],
    }.items():
        assert page.evaluate(written, [zone, times]) == times


def test_a_site_is_archived_found_again_and_restored(stack, visit, operator):
    site = new_site(stack, "retired", name=MARKUP)
    page = visit(f"sites/{site}/setup")
    press(page, "Archive the site")
    assert confirm(page, "Archive") == "0.00"
    page.get_by_text("Archived sites (1)").click()
    expect(page.get_by_role("link", name=MARKUP)).to_have_count(1)

    other = visit(f"sites/{site}/setup", key=operator)
    expect(other.get_by_text("Archived on")).to_be_visible()
    expect(other.get_by_role("main").get_by_role("button")).to_have_count(0)

    page.get_by_role("link", name=MARKUP).click()
    expect(page.get_by_text("Archived on")).to_be_visible()
    press(page, "Restore")
    assert confirm(page, "Restore") == total(stack, site)
    expect(page.get_by_text("Archived on")).to_have_count(0)
    page.get_by_role("link", name="All sites").click()
    expect(page.get_by_role("region", name="Sites", exact=True)).to_contain_text(MARKUP)
