import pytest

from support.broker import Installation, broker, installation, invoke

__all__ = ["broker", "installation"]


def pytest_collection_modifyitems(items):
    for item in items:
        if "broker" in getattr(item, "fixturenames", ()):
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
