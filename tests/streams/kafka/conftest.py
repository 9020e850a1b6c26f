import pytest

from support.broker import Installation, broker, installation, invoke
from support.data import recording
from support.runs import ramp, steady

__all__ = ["broker", "installation"]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "kafka" or "broker" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.kafka)


@pytest.fixture(scope="session")
def faulty(tmp_path_factory):
    """A simulated recording at 10 kHz, 10 s long, in which a string opens at 7 s."""
    path = tmp_path_factory.mktemp("simulated") / "east.csv"
    invoke("simulate", "--fault=open_circuit", "--onset=7s", "--duration=10s", "--out", path)
    return path


@pytest.fixture(scope="session")
def judged(broker, faulty, tmp_path_factory):
    """An installation that has judged that recording as north/east. Its worker has stopped."""
    with Installation(broker, tmp_path_factory.mktemp("judged")) as made:
        made.run("publish", faulty, "--site=north", "--partitions=2")
        worker = made.worker("--baseline=4s")
        made.settle()
        made.stop(worker)
        yield made


@pytest.fixture(scope="session")
def recordings():
    files = sorted(recording("gpvs/100hz").glob("*.csv"))
    assert len(files) == 9
    return files


@pytest.fixture(scope="session")
def drifting(tmp_path_factory):
    """The light fades, which takes several model updates, and then a string is lost."""
    table = ramp(steady(30), 5, 25, i_pv=0.75, i_mag=0.75)
    path = tmp_path_factory.mktemp("simulated") / "drifting.csv"
    ramp(table, 27, 27, i_pv=0.75, i_mag=0.75).to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def live(broker, tmp_path_factory):
    """An installation with a running worker. Each test that shares it takes a site of its own."""
    with Installation(broker, tmp_path_factory.mktemp("live")) as made:
        made.monitor = made.worker("--baseline=4s", "--partitions=1", "--metrics=0")
        made.said(made.monitor, "Working on")
        yield made
