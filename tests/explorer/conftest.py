import pytest

from tests.explorer.visitor import Explorer


@pytest.fixture
def explorer(page, service):
    with Explorer(page, service) as explorer:
        yield explorer
