"""This node's links, configured or discovered, under the names that the controller has."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from controller.agent.config import AgentConfig, Kind, LocalLink
from controller.agent.core.announcements import Announcements
from controller.agent.core.fib import NextHop
from controller.agent.core.host import Host
from controller.agent.core.linkstate.statement import COSTS
from controller.agent.core.linkstate.topology import Topology
from controller.agent.core.neighbours.discovery import Discovery
from controller.agent.core.neighbours.neighbour import Neighbour
from controller.agent.core.radio.capacity import Rate
from controller.agent.core.radio.media import Media
from controller.agent.core.radio.relays import Relays
from controller.agent.core.steering import End
from controller.network.terms import INTERNET, ChannelName

BARE_AFTER = 1.0
"""When a link comes up, a ping may be answered before the first probe is."""
RELAYED = 160
"""A link that another radio relays has this class of cost, which makes it the last resort."""


class Air(NamedTuple):
    kind: Kind
    channel: ChannelName | None
    rate: Rate | None
    """With None, the controller's nominal rate for the kind applies."""


def _is_only_way(neighbour: Neighbour, topology: Topology) -> bool:
    way = topology.ways.get(neighbour.identity.node) if neighbour.identity else None
    return way is not None and way.first == neighbour.origin and way.cost >= COSTS[RELAYED]


class Adjacencies:
    def __init__(
        self,
        config: AgentConfig,
        host: Host,
        discovery: Discovery,
        announcements: Announcements,
        media: Media,
    ) -> None:
        self._config, self._host, self._discovery, self.run = config, host, discovery, discovery.run
        self._fixed = {link.id: link for link in config.fixed_links}
        self._probed = {k.link.id: k for k in discovery.by_address.values() if k.link}
        self._media, self.relays = media, Relays(config)
        self.indirect: set[Neighbour] = set()
        """The controller is not told of these, so that it plans for the hops that they hide."""
        self.discovered: dict[End, Neighbour] = {}
        self.namesakes: set[str] = set()
        """Two agents within earshot claim each of these names."""
        self.announcements = announcements

    def update(self, topology: Topology, now: float) -> None:
        found = [k for k in self._discovery.by_address.values() if k.identity and not k.link]
        # Of two that stand for one link, the one that is up, and has been for longer.
        found.sort(key=lambda k: (k.up_since, -k.last_heard))
        self.discovered, self.namesakes = {}, set()
        runs = {self._config.node: self._discovery.run}
        for each in found:
            assert each.identity is not None
            node, run = each.identity.node, each.identity.run
            if each.is_up and runs.setdefault(node, run) != run:
                # One that has restarted is known by its old run on some links for a moment.
                if each.liveness.has_agent(now):
                    self.namesakes.add(node)
            elif node not in (self._config.node, INTERNET):
                self.discovered.setdefault(End(node, each.interface, each.identity.interface), each)
        self.announcements.update()
        self.relays.update(found, self._media.radios, now)
        self.indirect = {
            each
            for each, verdict in self.relays.verdicts.items()
            if verdict != "in doubt" and not _is_only_way(each, topology)
        }

    def is_relayed(self, neighbour: Neighbour) -> bool:
        return self.relays.verdicts.get(neighbour) == "relayed"

    def state_of(self, link: LocalLink) -> bool | None:
        """Whether a configured link is up, once that is known."""
        probed = self._probed.get(link.id)
        return self._host.has_carrier(link.interface) and (probed.works if probed else True)

    def states(self) -> dict[str, tuple[bool, str]]:
        """Whether each link is up, and why, under a name for people."""
        links = [(k.id, k.interface, self.state_of(k)) for k in self._fixed.values()]
        for end, each in self.discovered.items():
            if not (each.has_left or each.is_ignored):
                links.append((f"{end.node} on {each.interface}", each.interface, each.works))
        narrow = {name for name, _, each in self.links() if each.drops_large_frames}
        cause = {True: "silent", False: "no carrier"}
        return {
            name: (up, "heard" if up else cause[self._host.has_carrier(interface)])
            for name, interface, up in links
            if up is not None
        } | dict.fromkeys(narrow, (False, "drops large frames"))

    def gateways_down(self) -> set[tuple[str, str]]:
        """The interface and the address of each next hop whose link is down."""
        fixed = (link for link in self._fixed.values() if self.state_of(link) is False)
        down = {(link.interface, address) for link in fixed for address in link.addresses}
        for each in self.discovered.values():
            if each.works is False:
                down.update((each.interface, address) for address in each.known_as)
        return down

    def bare(self, now: float) -> list[str]:
        """The configured links that work, and whose far end runs no agent."""
        return [
            name
            for name, each in self._probed.items()
            if not each.liveness.has_agent(now) and now - each.up_since > BARE_AFTER
        ]

    def _matching(self, end: End) -> Iterator[Neighbour]:
        """A controller that does not know of interfaces names only the node."""
        if end.interface and end.peer_interface:
            return iter([self.discovered[end]] if end in self.discovered else [])
        return (
            each
            for known, each in self.discovered.items()
            if known.node == end.node and end.interface in (None, known.interface)
        )

    def links(self) -> Iterator[tuple[str, End, Neighbour]]:
        """These are the probed links, each with a name for people."""
        for name, each in self._probed.items():
            yield name, End(each.identity.node if each.identity else ""), each
        for end, each in self.discovered.items():
            yield f"{end.node} on {each.interface}", end, each

    def neighbour_on(self, link: str, end: End) -> Neighbour | None:
        found = self._probed.get(link) if link in self._fixed else None
        return found or max(self._matching(end), key=lambda each: each.is_up, default=None)

    def next_hops(self, ends: Mapping[str, End], now: float) -> dict[str, NextHop | None]:
        return {link: self.next_hop(link, ends.get(link), now) for link in {**ends, **self._fixed}}

    def next_hop(self, link: str, end: End | None, now: float) -> NextHop | None:
        if fixed := self._fixed.get(link):
            if not fixed.addresses or self.state_of(fixed) is False:
                return None
            is_bare = link in self._probed and not self._probed[link].liveness.has_agent(now)
            return NextHop(fixed.interface, fixed.addresses, is_bare)
        for each in self._matching(end) if end else ():
            if each.is_up and self._host.has_carrier(each.interface):
                return NextHop(each.interface, each.addresses, each.is_on_trial)
        return None

    def has_uplink(self, link: str) -> bool:
        if link in self._fixed:
            return self.state_of(self._fixed[link]) is not False
        return self.announcements.is_gateway or not self._config.gateway

    def is_backup(self, interface: str) -> bool:
        return self._host.is_backup(interface, self._config)

    def air_of(self, neighbour: Neighbour) -> Air:
        """A port's speed says nothing of a radio behind it, so it is never taken for a link's."""
        name, identity = neighbour.interface, neighbour.identity
        medium, radio = self._config.medium_of(name), self._media.radios.get(name)
        kind = medium.kind or ("vpn" if self._host.is_tunnel(name) else "wifi")
        node = identity.node if identity else ""
        rate = self._media.rate_to(node, name, kind, self.relays.rate_to(neighbour))
        channel = medium.channel or (radio.channel if radio else None)
        return Air(kind, channel if kind == "wifi" else None, rate)
