"""When and where to say hello."""

from collections.abc import Callable, Container, Iterator
from functools import lru_cache
from ipaddress import ip_network
from math import inf
from random import Random

from controller.agent.config import AgentConfig
from controller.agent.core.host import Host
from controller.agent.core.neighbours.pacing import BACKUP_PROBE, LAST_HELLO
from controller.agent.core.prefixes import is_link_local

EVERYONE = {4: "224.0.0.1", 6: "ff02::1"}
FIRST_HELLO = 0.1
HINTS_AT_ONCE = 4
Places = Container[tuple[str, str]]


def next_hops(host: Host) -> set[tuple[str, str]]:
    """These are the routers on the mesh's interfaces that other programs' routes lead to."""
    hops = {hop for each in host.next_hops.values() for hop in each}
    return {(name, gateway) for name, gateway in hops if gateway and name in host.mesh}


def hops_to(host: Host, prefix: str) -> set[tuple[str, str | None]]:
    """These are the next hops of other programs' routes for this very prefix, in any table."""
    return {hop for table in host.tables for hop in host.next_hops.get((table, prefix), ())}


@lru_cache(maxsize=256)
def _pairs_around(address: str) -> list[str]:
    return [str(ip_network((address, length), strict=False)) for length in (30, 31)]


class Hellos:
    def __init__(self, config: AgentConfig, host: Host, jitter: Random, now: float) -> None:
        self._config, self._host, self._jitter = config, host, jitter
        self.due = self._hints_at = now if config.discovers else inf
        self._wait, self._backups_at = FIRST_HELLO, now
        self._ready: set[str] = set()

    def host_changed(self, now: float) -> None:
        ready = {name for name in self._host.mesh if self._config.discovers and self._family(name)}
        if ready - self._ready:
            self.due, self._hints_at, self._wait = now, now, FIRST_HELLO
        self._ready = ready

    def take(
        self, period: float, backups: Container[str], known: Callable[[], Places], now: float
    ) -> Iterator[tuple[str, str, bool]]:
        """Yields each interface and address to send to now, and whether that is only a hint.

        Hints go out every few seconds, to a few addresses that multicast may not reach. On a
        backup they take the place of hellos, and are rarer still.
        """
        self.due = now + min(period, self._wait) * self._jitter.uniform(0.85, 1)
        has_hints = now >= self._hints_at
        has_backups = has_hints and (now >= self._backups_at or self._wait < LAST_HELLO)
        if has_hints:
            self._hints_at, self._wait = now + 0.8 * self._wait, min(2 * self._wait, LAST_HELLO)
        if has_backups:
            self._backups_at = now + BACKUP_PROBE
        places, hops = (known(), next_hops(self._host)) if has_hints else ((), set())
        for name in self._host.mesh:
            if (family := self._family(name)) and (has_backups or name not in backups):
                yield name, EVERYONE[family], name in backups
                hints = sorted(self._hints(name, hops)) if has_hints else []
                hints = [address for address in hints if (name, address) not in places]
                for address in self._jitter.sample(hints, min(len(hints), HINTS_AT_ONCE)):
                    yield name, address, True

    def _family(self, name: str) -> int | None:
        """The IP version for hellos. A link-local address is worth the wait: nothing hides it."""
        if not self._host.has_carrier(name):
            return None
        interface = self._host.interfaces[name]
        if interface.link_local:
            return 6
        return 4 if interface.ipv4 and not interface.is_tentative else None

    def _hints(self, name: str, hops: set[tuple[str, str]]) -> set[str]:
        """Where an agent may be that multicast does not reach."""
        hints = {gateway for interface, gateway in hops if interface == name}
        medium, interface = self._config.medium_of(name), self._host.interfaces[name]
        hints.update(interface.peers, medium.peers)
        for own in (address for address in interface.addresses if ":" not in address):
            # A /30 or a /31 has room for one peer.
            for subnet in _pairs_around(own):
                if (name, None) in hops_to(self._host, subnet):
                    hints |= set(map(str, ip_network(subnet).hosts())) - {own}
        # A link has one pair of addresses, so one family is tried if there is a choice.
        local = set(filter(is_link_local, hints))
        return local if local and interface.link_local else {h for h in hints if ":" not in h}
