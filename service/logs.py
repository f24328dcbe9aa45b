"""Logging, as one JSON object a line on standard error, with no sponsor keys or deal terms."""

import logging
import sys
import traceback
from typing import Any

import structlog
from structlog.typing import EventDict

log = structlog.get_logger()


def configure_logs(level: str) -> None:
    """Send our events, libraries' records and Python's warnings through one format."""
    steps: list[Any] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", key="time"),
        _without_message,
    ]
    render = structlog.processors.JSONRenderer()
    structlog.configure(
        processors=[*steps, render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
        cache_logger_on_first_use=True,
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(processor=render, foreign_pre_chain=steps)
    )
    library_level = logging.ERROR if level == "error" else logging.WARNING
    logging.basicConfig(handlers=[handler], level=library_level, force=True)
    logging.captureWarnings(True)


def _without_message(_logger: Any, _method: str, event: EventDict) -> EventDict:
    """Replace a logged exception by its type and traceback, as its message may quote a request."""
    error = event.pop("exc_info", None)
    if isinstance(error, tuple):
        error = error[1]
    if isinstance(error, BaseException):
        frames = traceback.extract_tb(error.__traceback__)
        event["exception"] = type(error).__name__
        event["traceback"] = [f"{f.filename}:{f.lineno} in {f.name}" for f in frames]
    return event
