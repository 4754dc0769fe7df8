"""Tokens for SASL/OAUTHBEARER: from an OAuth 2 token endpoint, from a command, or from a file."""

import asyncio
import base64
import logging
import re
import shlex
import ssl
import subprocess
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote_plus

import httpx
import orjson
from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaError

from firedamp.settings import Settings

log = logging.getLogger(__name__)

_FETCH_TIMEOUT_S = 15
_RETRY_S = 1
_RENEW_WITHIN_S = 300  # so that a token that was revoked is not offered for hours
_ASSUMED_LIFE_S = 60  # of a token that does not say
_USABLE_SHARE = 0.9  # of its life, since clocks differ
_RENEW_AT_SHARE = 0.5
_SHOWN_CHARACTERS = 300
_BEARER = re.compile(r"[A-Za-z0-9._~+/-]+=*")

_shared: dict[tuple[object, ...], "Tokens"] = {}


class NoToken(KafkaError):  # type: ignore[misc]
    """To aiokafka, a connection that failed."""

    retriable = True


class Token(NamedTuple):
    text: str
    life_s: float


def tokens(settings: Settings) -> "Tokens":
    """One provider for all the clients of a process, which then share each token."""
    key = tuple(value for name, value in settings if name.startswith(("kafka_oauth_", "kafka_ssl_ca_")))
    if key not in _shared:
        pairs = settings.kafka_oauth_extensions.split(",") if settings.kafka_oauth_extensions else []
        _shared[key] = Tokens(_source(settings), dict(pair.split("=", 1) for pair in pairs))
    return _shared[key]


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """aiokafka asks for a token at each new connection. One that is half spent is renewed without making it wait."""

    def __init__(self, fetch: Callable[[], Token], extensions: dict[str, str]) -> None:
        self._fetch = fetch
        self._extensions = extensions
        self._text = ""
        self._renew_at = 0.0
        self._usable_until = 0.0
        self._renewal: Future[None] | None = None

    def extensions(self) -> dict[str, str]:
        return self._extensions

    async def token(self) -> str:
        if time.time() >= self._renew_at and (self._renewal is None or self._renewal.done()):
            self._renewal = Future()
            self._renewal.set_running_or_notify_cancel()  # it outlives a caller that gives up
            threading.Thread(target=self._renew, args=[self._renewal], name="oauth", daemon=True).start()
        if time.time() >= self._usable_until and self._renewal:
            await asyncio.wrap_future(self._renewal)
        if time.time() >= self._usable_until:
            raise NoToken("there is no OAuth token; the log says why")
        return self._text

    def _renew(self, renewal: Future[None]) -> None:
        try:
            token = self._fetch()
            now = time.time()
            self._text = token.text
            self._usable_until = now + _USABLE_SHARE * token.life_s
            self._renew_at = now + min(_RENEW_AT_SHARE * token.life_s, _RENEW_WITHIN_S)
        except Exception as error:
            self._renew_at = time.time() + _RETRY_S
            log.error("cannot get an OAuth token for Kafka", extra={"error": str(error) or repr(error)})
        finally:
            renewal.set_result(None)


def _source(settings: Settings) -> Callable[[], Token]:
    if settings.kafka_oauth_token_file:
        return partial(_from_file, settings.kafka_oauth_token_file)
    if settings.kafka_oauth_token_command:
        return partial(_from_command, settings.kafka_oauth_token_command)
    return partial(_from_endpoint, settings)


def _from_file(path: Path) -> Token:
    return _checked(path.read_text("utf-8"), "FIREDAMP_KAFKA_OAUTH_TOKEN_FILE")


def _from_command(command: str) -> Token:
    """Errors leave out the command's words, which may hold a secret."""
    setting = "FIREDAMP_KAFKA_OAUTH_TOKEN_COMMAND"
    try:
        done = subprocess.run(
            shlex.split(command), stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=_FETCH_TIMEOUT_S
        )
    except subprocess.TimeoutExpired:
        raise ValueError(f"{setting} did not end within {_FETCH_TIMEOUT_S} s") from None
    if done.returncode:
        raise ValueError(f"{setting} ended with status {done.returncode}: {done.stderr.strip()[-_SHOWN_CHARACTERS:]}")
    return _checked(done.stdout, setting)


def _from_endpoint(settings: Settings) -> Token:
    """The client credentials grant of RFC 6749."""
    setting = "FIREDAMP_KAFKA_OAUTH_TOKEN_URL"
    trust = ssl.create_default_context()
    if settings.kafka_ssl_ca_file:
        trust.load_verify_locations(settings.kafka_ssl_ca_file)
    form = {"grant_type": "client_credentials"}
    if settings.kafka_oauth_scope:
        form["scope"] = settings.kafka_oauth_scope
    client = quote_plus(settings.kafka_oauth_client_id), quote_plus(settings.kafka_oauth_client_secret)
    try:
        reply = httpx.post(
            settings.kafka_oauth_token_url, data=form, auth=client, verify=trust, timeout=_FETCH_TIMEOUT_S
        )
    except httpx.HTTPError as error:
        raise ValueError(f"{setting} does not answer: {error!r}") from None
    if not reply.is_success:
        raise ValueError(f"{setting} answered {reply.status_code}: {reply.text[:_SHOWN_CHARACTERS]}")
    try:
        grant = reply.json()
        text = str(grant["access_token"])
        life_s = float(grant["expires_in"]) if grant.get("expires_in") else None
    except (ValueError, LookupError, TypeError):
        raise ValueError(f"{setting} did not answer with an access_token in JSON") from None
    return _checked(text, setting, life_s)


def _checked(text: str, setting: str, life_s: float | None = None) -> Token:
    text = text.strip()
    if not _BEARER.fullmatch(text):
        raise ValueError(f"{setting} must give a token and nothing else")
    if life_s is None:
        life_s = _life_s(text)
    if life_s <= 0:
        raise ValueError(f"{setting} gave a token that expired {-life_s:.0f} s ago")
    return Token(text, life_s)


def _life_s(token: str) -> float:
    """By its `exp` claim, if it is a JSON web token."""
    try:
        claims = orjson.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
        return float(claims["exp"]) - time.time()
    except (ValueError, LookupError, TypeError):
        return _ASSUMED_LIFE_S
