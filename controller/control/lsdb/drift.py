"""Plans are made for a network that follows the topology, but not every wobble of it."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

from controller.control.policy import Policy
from controller.network.model import TOLERATED_LOSS, Link, Network

_MEASURED = "capacity", "reverse_capacity", "loss", "reverse_loss"


class PlannedNetwork:
    def __init__(self, build: Callable[[], Network | None]) -> None:
        """`build` makes the network as it is now."""
        self._build = build
        self._network: Network | None = None
        self._links: dict[str, Link] = {}
        self._drifted: set[str] = set()
        self.outdated = True
        self.due = inf
        """At this time the values that have drifted will have stayed away for long enough."""

    @property
    def network(self) -> Network | None:
        """The network stays the same object until something that matters to a plan changes."""
        if self.outdated:
            network = self._build()
            self.take(self._network if network == self._network else network)
        return self._network

    def take(self, network: Network | None) -> None:
        self._network = network
        self._links = {link.id: link for link in network.links} if network else {}
        self.outdated, self._drifted, self.due = False, set(), inf

    def measure(self, link: Link, now: float, policy: Policy) -> None:
        """A link is compared with what was planned for, so that many small steps add up."""
        if (planned := self._links.get(link.id)) is None:
            return
        as_planned = replace(link, **{name: getattr(planned, name) for name in _MEASURED})
        self.outdated |= as_planned != planned
        rates = zip(link.capacities, planned.capacities, strict=True)
        losses = zip(link.losses, planned.losses, strict=True)
        if any(_has_drifted(*pair, policy.drift) for pair in rates) or any(
            _loss_has_drifted(*pair, policy.drift) for pair in losses
        ):
            self._drifted.add(link.id)
            self.due = min(self.due, now + policy.settle)
        else:
            self._drifted.discard(link.id)
            self.due = self.due if self._drifted else inf

    def compare(self, policy: Policy) -> None:
        """This looks for changes in all but the links' own values, which `measure` watches."""
        self.outdated = self.outdated or _differs(self._build(), self._network, policy.drift)


def _has_drifted(new: float, old: float, drift: float) -> bool:
    return min(new, old) < (1 - drift) * max(new, old)


def _loss_has_drifted(new: float, old: float, drift: float) -> bool:
    """A measured loss is noisy, so it must double or halve, unless what arrives has drifted."""
    if max(new, old) <= TOLERATED_LOSS:
        return False
    return _has_drifted(new, old, 0.5) or _has_drifted(1 - new, 1 - old, drift)


def _differs(fresh: Network | None, planned: Network | None, drift: float) -> bool:
    if fresh is None or planned is None:
        return fresh is not planned

    def shape(network: Network) -> tuple[object, ...]:
        links = [link.id for link in network.links]
        return network.sharing, network.risks, network.demand, links, len(network.nodes)

    if shape(fresh) != shape(planned):
        return True
    pairs = [(new, old) for new, old in zip(fresh.nodes, planned.nodes, strict=True) if new != old]
    if any(replace(new, clients=old.clients) != old for new, old in pairs):
        return True
    # Clients come and go all day. Like a capacity, they count once they have drifted far enough.
    moved = sum(abs(new.clients - old.clients) for new, old in pairs)
    return moved > drift * sum(1 + node.clients for node in planned.nodes)
