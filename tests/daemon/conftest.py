import shutil

import pytest

from controller.demo.broker import LocalBroker
from tests.support.brokers import Mosquitto, subscribed
from tests.support.marks import long

EMBEDDED = long(LocalBroker) if shutil.which("mosquitto") else LocalBroker


@pytest.fixture(params=[EMBEDDED, Mosquitto], ids=["embedded", "mosquitto"])
def broker(request, tmp_path):
    with request.param(tmp_path) as running:
        yield running


@pytest.fixture
async def mesh(request):
    """A subscriber to the test's `broker`, or else to its `mosquitto`."""
    name = "broker" if "broker" in request.fixturenames else "mosquitto"
    async with subscribed(request.getfixturevalue(name)) as subscriber:
        yield subscriber
