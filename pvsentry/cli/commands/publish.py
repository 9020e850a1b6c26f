import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pvsentry.cli.options import common
from pvsentry.cli.options.broker import cluster_options, plan_options
from pvsentry.cli.options.reading import reading_options
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions

if TYPE_CHECKING:
    from pvsentry.schemas.frames import Frame
    from pvsentry.streams.kafka.transport.cluster import Cluster
    from pvsentry.streams.kafka.transport.topics import Plan


@click.command("publish")
@common.files_argument
@cluster_options
@common.site_option
@common.unit_option
@click.option("--realtime", is_flag=True, help="Play the files side by side, at their own pace.")
@click.option(
    "--config",
    type=click.Path(path_type=Path),
    help="The plant's TOML file, for its site and for how to read the files.",
)
@plan_options
@reading_options
def command(
    files: tuple[Path, ...],
    connect: Callable[[], "Cluster"],
    site: str | None,
    unit: str | None,
    realtime: bool,
    config: Path | None,
    plan: "Plan",
    reading: ReadOptions,
) -> None:
    """Send recordings to Kafka. Samples that a stream already has change nothing."""
    from pvsentry.batch.notices import plural
    from pvsentry.batch.publishing import checked, side_by_side
    from pvsentry.cli.output.terminal import notify, printable, progress
    from pvsentry.schemas.config import load_config
    from pvsentry.schemas.frames import check_name
    from pvsentry.streams.kafka.admin.client import entry_record
    from pvsentry.streams.kafka.admin.provision import provide
    from pvsentry.streams.kafka.transport import topics
    from pvsentry.streams.kafka.transport.log import Writer
    from pvsentry.streams.readers.frames import file_frames, require_distinct_units

    plant = load_config(config)
    if (site := plant.site if site is None else site) is None:
        raise click.UsageError("Give --site, or a --config that names the site.")
    check_name(site)
    require_distinct_units(files, unit)
    how, problems, sent = plant.input.overridden_by(reading), [], Counter[str]()
    latest: dict[str, int] = {}

    def frames_of(path: Path) -> Iterator["Frame"]:
        """One bad file stops no other."""
        rows = late = 0
        try:
            with progress(str(path)) as show:
                frames = file_frames(path, site, unit, how, notify, None if realtime else show)
                for frame in checked(str(path), frames):
                    newest = latest.get(frame.unit, int(frame.times[0]) - 1)
                    rows, late = rows + len(frame.times), late + int((frame.times <= newest).sum())
                    latest[frame.unit] = max(newest, int(frame.times.max()))
                    yield frame
        except InputError as error:
            problems.append(str(error))
        if late:
            notify(f"{path}: {late} of its {rows} rows repeat or go back, so they will be skipped.")

    with connect() as cluster:
        provide(cluster, topics.SHARED, plan)
        sources: list[Iterator[Frame]] = [frames_of(path) for path in files]
        if unit is not None or not realtime:
            sources = [itertools.chain(*sources)]
        with Writer(cluster) as writer:
            for frame in side_by_side(sources) if realtime else sources[0]:
                writer.write(entry_record(cluster, frame))
                sent[frame.unit] += 1
    for name, count in sent.items():
        print(printable(f"{site}/{name}: published {plural(count, 'frame')}."))
    if problems:
        raise InputError("\n".join(problems))
