"""The agent's process: its signals, its lock, and one run of the service for each set of settings.

The core's settings never change. So a reload that finds new ones stops the run in good order, which
loses no packet and withdraws all that the old settings installed, and then starts another.
"""

import gc
import os
import signal
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

from controller.agent.config import AgentConfig
from controller.agent.core import events
from controller.agent.core.actions import Log
from controller.agent.core.agent import Start
from controller.agent.system.lock import Locks
from controller.agent.system.logs import write_log
from controller.agent.system.service import Service
from controller.agent.system.workers import Inbox, Worker
from controller.errors import InputError
from controller.runtime import systemd
from controller.runtime.connecting import tls_context


class Settings(NamedTuple):
    config: AgentConfig
    key: bytes | None


def run_agent(load: Callable[[], AgentConfig], dry_run: bool, record: Path | None) -> None:
    with ExitStack() as stack:
        Runs(load, dry_run, record, stack).run()


class Runs:
    def __init__(
        self, load: Callable[[], AgentConfig], dry_run: bool, record: Path | None, stack: ExitStack
    ) -> None:
        self._load, self._dry_run, self._record = load, dry_run, record
        self._control = control = Inbox()
        self._loader = Worker(stack.enter_context(closing(control)))
        calls = {signal.SIGTERM: self._stop, signal.SIGINT: self._stop, signal.SIGHUP: self._reload}
        for number in calls:
            before = signal.signal(number, lambda got, _: control.post(calls[signal.Signals(got)]))
            stack.callback(signal.signal, number, before)
        # A signal that the kernel hands to another thread must still wake this one.
        stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(control.bell.fileno()))
        self._locks = stack.enter_context(closing(Locks(partial(control.ask, self._describe))))
        # The settings are read only now, so that no reload is missed.
        self._settings = Settings(config := load(), config.probe_key())
        self._lock(self._settings)
        self._next: Settings | None = None
        """These are for the run that follows the one that is stopping."""
        self._is_stopping, self._refusal = False, ""

    def run(self) -> None:
        fallback = None
        while True:
            try:
                self._run_once()
            except InputError as error:
                # Some faults, such as a port that is taken, show only when the settings are tried.
                if self._is_stopping or not (fallback or self._next):
                    raise
                if fallback and not self._next:
                    self._lock(fallback)
                    self._next, self._refusal = fallback, _refusal(error)
                fallback = None
            else:
                fallback = self._settings
            if self._is_stopping or not self._next:
                return
            self._settings, self._next = self._next, None

    def _run_once(self) -> None:
        self._locks.keep_only(self._settings.config.table)
        with ExitStack() as stack:
            start = Start(*self._settings, os.urandom(32), self._dry_run)
            self._service = service = Service(start, self._record, self._control, stack)
            # A small router has no room for the last run's state beside this one's.
            gc.collect()
            try:
                if self._refusal:
                    self._name_refusal(self._refusal)
                service.run()
            except Exception:
                # Routes that nobody looks after would be worse than none.
                service.tell(events.Stop(at_once=True))
                service.poll()
                raise
        if service.exit and service.exit.error:
            raise InputError(service.exit.error)

    def _lock(self, settings: Settings) -> None:
        if not self._dry_run:
            self._locks.take(settings.config.table)

    def _describe(self) -> object:
        return self._service.describe()

    def _stop(self) -> None:
        systemd.notify("STOPPING=1")
        self._is_stopping = True
        self._service.tell(events.Stop())

    def _reload(self) -> None:
        self._loader.do(self._read, self._take)

    def _read(self) -> Settings | InputError:
        """It runs in a thread, since reading certificates would hold up the probes."""
        try:
            config = self._load()
            # Each connection reads these anew, so here they are only checked.
            config.secret(), tls_context(config)
            return Settings(config, config.probe_key())
        except InputError as error:
            return error

    def _take(self, read: Settings | InputError) -> None:
        if self._is_stopping:
            return
        try:
            if isinstance(read, InputError):
                raise read
            self._lock(read)
        except InputError as error:
            self._name_refusal(_refusal(error))
            return
        self._name_refusal("")
        changed = _differences(self._next or self._settings, read)
        write_log(Log("info", "reloaded", {"changed": changed}), read.config)
        if changed:
            systemd.notify("RELOADING=1")
            self._next = read
            self._service.tell(events.Stop())

    def _name_refusal(self, text: str) -> None:
        self._refusal = text
        self._service.tell(events.Troubled("reload_refused", text))


def _refusal(error: InputError) -> str:
    return f"the old settings stay until this is mended and reloaded: {error}"


def _differences(old: Settings, new: Settings) -> list[str]:
    names = {name for name, now in new.config.fields().items() if now != getattr(old.config, name)}
    return sorted(names | ({"probe_key_file"} if new.key != old.key else set()))
