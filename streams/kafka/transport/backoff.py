"""How long to wait before trying again."""

import random

LONGEST_PAUSE = 60.0
RESTARTED = "PVSENTRY_RESTARTED"
"""Holds the failure after which a worker started again. It then waits for its broker for ever."""


def pause_after(failures: int) -> float:
    """Seconds, doubling from about 1. Chance keeps many processes from returning at once."""
    return min(2.0 ** min(failures - 1, 10), LONGEST_PAUSE) * random.uniform(0.8, 1)
