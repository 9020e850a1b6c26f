"""`pvsentry inspect`: what was understood of a file."""

import json
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from pvsentry.cli.options.reading import reading_options
from pvsentry.schemas.durations import format_duration
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--config", type=click.Path(path_type=Path), help="The plant's configuration.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@reading_options
def command(file: Path, config: Path | None, as_json: bool, reading: ReadOptions) -> None:
    """Show the streams, channels and quality of a file or folder, and which detectors apply."""
    from pvsentry.batch.inspection import inspect_file
    from pvsentry.schemas.config import load_config
    from pvsentry.streams.runtime.topology import require_monitorable

    summary = inspect_file(file, load_config(config).input.overridden_by(reading))
    click.echo(json.dumps(summary) if as_json else "\n".join(map(_printable, _lines(summary))))

    if summary["problems"]:
        raise InputError("\n".join(summary["problems"]))
    if not any(stream["detectors"] for stream in summary["streams"]):
        stream = max(summary["streams"], key=lambda stream: stream["samples"])
        if stream["step_seconds"] is None:
            raise InputError(f"{file} has no two times in order. Give a longer recording.")
        channels = [channel["name"] for channel in stream["channels"]]
        require_monitorable(channels, stream["step_seconds"], file)


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    yield f"{summary['file']}: {summary['format']}"
    for stream in summary["streams"]:
        yield ""
        yield f"{'Weather' if stream['weather'] else 'Unit'} {stream['unit']}"
        yield f"  Span       {_span(stream)}"
        yield f"  Samples    {stream['samples']:,}{_rate(stream['step_seconds'])}"
        yield f"  Times      {_quality(stream['quality'])}"
        yield f"  Detectors  {', '.join(stream['detectors']) or 'none'}"
        yield ""
        yield from _channels(stream)
    if unused := summary["unused_columns"]:
        more = f" and {len(unused) - 12} more" if len(unused) > 12 else ""
        yield ""
        yield f"Not used: {', '.join(unused[:12])}{more}"
    if summary["notices"]:
        yield ""
        yield from (f"Notice: {notice}" for notice in summary["notices"])


def _span(stream: dict[str, Any]) -> str:
    ends = [stream["start"], stream["end"]]
    if stream["counts_seconds"]:
        ends = [f"{datetime.fromisoformat(end).timestamp():g} s" for end in ends]
    return f"{ends[0]} to {ends[1]} ({format_duration(stream['span_seconds'])})"


def _rate(step: float | None) -> str:
    if step is None:
        return ""
    return f", {1 / step:,.5g} a second" if step < 1 else f", one every {format_duration(step)}"


def _quality(quality: dict[str, Any]) -> str:
    found = []
    if quality["gaps"]:
        longest = format_duration(quality["longest_gap_seconds"])
        found.append(f"gaps: {quality['gaps']:,} (longest {longest})")
    for key, words in (("repeated_times", "repeated"), ("backward_times", "going back")):
        if quality[key]:
            found.append(f"{words}: {quality[key]:,}")
    return ", ".join(found) or "regular"


def _channels(stream: dict[str, Any]) -> Iterator[str]:
    rows = [("Channel", "Column", "Written in", "Missing", "Range")]
    for channel in stream["channels"]:
        low, high, measure = channel["min"], channel["max"], channel["measure"]
        if low is None:
            extent = "no values"
        else:
            extent = f"always {low:.5g}" if low == high else f"{low:.5g} to {high:.5g}"
            extent += f" {measure}"
        written = channel["column_measure"] or (measure and f"{measure} (assumed)")
        missing = f"{channel['missing'] / stream['samples']:.1%}"
        rows.append((channel["name"], channel["column"], written, missing, extent))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()


def _printable(line: str) -> str:
    """Names come from the file, and must not steer the terminal."""
    return "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in line)
