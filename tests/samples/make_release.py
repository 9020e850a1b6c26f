"""Has a release make its own samples, on a real broker. They are never written again.

PYTHONPATH=tests python tests/samples/make_release.py

For a new release, set RELEASED and COMMIT in support/releases.py first.
"""

import subprocess
import tempfile
import time
from pathlib import Path

from support.broker import Installation, local_broker
from support.data import ROOT
from support.releases import (
    CONFIG,
    HEAD,
    MIDDLE,
    SAMPLES,
    TAIL,
    install,
    save_topics,
    served_fields,
    write_half,
)

FLAGS = "--config=plant.toml", "--checkpoint-every=1h"


def make(released, broker, folder):
    def run(*words):
        done = subprocess.run(
            [*released, *map(str, words)], cwd=folder, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    (folder / "plant.toml").write_text(CONFIG)
    east, _, roof, _ = write_half(folder, 0)
    run("fit", east, "--out", SAMPLES / "fast.model")
    run("fit", roof, "--out", SAMPLES / "slow.model")
    faults = ("open_circuit", "short_circuit", "shading")
    for seed, fault in enumerate(2 * faults):
        short = "--onset=6s", "--duration=9s", "--rate=1000", f"--seed={seed}"
        run("simulate", f"--fault={fault}", *short, "--out", f"fault{seed}.csv")
    run("train", *sorted(folder.glob("fault?.csv")), "--alone", "--out", SAMPLES / "classifier.pvs")

    with Installation(broker, folder, "lone") as site:
        site.verbose = False
        run("publish", *site.flags, *write_half(folder, 0), "--site=north", "--partitions=2")
        worker = site.worker(*FLAGS, program=released)
        site.settle()
        ids = {incident["unit"]: incident["id"] for incident in site.incidents()}
        run("audit", "export", ids["west"], *site.flags, "--out", SAMPLES / "bundle.zip")
        run("label", *site.flags, ids["west"], "ground_fault", "--by=Ada")
        run("publish", *site.flags, *write_half(folder, 1, ["west"], slice(50)), "--site=north")
        site.settle()
        served = served_fields(site, lambda *words: run(*words, *site.flags), program=released)
        site.stop(worker)
        save_topics(site, SAMPLES / "one-stage.json.gz")
        (SAMPLES / "served.txt").write_text("\n".join(sorted(served)) + "\n")

    with Installation(broker, folder, "split") as site:
        # The stages stop at different frames: the last has missed 3 s, and the second 1 s.
        site.verbose = False
        fast = ["east", "west"]
        stages = [
            site.worker(*FLAGS, "--partitions=2", "--agents", a, program=released)
            for a in (HEAD, MIDDLE, TAIL)
        ]
        run(
            "publish",
            *site.flags,
            *write_half(folder, 0, ["roof", "barn"]),
            "--site=north",
            "--partitions=2",
        )
        run("publish", *site.flags, *write_half(folder, 0, fast, slice(590)), "--site=north")
        for stage in stages:
            site.said(stage, "Working on")
        site.settle()
        for rows in (slice(590, 800), slice(800, 900)):
            site.stop(stages.pop())
            run("publish", *site.flags, *write_half(folder, 0, fast, rows), "--site=north")
            time.sleep(5)
        site.stop(*stages)
        save_topics(site, SAMPLES / "split.json.gz")

    script = folder / "surface.py"
    script.write_text(
        Path(released[-1])
        .read_text()
        .replace("run_module('pvsentry'", f"run_path({str(ROOT / 'tests/support/surface.py')!r}")
    )
    listed = subprocess.run(
        [*released[:-1], script], cwd=folder, check=True, stdout=subprocess.PIPE
    )
    (SAMPLES / "surface.txt").write_bytes(listed.stdout)


if __name__ == "__main__":
    SAMPLES.mkdir()
    with tempfile.TemporaryDirectory() as scratch, local_broker(Path(scratch, "kafka")) as local:
        make(install(Path(scratch)), local.address, Path(scratch))
