"""A random host. Its prefixes are from so few that they often nest, and sometimes coincide."""

import ipaddress
from functools import cache
from random import Random
from typing import NamedTuple

from tests.policy.twins import MESH, OTHERS, OWN, Packet

ip_network = cache(ipaddress.ip_network)
TABLES = "main", "10", "11", "50"
_PRIORITIES = 1, 10, 11, 12, 999, 1000, 1000, 1001, 20000, 29999, 30001, 31000, 32765, 32766, 33100


class Route(NamedTuple):
    prefix: str
    table: str
    way: str
    """It is `daemon`, `retracted`, `static` for a route into the mesh, an interface, or a type."""
    metric: int
    sources: str = ""


class Host:
    def __init__(self, seed):
        self.rng = rng = Random(seed)
        self.version = rng.choice([4, 6])
        self.default = "0.0.0.0/0" if self.version == 4 else "::/0"
        self.prefixes = [[self.prefix() for _ in range(rng.randint(1, 3))] for _ in "ab"]
        self.gateways, self.is_gateway = rng.choice(["", "a", "ab"]), rng.random() < 0.2
        self.sources = rng.choice([[], [], [self.prefix()] * 2, [self.prefix(), self.prefix()]])
        self.sources *= self.version == 6
        self.rules, self.routes, self.withdrawn = [], [], set()
        home, defaults = rng.choice([("main", "main")] * 2 + [("10", "10"), ("10", "11")])
        if rng.random() < 0.85:
            known = [prefix for own in self.prefixes for prefix in own if rng.random() < 0.9]
            self.routes += [Route(prefix, home, "daemon", 20) for prefix in dict.fromkeys(known)]
            only = rng.choice(["", *self.sources[:1] * 3])
            self.routes += [Route(self.default, defaults, "daemon", 20, only)] * (
                rng.random() < 0.6
            )
        for table in sorted({home, defaults} - {"main"}):
            priority, every = rng.choice(_PRIORITIES), [*MESH, "lan", "lo"]
            for selector in rng.choice([[""], [f"iif {name}" for name in every]]):
                self.rules.append(f"priority {priority} {selector} lookup {table}")
        self.rules += [self._rule() for _ in range(rng.randrange(5))]
        self.routes += [self._route() for _ in range(rng.randrange(7))]

    def prefix(self):
        rng = self.rng
        a, b, c, length = *(rng.randrange(2) for _ in "abc"), rng.choice([15, 16, 24, 24, 26, 32])
        if self.version == 4:
            return str(ip_network(f"198.{18 + a}.{b}.{64 * c + 9}/{length}", strict=False))
        return str(ip_network(f"2001:db8:{a}:{b}{4 * c}::9/{32 + length}", strict=False))

    def _rule(self):
        rng = self.rng
        selectors = [
            f"iif {rng.choice([*MESH, 'lan', 'guest', 'guest', 'guest', 'lo'])}",
            f"from {self.prefix().replace('.0/', '.5/').replace('::/', '::5/')}",
            f"to {self.prefix()}",
            f"fwmark {rng.choice(['1', '2/2', '0/3', '0x20000/0x20000'])}",
            rng.choice(["ipproto udp dport 25", "uidrange 0-9", "uidrange 10-20", "oif wan"]),
        ]
        chosen = [each for i, each in enumerate(selectors) if rng.random() < (0.2 if i else 0.6)]
        suppress = rng.choice([""] * 6 + [f"suppress_prefixlength {k}" for k in (0, 0, 16, 50)])
        actions = [f"lookup {rng.choice(TABLES)} {suppress}"] * 5
        actions += ["prohibit", "blackhole", "unreachable", f"goto {rng.choice(_PRIORITIES)}"]
        inverted = "not" * bool(chosen and rng.random() < 0.1)
        priority = rng.choice(_PRIORITIES)
        return f"priority {priority} {inverted} {' '.join(chosen)} {rng.choice(actions)}"

    def _route(self):
        rng = self.rng
        way = rng.choice([*OTHERS, "daemon", "static", "retracted", "throw", *_REJECTS])
        prefix = self.default if rng.random() < 0.3 else self.prefix()
        sources = self.prefix() if self.version == 6 and rng.random() < 0.15 else ""
        return Route(prefix, rng.choice(TABLES), way, rng.choice([10, 20, 30]), sources)

    def command(self, verb, route):
        # IPv6 would join the uplink's next hop to the mesh's, and choose by a random hash.
        metric = route.metric + (self.version == 6 and route.way == "wan")
        place = f"{route.prefix} table {route.table} metric {metric}"
        place += f" from {route.sources}" * bool(route.sources)
        via = "via fe80::2" if self.version == 6 else "via 203.0.113.2 onlink"
        tails = {
            "daemon": f"{place} {via} dev wlan0 proto {self._protocol}",
            "static": f"{place} {via} dev wlan1",
            "retracted": f"unreachable {place} proto babel",
            "wan": f"{place} {via} dev wan",
        }
        other = f"{place} dev {route.way}" if route.way in OTHERS else f"{route.way} {place}"
        return f"route {verb} {tails.get(route.way, other)}"

    @property
    def _protocol(self):
        return "babel" if len(self.prefixes[0]) % 2 else "bird"

    def setup(self):
        routes = (self.command("append", route) for route in self.routes)
        return [*(f"rule add {rule}" for rule in self.rules), *routes]

    def changes(self):
        """A rule or a route comes or goes. A route that goes stays in `routes`."""
        rng = self.rng
        for _ in range(rng.randint(1, 3)):
            kind = rng.randrange(5)
            if kind < 2:
                self.rules.append(self._rule())
                yield f"rule add {self.rules[-1]}"
            elif kind == 2:
                self.routes.append(self._route())
                yield self.command(rng.choice(["append", "replace"]), self.routes[-1])
                self._note_withdrawal(self.routes[-1])
            elif kind == 3 and self.routes:
                yield self.command("del", route := rng.choice(self.routes))
                self._note_withdrawal(route)
            elif self.rules:
                yield f"rule del {rng.choice(self.rules)}"

    def _note_withdrawal(self, gone):
        self.withdrawn |= {k.prefix for k in self.routes if k[:3] == (*gone[:2], "daemon")}

    def _address(self):
        rng = self.rng
        if rng.random() < 0.15:
            return "203.0.113.77" if self.version == 4 else "2001:db8:eeee::77"
        network = ip_network(rng.choice([self.prefix(), rng.choice(rng.choice(self.prefixes))]))
        return str(network[rng.choice([-1, min(9, network.num_addresses - 1)])])

    def packets(self, count):
        rng = self.rng
        for _ in range(count):
            arriving = rng.choice([*MESH, "lan", "guest", "lo"])
            source = OWN[self.version] if arriving == "lo" else self._address()
            mark, port = rng.choice([0, 0, 0, 1, 2]), rng.choice([9, 9, 25])
            yield Packet(self._address(), source, arriving, mark, port)


_REJECTS = ["prohibit", "blackhole", "unreachable"]
