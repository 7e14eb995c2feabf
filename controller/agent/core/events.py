"""What goes in at the agent's door. These types are also the format of its recordings."""

from typing import Annotated, NamedTuple

from controller.agent.core.host import KernelAddress, KernelLink, KernelRoute, Rule
from controller.formats.values import before

Octets = Annotated[bytes, before(bytes.fromhex)]


class Heard(NamedTuple):
    """A packet has come to the probes' port."""

    interface: str
    address: str
    payload: Octets
    ttl: int
    target: str = ""
    port: int = 0
    """It was sent to that address, and from this port."""


class Echoed(NamedTuple):
    """An echo has come back. So has one that could not be sent, since that proves nothing."""

    payload: Octets


class OldKernel(NamedTuple):
    """The kernel is older than Linux 5.2, and cannot route IPv4 by way of an IPv6 next hop."""


class Pong(NamedTuple):
    interface: str
    address: str
    payload: Octets


class Connected(NamedTuple):
    """The broker has accepted the login."""


class Disconnected(NamedTuple):
    """The connection has ended, or could not be made. `HangUp` is not answered by this."""

    cause: str
    is_refusal: bool = False


class Subscribed(NamedTuple):
    refused: list[str]


class Received(NamedTuple):
    topic: str
    payload: Octets
    retained: bool


class Delivered(NamedTuple):
    """The broker has acknowledged one more message."""


class KernelRead(NamedTuple):
    links: list[KernelLink]
    addresses: list[KernelAddress]
    rules: list[tuple[Rule, int]]
    """Each rule comes with its protocol."""
    routes: list[KernelRoute]
    nexthops: list[tuple[int, int]]
    """Each next-hop object has an id and a protocol."""
    ways: tuple[tuple[int, tuple[tuple[int, str, int], ...]], ...] = ()
    """Each next-hop object's id comes with its hops. A blackhole has none."""


class LinkChanged(NamedTuple):
    name: str
    has_carrier: bool


class RouteChanged(NamedTuple):
    """Something other than this agent has added or removed a route."""

    route: KernelRoute
    exists: bool
    replaces: bool = True


class KernelChanged(NamedTuple):
    """An address, a rule or a next hop has changed, or the kernel has dropped events."""

    has_lost_events: bool = False


class RulesRefused(NamedTuple):
    errors: list[tuple[Rule, int]]


class RoutesRefused(NamedTuple):
    table: int
    errors: list[tuple[str, int]]
    """Each prefix comes with the kernel's error number."""


class RoutesTold(NamedTuple):
    answers: list[tuple[str, str, int, int]]
    """Each question's interface and address come with a table, or with an error number."""


class RadioReplies(NamedTuple):
    ifindex: int | None
    """The replies are about this interface's stations, or with None, about all interfaces."""
    replies: list[Octets]
    error: str | None = None
    took: float = 0.0


class RadiosRead(NamedTuple):
    answers: list[RadioReplies]


class Qdisc(NamedTuple):
    ifindex: int
    kind: str
    is_root: bool
    octets: int
    drops: int
    backlog: int


class QueuesRead(NamedTuple):
    qdiscs: list[Qdisc] | None
    """It is None if the kernel did not answer."""
    time: float


class FileRead(NamedTuple):
    path: str
    content: Octets = b""
    modified: float = 0.0
    age: float = 0.0
    error: str | None = None


class FilesRead(NamedTuple):
    files: list[FileRead]


class SysctlsRead(NamedTuple):
    values: dict[str, int]


class Tag(NamedTuple):
    """It says which bytes a counter counts."""

    kind: str
    """It is a field of `Sent`, or `received` from a neighbour, or `uplink` for what left by one."""
    node: str
    is_elastic: bool = False
    interface: str | None = None


class Counted(NamedTuple):
    octets: dict[str, int]
    """These are the bytes for each destination since the last count, apart from `others`."""
    wall: float
    error: str | None = None
    is_offloading: bool = False
    active: tuple[str, ...] = ()
    """Packets have left for these destinations since then, whoever sent them."""
    switch_error: str | None = None
    """It says why there is no dead man's switch."""
    invalid_drop: str | None = None
    """It says where the firewall drops packets in transit that conntrack calls invalid."""
    firewall_error: str | None = None
    crossing_drop: str | None = None
    """It says where the firewall drops all that passes from one mesh interface to another."""
    shuns_tunnels: str | None = None
    """It says why the firewall may not treat wr3's tunnels as it does the mesh."""
    filters_transit: bool = False
    others: tuple[tuple[Tag, int], ...] = ()
    """These are the bytes of every other kind."""


class Pinned(NamedTuple):
    error: str | None = None


class Knocked(NamedTuple):
    addresses: dict[str, bool]
    """Each has answered, or has not."""


class UplinkAnswered(NamedTuple):
    address: str
    payload: Octets


class UplinkRead(NamedTuple):
    arrivals: list[tuple[int, int]]
    """Each IP version comes with the packets from beyond the modem since the last reading."""
    octets: tuple[int, int] | None = None
    """These are the totals received and sent."""
    error: str | None = None
    """It says why no ping can be sent."""


class Troubled(NamedTuple):
    """An adapter has a problem that does not stop it. With no text, the problem is over."""

    kind: str
    text: str


class Stop(NamedTuple):
    at_once: bool = False


Event = (
    Heard
    | Pong
    | Echoed
    | OldKernel
    | Connected
    | Disconnected
    | Subscribed
    | Received
    | Delivered
    | KernelRead
    | LinkChanged
    | RouteChanged
    | KernelChanged
    | RulesRefused
    | RoutesRefused
    | RoutesTold
    | RadiosRead
    | QueuesRead
    | FilesRead
    | SysctlsRead
    | Counted
    | Pinned
    | Knocked
    | UplinkAnswered
    | UplinkRead
    | Troubled
    | Stop
)
