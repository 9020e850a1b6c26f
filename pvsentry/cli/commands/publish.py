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
    help="The plant's TOML file, for its site and for how to read and frame the files.",
)
@common.plugin_option
@plan_options
@reading_options
def command(
    files: tuple[Path, ...],
    connect: Callable[[], "Cluster"],
    site: str | None,
    unit: str | None,
    realtime: bool,
    config: Path | None,
    plugins: tuple[Path, ...],
    plan: "Plan",
    reading: ReadOptions,
) -> None:
    """Send recordings to Kafka. Samples that a stream already has change nothing."""
    from pvsentry.batch.notices import plural
    from pvsentry.batch.publishing import SiteSorter, checked, side_by_side
    from pvsentry.cli.output.terminal import notify, printable, progress
    from pvsentry.schemas.config import load_config
    from pvsentry.schemas.frames import check_name
    from pvsentry.streams.files.plugin_file import load_plugins
    from pvsentry.streams.kafka.admin.client import entry_record
    from pvsentry.streams.kafka.admin.provision import provide
    from pvsentry.streams.kafka.transport import topics
    from pvsentry.streams.kafka.transport.log import Writer
    from pvsentry.streams.kafka.transport.records import SiteFrame
    from pvsentry.streams.readers.sources import Source, open_sources

    plant = load_config(config)
    if (site := plant.site if site is None else site) is None:
        raise click.UsageError("Give --site, or a --config that names the site.")
    check_name(site)
    how, detectors = plant.input.overridden_by(reading), load_plugins(plugins)
    sources, problems = open_sources(files, how, notify, site, unit)
    sorter, sent, latest = SiteSorter(), Counter[str](), dict[str, int]()

    def frames_of(source: Source) -> Iterator["Frame"]:
        """One bad file stops no other."""
        rows = late = 0
        try:
            with progress(source.name) as show:
                frames = source.frames(None if realtime else show, plant.frame_of)
                for frame in checked(source.name, frames, detectors):
                    newest = latest.get(frame.unit, int(frame.times[0]) - 1)
                    rows, late = rows + len(frame.times), late + int((frame.times <= newest).sum())
                    latest[frame.unit] = max(newest, int(frame.times.max()))
                    yield frame
        except InputError as error:
            problems.append(str(error))
        if late:
            share = f"{late} of its {rows} rows"
            notify(f"{source.name}: {share} repeat or go back, so they will be skipped.")

    with connect() as cluster:
        provide(cluster, topics.SHARED, plan)
        entries = sorter.entries(itertools.chain.from_iterable(map(frames_of, sources)))
        if realtime:  # Each fast file plays on its own, and the slow ones as one site.
            slow = itertools.chain.from_iterable(frames_of(s) for s in sources if s.slow)
            fast = (SiteSorter().entries(frames_of(s)) for s in sources if not s.slow)
            entries = side_by_side([*fast, sorter.entries(slow)])
        with Writer(cluster) as writer:
            for entry in entries:
                writer.write(entry_record(cluster, entry))
                sent[(entry.frame if isinstance(entry, SiteFrame) else entry).unit] += 1
    for name, count in sent.items():
        print(printable(f"{site}/{name}: published {plural(count, 'frame')}."))
    if problems:
        raise InputError("\n".join(problems))
