import pytest


def long(*values):
    """A case that is left to `make thorough`: it is slow, and a quicker one covers its feature."""
    return pytest.param(*values, marks=pytest.mark.long)
