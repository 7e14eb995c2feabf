"""The prefixes that this node announces, and whether it is a gateway."""

from controller.agent.config import AgentConfig
from controller.agent.core.host import Host
from controller.agent.core.prefixes import DEFAULT_ROUTES


class Announcements:
    def __init__(self, config: AgentConfig, host: Host) -> None:
        self._config, self._host = config, host
        self._had_uplink = False

    def update(self) -> None:
        self._had_uplink |= bool(self.default_routes)

    @property
    def default_routes(self) -> list[str]:
        """The default routes that this gateway has by an uplink."""
        routes, mesh = self._host.routes, self._host.mesh
        return [
            prefix
            for prefix in DEFAULT_ROUTES.values()
            if self._config.gateway
            and prefix in routes
            and any(
                name not in mesh and self._host.has_carrier(name) for name, _ in routes[prefix].hops
            )
        ]

    @property
    def is_gateway(self) -> bool:
        return self._config.gateway and (bool(self.default_routes) or not self._had_uplink)

    @property
    def prefixes(self) -> list[str]:
        names, interfaces = ["lo", *self._host.mesh], self._host.interfaces
        own = (a for name in names if name in interfaces for a in interfaces[name].announced)
        hosts = sorted({f"{address}/{128 if ':' in address else 32}" for address in own})
        return list(dict.fromkeys([*self._config.announce, *self.default_routes, *hosts]))[:256]
