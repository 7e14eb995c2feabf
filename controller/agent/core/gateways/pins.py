"""Which gateways this node's hosts may be pinned to. The kernel pins each at its first packet."""

from collections.abc import Iterator, Mapping
from math import inf
from typing import Any

from controller.agent.config import AgentConfig, version_of
from controller.agent.core.actions import Actions, Knock, Peer, Pin, Turns
from controller.agent.core.events import Counted, Knocked, Pinned
from controller.agent.core.gateways import marks
from controller.agent.core.gateways.exits import GRACE, Exits, Gateway, ends_in
from controller.agent.core.host import Hop, Host, Route, Routes
from controller.agent.core.linkstate.statement import FILTERS, TUNNELS, Statement
from controller.agent.core.policy.policy import Policy
from controller.agent.core.policy.rules import Pinning, heeds_mark
from controller.agent.core.prefixes import DEFAULT_ROUTES
from controller.agent.core.problems import Problem
from controller.agent.core.steering import Steering

LINGER = 600.0
"""Hosts stay pinned for so long after the mesh has come down to one gateway."""
CHECK, RETRY = 2.0, 60.0
TURNS, HEAD_START = 24, 0.25
FORMER = 512
LEAST_MTU = 1280
"""IPv6 needs this much."""


def turns_for(shares: Mapping[int, float]) -> tuple[int, ...]:
    """Any run of turns is shared out as evenly as it can be. The first key has a head start."""
    total, turns = sum(shares.values()), []
    credit = {slot: HEAD_START * (not i) for i, slot in enumerate(shares)}
    for _ in range(TURNS if len(shares) > 1 else len(shares)):
        credit = {slot: credit[slot] + share / total for slot, share in shares.items()}
        turns.append(max(credit, key=credit.__getitem__))
        credit[turns[-1]] -= 1
    return tuple(turns)


class Pins:
    def __init__(self, config: AgentConfig, host: Host, policy: Policy, actions: Actions) -> None:
        self._config, self._host, self._policy, self._actions = config, host, policy, actions
        self._exits, self._wanted, self._sent = Exits(), Pin(), Pin()
        self._needed_until, self._send_at = -inf, -inf
        self._is_sending = self._is_knocking = False
        self._refusal: str | None = None
        self._firewall: str | None = "unread"
        self._is_regular = config.gateway and not config.uplink.backup
        """A backup that stands by is no reason for tunnels, as hosts must move in any case."""
        self._own: dict[int, str] = {}
        self._incumbents: dict[int, str] = {}
        self._inputs: object = None
        self._hindrance: str | None = None
        self._takes_tunnels = self._filters = False
        self.pinning, self.tables = Pinning(), dict[int, Routes]()
        self.deadline = inf

    @property
    def flags(self) -> int:
        """These are for the node's statement, while it forwards."""
        return TUNNELS * self._takes_tunnels | FILTERS * self._filters

    def counted(self, count: Counted) -> None:
        """Once the firewall has been read, a failure to read it again is no reason to unpin."""
        error, self._filters = count.firewall_error, count.filters_transit
        if not (error and self._wanted.ends):
            self._firewall = error or count.shuns_tunnels

    def pinned(self, answer: Pinned, now: float) -> None:
        self._is_sending, self._refusal = False, answer.error
        self._send_at = now + (RETRY if answer.error and not self.tables else CHECK)

    def knocked(self, answer: Knocked, now: float) -> None:
        self._is_knocking, self._inputs = False, None
        for each in self._exits.values():
            if each.address in answer.addresses:
                each.knocked(answer.addresses[each.address], now)

    def update(
        self,
        steering: Steering,
        nodes: Mapping[str, Statement],
        shares: Mapping[str, float],
        known: list[str],
        now: float,
    ) -> None:
        """`known` are all the prefixes of the mesh."""
        config, host = self._config, self._host
        candidates = {*steering.gateways, *(k for k, said in nodes.items() if said.flags & TUNNELS)}
        candidates.update([config.node] * self._is_regular)
        if len(candidates) > 1 and steering.gateways:
            self._needed_until = now + LINGER
        is_needed, graces = now < self._needed_until and not steering.is_paused, self._graces(now)
        state = host.revision, self._policy.revision, self._firewall, graces
        inputs = is_needed and (steering, nodes, shares, known, state)
        if inputs != self._inputs:
            self._inputs, self._wanted = inputs, Pin()
            self._hindrance = None
            if is_needed:
                self._choose(steering, nodes, shares, now)
            if not self._wanted.ends:
                self._exits, self._incumbents = Exits(), {}
            self._route(known)
        self._act(now)

    def _graces(self, now: float) -> list[float]:
        return [end for each in self._exits.values() if now < (end := each.gone_at + GRACE) < inf]

    def _choose(
        self,
        steering: Steering,
        nodes: Mapping[str, Statement],
        shares: Mapping[str, float],
        now: float,
    ) -> None:
        config, host, ends = self._config, self._host, ends_in(steering)
        found = ends.get(config.node, {}) | {
            version: address
            for version, address in self._own.items()
            if any(p.startswith(f"{address}/") for p in steering.prefixes.get(config.node, ()))
        }
        self._own = {v: found[v] for v in sorted(found) if host.has_address(found[v])}
        is_gateway = self._is_regular or config.node in steering.gateways
        has_clients = any(k.has_clients(config) for k in self._policy.layers)
        if not (is_gateway or has_clients) or self._firewall == "unread":
            return
        self._exits.follow(steering, nodes, ends, list(self._own), now)
        mtu = min((host.interfaces[k].mtu for k in host.mesh if k in host.interfaces), default=0)
        self._hindrance = next(self._hindrances(nodes, is_gateway, mtu), None)
        if self._hindrance:
            return
        exits = self._exits.items()
        peers = (Peer(k.slot, marks.mac_of(name), k.address) for name, k in exits if k.address)
        senders = {p for own in steering.prefixes.values() for p in own if _is_address(p)}
        # A node that has left the map may still reach this one by the routing daemon's routes.
        if len(self._sent.senders) < len(senders) + FORMER:
            senders.update(self._sent.senders)
        self._wanted = Pin(
            tuple(self._own.values()),
            mtu,
            tuple(peers),
            tuple(sorted(senders)) if is_gateway else (),
            tuple(host.mesh),
            tuple(host.uplinks),
            tuple(k for v in (4, 6) if (k := self._turns(v, steering, shares, now))),
        )

    def _hindrances(
        self, nodes: Mapping[str, Statement], is_gateway: bool, mtu: int
    ) -> Iterator[str]:
        config, policy = self._config, self._policy
        if self._firewall:
            yield self._firewall
        if not self._own:
            yield "it announces no address of its own"
        if mtu - marks.HEADERS[max(self._own, default=4)] < LEAST_MTU:
            yield f"a mesh interface's MTU of {mtu} leaves no room for a tunnel"
        for name in (k for k, said in sorted(nodes.items()) if said.flags & FILTERS):
            yield f"the firewall of {name!r} filters transit, and would not see into a tunnel"
        for rule in self._host.rules:
            if any(heeds_mark(rule, marks.mark_of(each.slot)) for each in self._exits.values()):
                yield f"IPv{rule.version} rule {rule.priority} heeds wr3's marks"
        for device in map(config.tunnel, self._own) if is_gateway else ():
            if not policy.treats_as_mesh(device):
                yield f"give {device} the same policy rules as the mesh's interfaces"

    def _is_open(self, each: Gateway) -> bool:
        device = self._config.tunnel(version_of(each.address))
        return bool(each.works) and (not each.address or self._host.has_carrier(device))

    def _turns(
        self, version: int, steering: Steering, shares: Mapping[str, float], now: float
    ) -> Turns | None:
        """Connections that began unpinned went to the nearest, so pinning begins only with that."""
        defaults = set(DEFAULT_ROUTES.values())
        having = [
            name
            for name in steering.exits
            if DEFAULT_ROUTES[version] in (own := steering.prefixes[name])
            or defaults.isdisjoint(own)
        ]
        exits = {name: each for name, each in self._exits.items() if self._is_open(each)}
        usable = [name for name in having if name in exits and exits[name].is_there]
        awaited = (
            k for k, each in exits.items() if not each.is_there and now < each.gone_at + GRACE
        )
        kept = [*usable, *awaited]
        having = [name for name in having if name not in steering.drained] or having
        usable = [name for name in usable if name in having]
        drained = [name for name in kept if name in steering.drained and name not in usable]
        if self._incumbents.get(version) not in {*kept} - {*drained}:
            may_begin = usable and (version in self._incumbents or usable[0] == having[0])
            self._incumbents.pop(version, None)
            if not may_begin:
                return None
            self._incumbents[version] = usable[0]
        planned = {exits[name].slot: shares[name] for name in usable if shares.get(name)}
        turns = turns_for(planned or {exits[name].slot: 1.0 for name in usable[:1]})
        slots = tuple(sorted(exits[name].slot for name in kept))
        incumbent = exits[self._incumbents[version]]
        is_awaited = incumbent.silent_at < inf and not usable
        closing = tuple(sorted(exits[name].slot for name in drained))
        return Turns(version, 0 if is_awaited else incumbent.slot, turns, slots, closing)

    def _route(self, known: list[str]) -> None:
        """A slot's table has holes for all that is not the internet."""
        config, host, wanted = self._config, self._host, self._wanted
        devices = [config.tunnel(version_of(end)) for end in wanted.ends]
        is_ready = bool(devices) and all(map(host.has_carrier, devices))
        self._takes_tunnels, self.tables = is_ready and bool(wanted.senders), {}
        peers = {k.slot: k.address for k in wanted.peers if is_ready}
        ends = {slot: f"{k}/{32 if version_of(k) == 4 else 128}" for slot, k in peers.items()}
        others = (p for layer in self._policy.layers if layer.has_default for p in layer.entries)
        holes = dict.fromkeys([*known, *others, *ends.values()] if peers else (), Route())
        defaults = [DEFAULT_ROUTES[each.version] for each in wanted.turns]
        for slot, end in ends.items():
            own = {prefix: self._by_tunnel(prefix, slot, peers[slot]) for prefix in defaults}
            self.tables[marks.table_of(config, slot)] = holes | own
            knocks = self.tables.setdefault(marks.table_of(config, marks.KNOCKS), {})
            knocks[end] = self._by_tunnel(end, slot, peers[slot])
        slots = {k.version: [s for s in k.kept if s in ends] for k in wanted.turns}
        incumbents = {k.version: k.incumbent for k in wanted.turns if k.incumbent in ends}
        self.pinning = Pinning(slots, incumbents, sorted(set(map(version_of, peers.values()))))

    def _by_tunnel(self, prefix: str, slot: int, address: str) -> Route:
        version, device = version_of(prefix), self._config.tunnel(version_of(address))
        hop = Hop(device, marks.next_hop_of(slot, version), 1)
        return Route((hop,), self._own.get(version), "unicast")

    def _act(self, now: float) -> None:
        config, wanted = self._config, self._wanted
        # A run that has crashed leaves its devices behind.
        is_there = any(config.tunnel(version) in self._host.interfaces for version in (4, 6))
        is_due = (wanted.ends or is_there) and now >= self._send_at
        if not self._is_sending and (is_due or (wanted != self._sent and not self._refusal)):
            self._actions.append(wanted)
            self._sent, self._is_sending = wanted, True
        waiting = [k for k in self._exits.values() if k.address and self.tables]
        is_ready = not (self._is_knocking or self._is_sending)
        if is_ready and (due := [k.address for k in waiting if now >= k.knock_at]):
            self._actions.append(Knock([(self._own[version_of(k)], k) for k in due]))
            self._is_knocking, is_ready = True, False
        self.deadline = min([inf, *self._graces(now), *(k.knock_at for k in waiting if is_ready)])

    def stop(self) -> None:
        if self._sent.ends or self._is_sending:
            self._actions.append(Pin())

    def problems(self) -> Iterator[Problem]:
        if cause := self._hindrance or (self._wanted.ends and self._refusal):
            text = "this node cannot pin hosts to gateways, so it uses the nearest"
            yield "cannot_pin", f"{text}: {cause}"
        for name, each in self._exits.items():
            if each.works is False and each.is_there:
                cure = f"let UDP port {self._config.tunnel_port} in there, and pings from wr3-*"
                yield "cannot_pin", f"the tunnel to the gateway {name!r} does not answer: {cure}"

    def describe(self) -> dict[str, Any]:
        """By IP version, each gateway that hosts are pinned to has its share of the new ones."""
        names = {each.slot: name for name, each in self._exits.items()}
        return {
            f"ipv{each.version}": {
                names[slot]: round(each.turns.count(slot) / max(len(each.turns), 1), 2)
                for slot in each.kept
            }
            for each in self._wanted.turns
        }


def _is_address(prefix: str) -> bool:
    return prefix.endswith("/128" if ":" in prefix else "/32")
