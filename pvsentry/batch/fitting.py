"""Makes one model of healthy recordings, to monitor other recordings with."""

import numpy as np

from pvsentry.agents.learn.registry import RegistryState, learn_baseline
from pvsentry.batch.monitoring import Monitor, MonitoredStream
from pvsentry.batch.slow_streams import fit_array
from pvsentry.models.detection.learning import LONGEST_BASELINE, Unfit
from pvsentry.models.detection.modes import infer_mode
from pvsentry.models.signal.windows import count
from pvsentry.models.telemetry.baseline import Baseline
from pvsentry.schemas.config import Config
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.incidents import format_time
from pvsentry.schemas.model import FittedModel, Mode, Model
from pvsentry.schemas.signals import ROW, Signals
from pvsentry.schemas.telemetry import Readings
from pvsentry.streams.readers.frames import Notify
from pvsentry.streams.runtime.stage import Emission


class Fitter(Monitor):
    """Monitors the recordings while it learns them, to refuse a fault after the baseline."""

    def __init__(self, config: Config, notify: Notify) -> None:
        super().__init__(config, None, notify, self._keep)
        self._kept: dict[str, RegistryState] = {}
        self._arrays: dict[str, Baseline] = {}

    def fitted(self) -> FittedModel:
        self.finish()
        models, arrays = [], {}
        for stream in self.streams.values():
            summary, unit = stream.summary, stream.summary.unit
            if summary.layout is None or summary.layout.fast:
                models.append(self._learn(stream))
            baseline = self.config.settings_for(unit).baseline
            if unit in self._arrays and (
                array := fit_array(stream.source, summary, self._arrays[unit], baseline)
            ):
                arrays[unit] = array
        if not (models or arrays):
            raise InputError(
                f"{', '.join(dict.fromkeys(s.source for s in self.streams.values()))}: a unit that "
                "logs its output alone needs no model, as it is compared with its site. Run "
                "`pvsentry detect` on all of the site's files."
            )
        return FittedModel(modes=_by_mode(models) if models else (), arrays=arrays)

    def _keep(self, emissions: list[Emission]) -> None:
        for agent, tick, event in emissions:
            if isinstance(event, Readings):
                self._arrays.setdefault(tick.unit, Baseline()).extend(event.times, event.values)
            elif agent == "filter" and isinstance(event, Signals):
                kept = self._kept.setdefault(tick.unit, RegistryState())
                kept.step = event.step
                if len(kept.tail) < (most := count(LONGEST_BASELINE, event.step)):
                    kept.tail.extend_evenly(event.times, event.values, event.step, most)

    def _learn(self, stream: MonitoredStream) -> Model:
        summary = stream.summary
        settings = self.config.settings_for(summary.unit)
        if settings.baseline and summary.first_model:
            return summary.first_model
        for incident in summary.incidents.values():
            when = format_time(incident.started_at, incident.counts_seconds)
            raise InputError(
                f"{stream.source} shows a fault at {when}, and a model must be of a healthy unit. "
                "Give another recording, or a --baseline that ends before then."
            )
        try:
            return learn_baseline(self._kept.get(summary.unit, RegistryState()), settings)
        except Unfit as reason:
            if summary.first_model:
                return summary.first_model
            raise InputError(
                f"{stream.source}: no model could be learned, as {reason}. "
                "Give a recording with at least 3 s of steady production."
            ) from None


def _by_mode(models: list[Model]) -> tuple[Model, ...]:
    """One model for each mode, which allows for the levels and the noise of all its recordings."""
    lowest = min((m.commissioned[0].centre for m in models), key=lambda c: abs(c[ROW["v_pv"]]))
    groups: dict[Mode, list[Model]] = {}
    points = []
    for model in models:
        point = model.commissioned[0]
        told = np.isfinite(point.centre[ROW["limited"]])
        mode = point.mode if told else infer_mode(point.mode, lowest, point.centre)
        groups.setdefault(mode, []).append(model)
        points.append(point.model_copy(update={"mode": mode}))
    merged = []
    for mode, group in groups.items():
        worst = {
            name: np.max([getattr(model.step_noise, name) for model in group], axis=0)
            for name in ("jump", "shift")
        }
        noise = group[0].step_noise.model_copy(update=worst)
        changes = {"mode": mode, "step_noise": noise, "commissioned": tuple(points)}
        merged.append(group[0].model_copy(update=changes))
    return tuple(merged)
