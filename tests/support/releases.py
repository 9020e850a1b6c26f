"""What is needed to meet an earlier release: its code, its recordings and its topics."""

import base64
import gzip
import io
import json
import subprocess
import sys
import tarfile
import urllib.request
from functools import cache

import pytest

from pvsentry.streams.kafka.admin.provision import provide
from pvsentry.streams.kafka.transport import log, topics
from pvsentry.streams.kafka.transport.records import Outgoing
from support.broker import wait_for
from support.data import NO_HISTORY, ROOT
from support.runs import ramp, steady
from support.surface import json_fields, printed_fields
from support.telemetry import during, rooftop

RELEASED, COMMIT = "0.1.0", "3cc0f96f3055eb6f2da6016dba789462ca7d0914"
SAMPLES = ROOT / "tests" / "samples" / RELEASED
CONFIG = """baseline = "4s"
[units.roof]
baseline = "8d"
[units.barn]
baseline = "8d"
"""
HEAD = "intake,pmu,filter,quality,operation"
MIDDLE = (
    "weather,projector,kld,gllr,kica,steps,symmetry,hunting,envelope,grid,regression,production,"
    "arbiter,trigger,registry"
)
TAIL = "classifier,advisor,incidents"
"""A split, as an operator of the release wrote it."""


def install(folder):
    """Installs the release from git. Returns the command that runs it, from outside a checkout."""

    def git(*words):
        return subprocess.run(["git", "-C", ROOT, *words], capture_output=True, timeout=120)

    try:
        if git("cat-file", "-e", COMMIT).returncode:  # As in a shallow clone.
            git("fetch", "--depth=1", "--no-tags", "origin", COMMIT)
        archive = git("archive", COMMIT)
    except (OSError, subprocess.TimeoutExpired):
        pytest.skip(NO_HISTORY)
    if archive.returncode:
        pytest.skip(NO_HISTORY)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as source:
        source.extractall(folder / "source", filter="data")
    flags = "--quiet", "--no-deps", "--no-build-isolation", "--no-index", "--no-compile"
    pip = [sys.executable, "-m", "pip", "install", *flags, "--target", "site", "./source"]
    subprocess.run(pip, cwd=folder, check=True, capture_output=True)
    # With no site module, the hooks of today's editable install cannot answer for the release.
    paths = [str(folder / "site"), *(path for path in sys.path if "site-packages" in path)]
    (folder / "released.py").write_text(
        f"import runpy, sys\nsys.path[:0] = {paths!r}\n"
        "runpy.run_module('pvsentry', run_name='__main__')\n"
    )
    return [sys.executable, "-S", str(folder / "released.py")]


@cache
def halves():
    """Each unit's recording before and after the upgrade.

    `east` and `roof` fail after it. `west` and `barn` have an open incident, which ends after it.
    """
    east = ramp(steady(16), 11, 11, v_pv=0.8)
    west = ramp(ramp(steady(18, seed=1), 6, 6, v_pv=0.8), 11, 11, v_pv=1.25)
    roof, barn = (rooftop(days=16, step="15min", seed=seed) for seed in (0, 1))
    roof.loc[during(roof, 13), "i_pv"] *= 0
    barn.loc[during(barn, 10, 13), "i_pv"] *= 0
    tables = {"east": east, "west": west, "roof": roof, "barn": barn}
    cuts = {"east": 900, "west": 900, "roof": 12 * 96, "barn": 12 * 96}
    return {unit: (table[: cuts[unit]], table[cuts[unit] :]) for unit, table in tables.items()}


def write_half(folder, half, units=None, rows=slice(None)):
    """The files of a half, or of some of its rows."""
    paths = [folder / f"{unit}.csv" for unit in units or halves()]
    for path in paths:
        halves()[path.stem][half][rows].to_csv(path, index=False)
    return paths


def save_topics(installation, path):
    """All topics but the live feed. Of the frames only the number is kept."""

    def text(data):
        return None if data is None else base64.b64encode(data).decode()

    prefix = f"{installation.prefix}."
    names = [
        n.removeprefix(prefix)
        for n in installation.cluster.admin.list_topics()
        if n.startswith(prefix)
    ]
    saved = {
        name: [
            [record.partition, None, None, []]
            if name == topics.FRAMES
            else [
                record.partition,
                text(record.key),
                text(record.value),
                [(header, text(value)) for header, value in record.headers],
            ]
            for record in installation.records(name)
        ]
        for name in sorted(names)
        if name != topics.FEED
    }
    for name, records in saved.items():  # As compaction would.
        if name.startswith("checkpoints."):
            live = {(record[0], record[1]): record for record in records}
            saved[name] = [record for record in live.values() if record[2] is not None]
    whole = {"partitions": installation.cluster.partitions, "topics": saved}
    path.write_bytes(gzip.compress(json.dumps(whole).encode(), mtime=0))


def read_topics(name):
    """The number of partitions, and each topic's records."""

    def data(text):
        return None if text is None else base64.b64decode(text)

    whole = json.loads(gzip.decompress((SAMPLES / name).read_bytes()))
    return whole["partitions"], {
        topic: [
            Outgoing(topic, partition, data(key), data(value), [(h, data(v)) for h, v in headers])
            for partition, key, value, headers in records
        ]
        for topic, records in whole["topics"].items()
    }


def load_topics(installation, name):
    """Leaves the installation as the release did, once retention had deleted all frames."""
    partitions, saved = read_topics(name)
    provide(installation.cluster, [*topics.SHARED, *saved], topics.Plan(partitions))
    filler = {"value": b"gone"}
    log.write(
        installation.cluster,
        (
            record._replace(**filler) if topic == topics.FRAMES else record
            for topic, records in saved.items()
            for record in records
        ),
    )
    installation.expire(topics.FRAMES)


def served_fields(installation, run, **program):
    """The JSON fields of the commands and routes that need an installation."""
    fields = {
        field
        for command in ("status", "incidents", "alarms")
        for field in printed_fields(run(command, "--json"), command)
    }
    incident = next(i["id"] for i in installation.incidents() if i["unit"] == "west")
    server = installation.start("dashboard", "--port=0", **program)
    address = installation.said(server, r"is at (\S+)\n")[1].rstrip("/")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get(route):
        with opener.open(f"{address}/api/{route}", timeout=60) as response:
            return json.load(response)

    wait_for(lambda: len(get("units")) == len(halves()) and get("incidents"), "the dashboard")
    for route in (
        *("status", "units", "incidents", "alarms?all=1", "incidents/{id}", "alarms/{id}"),
        *("unit?site=north&unit=west", "unit/models?site=north&unit=west"),
    ):
        fields.update(json_fields(get(route.format(id=incident)), f"json /api/{route} "))
    installation.kill(server)
    return fields
