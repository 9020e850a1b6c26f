"""Checks that a detector keeps the contract on which restarts, replays and audits rest."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pvsentry.agents.base import LAG
from pvsentry.agents.detect.plugins import LOADED, checked, read_only, restored, stored
from pvsentry.agents.detector import Detector
from pvsentry.agents.detector_settings import check_detectors
from pvsentry.batch.monitoring import Monitor
from pvsentry.batch.run_files import feed_files, no_progress
from pvsentry.demo.trial_streams import trial_frames
from pvsentry.schemas import wire
from pvsentry.schemas.commands import Configure
from pvsentry.schemas.config import Config, load_config
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Finding
from pvsentry.schemas.frames import Tick
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.files.plugin_file import PluginSource, load_plugins
from pvsentry.streams.runtime.embedded import Pipeline
from pvsentry.streams.runtime.stage import Emission

__all__ = ["check_detector"]

LARGEST_STATE = 1_000_000
"""Bytes. Each stream's state is written at every checkpoint."""


class _Step(NamedTuple):
    tick: Tick
    inputs: dict[str, Any]


def check_detector(
    detector: PluginSource,
    data: Any = None,
    *,
    config: Mapping[str, Any] | Path | str | None = None,
) -> None:
    """Raises `AssertionError` if a detector, or any in a file, breaks the contract.

    It runs on simulated fast and slow streams with holes, gaps and a fault, or else on `data`,
    which is what `pvsentry.detect` takes. Its own exceptions come through as they are.
    """
    plugins = load_plugins([detector], installed=False)
    plant = check_detectors(load_config(config), plugins)
    streams = list(_simulated(plant) if data is None else _recorded(plant, data))
    for plugin in plugins:
        one = LOADED[plugin]
        judged = [
            [s for s in steps if s.tick.layout and one.applies(s.tick.layout)] for steps in streams
        ]
        if not (judged := [steps for steps in judged if steps]):
            raise AssertionError(
                f"{one.name} applies to none of the streams. Give `data` it suits."
            )
        answers = [_run(one, steps) for steps in judged]
        if not any(map(any, answers)):
            raise AssertionError(f"{one.name} gave no finding at all, so nothing could be checked.")
        for steps, expected in zip(judged, answers, strict=True):
            for check in _CHECKS:
                if flaw := check(one, steps, expected):
                    raise AssertionError(f"{one.name}, on the stream {steps[0].tick.unit}: {flaw}")


def _simulated(config: Config) -> Iterator[list[_Step]]:
    for frames, baseline in trial_frames():
        settings, pipeline, steps = config.settings, Pipeline(), list[_Step]()
        pipeline.command(Configure(settings=settings.model_copy(update={"baseline": baseline})))
        for frame in frames:
            _keep(steps, pipeline.feed(frame))
        yield steps


def _recorded(config: Config, data: Any) -> Iterator[list[_Step]]:
    streams: dict[tuple[str, str], list[_Step]] = {}

    def observe(emissions: list[Emission]) -> None:
        tick = emissions[0].tick
        _keep(streams.setdefault((tick.site, tick.unit), []), emissions)

    monitor = Monitor(config, None, lambda notice: None, observe)
    if problems := feed_files(monitor, data, ReadOptions(), bar=no_progress):
        raise InputError("\n".join(problems))
    yield from streams.values()


def _keep(steps: list[_Step], emissions: list[Emission]) -> None:
    if emissions:
        inputs = {agent: read_only(event) for agent, _, event in emissions}
        inputs["issued"] = inputs["registry"]
        fed_back = steps[-LAG].inputs["issued"] if len(steps) >= LAG else None
        inputs["registry"] = fed_back or (steps[-1].inputs["registry"] if steps else None)
        steps.append(_Step(emissions[0].tick, inputs))


def _answer(detector: Detector[Any], state: State, step: _Step) -> bytes:
    inputs = (step.inputs[source] for source in detector.inputs)
    feedback = {source: step.inputs[source] for source in detector.feedback}
    finding = detector.step(state, step.tick, *inputs, **feedback)
    return b"" if finding is None else wire.encode(checked(finding))


def _run(
    detector: Detector[Any], steps: list[_Step], between: Callable[[Any], Any] = lambda state: state
) -> list[bytes]:
    state, answers = detector.state(), []
    for step in steps:
        answers.append(_answer(detector, state, step))
        state = between(state)
    return answers


def _first_difference(steps: list[_Step], ours: list[bytes], theirs: list[bytes]) -> int | None:
    return next(
        (s.tick.number for s, a, b in zip(steps, ours, theirs, strict=True) if a != b), None
    )


def _repeats(detector: Detector[Any], steps: list[_Step], expected: list[bytes]) -> str | None:
    """Two streams take turns, one a frame behind, as in a worker."""
    other, pending = detector.state(), iter(steps)

    def step_the_other(state: State) -> State:
        _answer(detector, other, next(pending))
        return state

    if (frame := _first_difference(steps, _run(detector, steps, step_the_other), expected)) is None:
        return None
    return (
        f"a second run differs at frame {frame}. Keep all that changes in `state`, not in the "
        "detector or a module, and read no clock and no unseeded random number."
    )


def _restores(detector: Detector[Any], steps: list[_Step], expected: list[bytes]) -> str | None:
    if (frame := _first_difference(steps, _run(detector, steps, restored), expected)) is None:
        return None
    return f"after a restart it differs at frame {frame}. Make all that `state` holds a field."


def _is_bounded(detector: Detector[Any], steps: list[_Step], expected: list[bytes]) -> str | None:
    sizes: list[int] = []

    def measure(state: State) -> State:
        sizes.append(len(stored(state)))
        return state

    _run(detector, steps, measure)
    quarters = [max(part) for part in np.array_split(sizes, min(4, len(sizes)))]
    if max(sizes) > LARGEST_STATE:
        return f"its state takes {max(sizes)} bytes. Keep it under {LARGEST_STATE}."
    if len(quarters) == 4 and min(np.diff(quarters)) > len(sizes) / 4:
        return "its state grows with every frame. Keep a window, or running sums."
    return None


def _is_causal(detector: Detector[Any], steps: list[_Step], expected: list[bytes]) -> str | None:
    for (tick, _), answer in zip(steps, expected, strict=True):
        for alarm in wire.decode(answer, Finding).alarms if answer else ():
            if not steps[0].tick.start <= alarm.since <= alarm.at <= tick.end:
                return (
                    f"an alarm of frame {tick.number} needs `since` <= `at` <= the frame's end, in "
                    "nanoseconds as `samples.times` gives them."
                )
    return None


_CHECKS = (_repeats, _restores, _is_bounded, _is_causal)
