"""After a failure a worker replaces its process, as Faust cannot be started twice in one."""

import json
import os
import signal
import sys
import time
from typing import NoReturn

from pvsentry.streams.kafka.transport.backoff import RESTARTED, pause_after
from pvsentry.streams.kafka.transport.cluster import BrokerError, Rejected
from pvsentry.streams.kafka.worker.health import Health, Setback
from pvsentry.streams.kafka.worker.runner import logger


def inherited_setback() -> Setback | None:
    try:
        return Setback(*json.loads(os.environ[RESTARTED]))
    except (KeyError, ValueError, TypeError):
        return None


def restart(error: BrokerError, health: Health) -> NoReturn:
    """Waits longer after each failure in a row, with the health check failing."""
    count = health.setback.failures + 1 if health.setback else 1
    health.setback = Setback(count, str(error)[:1000], count > 1 or isinstance(error, Rejected))
    health.restarting = True
    pause = pause_after(count)
    logger.warning("%s Starting again from the last checkpoint in %.0f s.", error, pause)
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    signal.signal(signal.SIGINT, lambda *_: os._exit(0))
    time.sleep(pause)
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])  # Until it is handled again.
    environment = os.environ | {RESTARTED: json.dumps(health.setback)}
    os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], environment)
