"""`detect` on a 15 s, 10 kHz CSV file, as a whole process, beside a script that only loads it."""

import os
import resource
import subprocess
import sys
import tempfile
import time

ROUNDS = 5
PVSENTRY = [sys.executable, "-m", "pvsentry"]
RUNS = {
    "pvsentry detect": [*PVSENTRY, "detect", "run.csv", "--baseline", "5s"],
    "pandas and Numba": [sys.executable, "-c", "import numba, pandas; pandas.read_csv('run.csv')"],
}


def cpu_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def seconds(command, folder):
    """On the clock, and of the processor."""
    # An installed package has its byte code, so the checkout must be allowed to keep its own.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    start, cpu = time.perf_counter(), cpu_of_children()
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start, cpu_of_children() - cpu


def main():
    with tempfile.TemporaryDirectory() as folder:
        seconds([*PVSENTRY, "simulate", "--fault", "open_circuit", "--out", "run.csv"], folder)
        rounds = [
            [seconds(command, folder) for command in RUNS.values()] for _ in range(ROUNDS + 1)
        ]
    best = [[min(each) for each in zip(*run, strict=True)] for run in zip(*rounds[1:], strict=True)]
    print("| Process | Clock | Processor |\n|---|---|---|")
    for name, (clock, cpu) in zip(RUNS, best, strict=True):
        print(f"| {name} | {clock:.2f} s | {cpu:.2f} s |")
    print(f"| ratio | {best[0][0] / best[1][0]:.2f} | {best[0][1] / best[1][1]:.2f} |")


if __name__ == "__main__":
    main()
