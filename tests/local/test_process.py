import threading
import time

import pytest

from firedamp.local import process as process_module
from firedamp.local.files import LocalError
from firedamp.local.process import Process, run_tool


def test_a_child_outlives_the_thread_that_launched_it(tmp_path):
    child = Process("sleeper", tmp_path)

    def launch():
        child.launch(["sh", "-c", "echo awake; exec sleep 60"])
        child.wait_until(child.output)

    thread = threading.Thread(target=launch)
    thread.start()
    thread.join()
    time.sleep(0.2)

    assert child.pid is not None
    child.stop()
    assert child.pid is None


def test_a_child_that_will_not_stop_is_killed(tmp_path, monkeypatch):
    monkeypatch.setattr(process_module, "_STOP_TIMEOUT_S", 0.5)
    child = Process("stubborn", tmp_path)
    child.launch(["sh", "-c", "trap '' TERM; echo deaf; exec sleep 60"])
    child.wait_until(child.output)
    with pytest.raises(LocalError, match="still running"), child.vacated():
        pass

    child.stop()

    with child.vacated():
        assert child.pid is None


def test_a_large_log_is_moved_aside(tmp_path, monkeypatch):
    monkeypatch.setattr(process_module, "_LOG_LIMIT_BYTES", 3)
    child = Process("talker", tmp_path)
    child.launch(["echo", "chatter"])
    child.wait_until(lambda: child.pid is None)

    child.trim_log()

    assert (child.output(), child.log.with_suffix(".log.1").read_text()) == (b"", "chatter\n")


def test_a_tool_that_fails_is_quoted():
    with pytest.raises(LocalError, match=r"could not fetch it\. sh said:\n  no route"):
        run_tool("fetch it", ["sh", "-c", "echo no route >&2; exit 1"])
