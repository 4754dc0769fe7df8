"""Handing one message to the mail server."""

import asyncio
import re
import ssl
from base64 import b64encode
from collections.abc import Sequence
from contextlib import suppress
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate, make_msgid

import aiosmtplib

from firedamp.alerts.letters import Letter, in_one_line
from firedamp.settings import Settings, SettingsError

TIMEOUT_S = 30.0
_GOODBYE_S = 2.0
_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_LONGEST_SUBJECT = 200
_LONGEST_ERROR = 500


def check(settings: Settings) -> None:
    """Refuse settings with which no mail could ever be sent."""
    if not settings.smtp_host:
        return
    settings.require("smtp_from")
    if settings.smtp_username or settings.smtp_password:
        settings.require("smtp_username", "smtp_password")
        if settings.smtp_security == "none":
            raise SettingsError("FIREDAMP_SMTP_SECURITY is none, so signing in would send the password unencrypted")
    _authorities(settings)


def _authorities(settings: Settings) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=settings.smtp_ca_file)
    except OSError as error:
        raise SettingsError(f"FIREDAMP_SMTP_CA_FILE: {error}") from None


async def send(settings: Settings, recipients: Sequence[str], letter: Letter) -> dict[str, str]:
    """For each recipient whose copy the server did not take: why, in the server's words if it gave any."""
    port = settings.smtp_port or _PORTS[settings.smtp_security]
    client = aiosmtplib.SMTP(
        hostname=settings.smtp_host,
        port=port,
        username=settings.smtp_username,
        password=settings.smtp_password,
        use_tls=settings.smtp_security == "tls",
        start_tls=settings.smtp_security == "starttls",  # True also refuses a server that does not offer it
        tls_context=await asyncio.to_thread(_authorities, settings),
        timeout=None,
    )
    message = _message(settings, recipients, letter)
    try:
        async with asyncio.timeout(TIMEOUT_S):
            await client.connect()
            replies, _ = await client.send_message(message, sender=settings.smtp_from, recipients=recipients)
    except aiosmtplib.SMTPRecipientsRefused as error:
        refused = {each.recipient: f"{each.code} {each.message}" for each in error.recipients}
    except aiosmtplib.SMTPResponseException as error:
        refused = dict.fromkeys(recipients, f"{error.code} {error.message}")
    except TimeoutError:
        refused = dict.fromkeys(recipients, f"no answer from {settings.smtp_host}:{port} in {TIMEOUT_S:g} s")
    except (aiosmtplib.SMTPException, OSError, ValueError) as error:
        refused = dict.fromkeys(recipients, str(error) or type(error).__name__)
    else:
        refused = {recipient: f"{reply.code} {reply.message}" for recipient, reply in replies.items()}
        with suppress(aiosmtplib.SMTPException, OSError):  # the message is taken, and must not be sent again for this
            await client.quit(timeout=_GOODBYE_S)
    finally:
        client.close()
    return {recipient: _without_password(settings, why) for recipient, why in refused.items()}


def _message(settings: Settings, recipients: Sequence[str], letter: Letter) -> EmailMessage:
    message = EmailMessage(SMTP.clone(cte_type="7bit"))
    message["From"] = f"Firedamp <{settings.smtp_from}>"
    message["To"] = ", ".join(recipients)
    # The library decodes what looks like an encoded word, which could hide a line break.
    message["Subject"] = in_one_line(letter.subject).replace("=?", "= ?")[:_LONGEST_SUBJECT]
    message["Date"] = formatdate(usegmt=True)
    message["Message-ID"] = make_msgid(domain=str(settings.smtp_from).partition("@")[2])
    message["Auto-Submitted"] = "auto-generated"  # so that no out-of-office reply comes back
    message.set_content(letter.text)
    return message


def _without_password(settings: Settings, reply: str) -> str:
    """A server may quote the line that it refused."""
    if password := settings.smtp_password:
        signed = f"\0{settings.smtp_username}\0{password}"
        forms = [b64encode(signed.encode()).decode(), b64encode(password.encode()).decode(), password]
        reply = re.sub("|".join(map(re.escape, forms)), "[password]", reply)
    return in_one_line(reply)[:_LONGEST_ERROR]
