from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from pvsentry.cli.options import common
from pvsentry.cli.options.broker import cluster_options
from pvsentry.cli.options.overrides import alteration_options
from pvsentry.schemas.errors import InputError

if TYPE_CHECKING:
    from pvsentry.schemas.settings import Settings
    from pvsentry.streams.kafka.audit.what_if import Alteration
    from pvsentry.streams.kafka.status.feed import Pulse
    from pvsentry.streams.kafka.transport.cluster import Cluster

WORDS = {
    "configure": "settings",
    "new_baseline": "a call for a new baseline",
    "use_model": "the model",
    "use_classifier": "the classifier",
}


@click.command("send")
@cluster_options
@common.site_option
@click.option(
    "--unit",
    "units",
    multiple=True,
    metavar="NAME",
    help="May be repeated. By default, every unit of the site that a worker has taken up.",
)
@alteration_options
def command(
    connect: Callable[[], "Cluster"],
    site: str | None,
    units: tuple[str, ...],
    alteration: "Alteration",
) -> None:
    """Send settings, a model or a classifier to running streams.

    Each takes effect at its stream's next frame, and stays on record.
    """
    from pvsentry.cli.output.terminal import notify, printable
    from pvsentry.schemas.frames import check_name
    from pvsentry.schemas.settings import Settings
    from pvsentry.streams.kafka.admin.client import read_enrolments, read_fleet, send_commands
    from pvsentry.streams.kafka.status.current_settings import standing_settings
    from pvsentry.streams.kafka.status.progress import queued_records
    from pvsentry.streams.kafka.transport.records import Order, stream_key

    if not alteration:
        raise click.UsageError(
            "Give --config, --set, --baseline, --model or --classifier. --plugin only checks a "
            "plug-in's settings: give it to the workers to run it."
        )
    if site is None and alteration.config:
        site = alteration.config.site
    if site is None:
        raise click.UsageError("Give --site, or a --config that names the site.")
    for name in (site, *units):
        check_name(name)
    with connect() as cluster:
        known = {e.unit: e for e in read_enrolments(cluster).values() if e.site == site}
        if not (units := tuple(dict.fromkeys(units or sorted(known)))):
            raise InputError(
                f"No worker has taken up a unit of the site {site!r}. Check it with `pvsentry "
                "status`, or give --unit for a stream that has yet to start."
            )
        new, standing = [unit for unit in units if unit not in known], {}
        if alteration.overrides and not alteration.config:
            if new:
                raise InputError(
                    f"No worker has taken up {site}/{new[0]}, so it has no settings to change. "
                    "Check the name with `pvsentry status`, or give a --config."
                )
            standing = standing_settings(cluster, (known[unit] for unit in units))
        pulses = {p.unit: p for p in read_fleet(cluster).streams() if p.site == site}
        orders: dict[str, list[Order]] = {}
        for unit in units:
            settings = standing.get(stream_key(site, unit), Settings())
            if unit in pulses:
                check_fit(alteration, pulses[unit], alteration.settings(unit, settings))
            commands = alteration.commands(unit, settings)
            orders[unit] = [Order(site=site, unit=unit, command=c) for c in commands]
        queued = {record.key or b"" for record in queued_records(cluster)}
        send_commands(cluster, (order for sent in orders.values() for order in sent), queued)
    for unit, sent in orders.items():
        print(printable(f"{site}/{unit}: sent {', '.join(WORDS[o.command.action] for o in sent)}."))
    for unit in new:
        notify(f"no worker has taken up {site}/{unit} yet, so this waits for its first frame.")


def check_fit(alteration: "Alteration", pulse: "Pulse", settings: "Settings") -> None:
    """A stream would pass over a model of the wrong kind, and forget what it has learned."""
    from pvsentry.batch.slow_streams import check_slow
    from pvsentry.schemas.frames import LONGEST_FAST_STEP

    name, model = f"{pulse.site}/{pulse.unit}", alteration.model
    if pulse.step is None:
        return
    if pulse.step > LONGEST_FAST_STEP:
        check_slow(name, pulse.unit, settings.baseline if alteration.new_baseline else None, model)
    elif model and not model.modes:
        raise InputError(
            f"{name} is a fast stream, and the model is of slow telemetry. Fit one to a recording "
            "of this kind, or choose the streams with --unit."
        )
