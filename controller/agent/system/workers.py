"""Threads for whatever may block, and the way by which their results reach the loop."""

import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from threading import Thread
from typing import TypeVar

Result = TypeVar("Result")


class Inbox:
    """It holds calls that other threads and signal handlers want the loop to make."""

    def __init__(self) -> None:
        self._calls: deque[Callable[[], object]] = deque()
        self.socket, self.bell = socket.socketpair()
        self.socket.setblocking(False)
        self.bell.setblocking(False)
        self.workers: list[Worker] = []

    def close(self) -> None:
        """Its workers end once they have done their jobs, and their results are dropped."""
        for worker in self.workers:
            worker.finish(0)
        self.socket.close()
        self.bell.close()

    def post(self, call: Callable[[], object]) -> None:
        self._calls.append(call)
        with suppress(OSError):
            self.bell.send(b"!")

    def ask(self, call: Callable[[], Result]) -> Result:
        """Has the loop make the call, and waits for what it returns."""
        answer: SimpleQueue[Result] = SimpleQueue()
        self.post(lambda: answer.put(call()))
        return answer.get()

    def run(self) -> None:
        self.socket.recv(4096)
        while self._calls:
            self._calls.popleft()()


class Worker:
    """It does its jobs one after another. What a job raises is raised again in the loop."""

    def __init__(self, inbox: Inbox) -> None:
        self._inbox, self._thread = inbox, Thread(target=self._work, daemon=True)
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._thread.start()
        inbox.workers.append(self)

    def do(self, job: Callable[[], Result], then: Callable[[Result], object] = bool) -> None:
        def run() -> None:
            result = job()
            self._inbox.post(lambda: then(result))

        self._jobs.put(run)

    def _work(self) -> None:
        while job := self._jobs.get():
            try:
                job()
            except Exception as error:
                self._inbox.post(_raising(error))

    def finish(self, patience: float) -> None:
        self._jobs.put(None)
        self._thread.join(patience)


def _raising(error: Exception) -> Callable[[], None]:
    def call() -> None:
        raise error

    return call
