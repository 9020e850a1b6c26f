"""Writes a scenario as a CSV file under the GPVS column names, with its truth beside it."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from pvsentry.models.simulator import Fault, Scenario, simulate
from pvsentry.schemas.channels import CURRENTS, DC, VOLTAGES
from pvsentry.schemas.durations import NS
from pvsentry.schemas.errors import InputError
from pvsentry.streams.files.truth import (
    AvailablePower,
    SimulatedFault,
    Truth,
    truth_path,
    write_truth,
)

_GPVS_NAMES = ("Ipv", "Vpv", "Vdc", "ia", "ib", "ic", "va", "vb", "vc")
_COLUMNS = dict(zip(DC + CURRENTS + VOLTAGES, _GPVS_NAMES, strict=True))
_POWERS = ("p_available", "p_healthy")


def write_simulated(
    path: Path,
    scenario: Scenario,
    plant_name: str,
    trouble: bool = False,
    extras: Sequence[str] = (),
    progress: Callable[[float], None] = lambda done: None,
) -> None:
    """Both files take their names only once they are whole. `progress` gets the fraction done."""
    beside = truth_path(path)
    drafts = [target.with_name(f".{target.name}.{os.getpid()}") for target in (path, beside)]
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with drafts[0].open("w", encoding="utf-8", newline="") as file:
                power = _write_rows(file, scenario, extras, progress)
            truth = Truth(
                plant=plant_name,
                mode=scenario.mode,
                trouble=trouble,
                seed=scenario.seed,
                duration_s=scenario.duration,
                rate_hz=scenario.rate,
                faults=[_describe(fault, scenario.duration) for fault in scenario.faults],
                available_power=power,
            )
            write_truth(drafts[1], truth)
            drafts[1].replace(beside)
            drafts[0].replace(path)
        finally:
            for draft in drafts:
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path} and {beside.name}: {error.strerror}. Choose another place."
        ) from error


def _write_rows(
    file: TextIO, scenario: Scenario, extras: Sequence[str], progress: Callable[[float], None]
) -> AvailablePower:
    interval = max(1.0, 1 / scenario.rate)
    actual: list[float] = []
    healthy: list[float] = []
    for piece in simulate(scenario, interval, (*extras, *_POWERS)):
        names = [name for name in piece.channels if name in _COLUMNS or name in extras]
        if not actual:
            file.write(",".join(["Time", *(_COLUMNS.get(name, name) for name in names)]) + "\n")
        table = np.column_stack([piece.times / NS, *(piece[name] for name in names)])
        row = "%.4f" + ",%.7g" * len(names) + "\n"
        file.write(row * len(table) % tuple(table.ravel().tolist()))
        for means, name in zip((actual, healthy), _POWERS, strict=True):
            means.append(round(float(piece[name].mean()), 2))
        progress(min(len(actual) * interval / scenario.duration, 1.0))
    return AvailablePower(interval_s=interval, actual_w=actual, healthy_w=healthy)


def _describe(fault: Fault, duration: float) -> SimulatedFault:
    return SimulatedFault(
        kind=fault.kind,
        component=fault.component,
        variant=fault.type,
        onset_s=fault.onset,
        end_s=fault.end,
        spans_s=fault.spans(duration),
        severity=fault.size,
        phase=fault.phase,
        switch=fault.switch,
        extent=fault.reach,
    )
