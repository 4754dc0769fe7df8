"""The commands' way to the API, by FIREDAMP_URL and FIREDAMP_API_KEY."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self
from urllib.parse import quote

import httpx

from firedamp.cli.errors import CommandError, listed
from firedamp.cli.terminal import warn
from firedamp.settings import Settings

_ATTEMPTS = 4
_LONGEST_WAIT_S = 30
# The reply to a large upload comes only once the whole file is in Kafka.
_TIMEOUT = httpx.Timeout(3600, connect=10)


class Refused(CommandError):
    """The API answered with an error."""

    def __init__(self, response: httpx.Response) -> None:
        super().__init__(_refusal(response))
        self.status = response.status_code


class Api:
    """Requests whose every failure is a CommandError."""

    def __init__(self, http: httpx.Client) -> None:
        self.http = http

    @classmethod
    @contextmanager
    def connect(cls) -> Iterator[Self]:
        settings = Settings()
        key = (settings.api_key or "").strip()
        if not key:
            raise CommandError("set FIREDAMP_API_KEY; `firedamp keys create` makes a key, and `firedamp up` prints one")
        if not (key.isascii() and key.isprintable()):
            raise CommandError("FIREDAMP_API_KEY holds characters that no key has")
        try:
            http = httpx.Client(base_url=settings.url, headers={"Authorization": f"Bearer {key}"}, timeout=_TIMEOUT)
        except httpx.InvalidURL as error:
            raise CommandError(f"FIREDAMP_URL is not an address: {error}") from None
        with http:
            yield cls(http)

    @staticmethod
    def site_path(site: str, *parts: object) -> str:
        return "/v1/sites/" + "/".join(quote(str(part), safe="", errors="replace") for part in (site, *parts))

    def request(self, method: str, path: str, *, repeatable: bool = False, **options: Any) -> httpx.Response:
        """Send a request, with the options of httpx. One that is `repeatable` is sent again through a short outage."""
        passing = (429, 503) if repeatable or method == "GET" else (429,)
        for attempts_left in reversed(range(_ATTEMPTS)):
            with self._reachable():
                response = self.http.request(method, path, **options)
            wait_s = response.headers.get("retry-after", "")
            if not (attempts_left and response.status_code in passing and wait_s.isdecimal()):
                break
            warn(f"{_refusal(response)} (trying again in {wait_s} s)")
            time.sleep(min(int(wait_s), _LONGEST_WAIT_S))
        if not response.is_success:
            raise Refused(response)
        if response.headers.get("content-type", "").startswith("text/html"):
            raise CommandError(f"{self._address} (FIREDAMP_URL) answers with a web page, not as Firedamp's API")
        return response

    def pages(self, path: str, **params: Any) -> Iterator[Any]:
        """Every item of a paged list."""
        while True:
            page = self.request("GET", path, params=params).json()
            yield from page["items"]
            if page["next"] is None:
                return
            params["cursor"] = page["next"]

    @property
    def _address(self) -> str:
        return str(self.http.base_url.copy_with(userinfo=b"")).rstrip("/")

    @contextmanager
    def _reachable(self) -> Iterator[None]:
        try:
            yield
        except httpx.RequestError as error:
            cause = str(error) or type(error).__name__
            raise CommandError(f"cannot reach the API at {self._address} (FIREDAMP_URL): {cause}") from None


def _refusal(response: httpx.Response) -> str:
    if not response.headers.get("content-type", "").startswith("application/problem+json"):
        return f"the server at FIREDAMP_URL answered {response.status_code} {response.reason_phrase}"
    problem = response.json()
    if len(errors := problem.get("errors", [])) > 1:
        return listed("the API refused this", [(error["field"], error["message"]) for error in errors])
    return str(problem["detail"]) + (" (FIREDAMP_API_KEY)" if response.status_code in (401, 403) else "")
