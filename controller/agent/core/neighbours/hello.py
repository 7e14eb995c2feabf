"""When and where to say hello."""

from collections.abc import Callable, Container, Iterator
from math import inf
from random import Random

from controller.agent.config import AgentConfig
from controller.agent.core.host import Host
from controller.agent.core.neighbours.pacing import LAST_HELLO
from controller.agent.core.prefixes import is_link_local

EVERYONE = {4: "224.0.0.1", 6: "ff02::1"}
FIRST_HELLO = 0.1
HINTS_AT_ONCE = 4


class Hellos:
    def __init__(self, config: AgentConfig, host: Host, jitter: Random, now: float) -> None:
        self._config, self._host, self._jitter = config, host, jitter
        self.due = self._hints_at = now if config.discovers else inf
        self._wait = FIRST_HELLO
        self._ready: set[str] = set()

    def host_changed(self, now: float) -> None:
        ready = {name for name in self._host.mesh if self._config.discovers and self._family(name)}
        if ready - self._ready:
            self.due, self._hints_at, self._wait = now, now, FIRST_HELLO
        self._ready = ready

    def take(self, period: float, now: float) -> list[tuple[str, str]]:
        """The interfaces and groups to send to now."""
        self.due = now + min(period, self._wait) * self._jitter.uniform(0.85, 1)
        families = ((name, self._family(name)) for name in self._host.mesh)
        return [(name, EVERYONE[family]) for name, family in families if family]

    def hints(
        self, known: Callable[[], Container[tuple[str, str]]], now: float
    ) -> Iterator[tuple[str, str]]:
        """Every few seconds, a hello also goes to a few addresses that multicast may not reach."""
        if now >= self._hints_at:
            self._hints_at, self._wait = now + 0.8 * self._wait, min(2 * self._wait, LAST_HELLO)
            places = known()
            for name in filter(self._family, self._host.mesh):
                hints = [(name, k) for k in sorted(self._hints(name)) if (name, k) not in places]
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
        medium, interface = self._config.medium_of(name), self._host.interfaces[name]
        hints.update(interface.peers, medium.peers)
        # A link has one pair of addresses, so one family is tried if there is a choice.
        local = set(filter(is_link_local, hints))
        return local if local and interface.link_local else {h for h in hints if ":" not in h}
