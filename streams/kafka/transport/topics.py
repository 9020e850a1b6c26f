"""Which topics there are, and how each is kept. Names here lack the installation's prefix."""

from dataclasses import dataclass

DEFAULT_PREFIX = "pvsentry"
DEFAULT_PARTITIONS = 8
DEFAULT_RETENTION = 7 * 86400.0
LARGEST_RECORD = 8 * 2**20

FRAMES = "frames"
READINGS = "readings"
INCIDENTS = "incidents"
DEAD_LETTERS = "dead-letters"
HISTORY = "history"
FEED = "feed"
STATUS = "status"
ENROLMENTS = "enrolments"
SNAPSHOTS = "snapshots"
STAGES = "stages"
SOURCES = "sources"

SHARED = (
    *(FRAMES, ENROLMENTS, READINGS, INCIDENTS, DEAD_LETTERS),
    *(HISTORY, FEED, STATUS, SNAPSHOTS, STAGES),
)
UNDIVIDED = (READINGS, STAGES, SOURCES)
"""Made with one partition, which keeps all their records in order."""
ANY_WIDTH = (*UNDIVIDED, INCIDENTS, DEAD_LETTERS)
"""Other programs may have made these, and their number of partitions does not matter."""

FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1"}
_LATEST_ONLY = {"min.cleanable.dirty.ratio": "0.2", "segment.ms": "600000"}


@dataclass(frozen=True)
class Plan:
    """What the user asked of the topics. None takes what exists, or else the default."""

    partitions: int | None = None
    replication: int | None = None
    retention: float | None = None
    """Seconds for which frames, and all that can be recomputed from them, are kept."""


def events(epoch: int, source: str) -> str:
    return f"events.{epoch}.{source}"


def checkpoints(epoch: int, stage: str) -> str:
    return f"checkpoints.{epoch}.{stage}"


def expires(topic: str) -> bool:
    """Whether the topic is kept for as long as the frames."""
    return topic in (FRAMES, READINGS, DEAD_LETTERS, SNAPSHOTS) or topic.startswith("events.")


def required_settings(topic: str) -> dict[str, str]:
    """Without these, Kafka would delete records that are needed."""
    if topic in (STATUS, SOURCES) or topic.startswith("checkpoints."):
        return {"cleanup.policy": "compact"}
    if topic in (FEED, DEAD_LETTERS):
        return {}
    return {"cleanup.policy": "delete"} | ({} if expires(topic) else FOR_EVER)


def settings(topic: str, retention: float) -> dict[str, str]:
    """The required ones, and tuning that a cluster may reject."""
    if expires(topic):
        own = {"retention.ms": str(max(-1, round(retention * 1000)))}
    elif topic == FEED:
        own = {"retention.ms": "3600000", "segment.ms": "600000"}
    elif topic in (STATUS, SOURCES):
        own = _LATEST_ONLY | {"segment.bytes": str(2**20)}
    elif topic.startswith("checkpoints."):
        own = _LATEST_ONLY | {"segment.bytes": str(2**24), "delete.retention.ms": "600000"}
    else:
        own = {}
    if topic == READINGS:  # Retention and the order of readings must not go by gateways' clocks.
        own |= {"message.timestamp.type": "LogAppendTime"}
    return {"max.message.bytes": str(LARGEST_RECORD), **own, **required_settings(topic)}
