"""A network by numbers: nodes, arcs and resources as array indices.

A *resource* is whatever has a utilisation: a channel around one link, a radio, or an arc that
shares its airtime with no other.
"""

from collections.abc import Iterable
from functools import cached_property
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from controller.errors import InputError, suggestion
from controller.network.demand import demand_matrix, pinned_demand
from controller.network.interference import contention_domains
from controller.network.model import TOLERATED_LOSS, Network, Pair, check_size
from controller.network.terms import INTERNET, composed

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Matrix = csr_array[np.float64]
LinkSet = frozenset[int]
ResourceKind = Literal["channel", "radio", "link"]


class Resource(NamedTuple):
    name: str
    kind: ResourceKind
    arcs: tuple[int, ...]
    nodes: tuple[int, ...] = ()
    """Where it is: a radio's node, or the ends of the link that a channel is measured around."""


class Graph:
    """Arcs are sorted by their tail, so the arcs that leave a node are one run of indices."""

    def __init__(self, network: Network) -> None:
        check_size(len(network.nodes), len(network.links))
        self.network = network
        self.node_ids = [node.id for node in network.nodes]
        self.link_ids = [link.id for link in network.links]
        self.node_index = {name: i for i, name in enumerate(self.node_ids)}
        self.link_index = {name: i for i, name in enumerate(self.link_ids)}
        self.transit = [node.transit for node in network.nodes]
        self.risks = {
            risk.id: frozenset(self.link_index[name] for name in risk.links)
            for risk in network.risks
        }

        arcs = []
        for i, link in enumerate(network.links):
            source, target = self.node_index[link.source], self.node_index[link.target]
            arcs.append((source, target, i, link.capacities[0], link.losses[0]))
            if not link.directed:
                arcs.append((target, source, i, link.capacities[1], link.losses[1]))
        arcs.sort()
        self.node_count, self.arc_count = len(self.node_ids), len(arcs)
        # Lists serve the loops that touch a few arcs; arrays serve those that touch them all.
        self.tails = [arc[0] for arc in arcs]
        self.heads = [arc[1] for arc in arcs]
        self.links = [arc[2] for arc in arcs]
        self.tail: Ints = np.array(self.tails, dtype=np.intp)
        self.head: Ints = np.array(self.heads, dtype=np.intp)
        self.capacity: Floats = np.array([arc[3] for arc in arcs], dtype=float)
        loss = np.array([arc[4] for arc in arcs], dtype=float)
        self.loss: Floats = np.where(loss > TOLERATED_LOSS, loss, 0)
        self.backup: Bools = np.array([network.links[i].backup for i in self.links], dtype=bool)
        # An arc that delivers nothing relieves no other, however full that is.
        self.backup |= loss >= 1

        self.leaving: list[list[int]] = [[] for _ in self.node_ids]
        self.entering: list[list[int]] = [[] for _ in self.node_ids]
        self.link_arcs: list[list[int]] = [[] for _ in self.link_ids]
        for arc, (tail, head, i, *_) in enumerate(arcs):
            self.leaving[tail].append(arc)
            self.entering[head].append(arc)
            self.link_arcs[i].append(arc)

    def __reduce__(self) -> tuple[type["Graph"], tuple[Network]]:
        return Graph, (self.network,)

    def like(self, network: Network) -> "Graph":
        """The graph of a network with the same nodes, under this graph's demand."""
        other = Graph(network)
        other.demand = self.demand
        return other

    @cached_property
    def demand(self) -> Floats:
        """Mbit/s by [destination, source]."""
        return demand_matrix(self.network)

    @cached_property
    def pinned(self) -> Floats:
        """Mbit/s by arc that the uplinks carry whatever the routing, beside `demand`."""
        load = np.zeros(self.arc_count)
        for pair, rate in pinned_demand(self.network).items():
            for arc, share in self.uplink_arcs(pair):
                load[arc] += share * rate
        return load

    @cached_property
    def arc_between(self) -> dict[tuple[int, int], int]:
        """By (tail, head), one of the arcs."""
        return {ends: arc for arc, ends in enumerate(zip(self.tails, self.heads, strict=True))}

    def uplink_arcs(self, pair: Pair) -> list[tuple[int, float]]:
        """The arcs that a pinned pair crosses beyond its gateway, each with its share."""
        if not pair.via:
            return []
        gateway, internet = self.node_index[pair.via], self.node_index.get(INTERNET)
        own = self.entering[gateway] if pair.source == INTERNET else self.leaving[gateway]
        arcs = [arc for arc in own if internet in (self.tails[arc], self.heads[arc])]
        arcs = [arc for arc in arcs if not self.backup[arc]] or arcs
        return [(arc, float(self.capacity[arc] / self.capacity[arcs].sum())) for arc in arcs]

    @cached_property
    def resources(self) -> list[Resource]:
        """Those that are shared come first."""
        shared = self._channels() if self.network.sharing == "channel" else self._radios()
        lone = set(range(self.arc_count)).difference(*(resource.arcs for resource in shared))
        return shared + [Resource(self.arc_name(arc), "link", (arc,)) for arc in sorted(lone)]

    def _channels(self) -> list[Resource]:
        resources = []
        for name, centre, links in contention_domains(self.network.links):
            arc = self.link_arcs[centre][0]
            ends = self.tails[arc], self.heads[arc]
            resources.append(Resource(name, "channel", tuple(self.arcs_of(links)), ends))
        return resources

    def _radios(self) -> list[Resource]:
        radios: dict[tuple[int, str], list[int]] = {}
        for arc in range(self.arc_count):
            for radio in self.radios(arc):
                radios.setdefault(radio, []).append(arc)
        return [
            Resource(f"{self.node_ids[node]}/{radio}", "radio", tuple(arcs), (node,))
            for (node, radio), arcs in radios.items()
        ]

    @cached_property
    def usage(self) -> Matrix:
        """By [resource, arc], the utilisation that 1 Mbit/s on the arc adds."""
        members = [resource.arcs for resource in self.resources]
        starts = np.append(0, np.cumsum([len(arcs) for arcs in members], dtype=np.intp))
        arcs = np.fromiter(chain.from_iterable(members), dtype=np.intp)
        return csr_array((1 / self.capacity[arcs], arcs, starts), (len(members), self.arc_count))

    def utilisation(self, load: Floats) -> Floats:
        """By resource, from Mbit/s by arc."""
        return np.asarray(self.usage @ load)

    def airtime(self, flows: Matrix) -> Floats:
        """For each row of Mbit/s by arc, the sum of load / capacity."""
        return np.asarray(flows @ (1 / self.capacity))

    def radios(self, arc: int) -> list[tuple[int, str]]:
        """The radios whose airtime the arc uses, each as (node, name)."""
        link = self.network.links[self.links[arc]]
        sending, receiving = link.source_radio, link.target_radio
        if self.node_ids[self.tails[arc]] != link.source:
            sending, receiving = receiving, sending
        radios = []
        if sending is not None and self.network.sharing != "none":
            radios.append((self.tails[arc], sending))
        if receiving is not None and self.network.sharing in ("half-duplex", "channel"):
            radios.append((self.heads[arc], receiving))
        return radios

    def arc_name(self, arc: int) -> str:
        tail, head = self.node_ids[self.tails[arc]], self.node_ids[self.heads[arc]]
        return f"{self.link_ids[self.links[arc]]} ({tail} > {head})"

    def arcs_of(self, links: Iterable[int]) -> list[int]:
        return sorted(arc for link in links for arc in self.link_arcs[link])

    def live(self, down: Iterable[int]) -> Bools:
        mask = np.ones(self.arc_count, dtype=bool)
        mask[self.arcs_of(down)] = False
        return mask

    def named(self, names: Iterable[str]) -> LinkSet:
        """The links that these link ids and risk ids stand for."""
        links: set[int] = set()
        for given in names:
            name = composed(given) if isinstance(given, str) else given
            if name in self.link_index:
                links.add(self.link_index[name])
            elif name in self.risks:
                links |= self.risks[name]
            else:
                nearest = suggestion(str(name), [*self.link_ids, *self.risks])
                raise InputError(f"there is no link or risk {name!r}{nearest}")
        return frozenset(links)

    def names(self, links: Iterable[int]) -> list[str]:
        return sorted(self.link_ids[link] for link in links)
