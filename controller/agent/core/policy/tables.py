"""Other programs' routes, as the kernel has them and as entries in `Host.tables`."""

from math import ceil, inf

from controller.agent.core.host import Entry, Host, KernelRoute, Way
from controller.agent.core.prefixes import span_of

LINGER = 120.0
"""A daemon is slower than wr3 to find a way round a failure. For so long after it has withdrawn a
prefix, its table still counts as leading there."""
_BABELD = 42
_NOT_BY_A_DAEMON = {0, 1, 2, 3, 4, 9, 16}
"""These are the protocols unspec, redirect, kernel, boot, static, ra and dhcp."""
_Key = tuple[int, str]


def _is_sibling(one: KernelRoute, other: KernelRoute) -> bool:
    return (one.metric, one.selector) == (other.metric, other.selector)


class Tables:
    def __init__(self, host: Host) -> None:
        self._host = host
        self._routes: dict[_Key, list[KernelRoute]] = {}
        self._names: dict[int, str] = {}
        self._mesh_until: dict[_Key, dict[str, float]] = {}
        """By selector, a daemon's route into the mesh is remembered until then."""
        self.due = inf

    def replace(self, routes: list[KernelRoute], now: float) -> None:
        """The routes of one prefix come in the kernel's order, which decides between equals."""
        self._names = {each.ifindex: name for name, each in self._host.interfaces.items()}
        self._routes, self._host.tables, self._host.next_hops = {}, {}, {}
        for route in routes:
            self._routes.setdefault((route.table, route.prefix), []).append(route)
        self.review(now)

    def review(self, now: float) -> None:
        self.due = inf
        for key in [*self._routes, *(self._mesh_until.keys() - self._routes.keys())]:
            self._enter(key, now)

    def change(self, route: KernelRoute, exists: bool, replaces: bool, now: float) -> bool:
        """Returns False if only a new reading can tell what the kernel has now.

        Where routes share a prefix and a metric, an event gives neither their order nor, in IPv6,
        whether they have become one route with several next hops.
        """
        routes = self._routes.setdefault(key := (route.table, route.prefix), [])
        siblings = [each for each in routes if _is_sibling(each, route)]
        if siblings and exists and replaces:
            routes[routes.index(siblings[0])] = route
        elif exists and route not in siblings:
            routes.append(route)
        elif not exists and route in siblings:
            routes.remove(route)
        self._enter(key, now)
        return siblings in ([], [route]) or (len(siblings) == 1 and exists and replaces)

    def _enter(self, key: _Key, now: float) -> None:
        routes = sorted(self._routes.get(key, ()), key=lambda route: route.metric)
        remembered = {k: at for k, at in self._mesh_until.pop(key, {}).items() if at > now}
        pairs = [(route, self._way(route, route.selector in remembered)) for route in routes]
        # The time is rounded, so that many routes need only one review.
        until = {k: min(at, 10.0 * ceil((now + LINGER) / 10)) for k, at in remembered.items()}
        until |= {k.selector: inf for k, way in pairs if way == "mesh" and _is_daemons(k)}
        if until:
            self._mesh_until[key], self.due = until, min(self.due, *until.values())
        best = _best([pair for pair in pairs if not pair[0].selector])
        chosen = [*(pair for pair in pairs if pair[0].selector), *best]
        entries = [
            Entry(way, _is_daemons(k), k.source, k.selector, self._exit(k, way))
            for k, way in chosen
        ]
        gone = until.keys() - {route.selector for route in routes}
        entries += [Entry("withdrawn", True, None, selector) for selector in sorted(gone)]
        entries.sort(key=lambda entry: not entry.selector)
        table, prefix = self._host.tables.setdefault(key[0], {}), key[1]
        if entries:
            table[prefix] = tuple(entries)
        else:
            table.pop(prefix, None)
        hops = {(self._names.get(i, ""), via or None) for k in routes for i, via, _ in k.hops}
        self._host.next_hops[key] = hops
        if not routes:
            self._routes.pop(key, None)
            del self._host.next_hops[key]

    def _exit(self, route: KernelRoute, way: Way) -> tuple[str, str | None] | None:
        if way not in ("out", "local") or not route.prefix.endswith("/0"):
            return None
        hops = ((self._names.get(i, ""), gateway or None) for i, gateway, _ in route.hops)
        return max(hops, key=lambda hop: self._host.has_carrier(hop[0]))

    def _way(self, route: KernelRoute, was_mesh: bool) -> Way:
        """The interface decides, since BIRD marks its static routes as it does the mesh's."""
        if route.kind == "throw":
            return "throw"
        if route.kind == "unreachable":
            is_retraction = was_mesh and _is_daemons(route)
            return "retracted" if is_retraction or route.protocol == _BABELD else "unreachable"
        if route.kind != "unicast":
            return "barred"
        hops = [(self._names.get(index, ""), gateway) for index, gateway, _ in route.hops]
        # A point-to-point address makes a route with no gateway, to a single neighbour.
        is_routed = _is_daemons(route) or not span_of(route.prefix).spare_bits
        is_routed |= any(gateway for _, gateway in hops)
        if is_routed and any(name in self._host.mesh for name, _ in hops):
            return "mesh"
        if not any(self._host.has_carrier(name) or name == "lo" for name, _ in hops):
            return "dead"
        return "out" if any(gateway for _, gateway in hops) else "local"


def _rank(pair: tuple[KernelRoute, Way]) -> tuple[bool, int, int]:
    """The kernel passes over a route with no carrier.

    Of equals IPv4 takes the first. IPv6 may take any, so the one that allows least is assumed.
    """
    route, way = pair
    leeway = {"out": 1, "local": 1, "mesh": 2, "retracted": 2}.get(way, 0) * (":" in route.prefix)
    return way == "dead", route.metric, leeway


def _best(pairs: list[tuple[KernelRoute, Way]]) -> list[tuple[KernelRoute, Way]]:
    """Where IPv6 may either throw or route, wr3 can rely on neither."""
    for route, way in sorted(pairs, key=_rank)[:1]:
        rivals = {other for each, other in pairs if each.metric == route.metric} - {way, "dead"}
        return [(route, "barred" if way == "throw" and rivals and ":" in route.prefix else way)]
    return []


def _is_daemons(route: KernelRoute) -> bool:
    return route.protocol not in _NOT_BY_A_DAEMON
