"""Short simulated recordings on disk, and the command line to run on them."""

from click.testing import CliRunner

from pvsentry.cli.main import main
from pvsentry.models.simulator import PRESETS, Scenario
from pvsentry.streams.files.simulated import write_simulated


def run(*arguments):
    return CliRunner().invoke(main, [str(part) for part in arguments], catch_exceptions=False)


def scene(path, *faults, duration=9, rate=1000):
    """The 66 kW plant as a CSV, with its truth file."""
    scenario = Scenario(PRESETS["regression"], faults=faults, duration=duration, rate=rate, seed=7)
    write_simulated(path, scenario, "regression")
    return path
