import pytest

from firedamp import protocols
from firedamp.site import parse_document
from tests.api.sample import problem

LOG = b"time,Gas flow,CH4 %,Battery\n2026-04-21 06:00,400,50,12.6\n2026-04-21 06:15,401,51,12.6\n"


def test_a_draft_marks_each_doubt_at_its_field_and_stores_nothing(service):
    query = {"protocol": "acr-mmc-1.0", "activity": "drainage", "zone": "America/Denver"}
    draft = service.client.post("/v1/sites/new/draft", params=query, content=LOG).raise_for_status().json()
    assert draft["document"] == parse_document(draft["text"])
    assert protocols.load_site(draft["document"]).timezone == "America/Denver"
    doubts = {(mark["field"], mark["kind"]) for mark in draft["marks"]}
    assert {("channels.Gas flow.unit", "guess"), ("gwp", "guess"), ("devices.flare.operating", "missing")} <= doubts
    assert not {("channels.CH4.unit", "guess"), ("protocol", "guess")} & doubts
    assert (list(draft["unused"]), draft["file"]["rows"]) == (["Battery"], 2)
    problem(service.client.get("/v1/sites/new"), 404)


def test_a_draft_doubts_no_known_unit_and_leaves_out_a_column_in_an_unknown_one(service):
    log = LOG.replace(b"Gas flow,CH4 %,Battery", "Gas flow [Nm3/h],CH4 [%],Flare [°C]".encode())
    draft = service.client.post("/v1/sites/new/draft", content=log).raise_for_status().json()
    assert draft["file"]["notes"] == []
    assert "channels.Gas flow.unit" not in [mark["field"] for mark in draft["marks"]]
    draft = service.client.post("/v1/sites/new/draft", content=log.replace(b"Nm3/h", b"gal/wk")).json()
    assert list(draft["unused"]) == ["Gas flow"]


def test_a_zone_that_only_the_browser_knows_does_not_stop_the_draft(service):
    assert service.client.post("/v1/sites/new/draft", params={"zone": "Etc/Unknown"}, content=LOG).status_code == 200


@pytest.mark.parametrize(
    ("site", "query", "field"),
    [
        ('a"b', {"protocol": "car-livestock-4.0"}, "id"),
        ("new", {}, "protocol"),
        ("new", {"protocol": "carb"}, "protocol"),
        ("new", {"protocol": "carb-mmc-2014"}, "activity"),
        ("new", {"protocol": "car-livestock-4.0", "activity": "drainage"}, "activity"),
    ],
)
def test_a_wrong_choice_is_named(service, site, query, field):
    assert problem(service.client.get(f"/v1/sites/{site}/draft", params=query), 422).startswith(f"{field}: ")


@pytest.mark.parametrize("name", protocols.names())
def test_a_file_gives_a_valid_marked_draft_under_every_protocol_and_activity(service, name):
    for activity in protocols.get(name).activities or [None]:
        query = {"protocol": name} | ({"activity": activity} if activity else {})
        draft = service.client.post("/v1/sites/new/draft", params=query, content=LOG).raise_for_status().json()
        assert protocols.load_site(draft["document"]).protocol == name
        assert "commenced" in [mark["field"] for mark in draft["marks"] if mark["kind"] == "guess"]
