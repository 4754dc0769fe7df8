import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from firedamp.local.binaries import cached, find_tools
from firedamp.local.files import LocalError


def test_an_interrupted_fetch_leaves_nothing_that_a_later_one_would_trust(tmp_path):
    def interrupted(partial):
        (partial / "half.jar").touch()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cached(tmp_path / "kafka", "Kafka", interrupted)
    folder = cached(tmp_path / "kafka", "Kafka", lambda partial: (partial / "whole.jar").touch())

    assert [file.name for file in folder.iterdir()] == ["whole.jar"]


def test_of_several_callers_one_fetches_and_all_get_the_whole(tmp_path):
    fetches = []

    def fetch(partial):
        fetches.append(partial)
        time.sleep(0.2)
        (partial / "whole.jar").touch()

    def whole(_):
        return (cached(tmp_path / "cache" / "kafka", "Kafka", fetch) / "whole.jar").exists()

    with ThreadPoolExecutor(4) as callers:
        assert all(callers.map(whole, range(4)))
    assert len(fetches) == 1


def test_missing_tools_are_named_with_the_command_that_installs_them(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))

    with pytest.raises(LocalError, match="apt-get install default-jre-headless maven\n"):
        find_tools("java", "mvn")
