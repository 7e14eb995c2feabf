"""The prefixes that this node announces, and whether it is a gateway."""

from controller.agent.config import AgentConfig
from controller.agent.core.host import Host
from controller.agent.core.linkstate.statement import MAX_PREFIXES, MAX_SOURCES
from controller.agent.core.policy.lookup import INTO_MESH, LEAVES
from controller.agent.core.policy.policy import Policy
from controller.agent.core.prefixes import DEFAULT_ROUTES, is_within, span_of


class Announcements:
    """A prefix is announced while the kernel has a way to it out of the mesh."""

    def __init__(self, config: AgentConfig, host: Host, policy: Policy) -> None:
        self._config, self._host, self._policy = config, host, policy
        self._seen, self._had_uplink = -1, False
        self._ways: dict[str, bool | None] = {}
        self._had_own_route: set[str] = set()
        self.default_routes: list[str] = []
        """These are the default routes that this gateway has by an uplink."""
        self.sources: tuple[str, ...] = ()
        """If there are any, the IPv6 uplink is only for packets from these prefixes."""
        self.prefixes: list[str] = []
        self.withheld: list[str] = []
        """These prefixes of the settings have no way out of the mesh."""

    def update(self) -> None:
        config, interfaces = self._config, self._host.interfaces
        if self._seen == self._host.revision:
            return
        self._seen, self._ways = self._host.revision, {}
        defaults = DEFAULT_ROUTES.values() if config.gateway else ()
        self.default_routes = [k for k in defaults if self._has_way(k) and not self._is_hidden(k)]
        verdicts = self._policy.without_wr3(DEFAULT_ROUTES[6]) if config.gateway else ()
        sources = {k.entry.selector for k in verdicts if k.entry and k.fate in LEAVES}
        self.sources = () if "" in sources else tuple(sorted(sources)[:MAX_SOURCES])
        self._had_uplink |= bool(self.default_routes)
        self.withheld = [prefix for prefix in config.announce if not self._has_way(prefix)]
        names = (name for name in ["lo", *self._host.mesh] if name in interfaces)
        own = (address for name in names for address in interfaces[name].announced)
        hosts = sorted({f"{address}/{128 if ':' in address else 32}" for address in own})
        found = [prefix for prefix in config.announce if prefix not in self.withheld]
        found += [*self.default_routes, *(k for k in hosts if not self._is_hidden(k))]
        self.prefixes = list(dict.fromkeys(found))[:MAX_PREFIXES]

    @property
    def is_gateway(self) -> bool:
        return self._config.gateway and (bool(self.default_routes) or not self._had_uplink)

    def may_announce(self, prefix: str) -> bool:
        """The operator's file is believed, unless the kernel contradicts it."""
        return self._has_way(prefix) is not False and not self._is_hidden(prefix)

    def _is_hidden(self, prefix: str) -> bool:
        """A default route in `hide` stands for itself alone."""
        wider = (each for each in self._config.hide if span_of(each).length)
        return prefix in self._config.hide or any(is_within(prefix, each) for each in wider)

    def _has_way(self, prefix: str) -> bool | None:
        if prefix not in self._ways:
            self._ways[prefix] = self._find_way(prefix)
        return self._ways[prefix]

    def _find_way(self, prefix: str) -> bool | None:
        """The result is None if the kernel knows nothing of the prefix."""
        host, verdicts = self._host, self._policy.without_wr3(prefix)
        leaving = {span_of(k.prefix).length for k in verdicts if k.prefix and k.fate in LEAVES}
        if not span_of(prefix).length:
            return bool(leaving) or None
        working = (k for name, k in host.interfaces.items() if k.has_carrier or name == "lo")
        addresses = {a for each in working for a in each.addresses if is_within(a, prefix)}
        inside = (
            k for table in host.tables.values() for p, k in table.items() if is_within(p, prefix)
        )
        ways = {entry.way for entries in inside for entry in entries}
        is_into_mesh = any(k.prefix == prefix and k.fate in INTO_MESH for k in verdicts)
        is_address = bool(addresses) and not span_of(prefix).spare_bits
        has_part = bool(addresses or ways.intersection(LEAVES)) and not is_into_mesh
        if is_address or has_part or any(leaving):
            self._had_own_route.add(prefix)
            return True
        # A network whose port has gone is not to be looked for beyond the uplink.
        if is_into_mesh or "dead" in ways or prefix in self._had_own_route:
            return False
        return bool(leaving) or None
