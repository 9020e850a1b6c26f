import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from pvsentry.cli.options import common
from pvsentry.cli.options.broker import cluster_options

if TYPE_CHECKING:
    from pvsentry.alarms.alarm import OperatorAlarm
    from pvsentry.streams.kafka.transport.cluster import Cluster


@click.command("alarms")
@cluster_options
@click.option("--all", "everything", is_flag=True, help="Also those that are over and dealt with.")
@common.json_option
@click.option("--csv", "as_csv", is_flag=True, help="Export every incident, for a spreadsheet.")
def command(
    connect: Callable[[], "Cluster"], everything: bool, as_json: bool, as_csv: bool
) -> None:
    """List the alarms, the most pressing first, with who has dealt with them."""
    from pvsentry.alarms.board import read_board
    from pvsentry.alarms.export import csv_lines, incident_cases, incident_rows
    from pvsentry.alarms.records import wall_clock
    from pvsentry.alarms.store import AlarmFilter
    from pvsentry.batch.notices import plural
    from pvsentry.cli.output.tables import print_table
    from pvsentry.cli.output.terminal import notify

    if as_json and as_csv:
        raise click.UsageError("Give --json or --csv, not both.")
    with connect() as cluster:
        board, now = read_board(cluster), wall_clock()
    if board.unreadable:
        notify(f"skipped {plural(board.unreadable, 'record')} that could not be read.")
    if as_csv:
        lines = csv_lines(incident_rows(board, incident_cases(board), now))
        sys.stdout.buffer.writelines(line.encode() for line in lines)
        return
    found = board.find(AlarmFilter(current=not everything), now)
    alarms = sorted(found, key=lambda alarm: alarm.rank)
    if as_json:
        for alarm in alarms:
            print(alarm.model_dump_json())
    elif alarms:
        headings = ("Id", "Severity", "Where", "What", "Started", "Ended", "Dealt with")
        print_table(headings, map(row, alarms))
    else:
        print("No alarms.")


def row(alarm: "OperatorAlarm") -> tuple[str, ...]:
    from pvsentry.cli.output.terminal import printable
    from pvsentry.schemas.incidents import format_time

    dealt = [f"acknowledged by {alarm.acknowledged.by}"] if alarm.acknowledged else []
    if shelved := alarm.shelved:
        dealt.append(f"shelved by {shelved.by} until {shelved.until:%Y-%m-%d %H:%M}Z")
    times = (alarm.started_at, alarm.ended_at)
    shown = (format_time(time, alarm.counts_seconds) if time else "open" for time in times)
    cells = alarm.id, alarm.severity, alarm.where, alarm.title, *shown, "; ".join(dealt)
    return tuple(map(printable, cells))
