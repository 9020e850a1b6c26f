"""The detector of missing output."""

from dataclasses import dataclass, field

from pvsentry.agents.detector import Detector
from pvsentry.agents.prepare.quality import has_output
from pvsentry.agents.telemetry_findings import judge_points
from pvsentry.models.telemetry.output import OutputTest
from pvsentry.models.telemetry.watch import Watch
from pvsentry.schemas.event import State
from pvsentry.schemas.findings import Finding
from pvsentry.schemas.frames import Layout, Samples, Tick
from pvsentry.schemas.telemetry import ArrayModel, Operation

ENOUGH_PEERS = 2
"""With so many, `peers` judges the output alone: it can tell soiling and snow from a fault."""


@dataclass
class ProductionState(State, wire="ProductionState"):
    model: ArrayModel | None = None
    test: OutputTest = field(default_factory=OutputTest)
    peers: int = 0


class Production(Detector[ProductionState]):
    """Finds stops, lost strings, snow and a failed irradiance sensor, with the energy lost."""

    name = "production"
    inputs = ("intake", "operation")
    state = ProductionState

    def applies(self, layout: Layout) -> bool:
        return has_output(layout)

    def step(
        self, state: ProductionState, tick: Tick, samples: Samples, operation: Operation
    ) -> Finding | None:
        if operation.renewed:
            state.model, state.test = operation.model, OutputTest()
        if state.model is None:
            return None
        test, margin = state.test, tick.settings.telemetry.output_margin
        if samples.context:
            state.peers = int(samples.context.intervals["known_peers"][-1])
        defers = state.peers >= ENOUGH_PEERS and tick.settings.incidents.hears("peers")
        if defers and test.plant.alarm is None and test.held.alarm is None:
            test.plant = Watch()
            return judge_points(
                "output_loss", test.take_sensor, state.model, operation, margin, test.watches
            )
        return judge_points("output_loss", test.take, state.model, operation, margin, test.watches)
