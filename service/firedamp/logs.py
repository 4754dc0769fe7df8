"""Logs as JSON lines on standard error. Fields passed as ``extra`` become keys of the line."""

import json
import logging
import sys
from datetime import UTC, datetime

from firedamp.settings import Settings

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
_REPEAT_AFTER_S = 60
_to_json = json.JSONEncoder(default=str).encode


class JsonLines(logging.Formatter):
    """One line a record, in ASCII, so that users' text can neither forge a line nor steer a terminal."""

    def format(self, record: logging.LogRecord) -> str:
        line = {key: value for key, value in vars(record).items() if key not in _BUILT_IN}
        head = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return _to_json(head | line)


class Seldom(logging.Filter):
    """Lets each of a library's messages through once a minute. aiokafka logs an outage ten times a second."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._told: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if not super().filter(record):
            return True
        place = record.pathname, record.lineno
        if due := record.created - self._told.get(place, 0) >= _REPEAT_AFTER_S:
            self._told[place] = record.created
        return due


def configure(settings: Settings) -> None:
    """Send the whole process's logging to standard error."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonLines())
    logging.basicConfig(level=settings.log_level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    if settings.log_level != "debug":
        logging.getLogger("aiokafka").setLevel(logging.ERROR)
        handler.addFilter(Seldom("aiokafka"))
        for chatty in ("alembic", "httpx"):
            logging.getLogger(chatty).setLevel(logging.WARNING)
