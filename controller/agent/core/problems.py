"""What is wrong with this node's set-up, each with its cause and its cure."""

from collections.abc import Iterator
from itertools import islice

from controller.agent.config import AgentConfig
from controller.agent.core import claims, older
from controller.agent.core.actions import Actions
from controller.agent.core.announcements import Announcements
from controller.agent.core.host import Host
from controller.agent.core.lease import Lease
from controller.agent.core.linkstate.topology import Topology
from controller.network.terms import INTERNET

Problem = tuple[str, str]
"""It has the log's name for its kind, and the text."""
PATIENCE = 5.0
NO_CONTROLLER = "no_table", "no controller is online, or this login may not read its status"


class Problems:
    """The problems that stand. Each is logged when it first appears."""

    def __init__(self, actions: Actions, offers_transit: bool = True) -> None:
        self._actions, self._offers_transit = actions, offers_transit
        self._by_finder: dict[str, list[Problem]] = {}
        self._barring: set[str] = set()

    def note(self, finder: str, found: list[Problem], bars_transit: bool = False) -> None:
        """While a problem that bars transit stands, the other nodes go round this one.

        It is no problem at all on a node that is set to offer none.
        """
        if bars_transit and not self._offers_transit:
            found = []
        (self._barring.add if found and bars_transit else self._barring.discard)(finder)
        for event, text in found:
            if (event, text) not in self._by_finder.get(finder, ()):
                self._actions.warning(event, problem=text)
        self._by_finder[finder] = found

    @property
    def bar_transit(self) -> bool:
        return bool(self._barring)

    @property
    def standing(self) -> list[Problem]:
        """Those that bar transit are first."""
        finders = sorted(self._by_finder, key=lambda finder: finder not in self._barring)
        return [problem for finder in finders for problem in self._by_finder[finder]]


def of_host(config: AgentConfig, host: Host, announcements: Announcements) -> Iterator[Problem]:
    for name in host.mesh:
        if not (interface := host.interfaces.get(name)):
            yield "no_such_interface", f"there is no interface {name}; waiting for it"
        elif config.discovers and not interface.has_carrier:
            yield "interface", f"{name} is down or has no carrier"
        elif config.discovers and not (
            interface.link_local or interface.ipv4 or interface.is_tentative
        ):
            yield "interface", f"{name} has no IPv4 or IPv6 link-local address; waiting for one"
    for address in config.addresses:
        if not host.has_address(address):
            yield "addresses", f"{address} is on no interface, so it is not used as a source"
    for prefix in announcements.withheld[:3]:
        yield "no_way", f"{prefix} is not announced: this node has no way to it out of the mesh"
    if config.discovers and config.links:
        yield "links_unused", "interfaces are given, so [[links]] is not used"
    if config.discovers and not announcements.prefixes:
        yield "no_prefix", "there is no global address on lo or a mesh interface to announce"


def of_claims(config: AgentConfig, topology: Topology) -> Iterator[Problem]:
    if config.node in claims.unfit_gateways(topology.nodes):
        why = "it is for other sources than another gateway's; hide ::/0 to leave it so"
        yield "claim_refused", f"the IPv6 uplink is left to the routing daemon: {why}"
    for what, node in islice(claims.refusers(config.node, topology.nodes), 3):
        why = "by its [allow] rules, or for a cause that its own --show names"
        yield "claim_refused", f"{what} is not routed: {node!r} refuses it, {why}"


def of_lease(config: AgentConfig, lease: Lease, age: float, now: float) -> Iterator[Problem]:
    """`age` is that of the connection to the broker."""
    status, table = lease.status, lease.tables.table
    hops = table.next_hops if table else {}
    unknown = {name for name, node in hops.items() if node != INTERNET}
    unknown -= {link.id for link in config.links if link.addresses}
    if unknown and not config.discovers:
        yield "links_not_configured", f"the table has {sorted(unknown)}, which [[links]] lacks"
    if older.is_first_release(status):
        yield "old_controller", older.WITHOUT_NEW_CONTROLLER
    elif status.state == "online" and not older.knows_plans(status):
        yield "old_controller", older.WITHOUT_PLANS
    # A node that joins gets a table at once, and a plan only after the next solve.
    is_overdue = table and now > lease.first_table_at + 3 * PATIENCE
    if age < PATIENCE:
        return
    if not lease.is_renewed:
        yield NO_CONTROLLER
    elif not table and not config.discovers:
        yield "no_table", f"the controller has no table for {config.node!r}: is that its id there?"
    elif status.mesh and is_overdue and not (lease.latest or older.is_by_tables(status)):
        yield "no_entries", "no plan has come: the broker's ACL must let this node read entries/%u"
