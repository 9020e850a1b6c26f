"""Notices and progress. Both go to standard error, which leaves standard output to the result."""

import io
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_FOR = 2.0
"""Seconds before progress is shown, so that a short file shows none."""
LOG_EVERY = 10.0


def printable(text: str) -> str:
    """Keeps a name in a user's file from steering the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def allow_any_text() -> None:
    """A console may lack the letters of a unit's name. A pipe or a file gets UTF-8, as JSON is."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def notify(notice: str) -> None:
    erase = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(f"{erase}note: {printable(notice)}", file=sys.stderr)


def announce_compiling() -> None:
    """Says once why a first run is slow."""
    logger = logging.getLogger("pvsentry.models.compiled")

    def announce(record: logging.LogRecord) -> bool:
        logger.setLevel(logging.WARNING)
        notify("compiling the numerics. That takes up to a minute, the first time only.")
        return False

    logger.setLevel(logging.INFO)
    logger.addFilter(announce)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Shows the fraction done: in place on a terminal, and as an occasional line in a log."""
    live = sys.stderr.isatty()
    due = time.monotonic() + QUIET_FOR * (1 if live else 5)

    def show(fraction: float) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + (0.2 if live else LOG_EVERY)
            line = f"{printable(label)}: {fraction:.0%}"
            print(f"\r\x1b[K{line}" if live else f"{line}\n", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if live:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
