import functools
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from pvsentry.cli.options import common
from pvsentry.cli.options.broker import plan_options
from pvsentry.schemas.errors import InputError

if TYPE_CHECKING:
    from pvsentry.schemas.config import Config
    from pvsentry.streams.kafka.transport.topics import Plan
    from pvsentry.streams.sources.collector import Collector


@click.command("collect")
@click.argument("urls", nargs=-1, metavar="[SOURCE]...")
@common.site_option
@click.option(
    "--config",
    type=click.Path(path_type=Path),
    help="The plant's TOML file, for its site, its sources and its register maps.",
)
@click.option(
    "--broker",
    metavar="HOST:PORT",
    envvar="PVSENTRY_BROKER",
    show_envvar=True,
    help="Send the readings to this Kafka.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the readings instead, one a line.")
@click.option("--once", is_flag=True, help="Poll once, or wait for the first readings, and exit.")
@click.option("--every", metavar="DURATION", help="How often to poll a device: 1s by default.")
@click.option(
    "--spool",
    type=click.Path(path_type=Path),
    help="The folder in which readings wait for Kafka. By default it is under ~/.local/state.",
)
@click.option("--spool-size", metavar="SIZE", help="The most that may wait: 1GB by default.")
@click.option("--metrics", metavar="[HOST:]PORT", help="Serve /metrics, /health and /status there.")
@click.option(
    "--prefix",
    default="pvsentry",
    metavar="NAME",
    envvar="PVSENTRY_PREFIX",
    show_envvar=True,
    help="What the topics' names begin with.",
)
@click.option(
    "--security",
    type=click.Path(path_type=Path),
    envvar="PVSENTRY_SECURITY",
    show_envvar=True,
    help="A TOML file of Kafka's TLS and SASL settings.",
)
@plan_options
def command(
    urls: tuple[str, ...],
    site: str | None,
    config: Path | None,
    broker: str | None,
    as_json: bool,
    once: bool,
    every: str | None,
    spool: Path | None,
    spool_size: str | None,
    metrics: str | None,
    prefix: str,
    security: Path | None,
    plan: "Plan",
) -> None:
    """Read live equipment, and send its readings to Kafka. It never writes to a device.

    \b
    sunspec://HOST:PORT/ID   SunSpec over Modbus TCP
    modbus://HOST:PORT/ID    any other Modbus device, with a map in --config
    mqtt://HOST:PORT/TOPIC   JSON, Telegraf or OpenDTU; mqtts:// for TLS
    influx://HOST:PORT       listens there for InfluxDB line protocol

    Options follow a source, as in 'sunspec://192.168.1.20/126?unit=east&every=5s'. With no SOURCE,
    those in --config are read.
    """
    import asyncio

    from pvsentry.cli.output.terminal import notify
    from pvsentry.schemas.config import load_config
    from pvsentry.schemas.frames import check_name
    from pvsentry.schemas.sources import parse_size
    from pvsentry.streams.kafka.transport.cluster import Cluster
    from pvsentry.streams.sources.collector import Collector
    from pvsentry.streams.sources.forwarding import KafkaForwarder, Printer
    from pvsentry.streams.sources.spool import Spool

    given = click.get_current_context().get_parameter_source("broker")
    if (as_json and given == ParameterSource.COMMANDLINE) or not (as_json or broker):
        raise click.UsageError("Give either --broker or --json.")
    plant = with_sources(load_config(config), urls, every)
    if (site := plant.site if site is None else site) is None:
        raise click.UsageError("Give --site, or a --config that names the site.")
    check_name(site)
    size = parse_size(spool_size) if spool_size else plant.run.spool_size
    log = notify if once else log_line
    if as_json or not broker:
        store = Spool(None, site, size)
        collector = Collector(plant, store, Printer(store), log)
    else:
        store = Spool(spool or usual_spool(prefix, site), site, size)
        connect = functools.partial(Cluster, broker, prefix, security)
        collector = Collector(plant, store, KafkaForwarder(store, connect, plan, log), log)
    asyncio.run(collect(collector, once, metrics, log))
    for status in collector.statuses if once else ():
        if status.ignored_fields:
            notify(f"{status.name}: ignored the fields {', '.join(status.ignored_fields)}.")
    left = f"{store.waiting} of the readings wait in {store.folder} for the next run."
    if once and (failed := [status.name for status in collector.statuses if status.problem]):
        raise InputError(f"No readings from {', '.join(failed)}.")
    if once and store.waiting:
        raise InputError(f"Kafka at {broker} could not be reached, so {left}")
    if store.waiting:
        log(left)


def with_sources(plant: "Config", urls: tuple[str, ...], every: str | None) -> "Config":
    """A source that the file also has keeps the file's options."""
    from pvsentry.schemas.durations import parse_duration
    from pvsentry.schemas.sources import LONGEST_POLL, SHORTEST_POLL, parse_source

    listed = {source.name: source for source in plant.sources}
    sources = list(plant.sources)
    if urls:
        sources = [parse_source(url, like=listed.get(parse_source(url).name)) for url in urls]
    if not sources:
        raise click.UsageError("Give a SOURCE, or a --config that has [[sources]].")
    if every is not None:
        if not SHORTEST_POLL <= (seconds := parse_duration(every)) <= LONGEST_POLL:
            raise click.BadParameter("give from 50ms to 1h.", param_hint="--every")
        sources = [s.model_copy(update={"every": s.every or seconds}) for s in sources]
    return plant.model_copy(update={"sources": tuple(sources)})


def usual_spool(prefix: str, site: str) -> Path:
    import hashlib
    import re

    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    name = f"{prefix}-{site}"
    digest = hashlib.sha256(name.encode()).hexdigest()[:8]
    return home / "pvsentry" / f"spool-{re.sub('[^A-Za-z0-9]+', '-', name)[:60]}-{digest}"


def log_line(text: str) -> None:
    from pvsentry.cli.output.terminal import printable

    sys.stderr.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {printable(text)}\n")


async def collect(
    collector: "Collector", once: bool, metrics: str | None, log: Callable[[str], None]
) -> None:
    import asyncio
    import contextlib
    import signal

    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        with contextlib.suppress(NotImplementedError):  # Windows
            loop.add_signal_handler(number, stop.set)
    async with contextlib.AsyncExitStack() as stack:
        if metrics:
            from pvsentry.streams.sources.metrics import listen_for_metrics, serving_metrics

            listener = listen_for_metrics(metrics)
            await stack.enter_async_context(serving_metrics(collector, listener))
            host, port, *_ = listener.getsockname()
            log(f"Serving /metrics and /health at {host}:{port}.")
        if once:
            return await collector.once(stop)
        count = len(collector.statuses)
        log(f"Collecting from {count} source{'s' * (count > 1)} for {collector.spool.site}.")
        return await collector.run(stop)
