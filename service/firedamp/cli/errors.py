"""Failures that a user can mend, as a message and exit status 1 instead of a traceback."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from firedamp.cli.terminal import warn


class CommandError(Exception):
    """Ends a command with this message."""


@contextmanager
def explained() -> Iterator[None]:
    """Turn such a failure into its message. Any other is a fault of ours and keeps its traceback."""
    try:
        yield
    except Exception as exc:
        message = explain(exc)
        if message is None:
            raise
        warn(message, label="Error")
        raise SystemExit(1) from None


def explain(exc: BaseException) -> str | None:
    if isinstance(exc, CommandError):
        return str(exc)
    if isinstance(exc, BaseExceptionGroup):
        return explain(exc.exceptions[0])
    if isinstance(exc, OSError) and exc.filename:
        return f"{exc.filename}: {exc.strerror}"
    return _explain_input(exc) or _explain_server(exc)


def _explain_input(exc: BaseException) -> str | None:
    from pydantic import ValidationError

    from firedamp.ingest.files import FileError
    from firedamp.settings import SettingsError
    from firedamp.site import SiteError

    if isinstance(exc, SiteError):
        return listed("the site document is not valid", exc.problems)
    if isinstance(exc, FileError | SettingsError):
        return str(exc)
    if isinstance(exc, ValidationError) and exc.title == "Settings":
        # The values stay out of the message: they include passwords.
        faults = [
            (f"FIREDAMP_{error['loc'][0]}".upper() if error["loc"] else "", error["msg"].removeprefix("Value error, "))
            for error in exc.errors()
        ]
        return listed("the settings are not valid", faults)
    return None


def _explain_server(exc: BaseException) -> str | None:
    from firedamp.ingest.producer import KafkaUnavailable
    from firedamp.store.database import UNDEFINED_TABLE, is_outage

    cause = getattr(exc, "orig", None) or exc
    sqlstate = getattr(cause, "sqlstate", None) or ""
    if isinstance(exc, KafkaUnavailable):
        return f"cannot use Kafka (FIREDAMP_KAFKA_BOOTSTRAP): {exc}"
    if sqlstate == UNDEFINED_TABLE:
        return "the database lacks Firedamp's tables; run `firedamp migrate`"
    if is_outage(exc) or sqlstate.startswith(("28", "3D")):  # sign-in refused, no such database
        return f"cannot use the database (FIREDAMP_DATABASE_URL): {str(cause) or type(cause).__name__}"
    return None


def listed(heading: str, faults: Iterable[tuple[str, str]]) -> str:
    """A heading, then one line for each (field, message)."""
    return "\n".join([f"{heading}:", *(f"  {field}: {text}" if field else f"  {text}" for field, text in faults)])
