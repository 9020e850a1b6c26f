"""Says in words what was skipped on a stream."""

from collections.abc import Iterator

from pvsentry.schemas.durations import NS, format_duration
from pvsentry.schemas.incidents import format_time, moment
from pvsentry.streams.summary import Summary
from pvsentry.telemetry import telemetry_notices


def stream_notices(summary: Summary) -> Iterator[str]:
    skipped, step = summary.skipped, summary.layout.step if summary.layout else 0.0
    if late := skipped["late"]:
        yield f"skipped {plural(late, 'row')} whose time repeats or goes back."
    if gaps := skipped["gaps"]:
        yield f"skipped {plural(gaps, 'gap')}, {format_duration(skipped['absent'] * step)} in all."
    if missing := _by_channel(summary, "missing"):
        counts = ", ".join(f"{count} of {name}" for name, count in missing.items())
        yield f"skipped values that are empty, NaN or absurd: {counts}."
    if spikes := skipped["spikes"]:
        yield f"removed {plural(spikes, 'lone spike')}."
    span = (summary.end - summary.start) / NS
    unsettled = {name: count * step for name, count in _by_channel(summary, "unsettled").items()}
    constant = {name for name, seconds in unsettled.items() if seconds > span / 2}
    if starting := [seconds for name, seconds in unsettled.items() if name not in constant]:
        yield f"skipped {max(starting):.2f} s of the PMU's placeholders and start-up."
    if constant := constant | summary.frozen:
        yield f"constant for some or all of the time, so of no use: {', '.join(sorted(constant))}."
    if summary.postponed and summary.monitored_from is not None:
        until = format_time(moment(summary.monitored_from), summary.counts_seconds)
        yield f"the baseline was put off until {until}, as {summary.postponed}."
    if summary.idle and not summary.incidents:
        yield f"the unit was idle for {format_duration(summary.idle / NS)}, which was not judged."
    yield from telemetry_notices(summary)


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _by_channel(summary: Summary, reason: str) -> dict[str, int]:
    found = ((key.partition(" "), count) for key, count in summary.skipped.items())
    return {channel: count for (why, _, channel), count in found if why == reason}
