"""JSON logs on standard error. No line holds an account's values."""

import datetime as dt
import json
import logging
import re
import traceback
from contextvars import ContextVar
from typing import Any, NamedTuple

_logger = logging.getLogger("tallycard")
#: W3C Trace Context. Ids of zeros and version ff are invalid, and a later version may add parts.
_TRACEPARENT = re.compile(
    rb"(?!ff)(?:00(?=.{53}$)|(?!00)[0-9a-f]{2})-(?!0{32})([0-9a-f]{32})"
    rb"-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}(?:-|$)"
)


class Caller(NamedTuple):
    """Who sent a request: the name of its API key, and the id of its trace."""

    key_name: str | None = None
    trace_id: str | None = None


UNKNOWN_CALLER = Caller()
#: The caller of the request in hand. Each line of both logs carries what is known of it.
caller = ContextVar("caller", default=UNKNOWN_CALLER)


def trace_id(traceparent: bytes | None) -> str | None:
    """The trace id in a `traceparent` header. One that is not valid is ignored."""
    found = traceparent and _TRACEPARENT.match(traceparent)
    return found[1].decode() if found else None


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = dt.datetime.fromtimestamp(record.created, dt.UTC)
        line = {
            "time": time.isoformat("T", "milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage().strip(),
            "pid": record.process,
            **getattr(record, "details", {}),
            **{key: value for key, value in caller.get()._asdict().items() if value},
        }
        if record.exc_info and (error := record.exc_info[1]):
            line |= where(error)
        return json.dumps(line, default=str)


CONFIG: dict[str, Any] = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"json": {"()": JsonFormatter}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "json"}},
    "loggers": {"tallycard": {"level": "INFO"}, "uvicorn.error": {"level": "WARNING"}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
}


def info(message: str, **details: object) -> None:
    _logger.info(message, extra={"details": details})


def error(message: str, **details: object) -> None:
    _logger.error(message, extra={"details": details})


def where(error: BaseException) -> dict[str, object]:
    """An exception's type and its path through the code. Its message could quote an account."""
    frames = traceback.extract_tb(error.__traceback__)
    return {
        "error": type(error).__name__,
        "traceback": [f"{frame.filename}:{frame.lineno} in {frame.name}" for frame in frames],
    }
