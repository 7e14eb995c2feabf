"""Whether this node forwards, by what the neighbours say of their echoes.

Only this node can tell whether a lost echo is its own fault, since that takes a route back.
"""

from collections.abc import Callable
from math import inf

from controller.agent.config import version_of
from controller.agent.core.host import Host, Routes
from controller.agent.core.linkstate.database import Database
from controller.agent.core.neighbours.discovery import Discovery
from controller.agent.core.neighbours.hello import hops_to
from controller.agent.core.neighbours.neighbour import Neighbour
from controller.agent.core.neighbours.wire import TESTING
from controller.agent.core.prefixes import PrefixSet

DOUBT = 8.0
"""An echo that went back by way of other nodes may have been lost there. Within this time, a link
that has failed on that way has been found, and the echo has been tried again."""
LONGEST_TRIAL = 12.0


class Transit:
    def __init__(
        self,
        host: Host,
        discovery: Discovery,
        database: Database,
        routes: Callable[[], dict[int, Routes]],
    ) -> None:
        """`routes` gives those that wr3 has installed, by table."""
        self._host, self._discovery, self._database = host, discovery, database
        self._routes, self._trial_ends = routes, inf
        self._counts_at: dict[tuple[Neighbour, str], float] = {}
        self.is_untried = False
        """A node offers no transit until its first neighbours have tried it."""

    def problems(self, now: float) -> list[tuple[str, str]]:
        heard = [k for k in self._discovery.by_address.values() if k.has_link_state(now)]
        before, self._counts_at, found = self._counts_at, {}, set[tuple[str, int]]()
        is_open = any(each.marks & TESTING for each in heard)
        for each in heard:
            for address in each.lost_echoes:
                hops = self._way_back(each, address)
                is_direct = hops and hops <= self._places_of(each)
                if self._database.topology.orders.paused and not is_direct:
                    # The routing daemon may take far longer than `DOUBT` to go round a failure.
                    continue
                at = before.get((each, address), now if is_direct else now + DOUBT)
                self._counts_at[each, address] = at = at if hops else now + DOUBT
                is_open |= bool(hops)
                if now >= at:
                    found.add((each.interface, version_of(address)))
        if heard:
            self._trial_ends = min(self._trial_ends, now + LONGEST_TRIAL * is_open)
        self.is_untried = now < self._trial_ends < inf
        return [("not_forwarding", _sentence(*each)) for each in sorted(found)]

    def _way_back(self, neighbour: Neighbour, address: str) -> set[tuple[str, str | None]]:
        said = self._database.statements.get(neighbour.origin)
        prefix = PrefixSet(said.prefixes if said else ()).around(address)
        if not prefix or self._host.has_address(address):
            return set()
        routes = (table[prefix] for table in self._routes().values() if prefix in table)
        hops: set[tuple[str, str | None]] = {hop[:2] for route in routes for hop in route.hops}
        return hops or {hop for hop in hops_to(self._host, prefix) if hop[0] in self._host.mesh}

    def _places_of(self, neighbour: Neighbour) -> set[tuple[str, str | None]]:
        same = (k for k in self._discovery.by_address.values() if k.origin == neighbour.origin)
        return {(each.interface, address) for each in same for address in each.known_as}


def _sentence(interface: str, version: int) -> str:
    return (
        f"this node does not forward IPv{version} that arrives on {interface}, so the others go "
        f"round it: turn forwarding on and let the firewall forward from {interface} to "
        f"{interface}, or set transit = false"
    )
