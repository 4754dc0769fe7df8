"""Setting up a site in Chromium, editing it, and comparing its versions."""

import json
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect

from firedamp import protocols
from firedamp.site import parse_document
from tests.web.setting_up import create, entry, site_from_file, start
from tests.web.visitor import PHONE, SITE, items, local, message, press, send, slots, total

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.toml"))
MARKUP = "<img src=x> it's $HOME"
ROWS = [f"04/03/2025 {6 + n // 4:02}:{n % 4 * 15:02},{400 + n % 3},{50 + n % 2},{1450 + n % 5},12.6" for n in range(16)]
LOG = "log.csv", "\n".join(["time,Gas flow,CH4 %,Flare temp °F,<i>Battery</i>", *ROWS, "soon,1,2,3,4", ""]).encode()


def stored(stack, site):
    return stack.client.get(f"/v1/sites/{site}").raise_for_status().json()


def field(scope, name):
    return scope.get_by_label(name, exact=True)


def beside(input):
    return input.locator("xpath=ancestor::*[contains(@class, 'field')][1]")


def rename(page, old, new):
    press(page, f"Rename {old}")
    page.get_by_role("dialog").get_by_role("textbox").fill(new)
    press(page.get_by_role("dialog"), "Rename")
    expect(entry(page, new)).to_be_visible()


def save(page):
    press(page, "Review the changes")
    press(page.get_by_role("dialog"), "Save")
    expect(page.get_by_role("link", name="Edit the site")).to_be_visible()


def test_a_site_is_drafted_from_a_file_mended_created_and_connected(stack, visit):
    page = visit(refusals="422")
    start(page, "Nörth <b>gob", LOG)
    expect(page.get_by_label("Date order")).to_be_focused()
    page.get_by_label("Date order").select_option("dmy")
    press(page, "Continue")

    expect(page.get_by_text("1 row or cell could not be read. Line 18")).to_be_visible()
    unit = field(entry(page, "Gas flow"), "Unit")
    expect(beside(unit)).to_contain_text("GuessThe unit, scfm: the file states none")
    expect(beside(field(entry(page, "CH4"), "Unit"))).not_to_contain_text("Guess")
    expect(page.get_by_role("button", name="Add <i>Battery</i>")).to_be_visible()
    unit.fill("furlongs")
    expect(beside(unit)).not_to_contain_text("Guess")
    field(page, "Timezone").fill("America/Denvre")
    create(page)
    expect(field(page, "Timezone")).to_be_focused()
    expect(beside(field(page, "Timezone"))).to_contain_text("did you mean 'America/Denver'")
    expect(entry(page, "Gas flow")).to_contain_text("'furlongs' is not a unit of flow")

    field(page, "Timezone").fill("America/Denver")
    unit.fill("scfm")
    rename(page, "Gas flow", MARKUP)
    expect(page.get_by_role("region", name="Gas path")).to_contain_text(f"flow {MARKUP}")
    create(page)
    press(page, "Import the file")
    expect(page.get_by_text("Imported 48 readings.")).to_be_visible()
    stack.settle("north-b-gob")
    assert stored(stack, "north-b-gob")["name"] == "Nörth <b>gob"
    assert items(stack, "north-b-gob", "readings", tag=MARKUP)[0]["time"] == "2025-03-04T13:00:00Z"

    press(page, "Make a gateway key")
    line = entry(page, "Line to paste").inner_text()
    reply = json.loads(subprocess.run(["sh", "-c", line], capture_output=True, check=True).stdout)
    assert (reply["accepted"], reply["rejected"]) == (3, 0)
    with stack.client_for(entry(page, "Key").inner_text()) as gateway:
        me = gateway.get("/v1/me").json()
    assert (me["scopes"], me["sites"]) == (["ingest"], ["north-b-gob"])

    page.get_by_role("link", name="Open the site").click()
    expect(page.locator("#total")).to_have_text(total(stack, "north-b-gob", "from=2025-03-04&to=2025-03-05"))
    page.get_by_role("link", name="All sites").click()
    expect(page.get_by_role("region", name="Sites")).to_contain_text("north-b-gob · CARB")
    assert len(items(stack, "north-b-gob", "readings")) == 48


def test_a_phone_sets_up_a_site_and_its_id_cannot_be_taken_again(stack, visit):
    page = visit(**PHONE)
    site_from_file(page, "Taken", (LOG[0], LOG[1].replace(b"04/03/2025", b"2025-03-04")))
    page.goto(f"{stack.url}/#/edit/taken")
    expect(entry(page, "CH4")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
    page.goto(f"{stack.url}/#/")
    start(page, "Taken")
    expect(page.get_by_role("alert")).to_contain_text("already a site taken")
    assert stored(stack, "taken")["version"] == 1


def test_every_protocol_starts_without_a_file(stack, visit):
    page = visit()
    for number, name in enumerate(protocols.names()):
        activity = next(reversed(protocols.get(name).activities), None)
        start(page, f"empty-{number}", protocol=name, activity=activity)
        expect(beside(field(page, "Commenced"))).to_contain_text("GuessAn example")
        create(page)
        expect(page.get_by_text("is set up")).to_be_visible()
        starter = parse_document(protocols.get(name).starter(activity, f"empty-{number}"))
        assert stored(stack, f"empty-{number}")["document"] == starter | {"name": f"empty-{number}"}
        page.get_by_role("link", name="All sites").click()


USE_EVERY_INPUT = """async (documents) => {
  const { Editor, fetchSchema } = await import("/static/setup/editor.js");
  const { renamed } = await import("/static/setup/document.js");
  const results = [];
  for (const site of documents) {
    const schema = await fetchSchema(site.protocol);
    const editor = new Editor({ document: site, stored: site, schema, protocols: [] });
    editor.annotate = () => {};
    const opened = new Set();
    for (let fold; (fold = [...editor.element.querySelectorAll("details")].find((one) => !opened.has(one))); ) {
      opened.add(fold);
      fold.open = true;
      fold.ontoggle();
    }
    const untouched = editor.document;
    const inputs = [...editor.element.querySelectorAll("input, select, textarea")];
    const shown = inputs.filter((input) => input.type !== "checkbox" || input.checked);
    const texts = [...shown.map((input) => input.value), editor.element.textContent];
    for (const input of shown) input.value && (input.oninput ?? input.onchange)?.();
    let other = site;
    for (const table of ["channels", "devices", "streams", "herd", "systems"]) {
      for (const [name, entry] of Object.entries(site[table] ?? {})) {
        const namesItsCategory = table === "herd" && !entry.category;
        if (!namesItsCategory) other = renamed(other, table, name, `new ${name}`);
      }
    }
    results.push({ untouched, texts, retyped: editor.document, renamed: other });
  }
  return results;
}"""


def values(node):
    if isinstance(node, dict):
        return [value for key, inner in node.items() if key not in ("id", "kind") for value in values(inner)]
    return [value for inner in node for value in values(inner)] if isinstance(node, list) else [node]


def test_the_form_shows_and_keeps_all_of_every_example_and_renames_every_use(visit):
    documents = [parse_document(path.read_text()) for path in EXAMPLES]
    page = visit()
    expect(page.get_by_role("heading", name="Sites")).to_be_visible()
    for document, result in zip(documents, page.evaluate(USE_EVERY_INPUT, documents), strict=True):
        assert result["untouched"] == document
        *typed, labels = result["texts"]
        numbers = {float(text) for text in typed if text.lstrip("-").replace(".", "", 1).isdigit()}
        unseen = [v for v in values(document) if v not in numbers and v not in typed and not isinstance(v, bool)]
        assert [value for value in unseen if value not in document.get("devices", {}) or value not in labels] == []
        assert protocols.load_site(result["retyped"]).model_dump() == protocols.load_site(document).model_dump()
        assert all(tag.startswith("new ") for tag in protocols.load_site(result["renamed"]).channels)


def test_an_edit_shows_its_effect_first_keeps_a_renamed_tags_history_and_is_compared(stack, visit):
    site = stack.apply(SITE, id="edited")
    send(stack, site, [message(time) for time in slots(local("2025-03-01T00:00"), 6)])
    before = total(stack, site, "from=2025-03-01&to=2026-03-01")
    page = visit("sites/edited/setup")
    page.get_by_role("link", name="Edit the site").click()
    rename(page, "FT-1", "__proto__")
    field(page, "GWP").fill("21")
    press(page, "Review the changes")
    effect = entry(page, "Effect on the tonnes")
    expect(effect).to_contain_text(f"{before} → ")
    promised = effect.locator("strong").last.inner_text()
    assert stored(stack, site)["version"] == 1

    press(page.get_by_role("dialog"), "Save")
    rows = page.get_by_role("region", name="Versions").locator("tbody tr")
    expect(rows).to_have_text(["channels › (renamed)FT-1__proto__", "gwp2521"])
    stack.settle(site)
    assert total(stack, site, "from=2025-03-01&to=2026-03-01") == promised != "0.00"
    assert len(items(stack, site, "readings", tag="__proto__")) == 24
    field(page, "Compare").select_option("2")
    expect(page.get_by_text("No difference.")).to_be_visible()


def test_entries_are_added_and_a_fault_behind_a_fold_is_brought_out(stack, visit):
    site = stack.apply(SITE, id="grown")
    page = visit("edit/grown", refusals="422")
    press(page, "New device")
    page.get_by_role("dialog").get_by_role("textbox").fill("engine")
    page.keyboard.press("Enter")
    engine = entry(page, "engine")
    field(engine, "Kind").fill("lean-burn-engine")
    field(engine, "Operating").select_option("TE-1")
    entry(page, "gob").get_by_label("engine").check()
    engine.get_by_text("More settings").click()
    press(engine, "Add to Efficiency")
    field(engine, "Value").fill("97%")
    page.get_by_text("Files", exact=True).click()
    field(page, "Header line").fill("top")
    page.get_by_text("Files", exact=True).click()
    press(page, "Review the changes")
    expect(field(page, "Header line")).to_be_focused()
    field(page, "Header line").fill("")
    save(page)

    expected = parse_document(SITE) | {"id": site}
    expected["devices"]["engine"] = {"kind": "lean-burn-engine", "operating": "TE-1", "efficiency": [{"value": "97%"}]}
    expected["streams"]["gob"]["to"].append("engine")
    assert stored(stack, site)["document"] == expected
    expect(page.locator(".gas-path path")).to_have_count(2)


def test_an_edit_does_not_undo_anothers(stack, visit):
    site = stack.apply(SITE, id="shared")
    page = visit("edit/shared")
    field(page, "GWP").fill("21")
    stack.apply(SITE, id=site, name="Theirs")
    press(page, "Review the changes")
    expect(page.get_by_text("Version 2 was stored while you edited")).to_be_visible()
    assert stored(stack, site)["document"]["gwp"] == 25


@pytest.mark.parametrize("address", ["new", "edit/shown"])
def test_only_an_admin_is_offered_the_forms(stack, visit, address):
    stack.apply(SITE, id="shown")
    page = visit(address, key=stack.new_key("operate"))
    expect(page.get_by_text("needs an admin key")).to_be_visible()
    page.goto(f"{stack.url}/#/sites/shown/setup")
    expect(page.get_by_text("is the only one")).to_be_visible()
    expect(page.get_by_role("link", name="Edit the site")).to_have_count(0)
