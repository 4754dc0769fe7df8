"""Clients that we did not write: the examples of docs/integrating.md, and kcat."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

from tests.api.sample import DOCUMENT, NOON, items, stored

PAGE = Path(__file__).parents[2] / "docs" / "integrating.md"


def test_the_pages_examples_work_as_written(service, tmp_path):
    text = PAGE.read_text(encoding="utf-8").replace("firedamp.readings", service.settings.kafka_topic)
    env = service.env | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    interpreters = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
    printed = ""
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "toml":
            (tmp_path / "north-gob.toml").write_text(code)
        elif language in interpreters:
            done = subprocess.run(
                [*interpreters[language], code], env=env, cwd=tmp_path, capture_output=True, text=True
            )
            assert done.returncode == 0, (code, done.stdout, done.stderr)
            printed = done.stdout
        elif "accepted" in code:
            assert json.loads(code) == json.loads(printed)
    flows = stored(service, "north-gob", tag="FT-101")
    assert {time[11:16]: value for (time, _), value in flows.items()} == {
        "12:00": 412.5,
        "12:15": 410.0,
        "12:30": 408.5,
        "12:45": 407.0,
        "13:00": 405.5,
        "13:15": 404.0,
        "13:30": 402.5,
        "13:45": 401.5,
    }


def kcat(service, text):
    settings = service.settings
    service.client.get("/readyz").raise_for_status()  # so that the topic exists
    command = ["kcat", "-P", "-b", settings.kafka_bootstrap, "-t", settings.kafka_topic, "-X", "acks=all"]
    subprocess.run(command, input=text, text=True, check=True, timeout=60)


def test_a_reading_from_kcat_comes_back_from_the_api(service, site):
    kcat(service, json.dumps({"site": site, "time": NOON, "values": {"FT-101": 412.5}}))
    assert stored(service, site) == {(NOON, "FT-101"): 412.5}


def test_an_admin_finds_the_rejects_of_no_known_site_and_replays_them_once_it_exists(service):
    kcat(service, "garbage\n" + json.dumps({"site": "early", "time": NOON, "values": {"FT-101": 7}}))
    (garbage,) = [reject for reject in items(service, "/v1/rejected") if reject["site"] is None]
    assert service.client.get(f"/v1/rejected/{garbage['id']}/payload").content == b"garbage"
    dismissal = {"ids": [garbage["id"]], "reason": "noise"}
    assert service.client.post("/v1/rejected/dismiss", json=dismissal).json() == {"dismissed": 1}
    service.apply(DOCUMENT, id="early")
    assert service.client.post("/v1/rejected/replay").json()["readings"] == 1
    assert stored(service, "early") == {(NOON, "FT-101"): 7}
