"""What is wrong between this node and its neighbours, each with its cause and its cure."""

from collections.abc import Iterator

from controller.agent.config import AgentConfig
from controller.agent.core import older
from controller.agent.core.host import Host
from controller.agent.core.linkstate.database import Database
from controller.agent.core.neighbours.discovery import ODDITY_LIFE, Discovery
from controller.agent.core.neighbours.hello import next_hops
from controller.agent.core.neighbours.neighbour import Neighbour, Place
from controller.agent.core.neighbours.probes import link_hash
from controller.agent.core.problems import PATIENCE, Problem

SETTLE = 1.5
"""At the start, the neighbours are found within this time. Until then none is missed."""
MOST_NAMED = 4
_ODDITIES = {
    "key": "has another probe key, or none: see probe_key_file",
    "relayed": "sends probes that were signed for other addresses: remove the relay or the NAT",
    "unconfigured": "sends probes, but no link has that address first",
    "released": older.UNDISCOVERABLE,
}


class LinkProblems:
    def __init__(
        self, config: AgentConfig, host: Host, discovery: Discovery, database: Database, now: float
    ) -> None:
        self._config, self._host, self._discovery = config, host, discovery
        self._database, self._began = database, now
        self._silent_since: dict[Place, float] = {}
        self._hops, self._hops_for = set[Place](), -1

    def find(self, namesakes: set[str], now: float) -> Iterator[Problem]:
        discovery = self._discovery
        for (interface, address), (kind, at) in discovery.oddities.items():
            known = discovery.by_address.get((interface, address))
            if now - at < ODDITY_LIFE and not (known and known.liveness.has_agent(now)):
                yield "probe_refused", f"{address} on {interface} {_ODDITIES[kind]}"
        for name in sorted({*namesakes, *self._database.topology.namesakes}):
            yield "duplicate_name", f"two nodes claim the name {name!r}; only the first is used"
        for each in discovery.by_address.values():
            if not each.is_ignored:
                yield from _of_neighbour(each, now)
        if self._config.discovers:
            yield from self._of_silence(now)

    def _of_silence(self, now: float) -> Iterator[Problem]:
        since = {place: self._silent_since.get(place, now) for place in sorted(self._unknown(now))}
        self._silent_since, port = since, self._config.probe_port
        causes = f"no agent runs there yet, or a firewall at either end closes UDP port {port}"
        silent = [place for place, at in since.items() if now >= at + PATIENCE]
        for interface in dict.fromkeys(name for name, _ in silent):
            addresses = [address for name, address in silent if name == interface]
            named = ", ".join(addresses[:MOST_NAMED]) + " and more" * (len(addresses) > MOST_NAMED)
            text = f"wr3 has no answer from {named} on {interface}, and leaves the way there "
            yield "silent_next_hop", f"{text}to the routing daemon: {causes}"
        known = [each for each in self._discovery.by_address.values() if each.identity]
        has_cause = silent or any(each.drops_large_frames for each in known)
        if not (has_cause or any(each.is_up for each in known)) and now > self._began + SETTLE:
            text = "there is no neighbour to use, so wr3 steers nothing here: if one is in reach, "
            yield "no_neighbors", f"{text}{causes}, or multicast does not pass (see peers)"

    def _unknown(self, now: float) -> Iterator[Place]:
        """These are the next hops of other programs' routes at which no agent has been heard."""
        host, discovery = self._host, self._discovery
        if self._hops_for != host.revision:
            self._hops, self._hops_for = next_hops(host), host.revision
        known = [each for each in discovery.by_address.values() if not each.is_stranger]
        places = {(each.interface, address) for each in known for address in each.known_as}
        places |= {place for place, (_, at) in discovery.oddities.items() if now - at < ODDITY_LIFE}
        for interface, address in self._hops - places:
            there = [each for each in known if each.interface == interface]
            # A router has several addresses, and the routing daemon may know it by any of them.
            said = (self._database.statements.get(each.origin) for each in there)
            own = {prefix.partition("/")[0] for each in said if each for prefix in each.prefixes}
            is_known = address in own or (there and host.is_tunnel(interface))
            if host.has_carrier(interface) and not is_known:
                yield interface, address


def _of_neighbour(each: Neighbour, now: float) -> Iterator[Problem]:
    liveness, identity, where = each.liveness, each.identity, f"{each.address} on {each.interface}"
    if identity and each.is_up and now > liveness.muted_at + PATIENCE:
        yield "mute_neighbor", f"the agent of {identity.node!r} does not answer"
    if each.drops_large_frames:
        name = f"{identity.node!r} on {each.interface}" if identity else where
        text = f"the link to {name} drops large frames, so it is not used: "
        yield "large_frames", f"{text}lower the MTU at both ends to what the link carries"
    if link := each.link:
        if liveness.alive is False and not liveness.answers_pings:
            yield "no_answer", f"link {link.id!r}: no answer from {where}; is that its address?"
        if identity and identity.link not in (0, link_hash(link.id)):
            yield "link_id", f"link {link.id!r}: {identity.node!r} has another id for it"
