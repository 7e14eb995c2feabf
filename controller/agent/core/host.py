"""What the kernel has on this node, as plain values."""

from typing import Literal, NamedTuple

from controller.agent.config import AgentConfig, version_of
from controller.agent.core.prefixes import DEFAULT_ROUTES, is_link_local

DEFAULT_TABLE, MAIN_TABLE, LOCAL_TABLE = 253, 254, 255
RouteKind = Literal["unicast", "throw", "unreachable", "prohibit"]
"""The last stands for `blackhole` too."""
Action = Literal["lookup", "goto", "nop", "reject", "failed_policy"]
"""OpenWrt ends its IPv6 rules with the last, for packets that no table has a route for."""
Way = Literal[
    "mesh", "retracted", "withdrawn", "out", "local", "dead", "unreachable", "barred", "throw"
]
"""A route leads into the mesh; or did so until its daemon made it unreachable, or took it away. It
leads to a router outside the mesh, to a network of this node's, or to a port with no carrier. Or it
rejects its packets, or sends their lookup on to the next rule."""


class Hop(NamedTuple):
    interface: str
    gateway: str
    weight: int


class Route(NamedTuple):
    hops: tuple[Hop, ...] = ()
    source: str | None = None
    kind: RouteKind = "throw"


Routes = dict[str, Route]
"""The keys are prefixes."""


class Rule(NamedTuple):
    version: int
    priority: int
    table: int
    skips_default: bool = False
    arriving: str | None = None
    leaving: str | None = None
    is_inverted: bool = False
    to: str | None = None
    mark: int = 0
    mask: int = 0
    source: str | None = None
    tos: int = 0
    others: str = ""
    """These are the rule's other selectors, such as ports, as netlink's attributes in hex."""
    is_for_users: bool = False
    """It is for a range of user ids without root's, which is that of forwarded packets."""
    action: Action = "lookup"
    target: int = 0
    skips_more: bool = False
    """It passes over some routes other than default routes."""

    @property
    def is_selective(self) -> bool:
        named = self.arriving, self.leaving, self.to, self.mask, self.source, self.tos, self.others
        return any(named)


class KernelLink(NamedTuple):
    name: str
    ifindex: int
    has_carrier: bool
    mac: str = ""
    kind: str = ""
    mtu: int = 1500


class KernelAddress(NamedTuple):
    ifindex: int
    address: str
    peer: str | None = None
    is_global: bool = False
    state: Literal["usable", "temporary", "tentative", "duplicate"] = "usable"


class KernelRoute(NamedTuple):
    prefix: str
    table: int
    protocol: int
    kind: RouteKind
    hops: tuple[tuple[int, str, int], ...] = ()
    """Each has an interface's index, a gateway or "", and a weight."""
    metric: int = 0
    source: str | None = None
    is_selective: bool = False
    """It is for some source addresses or types of service only."""
    sources: str | None = None
    nexthop: int = 0
    """It is the id of a next-hop object. The kernel may leave `hops` out then."""

    @property
    def selector(self) -> str:
        return self.sources or "tos" * self.is_selective


class Interface(NamedTuple):
    ifindex: int
    has_carrier: bool
    mac: str = ""
    is_tunnel: bool = False
    addresses: tuple[str, ...] = ()
    """These can be used now. They include link-local ones."""
    announced: tuple[str, ...] = ()
    """These are the addresses that are global and lasting."""
    peers: tuple[str, ...] = ()
    """These are the far ends that point-to-point addresses name."""
    is_tentative: bool = False
    """A link-local address is about to become usable."""
    mtu: int = 1500

    @property
    def link_local(self) -> str | None:
        return next(filter(is_link_local, self.addresses), None)

    @property
    def ipv4(self) -> str | None:
        return next((address for address in self.addresses if version_of(address) == 4), None)


class Entry(NamedTuple):
    way: Way
    by_daemon: bool = False
    source: str | None = None
    selector: str = ""
    """It is the prefix of the sources that the route is for, or `tos`, or nothing."""
    exit: tuple[str, str | None] | None = None
    """A default route out of the mesh has here its interface and its router."""


class Host:
    def __init__(self) -> None:
        self.interfaces: dict[str, Interface] = {}
        self.mesh: list[str] = []
        """These are the names of the mesh's interfaces, with the patterns matched."""
        self.rules: list[Rule] = []
        """These are other programs' rules, in the kernel's order."""
        self.tables: dict[int, dict[str, tuple[Entry, ...]]] = {}
        """By table and prefix, these are their routes: the selective ones, then the best other."""
        self.next_hops: dict[tuple[int, str], set[tuple[str, str | None]]] = {}
        """By table and prefix, these are the interfaces and gateways of all those routes."""
        self.revision = 0
        """It rises with every change."""

    @property
    def uplinks(self) -> list[str]:
        """These are the interfaces outside the mesh that a default route leaves by."""
        keys = ((table, prefix) for table in self.tables for prefix in DEFAULT_ROUTES.values())
        return sorted({name for k in keys for name, _ in self.next_hops.get(k, ())} - {*self.mesh})

    def has_address(self, address: str) -> bool:
        return any(address in interface.addresses for interface in self.interfaces.values())

    def has_carrier(self, name: str) -> bool:
        return name in self.interfaces and self.interfaces[name].has_carrier

    def is_tunnel(self, name: str) -> bool:
        return name in self.interfaces and self.interfaces[name].is_tunnel

    def is_backup(self, name: str, config: AgentConfig) -> bool:
        """A tunnel often runs over a line that is paid by the byte, unless its rate is given."""
        medium = config.medium_of(name)
        if medium.backup is not None:
            return medium.backup
        is_vpn = medium.kind == "vpn" if medium.kind else self.is_tunnel(name)
        return is_vpn and not (medium.capacity or medium.capacities or medium.rates_file)
