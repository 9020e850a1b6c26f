"""The regression detector (Al-Rifai et al.)."""

from dataclasses import dataclass, field

import numpy as np

from pvsentry.agents.detector import Detector
from pvsentry.agents.prepare.quality import has_surfaces
from pvsentry.agents.telemetry_findings import judge_points
from pvsentry.models.site.loss import SHARED_BY
from pvsentry.models.telemetry.voltage import VoltageTest
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Finding
from pvsentry.schemas.frames import Layout, Samples, Tick
from pvsentry.schemas.site import SiteContext
from pvsentry.schemas.telemetry import ArrayModel, Operation


@dataclass
class RegressionState(State, wire="RegressionState"):
    model: ArrayModel | None = None
    test: VoltageTest = field(default_factory=VoltageTest)


class Regression(Detector[RegressionState]):
    """Finds shorts, as a voltage below what the array's current and temperature call for."""

    name = "regression"
    inputs = ("intake", "operation")
    state = RegressionState

    def applies(self, layout: Layout) -> bool:
        return has_surfaces(layout)

    def step(
        self, state: RegressionState, tick: Tick, samples: Samples, operation: Operation
    ) -> Finding | None:
        if operation.renewed:
            state.model, state.test = operation.model, VoltageTest()
        if state.model is None:
            return None
        test, margin = state.test, tick.settings.telemetry.voltage_margin
        if samples.context:
            operation = _without_snow(operation, samples.context)
        return judge_points("voltage_loss", test.take, state.model, operation, margin, test.watches)


def _without_snow(operation: Operation, context: SiteContext) -> Operation:
    """Snow on part of a module drops the voltage as a short does, but on many units at once."""
    intervals = context.intervals
    snowy = (intervals["wintry"] > 0) & (intervals["company"] >= SHARED_BY)
    if not snowy.any():
        return operation
    places = np.minimum(np.searchsorted(context.times, operation.times), len(snowy) - 1)
    kept = ~snowy[places]
    return operation.model_copy(
        update={"times": operation.times[kept], "values": operation.values[kept]}
    )
