"""Users' detectors on files, and the checks that their authors get."""

import ast
import hashlib
import subprocess
import sys
import textwrap

import numpy as np
import pytest

import pvsentry
from pvsentry.agents.catalog import DETECTORS
from pvsentry.schemas.commands import NewBaseline
from pvsentry.streams.files.plugin_file import load_plugins
from pvsentry.streams.runtime.embedded import Pipeline
from pvsentry.streams.runtime.topology import deployment
from pvsentry.testing import check_detector
from support.broker import invoke, json_lines
from support.data import ROOT
from support.runs import frames_of, ramp, seconds, steady
from support.telemetry import during, rooftop

EXAMPLE = ROOT / "examples" / "overvoltage.py"
TEMPLATE = """
import time
from dataclasses import dataclass, field
from typing import Any
from pvsentry import Alarm, Detector, Finding, State

@dataclass
class Memory(State):
    seen: list[int] = field(default_factory=list)
    other: Any = None

class Trial(Detector):
    name = "trial"
    channels = ("v_dc",)
    state = Memory
    {head}

    def step(self, state, tick, samples):
        said = lambda value: Finding(statistics={{"n": (value, value, 1e30)}})
        alarm = lambda **own: Finding(alarms=(Alarm(**dict(
            since=tick.start, at=tick.end, signal="v_dc", value=1, limit=0) | own),))
{body}
"""


@pytest.fixture
def plugin(tmp_path):
    def write(body, head=""):
        path = tmp_path / "trial.py"
        path.write_text(TEMPLATE.format(head=head, body=textwrap.indent(body, 8 * " ")))
        return path

    return write


def surge(factor=1.35):
    return ramp(steady(12), 8, 8, v_dc=factor)


def evidence(result, detector="overvoltage"):
    return [e for incident in result.incidents for e in incident.evidence if e.detector == detector]


def test_the_example_joins_the_incident_of_the_built_in_detectors(tmp_path):
    surge().to_csv(tmp_path / "a.csv", index=False)
    report = tmp_path / "a.html"
    done = invoke("detect", tmp_path / "a.csv", "--json", "--plugin", EXAMPLE, "--report", report)
    (incident,) = json_lines(done)
    assert {"overvoltage", "steps"} <= set(incident["detectors"])
    (seen,) = (e for e in incident["evidence"] if e["detector"] == "overvoltage")
    assert seen["limit"] == pytest.approx(1.3 * 700, rel=0.005)
    assert "overvoltage" in report.read_text()


def test_the_example_has_settings_and_can_judge_alone():
    alone = {"incidents": {"detectors": ["overvoltage"]}}
    assert not pvsentry.detect(surge(1.25), plugins=[EXAMPLE], config=alone).incidents
    keen = alone | {"detectors": {"overvoltage": {"ratio": 1.2}}}
    (incident,) = pvsentry.detect(surge(1.25), plugins=[EXAMPLE], config=keen).incidents
    assert (incident.detectors, seconds(incident.detected_at)) == (
        ("overvoltage",),
        pytest.approx(8, abs=0.03),
    )
    assert not evidence(pvsentry.detect(surge()))


@pytest.mark.parametrize("columns", [["time", "v_dc"], slice(None)])
def test_the_example_judges_slow_telemetry_whose_link_is_empty_at_night(columns):
    table = rooftop(days=12, step="15min")
    table["v_dc"] = np.where(table.irradiance > 5, 650.0, 0.0)
    table.loc[during(table, 10.45, 10.55), "v_dc"] *= 1.4
    config = {"input": {"columns": {"v_dc": "v_dc"}}}
    result = pvsentry.detect(table.loc[:, columns], baseline="8d", plugins=[EXAMPLE], config=config)
    assert [(seen.value, seen.limit) for seen in evidence(result)] == [(910, 845)]


def test_a_plugin_that_judged_nothing_is_named():
    result = pvsentry.detect(steady(7).drop(columns="v_dc"), plugins=[EXAMPLE])
    assert "the plug-in overvoltage applies to none of these streams." in result.notices


def test_the_example_imports_only_public_names():
    nodes = [n for n in ast.walk(ast.parse(EXAMPLE.read_text())) if isinstance(n, ast.ImportFrom)]
    (ours,) = (node for node in nodes if node.module.startswith("pvsentry"))
    assert ours.module == "pvsentry"
    assert {alias.name for alias in ours.names} <= set(pvsentry.__all__)


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("return 1 / (tick.number - 20) and None", "ZeroDivisionError: division by zero (line 22)"),
        ("raise SystemExit(3)", "SystemExit"),
        ("open('/no/such/file')", "FileNotFoundError"),
        ("samples.values[:] = 0", "read-only"),
        ("return True", "must return a Finding"),
        ("return alarm(value=float('nan'))", "must be finite"),
        ("return alarm(since=2**63)", "nanoseconds"),
        ("state.other = object()", "Unable to serialize"),
    ],
)
def test_a_failing_plugin_is_reported_once_and_the_others_go_on(plugin, body, reason):
    result = pvsentry.detect([surge(), surge()], plugins=[plugin(body), EXAMPLE])
    (notice,) = (notice for notice in result.notices if "plug-in" in notice)
    assert "trial failed on" in notice and reason in notice
    assert len(evidence(result)) == len(result.incidents) == 2
    assert all("steps" in incident.detectors for incident in result.incidents)


def test_a_changed_file_keeps_its_state_and_a_new_baseline_drops_it(plugin):
    def counts(frames):
        emitted = (e for frame in frames for e in pipeline.feed(frame) if e.agent == "plugins")
        return [e.event.findings["trial"].statistics["n"][0] for e in emitted]

    pipeline, frames = Pipeline(), frames_of(steady(1))
    count = "state.seen.append(1)\nreturn said({} * len(state.seen))"
    path = plugin(count.format(1))
    (first,) = load_plugins([path])
    assert first.sha256 == hashlib.sha256(path.read_bytes()).hexdigest()
    pipeline.command(deployment([first]))
    assert counts(frames[:2]) == [1, 2]
    pipeline.command(deployment(load_plugins([plugin(count.format(10))])))
    assert counts(frames[2:4]) == [30, 40]
    pipeline.command(NewBaseline())
    assert counts(frames[4:6]) == [10, 20]


def test_a_statistical_plugin_must_be_confirmed(plugin):
    path = plugin("return alarm() if 80 <= tick.number < 90 else None", "decisive = False")
    assert not pvsentry.detect(steady(), plugins=[path]).incidents
    path = plugin("return alarm() if 80 <= tick.number < 90 else None")
    assert len(pvsentry.detect(steady(), plugins=[path]).incidents) == 1


def test_a_statistical_plugin_counts_on_a_slow_stream(plugin):
    path = plugin("return alarm()", "decisive = False")
    table = rooftop(days=4, step="15min").assign(v_dc=700.0)
    assert evidence(pvsentry.detect(table, baseline="2d", plugins=[path]), "trial")


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (None, (), "No such file"),
        ("def (", (), "SyntaxError"),
        ("\nimport no_such_module", (), "line 2: the plug-in cannot be loaded"),
        ("x = 1", (), "defines no detector"),
        (EXAMPLE.read_text().replace('"overvoltage"', '"steps"'), (), "uses the name steps"),
        (EXAMPLE.read_text().replace('("v_dc",)', '("vdc",)'), (), "`channels` must be"),
        (EXAMPLE.read_text() + "#", ("--plugin", EXAMPLE), "Two plug-ins are named"),
        (EXAMPLE.read_text(), ("--set=detectors.overvoltage.rato=2",), "Use ratio"),
        (EXAMPLE.read_text(), ("--set=detectors.overvoltage.ratio=x",), "valid number"),
        (EXAMPLE.read_text(), ("--set=incidents.detectors=undervoltage",), "is no detector"),
    ],
    ids=range(10),
)
def test_a_bad_plugin_or_setting_is_refused(tmp_path, text, flags, message):
    if text:
        (tmp_path / "p.py").write_text(text)
    refused = invoke("detect", "a.csv", "--plugin", tmp_path / "p.py", *flags, status=2)
    assert message in refused.stderr


def test_an_installed_plugin_runs_with_no_flag(tmp_path):
    (tmp_path / "acme.py").write_bytes(EXAMPLE.read_bytes())
    (about := tmp_path / "acme-1.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: acme\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[pvsentry.detectors]\nhigh = acme:Overvoltage\n")
    surge().to_csv(tmp_path / "a.csv", index=False)
    command = [sys.executable, "-m", "pvsentry", "detect", "a.csv", "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert '"overvoltage"' in done.stdout


def test_the_example_conforms():
    check_detector(EXAMPLE)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return said(time.perf_counter())", "a second run differs"),
        ("self.n = 1 + getattr(self, 'n', 0)\nreturn said(self.n)", "a second run differs"),
        ("state.n = 1 + getattr(state, 'n', 0)\nreturn said(state.n)", "after a restart"),
        ("state.seen.append(tick.end)\nreturn said(0)", "grows with every frame"),
        ("return alarm(at=tick.end + 1)", "the frame's end"),
        ("return None", "no finding at all"),
    ],
)
def test_the_conformance_checks_fail_what_they_name(plugin, body, message):
    with pytest.raises(AssertionError, match=message):
        check_detector(plugin(body), steady(3))


def test_built_in_detectors_have_the_same_base():
    assert len(DETECTORS) > 10
    assert all(isinstance(detector, pvsentry.Detector) for detector in DETECTORS)
