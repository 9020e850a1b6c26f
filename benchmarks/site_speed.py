"""What a year of a site costs, against pandas reading the same file and against RdTools.

python -m benchmarks.site_speed [--units 40] [--days 365]
"""

import argparse
import tempfile
import time
import tracemalloc
import warnings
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


def peak_memory(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def rdtools(path):
    table = pd.read_csv(path, index_col=0, parse_dates=True)
    return availability_losses(table.asfreq("5min"))


def against_rivals(path):
    stops = [each for each in pvsentry.detect(path).incidents if each.kind == "outage"]
    ours, reading = cpu_time(lambda: pvsentry.detect(path)), cpu_time(lambda: pd.read_csv(path))
    row = {"pvsentry": f"{ours:.2f} s", "Stops found": len(stops)}
    row["Against pandas.read_csv"] = f"{ours / reading:.1f} times"
    if find_spec("rdtools"):
        row["Against reading and RdTools"] = f"{ours / cpu_time(lambda: rdtools(path)):.2f} times"
    print_table([row])


def growth(folder):
    rows, first = [], None
    for units, days in ((20, 60), (200, 60), (2000, 60), (20, 600)):
        path = write_site(folder / "growth.csv", units, days)
        work = lambda path=path: pvsentry.detect(path)  # noqa: E731
        cost = np.array([cpu_time(work, 1 if units > 200 else 2), peak_memory(work)])
        first = cost if first is None else first
        seconds, memory = cost / first
        rows.append(
            {
                "Units": units,
                "Days": days,
                "Data": f"{units * days / 1200:g}",
                "Time": f"{seconds:.1f}",
                "Memory": f"{memory:.1f}",
            }
        )
    print_table(rows)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--units", type=int, default=40)
    parser.add_argument("--days", type=int, default=365)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        against_rivals(write_site(Path(folder, "site.csv"), options.units, options.days))
        growth(Path(folder))


if __name__ == "__main__":
    main()
