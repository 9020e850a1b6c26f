"""Which agents there are. A new one is added to one list here, after its inputs."""

from collections.abc import Iterable
from typing import Any

from pvsentry.agents.base import Agent
from pvsentry.agents.decide.advisor import Advisor
from pvsentry.agents.decide.arbiter import Arbiter
from pvsentry.agents.decide.classifier import FaultNamer
from pvsentry.agents.decide.incidents import Incidents
from pvsentry.agents.detect.curve import CurveWatch
from pvsentry.agents.detect.earth import Earth
from pvsentry.agents.detect.envelope import Envelope
from pvsentry.agents.detect.gllr import Gllr
from pvsentry.agents.detect.grid import Grid
from pvsentry.agents.detect.hunting import Hunting
from pvsentry.agents.detect.kica import Kica
from pvsentry.agents.detect.kld import Kld
from pvsentry.agents.detect.peers import Peers
from pvsentry.agents.detect.plugins import LOADED, Plugins
from pvsentry.agents.detect.production import Production
from pvsentry.agents.detect.projector import Projector
from pvsentry.agents.detect.regression import Regression
from pvsentry.agents.detect.steps import Steps
from pvsentry.agents.detect.symmetry import Symmetry
from pvsentry.agents.detector import Detector
from pvsentry.agents.learn.registry import Registry
from pvsentry.agents.learn.trigger import Trigger
from pvsentry.agents.prepare.filter import Filter
from pvsentry.agents.prepare.means import Averager
from pvsentry.agents.prepare.operating_point import OperatingPoint
from pvsentry.agents.prepare.operation import Operating
from pvsentry.agents.prepare.pmu import Pmu
from pvsentry.agents.prepare.quality import Quality
from pvsentry.agents.prepare.residuals import ResidualMaker
from pvsentry.schemas.commands import PluginId

_SENSING: tuple[Agent[Any, Any], ...] = (
    Pmu(),
    Filter(),
    OperatingPoint(),
    Averager(),
    ResidualMaker(),
    Projector(),
    Kld(),
    Gllr(),
    Kica(),
    Steps(),
    CurveWatch(),
    Earth(),
    Symmetry(),
    Hunting(),
    Envelope(),
    Grid(),
    Quality(),
    Operating(),
    Regression(),
    Production(),
    Peers(),
)
"""The detectors, and the agents that prepare their inputs. The arbiter hears every detector."""

DETECTORS: tuple[Detector[Any], ...] = tuple(
    sorted((a for a in _SENSING if isinstance(a, Detector)), key=lambda a: not a.decisive)
)
"""The decisive ones first. Of alarms at the same time, the earlier detector's opens an episode."""

AGENTS: tuple[Agent[Any, Any], ...] = (
    *_SENSING,
    Plugins(),
    Arbiter(DETECTORS),
    Trigger(),
    Registry(),
    FaultNamer(),
    Advisor(),
    Incidents(),
)


def detectors_with(plugins: Iterable[PluginId]) -> tuple[Detector[Any], ...]:
    return (*DETECTORS, *(LOADED[plugin] for plugin in plugins))
