"""A real SMTP server on loopback, with a certificate from an authority of its own."""

import socket
import ssl
import time
from contextlib import contextmanager
from email import message_from_bytes, policy

import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

USERNAME = "firedamp"
PASSWORD = "a-made-up-mail-password"
HOST = "127.0.0.1"


class MailServer:
    """`settings` are the fields of Settings that lead here. `envelopes` has the recipients of each of `messages`."""

    def __init__(self, folder, security, certified_as):
        authority = trustme.CA()
        authority.cert_pem.write_to_path(folder / "mail-ca.pem")
        self._tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        authority.issue_cert(certified_as).configure_cert(self._tls)
        with socket.create_server((HOST, 0)) as probe:
            self._port = probe.getsockname()[1]
        self._security = security
        self._controller = None
        self.messages = []
        self.envelopes = []
        self.passwords = []
        self.unknown_users = set()
        self.settings = {
            "smtp_host": HOST,
            "smtp_port": self._port,
            "smtp_security": security,
            "smtp_from": "firedamp@example.com",
            "smtp_ca_file": folder / "mail-ca.pem",
            "mail_gather_s": 0.2,
        }
        if security != "none":
            self.settings |= {"smtp_username": USERNAME, "smtp_password": PASSWORD}

    def start(self):
        options = {
            "starttls": {"tls_context": self._tls, "require_starttls": True},
            # aiosmtpd does not notice that such a connection is encrypted.
            "tls": {"ssl_context": self._tls, "auth_require_tls": False},
            "none": {"auth_require_tls": False},
        }[self._security]
        self._controller = Controller(self, HOST, self._port, authenticator=self._sign_in, ready_timeout=60, **options)
        self._controller.start()

    def stop(self):
        if self._controller:
            self._controller.stop()
            self._controller = None

    def wait(self, count=1, timeout_s=60):
        deadline = time.monotonic() + timeout_s
        while len(self.messages) < count:
            assert time.monotonic() < deadline, f"{len(self.messages)} of {count} messages came"
            time.sleep(0.05)
        return self.messages

    def _sign_in(self, server, session, envelope, mechanism, given):
        self.passwords.append(given.password.decode())
        if (given.login.decode(), given.password.decode()) == (USERNAME, PASSWORD):
            return AuthResult(success=True)
        return AuthResult(success=False, handled=False, message=f"535 5.7.8 {given.password.decode()} is wrong")

    async def handle_RCPT(self, server, session, envelope, address, options):
        if self._security != "none" and not session.authenticated:
            return "530 5.7.0 Sign in first"
        if address in self.unknown_users:
            return "550 5.1.1 No such user here"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.envelopes.append(envelope.rcpt_tos)
        self.messages.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"


@contextmanager
def mail_server(folder, security="starttls", certified_as=HOST):
    server = MailServer(folder, security, certified_as)
    server.start()
    try:
        yield server
    finally:
        server.stop()
