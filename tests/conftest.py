import json
import os

import pytest
import structlog
from hypothesis import HealthCheck, Phase, settings

from benchmarks.namespaces import why_not
from controller.cli import main
from controller.demo.broker import LocalBroker
from tests.support.brokers import Mosquitto, program

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    # Each example is a solve, so shrinking one takes minutes. They are small as they are.
    phases=[Phase.explicit, Phase.generate],
    deadline=None,
    max_examples=int(os.environ.get("WR3_TEST_EXAMPLES", 30)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(params=[LocalBroker, Mosquitto], ids=["embedded", "mosquitto"])
def broker(request, tmp_path):
    with request.param(tmp_path) as running:
        yield running


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture
def root():
    """For tests in network namespaces."""
    program("babeld")
    if reason := why_not():
        pytest.skip(reason)


@pytest.fixture
def wr3(capsys):
    """Runs a command in this process, and returns its status, its output and its errors."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    yield run
    # A command may have set up the logs, and other tests read them.
    structlog.reset_defaults()


@pytest.fixture
def saved(tmp_path):
    def save(content, name="network.json"):
        if not isinstance(content, str | bytes):
            content = json.dumps(content)
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save
