"""The detector of missing output."""

from dataclasses import dataclass, field

from pvsentry.agents.detector import Detector
from pvsentry.agents.prepare.quality import has_output
from pvsentry.agents.telemetry_findings import judge_points
from pvsentry.models.telemetry.output import OutputTest
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Finding
from pvsentry.schemas.frames import Layout, Tick
from pvsentry.schemas.telemetry import ArrayModel, Operation


@dataclass
class ProductionState(State, wire="ProductionState"):
    model: ArrayModel | None = None
    test: OutputTest = field(default_factory=OutputTest)


class Production(Detector[ProductionState]):
    """Finds stops, lost strings, snow and a failed irradiance sensor, with the energy lost."""

    name = "production"
    inputs = ("operation",)
    state = ProductionState

    def applies(self, layout: Layout) -> bool:
        return has_output(layout)

    def step(self, state: ProductionState, tick: Tick, operation: Operation) -> Finding | None:
        if operation.renewed:
            state.model, state.test = operation.model, OutputTest()
        if state.model is None:
            return None
        test, margin = state.test, tick.settings.telemetry.output_margin
        return judge_points(
            "output_loss", test.take, state.model, operation, margin, test.plant, test.sensor
        )
