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
        self._seen, self._offered = -1, list[int]()
        self._ways: dict[str, bool | None] = {}
        self._had_own_route: set[str] = set()
        self._networks, self._addresses = list[str](), list[str]()
        self.ways_out: dict[int, tuple[str, str | None]] = {}
        """Each IP version that this gateway has an uplink for has its interface and its router."""
        self.default_routes: list[str] = []
        """These are the default routes of the uplinks that should be used."""
        self.ranks = 0, 0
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
        shared = (v for v, k in DEFAULT_ROUTES.items() if config.gateway and not self._is_hidden(k))
        self.ways_out = {v: way for v in shared if (way := self._way_out(v))}
        verdicts = self._policy.without_wr3(DEFAULT_ROUTES[6]) if config.gateway else ()
        sources = {k.entry.selector for k in verdicts if k.entry and k.fate in LEAVES}
        self.sources = () if "" in sources else tuple(sorted(sources)[:MAX_SOURCES])
        self.withheld = [prefix for prefix in config.announce if not self._has_way(prefix)]
        names = (name for name in ["lo", *self._host.mesh] if name in interfaces)
        own = (address for name in names for address in interfaces[name].announced)
        hosts = sorted({f"{address}/{128 if ':' in address else 32}" for address in own})
        self._networks = [prefix for prefix in config.announce if prefix not in self.withheld]
        self._addresses = [prefix for prefix in hosts if not self._is_hidden(prefix)]
        self._gather()

    def offer(self, versions: list[int], ranks: tuple[int, int]) -> None:
        """The uplink is to be used for these IP versions."""
        self.ranks = ranks
        if versions != self._offered:
            self._offered = versions
            self._gather()

    def _gather(self) -> None:
        self.default_routes = [DEFAULT_ROUTES[v] for v in self._offered if v in self.ways_out]
        found = *self._networks, *self.default_routes, *self._addresses
        self.prefixes = list(dict.fromkeys(found))[:MAX_PREFIXES]

    def _way_out(self, version: int) -> tuple[str, str | None] | None:
        verdicts = self._policy.without_wr3(DEFAULT_ROUTES[version])
        return next((k.entry.exit for k in verdicts if k.entry and k.fate in LEAVES), None)

    @property
    def is_gateway(self) -> bool:
        return bool(self.default_routes)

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
