"""What a year of a site costs, against pandas reading the same file and against RdTools.

python -m benchmarks.site_speed [rivals] [growth] [cores] [--units 40] [--days 365]
"""

import argparse
import multiprocessing
import re
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import pvsentry
from benchmarks.rivals.fleet import availability_losses
from benchmarks.rivals.tables import print_table


def write_site(path, units, days):
    """Simulated AC power at 5 minutes, with a column for each inverter. Each tenth has a stop."""
    rng = np.random.default_rng(0)
    times = pd.date_range("2023-01-01", periods=days * 288, freq="5min")
    day = np.arange(len(times)) / 288
    sun = np.maximum(-np.cos(2 * np.pi * day) - 0.25 * np.cos(2 * np.pi * day / 365), 0)
    clouds = pd.Series(rng.random(len(times))).ewm(span=12).mean().to_numpy()
    light = sun * np.clip(1 - np.repeat(rng.choice([0, 0, 0.6, 1.3], days), 288) * clouds, 0.1, 1)
    power = light[:, None] * rng.uniform(2e4, 6e4, units) * rng.normal(1, 0.02, (len(day), units))
    power[(day > days * 0.6) & (day < days * 0.6 + 2), ::10] = 0
    names = [f"Inverter {unit + 1} AC power (W)" for unit in range(units)]
    pd.DataFrame(power.round(1), times.rename("time"), names).to_csv(path)
    return path


def cpu_time(work, runs=3):
    times = []
    for _ in range(runs):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def rdtools(path):
    table = pd.read_csv(path, index_col=0, parse_dates=True)
    return availability_losses(table.asfreq("5min"))


def rivals(folder, options):
    path = write_site(folder / "site.csv", options.units, options.days)
    stops = [each for each in pvsentry.detect(path).incidents if each.kind == "outage"]
    ours, reading = cpu_time(lambda: pvsentry.detect(path)), cpu_time(lambda: pd.read_csv(path))
    row = {"pvsentry": f"{ours:.2f} s", "Stops found": len(stops)}
    row["Against pandas.read_csv"] = f"{ours / reading:.1f} times"
    if find_spec("rdtools"):
        row["Against reading and RdTools"] = f"{ours / cpu_time(lambda: rdtools(path)):.2f} times"
    print_table([row])


def peak_memory():
    """In kB. `getrusage` would give the peak of the process that started this one."""
    return int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def cost(path, warming):
    """Processor seconds and added memory. It needs a process of its own."""
    pvsentry.detect(warming)
    before = peak_memory()
    seconds = cpu_time(lambda: pvsentry.detect(path), 1)
    return seconds, peak_memory() - before


def growth(folder, options):
    rows, first, warming = [], None, write_site(folder / "warming.csv", 4, 10)
    for units, days in ((200, 20), (2000, 20), (200, 200)):
        path = write_site(folder / "growth.csv", units, days)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found = np.array(pool.submit(cost, path, warming).result())
        first = found if first is None else first
        seconds, memory = found / first
        rows.append(
            {"Units": units, "Days": days, "Time": f"{seconds:.1f}", "Memory": f"{memory:.1f}"}
        )
    print_table(rows)


def cores(folder, options):
    """The whole command on eight sites, with its start."""
    table = pd.read_csv(write_site(folder / "one.csv", options.units, options.days))
    (sites := folder / "sites").mkdir()
    for number in range(8):
        table.assign(site=f"site {number}").to_csv(sites / f"site {number}.csv", index=False)
    seconds, said = [], set()
    for jobs in (1, 2):
        command = [sys.executable, "-m", "pvsentry", "detect", sites, "--json", f"--jobs={jobs}"]
        start = time.perf_counter()
        said.add(subprocess.run(command, check=True, capture_output=True).stdout)
        seconds.append(time.perf_counter() - start)
    row = {"One process": f"{seconds[0]:.1f} s", "Two": f"{seconds[1]:.1f} s"}
    print_table([row | {"Gain": f"{seconds[0] / seconds[1]:.2f}", "Same output": len(said) == 1}])


def main():
    parts = {part.__name__: part for part in (rivals, growth, cores)}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--units", type=int, default=40)
    parser.add_argument("--days", type=int, default=365)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.parts:
            parts[name](Path(folder), options)


if __name__ == "__main__":
    main()
