"""An operator's mistakes and their undoing, through the API and the commands, against what `calc` gives."""

import copy
import hashlib
import io
import itertools
import json
import zipfile

import numpy as np
import pytest

from firedamp.cli import main
from firedamp.reports.bundle.verify import verify
from tests import cases, pipeline
from tests.api.sample import items, problem
from tests.stack import running

SIGNED = {"name": "Plant manager", "reason": "A mistake"}
FLAGS = "--name", "Plant manager", "--reason", "A mistake"
JUNE = {"from": "2025-06-01", "to": "2025-06-11"}
EXCLUSION = {"kind": "exclusion", "channel": "FT", "from": "2025-06-03T06:00", "to": "2025-06-03T10:00"} | SIGNED
_numbers = itertools.count(1)


def logger_file(flow=800, first="2025-06-01", days=10, tags=("FT", "AT", "TE")):
    times = np.datetime64(f"{first}T04:00") + np.arange(days * 96) * np.timedelta64(15, "m")
    values = np.random.default_rng(flow).normal(1, 0.02, (len(times), 3)) * [flow, 55, 1400]
    values[216:232, 0] /= 2  # the hours of EXCLUSION
    lines = [f"{time}Z,{a:.3f},{b:.3f},{c:.3f}" for time, (a, b, c) in zip(times, values, strict=True)]
    return "\n".join([",".join(["time", *tags]), *lines, ""]).encode()


class Operator:
    def __init__(self, stack):
        self.stack = stack
        self.document = pipeline.document(f"undo-{next(_numbers)}")
        self.id = stack.apply(self.document)
        self.path = f"/v1/sites/{self.id}"

    def post(self, route, body, **params):
        reply = self.stack.client.post(f"{self.path}/{route}", json=body, params=params)
        assert reply.is_success, reply.text
        return reply.json()

    def upload(self, content, name="june.csv", **params):
        reply = self.stack.client.post(f"{self.path}/readings", content=content, params={"name": name} | params)
        assert reply.status_code == 202, reply.text
        return reply.json()["import"]

    def get(self, route, **params):
        self.stack.settle(self.id)
        return self.stack.client.get(f"{self.path}/{route}".rstrip("/"), params=params).raise_for_status().json()

    def list(self, route, **params):
        return items(self.stack, f"{self.path}/{route}", **params)

    def tonnes(self):
        statement = self.get("reductions", **JUNE)
        return {key: statement[key] for key in ("reductions_tco2e", "held_tco2e", "creditable_tonnes")}

    def renamed(self, tag, **keys):
        document = copy.deepcopy(self.document)
        document["channels"][tag] = document["channels"].pop("FT") | keys
        document["streams"]["gob"]["flow"] = tag
        return document

    def apply(self, document, **params):
        reply = self.stack.client.put(self.path, json=document, params=params)
        assert reply.is_success, reply.text
        return reply.json()

    def close_june(self):
        return self.post("periods", JUNE)["id"]


@pytest.fixture
def site(stack):
    return Operator(stack)


@pytest.fixture
def firedamp(stack, monkeypatch, capsys):
    monkeypatch.setenv("FIREDAMP_URL", stack.url)
    monkeypatch.setenv("FIREDAMP_API_KEY", stack.key)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(each) for each in arguments])
        said = capsys.readouterr()
        assert not ended.value.code, said.err
        return said.out

    return run


def effect_on(reply, period):
    (effect,) = [each for each in reply["preview"]["periods"] if each["period"] == period]
    return effect


def test_after_withdrawals_exclusions_and_renames_the_service_equals_calc_and_verifies(site, firedamp, tmp_path):
    wrong = site.upload(logger_file(2400, "2025-05-30", 14) + b"no time,1,2,3\n", "other-site.csv")
    site.upload(logger_file())
    site.post("records", [EXCLUSION, {"kind": "calibration", "channel": "FT", "time": "2025-01-01"}])
    release = {"kind": "release", "code": "readings-excluded", "subject": "FT", "from": "2025-06-03"}
    site.post("records", release | {"to": "2025-06-03T08:00"} | SIGNED)
    period = site.close_june()
    before = site.tonnes()

    preview = site.post(f"imports/{wrong}/withdraw", SIGNED, dry_run=True)
    assert site.tonnes() == before and site.list("conflicts") and site.list("rejected")
    site.post(f"imports/{wrong}/withdraw", SIGNED)
    assert effect_on(preview, period)["before"] == pytest.approx(before)
    assert effect_on(preview, period)["after"] == pytest.approx(site.tonnes())
    assert site.list("conflicts") == site.list("rejected") == []
    causes = site.get(f"periods/{period}")["difference"]["causes"]
    assert [cause["kind"] for cause in causes] == ["withdrawn-imports"]

    after = site.tonnes()
    assert site.apply(site.renamed("FT-2", was="FT"))["renamed"] == {"FT": "FT-2"}
    document = site.apply(site.renamed("FT-3", was="FT-2"))["document"]
    assert document["channels"]["FT-3"]["was"] == ["FT", "FT-2"]
    assert site.tonnes() == pytest.approx(after) and after["held_tco2e"] > 0
    assert site.get(f"periods/{period}")["difference"]["from_site_tco2e"] == 0

    posted = [each["record"] for each in site.list("records") if each["record"]["kind"] != "balance"]
    (tmp_path / "site.json").write_text(json.dumps(document | {"records": posted}))
    (tmp_path / "june.csv").write_bytes(logger_file())
    dates = "--from", JUNE["from"], "--to", JUNE["to"]
    by_calc = json.loads(firedamp("calc", tmp_path / "site.json", tmp_path / "june.csv", *dates, "--json"))
    served = site.get("reductions", **JUNE)
    assert served.pop("pending") is False
    cases.assert_close(served, by_calc)

    site.post(f"periods/{period}/revisions", {"reason": "The other site's file was withdrawn"})
    bundle = io.BytesIO(site.stack.client.get(f"{site.path}/periods/{period}/revisions/2/bundle").content)
    files = json.loads(zipfile.ZipFile(bundle).read("imports.json"))["imports"]
    assert [(file["name"], bool(file["withdrawn"])) for file in files] == [
        ("other-site.csv", True),
        ("june.csv", False),
    ]
    verdict = verify(bundle)
    assert verdict.verified and verdict.statement.creditable_tonnes == after["creditable_tonnes"]
    assert verdict.readings == 3 * 960


def test_a_file_is_kept_as_sent_withdrawn_once_and_imported_again(site, firedamp, tmp_path):
    content = logger_file()
    (tmp_path / "june.csv").write_bytes(content)
    said = firedamp("import", site.id, tmp_path / "june.csv")
    (kept,) = site.list("imports")
    assert f"Kept as import {kept['id']}." in said and site.upload(content) == kept["id"]
    assert (kept["sha256"], kept["accepted"]) == (hashlib.sha256(content).hexdigest(), 2880)
    earned = site.tonnes()
    assert "-> 0.0" in firedamp("imports", "withdraw", site.id, kept["id"], *FLAGS, "--dry-run")
    firedamp("imports", "withdraw", site.id, kept["id"], *FLAGS)
    assert site.tonnes()["reductions_tco2e"] == 0 and site.list("readings") == []
    fleet = site.stack.client.get("/v1/reductions").json()["sites"]
    assert [each["last_reading"] for each in fleet if each["site"] == site.id] == [None]
    assert "Plant manager: A mistake" in firedamp("imports", "list", site.id)
    problem(site.stack.client.post(f"{site.path}/imports/{kept['id']}/withdraw", json=SIGNED), 409)
    firedamp("imports", "download", site.id, kept["id"], "--out", tmp_path / "back.csv")
    assert (tmp_path / "back.csv").read_bytes() == content
    assert site.upload(content) != kept["id"] and site.tonnes() == earned

    other = Operator(site.stack)
    problem(site.stack.client.get(f"{other.path}/imports/{kept['id']}/file"), 404)
    problem(site.stack.client.post(f"{other.path}/imports/{kept['id']}/withdraw", json=SIGNED), 404)


def test_a_file_that_grows_is_one_import(site):
    content = logger_file(days=3)
    part = content[: content.index(b"\n", 2000) + 1]
    first = site.upload(part, growing=True)
    assert site.upload(content, growing=True) == first
    assert site.stack.client.get(f"{site.path}/imports/{first}/file").content == content
    assert site.upload(logger_file(900, days=4), growing=True) != first


def test_a_withdrawn_file_stays_out_when_kafka_delivers_it_later_or_its_rejects_are_replayed(settings):
    with running(settings, roles=()) as stack:
        site = Operator(stack)
        wrong = site.upload(logger_file(2400, days=3))
        messages = [pipeline.message(site.id, 0, FT=1, XX=2)]
        as_json = site.upload(json.dumps(messages).encode(), "messages.json")
        site.upload(logger_file(days=3), "right.csv")
        site.post(f"imports/{wrong}/withdraw", SIGNED)
    with running(settings, roles=["consumer"]) as site.stack:
        site.apply(pipeline.document(site.id, "XX"))
        assert site.post("rejected/replay", {})["replayed"] == 1
        assert len(site.list("readings", tag="XX")) == 1
        site.post(f"imports/{as_json}/withdraw", SIGNED)
        flows = [each["value"] for each in site.list("readings", tag=["FT", "XX"])]
        assert len(flows) == 288 and 300 < min(flows) < max(flows) < 1000
        assert site.list("conflicts") == []


def test_conflicts_are_settled_in_bulk(site, firedamp):
    site.upload(logger_file(2400))
    site.upload(logger_file())
    right = Operator(site.stack)
    right.upload(logger_file())
    count = len(site.list("conflicts", limit=1000))
    day = {"from": "2025-06-02", "to": "2025-06-03", "tags": ["FT"], "keep": "last"} | SIGNED
    assert site.post("conflicts/settle", day)["settled"] == 96
    preview = site.post("conflicts/settle", {"keep": "last"} | SIGNED, dry_run=True)
    assert preview["preview"]["periods"][1]["after"]["held_tco2e"] == right.tonnes()["held_tco2e"]
    assert f"settled: {count - 96:,}." in firedamp("conflicts", "settle", site.id, "--keep", "last", *FLAGS)
    assert site.list("conflicts") == [] and site.tonnes() == pytest.approx(right.tonnes())
    assert "tags" in problem(site.stack.client.post(f"{site.path}/conflicts/settle", json=day | {"tags": ["F"]}), 422)


def test_an_exclusion_is_previewed_made_and_taken_back(site, firedamp):
    site.upload(logger_file())
    period = site.close_june()
    before = site.tonnes()
    foreseen = effect_on(site.post("records", EXCLUSION, dry_run=True), period)["after"]
    firedamp("records", "exclude", site.id, "FT", "--from", EXCLUSION["from"], "--to", EXCLUSION["to"], *FLAGS)
    assert site.tonnes() == pytest.approx(foreseen)
    assert foreseen["held_tco2e"] > 0 and foreseen["creditable_tonnes"] == before["creditable_tonnes"]
    (record,) = [each["id"] for each in site.list("records") if each["record"]["kind"] == "exclusion"]
    assert f"closed, {period}" in firedamp("records", "withdraw", site.id, record, *FLAGS, "--dry-run")
    firedamp("records", "withdraw", site.id, record, *FLAGS)
    assert site.tonnes() == pytest.approx(before)


def test_a_rename_without_was_is_told_and_can_be_mended_afterwards(site):
    site.upload(logger_file(days=5))
    correction = {"tag": "FT", "time": "2025-06-02T00:00", "value": 700} | SIGNED
    site.stack.settle()
    site.post("corrections", correction)
    preview = site.apply(site.renamed("FT-2"), dry_run=True)
    assert preview["dropped"] == ["FT"] and 'was = "FT"' in preview["warnings"][0]
    assert preview["preview"]["periods"][1]["after"]["reductions_tco2e"] == 0 and site.get("")["version"] == 1
    site.apply(site.renamed("FT-2"))
    site.upload(logger_file(810, "2025-06-06", 5, ("FT-2", "AT", "TE")))
    site.stack.settle()
    site.apply(site.renamed("FT-2", was="FT"))

    twin = Operator(site.stack)
    twin.upload(logger_file(days=5))
    twin.upload(logger_file(810, "2025-06-06", 5))
    twin.stack.settle()
    twin.post("corrections", correction)
    assert site.tonnes() == pytest.approx(twin.tonnes())
    assert site.apply(site.document)["renamed"] == {"FT-2": "FT"}  # the first version again
    assert site.tonnes() == pytest.approx(twin.tonnes()) and len(site.list("corrections", limit=9)) == 2


def test_a_closed_period_tells_a_rename_apart_from_what_changed_with_it(site):
    site.upload(logger_file(days=1))
    period = site.close_june()
    site.apply(site.renamed("FT-2", was="FT"))
    site.apply(site.renamed("FT-3", was="FT-2", range=[0, 4321]))
    (cause,) = site.get(f"periods/{period}")["difference"]["causes"]
    assert cause["detail"].endswith("version 1 to 3: FT was renamed FT-3; channels.FT-3.range changed.")


def test_any_posted_record_takes_a_name_and_a_reason_for_the_audit_log(site):
    calibration = {"kind": "calibration", "channel": "FT", "time": "2025-01-01"}
    ids = site.post("records", [calibration | SIGNED, EXCLUSION])["ids"]
    assert [each["record"] for each in site.list("records")] == [calibration, EXCLUSION]
    assert site.list("audit")[-1]["detail"]["signed"] == [{"id": each} | SIGNED for each in ids]
    assert site.post("records", calibration)["repeated"] == 1
    reply = site.stack.client.post(f"{site.path}/records", json=calibration | {"name": 7})
    assert problem(reply, 422).startswith("records[1].name: ")


def test_gateways_go_on_sending_any_former_tag(site):
    site.post("records", {"kind": "calibration", "channel": "FT", "time": "2025-01-01"})
    refusal = problem(site.stack.client.put(site.path, json=site.renamed("FT-2")), 422)
    assert "a posted calibration record names FT" in refusal and 'was = "FT"' in refusal
    site.apply(site.renamed("FT-2", was="FT"))
    site.apply(site.renamed("FT-3", was="FT-2"))
    site.apply(site.renamed("FT-3"))
    site.post("readings", pipeline.message(site.id, 0, FT=1))
    site.stack.on_database(lambda _: pipeline.produce(site.stack.settings, pipeline.message(site.id, 1, FT=2)))
    site.post("readings", pipeline.message(site.id, 2, **{"FT-2": 3}))
    assert [(each["tag"], each["value"]) for each in site.list("readings")] == [("FT-3", n) for n in (1, 2, 3)]
    assert site.list("imports") == []
    reused = site.renamed("FT-3")
    reused["channels"]["FT"] = reused["channels"]["AT"]
    assert "records still name it" in problem(site.stack.client.put(site.path, json=reused), 422)
    assert "still a channel" in problem(site.stack.client.put(site.path, json=site.renamed("FT-4", was="AT")), 422)


def test_an_archived_site_is_out_of_lists_totals_and_alerts_and_keeps_what_it_is_sent(site, firedamp):
    def seen_in():
        lists = {path: items(site.stack, path) for path in ("/v1/sites", "/v1/alerts")}
        lists["/v1/reductions"] = site.stack.client.get("/v1/reductions").json()["sites"]
        return {path for path, found in lists.items() if any(site.id in each.values() for each in found)}

    site.upload(logger_file(days=5))
    site.post("readings", pipeline.message(site.id, 0, unknown=1))
    site.stack.on_database(lambda _: pipeline.eventually(lambda: alerts_open(site, True)))
    everywhere = seen_in()
    assert len(everywhere) == 3
    assert "-> 0.0" in firedamp("site", "archive", site.id, *FLAGS, "--dry-run") and seen_in() == everywhere
    firedamp("site", "archive", site.id, *FLAGS)
    assert seen_in() == set()
    assert site.id in firedamp("site", "list", "--archived").split()
    assert site.id not in firedamp("site", "list").split()
    assert [each["id"] for each in items(site.stack, "/v1/sites", archived=True)] == [site.id]
    site.stack.on_database(lambda _: pipeline.eventually(lambda: alerts_open(site, False)))
    before = site.tonnes()["reductions_tco2e"]
    site.upload(logger_file(first="2025-06-06", days=5))
    firedamp("site", "restore", site.id, *FLAGS)
    site.stack.on_database(lambda _: pipeline.eventually(lambda: alerts_open(site, True)))
    assert seen_in() == everywhere and site.tonnes()["reductions_tco2e"] == pytest.approx(2 * before)
    log = [each for each in site.list("audit") if each["action"] in ("site.archive", "site.restore")]
    assert [each["detail"]["reason"] for each in log] == ["A mistake"] * 2


async def alerts_open(site, wanted):
    return bool(site.stack.client.get(f"{site.path}/alerts").json()["items"]) == wanted
