"""Makes the topics, or checks those that exist. Many processes may do so at once."""

import time
from collections.abc import Iterable

from kafka import errors

from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.admin.topic_settings import adjust, logger, read_configs, required
from pvsentry.streams.kafka.transport import topics
from pvsentry.streams.kafka.transport.cluster import (
    REQUEST_TIMEOUT,
    BrokerError,
    Cluster,
    Refused,
    raise_for,
)
from pvsentry.streams.kafka.transport.topics import ENROLMENTS, FRAMES, Plan

_BAD_SETTINGS = (errors.InvalidConfigurationError.errno, errors.PolicyViolationError.errno)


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
        adjust(cluster, names, kept, change_retention=plan.retention is not None)


def retention(cluster: Cluster) -> float:
    """Seconds for which frames are kept; negative if for ever."""
    frames = read_configs(cluster, [FRAMES]).get(FRAMES)
    if not frames or "retention.ms" not in frames.effective:
        return topics.DEFAULT_RETENTION
    return int(frames.effective["retention.ms"]) / 1000


def _create(cluster: Cluster, names: list[str], partitions: int, plan: Plan) -> None:
    missing = [name for name in names if not cluster.width(name)]
    if not missing:
        return
    described = cluster.patiently("describe itself", lambda: cluster.admin.describe_cluster())
    brokers = len(described["brokers"])
    if (plan.replication or 1) > brokers > 0:
        raise InputError(f"The cluster has {brokers} brokers. Give a --replication of no more.")
    shape = Plan(partitions, plan.replication or min(3, max(1, brokers)))
    kept = plan.retention or topics.DEFAULT_RETENTION
    refused = _request(cluster, {name: topics.settings(name, kept) for name in missing}, shape)
    if fussy := [name for name, (code, _) in refused.items() if code in _BAD_SETTINGS]:
        reason = refused[fussy[0]][1]
        least = {name: _least_settings(name, kept) for name in fussy}
        refused = {name: why for name, why in refused.items() if name not in fussy}
        if not (again := _request(cluster, least, shape)):
            logger.warning("Kafka rejected some tuning, so the topics do without it: %s", reason)
        refused |= again
    for name, (code, words) in refused.items():
        if code == errors.TopicAuthorizationFailedError.errno:
            raise Refused(
                f"Kafka at {cluster.broker} lacks {', '.join(map(cluster.name, refused))}, and "
                "does not let this user make topics. Have an administrator run `pvsentry topics`."
            )
        if code in _BAD_SETTINGS:
            raise Refused(
                f"Kafka at {cluster.broker} will not make {cluster.name(name)}: {words}. Choose "
                "--partitions, --replication and --retention to suit, or make the topics as "
                "docs/clusters.md says."
            )
        raise_for(code, f"{cluster.name(name)}: {words}")
    deadline = time.monotonic() + 2 * REQUEST_TIMEOUT
    while not all(cluster.width(name) for name in missing):
        if time.monotonic() > deadline:
            raise BrokerError(f"Kafka at {cluster.broker} did not finish making the topics.")
        time.sleep(0.05)


def _least_settings(name: str, kept: float) -> dict[str, str]:
    own = (
        {"retention.ms": topics.settings(name, kept)["retention.ms"]}
        if topics.expires(name)
        else {}
    )
    return own | required(name)


def _request(
    cluster: Cluster, settings: dict[str, dict[str, str]], shape: Plan
) -> dict[str, tuple[int, str]]:
    """Asks for topics. Returns the code and the words of each refusal."""
    wanted = {
        cluster.name(name): {
            "num_partitions": 1 if name in topics.UNDIVIDED else shape.partitions,
            "replication_factor": shape.replication,
            "configs": configs,
        }
        for name, configs in settings.items()
    }

    def ask() -> dict[str, tuple[int, str]]:
        refused = {}
        for made in cluster.admin.create_topics(wanted, raise_errors=False)["topics"]:
            code, words = made["error_code"], (made["error_message"] or "").rstrip(".")
            if issubclass(errors.for_code(code), errors.RetriableError):
                raise_for(code, words)
            if code not in (0, errors.TopicAlreadyExistsError.errno):
                refused[made["name"].removeprefix(cluster.name(""))] = code, words
        return refused

    return cluster.patiently("make its topics", ask)


def _replication(cluster: Cluster) -> int:
    def ask() -> int:
        if not (frames := cluster.describe(FRAMES)) or not frames["partitions"]:
            raise errors.UnknownTopicOrPartitionError(cluster.name(FRAMES))  # On this broker, yet.
        return len(frames["partitions"][0]["replica_nodes"])

    return cluster.patiently(f"describe {cluster.name(FRAMES)}", ask)
