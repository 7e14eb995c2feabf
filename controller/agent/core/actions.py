"""What comes out of the agent's door. The actions of one poll are to be carried out in order."""

from typing import NamedTuple

from controller.agent.core.host import Route, Rule
from controller.protocol.payloads import Message


class Datagram(NamedTuple):
    interface: str
    address: str
    payload: bytes
    is_ping: bool = False
    confirms: bool = False
    """It tells the kernel that this address has just been reached.

    Otherwise the kernel checks for itself with three packets. On a lossy link it often gives up,
    and then sends nothing there for a second or more.
    """
    source: str | None = None
    fills_mtu: bool = False
    """The ping is to be padded to the interface's MTU."""


class Echo(NamedTuple):
    """Hand the neighbour a packet from and to `own`. If it comes back, `Echoed` must follow."""

    interface: str
    address: str
    own: str
    payload: bytes


class Connect(NamedTuple):
    """It must end in `Connected` or `Disconnected`, unless `HangUp` comes first."""

    client_id: str
    username: str | None
    will: Message | None
    source: str


class Subscribe(NamedTuple):
    """It must end in `Subscribed`. Each `Message`, which is published, must end in `Delivered`."""

    filters: list[str]


class HangUp(NamedTuple):
    """Disconnect cleanly, so that no will is sent."""


class ReadKernel(NamedTuple):
    """It must end in `KernelRead`."""


class WriteRules(NamedTuple):
    """Rules are added first. If any is refused, `RulesRefused` must come before the next poll."""

    removed: list[Rule]
    added: list[Rule]


class WriteRoutes(NamedTuple):
    """None removes a route. If the kernel refuses any, `RoutesRefused` must come likewise."""

    table: int
    edits: list[tuple[str, Route | None]]


class AskRoutes(NamedTuple):
    """Which table routes a packet that arrives on an interface for an address? See `RoutesTold`."""

    questions: list[tuple[str, str]]


class CollectNexthops(NamedTuple):
    """Delete those of wr3's next-hop objects that none of these routes uses."""

    found: list[tuple[int, int]]
    routes: list[tuple[str, Route]]


class ReadRadios(NamedTuple):
    """It must end in `RadiosRead`."""

    indices: list[int]


class ReadQueues(NamedTuple):
    """It must end in `QueuesRead`."""

    indices: list[int]


class ReadFiles(NamedTuple):
    """It must end in `FilesRead`."""

    paths: list[str]


class ReadSysctls(NamedTuple):
    """It must end in `SysctlsRead`, which leaves out those that this kernel lacks."""

    names: list[str]


class Count(NamedTuple):
    """From now on, count each prefix's traffic for its owner. It must end in `Counted`."""

    owners: dict[str, str]
    interfaces: list[str]
    uplinks: tuple[str, ...] = ()
    """These are the interfaces by which this gateway reaches the internet."""
    gateways: tuple[str, ...] = ()
    """Uploads may be tunnelled to these owners."""
    neighbours: tuple[tuple[str, str, str], ...] = ()
    """Each has its name, the interface that it is heard on, and its MAC address if it has one."""


class Peer(NamedTuple):
    slot: int
    mac: str
    address: str


class Turns(NamedTuple):
    """It says how one IP version's hosts are pinned. Gateways are given by their slots."""

    version: int
    incumbent: int
    """Unless it is 0, it gets the node's own connections, and those under way with no gateway."""
    turns: tuple[int, ...]
    """New hosts get these, one after another."""
    kept: tuple[int, ...]
    """Hosts and connections stay with these."""
    drained: tuple[int, ...] = ()
    """These are among the kept, but only for the connections that are open."""


class Pin(NamedTuple):
    """Have these tunnels and pins, or with no `ends`, none. It must end in `Pinned`."""

    ends: tuple[str, ...] = ()
    """These are this node's own addresses, one for each IP version."""
    mtu: int = 0
    peers: tuple[Peer, ...] = ()
    senders: tuple[str, ...] = ()
    """Tunnelled packets are taken only from these."""
    mesh: tuple[str, ...] = ()
    uplinks: tuple[str, ...] = ()
    """Clients are on all interfaces but those and these."""
    turns: tuple[Turns, ...] = ()


class Knock(NamedTuple):
    """Ping each second address from the first, through its tunnel. It must end in `Knocked`."""

    ends: list[tuple[str, str]]


class CheckUplink(NamedTuple):
    """Ping the address by this interface and router. An answer comes as `UplinkAnswered`."""

    interface: str
    router: str | None
    source: str | None
    address: str
    payload: bytes


class ReadUplink(NamedTuple):
    """It must end in `UplinkRead` before the next poll."""

    watched: list[tuple[int, str]]
    """Each IP version comes with the interface on which to count its arrivals."""
    counted: list[str]
    """The bytes of these interfaces are wanted."""


class Beat(NamedTuple):
    """It renews the dead man's switch, for the lifetime of this kind."""

    kind: int


class StopCounting(NamedTuple):
    pass


class Log(NamedTuple):
    level: str
    event: str
    values: dict[str, object]


class Print(NamedTuple):
    line: str


class Exit(NamedTuple):
    error: str | None


Action = (
    Datagram
    | Echo
    | Connect
    | Subscribe
    | Message
    | HangUp
    | ReadKernel
    | WriteRules
    | WriteRoutes
    | AskRoutes
    | CollectNexthops
    | ReadRadios
    | ReadQueues
    | ReadFiles
    | ReadSysctls
    | Count
    | Pin
    | Knock
    | CheckUplink
    | ReadUplink
    | Beat
    | StopCounting
    | Log
    | Print
    | Exit
)


class Actions(list[Action]):
    """The actions that wait for the next poll. All parts of the core add to one list."""

    def info(self, event: str, **values: object) -> None:
        self.append(Log("info", event, values))

    def warning(self, event: str, **values: object) -> None:
        self.append(Log("warning", event, values))

    def error(self, event: str, **values: object) -> None:
        self.append(Log("error", event, values))
