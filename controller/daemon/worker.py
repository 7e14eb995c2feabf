"""A child process that runs one function at a time, and can be killed at any moment.

A pool from `concurrent.futures` can neither stop a call that hangs nor tie its child's life to the
parent's. Pickle is safe here: both ends of the pipe are this program.
"""

import asyncio
import ctypes
import os
import pickle
import signal
import struct
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

from controller.errors import InputError

Result = TypeVar("Result")
_LENGTH = struct.Struct("!Q")
_PR_SET_PDEATHSIG = 1


class WorkerError(Exception):
    """The call crashed, hung or ran out of memory."""


class Worker:
    def __init__(self, name: str, module: str) -> None:
        """`module` is imported ahead of the first call."""
        self.name, self._module = name, module
        self._process: asyncio.subprocess.Process | None = None
        self._turn, self._is_closed = asyncio.Lock(), False
        self._exit: asyncio.Task[int] | None = None
        """It waits for the last process that was killed, even if whoever killed it is cancelled."""

    async def _start(self) -> asyncio.subprocess.Process:
        if not self._is_closed and (self._process is None or self._process.returncode is not None):
            await self.stop()
            environment = {k: v for k, v in os.environ.items() if k != "WR3_PASSWORD"}
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", __name__, self._module, str(os.getpid())),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                env=environment | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                # Ctrl-C is for the parent, which then stops its children in good order.
                process_group=0,
                limit=2**20,
            )
        if self._is_closed:
            raise WorkerError(f"the {self.name} has been shut down")
        assert self._process
        return self._process

    async def call(
        self, function: Callable[..., Result], *arguments: Any, seconds: float
    ) -> Result:
        """An `InputError` is passed on. Any other fault is a `WorkerError`."""
        async with self._turn:
            request = await asyncio.to_thread(pickle.dumps, (function, arguments))
            try:
                async with asyncio.timeout(seconds):
                    reply = await self._exchange(request)
            except TimeoutError:
                await self.stop()
                raise WorkerError(f"the {self.name} gave no answer in {seconds:g} s") from None
            except (OSError, asyncio.IncompleteReadError) as error:
                if self._process:
                    # It is on its way out, and its own exit status tells more than a kill's would.
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self._process.wait(), 1)
                code = await self.stop()
                how = error if code is None else _ending(code)
                raise WorkerError(f"the {self.name} {how}") from None
            result = await asyncio.to_thread(pickle.loads, reply)
        if isinstance(result, Exception):
            raise result
        return cast(Result, result)

    async def _exchange(self, request: bytes) -> bytes:
        process = await self._start()
        assert process.stdin and process.stdout
        process.stdin.write(_LENGTH.pack(len(request)))
        process.stdin.write(request)
        await process.stdin.drain()
        (length,) = _LENGTH.unpack(await process.stdout.readexactly(_LENGTH.size))
        return await process.stdout.readexactly(length)

    async def stop(self) -> int | None:
        """For use between calls. It gives the exit status, and the next call starts a process."""
        self._kill()
        process, self._process = self._process, None
        if process:
            self._exit = asyncio.create_task(_exit_of(process))
        code = await asyncio.shield(self._exit) if self._exit else None
        return code if process else None

    async def close(self) -> None:
        """A call that is under way fails, as do all later ones, and no process is left."""
        self._is_closed = True
        self._kill()
        async with self._turn:
            await self.stop()

    def _kill(self) -> None:
        if self._process and self._process.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self._process.pid, signal.SIGKILL)


async def _exit_of(process: asyncio.subprocess.Process) -> int:
    # Reading to the end lets the pipes close even if a reply was on its way.
    await process.communicate()
    return await process.wait()


def _ending(code: int) -> str:
    if code == -signal.SIGKILL:
        return "was killed, perhaps for want of memory"
    return f"died of signal {-code}" if code < 0 else f"exited with status {code}"


def _serve(module: str, parent: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        with suppress(OSError):
            # If memory runs out, this process is the one to lose.
            Path("/proc/self/oom_score_adj").write_text("800")
    if os.getppid() != parent:
        return
    os.nice(3)
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    import_module(module)
    while header := requests.read(_LENGTH.size):
        reply = _answer(requests.read(*_LENGTH.unpack(header)))
        replies.write(_LENGTH.pack(len(reply)))
        replies.write(reply)
        replies.flush()


def _answer(request: bytes) -> bytes:
    try:
        function, arguments = pickle.loads(request)
        return pickle.dumps(function(*arguments))
    except InputError as error:
        return pickle.dumps(error)
    except MemoryError:
        return pickle.dumps(WorkerError("ran out of memory"))
    except Exception as error:
        return pickle.dumps(WorkerError(f"{type(error).__name__}: {error}"))


if __name__ == "__main__":
    # By its real name, so that what it pickles can be found again by the parent.
    import_module("controller.daemon.worker")._serve(sys.argv[1], int(sys.argv[2]))
