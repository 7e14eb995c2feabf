"""A model of one node's kernel: its interfaces, its rules and its routes."""

from functools import cache
from ipaddress import ip_network

from controller.agent.core import events
from controller.agent.core.heartbeat import lifetimes
from controller.agent.core.host import MAIN_TABLE, KernelAddress, KernelLink, KernelRoute, Rule

BABEL, STATIC, OURS = 42, 4, 233


class Kernel:
    def __init__(self, node, interfaces, own):
        """`own` are the prefixes that are delivered here, by the interface `lan`."""
        self._node, self.names = node, ["", "lo", "lan", *interfaces]
        self.carriers = dict.fromkeys(self.names[1:], True)
        self.tables = {MAIN_TABLE: {}}
        for prefix in own:
            self._put(prefix, MAIN_TABLE, STATIC, "unicast", [("lan", "", 1)])
        self.rules = {Rule(version, 32766, MAIN_TABLE): 0 for version in (4, 6)}
        self.is_tripped, self._alive_until, self.cache = False, 0.0, {}
        """What has been worked out from these routes stands here until they change."""

    def _put(self, prefix, table, protocol, kind, hops, source=None):
        indexed = tuple((self.names.index(name), via, weight) for name, via, weight in hops)
        route = KernelRoute(prefix, table, protocol, kind, indexed, 0, source)
        self.tables.setdefault(table, {})[prefix] = route
        return route

    def _changed(self):
        self.cache.clear()
        self._node.mesh.changed(links=False)

    def read(self):
        node, numbered = self._node, list(enumerate(self.names))[1:]
        links = [
            KernelLink(name, i, self.carriers[name], node.hardware.mac) for i, name in numbered
        ]
        addresses = [KernelAddress(1, node.ip, is_global=True)]
        addresses += [KernelAddress(i, node.address) for i, _ in numbered[2:]]
        routes = [route for table in self.tables.values() for route in table.values()]
        return events.KernelRead(links, addresses, list(self.rules.items()), routes, [])

    def write_routes(self, action):
        for prefix, route in action.edits:
            if route:
                self._put(prefix, action.table, OURS, route.kind, route.hops, route.source)
            else:
                del self.tables[action.table][prefix]
        self._changed()

    def write_rules(self, action):
        self.rules = {rule: by for rule, by in self.rules.items() if rule not in action.removed}
        self.rules |= dict.fromkeys(action.added, OURS)
        self._changed()

    def beat(self, action):
        mesh = self._node.mesh
        self._alive_until = mesh.now + lifetimes(self._node.config)[action.kind]
        mesh.at(self._alive_until, self._trip)
        self._trip()

    def _trip(self):
        """This is the dead man's switch."""
        if self.is_tripped != (self._node.mesh.now >= self._alive_until):
            self.is_tripped ^= True
            self._changed()

    def of_wr3(self):
        return [k for table in self.tables.values() for k in table.values() if k.protocol == OURS]

    def forget_wr3(self):
        self.tables = {MAIN_TABLE: self.tables[MAIN_TABLE]}
        self.rules = {rule: by for rule, by in self.rules.items() if by != OURS}
        self._changed()

    def set_daemon_routes(self, hops):
        main = self.tables[MAIN_TABLE]
        for prefix in [p for p, k in main.items() if k.protocol == BABEL and p not in hops]:
            self._node.tell(events.RouteChanged(main.pop(prefix), False))
        for prefix, hop in hops.items():
            if (old := main.get(prefix)) and old.protocol != BABEL:
                continue
            if (new := self._put(prefix, MAIN_TABLE, BABEL, "unicast", [(*hop, 1)])) != old:
                self._node.tell(events.RouteChanged(new, True))
        self._changed()

    def route(self, address, arriving="lo", with_wr3=True):
        """The next hops, each an interface, a gateway and a weight. There may be none."""
        if (key := (address, arriving, with_wr3)) not in self.cache:
            self.cache[key] = [(self.names[i], *rest) for i, *rest in self._look_up(*key)]
        return self.cache[key]

    def _look_up(self, address, arriving, with_wr3):
        for rule in sorted(self.rules, key=lambda rule: rule.priority):
            is_match = (rule.arriving in (None, arriving)) != rule.is_inverted
            is_match &= self.is_tripped or not rule.mark
            if rule.version == 4 and is_match and (with_wr3 or self.rules[rule] != OURS):
                route = longest_match(self.tables.get(rule.table, {}), address)
                is_suppressed = route and rule.skips_default and route.prefix.endswith("/0")
                if route and route.kind != "throw" and not (is_suppressed and route.hops):
                    return route.hops
        return ()


def longest_match(routes, address):
    return next((routes[prefix] for prefix in _around(address) if prefix in routes), None)


@cache
def _around(address):
    return [str(ip_network((address, length), strict=False)) for length in range(32, -1, -1)]
