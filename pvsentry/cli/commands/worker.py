import os
import signal
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pvsentry.cli.options import common
from pvsentry.cli.options.broker import (
    check_baseline,
    cluster_options,
    plan_options,
    positive_duration,
    use_one_thread,
)

if TYPE_CHECKING:
    from pvsentry.schemas.config import Config
    from pvsentry.streams.kafka.transport.cluster import Cluster
    from pvsentry.streams.kafka.transport.topics import Plan


def duration_option(flag: str, default: str, text: str) -> Callable[[Any], Any]:
    return click.option(
        flag,
        default=default,
        metavar="DURATION",
        show_default=True,
        help=text,
        callback=lambda context, option, value: positive_duration(flag, value),
    )


@click.command("worker")
@cluster_options
@click.option("--agents", metavar="A,B,...", help="Run only these of `pvsentry agents`.")
@common.config_options
@common.model_option
@plan_options
@click.option("--metrics", metavar="[HOST:]PORT", help="Serve /metrics and /health there.")
@duration_option("--stall-after", "60s", "No progress for this long fails the health check.")
@duration_option("--checkpoint-every", "10s", "About the work that a crash makes a worker repeat.")
@duration_option("--session-timeout", "10s", "A worker silent for this long loses its partitions.")
@click.option(
    "--snapshot-every",
    type=click.IntRange(1),
    default=6000,
    show_default=True,
    metavar="FRAMES",
    help="How often to leave a state from which a replay can start.",
)
def command(
    connect: Callable[[], "Cluster"],
    agents: str | None,
    config: "Config",
    model: Path | None,
    plan: "Plan",
    metrics: str | None,
    stall_after: float,
    checkpoint_every: float,
    session_timeout: float,
    snapshot_every: int,
) -> None:
    """Run the agents on Kafka. Start more workers to share the work.

    Settings given here apply to new streams. `pvsentry send` changes those of a running one.
    Plug-ins apply to all streams, from their next frame.
    """
    # Until it has partitions there is nothing to save. A container's first process needs a handler.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])

    from pvsentry.cli.output.service_log import log_to_terminal
    from pvsentry.streams.files.model_file import load_model
    from pvsentry.streams.kafka.admin import split
    from pvsentry.streams.kafka.admin.provision import provide, retention
    from pvsentry.streams.kafka.admin.rebuild import upgrade
    from pvsentry.streams.kafka.transport import topics
    from pvsentry.streams.kafka.transport.cluster import BrokerError, Refused
    from pvsentry.streams.kafka.worker import faust_app, restarts
    from pvsentry.streams.kafka.worker.health import Health
    from pvsentry.streams.kafka.worker.partition import Assignment
    from pvsentry.streams.kafka.worker.runner import Worker, logger
    from pvsentry.streams.kafka.worker.warm_up import warm_up

    use_one_thread()
    log_to_terminal(logger)

    names, fitted = split.parse_agents(agents), load_model(model) if model else None
    check_baseline(config)
    health = Health(stall_after, restarts.inherited_setback())
    if metrics:
        logger.info("Serving /metrics and /health at %s.", health.serve(metrics))
    cluster = connect()
    try:
        provide(cluster, topics.SHARED, plan)
        upgrade(cluster, logger.info)
        kept = retention(cluster)
        assignment = Assignment(
            split.claim(cluster, names),
            cluster.prefix,
            cluster.partitions,
            config,
            fitted,
            snapshot_every,
            (kept if kept > 0 else topics.DEFAULT_RETENTION) / 4,
        )
        worker = Worker(cluster, assignment, health, checkpoint_every)
        provide(cluster, [*worker.inputs, *worker.outputs], plan)
        logger.info("Running %s on %s.", ", ".join(assignment.role.agents), cluster.broker)
        if assignment.role.agents == split.EVERY_AGENT:
            warm_up()
        faust_app.run(worker, session_timeout)
    except Refused:
        raise
    except BrokerError as error:
        restarts.restart(error, health)
