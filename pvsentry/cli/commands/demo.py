from pathlib import Path

import click


@click.command("demo")
@click.option(
    "--report",
    type=click.Path(path_type=Path),
    default="demo.html",
    show_default=True,
    metavar="FILE.html",
    help="Where to write the report.",
)
@click.option(
    "--data",
    type=click.Path(path_type=Path),
    metavar="FILE.csv",
    help="Also save the park's simulated data, to try the other commands on.",
)
def command(report: Path, data: Path | None) -> None:
    """Simulate a solar park and a few waveforms with faults, monitor them, and write reports."""
    from pvsentry.demo.sites import run_demo

    run_demo(report, data)
