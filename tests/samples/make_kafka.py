"""Makes the samples of the checkpoint, the topics and the bundle, with a real broker and worker.

python -m tests.samples.make_kafka

A released version's sample must stay as it is: raise VERSION first.
"""

import base64
import gzip
import json
import tempfile
from pathlib import Path

from pvsentry.streams.kafka.admin.split import EVERY_AGENT, Role
from pvsentry.streams.kafka.transport import topics
from tests.support.broker import Installation, invoke, local_broker

VERSION = 1
HERE = Path(__file__).parent
READING = {"site": "north", "unit": "roof", "time": "2024-06-01T12:00:00Z", "values": {"i_pv": 8}}


def dump(installation, names, path):
    """A line of JSON for each record."""

    def text(data):
        return None if data is None else base64.b64encode(data).decode()

    lines = (
        {
            **record._asdict(),
            "topic": name,
            "key": text(record.key),
            "value": text(record.value),
            "headers": [(header, text(value)) for header, value in record.headers],
        }
        for name in names
        for record in installation.records(name)
    )
    path.write_bytes(gzip.compress("".join(json.dumps(line) + "\n" for line in lines).encode()))


def make(installation, folder):
    whole, start = folder / "east.csv", folder / "start.csv"
    fault = ("--fault=open_circuit", "--onset=6.5s", "--duration=7.5s", "--rate=1000")
    invoke("simulate", *fault, "--out", whole)
    start.write_text("".join(whole.read_text().splitlines(keepends=True)[:6001]))
    stream = ("--site=north", "--unit=east")
    flags = ("--baseline=4s", "--snapshot-every=50", "--checkpoint-every=1h")

    installation.run("publish", start, *stream, "--partitions=1")
    installation.append(topics.READINGS, json.dumps(READING).encode())
    worker = installation.worker(*flags)
    installation.settle()
    installation.stop(worker)
    stores = (Role().checkpoints, "checkpoints.readings")
    dump(installation, stores, HERE / f"checkpoint-v{VERSION}.jsonl.gz")

    installation.run("rebuild")
    installation.run("send", *stream, "--set=envelope.drift=0.3")
    installation.append(topics.FRAMES, b"no frame")
    whole.write_text("".join((lines := whole.read_text().splitlines(True))[:1] + lines[6001:]))
    installation.run("publish", whole, *stream)
    head, tail = Role(EVERY_AGENT[:-1], 1), Role(EVERY_AGENT[-1:], 1)
    workers = [installation.worker(*flags, "--agents", ",".join(r.agents)) for r in (head, tail)]
    installation.settle()
    installation.stop(*workers)
    names = (*topics.SHARED, *map(head.events, head.gives))
    dump(installation, names, HERE / f"topics-v{VERSION}.jsonl.gz")

    (incident,) = installation.incidents()
    invoke("audit", "export", incident["id"], *installation.flags, "--out", folder / "bundle.zip")
    (HERE / f"bundle-v{VERSION}.zip").write_bytes((folder / "bundle.zip").read_bytes())


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as scratch,
        local_broker(Path(scratch, "kafka")) as local,
        Installation(local.address, Path(scratch), "pvsentry") as made,
    ):
        make(made, Path(scratch))
        made.verbose = False
