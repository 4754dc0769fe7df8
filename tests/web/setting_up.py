"""Steps through the pages that set up a site, for any test that needs one made in the browser."""

from playwright.sync_api import expect

from tests.web.visitor import press


def start(page, name, file=None, protocol="carb-mmc-2014", activity="drainage"):
    """From the list of sites to the form. `file` is a name and bytes. The id follows from `name`."""
    page.get_by_role("link", name="Set up a site").click()
    page.get_by_label("Name", exact=True).fill(name)
    page.get_by_label("Protocol").select_option(protocol)
    if activity:
        page.get_by_label("Activity").select_option(activity)
    if file:
        page.get_by_label("Logger file").set_input_files({"name": file[0], "mimeType": "text/csv", "buffer": file[1]})
    press(page, "Continue")


def entry(page, name):
    """The part of the form for one channel, device or stream."""
    return page.get_by_role("group", name=name, exact=True)


def create(page):
    page.get_by_label("I have checked").check()
    press(page, "Create the site")


def site_from_file(page, name, file, timezone="America/Denver", imported=True, **choice):
    """Takes the draft as it is but for its zone, and ends on the site's overview."""
    start(page, name, file, **choice)
    page.get_by_label("Timezone", exact=True).fill(timezone)
    create(page)
    if imported:
        press(page, "Import the file")
        expect(page.get_by_text("Imported ")).to_be_visible()
    page.get_by_role("link", name="Open the site").click()
    expect(page.get_by_role("navigation", name="Site")).to_be_visible()
