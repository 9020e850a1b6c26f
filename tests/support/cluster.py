"""Brokers on loopback, set up as in production: with client certificates and ACLs.

There is one, unless PVSENTRY_BROKERS=3 as in `make soak`. Then each topic has three replicas, of
which two must have a record.
"""

import contextlib
import os
import re
import uuid

import trustme
from cryptography.hazmat.primitives import serialization
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from pvsentry.streams.kafka.admin.local_broker import HOST, LocalBroker, free_port
from pvsentry.streams.kafka.transport.cluster import Cluster
from support.broker import require_local_kafka, wait_for
from support.data import ROOT

NODES = range(1, 1 + int(os.environ.get("PVSENTRY_BROKERS", 1)))


def keystore(issued, path):
    """Kafka reads a PEM key only as PKCS 8."""
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    path.write_bytes(key + issued.cert_chain_pems[0].bytes())
    return path


def documented_acls():
    """By user: each operation, kind of resource and name in the table of docs/clusters.md."""
    table = (ROOT / "docs/clusters.md").read_text().partition("## ACLs")[2]
    users = {}
    for row in re.findall(r"^\| `.*", table, re.MULTILINE):
        (user,), _, reads, writes, group = (re.findall("`(.*?)`", c) for c in row.split("|")[1:6])
        everywhere = [] if user == "gateway" else ["Describe", "Describe_Configs"]
        everywhere += ["Create", "Delete", "Alter_Configs"] if user == "admin" else []
        users[user] = [
            *((operation, "topic", "*") for operation in everywhere),
            *(("Read", "topic", name) for name in reads),
            *(("Write", "topic", name) for name in writes),
            *((operation, "group", "workers.*") for operation in group),
        ]
    return users


class GuardedBrokers:
    """`address` demands a certificate. `inside` is the brokers' own, where all is allowed."""

    def __init__(self, folder, properties):
        self.folder, self._authority = folder, trustme.CA()
        folder.mkdir(exist_ok=True)
        self._authority.cert_pem.write_to_path(folder / "ca.pem")
        ports = set()
        while len(ports) < 3 * len(NODES):
            ports.add(free_port())
        outside, inside, control = ({node: ports.pop() for node in NODES} for _ in range(3))
        self.address, self.inside = (
            ",".join(f"{HOST}:{port}" for port in own.values()) for own in (outside, inside)
        )
        shared = {
            "controller.quorum.voters": ",".join(f"{n}@{HOST}:{control[n]}" for n in NODES),
            "listener.security.protocol.map": "SSL:SSL,PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore(self._authority.issue_cert(HOST), folder / "own.pem"),
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": folder / "ca.pem",
            "ssl.client.auth": "required",
            "ssl.principal.mapping.rules": "RULE:.*CN=([^,]+).*/$1/",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "auto.create.topics.enable": "false",
            "min.insync.replicas": min(2, len(NODES)),
            "offsets.topic.replication.factor": len(NODES),
            "broker.heartbeat.interval.ms": 500,
            "broker.session.timeout.ms": 4000,
            **properties,
        }
        cluster_id, self.nodes = uuid.uuid4(), {}
        for node in NODES:
            listeners = f"SSL://{HOST}:{outside[node]},PLAINTEXT://{HOST}:{inside[node]}"
            own = shared | {"node.id": node, "listeners": listeners}
            home = folder / f"node-{node}"
            self.nodes[node] = LocalBroker(outside[node], home, own, cluster_id, control[node])

    def security(self, user):
        """The file for --security."""
        path = self.folder / f"{user}.toml"
        if not path.exists():
            issued = self._authority.issue_cert(f"{user}.test", common_name=user)
            own = keystore(issued, path.with_suffix(".pem"))
            path.write_text(f"ca_file = '{self.folder / 'ca.pem'}'\ncert_file = '{own}'\n")
        return path

    def flags(self, user):
        """They win over an installation's own."""
        return "--broker", self.address, "--security", self.security(user), "--wait=1min"

    def connect(self, user, prefix):
        return Cluster(self.address, prefix, self.security(user), wait=60)

    def grant(self, cluster, users):
        acls = [
            ACL(
                f"User:{user}",
                "*",
                ACLOperation[operation.upper()],
                ACLPermissionType.ALLOW,
                ResourcePattern(
                    ResourceType[kind.upper()],
                    cluster.name(name.rstrip("*")),
                    ACLResourcePatternType["PREFIXED" if name.endswith("*") else "LITERAL"],
                ),
            )
            for user, rights in users.items()
            for operation, kind, name in rights
        ]
        assert not cluster.patiently("grant", lambda: cluster.admin.create_acls(acls))["failed"]

    def leader(self, cluster, topic, partition=0):
        found = cluster.patiently("describe", lambda: cluster.admin.describe_topics([topic]))
        return next(p for p in found[0]["partitions"] if p["partition_index"] == partition)[
            "leader_id"
        ]

    def coordinator(self, cluster):
        return self.leader(cluster, "__consumer_offsets")

    def await_replicas(self, cluster):
        """Until one more broker may die."""

        def whole():
            found = cluster.patiently("describe", lambda: cluster.admin.describe_topics())
            return all(
                len(p["isr_nodes"]) == len(NODES) for topic in found for p in topic["partitions"]
            )

        wait_for(whole, "all replicas to be in step")


@contextlib.contextmanager
def guarded_brokers(folder, properties=None):
    require_local_kafka()
    brokers = GuardedBrokers(folder, properties or {})
    try:
        for node in brokers.nodes.values():
            node.launch(print)
        for node in brokers.nodes.values():
            node.await_start()
        yield brokers
    finally:
        for node in brokers.nodes.values():
            node.kill()
