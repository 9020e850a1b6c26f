import pytest

from support.operations import inbox


@pytest.fixture
def hook():
    with inbox() as server:
        yield server
