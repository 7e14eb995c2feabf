"""Writes routes and rules to the kernel."""

import errno

from controller.agent.config import AgentConfig, version_of
from controller.agent.core.actions import AskRoutes, CollectNexthops, WriteRoutes, WriteRules
from controller.agent.core.events import RoutesRefused, RoutesTold, RulesRefused
from controller.agent.core.host import Hop
from controller.agent.system.groups import NexthopGroups
from controller.agent.system.messages import (
    route_deletion,
    route_message,
    route_question,
    rule_message,
)
from controller.agent.system.netlink import Netlink, Request
from controller.agent.system.reader import table_in


class Writer(Netlink):
    def __init__(self, config: AgentConfig, indices: dict[str, int]) -> None:
        super().__init__()
        self._protocol, self._indices = config.protocol, indices
        self._groups = NexthopGroups(config)

    def write_rules(self, action: WriteRules) -> RulesRefused | None:
        # A deletion takes the first rule that has all that it names, and new rules are last.
        edits = [(rule, True) for rule in action.added] + [(k, False) for k in action.removed]
        errors = self.write([rule_message(*edit, self._protocol) for edit in edits])
        return (
            RulesRefused([(edits[i][0], error) for i, error in errors.items()]) if errors else None
        )

    def ask_routes(self, action: AskRoutes) -> RoutesTold:
        asked = action.questions
        requests = [route_question(to, self._indices.get(name, 0)) for name, to in asked]
        return RoutesTold([(*asked[k.sequence], *table_in(k)) for k in self.answers(requests)])

    def collect(self, action: CollectNexthops) -> None:
        self.write(self._groups.collect(action.found, action.routes))

    def write_routes(self, action: WriteRoutes) -> RoutesRefused | None:
        requests: list[Request] = []
        prefixes: dict[int, str] = {}
        defined = set[tuple[Hop, ...]]()
        for prefix, route in action.edits:
            place, group = (prefix, action.table, self._protocol), None
            if route is None:
                requests.append(route_deletion(*place))
            else:
                hops = tuple(
                    (self._indices.get(k, 0), via, weight) for k, via, weight in route.hops
                )
                if len(hops) > 1 and version_of(prefix) == 4 and self._groups.work:
                    group, definition = self._groups.define(route.hops, hops)
                    requests += () if route.hops in defined else definition
                    defined.add(route.hops)
                requests.append(route_message(*place, route, hops, group))
            prefixes[len(requests) - 1] = prefix
        errors = self.write(requests)
        if any(errors[i] == errno.EOPNOTSUPP for i in errors.keys() - prefixes.keys()):
            self._groups.work = False
            return self.write_routes(action)
        # A route that is already gone need not be deleted.
        refused = [
            (prefixes[i], k) for i, k in errors.items() if i in prefixes and k != errno.ESRCH
        ]
        return RoutesRefused(action.table, refused) if refused else None
