"""The regression detector (Al-Rifai et al.)."""

from dataclasses import dataclass, field

from pvsentry.agents.detector import Detector
from pvsentry.agents.prepare.quality import has_surfaces
from pvsentry.agents.telemetry_findings import judge_points
from pvsentry.models.telemetry.voltage import VoltageTest
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Finding
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.telemetry import ArrayModel, Operation


@dataclass
class RegressionState(State, wire="RegressionState"):
    model: ArrayModel | None = None
    test: VoltageTest = field(default_factory=VoltageTest)


class Regression(Detector[RegressionState]):
    """Finds shorts, as a voltage below what the array's current and temperature call for."""

    name = "regression"
    inputs = ("operation",)
    state = RegressionState

    def applies(self, layout: Layout) -> bool:
        return has_surfaces(layout)

    def step(self, state: RegressionState, tick: Tick, operation: Operation) -> Finding | None:
        if operation.renewed:
            state.model, state.test = operation.model, VoltageTest()
        if state.model is None:
            return None
        test, margin = state.test, tick.settings.telemetry.voltage_margin
        return judge_points("voltage_loss", test.take, state.model, operation, margin, test.watch)
