import pytest


def long(*values):
    """A case that takes tens of seconds, and is left to `make thorough`."""
    return pytest.param(*values, marks=pytest.mark.long)
