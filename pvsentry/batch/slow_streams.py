"""What `detect` and `fit` check, learn and say for streams of DC telemetry."""

from collections.abc import Iterator

from pvsentry.agents.prepare.quality import has_output, has_surfaces
from pvsentry.agents.prepare.residuals import SHORTEST_POLLED_BASELINE, baseline_length
from pvsentry.models.detection.learning import Unfit
from pvsentry.models.site.reference import DAYS_TO_KNOW_THE_SUN
from pvsentry.models.telemetry import learning
from pvsentry.models.telemetry.baseline import Baseline
from pvsentry.models.telemetry.learning import DEFAULT_BASELINE, SHORTEST_BASELINE, learn
from pvsentry.models.telemetry.voltage import least_limit
from pvsentry.models.telemetry.watch import HOUR
from pvsentry.schemas.durations import NS, format_duration
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.incidents import format_time
from pvsentry.schemas.model import FittedModel
from pvsentry.schemas.telemetry import ArrayModel, model_for
from pvsentry.streams.runtime.summary import Summary

_SKIPPED = {
    "clipping": "clipping",
    "curtailment": "output that looks curtailed",
    "frozen": "frozen values",
    "absurd": "absurd values",
    "missing": "daylight with no values",
}


_CURES = {
    learning.NO_VALUES: "Check the export, and name the right column with --column.",
    learning.NO_OUTPUT: "The unit may be dead. Check it, or give a --model from when it worked.",
    learning.TOO_LITTLE: "Give more days of sun at one row an hour or faster, or a --model.",
    learning.FLAWED: "Check the logger, and the values that `pvsentry inspect` shows.",
    learning.LIMITED: "If that column is no limit, leave it out with --column limited=",
    learning.NO_SUN: "Check the sensor. If it is in kW/m², give --measure irradiance=kW/m2",
    learning.NO_REFERENCE: "Give the site's weather or its other units in the same run.",
}


def _with_cure(reason: str) -> str:
    return f"{reason}. {_CURES.get(reason, _CURES[learning.TOO_LITTLE])}"


def check_slow(source: str, unit: str, baseline: float | None, model: FittedModel | None) -> None:
    """Refuses a baseline or a model that a slow stream cannot be monitored with."""
    # A model of an inverter's inputs need not have the inverter too.
    of_inputs = model and any(name.startswith(f"{unit}/") for name in model.arrays)
    if model and not of_inputs and not model_for(model.arrays, unit, fast=False):
        units = [name for name, array in model.arrays.items() if not array.fast]
        if units:
            raise InputError(
                f"{source}: the model is of the units {', '.join(map(repr, units))}, and none is "
                f"{unit!r}. Name the unit with --unit, or fit a model to this unit alone."
            )
        raise InputError(
            f"{source} is slow telemetry, and the model is of a fast recording. Fit one to "
            "telemetry of this unit, or give a --baseline."
        )
    if not model and baseline and baseline < SHORTEST_BASELINE:
        raise InputError(
            f"{source} is slow telemetry, and a baseline of {format_duration(baseline)} is too "
            "short to learn from. Give at least 1d, and 30d if you can, or a --model."
        )


def why_unmonitored(source: str, summary: Summary, baseline: float | None) -> str | None:
    """Why a slow stream was never monitored, if it was not."""
    if summary.monitored_from is not None:
        return None
    if summary.layout and summary.layout.polled:
        length = format_duration(baseline_length(baseline, summary.layout, fitted=False))
        return (
            f"{source}: {summary.unit} has no {length} of production to learn from, with more "
            "after it to monitor. Give a longer recording, or a shorter --baseline (at least "
            f"{SHORTEST_POLLED_BASELINE:g}s)."
        )
    if summary.postponed:
        return f"{source}: no baseline could be learned for {summary.unit}, as " + _with_cure(
            summary.postponed
        )
    span = format_duration((summary.end - summary.start) / NS)
    if summary.layout and not has_output(summary.layout):
        if summary.peers.seen_from is None:
            return f"{source}: {summary.unit} holds no power or current. Check its columns."
        return (
            f"{source}: {summary.unit} lasts {span}, which is too short to learn when it should "
            f"produce. Give more than {DAYS_TO_KNOW_THE_SUN} days, or the site's other units too."
        )
    return (
        f"{source}: {summary.unit} lasts {span}, which leaves nothing to monitor after a baseline "
        f"of {format_duration(baseline or DEFAULT_BASELINE)}. Give a longer recording, a shorter "
        "--baseline (at least 1d), or a --model."
    )


def fit_array(
    source: str, summary: Summary, whole: Baseline, baseline: float | None
) -> ArrayModel | None:
    """The model of the baseline if one was given, or else of the whole recording."""
    fast = bool(summary.layout and summary.layout.fast)
    if baseline and (summary.telemetry.model or fast):
        return summary.telemetry.model
    # A stop teaches nothing, and a year without one is rare.
    for incident in summary.incidents.values():
        if incident.kind != "outage" and not fast:
            raise InputError(
                f"{source} shows a fault at {format_time(incident.started_at, False)}, and a model "
                "must be of a healthy unit. Give another recording, or a --baseline that ends "
                "before then."
            )
    try:
        return learn(whole, fast)
    except Unfit as reason:
        if fast:
            return None
        raise InputError(
            f"{source}: no model of {summary.unit} could be learned, as {_with_cure(str(reason))}"
        ) from None


def telemetry_notices(summary: Summary) -> Iterator[str]:
    telemetry, layout = summary.telemetry, summary.layout
    if layout is None or layout.fast:
        return
    for reason in ("frozen", "absurd"):
        found = ((key.partition(" "), count) for key, count in telemetry.rejected.items())
        if counts := [f"{count} of {name}" for (why, _, name), count in found if why == reason]:
            yield f"skipped values that are {reason}: {', '.join(counts)}."
    if spans := [
        f"{words} ({format_duration(telemetry.skipped[reason])})"
        for reason, words in _SKIPPED.items()
        if reason in telemetry.skipped
    ]:
        yield f"not judged: {', '.join(spans)}."
    if telemetry.rejected["battery p_ac"]:
        yield (
            "the AC power goes on at night, as with a battery, so only long stops can be found. "
            "Log the DC side to find more."
        )
    if telemetry.model:
        if (stopped := telemetry.model.stopped) >= 2 * HOUR:
            yield (
                f"the baseline holds a stop: no output for {format_duration(stopped)} when some "
                "was due. It was not learned from. A shorter --baseline or a --model judges it too."
            )
        yield from _limits(telemetry.model, layout.channels, summary.peers.peers)
    elif summary.monitored_from is None:
        return
    elif has_surfaces(layout):
        reason = telemetry.postponed or "the baseline has not ended"
        yield f"shorts were not looked for, as {reason}."
    elif summary.peers.compared_from is None:
        yield (
            "there is no like unit and no weather to compare with, so only long stops can be "
            "found. Give the site's other units or its weather in the same run."
        )


def _limits(model: ArrayModel, channels: tuple[str, ...], peers: int) -> Iterator[str]:
    if not peers and (model.expected is None or "irradiance" not in channels):
        lack = "the output does not follow the irradiance"
        yield (
            f"{lack if 'irradiance' in channels else 'there is no irradiance'}, so lost strings, "
            "snow and the energy lost in a stop cannot be told, and a stop takes some hours to "
            "find."
        )
    if model.voltage is None or "v_pv" not in channels:
        fixed = model.usual_voltage and model.output == "i_pv" and "v_pv" in channels
        lack = "there is no DC voltage with its current"
        if fixed:
            lack = "the voltage is fixed, as by optimisers"
        yield f"{lack}, so shorts cannot be found."
        return
    if model.thermometer and model.thermometer not in channels:
        yield f"the model needs {model.thermometer}, which is not here, so shorts cannot be found."
        return
    high = model.voltage.surfaces[2]
    limit = max(least_limit(model), high.limit[0] if high else 0.0)
    causes = {
        "t_module": "the voltage scattered widely in the baseline",
        "t_ambient": "there is no module temperature, only the air's",
        None: "there is no temperature",
    }
    if limit > 0.035:
        yield (
            f"{causes[model.thermometer]}, so a short is found only if it takes more than "
            f"{100 * limit:.0f} % of the voltage."
        )
