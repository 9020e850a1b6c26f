"""A first look at the product: simulated sites, what was done to them, and what was found."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pvsentry.batch.monitoring import Monitor
from pvsentry.batch.run_files import feed_files
from pvsentry.cli.output.tables import print_incidents
from pvsentry.cli.output.terminal import notify, printable
from pvsentry.demo import solar_park
from pvsentry.energy.meter import Meters
from pvsentry.energy.site_account import accounts_of
from pvsentry.models.simulator import PRESETS, Fault, Profile, Scenario, simulate
from pvsentry.report.recorder import Recorder
from pvsentry.schemas.config import Config, load_config
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Frame
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.runtime.framing import Framer


class Site(NamedTuple):
    name: str
    unit: str
    story: str
    scenario: Scenario


_CLOUDS = Profile((9, 14, 19, 25, 31, 35, 40, 46), (900, 450, 500, 900, 900, 600, 560, 900))
SITES = (
    Site(
        "Hill Farm",
        "inverter 1",
        "66 kW; 3 of its 21 strings open at 12 s",
        Scenario(PRESETS["regression"], faults=[Fault("open_string", 12)], duration=25, seed=1),
    ),
    Site(
        "Depot",
        "inverter 2",
        "100 kW; the upper switch of leg b fails open at 15 s",
        Scenario(
            PRESETS["gllr"], faults=[Fault("switch_open", 15, phase="b")], duration=25, seed=2
        ),
    ),
    Site(
        "School",
        "roof",
        "10 kW, one phase; the grid sags by 30 % from 10 s to 10.5 s",
        Scenario(PRESETS["mlp"], faults=[Fault("sag", 10, end=10.5)], duration=25, seed=3),
    ),
    Site(
        "Lakeside",
        "inverter 1",
        "66 kW; healthy, under passing clouds",
        Scenario(PRESETS["regression"], irradiance=_CLOUDS, duration=60, seed=4),
    ),
)


PARK = {
    "site": "Simulated park",
    "plant": {
        "timezone": solar_park.ZONE,
        "peak_power": solar_park.PEAK_POWER,
        "price": 0.08,
        "currency": "EUR",
    },
}


def run_demo(report: Path, data: Path | None = None) -> None:
    """The park's report goes to `report`, and that of the waveforms beside it."""
    beside = report.with_stem(f"{report.stem}-waveforms") if report.name else report
    park, waveforms = Meters(), Meters()
    recorders = Recorder(report, _unsaid, park), Recorder(beside, notify, waveforms)
    _run_park(recorders[0], park, data)
    _run_waveforms(recorders[1])
    print(f"\nThe waveforms' report: {printable(beside.resolve().as_uri())}")
    print(f"Open the park's report in a browser: {printable(report.resolve().as_uri())}")


def _run_park(recorder: Recorder, meters: Meters, data: Path | None) -> None:
    print(f"Simulating a park of {solar_park.INVERTERS} inverters for {solar_park.DAYS} days.\n")
    for trouble in solar_park.TROUBLES:
        print(f"  {trouble.story[0].upper()}{trouble.story[1:]}", flush=True)
    table = solar_park.solar_park().table
    if data:
        _save(table, data)
    monitor = Monitor(load_config(PARK), None, recorder.notify, recorder.observe)
    problems = feed_files(monitor, table, ReadOptions(), unit="park") + monitor.finish()
    for problem in problems:
        notify(problem)
    accounts = accounts_of(meters, monitor.summaries, monitor.config)
    print("\nFound in the simulated power and weather alone:\n")
    print_incidents(monitor.incidents, accounts, monitor.summaries, monitor.config)
    recorder.write(monitor.summaries, problems, accounts, monitor.config, "Demo")


def _run_waveforms(recorder: Recorder) -> None:
    monitor = Monitor(Config(), None, recorder.notify, recorder.observe)
    print(f"\n\nSimulating {len(SITES)} single inverters at 10 kHz.\n")
    for site in SITES:
        print(f"  {site.name}: {site.story}", flush=True)
        monitor.feed(site.name, _frames(site))
    print(flush=True)
    problems = monitor.finish()
    for problem in problems:
        notify(problem)
    print("\nFound in the simulated measurements alone:\n")
    print_incidents(monitor.incidents)
    recorder.write(monitor.summaries, problems, (), monitor.config, "Demo on simulated waveforms")


def _unsaid(notice: str) -> None:
    """What is skipped at night, for instance, is left to the report."""


def _save(table: pd.DataFrame, path: Path) -> None:
    try:
        table.to_csv(path, index=False)
    except OSError as error:
        raise InputError(
            f"--data {path} cannot be written: {error.strerror or error}. Choose another place."
        ) from None


def _frames(site: Site) -> Iterator[Frame]:
    framer = Framer(site.name, site.unit)
    for piece in simulate(site.scenario, 1.0):
        yield from framer.push(Block(None, piece.times, piece.channels, piece.values, True))
    yield from framer.flush()
