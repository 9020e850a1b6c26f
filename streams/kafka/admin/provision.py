"""Makes the topics, or checks those that exist. Many processes may do so at once."""

import time
from collections.abc import Iterable

from kafka import errors
from kafka.admin import ConfigResource, ConfigResourceType

from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.transport import topics
from pvsentry.streams.kafka.transport.cluster import REQUEST_TIMEOUT, BrokerError, Cluster
from pvsentry.streams.kafka.transport.topics import ENROLMENTS, FRAMES, Plan


def provide(cluster: Cluster, names: Iterable[str], plan: Plan | None = None) -> None:
    """The frames topic comes first, as whoever makes it settles the number of partitions."""
    plan, names = plan or Plan(), list(dict.fromkeys((FRAMES, ENROLMENTS, *names)))
    with cluster.errors("make its topics"):
        _create(cluster, [FRAMES], plan.partitions or topics.DEFAULT_PARTITIONS, plan)
        partitions = cluster.partitions
        if plan.partitions not in (None, partitions):
            raise InputError(
                f"{cluster.name(FRAMES)} has {partitions} partitions, not {plan.partitions}, and "
                f"streams cannot move between them. Give --partitions {partitions}, or start a "
                "second installation under another --prefix."
            )
        replication = _replication(cluster)
        if plan.replication not in (None, replication):
            raise InputError(
                f"{cluster.name(FRAMES)} has {replication} replicas, not {plan.replication}. Leave "
                "out --replication, or change it with Kafka's kafka-reassign-partitions."
            )
        kept = plan.retention or retention(cluster)
        _create(cluster, names, partitions, Plan(partitions, replication, kept))
        for name in names:
            if name not in topics.ANY_WIDTH and cluster.width(name) < partitions:
                raise InputError(
                    f"{cluster.name(name)} has {cluster.width(name)} partitions and needs "
                    f"{partitions}. Add the rest with Kafka's kafka-topics --alter."
                )
        _adjust(cluster, names, kept, change_retention=plan.retention is not None)


def retention(cluster: Cluster) -> float:
    """Seconds for which frames are kept; negative if for ever."""
    own = _own_settings(cluster, [FRAMES])[FRAMES]
    if "retention.ms" not in own:
        return topics.DEFAULT_RETENTION
    return int(own["retention.ms"]) / 1000


def _create(cluster: Cluster, names: list[str], partitions: int, plan: Plan) -> None:
    missing = [name for name in names if not cluster.width(name)]
    if not missing:
        return
    brokers = len(cluster.admin.describe_cluster()["brokers"])
    if (plan.replication or 1) > brokers > 0:
        raise InputError(f"The cluster has {brokers} brokers. Give a --replication of no more.")
    wanted = {
        cluster.name(name): {
            "num_partitions": 1 if name in topics.UNDIVIDED else partitions,
            "replication_factor": plan.replication or min(3, max(1, brokers)),
            "configs": topics.settings(name, plan.retention or topics.DEFAULT_RETENTION),
        }
        for name in missing
    }
    for made in cluster.admin.create_topics(wanted, raise_errors=False)["topics"]:
        if made["error_code"] not in (0, errors.TopicAlreadyExistsError.errno):
            raise errors.for_code(made["error_code"])(made["error_message"])
    deadline = time.monotonic() + 2 * REQUEST_TIMEOUT
    while not all(cluster.width(name) for name in missing):
        if time.monotonic() > deadline:
            raise BrokerError(f"Kafka at {cluster.broker} did not finish making the topics.")
        time.sleep(0.05)


def _replication(cluster: Cluster) -> int:
    (frames,) = cluster.admin.describe_topics([cluster.name(FRAMES)])
    return len(frames["partitions"][0]["replica_nodes"])


def _adjust(cluster: Cluster, names: list[str], kept: float, change_retention: bool) -> None:
    """Fills in what a topic made by another program lacks. What its owner set stays."""
    changes = []
    for name, own in _own_settings(cluster, names).items():
        if name == FRAMES and "compact" in own.get("cleanup.policy", ""):
            raise InputError(
                f"{cluster.name(name)} is compacted, which would delete all but each stream's "
                "last frame. Set its cleanup.policy to delete."
            )
        wanted = topics.settings(name, kept)
        if change_retention and topics.expires(name):
            own = {key: value for key, value in own.items() if wanted.get(key) == value}
        if lacking := {key: value for key, value in wanted.items() if key not in own}:
            changes.append(ConfigResource(ConfigResourceType.TOPIC, cluster.name(name), lacking))
    if changes:
        cluster.admin.alter_configs(changes, raise_on_unknown=False)


def _own_settings(cluster: Cluster, names: list[str]) -> dict[str, dict[str, str]]:
    resources = [ConfigResource(ConfigResourceType.TOPIC, cluster.name(name)) for name in names]
    found = cluster.admin.describe_configs(resources)["topic"]
    return {
        name: {
            key: setting["value"]
            for key, setting in found.get(cluster.name(name), {}).items()
            if setting["config_source"] == "DYNAMIC_TOPIC_CONFIG"
        }
        for name in names
    }
