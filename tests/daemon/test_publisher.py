import gc

from controller.daemon.publisher import _collection_deferred
from tests.support.brokers import eventually


async def test_garbage_is_collected_again_while_a_publish_drags_on():
    with _collection_deferred():
        assert not gc.isenabled()
        assert await eventually(gc.isenabled)
