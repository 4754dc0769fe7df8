"""A browser that notes what it should never see, and a small site to look at."""

import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from playwright.sync_api import expect

TIMEOUT_MS = 60_000
ZONE = ZoneInfo("America/Denver")
PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True}
SITE = """
id = "site"
timezone = "America/Denver"
protocol = "carb-mmc-2014"
activity = "drainage"
commenced = 2025-03-01
gwp = 25
grid = "RMPA"

[channels]
FT-1 = { measures = "flow", unit = "scfm", every = "15m", range = [0, 2000], normal = [100, 900] }
AT-1 = { measures = "methane", unit = "%", every = "15m", range = [0, 100], normal = [30, 90] }
TE-1 = { measures = "temperature", unit = "degF", every = "15m" }

[devices]
flare = { kind = "enclosed-flare", operating = "TE-1" }

[streams]
gob = { source = "post-mining-gob-well", flow = "FT-1", methane = "AT-1", to = ["flare"] }
"""


def local(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZONE)


def message(time, **changes):
    """`FT=None` leaves a channel out."""
    values = {"FT": 500, "AT": 60, "TE": 1500} | changes
    return {"time": time.isoformat(), "values": {f"{tag}-1": v for tag, v in values.items() if v is not None}}


def slots(start, hours):
    return [start + timedelta(minutes=15 * n) for n in range(4 * hours)]


def send(stack, site, messages):
    stack.client.post(f"/v1/sites/{site}/readings", json=messages).raise_for_status()
    stack.settle(site)


def stuck_site(stack, site, start=None, **changes):
    """Three days of restless readings. On the second, the flow meter reads one value from 06:00 to 14:00."""
    start = start or local("2025-03-01")
    stuck = slots(start + timedelta(hours=30), 8)
    stack.apply(SITE, id=site, commenced=str(start.date()), **changes)
    messages = [
        message(time, FT=512.5 if time in stuck else 480 + n * 7 % 41, AT=58 + n * 3 % 17 / 4, TE=1480 + n * 5 % 37)
        for n, time in enumerate(slots(start, 72))
    ]
    send(stack, site, messages)
    return site


def items(stack, site, route, **query):
    return stack.client.get(f"/v1/sites/{site}/{route}", params=query).raise_for_status().json()["items"]


def total(stack, site, query=""):
    """The reductions as the dashboard should write them."""
    return f"{stack.client.get(f'/v1/sites/{site}/reductions?{query}').json()['reductions_tco2e']:,.2f}"


def press(scope, name):
    scope.get_by_role("button", name=name, exact=isinstance(name, str)).click()


def sign(form, reason="It is wrong"):
    form.get_by_label("Your name").fill("Shift lead")
    form.get_by_label("Reason").fill(reason)


def confirm(page, verb, reason="It is wrong"):
    """Makes the open dialog's change once its effect is shown. Returns the reductions that it promised."""
    form = page.get_by_role("dialog")
    promised = form.locator("[data-title=Reductions]").first.inner_text().split("→")[-1].strip()
    sign(form, reason)
    press(form, verb)
    expect(form).to_have_count(0)
    return promised


def shown_key(page):
    """Takes a new key's secret from its dialog, and closes that."""
    shown = page.get_by_role("dialog", name="The new key")
    key = shown.get_by_role("group", name="Key").inner_text()
    press(shown, "Done")
    return key


def choose_file(scope, label, name, content):
    scope.get_by_label(label).set_input_files({"name": name, "mimeType": "text/plain", "buffer": content})


def downloaded(page, button):
    with page.expect_download() as download:
        button.click()
    return download.value.suggested_filename, download.value.path().read_bytes()


class Visitor:
    """`refusals` matches the failed requests that the test brings about on purpose, which Chromium logs as errors."""

    def __init__(self, browser, url, key, refusals="(?!)", **options):
        self._url, self._key, self._refusals = url, key, re.compile(f"Failed to load resource.*({refusals})")
        self._context = browser.new_context(timezone_id="Asia/Kathmandu", **options)  # far from any site's zone
        self._context.set_default_timeout(TIMEOUT_MS)
        self._page = self._context.new_page()
        self._errors, self._addresses = [], []
        self._page.on("console", lambda line: line.type in ("error", "warning") and self._errors.append(line.text))
        self._page.on("pageerror", lambda error: self._errors.append(str(error)))
        self._context.on("request", lambda request: self._addresses.append(request.url))

    def sign_in(self, address):
        page = self._page
        page.goto(f"{self._url}/#/{address}")
        expect(page.get_by_label("API key")).to_be_focused()
        page.keyboard.insert_text(self._key)
        page.keyboard.press("Enter")
        return page

    def leave(self):
        errors = [error for error in self._errors if not self._refusals.match(error)]
        self._context.close()
        assert errors == []
        assert self._addresses
        assert [a for a in self._addresses if not a.removeprefix("blob:").startswith(f"{self._url}/")] == []
        assert [address for address in self._addresses if self._key in address] == []
