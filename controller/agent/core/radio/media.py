"""Asks each source in its time, and decides which of them gives a link's capacity."""

from collections.abc import Iterator
from math import inf

from controller.agent.config import AgentConfig, Kind
from controller.agent.core.actions import Actions, ReadFiles
from controller.agent.core.events import FilesRead, QueuesRead, RadiosRead
from controller.agent.core.host import Host
from controller.agent.core.radio.capacity import Rate
from controller.agent.core.radio.queues import Queues
from controller.agent.core.radio.radios import Radio, Radios
from controller.agent.core.radio.rates_file import RatesFile
from controller.agent.core.radio.saturation import SATURATED
from controller.network.terms import NOMINAL_RATES

# The agent works at least once a second, so these make periods of two seconds and of one.
_KERNEL_AFTER, _FILES_AFTER = 1.5, 0.5


class Media:
    def __init__(self, config: AgentConfig, host: Host, actions: Actions) -> None:
        self._config, self._host, self._actions = config, host, actions
        self._radios, self._queues = Radios(actions), Queues(actions)
        self._files: dict[str, RatesFile] = {}
        self._indices: dict[str, int] = {}
        self._now = self._kernel_at = self._files_at = -inf
        self._files_asked = inf
        self.radios: dict[str, Radio] = {}

    def tick(self, now: float) -> None:
        mesh, interfaces = self._host.mesh, self._host.interfaces
        self._indices = {name: interfaces[name].ifindex for name in mesh if name in interfaces}
        if now >= self._kernel_at:
            self._kernel_at = now + _KERNEL_AFTER
            self._radios.ask(self._indices, now)
            self._queues.ask(sorted(self._indices.values()))
        if now >= self._files_at and self._files_asked == inf:
            paths = {
                str(path) for name in mesh if (path := self._config.medium_of(name).rates_file)
            }
            self._files = {path: self._files.get(path) or RatesFile() for path in sorted(paths)}
            self._files_at = now + _FILES_AFTER
            if paths:
                self._files_asked = now
                self._actions.append(ReadFiles([*self._files]))
        self._now, self.radios = now, self._radios.known(self._indices, now)

    def take(self, read: RadiosRead | QueuesRead | FilesRead, now: float) -> bool:
        """Returns whether there is news that should not wait for the next tick."""
        has_news, self._now = False, now
        if isinstance(read, RadiosRead):
            self._radios.take(read, now)
        elif isinstance(read, QueuesRead):
            self._queues.take(read, now)
        else:
            self._files_asked = inf
            for each in read.files:
                before = (file := self._files[each.path]).figures
                file.take(each, now)
                has_news |= file.figures != before
        return has_news

    def rate_to(self, node: str, interface: str, kind: Kind, by_radio: Rate | None) -> Rate | None:
        medium, rate = self._config.medium_of(interface), by_radio
        if given := medium.capacities.get(node, medium.capacity):
            rate = Rate(given, "configured")
        file = self._files.get(str(medium.rates_file)) if medium.rates_file else None
        if file and (said := file.figures.capacities.get(node, file.figures.capacity)):
            if not file.has_lapsed(self._now):
                rate = Rate(said, "rates file")
            elif said < (rate.capacity if rate else NOMINAL_RATES[kind]):
                # That a script has died is no sign that the rain has stopped.
                rate = Rate(said, "old rates file")
        radio = self.radios.get(interface)
        saturation = self._queues.saturation.get(self._indices.get(interface, 0))
        # One slow station would fill a queue that all stations share.
        if saturation and not (radio and len(radio.stations) > 1):
            limit = saturation.limit_on(rate.capacity if rate else NOMINAL_RATES[kind], self._now)
            rate = Rate(limit, SATURATED) if limit else rate
        return rate

    def problems(self, now: float) -> Iterator[tuple[str, str]]:
        for path, file in self._files.items():
            if not self._config.discovers:
                yield "rates_file", f"{path}: with [[links]], the controller is not told its rates"
            elif now > self._files_asked + 10:
                yield "rates_file", f"{path}: reading it hangs; keep it on a local file system"
            elif trouble := file.trouble(now):
                yield "rates_file", f"{path}: {trouble}; check the script that writes it"
