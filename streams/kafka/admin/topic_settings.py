"""Checks and mends the settings of topics, whoever made them."""

import logging
import os
from dataclasses import dataclass

from kafka import errors
from kafka.admin import ConfigResource, ConfigResourceType

from pvsentry.schemas.errors import InputError
from pvsentry.streams.kafka.transport import topics
from pvsentry.streams.kafka.transport.cluster import Cluster, error_code, raise_for

MAY_EXPIRE = "PVSENTRY_MAY_EXPIRE"
"""Names the topics whose owner means them to expire, although we would keep them for ever."""

logger = logging.getLogger("pvsentry.topics")


@dataclass
class TopicConfig:
    effective: dict[str, str]
    own: set[str]
    """The keys that are set on the topic, and not taken from the cluster's defaults."""


def required(topic: str) -> dict[str, str]:
    wanted = topics.required_settings(topic)
    if topic in {name.strip() for name in os.environ.get(MAY_EXPIRE, "").split(",")}:
        return {key: value for key, value in wanted.items() if not key.startswith("retention.")}
    return wanted


def read_configs(cluster: Cluster, names: list[str]) -> dict[str, TopicConfig]:
    """Leaves out the topics whose settings this user may not see."""

    def ask() -> dict[str, TopicConfig]:
        resources = [ConfigResource(ConfigResourceType.TOPIC, cluster.name(name)) for name in names]
        answer, found = cluster.admin.describe_configs(resources, config_filter="all")["topic"], {}
        for name in names:
            if settings := answer.get(cluster.name(name)):
                own = {
                    k for k, s in settings.items() if s["config_source"] == "DYNAMIC_TOPIC_CONFIG"
                }
                found[name] = TopicConfig({k: s["value"] or "" for k, s in settings.items()}, own)
            elif _may(cluster, name, "DESCRIBE_CONFIGS"):  # The client hides the error.
                raise errors.UnknownTopicOrPartitionError(f"no settings of {cluster.name(name)}")
        return found

    return cluster.patiently("describe the topics' settings", ask)


def adjust(cluster: Cluster, names: list[str], kept: float, change_retention: bool) -> None:
    """Sets what a topic lacks. What its owner set stays, and is refused if it would lose data."""
    configs, faults = read_configs(cluster, names), []
    if hidden := [cluster.name(name) for name in names if name not in configs]:
        logger.warning(
            "This user may not describe the settings of %s, so their retention is not checked. "
            "Grant it DescribeConfigs.",
            ", ".join(hidden),
        )
    for name in names:
        config, wanted = configs.get(name), topics.settings(name, kept)
        asked = {"retention.ms": wanted["retention.ms"]} if topics.expires(name) else {}
        if (
            change_retention
            and asked
            and not (config and asked.items() <= config.effective.items())
        ):
            with cluster.errors(f"change the retention of {cluster.name(name)}"):
                raise_for(*_alter(cluster, name, asked))
        if config:
            faults += _require(cluster, name, config)
            _tune(cluster, name, config, wanted)
    if faults:
        cure = "Change that with Kafka's kafka-configs --alter."
        if any("retention." in fault for fault in faults):
            cure += f" If a topic is meant to expire, name it as in {MAY_EXPIRE}=incidents,actions."
        raise InputError(f"Kafka would delete records that are needed: {'; '.join(faults)}. {cure}")


def _require(cluster: Cluster, name: str, config: TopicConfig) -> list[str]:
    """Returns what is wrong and stays so."""
    wrong = {key: value for key, value in required(name).items() if not _suits(key, value, config)}
    if wrong and config.own.isdisjoint(wrong) and not _alter(cluster, name, wrong)[0]:
        return []
    return [
        f"{cluster.name(name)} has {key}={config.effective[key]} and needs {value}"
        for key, value in wrong.items()
    ]


def _suits(key: str, value: str, config: TopicConfig) -> bool:
    found = config.effective.get(key, value)  # A service may not have the setting at all.
    if key == "cleanup.policy":
        policies = set(found.replace(" ", "").split(",")) - {""}
        never = all(_suits(k, v, config) for k, v in topics.FOR_EVER.items())
        return policies <= {value} or (value == "compact" and "compact" in policies and never)
    return int(found) < 0 or int(found) >= 2**62


def _tune(cluster: Cluster, name: str, config: TopicConfig, wanted: dict[str, str]) -> None:
    """Does without what the cluster rejects: services fix or bound many settings."""
    left_alone = config.own | topics.required_settings(name).keys()
    lacking = {
        key: value
        for key, value in wanted.items()
        if key not in left_alone and config.effective.get(key) != value
    }
    if lacking and _may(cluster, name, "ALTER_CONFIGS") and _alter(cluster, name, lacking)[0]:
        for key, value in lacking.items():
            if (failure := _alter(cluster, name, {key: value}))[0]:
                logger.info("%s does without %s=%s: %s", cluster.name(name), key, value, failure[1])


def _alter(cluster: Cluster, name: str, settings: dict[str, str]) -> tuple[int, str]:
    """The code of the broker's refusal, or 0, and its words."""

    def ask() -> tuple[int, str]:
        resource = ConfigResource(ConfigResourceType.TOPIC, cluster.name(name), dict(settings))
        answer = cluster.admin.alter_configs([resource], raise_on_unknown=False)
        result = answer["topic"][cluster.name(name)]
        code, words = error_code(result), result.partition(": ")[2]
        if issubclass(errors.for_code(code), errors.RetriableError):
            raise_for(code, words)
        return code, words

    return cluster.patiently(f"change the settings of {cluster.name(name)}", ask)


def _may(cluster: Cluster, name: str, operation: str) -> bool:
    """True too where the cluster does not say."""
    allowed = (cluster.describe(name) or {}).get("authorized_operations")
    return not allowed or operation in allowed
