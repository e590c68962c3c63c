"""Log lines: readable or JSON, and always one line for each message."""

import json
import logging
from datetime import UTC, datetime

from node.settings.model import Settings


class _Formatter(logging.Formatter):
    def __init__(self, node_id: str, as_json: bool) -> None:
        super().__init__()
        self._node_id, self._as_json = node_id, as_json

    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        when, message = when.replace("+00:00", "Z"), record.getMessage()
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_json:
            line = {"time": when, "level": record.levelname.lower(), "node": self._node_id}
            line |= {"source": record.name, "message": message}
            return json.dumps(line | ({"exception": trace} if trace else {}))
        text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)
        return f"{when} {record.levelname:<7} {text}" + (f"\n{trace}" if trace else "")


def configure(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(settings.node.id, settings.logging.format == "json"))
    logging.basicConfig(level=settings.logging.level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
