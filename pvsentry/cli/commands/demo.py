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
def command(report: Path) -> None:
    """Simulate a few sites with faults, monitor them, and write the report."""
    from pvsentry.demo.sites import run_demo

    run_demo(report)
