"""The log of a command that runs until it is stopped. It goes to standard error."""

import logging
import time

from pvsentry.cli.output.terminal import printable

REPEAT_AFTER = 60.0
LIBRARY_LEVELS = {
    "faust": logging.ERROR,
    "mode": logging.ERROR,
    "asyncio": logging.ERROR,
    "aiokafka": logging.WARNING,
}


class _Line(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        source = record.name.partition(".")[0]
        text = record.getMessage()
        if source != "pvsentry":
            text = f"{source}: {' '.join(text.split())[:500]}"
        return f"{self.formatTime(record)} {printable(text)}"


class _Seldom(logging.Filter):
    """Clients report each retry, many times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._said_at: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        place, now = (record.pathname, record.lineno), time.monotonic()
        if now - self._said_at.get(place, -REPEAT_AFTER) < REPEAT_AFTER:
            return False
        self._said_at[place] = now
        return True


def log_to_terminal(logger: logging.Logger) -> None:
    """Our own messages, and the trouble that the Kafka clients meet."""
    ours, theirs = logging.StreamHandler(), logging.StreamHandler()
    for handler in (ours, theirs):
        handler.setFormatter(_Line())
    theirs.addFilter(_Seldom())
    logger.handlers = [ours]
    logger.setLevel(logging.INFO)
    for name, level in LIBRARY_LEVELS.items():
        logging.getLogger(name).handlers = [theirs]
        logging.getLogger(name).setLevel(level)
