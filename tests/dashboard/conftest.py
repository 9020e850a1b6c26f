import pytest

from support.broker import broker, installation
from support.browser import chromium
from support.operations import inbox

__all__ = ["broker", "installation"]


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def hook():
    with inbox() as server:
        yield server
