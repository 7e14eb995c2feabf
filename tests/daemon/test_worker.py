"""However a worker is closed, it leaves no process behind."""

import asyncio
import os
import time

import psutil
import pytest

from controller.daemon.worker import Worker, WorkerError


def children():
    return set(psutil.Process().children())


async def test_a_stop_that_is_cancelled_is_still_waited_for():
    worker = Worker("solver", "os")
    pid = await worker.call(os.getpid, seconds=30)
    transport = worker._process._transport
    stopping = asyncio.create_task(worker.stop())
    await asyncio.sleep(0)
    stopping.cancel()
    await worker.close()
    assert transport.is_closing() and not psutil.pid_exists(pid)


@pytest.mark.parametrize("moment", ["before the start", "during the start", "during the call"])
async def test_a_call_under_way_fails_and_starts_nothing(moment):
    worker, others = Worker("solver", "os"), children()
    if moment == "during the call":
        await worker.call(abs, -1, seconds=30)
    calling = asyncio.create_task(worker.call(time.sleep, 60, seconds=30))
    await asyncio.sleep(0.1 if moment == "during the call" else 0)
    while moment == "during the start" and not calling.done():
        # The process exists some turns of the loop before the worker hears of it.
        await asyncio.sleep(0)
        if children() != others:
            break
    await worker.close()
    for call in calling, worker.call(abs, -1, seconds=30):
        with pytest.raises(WorkerError, match=r"shut down|killed"):
            await call
    assert children() == others
