import gc

from controller.daemon.gcpause import GcPause
from tests.support.brokers import eventually


async def test_garbage_is_collected_again_while_a_publish_drags_on():
    pause = GcPause()
    pause.begin()
    assert not gc.isenabled()
    assert await eventually(gc.isenabled)
    pause.end()
