from pathlib import Path
from typing import TYPE_CHECKING

import click

from pvsentry.batch.notices import unused_units
from pvsentry.cli.options import common
from pvsentry.cli.options.reading import reading_options
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions

if TYPE_CHECKING:
    from pvsentry.schemas.config import Config


@click.command("detect")
@common.files_argument
@common.config_options
@common.model_option
@common.classifier_option
@common.site_option
@common.unit_option
@common.json_option
@click.option(
    "--report",
    type=click.Path(path_type=Path),
    metavar="FILE.html",
    help="Also write a report with plots, as one file that works offline.",
)
@click.option(
    "--jobs",
    type=click.IntRange(1, 64),
    metavar="N",
    help="The most processes for several recordings or sites. Default: the cores, up to 4.",
)
@reading_options
def command(
    files: tuple[Path, ...],
    config: "Config",
    model: Path | None,
    classifier: Path | None,
    site: str | None,
    unit: str | None,
    as_json: bool,
    report: Path | None,
    jobs: int | None,
    reading: ReadOptions,
) -> None:
    """Find the faults in recordings, with no broker."""
    from pvsentry.batch.sharing import SharingMonitor
    from pvsentry.cli.output.terminal import notify
    from pvsentry.energy.meter import Meters
    from pvsentry.energy.site_account import accounts_of
    from pvsentry.streams.files.classifier_file import load_classifier
    from pvsentry.streams.files.model_file import load_model
    from pvsentry.text.zones import with_zone_of_files

    fitted, recorder = load_model(model) if model else None, None
    trained = load_classifier(classifier) if classifier else None
    config, meters = with_zone_of_files(config, reading), Meters()
    if report:
        from pvsentry.report.recorder import Recorder

        recorder = Recorder(report, notify, meters)
        watched = recorder.notify, trained, meters, recorder.traces
        monitor = SharingMonitor(config, fitted, *watched, jobs)
    else:
        metered = None if as_json else meters
        monitor = SharingMonitor(config, fitted, notify, trained, metered, jobs=jobs)
    problems = monitor.feed_files(files, reading, site, unit) + monitor.finish()
    if unused := unused_units(config.units, [summary.unit for summary in monitor.summaries]):
        notify(unused)
    accounts = accounts_of(meters, monitor.summaries, config)
    if recorder and monitor.summaries:  # First, as whoever reads the output may stop early.
        try:
            recorder.write(monitor.summaries, problems, accounts, config)
            notify(f"the report is in {report}.")
        except InputError as error:
            problems.append(str(error))
    if as_json:
        for incident in monitor.incidents:
            print(incident.model_dump_json())
    elif monitor.incidents or not problems or any(s.monitored_from for s in monitor.summaries):
        from pvsentry.cli.output.tables import print_incidents

        print_incidents(monitor.incidents, accounts, monitor.summaries, config)
    if problems:
        raise InputError("\n".join(problems))
