"""`wr3 run`, forked from a process that has done its imports. They take most of a start."""

import multiprocessing
import os
import sys

from controller.cli import main
from tests.support import brokers

multiprocessing.set_forkserver_preload([__name__, "controller.cli.run", "aiohttp.web"])


class Fork(multiprocessing.get_context("forkserver").Process):
    """With as much of `Popen` as the tests use."""

    def send_signal(self, number):
        os.kill(self.pid, number)

    def wait(self, seconds):
        self.join(seconds)
        assert self.exitcode is not None, f"still running after {seconds} s"
        return self.exitcode


def run(arguments, environment, log):
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), 2)
    os.environ.clear()
    os.environ.update(environment)
    sys.exit(main(arguments))


class Daemon(brokers.Daemon):
    """Forks share a hash seed and skip Python's shutdown. Where that matters, use the base."""

    def start(self):
        self.log.touch()
        self.process = Fork(target=run, args=(self.command[3:], self.environment, self.log))
        self.process.start()
        return self
