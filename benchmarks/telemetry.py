"""Detection on slow telemetry: real plants, the regression paper's short, and a year's cost.

python -m benchmarks.telemetry [--seeds 3]
"""

import argparse
import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from tests.support.data import ABSENT, DATA
from tests.support.telemetry import SHORTS, detect, paper_delays, paper_run, rooftop, scada

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
STOPS = {
    "healthy_sys02_2014": {"05-11"},
    "healthy_sys03_2014": {"05-11", "07-13", "07-27", "08-09", "12-12"},
}
FAULTS = {
    "sys02_stop_2016-11-17": "2016-11-17",
    "sys09_current_halved_2019-06-04": "2019-06-04",
    "sys04_intermittent_2019-04-08": "2019-04-04",
    "sys01_snow_2021-01": "2021-01-10",
    "sys11_irradiance_sensor_2015-08-01": "2015-08-01",
}


def from_month(table, month):
    """The same year, begun at another month: the months before it follow December."""
    earlier = table.time.dt.month < month
    moved = table[earlier].assign(time=table.time + 365 * DAY)
    return pd.concat([table[~earlier], moved], ignore_index=True)


VARIANTS = {
    "As recorded": lambda table: table,
    "Baseline in April": lambda table: from_month(table, 4),
    "Baseline in October": lambda table: from_month(table, 10),
    "15 min means": lambda table: table.resample("15min", on="time").mean().reset_index(),
    "No irradiance": lambda table: table.drop(columns="irradiance"),
    "No temperature": lambda table: table.drop(columns="t_module"),
}


def incidents(table):
    return detect(table, "30d").incidents


def head(*titles):
    print(f"\n| {' | '.join(titles)} |\n{'|---' * len(titles)}|")


def hours_to_find_a_cut(table):
    """From the midnight at which June's voltage loses 5 %."""
    start = table.time[table.time.dt.month == 6].min().normalize()
    table = table[table.time < start + 5 * DAY].copy()
    table.loc[table.time >= start, "v_pv"] *= 0.95
    shorts = [i.detected_at for i in incidents(table) if i.kind == "short_circuit"]
    return f"{(shorts[0] - start.tz_localize('UTC')) / HOUR:.1f} h" if shorts else "Missed"


def healthy_years():
    head("Healthy year", "Variant", "Listed stops found", "Other incidents", "5 % cut found in")
    for name, stops in STOPS.items():
        recorded = scada(name)
        for variant, change in VARIANTS.items():
            table = change(recorded)
            found = [(i.kind, f"{i.started_at:%m-%d}") for i in incidents(table)]
            listed = [day for kind, day in found if kind == "outage" and day in stops]
            print(
                f"| `{name}` | {variant} | {len(set(listed))} of {len(stops)} |"
                f" {len(found) - len(listed)} | {hours_to_find_a_cut(table)} |"
            )


def real_faults():
    head("Recording", "First incident from the fault's day on", "Detected", "Lost", "In all")
    for name, day in FAULTS.items():
        found = incidents(scada(name))
        later = [i for i in found if i.detected_at > pd.Timestamp(day, tz="UTC")]
        cells = "Missed | |"
        if first := min(later, key=lambda incident: incident.detected_at, default=None):
            lost = f"{first.energy_lost / 1000:.0f} kWh" if first.energy_lost else ""
            cells = f"`{first.kind}` | {first.detected_at:%Y-%m-%d %H:%M} | {lost}"
        print(f"| `{name}` | {cells} | {len(found)} |")


def papers_short(seeds):
    head("Seed (simulated)", "Alarms", "Delays, s", "Mean, s", "Alarms in the healthy run")
    for seed in seeds:
        delays, false = (paper_delays(paper_run(faulty, seed)) for faulty in (True, False))
        print(
            f"| {seed} | {len(delays)} for {len(SHORTS)} shorts |"
            f" {', '.join(f'{delay:.2f}' for delay in delays)} | {np.mean(delays):.3f} |"
            f" {len(false)} |"
        )


def cost():
    table, spent = rooftop(days=365), []
    for _ in range(3):
        start = time.process_time()
        incidents(table)
        spent.append(time.process_time() - start)
    print(f"\nA simulated year of 5 min data, in memory: {min(spent):.1f} s of CPU time.")
    if DATA.is_dir():
        path = DATA / "scada" / f"{next(iter(STOPS))}.csv.gz"
        command = [sys.executable, "-m", "pvsentry", "detect", path, "--json"]
        before = os.times()
        subprocess.run(command, check=True, capture_output=True)
        after = os.times()
        seconds = sum(after[2:4]) - sum(before[2:4])
        print(f"`pvsentry detect {path.name}`, with its start and its reading: {seconds:.1f} s.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    if DATA.is_dir():
        healthy_years()
        real_faults()
    else:
        print(f"No real plants, as {ABSENT}.")
    papers_short(range(1, 1 + options.seeds))
    cost()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
