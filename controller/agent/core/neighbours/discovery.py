"""The table of neighbours: which addresses get a place in it, and when they lose it."""

from controller.agent.config import AgentConfig, LocalLink, version_of
from controller.agent.core import older
from controller.agent.core.dice import Dice
from controller.agent.core.host import Host
from controller.agent.core.neighbours.liveness import Liveness
from controller.agent.core.neighbours.neighbour import Neighbour, Place
from controller.agent.core.neighbours.wire import Probe
from controller.agent.core.prefixes import is_link_local

FORGET_STRANGER, FORGET_NEIGHBOUR = 3.0, 60.0
MAX_STRANGERS, MAX_NEIGHBOURS = 32, 128
ODDITY_LIFE, MAX_ODDITIES = 10.0, 16


class Discovery:
    def __init__(self, config: AgentConfig, host: Host, dice: Dice, now: float) -> None:
        self._config, self._host, self._dice = config, host, dice
        self.run = dice.token(4)
        self.by_address: dict[Place, Neighbour] = {}
        self.oddities: dict[Place, tuple[str, float]] = {}
        """For each place, this has what was wrong with the packets from there, and when."""
        self.revision = 0
        """It rises when a neighbour changes."""
        self.lacks_via = False
        """The kernel cannot route IPv4 by way of an IPv6 next hop."""
        for link in config.probed:
            self._add((link.interface, link.addresses[0]), link, now).version = 1

    def _add(self, place: Place, link: LocalLink | None, now: float) -> Neighbour:
        session = older.MARK + self._dice.token(6)
        liveness = Liveness(session, self._config.timeout, now, pings_suffice=bool(link))
        self.by_address[place] = Neighbour(place, liveness, self._dice.token(8), link, now)
        return self.by_address[place]

    def admit(self, place: Place, probe: Probe, now: float) -> Neighbour | None:
        """An address that has yet to prove itself is a stranger, and only displaces another."""
        if not self._config.discovers:
            self.note_oddity(place, "unconfigured", now)
        elif older.best_version(probe) == 1:
            self.note_oddity(place, "released", now)
        elif is_link_local(place[1]) or (version_of(place[1]) == 4 and not self._is_second(place)):
            strangers = [key for key, each in self.by_address.items() if each.is_stranger]
            if len(strangers) >= MAX_STRANGERS:
                del self.by_address[strangers[0]]
            if len(self.by_address) < MAX_NEIGHBOURS and not self._is_own(*place):
                return self._add(place, None, now)
        return None

    def _is_own(self, name: str, address: str) -> bool:
        """A link-local address belongs to its interface, and another link may have it too."""
        if not is_link_local(address):
            return self._host.has_address(address)
        return name in self._host.interfaces and address in self._host.interfaces[name].addresses

    def _is_second(self, place: Place) -> bool:
        """Whether it is the IPv4 address of a neighbour that is probed at its link-local one."""
        up = (k for k in self.by_address.values() if k.is_heard and k.interface == place[0])
        return any(place[1] in each.known_as[1:] for each in up)

    def note_oddity(self, place: Place, kind: str, now: float) -> None:
        if place not in self.oddities and len(self.oddities) >= MAX_ODDITIES:
            self.oddities = {k: v for k, v in self.oddities.items() if now - v[1] < ODDITY_LIFE}
        if place in self.oddities or len(self.oddities) < MAX_ODDITIES:
            self.oddities[place] = kind, now

    def changed(self, neighbour: Neighbour, now: float) -> None:
        neighbour.note_state(now)
        if self.lacks_via:
            self._give_ipv4_next_hops(neighbour.interface)
        if not neighbour.is_stranger:
            self.revision += 1

    def _give_ipv4_next_hops(self, interface: str) -> None:
        """Where two neighbours have one address, there is no telling which of them it leads to."""
        near = [k for k in self.by_address.values() if k.interface == interface and k.is_heard]
        claimed = [address for each in near for address in each.known_as]
        for each in near:
            each.needs_ipv4 = claimed.count(each.known_as[-1]) == 1

    def forget_silent(self, now: float) -> None:
        memory = max(FORGET_NEIGHBOUR, 10 * self._config.timeout)
        for place, each in list(self.by_address.items()):
            is_silent = now - each.last_heard > (FORGET_STRANGER if each.is_stranger else memory)
            if is_silent or (version_of(each.address) == 4 and self._is_second(place)):
                del self.by_address[place]
                self.changed(each, now)

    def places(self) -> set[Place]:
        return {(k.interface, address) for k in self.by_address.values() for address in k.known_as}
