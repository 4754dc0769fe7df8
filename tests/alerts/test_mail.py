"""E-mail from the worker's passes to a real SMTP server."""

import asyncio
import re
import socket

import pytest

from firedamp import protocols
from firedamp.alerts import mail as delivery
from firedamp.alerts import smtp
from firedamp.alerts.letters import Letter
from firedamp.rollup import weekly
from firedamp.rollup.evidence import ask
from firedamp.settings import Settings, SettingsError
from firedamp.site.clock import HOUR
from firedamp.store import mail, outbox
from firedamp.store.mail import MailSettings
from tests.pipeline import T0
from tests.servers import execute
from tests.smtp import HOST, PASSWORD, mail_server

ANN = "ann@example.com"
BOB = "bob@example.com"
LETTER = Letter(subject="Subject", text="Text\n")
MONDAY = 41  # hours from T0 to the midnight that begins 3 March 2025 at the site
WEEK = 167  # the clocks go forward on 9 March


@pytest.fixture
def server(tmp_path):
    with mail_server(tmp_path) as server:
        yield server


@pytest.fixture(autouse=True)
def _empty_outbox(module_settings):
    execute(module_settings.database_url, "DELETE FROM webhook_outbox")
    execute(module_settings.database_url, "DELETE FROM mail_settings")


def configured(server, **changes):
    return Settings(**server.settings | {"mail_gather_s": 0} | changes)


async def subscribe(rig, *recipients, **fields):
    await rig.store(mail.save, rig.site, MailSettings(recipients=recipients, **fields), "tests", {})


async def deliver(rig, server, **changes):
    """Three workers at once send all that is due."""

    async def work():
        while await delivery.send_next(configured(server, **changes), rig.store.database):
            pass

    await asyncio.gather(work(), work(), work())


async def retry_now(rig):
    await rig.store.sql("UPDATE webhook_outbox SET next_attempt = now()")


@pytest.mark.parametrize("security", ["starttls", "tls", "none"])
async def test_each_kind_of_connection_delivers(tmp_path, security):
    with mail_server(tmp_path, security) as server:
        assert await smtp.send(configured(server), [ANN], LETTER) == {}
    assert (server.envelopes, server.messages[0]["From"]) == ([[ANN]], "Firedamp <firedamp@example.com>")


@pytest.mark.parametrize(
    ("offered", "certified_as", "changes", "why"),
    [
        ("starttls", HOST, {"smtp_ca_file": None}, "certificate verify failed"),
        ("tls", HOST, {"smtp_ca_file": None}, "certificate verify failed"),
        ("starttls", "other.example.com", {}, "mismatch"),
        ("tls", "other.example.com", {}, "mismatch"),
        ("none", HOST, {"smtp_security": "starttls", "smtp_username": "a", "smtp_password": PASSWORD}, "STARTTLS"),
    ],
)
async def test_a_server_that_is_not_verified_gets_no_password(tmp_path, offered, certified_as, changes, why):
    with mail_server(tmp_path, offered, certified_as) as server:
        assert why in (await smtp.send(configured(server, **changes), [ANN], LETTER))[ANN]
    assert server.passwords == server.messages == []


async def test_a_server_that_never_greets_is_given_up(server, monkeypatch):
    monkeypatch.setattr(smtp, "TIMEOUT_S", 0.2)
    with socket.create_server((HOST, 0)) as mute:
        refused = await smtp.send(configured(server, smtp_port=mute.getsockname()[1]), [ANN], LETTER)
    assert refused[ANN].startswith("no answer")


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"smtp_from": None}, "SMTP_FROM"),
        ({"smtp_password": None}, "SMTP_PASSWORD"),
        ({"smtp_security": "none"}, "SMTP_SECURITY"),
        ({"smtp_ca_file": "absent.pem"}, "SMTP_CA_FILE"),
    ],
)
def test_settings_that_could_never_work_are_named(server, changes, named):
    with pytest.raises(SettingsError, match=named):
        smtp.check(configured(server, **changes))
    assert PASSWORD not in repr(configured(server))


async def test_one_outage_of_two_sites_is_one_message_and_tells_nobody_of_another_s_site(rig, server):
    await subscribe(rig, ANN, BOB)
    await rig.live(-6, 0)
    assert len(await rig.live(0, 2, AT=None, FT=None)) == 2
    first = rig.site
    await rig.apply()
    await subscribe(rig, ANN)
    await rig.live(-6, 0)
    await rig.tick(2)

    await deliver(rig, server, mail_gather_s=60)
    assert server.messages == []
    await deliver(rig, server, dashboard_url="https://firedamp.example.com/")
    by_recipient = {recipient: m for (recipient,), m in zip(server.envelopes, server.messages, strict=True)}
    assert len(server.messages) == 2
    assert re.fullmatch(r"Critical at 2 sites: .*, and 2 more", by_recipient[ANN]["Subject"])
    assert f"https://firedamp.example.com/#/sites/{rig.site}" in by_recipient[ANN].get_content()
    assert first in by_recipient[BOB].get_content()
    assert rig.site not in by_recipient[BOB].get_content()

    await rig.tick(3)
    await rig.live(3, 4)
    await deliver(rig, server)
    assert not [message for message in server.messages[2:] if "silent" in message.get_content()]


async def test_below_the_least_severity_an_alert_is_mailed_only_when_it_escalates(rig, server):
    await subscribe(rig, ANN, least_severity="critical")
    await rig.live(-24, 0)
    await rig.live(0, 2, AT=None)
    await deliver(rig, server)
    assert server.messages == []
    await rig.live(2, 150, AT=None)
    await deliver(rig, server)
    (message,) = server.messages
    assert "Too long for any substitute from 2025-03-08 07:00 EST" in message.get_content()


async def test_mail_outlasts_the_server_and_neither_channel_holds_up_the_other(rig, server, caplog):
    await subscribe(rig, ANN, BOB)
    await rig.live(-6, 0)
    await rig.tick(2)
    server.stop()
    await deliver(rig, server)
    server.start()
    await retry_now(rig)
    await deliver(rig, server, smtp_password="a-wrong-password")
    waiting, error = await rig.store(outbox.waiting_mail, rig.site)
    assert (waiting, error.partition(": ")[2]) == (1, "535 5.7.8 [password] is wrong")
    assert "a-wrong-password" not in str([record.__dict__ for record in caplog.records if "firedamp" in record.name])

    await rig.send(2, 2.25)
    for event in ("alert.opened", "alert.closed"):
        (leased,) = [each for each in await rig.store(outbox.lease, 8, 60) if "site-silent" in each.body]
        assert event in leased.body
        if event == "alert.opened":
            await rig.store(outbox.remove, [leased.id])

    server.unknown_users = {BOB}
    await retry_now(rig)
    await deliver(rig, server)
    assert server.envelopes == [[ANN]]
    assert "It ended at" in server.messages[0].get_content()
    assert await rig.store(outbox.waiting_mail, rig.site) == (1, f"{BOB}: 550 5.1.1 No such user here")
    await subscribe(rig, ANN)
    assert await rig.store(outbox.waiting_mail, rig.site) == (0, None)


@pytest.mark.parametrize(
    "name",
    ["Zeche Süd <b>&", "A\r\nBcc: eve@example.com\r\n\r\n.\r\n", "=?utf-8?q?A=0D=0ABcc:_eve@example.com?=", "A\u2028B"],
)
async def test_a_name_stays_text(rig, server, name):
    await rig.apply(name=name)
    await rig.live(-6, 0)
    await rig.tick(2)
    await subscribe(rig, ANN)  # after the alert has opened
    await deliver(rig, server)
    (message,) = server.messages
    assert (server.envelopes, message["Bcc"], message.get_content_type()) == ([[ANN]], None, "text/plain")
    assert "".join(name.split()) in "".join(message["Subject"].split())
    assert "".join(name.split()) in "".join(message.get_content().splitlines()[0].split())


async def test_a_week_in_which_the_reporting_period_turns_counts_both_parts(rig, server):
    await rig.apply(commenced="2024-03-06")
    await rig.live(0, MONDAY)
    await subscribe(rig, ANN, least_severity="critical", weekly_summary=True)
    await rig.live(MONDAY, MONDAY + WEEK + 7)
    await weekly.queue_summaries(configured(server), rig.store.database)
    await deliver(rig, server)
    (text,) = (message.get_content() for message in server.messages if "earned" in message["Subject"])
    # 400 scfm at 60 %, 0.0423 lb/scf, 0.000454 t/lb, 99.5 % destroyed, and a GWP of 25 less the CO2 of burning it.
    an_hour = 400 * 60 * 0.6 * 0.0423 * 0.000454 * 0.995 * (25 - 2.744)
    assert f"Earned: {WEEK * an_hour:,.1f} tCO2e" in text
    assert "so far, from 2025-03-06" in text
    assert "Lost: 0.0 tCO2e" in text  # the months before the first reading are no loss of this week


async def test_the_weekly_summary_is_sent_once_and_has_the_statement_s_figures(rig, server):
    async def queue():
        await asyncio.gather(*(weekly.queue_summaries(configured(server), rig.store.database) for _ in range(3)))
        await deliver(rig, server)
        return [message for message in server.messages if "earned" in message["Subject"]]

    await rig.apply(commenced="2025-01-01")
    await rig.live(0, 5, TE=80)  # a loss of the week before
    await rig.live(5, MONDAY + 24)
    await subscribe(rig, ANN, BOB, weekly_summary=True)
    await rig.live(MONDAY + 24, MONDAY + 34, TE=80)
    await rig.live(MONDAY + 34, MONDAY + 46, FT=400)
    await rig.live(MONDAY + 46, MONDAY + WEEK + 5)
    assert await queue() == []
    await rig.live(MONDAY + WEEK + 5, MONDAY + WEEK + 7)
    await queue()
    (message,) = await queue()

    week = T0 + MONDAY * HOUR, T0 + (MONDAY + WEEK) * HOUR
    stated = (await ask(rig.store.database, rig.site, lambda evidence: protocols.state(evidence, *week))).value
    text = message.get_content()
    assert "2025-03-03 to 2025-03-09" in message["Subject"]
    assert f"Earned: {stated.reductions_tco2e:,.1f} tCO2e" in text
    assert f"Lost: {stated.reductions_tco2e * 10 / (WEEK - 10):,.1f} tCO2e" in text
    assert stated.held_tco2e > 0
    assert f"Held: {stated.held_tco2e:,.1f} tCO2e" in text
    assert re.search(r"By 2025-0[34]-\d+: inspection of FT, AT, TE", text)
