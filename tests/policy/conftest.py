import pytest

from tests.policy.twins import Twins


@pytest.fixture
def twins(root):
    with Twins() as made:
        yield made
