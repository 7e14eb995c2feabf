"""The rules that count traffic: what enters the mesh here, and what each link brings.

TCP and QUIC are elastic. Their small packets are acknowledgements, which follow the data and are no
demand of their own.
"""

import json
from collections.abc import Iterator, Mapping
from ipaddress import IPv4Address, IPv6Address

from controller.agent.config import AgentConfig
from controller.agent.core.actions import Count
from controller.agent.core.events import Tag
from controller.agent.core.prefixes import span_of
from controller.agent.system.nftables.program import names_of
from controller.network.terms import INTERNET

EVERY = "every"
"""These counters take all that leaves for a destination, whoever sent it."""
QUIC_PORT, LARGEST_ACKNOWLEDGEMENT = 443, 200
_NOT_TRAFFIC = {4: "169.254.0.0/16, 224.0.0.0/3", 6: "fe80::/10, ff00::/8"}
_ELASTIC = "meta l4proto tcp", f"udp sport {QUIC_PORT}", f"udp dport {QUIC_PORT}"
# After the firewall's own chains, so that what they drop is not counted.
_HOOK = "type filter hook {} priority 300; policy accept;"


def flattened(owners: Mapping[str, str], version: int) -> Iterator[tuple[int, int, str]]:
    """Yields ranges with the owner of their longest prefix. nftables allows no overlap."""
    spans = [(span_of(prefix), owner) for prefix, owner in owners.items()]
    ranges = [(s.first, s.first + 2**s.spare_bits, o) for s, o in spans if s.version == version]
    around: list[tuple[int, str]] = []
    at = 0
    for first, end, owner in [*sorted(ranges, key=lambda r: (r[0], -r[1])), (2**128, 2**128, "")]:
        while around and at < first:
            until = min(first, around[-1][0])
            if until > at:
                yield at, until - 1, around[-1][1]
                at = until
            if at >= around[-1][0]:
                around.pop()
        at = first
        around.append((end, owner))


def _elastic_in_tunnel() -> Iterator[str]:
    """The inner packet follows 8 bytes of UDP, 8 of VXLAN and 14 of Ethernet."""
    for ethertype, protocol, ports in ((0x0800, 9, 20), (0x86DD, 6, 40)):
        inner = f"@th,{8 * 28},16 {ethertype:#x} @th,{8 * (30 + protocol)},8"
        yield f"{inner} 6"
        yield from (f"{inner} 17 @th,{8 * (30 + ports + at)},16 {QUIC_PORT}" for at in (0, 2))


class Script:
    def __init__(self, config: AgentConfig, wanted: Count) -> None:
        self._config, self._wanted = config, wanted
        self.counters: dict[Tag, str] = {}
        """These are the names of the counters that `lines` has used."""

    def _name(self, tag: Tag) -> str:
        return self.counters.setdefault(tag, f"c{len(self.counters)}")

    def lines(self) -> Iterator[str]:
        config, (owners, interfaces, uplinks, gateways, _) = self._config, self._wanted
        mesh, port = names_of(interfaces), config.broker.port
        # Probes are no traffic. The talk with the broker is worth neither quick probes nor a plan.
        own_talk = "ip dscp cs6 return; ip6 dscp cs6 return;"
        own_talk += f" tcp dport {port} return; tcp sport {port} return;"
        into_mesh = f"oifname != {mesh} return; {own_talk}"
        yield from self._by_owner(EVERY, Tag(EVERY, ""), owners)
        yield f"chain leaving {{ {_HOOK.format('postrouting')} {into_mesh} jump {EVERY}; }}"
        yield from self._sorting("rates", "rates", owners)
        ends = {prefix: node for prefix, node in owners.items() if node in gateways}
        yield from self._sorting("tunnelled", "uploads", ends, tuple(_elastic_in_tunnel()))
        yield f"chain sent {{ {_HOOK.format('output')} {into_mesh}"
        yield f"udp dport {config.tunnel_port} goto tunnelled; goto rates; }}"
        if uplinks:
            yield from self._at_gateway(mesh, into_mesh)
        yield f"chain passed {{ {_HOOK.format('forward')} {'jump gateway;' * bool(uplinks)}"
        yield f"iifname {names_of([*interfaces, *uplinks])} return; {into_mesh} goto rates; }}"
        yield from self._receiving()

    def _at_gateway(self, mesh: str, into_mesh: str) -> Iterator[str]:
        """This node's own hosts load the uplink too. Other uploads count where they begin."""
        config, wanted = self._config, self._wanted
        uplinks, itself = (
            names_of(wanted.uplinks),
            dict.fromkeys(("0.0.0.0/0", "::/0"), config.node),
        )
        yield from self._sorting("downloads", "downloads", wanted.owners)
        yield from self._sorting("own_downloads", "downloads", itself)
        yield from self._sorting("own_uploads", "uploads", itself)
        others = names_of([*wanted.interfaces, *wanted.uplinks, *map(config.tunnel, (4, 6))])
        leaving = self._name(Tag("uplink", INTERNET))
        yield f"chain gateway {{ oifname {uplinks} counter name {leaving}"
        yield f"oifname {uplinks} iifname != {others} goto own_uploads; iifname != {uplinks} return"
        yield f"counter name {self._name(Tag('received', INTERNET))}"
        yield f"oifname != {others} goto own_downloads; {into_mesh} goto downloads; }}"

    def _receiving(self) -> Iterator[str]:
        """Links are counted where they end, which leaves out what a full queue has dropped."""
        by_mac, by_port = {}, {}
        for node, interface, mac in self._wanted.neighbours:
            name = self._name(Tag("received", node, interface=interface))
            port = json.dumps(interface, ensure_ascii=False)
            if mac.strip("0:"):
                by_mac[f"{port} . {mac}"] = name
            else:
                by_port[port] = name
        rules = []
        for name, key, form, counters in (
            ("by_mac", "iifname . ether saddr", "ifname . ether_addr", by_mac),
            ("by_port", "iifname", "ifname", by_port),
        ):
            if elements := ", ".join(f'{each} : "{to}"' for each, to in counters.items()):
                yield f"map {name} {{ type {form} : counter; elements = {{ {elements} }}; }}"
                rules.append(f"counter name {key} map @{name};")
        hook = "type filter hook prerouting priority -450; policy accept;"
        yield f"chain received {{ {hook} {' '.join(rules)} }}"

    def _sorting(
        self, chain: str, kind: str, owners: Mapping[str, str], elastic: tuple[str, ...] = _ELASTIC
    ) -> Iterator[str]:
        """This chain counts each packet as elastic or as not."""
        yield from self._by_owner(f"{chain}_other", Tag(kind, ""), owners)
        large = f"meta length <= {LARGEST_ACKNOWLEDGEMENT} return;"
        yield from self._by_owner(f"{chain}_elastic", Tag(kind, "", True), owners, large)
        rules = " ".join(f"{match} goto {chain}_elastic;" for match in elastic)
        yield f"chain {chain} {{ {rules} goto {chain}_other; }}"

    def _by_owner(
        self, chain: str, tag: Tag, owners: Mapping[str, str], first: str = ""
    ) -> Iterator[str]:
        """The maps and the chain that count each packet for its destination."""
        rules = [first]
        for version, match, address in ((4, "ip", IPv4Address), (6, "ip6", IPv6Address)):
            elements = ", ".join(
                f'{address(low)}-{address(high)} : "{self._name(tag._replace(node=owner))}"'
                for low, high, owner in flattened(owners, version)
            )
            if elements:
                form = f"type ipv{version}_addr : counter; flags interval"
                yield f"map {chain}_to{version} {{ {form}; elements = {{ {elements} }}; }}"
                rules.append(f"{match} daddr {{ {_NOT_TRAFFIC[version]} }} return;")
                rules.append(f"counter name {match} daddr map @{chain}_to{version};")
        yield f"chain {chain} {{ {' '.join(rules)} }}"
