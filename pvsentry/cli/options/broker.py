"""The flags and first steps that the commands which use Kafka share."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pvsentry.schemas.durations import parse_duration
from pvsentry.streams.kafka.transport.backoff import RESTARTED

if TYPE_CHECKING:
    from pvsentry.schemas.config import Config


def cluster_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds --broker, --prefix, --security and --wait. The command gets `connect`, to call."""

    @click.option(
        "--broker",
        required=True,
        metavar="HOST:PORT",
        envvar="PVSENTRY_BROKER",
        show_envvar=True,
        help="Kafka's address. Separate several with commas.",
    )
    @click.option(
        "--prefix",
        default="pvsentry",
        metavar="NAME",
        envvar="PVSENTRY_PREFIX",
        show_envvar=True,
        help="What the topics' names begin with, so that installations can share a cluster.",
    )
    @click.option(
        "--security",
        type=click.Path(path_type=Path),
        envvar="PVSENTRY_SECURITY",
        show_envvar=True,
        help="A TOML file of TLS and SASL settings. PVSENTRY_KAFKA_* give the same.",
    )
    @click.option(
        "--wait",
        default="3s",
        metavar="DURATION",
        show_default=True,
        help="How long to go on trying, at the start, while no broker answers.",
    )
    @functools.wraps(command)
    def connected(
        *args: Any, broker: str, prefix: str, security: Path | None, wait: str, **kwargs: Any
    ) -> Any:
        from pvsentry.streams.kafka.transport.cluster import Cluster

        seconds = float("inf") if RESTARTED in os.environ else parse_duration(wait)
        connect = functools.partial(Cluster, broker, prefix, security, seconds)
        return command(*args, connect=connect, **kwargs)

    return connected


def plan_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds --partitions, --replication and --retention. The command gets them as `plan`."""

    @click.option(
        "--partitions",
        type=click.IntRange(1, 10_000),
        help="Of new topics: 8 by default. It bounds the workers of a stage, and cannot change.",
    )
    @click.option(
        "--replication",
        type=click.IntRange(1, 100),
        help="Of new topics: by default 3, or the number of brokers if that is less.",
    )
    @click.option("--retention", metavar="DURATION", help="How long to keep frames: 7d at first.")
    @functools.wraps(command)
    def planned(
        *args: Any,
        partitions: int | None,
        replication: int | None,
        retention: str | None,
        **kwargs: Any,
    ) -> Any:
        from pvsentry.streams.kafka.transport.topics import Plan

        kept = None if retention is None else positive_duration("--retention", retention)
        return command(*args, plan=Plan(partitions, replication, kept), **kwargs)

    return planned


def positive_duration(flag: str, text: str) -> float:
    if not (seconds := parse_duration(text)):
        raise click.BadParameter("it must be longer than 0 s.", param_hint=flag)
    return seconds


def check_baseline(config: "Config") -> None:
    from pvsentry.models.detection.learning import SHORTEST_BASELINE

    if (baseline := config.settings.baseline) and baseline < SHORTEST_BASELINE:
        raise click.UsageError(
            f"A baseline of {baseline:g}s is too short to learn from. Give at least "
            f"{SHORTEST_BASELINE:g}s, or a --model."
        )


def use_one_thread() -> None:
    """The matrices are small, and threads could round a replay's sums unlike a worker's."""
    from threadpoolctl import threadpool_limits

    # SciPy may be loaded later.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    threadpool_limits(1)
