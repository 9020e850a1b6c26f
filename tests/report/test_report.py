import base64
import gzip
import json
import re
import tracemalloc
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from pvsentry.models.simulator import Fault
from pvsentry.report import page
from pvsentry.report.traces.trace import Trace
from pvsentry.schemas.channels import CURRENTS, DC, VOLTAGES
from pvsentry.schemas.findings import Finding
from pvsentry.schemas.frames import Samples
from pvsentry.schemas.incidents import Revisions
from pvsentry.schemas.signals import SIGNALS, Signals
from pvsentry.streams.runtime.stage import Emission
from pvsentry.streams.runtime.summary import Summary
from support.emissions import incident, tick
from support.scenes import run, scene

NS = 10**9


def plots(html):
    packed = re.findall(r'<script type="application/gzip">(.*?)</script>', html)
    return [json.loads(gzip.decompress(base64.b64decode(text))) for text in packed]


def lane(plot, name):
    return next(lane for lane in plot["lanes"] if lane["name"] == name)


def noisy(seconds, incidents_at, rate=2000):
    """Noise in every signal and statistic, which is the worst that compression can meet."""
    summary, trace, random = Summary("farm", "east"), Trace(), np.random.default_rng(0)
    waves = random.normal(size=(9, rate))
    for second in range(seconds):
        times = second * NS + np.arange(rate) * (NS // rate)
        now = tick(times, DC + CURRENTS + VOLTAGES, 1 / rate)
        values = random.normal(size=(len(SIGNALS), 100))
        signals = Signals(
            times=times[:: rate // 100], values=values, step=0.01, nominal_frequency=50
        )
        events = {
            "intake": Samples(times=times, values=waves * random.uniform(1, 2)),
            "filter": signals,
            "novel": Finding(statistics={f"Q{n}": (random.random(), 0, 0.5) for n in range(12)}),
        }
        if second in incidents_at:
            events["incidents"] = Revisions(incidents=(incident((second - 1) * NS),))
        emissions = [Emission(agent, now, event) for agent, event in events.items()]
        summary.take(emissions)
        trace.take(emissions)
    return summary, trace


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    return scene(tmp_path_factory.mktemp("report") / "east.csv", Fault("open_array", 7))


def test_the_report_holds_the_recording_and_the_incident_that_detect_prints(faulty, tmp_path):
    result = run("detect", faulty, "--json", "--report", tmp_path / "out.html")
    assert result.stdout == run("detect", faulty, "--json").stdout
    (found,) = map(json.loads, result.stdout.splitlines())
    (plot,) = plots((tmp_path / "out.html").read_text(encoding="utf-8"))
    assert [shown["id"] for shown in plot["incidents"]] == [found["id"]]
    assert plot["baseline"] == pytest.approx([0, 5], abs=0.1)
    table, current = pd.read_csv(faulty), lane(plot, "i_pv")
    for second in (3, 8):
        shown = current["series"][0]["low"][np.searchsorted(current["times"], second)]
        assert shown == pytest.approx(table.Ipv[table.Time >= second][:20].mean(), abs=1)
    for detector in found["detectors"]:
        peaks = [value for s in lane(plot, detector)["series"] for value in s["low"] if value]
        assert max(peaks) > 1


def test_an_hour_with_ten_incidents_is_under_5_mb_and_keeps_their_every_sample():
    onsets = range(300, 3600, 350)
    html = page.render([noisy(3600, onsets)], [], [], "An hour")
    assert len(html.encode()) < 5e6
    (plot,) = plots(html)
    for name, rate, reach in (("i_pv", 100, 2.5), ("i", 2000, 0.25)):
        times = np.array(lane(plot, name)["times"])
        for onset in onsets:
            assert (abs(times - (onset - 1 + 0.1 / rate)) < reach).sum() == 2 * reach * rate


def test_memory_does_not_grow_with_the_length():
    def held(seconds):
        tracemalloc.start()
        kept = noisy(seconds, [50])
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return kept and size

    assert held(1500) < 2 * held(150)


def test_many_units_share_the_room_and_the_report_says_so(monkeypatch):
    monkeypatch.setattr(page, "PLOT_BYTES", 200_000)
    html = page.render([noisy(10, [8])] * 4, [], [], "Many")
    assert len(html) - len(page.render([], [], [], "Many")) < 215_000
    assert len(plots(html)) == 4
    assert "plots were thinned" in html


def test_a_file_that_cannot_be_read_is_named_and_no_all_clear_is_given(tmp_path):
    healthy, report = scene(tmp_path / "well.csv", duration=6), tmp_path / "out.html"
    assert run("detect", healthy, tmp_path / "gone.csv", "--report", report).exit_code == 2
    html = report.read_text(encoding="utf-8")
    assert "<h1>Not all could be monitored</h1>" in html
    assert "gone.csv" in html


@pytest.mark.parametrize("name", ["east.csv", "absent/out.html"])
def test_a_bad_place_for_the_report_is_refused_and_harms_nothing(faulty, name):
    before = faulty.read_bytes()
    result = run("detect", faulty, "--report", faulty.parent / name)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "--report" in result.stderr
    assert faulty.read_bytes() == before


def test_the_demo_finds_its_faults_and_says_that_they_are_simulated(tmp_path):
    report = tmp_path / "demo.html"
    result = run("demo", "--report", report)
    assert "simulated" in result.stdout
    assert report.as_uri() in result.stdout
    park = plots(report.read_text("utf-8"))
    titles = Counter(incident["title"] for plot in park for incident in plot["incidents"])
    assert len(park) == 16
    assert titles >= Counter(
        {"Snow on the array": 16, "No output": 4, "Part of the output lost": 1}
    )
    waveforms = plots((tmp_path / "demo-waveforms.html").read_text("utf-8"))
    found = [[incident["detected"] for incident in plot["incidents"]] for plot in waveforms]
    assert sorted(found) == [[], *([pytest.approx(onset + 0.5, abs=0.5)] for onset in (10, 12, 15))]
