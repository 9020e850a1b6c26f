"""Models and settings reach running workers, at a frame that stays on record."""

import pytest

import pvsentry
from pvsentry import Publisher
from pvsentry.schemas.commands import Configure
from pvsentry.streams.kafka.admin.client import read_history
from support.broker import invoke
from support.runs import ramp, steady


@pytest.fixture
def publisher(live, request):
    site = request.node.name[:40]
    with Publisher(live.broker, site, prefix=live.prefix) as made:
        made.site = site
        yield made


def test_a_fitted_model_finds_a_fault_that_a_baseline_would_have_learned(live, publisher, tmp_path):
    steady(10, seed=1).to_csv(tmp_path / "healthy.csv", index=False)
    invoke("fit", tmp_path / "healthy.csv", "--out", tmp_path / "model.pvs")
    table = ramp(steady(8), 2, 2, i_pv=0.6, i_mag=0.6)
    live.run("send", "--site", publisher.site, "--unit=a", "--model", tmp_path / "model.pvs")
    publisher.publish(table, "a")
    live.settle()

    model = pvsentry.load_model(tmp_path / "model.pvs")
    (expected,) = pvsentry.detect(table, model=model, site=publisher.site, unit="a").incidents
    assert live.incidents("--site", publisher.site) == [expected.model_dump(mode="json")]
    live.run("replay", "--site", publisher.site, "--unit=a", "--verify")


def test_a_configuration_takes_effect_at_the_next_frame(live, publisher, tmp_path):
    table, site = steady(14), publisher.site
    table.loc[(table.time > 9) & (table.time < 10), "v_freq"] *= 1.004
    for unit in "ab":
        publisher.publish(table[:700], unit)
    live.settle()
    (tmp_path / "plant.toml").write_text(f'site = "{site}"\n[grid]\nfrequency_band = 0.1\n')
    live.run("send", "--config", tmp_path / "plant.toml", "--unit=a")
    live.run("send", "--site", site, "--set=envelope.drift=0.3")
    for unit in "ab":
        publisher.publish(table[700:], unit)
    live.settle()

    grid = [i["unit"] for i in live.incidents("--site", site) if i["kind"] == "grid_anomaly"]
    assert grid == ["a"]
    assert [c.frame for c in read_history(live.cluster, site, "a") if c.commands] == [0, 70]
    a, b = (current_settings(live.cluster, site, unit) for unit in "ab")
    assert (a.grid.frequency_band, a.envelope.drift) == (0.1, 0.3)
    assert (b.grid.frequency_band, b.envelope.drift, b.baseline) == (0.3, 0.3, 4)
    live.run("replay", "--site", site, "--unit=a", "--verify")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--site=x"], "Give --config"),
        (["--baseline=5s"], "Give --site"),
        (["--site=x", "--baseline=5s"], "No worker has taken up a unit"),
        (["--site=x", "--unit=a", "--set=kld.windw=1s"], "windw"),
        (["--site=x", "--unit=a", "--model", __file__], "cannot be used as a model"),
    ],
)
def test_what_cannot_be_sent_is_refused(live, flags, words):
    assert words in live.run("send", *flags, status=2).stderr


def current_settings(cluster, site, unit):
    commands = [c for change in read_history(cluster, site, unit) for c in change.commands]
    return next(c.settings for c in reversed(commands) if isinstance(c, Configure))
