"""The CPU time of reading a wide CSV file, beside `pandas.read_csv`."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.sources import open_sources

SIZES = ((20, 105_120), (300, 20_000))
"""Inverters, and rows of five minutes."""


def write_plant(path: Path, inverters: int, rows: int) -> None:
    sun = np.maximum(-np.cos(2 * np.pi * np.arange(rows) / 288), 0)
    watts = 4000 * sun[:, None] * np.random.default_rng(0).normal(1, 0.02, (rows, inverters))
    names = [f"Inverter {number} AC power (W)" for number in range(inverters)]
    times = pd.date_range("2024-01-01", periods=rows, freq="5min", name="time")
    pd.DataFrame(watts.round(1), times, names).to_csv(path)


def read_all(path: Path) -> None:
    for source in open_sources(path, ReadOptions(), lambda notice: None)[0]:
        for _ in source.blocks():
            pass


def least_seconds(read: Callable[[Path], object], path: Path) -> float:
    spent = []
    for _ in range(3):
        start = time.process_time()
        read(path)
        spent.append(time.process_time() - start)
    return min(spent)


def main() -> None:
    print("| Inverters | Rows | pvsentry, s | pandas, s | Ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "plant.csv")
        for inverters, rows in SIZES:
            write_plant(path, inverters, rows)
            ours = least_seconds(read_all, path)
            theirs = least_seconds(lambda path: pd.read_csv(path, parse_dates=["time"]), path)
            print(f"| {inverters} | {rows:,} | {ours:.2f} | {theirs:.2f} | {ours / theirs:.1f} |")


if __name__ == "__main__":
    main()
