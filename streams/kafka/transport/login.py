"""Tries a SASL login with aiokafka, as kafka-python reports a refused one as a time-out."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from aiokafka import errors
from aiokafka.conn import create_conn

logging.getLogger("aiokafka").addHandler(logging.NullHandler())


def is_refused(host: str, port: int, options: dict[str, Any], timeout: float) -> bool:
    """False for any other trouble, which the client that follows will meet too."""

    async def log_in() -> None:
        own = {key: value for key, value in options.items() if key != "bootstrap_servers"}
        (await asyncio.wait_for(create_conn(host, port, **own), timeout)).close()

    try:
        with ThreadPoolExecutor(1) as thread:  # The caller's may have an event loop.
            thread.submit(asyncio.run, log_in()).result()
    except (errors.SaslAuthenticationFailed, errors.UnsupportedSaslMechanismError):
        return True
    except (errors.KafkaError, OSError):
        pass
    return False
