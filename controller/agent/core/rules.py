"""The policy rules that put wr3's table ahead of the others."""

from controller.agent.config import AgentConfig, of_version
from controller.agent.core.heartbeat import MARK
from controller.agent.core.host import MAIN_TABLE, Hop, Host, Route, Routes, Rule
from controller.agent.core.prefixes import DEFAULT_ROUTES, is_link_local

LINK_LOCAL = "fe80::/10"


def onlink_table(config: AgentConfig) -> int:
    return config.table + 2**30


def onlink_routes(config: AgentConfig, host: Host) -> Routes:
    """IPv6 sends to a global address only by a route, even when told the interface."""
    return {
        f"{address}/128": Route((Hop(link.interface, "", 1),), kind="unicast")
        for link in config.fixed_links
        if (address := of_version(link.addresses, 6))
        and not is_link_local(address)
        and host.has_carrier(link.interface)
    }


def wanted_rules(config: AgentConfig, host: Host) -> set[Rule]:
    """A node that has its own way out keeps it, so that a tunnel over it does not swallow itself.

    wr3's default route is then for what arrives from the mesh. Where the node may be a gateway,
    it is also for local clients, who would otherwise be left with an uplink that has failed.
    """
    first, table, mesh = config.priority, config.table, host.mesh
    leaving = {
        hop.interface for route in onlink_routes(config, host).values() for hop in route.hops
    }
    rules = {Rule(6, first, onlink_table(config), leaving=name) for name in leaving}
    # IPv6 passes over a hole when the sender names the interface, as it must for these.
    rules.add(Rule(6, first, MAIN_TABLE, to=LINK_LOCAL))
    for version, default in DEFAULT_ROUTES.items():
        rules.add(Rule(version, first, MAIN_TABLE, mark=MARK))
        rules.add(Rule(version, first + 1, table, skips_default=True))
        if default not in host.routes or not host.routes[default].leads_out(mesh):
            rules.add(Rule(version, first + 2, table))
        elif config.gateway or not config.discovers:
            rules.add(Rule(version, first + 2, table, arriving="lo", is_inverted=True))
        else:
            rules.update(Rule(version, first + 2, table, arriving=name) for name in mesh)
    return rules
