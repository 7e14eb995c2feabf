import pytest

from tests.support.storm import EPISODE, Storm


@pytest.mark.parametrize("seed", range(24))
def test_two_controllers_keep_the_invariants_whatever_happens(seed):
    Storm(seed).run(EPISODE)
