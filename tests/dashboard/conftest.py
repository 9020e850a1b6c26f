import pytest

from support.broker import broker, installation
from support.browser import chromium

__all__ = ["broker", "installation"]


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser
