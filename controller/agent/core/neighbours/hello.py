"""When and where to say hello."""

from collections.abc import Container, Iterator
from math import inf
from random import Random

from controller.agent.config import AgentConfig
from controller.agent.core.host import Host
from controller.agent.core.prefixes import is_link_local

EVERYONE = {4: "224.0.0.1", 6: "ff02::1"}
FIRST_HELLO, LAST_HELLO = 0.1, 2.0
HINTS_AT_ONCE = 4


class Hellos:
    def __init__(self, config: AgentConfig, host: Host, jitter: Random, now: float) -> None:
        self._config, self._host, self._jitter = config, host, jitter
        self.due, self._wait = (now if config.discovers else inf), FIRST_HELLO
        self._ready: set[str] = set()

    def host_changed(self, now: float) -> None:
        ready = {name for name in self._config.interfaces if self._family(name)}
        if ready - self._ready:
            self.due, self._wait = now, FIRST_HELLO
        self._ready = ready

    def take(self, known: Container[tuple[str, str]], now: float) -> list[tuple[str, str]]:
        """The interfaces and addresses to send to now."""
        self.due = now + self._wait * self._jitter.uniform(0.8, 1.2)
        self._wait = min(2 * self._wait, LAST_HELLO)
        return list(self._places(known))

    def _places(self, known: Container[tuple[str, str]]) -> Iterator[tuple[str, str]]:
        for name in self._config.interfaces:
            if family := self._family(name):
                hints = [(name, k) for k in sorted(self._hints(name)) if (name, k) not in known]
                yield name, EVERYONE[family]
                yield from self._jitter.sample(hints, min(len(hints), HINTS_AT_ONCE))

    def _family(self, name: str) -> int | None:
        """The IP version for hellos. A link-local address is worth the wait: nothing hides it."""
        if not self._host.has_carrier(name):
            return None
        interface = self._host.interfaces[name]
        if interface.link_local:
            return 6
        return 4 if interface.ipv4 and not interface.is_tentative else None

    def _hints(self, name: str) -> set[str]:
        """Where an agent may be that multicast does not reach."""
        hops = (hop for route in self._host.routes.values() for hop in route.hops)
        hints = {gateway for interface, gateway in hops if interface == name and gateway}
        medium, interface = self._config.medium.get(name), self._host.interfaces[name]
        hints.update(interface.peers, medium.peers if medium else ())
        # A link has one pair of addresses, so one family is tried if there is a choice.
        local = set(filter(is_link_local, hints))
        return local if local and interface.link_local else {h for h in hints if ":" not in h}
