from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from pvsentry.cli.options.broker import cluster_options, plan_options

if TYPE_CHECKING:
    from pvsentry.streams.kafka.transport.cluster import Cluster
    from pvsentry.streams.kafka.transport.topics import Plan


@click.command("topics")
@cluster_options
@plan_options
@click.option(
    "--agents",
    "stages",
    multiple=True,
    metavar="A,B,...",
    help="A set that workers will be given as --agents. Repeat it for each.",
)
def command(connect: Callable[[], "Cluster"], plan: "Plan", stages: tuple[str, ...]) -> None:
    """Make every topic, or check those that exist, and list them.

    Run it as an administrator, and the other commands need no right to make or change topics.
    """
    from pvsentry.alarms.records import ACTIONS, LAPSES, RECEIPTS
    from pvsentry.cli.output.tables import print_table
    from pvsentry.streams.kafka.admin.provision import provide
    from pvsentry.streams.kafka.admin.split import Role, parse_agents, read_split
    from pvsentry.streams.kafka.admin.topic_settings import read_configs
    from pvsentry.streams.kafka.transport import topics
    from pvsentry.streams.kafka.worker.runner import inputs_of, outputs_of

    with connect() as cluster:
        split = read_split(cluster)
        roles = [Role(parse_agents(text), split.epoch) for text in stages]
        roles = roles or list(split.roles) or [Role(parse_agents(None), split.epoch)]
        own = (name for role in roles for name in (*inputs_of(role), *outputs_of(role)))
        names = sorted({*topics.SHARED, topics.SOURCES, ACTIONS, LAPSES, RECEIPTS, *own})
        provide(cluster, names, plan)
        configs = read_configs(cluster, names)
        rows = [
            (cluster.name(name), str(cluster.width(name)), kept(configs[name].effective))
            if name in configs
            else (cluster.name(name), str(cluster.width(name)), "not shown to this user")
            for name in names
        ]
    print_table(("Topic", "Partitions", "Kept"), rows)


def kept(settings: dict[str, str]) -> str:
    if "compact" in settings.get("cleanup.policy", ""):
        return "compacted"
    hours, size = (
        int(settings.get("retention.ms", -1)) / 3.6e6,
        settings.get("retention.bytes", "-1"),
    )
    time = "for ever" if hours < 0 else f"{hours / 24:g} d" if hours >= 24 else f"{hours:.3g} h"
    return time if int(size) < 0 else f"{time}, up to {int(size) / 1e6:g} MB a partition"
