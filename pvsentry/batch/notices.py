"""Says in words what was skipped on a stream."""

from collections.abc import Iterable, Iterator, Sequence

from pvsentry.batch.slow_streams import telemetry_notices
from pvsentry.models.telemetry.watch import DAY, HOUR
from pvsentry.schemas.durations import NS, format_duration
from pvsentry.schemas.incidents import format_time, moment
from pvsentry.schemas.signals import ROW
from pvsentry.streams.runtime.summary import Summary

PLAUSIBLE = {"v_mag": (0.5, 1.5), "v_dc": (0.5, 2.0), "v_pv": (0.0, 2.0), "i_pv": (0.0, 10.0)}
"""Shares of a fitted model's levels, beyond which it is likely of another plant."""


def stream_notices(summary: Summary) -> Iterator[str]:
    skipped, step = summary.skipped, summary.layout.step if summary.layout else 0.0
    if late := skipped["late"]:
        yield f"skipped {plural(late, 'row')} whose time repeats or goes back."
    slow = bool(summary.layout and not summary.layout.fast)
    span = (summary.end - summary.start) / NS
    absent = skipped["absent"] * step
    if (gaps := skipped["gaps"]) and not (slow and _are_nights(gaps, absent, span)):
        yield f"skipped {plural(gaps, 'gap')}, {format_duration(absent)} in all."
    missing = _by_channel(summary, "missing")
    if slow:
        # Most loggers leave the night's cells empty. Empty daylight is told of below.
        rows = (span - absent) / step
        if empty := [name for name, n in missing.items() if n > 0.98 * rows]:
            yield f"has hardly any values for {', '.join(empty)}."
    elif missing:
        counts = ", ".join(f"{count} of {name}" for name, count in missing.items())
        yield f"skipped values that are empty, NaN or absurd: {counts}."
    if spikes := skipped["spikes"]:
        yield f"removed {plural(spikes, 'lone spike')}."
    unsettled = {name: count * step for name, count in _by_channel(summary, "unsettled").items()}
    constant = {name for name, seconds in unsettled.items() if seconds > span / 2}
    if starting := [seconds for name, seconds in unsettled.items() if name not in constant]:
        yield f"skipped {max(starting):.2f} s of the PMU's placeholders and start-up."
    if constant := constant | summary.frozen:
        yield f"constant for some or all of the time, so of no use: {', '.join(sorted(constant))}."
    learned = summary.telemetry.monitored_from if slow else summary.monitored_from
    if summary.postponed and learned is not None:
        until = format_time(moment(learned), summary.counts_seconds)
        yield f"the baseline was put off until {until}, as {summary.postponed}."
    if summary.idle and not summary.incidents:
        yield f"the unit was idle for {format_duration(summary.idle / NS)}, which was not judged."
    yield from _misfit(summary)
    yield from telemetry_notices(summary)


def _are_nights(gaps: int, absent: float, span: float) -> bool:
    return 0.8 < gaps / (span / DAY) < 1.2 and 4 * HOUR < absent / gaps < 18 * HOUR


def _misfit(summary: Summary) -> Iterator[str]:
    model, level = summary.first_model, summary.first_level
    if model is None or level is None or model.reason != "fitted":
        return
    for name, (least, most) in PLAUSIBLE.items():
        now, known = abs(level[ROW[name]]), abs(model.commissioned[0].centre[ROW[name]])
        if now < least * known or now > most * known:
            yield (
                f"{name} starts at {now:.3g}, and the model has {known:.3g}. If the model is of "
                "another plant, the incidents mean nothing: fit one to this unit."
            )
            return


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _by_channel(summary: Summary, reason: str) -> dict[str, int]:
    found = ((key.partition(" "), count) for key, count in summary.skipped.items())
    return {channel: count for (why, _, channel), count in found if why == reason}


def unused_units(configured: Iterable[str], units: Sequence[str]) -> str | None:
    """A note on the `[units.NAME]` tables that fit no unit. Tables for people shorten the names."""
    if not (unused := sorted(set(configured) - set(units))):
        return None
    note = f"the configuration's units {', '.join(unused)} are not among these."
    meant = next((unit for name in unused for unit in units if unit.endswith(f"/{name}")), None)
    return f'{note} Give the full name, as in [units."{meant}"].' if meant else note
