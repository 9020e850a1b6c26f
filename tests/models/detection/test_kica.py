import numpy as np
import pytest
from scipy.stats import gaussian_kde, kurtosis
from sklearn.decomposition import FastICA, KernelPCA
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.preprocessing import KernelCenterer, StandardScaler

from pvsentry import detect, fit
from pvsentry.models.detection import kica
from pvsentry.models.simulator import PRESETS, healthy_trouble
from pvsentry.schemas.commands import Configure, UseModel
from pvsentry.schemas.settings import Settings
from support.runs import events_of, gpvs, onset, ramp, simulated, steady


def ring(seed, samples=150):
    random = np.random.default_rng(seed)
    angle = random.uniform(0, 2 * np.pi, samples)
    clean = np.array([5 + np.cos(angle), 300 + 40 * np.sin(angle), np.cos(2 * angle)])
    return clean + random.normal(0, [[0.03], [1.2], [0.03]], clean.shape)


def test_scores_match_scikit_learn():
    data, new = np.random.default_rng(0).normal(size=(2, 3, 80))
    gram = kica.rbf(data, data, 5.0)
    scores = kica.kernel_axes(gram, 1e-4) @ (kica.rbf(data, new, 5.0) - gram.mean(axis=1)[:, None])
    theirs = KernelPCA(kernel="rbf", gamma=1 / 5.0).fit(data.T)
    kept = theirs.eigenvalues_ / theirs.eigenvalues_.sum() > 1e-4
    np.testing.assert_allclose(np.abs(scores), np.abs(theirs.transform(new.T).T[kept]), atol=1e-8)


def test_unmixing_matches_fastica_and_finds_the_sources():
    random = np.random.default_rng(1)
    sources = np.array([random.exponential(size=5000), *random.laplace(size=(1, 5000))])
    sources = np.vstack((sources, random.uniform(size=5000)))
    mixed = random.normal(size=(3, 3)) @ sources
    mixed -= mixed.mean(axis=1, keepdims=True)
    white = np.linalg.solve(np.linalg.cholesky(np.cov(mixed, bias=True)), mixed)
    found = kica.unmix(white, 3) @ white
    theirs = FastICA(fun="cube", whiten=False, tol=1e-9, random_state=0).fit_transform(white.T).T
    theirs = theirs[np.argsort(-kurtosis(theirs, axis=1))]
    np.testing.assert_allclose(np.abs(found), np.abs(theirs), atol=1e-3)
    assert np.abs(np.corrcoef(found, sources)[:3, 3:].diagonal()).min() > 0.99


@pytest.mark.parametrize("landmarks", [30, 150])
def test_components_are_white_and_give_i2(landmarks):
    data = ring(2)
    model = kica.fit_kica(data, landmarks=landmarks)
    sources = kica.transform(model, data)
    np.testing.assert_allclose(sources @ sources.T / 150, np.eye(4), atol=1e-7)
    np.testing.assert_allclose(kica.statistics(model, data)[0], (sources**2).sum(axis=0), atol=1e-7)


def test_spe_is_what_the_components_leave_in_feature_space():
    data = ring(3)
    model = kica.fit_kica(data, components=3)
    gram = KernelCenterer().fit_transform(
        rbf_kernel(StandardScaler().fit_transform(data.T), gamma=1 / 20)
    )
    sources = kica.transform(model, data)
    leaves = np.eye(150) - np.linalg.pinv(sources) @ sources
    expected = (leaves @ gram @ leaves).diagonal()
    np.testing.assert_allclose(kica.statistics(model, data)[1], expected, atol=1e-7)


def test_a_narrow_kernel_finds_the_middle_of_a_ring_though_it_is_the_mean():
    model = kica.fit_kica(ring(4, 600), landmarks=60, components=8, width=2.0)
    limit = kica.kde_limit(kica.statistics(model, ring(4, 600))[1], 0.99)
    assert (kica.statistics(model, ring(5, 600))[1] > limit).mean() < 0.05
    assert kica.statistics(model, np.array([[5.0], [300.0], [0.0]]))[1, 0] > limit


@pytest.mark.parametrize("confidence", [0.5, 0.99, 0.9999])
def test_limit_matches_scipy(confidence):
    values = np.random.default_rng(6).chisquare(4, 300)
    limit = kica.kde_limit(values, confidence)
    above = gaussian_kde(values, "silverman").integrate_box_1d(limit, np.inf)
    assert above == pytest.approx(1 - confidence, rel=1e-3)


def test_constant_and_missing_variables():
    data = np.vstack((ring(7), np.full(150, 0.1)))
    model = kica.fit_kica(data)
    data[1, 0] = np.nan
    values = kica.statistics(model, data)
    assert np.isnan(values[:, 0]).all() and np.isfinite(values[:, 1:]).all()
    with pytest.raises(ValueError, match="differ"):
        kica.fit_kica(np.ones((2, 10)))


RAW = {"excuse_weather": False}
"""The agent then watches the paper's own variables, and not the signals at rest."""


def alarm_times(table, **incidents):
    findings = events_of("kica", table, Configure(settings=Settings(incidents=RAW | incidents)))
    assert findings
    return np.array([alarm.at / 1e9 for _, finding in findings for alarm in finding.alarms])


def test_the_agent_is_quiet_until_a_change_and_then_stays_loud():
    times = alarm_times(ramp(steady(), 9, 9, v_dc=1.03))
    assert 9 <= times.min() < 9.1
    assert np.diff(times).max() < 0.2 and times.max() > 10.9


def test_a_change_below_the_resolution_is_none():
    table = steady()
    table["v_dc"] = 700 + (table.v_dc - 700) / 1000
    assert not len(alarm_times(ramp(table, 9, 9, v_dc=1.001)))


def test_the_agent_learns_again_after_a_cloud():
    cloud = ramp(steady(40), 8, 14, i_pv=0.6, i_mag=0.6)
    times = alarm_times(cloud, detectors=["steps"])  # An incident would stop the learning.
    assert times.min() > 8 and times.max() < 25


def test_the_agent_is_silent_with_another_streams_model():
    raw = Configure(settings=Settings(incidents=RAW))
    assert not events_of("kica", steady(4), raw, UseModel(model=fit(steady(seed=1))))


ALONE = {"incidents": {"detectors": ["kica"]}}


def test_at_rest_a_cloud_is_nothing_and_a_drifting_sensor_is_found():
    cloud = ramp(steady(40), 8, 14, i_pv=0.6, i_mag=0.6)
    assert not detect(cloud, config=ALONE).incidents
    (incident,) = detect(ramp(steady(40), 10, 30, i_pv=1.15), config=ALONE).incidents
    assert incident.kind == "sensor_fault"


@pytest.mark.parametrize("name", ["F0L", "F0M"])
def test_no_incident_on_healthy_recordings(name):
    assert not detect(gpvs(name), config=ALONE).incidents


@pytest.mark.parametrize("name", ["F2L", "F5L"])
def test_the_agent_sees_real_faults_at_once(name):
    times = alarm_times(gpvs(name))
    assert np.abs(times - onset(name)).min() < 0.1


@pytest.mark.parametrize("landmarks", [40, 300])
def test_a_gross_fault_stays_above_the_limit(landmarks):
    settings = Configure(settings=Settings(kica={"landmarks": landmarks}, incidents=RAW))
    findings = events_of("kica", gpvs("F5L"), settings)
    later = [finding for tick, finding in findings if tick.start / 1e9 > onset("F5L") + 0.1]
    assert later and all(finding.alarms for finding in later)


def test_no_incident_in_simulated_healthy_trouble():
    scenario = healthy_trouble(150, 3, PRESETS["mlp"], rate=1000)
    assert not detect(simulated(scenario), config=ALONE).incidents
