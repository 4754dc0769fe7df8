"""A site's mail settings and the test message, through the API and the command line, with a worker running."""

import pytest

from tests.api.sample import DOCUMENT, NOON, items, problem
from tests.smtp import PASSWORD, mail_server
from tests.stack import running
from tests.up import eventually

ANN = "ann@example.com"
BOB = "bob@example.com"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with mail_server(tmp_path_factory.mktemp("mail")) as server:
        yield server


@pytest.fixture(scope="module")
def service(module_settings, server):
    with running(module_settings.model_copy(update=server.settings)) as stack:
        yield stack


@pytest.fixture(autouse=True)
def _empty_inbox(server):
    server.messages.clear()
    server.unknown_users.clear()


def test_the_test_message_reports_the_server_s_own_error(service, server, site):
    path = f"/v1/sites/{site}/mail"
    assert service.client.post(f"{path}/test").json()["error"] == "the site has no recipients"
    state = service.client.put(path, json={"recipients": [ANN, f" {ANN}", BOB], "name": "Ann", "reason": "New"}).json()
    assert (state["recipients"], state["configured"]) == ([ANN, BOB], True)
    assert service.client.post(f"{path}/test").json() == {"sent": True, "accepted": [ANN, BOB], "error": None}
    assert f"Test message for {site}" in [message["Subject"] for message in server.messages]
    server.unknown_users.add(BOB)
    error = f"{BOB}: 550 5.1.1 No such user here"
    assert service.client.post(f"{path}/test").json() == {"sent": False, "accepted": [ANN], "error": error}
    log = items(service, f"/v1/sites/{site}/audit")
    assert [entry["action"] for entry in log[1:]] == ["mail.set", "mail.test", "mail.test"]
    assert (log[1]["detail"]["name"], log[1]["detail"]["reason"]) == ("Ann", "New")
    assert PASSWORD not in str([log, service.client.get(path).text])


@pytest.mark.parametrize(
    "wrong", ["ann", "", f"{ANN}, {BOB}", f"Ann <{ANN}>", f"{ANN}\r\nBcc: {BOB}", "=?a?q?b?=@c.de"]
)
def test_what_is_not_one_address_is_refused(service, site, wrong):
    reply = service.client.put(f"/v1/sites/{site}/mail", json={"recipients": [ANN, wrong]})
    assert problem(reply, 422).startswith("recipients.1: ")


def test_the_commands_set_up_mail_and_a_worker_sends_it(service, server):
    site = service.apply(DOCUMENT, id="mailed")
    assert service.run("mail", "set", site, "--to", ANN, "--weekly-summary").returncode == 0
    shown = service.run("mail", "set", site, "--least-severity", "warning").stdout
    assert ANN in shown and "Weekly summary: yes" in shown
    service.client.post(f"/v1/sites/{site}/readings", json={"time": NOON, "values": {"unknown": 1}})
    assert eventually(lambda: any("reject" in message.get_content().lower() for message in server.messages))
    server.unknown_users.add(ANN)
    failed = service.run("mail", "test", site)
    assert failed.returncode and "550 5.1.1 No such user here" in failed.stderr
