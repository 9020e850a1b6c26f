"""A first look at the product: simulated sites, what was done to them, and what was found."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pvsentry.batch.monitoring import Monitor
from pvsentry.cli.output.tables import print_incidents
from pvsentry.cli.output.terminal import notify, printable
from pvsentry.energy.meter import Meters
from pvsentry.models.simulator import PRESETS, Fault, Profile, Scenario, simulate
from pvsentry.report.recorder import Recorder
from pvsentry.schemas.config import Config
from pvsentry.schemas.frames import Frame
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


def run_demo(report: Path) -> None:
    recorder = Recorder(report, notify, Meters())
    monitor = Monitor(Config(), None, recorder.notify, recorder.observe)
    print(f"Simulating {len(SITES)} sites at 10 kHz.\n")
    for site in SITES:
        print(f"  {site.name}: {site.story}", flush=True)
        monitor.feed(site.name, _frames(site))
    print(flush=True)
    problems = monitor.finish()
    for problem in problems:
        notify(problem)
    print("\nFound in the simulated measurements alone:\n")
    print_incidents(monitor.incidents)
    recorder.write(monitor.summaries, problems, (), monitor.config, "Demo on simulated sites")
    print(f"\nOpen the report in a browser: {printable(report.resolve().as_uri())}")


def _frames(site: Site) -> Iterator[Frame]:
    framer = Framer(site.name, site.unit)
    for piece in simulate(site.scenario, 1.0):
        yield from framer.push(Block(None, piece.times, piece.channels, piece.values, True))
    yield from framer.flush()
