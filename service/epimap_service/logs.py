"""Logs as one JSON object a line, on standard error."""

import json
import logging
import re
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

from epimap_service.settings import Settings

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_EXTRAS = ("job_id", "chunk", "attempt", "method", "path", "status", "seconds")


def _redactor(secrets: Iterable[str]) -> Callable[[str], str]:
    # A short secret is hidden only as a whole word, or a key such as "a" would garble everything.
    patterns = [
        re.escape(secret) if len(secret) >= 8 else rf"(?<!\w){re.escape(secret)}(?!\w)"
        for secret in sorted(secrets, key=len, reverse=True)
    ]
    if not patterns:
        return str
    pattern = re.compile("|".join(patterns))
    return lambda text: pattern.sub("[hidden]", text)


class _JsonLines(logging.Formatter):
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._redact = _redactor(settings.secrets)

    def format(self, record: logging.LogRecord) -> str:
        told: dict[str, Any] = {"message": record.getMessage(), "request_id": request_id.get()}
        told |= {name: getattr(record, name, None) for name in _EXTRAS}
        if record.exc_info:
            told["exception"] = self.formatException(record.exc_info)
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
        }
        for name, value in told.items():
            if value is not None:
                line[name] = self._redact(value) if isinstance(value, str) else value
        return json.dumps(line)


def configure(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines(settings))
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    logging.basicConfig(handlers=[handler], level=max(level, logging.INFO), force=True)
    logging.captureWarnings(True)
    for name in ("epimap_service", "epimap_workers", "celery"):
        logging.getLogger(name).setLevel(level)
    # These would add two lines to each chunk's own.
    for name in ("celery.worker.strategy", "celery.app.trace"):
        logging.getLogger(name).setLevel(max(level, logging.WARNING))
