"""Asks the kernel which table it uses, since it may know of things that `lookup` does not."""

import errno
import os
from collections.abc import Iterator, Mapping
from ipaddress import ip_network

from controller.agent.core.actions import Actions, AskRoutes
from controller.agent.core.events import RoutesTold
from controller.agent.core.host import Host, Routes
from controller.agent.core.policy.policy import Policy
from controller.agent.core.prefixes import PrefixSet, span_of

_OF_THE_SOURCE = errno.EXDEV, errno.EINVAL
"""The reverse path filter refuses the question's source address with these."""


class Audit:
    def __init__(self, host: Host, policy: Policy, actions: Actions) -> None:
        self._host, self._policy, self._actions = host, policy, actions
        self._asked_for: object = None
        self._tables: set[int] = set()
        self._doubts: list[str] = []

    def ask(self, installed: Mapping[int, Routes], writes: int) -> None:
        if self._doubts or self._asked_for != (writes, self._host.revision):
            self._asked_for, self._tables = (writes, self._host.revision), set(installed)
            self._actions.append(AskRoutes(list(self._questions(installed))))

    def _questions(self, installed: Mapping[int, Routes]) -> Iterator[tuple[str, str]]:
        """For each layer and interface, there is an address that wr3 should steer beyond doubt."""
        policy, host = self._policy, self._host
        for layer, table in policy.layers.items():
            routes = installed.get(table, {})
            own = (p for p, k in routes.items() if k.hops and p in layer.admitted)
            prefix = max(own, key=span_of, default=None)
            if prefix is None or not span_of(prefix).length:
                continue
            network = ip_network(prefix)
            address = str(network[network.num_addresses // 2])
            alone = f"{address}/{network.max_prefixlen}"
            if host.has_address(address) or PrefixSet(routes).around(alone) != prefix:
                continue
            for name in filter(host.has_carrier, host.mesh):
                packets = policy.arriving(name)
                verdicts = policy.lookups.walk(alone, packets, layer.steered(prefix, packets))
                if all(verdict.fate == "steered" for verdict in verdicts):
                    yield name, address

    def take(self, told: RoutesTold) -> list[str]:
        """An answer counts only if it comes twice, since the kernel may be ahead of its events."""
        before, self._doubts = self._doubts, []
        for name, address, table, error in told.answers:
            answer = f'"{os.strerror(error)}"' if error else f"with table {table}"
            if error not in _OF_THE_SOURCE and (error or table not in self._tables):
                self._doubts.append(f"for {address} from {name}, the kernel answers {answer}")
        return self._doubts[:1] if before else []
