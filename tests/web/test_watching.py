"""The dashboard in Chromium, as someone who only looks."""

import re
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial

import pytest
from playwright.sync_api import expect

from firedamp.api import server
from firedamp.store import keys
from tests import cases
from tests.stack import Role
from tests.web.visitor import PHONE, SITE, ZONE, downloaded, local, message, press, send, slots, total

MARKUP = '<img src=x onerror="document.title=1"><b>North</b> & Co'
MARCH = "from=2025-03-01&to=2025-03-06"


def recent_site(stack, site, **changes):
    """A site with an hour of readings, and the time of its next one."""
    start = (datetime.now(ZONE) - timedelta(hours=3)).replace(minute=0, second=0, microsecond=0)
    stack.apply(SITE, id=site, commenced=str(start.date()), **changes)
    send(stack, site, [message(time) for time in slots(start, 1)])
    return start + timedelta(hours=1)


@pytest.fixture(scope="module")
def march(stack):
    """Five days. On the second the flow is missing for two hours; on the fourth the flare is out for three."""
    gap, outage = slots(local("2025-03-02T10:00"), 2), slots(local("2025-03-04T06:00"), 3)
    stack.apply(SITE, id="march")
    times = slots(local("2025-03-01"), 5 * 24)
    send(stack, "march", [message(t, FT=None if t in gap else 500, TE=70 if t in outage else 1500) for t in times])
    return "march"


def test_the_total_follows_a_reading_without_a_reload_and_markup_stays_text(stack, visit):
    due = recent_site(stack, "live", name=MARKUP, simulated=True)
    page = visit()
    row = page.get_by_role("row").filter(has_text=MARKUP)
    expect(row).to_contain_text("Simulated")
    expect(row).to_contain_text(before := total(stack, "live"))
    expect(page.locator("main img, main b")).to_have_count(0)
    row.get_by_role("link", name=MARKUP).click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(MARKUP)
    expect(page.locator("#total")).to_have_text(before)
    page.evaluate("window.sameDocument = true")

    send(stack, "live", [message(due, FT=812.5)])

    assert total(stack, "live") != before
    expect(page.locator("#total")).to_have_text(total(stack, "live"))
    expect(page.get_by_role("region", name="Latest readings")).to_contain_text("812.5 scfm")
    expect(page.locator("main img, main b")).to_have_count(0)
    assert page.evaluate("window.sameDocument")
    assert MARKUP in page.title()


def test_a_term_opens_by_keyboard_and_keeps_its_place_through_an_update(stack, visit):
    due = recent_site(stack, "tree")
    page = visit("sites/tree/statement")
    term = page.get_by_role("button", name=re.compile("^Baseline emissions BE "))
    term.press("Enter")
    opened = term.locator("+ .opened")
    expect(opened.locator(".formula")).to_contain_text("BE = ")
    expect(opened.get_by_role("button").first).to_contain_text("Eq.")
    before = term.text_content()

    send(stack, "tree", [message(due)])

    expect(term).not_to_have_text(before)
    expect(term).to_be_focused()
    expect(opened).to_be_visible()


def test_an_earlier_period_is_one_click_away_with_its_losses_in_the_sites_time(stack, visit, march):
    page = visit("sites/march")
    page.get_by_role("link", name="Show those days").click()
    expect(page.locator("#total")).to_have_text(total(stack, march, MARCH))
    expect(page.locator(".column")).to_have_count(5)
    name, table = downloaded(page, page.get_by_role("button", name="CSV"))
    assert (name, len(table.splitlines())) == ("march-reductions.csv", 6)

    page.get_by_role("link", name="Losses").click()
    loss = page.get_by_role("row").filter(has_text="Device not operating")
    expect(loss).not_to_contain_text("Estimate")
    loss.get_by_role("link", name="4 Mar 2025, 06:00 – 09:00").click()
    expect(page.locator(".chooser")).to_contain_text("Single readings, as sent · 4 Mar 2025, 04:30 – 10:30")
    expect(page.locator(".band.uncredited")).to_have_count(3)

    page.goto(f"{stack.url}/#/sites/march/losses?from=2025-03-05&to=2025-03-07")
    expect(page.get_by_role("row").filter(has_text="No readings")).to_contain_text("Estimate")


def test_charts_zoom_from_days_to_readings_and_stay_there(stack, visit, march):
    page = visit("sites/march/measurements?from=2025-01-01&to=2025-05-07")
    caption, flow = page.locator(".chooser"), page.get_by_role("application", name="Flow, FT-1")
    expect(caption).to_contain_text("Daily means")
    expect(flow.locator(".band.substituted")).to_have_count(1)
    press(page, "Zoom in")
    expect(caption).to_contain_text("Hourly means")
    for _ in range(3):
        flow.press("+")
    expect(caption).to_contain_text("Single readings")

    page.get_by_role("button", name="2 Mar 2025: 91.6% of FT-1").click()
    expect(caption).to_contain_text("2 Mar 2025, 00:00 – 3 Mar 2025, 00:00")
    flow.press("Home")
    flow.press("ArrowRight")
    expect(flow.locator(".tip")).to_have_text("2 Mar 2025, 00:15:00 MST500 scfmHeld: sensor stuck")

    send(stack, march, [message(local("2025-03-02T00:20"), FT=777)])
    expect(flow.locator("text.value").last).to_have_text("800")
    expect(flow).to_be_focused()
    expect(caption).to_contain_text("2 Mar 2025, 00:00 – 3 Mar 2025, 00:00")

    box = flow.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] - 2, box["y"] + 50)
    page.mouse.up()
    expect(caption).to_contain_text(re.compile(r"2 Mar 2025, 11:\d\d – 3 Mar 2025, 00:00"))


def test_on_a_phone_two_fingers_zoom_and_no_view_is_wider_than_the_screen(visit, march):
    page = visit(f"sites/march/measurements?{MARCH}", **PHONE)
    expect(page.locator(".chooser")).to_contain_text("Hourly means")
    flow = page.get_by_role("application", name="Flow, FT-1")
    flow.scroll_into_view_if_needed()
    touch, y = page.context.new_cdp_session(page), flow.bounding_box()["y"] + 60
    for kind, reach in (("touchStart", 20), ("touchMove", 60), ("touchMove", 110), ("touchEnd", 0)):
        points = [{"x": 200 + side * reach, "y": y} for side in (-1, 1) if reach]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    expect(page.locator(".chooser")).to_contain_text("Single readings")

    tabs = page.get_by_role("navigation").get_by_role("link").all()
    assert len(tabs) == 10
    for tab in tabs:
        tab.click()
        expect(tab).to_have_attribute("aria-current", "page")
        expect(page.locator(".skeleton, .failed")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"], tab.text_content()


def test_a_site_without_streams_has_charts_and_a_statement(stack, visit):
    name = "car-nitric-secondary"
    stack.apply(cases.EXAMPLES / f"{name}.toml")
    send(stack, name, [{"time": time, "values": values} for time, values in cases.rows(name)[-200:]])
    page = visit(f"sites/{name}/measurements")
    page.get_by_role("link", name="Show those days").click()
    expect(page.get_by_role("application", name="N₂O, AT-102").locator(".line")).to_have_attribute("d", re.compile("L"))
    page.get_by_role("link", name="Statement").click()
    expect(page.locator(".term").first).to_contain_text("tCO₂e")


def test_the_clock_knows_the_days_on_which_the_offset_changes(stack, visit):
    page = visit()
    instants = """async ([zone, dates]) => {
        const { Clock } = await import("./static/lib/clock.js");
        return dates.map((date) => new Date(new Clock(zone).instant(date)).toISOString().slice(5, 16));
    }"""
    denver = page.evaluate(instants, ["America/Denver", ["2025-03-09", "2025-03-10", "2025-11-02", "2025-11-03"]])
    assert denver == ["03-09T07:00", "03-10T06:00", "11-02T06:00", "11-03T07:00"]
    assert page.evaluate(instants, ["America/Santiago", ["2025-09-07"]]) == ["09-07T04:00"]  # a day with no midnight


@contextmanager
def second_api(settings, port=0):
    listener = server.listen("127.0.0.1", port)
    port = listener.getsockname()[1]
    role = Role(partial(server.run, listener=listener), settings)
    try:
        yield port
    finally:
        role.ask_to_stop()
        role.join()
        listener.close()


def test_it_says_when_the_server_is_gone_and_catches_up_by_itself(stack, visit):
    due = recent_site(stack, "outage")
    with second_api(stack.settings) as port:
        page = visit("sites/outage", url=f"http://127.0.0.1:{port}", refusals="net::ERR_")
        expect(page.locator("#total")).to_have_text(before := total(stack, "outage"))
    expect(page.get_by_text("Disconnected.")).to_be_visible()
    send(stack, "outage", [message(due)])
    expect(page.locator("#total")).to_have_text(before)

    with second_api(stack.settings, port):
        expect(page.locator("#total")).to_have_text(total(stack, "outage"))
        expect(page.get_by_text("Disconnected.")).to_be_hidden()


def test_only_a_key_that_may_read_gets_in_and_it_is_offered_no_changes(stack, visit, march):
    page = visit("sites/march/data", key="fd_no_such_key", refusals="401")
    expect(page.get_by_role("alert")).to_contain_text("unknown, has expired or has been revoked")
    page.get_by_label("API key").fill(stack.new_key("ingest"))
    press(page, "Sign in")
    expect(page.get_by_role("alert")).to_contain_text("may only send readings")
    page.get_by_label("API key").fill(stack.new_key("read"))
    press(page, "Sign in")

    expect(page.get_by_text("No conflicts")).to_be_visible()
    expect(page.get_by_label("File of readings")).to_have_count(0)
    for tab, shown in (("Records", "No records"), ("Periods", "No period is closed"), ("Alerts", "gone silent")):
        page.get_by_role("link", name=tab).click()
        expect(page.get_by_text(shown)).to_be_visible()
        expect(page.get_by_role("main").get_by_role("button")).to_have_count(0)

    page.reload()
    press(page, "Sign out")
    page.reload()
    expect(page.get_by_label("API key")).to_be_visible()


def test_a_key_that_is_revoked_is_signed_out(stack, visit, march):
    key = stack.new_key("read")
    page = visit("sites/march", key=key, refusals="401")
    expect(page.get_by_text("No new readings")).to_be_visible()
    with stack.client_for(key) as client:
        key_id = client.get("/v1/me").json()["id"]
    stack.in_transaction(lambda conn: keys.revoke(conn, key_id, "tests"))
    expect(page.get_by_text("Your key is no longer accepted.")).to_be_visible()
    assert page.evaluate("sessionStorage.length + localStorage.length") == 0


def test_files_are_served_from_their_folder_only(stack):
    with stack.client_for(None) as anyone:
        script = anyone.get("/static/app.js")
        assert "javascript" in script.headers["content-type"]
        assert anyone.get("/static/app.js", headers={"If-None-Match": script.headers["etag"]}).status_code == 304
        for name in ("%2e%2e/routes.py", "lib", "missing.js"):
            assert anyone.get(f"/static/{name}").status_code == 404, name
